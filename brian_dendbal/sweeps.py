"""A grid of schemes, settings and seeds, with a table and a plot of the losses."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from brian2 import Function, Hz, Quantity, have_same_dimensions, ms

from .data.stimuli import Data
from .description.circuit import Circuit
from .description.config import Config, configure
from .description.schemes import Scheme, find_scheme
from .description.serial import digest, to_plain
from .description.values import checked, whole
from .errors import DendbalError
from .files import write_csv
from .plots.overview import plot_sweep
from .runs.batch import train_many
from .runs.job import Outcome
from .runs.remote import each_notice_once

MAX_RUNS = 100_000


@each_notice_once()
def sweep(
    task: str,
    schemes: str | Scheme | Circuit | Sequence[str | Scheme | Circuit],
    *,
    out: str | Path,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    seed: int = 0,
    data: Data = None,
    download: bool = False,
    jobs: int | None = None,
    slurm: Mapping[str, Any] | None = None,
    progress: bool = True,
    **settings: Any,
) -> list[Outcome]:
    """Train every combination of `schemes`, the values in `vary`, and `seeds` seeds counted from `seed`.

    Writes each run, summary.csv and summary.png into `out`. Calling it again does only what is missing.
    """
    listed: Any = schemes if _is_list(schemes) else [schemes]
    chosen = [*map(find_scheme, listed)]
    if len({scheme.name for scheme in chosen}) != len(chosen) or not chosen:
        raise DendbalError("A sweep needs one or more schemes, each with a name of its own.")
    if not isinstance(vary, Mapping | None):
        raise DendbalError(f"vary must be {{name: values}}, not {vary!r}.")
    grid = {name: _values(name, values) for name, values in (vary or {}).items()}
    for name in grid.keys() & {"seed", "scheme", *settings}:
        raise DendbalError(f"{name} is given twice: it cannot be both varied and set.")
    seeds, seed = checked("seeds", whole(1), seeds), checked("seed", whole(0), seed)
    if (count := len(chosen) * seeds * math.prod(map(len, grid.values()))) > MAX_RUNS:
        raise DendbalError(f"This sweep has {count:,} runs. The limit is {MAX_RUNS:,}.")
    configs = [
        configure(task, scheme, seed=seed + repeat, **settings, **dict(zip(grid, point, strict=True)))
        for scheme, repeat, *point in itertools.product(chosen, range(seeds), *grid.values())
    ]
    configs = [replace(config, peers=tuple(chosen)) for config in configs]
    outcomes = train_many(configs, out, data=data, download=download, jobs=jobs, slurm=slurm, progress=progress)
    rows = [
        {
            "scheme": outcome.config.scheme.name,
            **{name: _cell(outcome.config, name)[0] for name in grid},
            "seed": outcome.config.seed,
            "loss": "" if outcome.error else outcome.loss,
            "rate_hz": "" if outcome.error else outcome.rate_hz,
            "status": "failed" if outcome.error else "complete",
            "file": outcome.path.name,
            "error": outcome.error,
            "mean_pattern_loss": "" if math.isnan(outcome.mean_pattern_loss) else outcome.mean_pattern_loss,
            "warnings": " ".join(outcome.warnings),
        }
        for outcome in {outcome.path: outcome for outcome in outcomes}.values()
    ]
    folder = Path(out).expanduser()
    write_csv(folder / "summary.csv", rows)
    plot_sweep(rows, {name: _cell(configs[0], name)[1] for name in grid}, folder / "summary.png")
    return outcomes


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def _values(name: str, values: Any) -> list[Any]:
    if not _is_list(values):
        raise DendbalError(f"To vary {name}, give a list of values.")
    listed = list(itertools.islice(values, MAX_RUNS + 1))  # They may be endless.
    if len(listed) > MAX_RUNS:
        raise DendbalError(f"{name} is varied over more values than the limit of {MAX_RUNS:,} runs.")
    if not listed:
        raise DendbalError(f"There are no values to vary {name} over.")
    return listed


def _cell(config: Config, name: str) -> tuple[Any, str]:
    """A varied value for the table, and its unit: ms for times, per ms for learning rates, otherwise SI."""
    value = {**vars(config), **vars(config.parameters), **config.scheme.constants, **config.overrides}[name]
    if isinstance(value, Mapping | Function):  # A schedule, a TimedArray or a function.
        return str(value) if isinstance(value, Mapping) else digest(to_plain(value))[:8], ""
    if isinstance(value, tuple):
        return " ".join(map(str, value)), ""
    if not isinstance(value, Quantity):
        return value, ""
    for unit, label in ((1 / ms, "1/ms") if name.rpartition(".")[2].startswith("eta") else (Hz, "Hz"), (ms, "ms")):
        if have_same_dimensions(value, unit):
            return float(f"{float(value / unit):.12g}"), label
    return float(value), repr(value.dimensions)
