"""The free values of a search with their bounds, and the coordinates in which it moves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_LONGEST_TIME = 10.0  # In seconds. Longer time constants are costly to simulate, so probes stop here.


@dataclass(frozen=True)
class Parameter:
    """One free value and its bounds, in SI units. A lag is a time that moves in whole time steps."""

    start: float
    low: float
    high: float
    is_time: bool = False
    is_lag: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and not self.is_lag


@dataclass(frozen=True)
class Problem:
    """The parameters of a fit, and the step sizes and the threshold with which they are searched."""

    parameters: Sequence[Parameter]
    dt: float
    slope_step: float  # Slopes are taken over this share of a value.
    noticeable: float = 1.0  # A change of a residual that counts as an effect.
    has_errors: bool = True  # Otherwise the residuals are in no known unit, and their own scatter is the noise.


class Axes:
    """The coordinates of the search, in which a step of one has a noticeable effect on the residuals.

    A parameter that is always positive has its logarithm as its coordinate, and any other its value over `scale`.
    Here and in the search, `x` is a point in these coordinates.
    """

    def __init__(self, problem: Problem, scale: np.ndarray) -> None:
        self.problem = problem
        self.scale = scale
        self.is_lag = np.array([parameter.is_lag for parameter in problem.parameters])
        self.is_log = np.array([parameter.is_logarithmic for parameter in problem.parameters])
        self.bounds = np.array([(parameter.low, parameter.high) for parameter in problem.parameters]).T
        self.low, self.high = self.coordinates(self.bounds)

    def coordinates(self, point: np.ndarray) -> np.ndarray:
        """Convert values in SI units to coordinates."""
        return np.where(self.is_log, np.log(np.where(self.is_log, point, 1)), point / self.scale)

    def point(self, x: np.ndarray) -> np.ndarray:
        """Convert coordinates to values in SI units, within the bounds and with lags rounded to whole steps."""
        with np.errstate(over="ignore"):
            point = np.where(self.is_log, np.exp(x), x * self.scale)
        on_grid = np.where(self.is_lag, np.round(point / self.problem.dt) * self.problem.dt, point)
        return np.clip(on_grid, *self.bounds)

    def unit(self, point: np.ndarray) -> np.ndarray:
        """Return the change of each value for a step of one."""
        return np.where(self.is_log, point, self.scale)

    def stride(self, x: np.ndarray) -> np.ndarray:
        """Return a large step in each coordinate: one, or for a value far above its scale, the value itself."""
        return np.where(self.is_log | self.is_lag, 1, np.maximum(1, np.abs(x)))

    def spread(self, start: np.ndarray, count: int) -> np.ndarray:
        """Return `count` points on a Latin hypercube over the bounds.

        Where a bound is infinite, they reach ten times the scale, or in logarithmic coordinates a factor of 100.
        """
        x = self.coordinates(start)
        reach = np.where(self.is_log, np.log(100), 10)
        open_low = np.minimum(x, np.minimum(self.high, 0)) - reach
        open_high = np.where(self.is_log, x, np.maximum(self.low, 0)) + reach
        low = np.where(np.isfinite(self.low), self.low, open_low)
        high = np.where(np.isfinite(self.high), self.high, open_high)
        centres = np.tile(np.arange(count) + 0.5, (len(x), 1))
        places = np.random.default_rng(0).permuted(centres, axis=1).T
        return self.point(low + (high - low) * places / max(count, 1))


def probe_values(parameter: Parameter, value: float, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Return values to try within a parameter's bounds: those above `value` and those below, the nearest first."""
    if parameter.is_lag:
        offsets = dt * 2.0 ** np.arange(10)
        values = np.concatenate([value + offsets, value - offsets])
    elif parameter.is_logarithmic:
        factors = 10 ** np.array([0.01, 0.04, 0.15, *np.arange(0.5, 6, 0.5)])
        decades = 10.0 ** np.arange(-12, 7)
        distant = decades[np.abs(np.log10(decades) - np.log10(value)) > 6]
        values = np.concatenate([value * factors, value / factors, distant])
    else:
        exponent = math.floor(math.log10(abs(value))) if value else -12
        powers = np.union1d(np.arange(-12, 7), np.arange(exponent - 2, exponent + 2))
        offsets = 10.0 ** powers[powers >= exponent - 2]
        smaller = np.sign(value) * 10.0 ** powers[powers < exponent]
        values = np.concatenate([value + offsets, value - offsets, smaller, [0]])
    high = min(parameter.high, max(value, _LONGEST_TIME)) if parameter.is_time else parameter.high
    values = np.unique(np.clip(values, parameter.low, high))
    return values[values > value], values[values < value][::-1]
