"""How far candidates miss the measurements, as the search sees it."""

from collections.abc import Callable

import numpy as np

from ...plan.parts.plan import Plan
from ...standalone.cache import find_compiler
from ...support.errors import DendbalError
from ...support.notices import notice
from ..protocols.measurements import Measurements
from .axes import Problem
from .candidates import Model, Predictor
from .search import HOPELESS

SIDE_BY_SIDE = 16  # The most searches that one run of the network serves.
# Slopes are taken over this share of each value. A threshold is crossed at whole time steps, so with one the error is
# a staircase, and a slope must span several stairs.
_SLOPE_STEP, _SLOPE_STEP_OVER_STAIRS = 1e-5, 1e-2
_STAIRS = {"int", "floor", "ceil", "sign"}


def unit_of(data: Measurements) -> np.ndarray:
    """What a residual is divided by. Without errors, all conditions count alike, and it only sets the steps."""
    return data.error if data.has_errors else np.full(len(data.change), 0.1 * np.abs(data.change).max() or 1)


def problem_of(model: Model, data: Measurements, single: Plan) -> Problem:
    """The search's steps, which suit the rule and the size of the measured changes."""
    parts = [single.projections[0].dendrite, *(projection.rule for projection in single.projections)]
    has_stairs = any(part and part.reads & _STAIRS for part in parts)
    return Problem(
        [each.parameter for each in model.free],
        dt=float(model.dt),
        slope_step=_SLOPE_STEP_OVER_STAIRS if has_stairs else _SLOPE_STEP,
        noticeable=min(1.0, np.abs(data.change / unit_of(data)).max()) or 1.0,
        has_errors=data.has_errors,
    )


def fastest_target() -> str:
    try:
        find_compiler()
    except DendbalError:
        notice("slow", "Without a C++ compiler, a fit runs on the numpy target and takes minutes.")
        return "numpy"
    return "cpp_standalone"


class Misses:
    """The residuals of any points, as points x conditions. `report` is shown each such array."""

    def __init__(self, predictor: Predictor, data: Measurements, report: Callable[[np.ndarray], object]) -> None:
        self._predictor, self._data, self._report = predictor, data, report

    def checked(self, points: np.ndarray) -> np.ndarray:
        return self._residuals(self._predictor.checked(points))

    def rough(self, points: np.ndarray) -> np.ndarray:
        return self._residuals(self._predictor.rough(points))

    def rough_error(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """How far the rough residuals are from the checked ones, beyond a thousandth of those, and the checked ones."""
        checked = self.checked(points)
        return float((np.abs(self.rough(points) - checked) - 1e-3 * np.abs(checked)).max()), checked

    def _residuals(self, changes: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            residuals = (changes - self._data.change) / unit_of(self._data)
        residuals = np.clip(np.nan_to_num(residuals, nan=HOPELESS), -HOPELESS, HOPELESS)
        self._report(residuals)
        return residuals
