"""A user's own measure of a run: its values by name, and their course during training."""

import copy
import math
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...support.errors import DendbalError, DivergenceError
from ..results.run import Run
from ..simulating.encode import encode

# A function of a run, or {name: such a function, or images whose loss is wanted}.
Measure = Callable[[Run], Any] | Mapping[str, Any]
MAX_VALUES = 1000


def check_measure(measure: object) -> None:
    """Refuse what is no measure, before any work."""
    is_named = isinstance(measure, Mapping) and all(isinstance(name, str) for name in measure)
    if not (measure is None or callable(measure) or is_named):
        raise DendbalError(
            f"measure must be a function of a run, or {{name: a function or images}}, not {reprlib.repr(measure)}."
        )


def measured(measure: Measure, run: Run) -> dict[str, float]:
    """The measure's values by name. It gets a copy of the state, so that nothing it does can change the run."""
    run = run._with_state(copy.deepcopy(run._circuit_state()))
    if callable(measure):
        result = measure(run)
    else:
        result = {name: each(run) if callable(each) else _loss_on(each, run) for name, each in measure.items()}
    values: dict[str, float] = {}
    for path, value in _numbers_in(result, ()):
        name = " ".join(path) or getattr(measure, "__name__", "measure").replace("<lambda>", "measure")
        if name in values:
            raise DendbalError(f"The measure has two values named '{name}'.")
        if len(values) == MAX_VALUES:
            raise DendbalError(f"A measure may have at most {MAX_VALUES:,} values.")
        values[name] = value
    return values


def _loss_on(images: Any, run: Run) -> float:
    """The loss on a further test set, with the noise of the run's own tests."""
    if not run.losses:
        raise DendbalError(
            "Images as a measure stand for their loss, and this circuit decodes nothing. Give a function."
        )
    return encode(run, images, run.config.seed).loss


def _numbers_in(result: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], float]]:
    """Each number in a nest of mappings, named tuples and data frames, with the names that lead to it."""
    result = result._asdict() if hasattr(result, "_asdict") else result
    if hasattr(result, "items"):
        for name, item in result.items():
            yield from _numbers_in(item, (*path, str(name)))
        return
    is_scalar = isinstance(result, int | float | np.generic | np.ndarray) and not np.ndim(result)
    if not is_scalar or np.asarray(result).dtype.kind not in "biuf":
        which = f"'{' '.join(path)}'" if path else "its result"
        raise DendbalError(f"A measure returns a number or {{name: number}}, and {which} is {reprlib.repr(result)}.")
    yield path, float(result)


class MeasureCurves:
    """Follows a run from segment to segment, and measures it after each new test."""

    def __init__(self, measure: Measure | None, run: Run) -> None:
        self.measure = measure
        self.by_position = {
            int(position): {name: curve[test] for name, curve in run.measure_curves.items()}
            for test, position in enumerate(run.test_positions if run.measure_curves else ())
        }

    def following(self, segments: Iterator[Run]) -> Iterator[Run]:
        """Each run with its curves, also the one that an error of training keeps."""
        while True:
            try:
                run = next(segments, None)
            except DivergenceError as error:
                error.run = error.run and self.added_to(error.run)
                raise
            if run is None:
                return
            yield self.added_to(run)

    def added_to(self, run: Run) -> Run:
        """The run with its `measure_curves`. If it has gone back to a checkpoint, the later values are dropped."""
        positions = run.test_positions.tolist()
        self.by_position = {at: self.by_position[at] for at in positions if at in self.by_position}
        if self.measure is not None and positions[-1] == run.images and run.images not in self.by_position:
            self.by_position[run.images] = measured(self.measure, run)
        tests = [self.by_position.get(at, {}) for at in positions]
        names = dict.fromkeys(name for values in tests for name in values)
        curves = {name: np.array([values.get(name, math.nan) for values in tests]) for name in names}
        return replace(run, measure_curves=curves)
