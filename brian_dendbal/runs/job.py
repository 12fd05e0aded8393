"""One run of a batch, and how it ended."""

from dataclasses import dataclass
from pathlib import Path

from ..data.stimuli import Data, load_stimuli
from ..description.config import Config
from ..description.serial import functions_of
from ..errors import DendbalError
from .result import Run
from .storage import load
from .training import go_on, train_configured


@dataclass(frozen=True)
class Outcome:
    """How one run of a batch ended. `error` is empty if it is complete."""

    config: Config
    path: Path
    loss: float = float("nan")
    rate_hz: float = float("nan")
    error: str = ""
    mean_pattern_loss: float = float("nan")
    warnings: tuple[str, ...] = ()

    def load(self) -> Run:
        return load(self.path, functions_of(self.config.scheme))


@dataclass(frozen=True)
class Job:
    """Brings one run file to completion, from wherever it stands."""

    config: Config
    path: Path
    data: Data

    def __call__(self) -> Outcome:
        try:
            if self.path.exists():
                run = go_on(self.path, 0, self.data, functions_of(self.config.scheme), progress=False)
            else:
                run = train_configured(load_stimuli(self.config, self.data), self.path)
        except (DendbalError, MemoryError, OSError) as error:
            return self.failed(str(error) or type(error).__name__)
        if run.images != self.config.parameters.images:
            return self.failed("This file was extended, so it is no longer the run asked for. Move it away.")
        mean = float("nan") if run.mean_pattern_loss is None else run.mean_pattern_loss
        return Outcome(self.config, self.path, run.loss, float(run.rate_curve[-1]), "", mean, run.warnings)

    def failed(self, error: str) -> Outcome:
        return Outcome(self.config, self.path, error=error)

    def share_done(self) -> float:
        try:
            run = load(self.path)
        except DendbalError:
            return 0.0
        return min(run.images / self.config.parameters.images, 0.999) if run.status == "partial" else 1.0
