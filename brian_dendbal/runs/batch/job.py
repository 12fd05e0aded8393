"""One run of a batch, and how it ended."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...circuit.config import Config
from ...circuit.serial import functions_of
from ...data.stimuli import Data, load_stimuli
from ...support.errors import DendbalError
from ...support.files import refuse_link
from ...support.notices import Notice
from ..results.run import Run
from ..storage.run_file import load
from ..training.measuring import Measure, measured
from ..training.train import go_on, train_configured


@dataclass(frozen=True)
class Outcome:
    """How one run of a sweep ended: its `config`, the `path` of its file, and its last test's results.

    `error` is empty if it is complete. `measures` has the values of the sweep's `measure`.

    >>> [outcome] = db.sweep("bars", "simultaneous", scale=0.002, out="sweep", progress=False)
    >>> outcome.error, outcome.load().status
    ('', 'complete')
    """

    config: Config
    path: Path
    loss: float = float("nan")
    rate_hz: float = float("nan")
    error: str = ""
    mean_pattern_loss: float = float("nan")
    warnings: tuple[Notice, ...] = ()
    losses: Mapping[str, float] = field(default_factory=dict)  # Of each decoded input.
    measures: Mapping[str, float] = field(default_factory=dict)  # The values of the user's `measure`.

    def load(self) -> Run:
        """Load the run from its file."""
        return load(self.path, functions_of(self.config.scheme))


@dataclass(frozen=True)
class Job:
    """One run of a batch. Calling it trains the run, or resumes it if its file exists, and then measures it."""

    config: Config
    path: Path
    data: Data
    start: Run | None = None
    measure: Measure | None = None

    def __call__(self) -> Outcome:
        outcome = self._trained()
        if outcome.error or self.measure is None:
            return outcome
        try:
            return replace(outcome, measures=measured(self.measure, outcome.load()))
        except Exception as error:  # The user's code may raise anything, and the other runs are to go on.
            return replace(
                outcome, error=f"The run is complete, but its measure failed: {type(error).__name__}: {error}"
            )

    def _trained(self) -> Outcome:
        try:
            if self.path.is_symlink() and self.share_done() < 1:  # A link to a finished run is only read.
                refuse_link(self.path)
            if self.path.exists():
                run = go_on(self.path, 0, self.data, functions_of(self.config.scheme), progress=False)
            else:
                stimuli = load_stimuli(self.config, self.data, start=self.start.config if self.start else None)
                run = train_configured(stimuli, self.path, self.start)
        except (DendbalError, MemoryError, OSError) as error:
            return self.failed(str(error) or type(error).__name__)
        if run.images != self.config.parameters.images:
            return self.failed("This file was extended, so it is no longer the run asked for. Move it away.")
        return Outcome(
            self.config,
            self.path,
            loss=run.loss,
            rate_hz=float(run.rate_curve[-1]),
            mean_pattern_loss=float("nan") if run.mean_pattern_loss is None else run.mean_pattern_loss,
            warnings=run.warnings,
            losses=run.losses,
        )

    def failed(self, error: str) -> Outcome:
        return Outcome(self.config, self.path, error=error)

    def share_done(self) -> float:
        """Return how much of the training the run's file holds, from 0 to 1. A partial run stays below 1."""
        try:
            run = load(self.path)
        except DendbalError:
            return 0.0
        if run.status != "partial":
            return 1.0
        return min(run.images / self.config.parameters.images, 0.999)
