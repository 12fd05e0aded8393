"""Train a grid of schemes, settings and seeds, with a table and a plot of the losses."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeGuard

from brian2 import Function, Hz, Quantity, have_same_dimensions, ms

from ...circuit.config import Config, configure
from ...circuit.parameters.values import checked, whole
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.schemes import Scheme, find_scheme
from ...circuit.serial import digest, to_plain
from ...data.stimuli import Data
from ...support.errors import DendbalError
from ...support.files import as_path, output_in, write_csv
from ...support.part_name import PartName
from ..results.run import Run
from ..results.run_figures import plot_sweep
from ..training.measuring import Measure
from ..training.train import notice_default_scheme
from .job import Outcome
from .starts import Start, matching
from .train_many import train_many

MAX_RUNS = 100_000
TABLE, PICTURE = "summary.csv", "summary.png"


def sweep(
    task: str | Circuit,
    schemes: str | Scheme | Circuit | Sequence[str | Scheme | Circuit] | None = None,
    *,
    out: str | Path,
    vary: Mapping[str, Iterable[object]] | None = None,
    seeds: int = 1,
    seed: int = 0,
    data: Data = None,
    download: bool = False,
    start: Start = None,
    measure: Measure | None = None,
    jobs: int | None = None,
    slurm: Mapping[str, object] | None = None,
    progress: bool = True,
    **settings: Any,
) -> list[Outcome]:
    """Train every combination of `schemes`, the values in `vary`, and `seeds` seeds counted from `seed`.

    Calling it again does only what is missing. A grid may have 100,000 runs. The folder `out` gets

    - `SCHEME-seedK-HASH.h5` for each run. The hash covers every setting, the data and any start.
    - `summary.csv`, with a row for each run of the last sweep: `scheme`, the varied names, `seed`, `loss`, `rate_hz`,
      `status`, `file`, `error`, `mean_pattern_loss` and `warnings`. Times are in ms, rates in Hz and learning rates per
      ms.
    - `summary.png`, with medians against the first varied name and their 95% bootstrap intervals.

    `start` is a run to begin from, or an earlier sweep's outcomes. Each run then begins from the one with its seed and,
    if that leaves several, with its scheme's name and its varied values.

    `measure` is a function of a finished run that returns a number, {name: number} or a data frame. Each value is a
    column of the table and a panel of the plot, in SI units; one that has a column's name gets `measure` before it.
    Values are not stored, so each call measures again. If the function raises an error, that run is reported as failed
    and keeps its file. Workers are sent the function, and must be able to import any module of yours that it calls.

    >>> outcomes = db.sweep("bars", vary={"p": [0, 0.8]}, scale=0.002, out="sweep", jobs=1, progress=False)
    >>> [outcome.config.parameters.p for outcome in outcomes]
    [0.0, 0.8]
    """
    if isinstance(task, Circuit) and schemes is None:
        task, schemes = "custom", task
    chosen = _find_schemes("simultaneous" if schemes is None else schemes)
    grid = _checked_grid(vary, settings)
    seeds = checked("seeds", whole(1), seeds)
    seed = checked("seed", whole(0), seed)
    count = len(chosen) * seeds * math.prod(map(len, grid.values()))
    if count > MAX_RUNS:
        raise DendbalError(f"This sweep has {count:,} runs. The limit is {MAX_RUNS:,}.")

    configs = []
    for scheme, repeat, *point in itertools.product(chosen, range(seeds), *grid.values()):
        varied = dict(zip(grid, point, strict=True))
        config = configure(task, scheme, seed=seed + repeat, **settings, **varied)
        configs.append(replace(config, peers=tuple(chosen)))  # So that all schemes get the same preparation.
    folder = as_path(out)
    for name in (TABLE, PICTURE):  # Before any work.
        output_in(folder, name)
    if isinstance(start, list | tuple):
        start = [matching(start, config, grid) for config in configs]
    if schemes is None and isinstance(first := start[0] if isinstance(start, list) else start, Run | Outcome):
        notice_default_scheme(first.config)
    outcomes = train_many(
        configs,
        out,
        data=data,
        download=download,
        start=start,
        measure=measure,
        jobs=jobs,
        slurm=slurm,
        progress=progress,
    )

    by_file = {outcome.path: outcome for outcome in outcomes}  # Equal configurations share one file, and one row.
    decoded = [config.circuit.decoded_inputs for config in configs]
    of_several = dict.fromkeys(name for names in decoded if len(names) > 1 for name in names)
    rows = [_summary_row(outcome, grid, of_several) for outcome in by_file.values()]
    taken, measures = {*rows[0]}, {}
    for name in (name for outcome in outcomes for name in outcome.measures):
        measures[name] = f"measure {name}" if name in taken else name
    for row, outcome in zip(rows, by_file.values(), strict=True):
        values = {column: outcome.measures.get(name, math.nan) for name, column in measures.items()}
        row |= {column: "" if math.isnan(value) else value for column, value in values.items()}
    units = {name: _value_and_unit(configs[0], name)[1] for name in grid}
    write_csv(output_in(folder, TABLE), rows)
    plot_sweep(rows, units, output_in(folder, PICTURE), list(measures.values()))
    return outcomes


def _find_schemes(schemes: Any) -> list[Scheme | Circuit]:
    """Look up one scheme or several, which must all have different names."""
    listed = schemes if _is_list(schemes) else [schemes]
    found = [find_scheme(scheme) for scheme in listed]
    if not found or len({scheme.name for scheme in found}) != len(found):
        raise DendbalError("A sweep needs one or more schemes, each with a name of its own.")
    return found


def _checked_grid(vary: object, settings: Mapping[str, object]) -> dict[str, list[Any]]:
    """Return the `vary` argument as {name: list of values}."""
    if not isinstance(vary, Mapping | None):
        raise DendbalError(f"vary must be {{name: values}}, not {vary!r}.")
    grid = {name: _checked_values(name, values) for name, values in (vary or {}).items()}
    given_twice = grid.keys() & {"seed", "scheme", *settings}
    if given_twice:
        raise DendbalError(f"{next(iter(given_twice))} is given twice: it cannot be both varied and set.")
    return grid


def _is_list(given: object) -> TypeGuard[Iterable[Any]]:
    """Whether it holds several values. A string and a scalar Quantity are iterable, but each is one value."""
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def _checked_values(name: str, values: object) -> list[object]:
    """Return the values of one varied setting as a list."""
    if not _is_list(values):
        raise DendbalError(f"To vary {name}, give a list of values.")
    listed = list(itertools.islice(values, MAX_RUNS + 1))  # They may be endless.
    if len(listed) > MAX_RUNS:
        raise DendbalError(f"{name} is varied over more values than the limit of {MAX_RUNS:,} runs.")
    if not listed:
        raise DendbalError(f"There are no values to vary {name} over.")
    return listed


def _summary_row(outcome: Outcome, varied: Iterable[str], decoded: Iterable[str]) -> dict[str, object]:
    """Return one run's row of summary.csv. Each of the `decoded` inputs gets a column for its loss."""
    return {
        "scheme": outcome.config.scheme.name,
        **{name: _value_and_unit(outcome.config, name)[0] for name in varied},
        "seed": outcome.config.seed,
        "loss": "" if math.isnan(outcome.loss) else outcome.loss,
        "rate_hz": "" if outcome.error or math.isnan(outcome.rate_hz) else outcome.rate_hz,
        "status": "failed" if outcome.error else "complete",
        "file": outcome.path.name,
        "error": outcome.error,
        "mean_pattern_loss": "" if math.isnan(outcome.mean_pattern_loss) else outcome.mean_pattern_loss,
        "warnings": " ".join(outcome.warnings),
        **{f"loss_{name}": outcome.losses.get(name, "") for name in decoded},
    }


def _value_and_unit(config: Config, name: str) -> tuple[object, str]:
    """Return a varied value for the table, and its unit: ms for times, per ms for learning rates, otherwise SI."""
    value = config.value_of(name)
    if isinstance(value, Quantity) and value.ndim:  # Delays for each synapse.
        return digest(to_plain(value))[:8], ""
    if isinstance(value, Mapping):  # A schedule.
        return str(value), ""
    if isinstance(value, Function):  # A function or a TimedArray has no short text, so its hash stands for it.
        return digest(to_plain(value))[:8], ""
    if isinstance(value, tuple):
        return " ".join(map(str, value)) or "none", ""
    if not isinstance(value, Quantity):
        return value, ""
    is_learning_rate = PartName(name).name.startswith("eta")
    rate_unit = (1 / ms, "1/ms") if is_learning_rate else (Hz, "Hz")
    for unit, label in (rate_unit, (ms, "ms")):
        if have_same_dimensions(value, unit):
            return float(f"{float(value / unit):.12g}"), label  # 12 digits hide the conversion's rounding error.
    return float(value), repr(value.dimensions)
