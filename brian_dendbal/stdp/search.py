"""Bounded least squares from several starts, and without each condition in turn. It knows nothing of Brian2.

SciPy's `least_squares` stops when its steps become small. That also happens near a start at zero, on a plateau and
at a saddle. So each result is checked against other points, and the search goes on from any that fits better.

A point holds the free values in SI units. A residual is the error of one prediction, in standard errors.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from greenlet import getcurrent, greenlet

Residuals = Callable[[np.ndarray], np.ndarray]  # From one point in each row to its residuals in each row.
Result = TypeVar("Result")

HOPELESS = 1e20  # The residual of a point that cannot be computed, as when its weights run away.
MAX_ROUNDS = 100  # Of one descent.
MAX_DESCENTS = 6  # One after another, until a result passes the check.
TOLERANCE = 1e-4  # A point counts as better if it lowers the sum of squares by this share.
_RESTARTS = 3  # From other values of the parameters that an optimum leaves open.
_PROBES_AT_ONCE = 4
_LONGEST_TIME = 10.0  # In seconds. Longer time constants are costly to simulate, so probes stop here.


@dataclass(frozen=True)
class Parameter:
    """One free value and its bounds, in SI units. A lag is a time that moves in whole time steps."""

    name: str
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
    """The parameters of a fit, and how finely to look at them."""

    parameters: Sequence[Parameter]
    dt: float
    slope_step: float  # Slopes are taken over this share of a value.
    noticeable: float = 1.0  # A change of a residual that counts as an effect.


@dataclass(frozen=True)
class Optimum:
    """Where a search has got to. `residuals` are those of all conditions, also of one that was left out."""

    point: np.ndarray
    residuals: np.ndarray
    axes: "Axes"
    is_converged: bool = False


@dataclass(frozen=True)
class Solution:
    """The fit to all conditions, and the fits that each leave one out."""

    best: Optimum
    deviations: np.ndarray  # One standard deviation of each value.
    folds: list[Optimum]  # Empty if there are too few conditions.
    unpredictable: list[int]  # The conditions whose predictions the other conditions leave open.

    @property
    def left_out(self) -> np.ndarray:
        """Each condition's residual in the fit to all the others."""
        if not self.folds:
            return np.full(len(self.best.residuals), np.nan)
        return np.array([fold.residuals[condition] for condition, fold in enumerate(self.folds)])


def solve(problem: Problem, residuals: Residuals, starts: int) -> Solution:
    """Descend from each start, check the best result, and then repeat the fit without each condition."""
    start = np.array([parameter.start for parameter in problem.parameters])
    axes, better_start = Search(problem, residuals).probe(start)
    whole = Search(problem, residuals, restarts=axes.spread(start, _RESTARTS))

    def descend(point: np.ndarray, ask: Residuals) -> Optimum:
        return replace(whole, ask=ask).descend(point, axes)

    points = [better_start, *axes.spread(start, starts - 1)]
    optima = _side_by_side([functools.partial(descend, point) for point in points], residuals)
    best = whole.finish(min(optima, key=whole.cost))

    def leave_out(condition: int, ask: Residuals) -> tuple[Optimum, bool]:
        search = replace(whole, ask=ask, without=condition)
        first = min([best, *optima], key=search.cost)
        fold = search.finish(search.descend(first.point, best.axes))
        return fold, search.predicts_left_out(fold)

    conditions = len(best.residuals)
    jobs = [functools.partial(leave_out, condition) for condition in range(conditions)]
    folds = _side_by_side(jobs, residuals) if conditions > len(start) else []

    # A model that misses by more than the errors allow knows its values less well than they suggest.
    misfit = max(1, whole.cost(best) / max(conditions - len(start), 1))
    deviations = _deviations(whole.central_slopes(best)) * np.sqrt(misfit) * best.axes.unit(best.point)
    unpredictable = [condition for condition, (_, predicts) in enumerate(folds) if not predicts]
    return Solution(best, deviations, [fold for fold, _ in folds], unpredictable)


class Axes:
    """Coordinates in which a step of one matters: the logarithm of a positive value, or else the value over `scale`."""

    def __init__(self, problem: Problem, scale: np.ndarray) -> None:
        self.problem, self.scale = problem, scale
        self.is_lag = np.array([parameter.is_lag for parameter in problem.parameters])
        self.is_log = np.array([parameter.is_logarithmic for parameter in problem.parameters])
        self.bounds = np.array([(parameter.low, parameter.high) for parameter in problem.parameters]).T
        self.low, self.high = self.coordinates(self.bounds)

    def coordinates(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(np.where(self.is_log, point, 1)), point / self.scale)

    def point(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            point = np.where(self.is_log, np.exp(x), x * self.scale)
        on_grid = np.where(self.is_lag, np.round(point / self.problem.dt) * self.problem.dt, point)
        return np.clip(on_grid, *self.bounds)

    def unit(self, point: np.ndarray) -> np.ndarray:
        """The change of each value for a step of one."""
        return np.where(self.is_log, point, self.scale)

    def stride(self, x: np.ndarray) -> np.ndarray:
        """A large step in each coordinate: one, or for a value far above its scale, the value itself."""
        return np.where(self.is_log | self.is_lag, 1, np.maximum(1, np.abs(x)))

    def spread(self, start: np.ndarray, count: int) -> np.ndarray:
        """Points on a Latin hypercube over the bounds. An open side reaches some ten times the scale."""
        x, reach = self.coordinates(start), np.where(self.is_log, np.log(100), 10)
        open_low = np.minimum(x, np.minimum(self.high, 0)) - reach
        open_high = np.where(self.is_log, x, np.maximum(self.low, 0)) + reach
        low = np.where(np.isfinite(self.low), self.low, open_low)
        high = np.where(np.isfinite(self.high), self.high, open_high)
        places = np.random.default_rng(0).permuted(np.tile(np.arange(count) + 0.5, (len(x), 1)), axis=1).T
        return self.point(low + (high - low) * places / max(count, 1))


@dataclass(frozen=True)
class Search:
    """The search for one optimum: of all conditions, or of all but the one numbered `without`."""

    problem: Problem
    ask: Residuals
    restarts: np.ndarray | None = None  # Points that are spread over the bounds.
    without: int | None = None

    def cost(self, optimum: Optimum) -> float:
        return float(self._squares(optimum.residuals))

    def descend(self, start: np.ndarray, axes: Axes) -> Optimum:
        """Run SciPy's search. The result is converged only in the sense that this search has stopped by itself."""
        from scipy.optimize import least_squares  # Slow to import, and only fits need it.

        # SciPy's first step is about as long as its start, so the start is moved away from zero.
        first = np.clip(axes.coordinates(start), axes.low, axes.high)
        shift = np.where(np.abs(first) < 1, 1 - first, 0)

        @functools.cache
        def at(*shifted: float) -> tuple[np.ndarray, np.ndarray]:
            return self._with_slopes(np.array(shifted) - shift, axes)

        found = least_squares(
            lambda x: self._kept(at(*x)[0]),
            first + shift,
            lambda x: self._kept(at(*x)[1].T).T,
            (axes.low + shift, axes.high + shift),
            max_nfev=MAX_ROUNDS,
            ftol=TOLERANCE / 10,
            xtol=1e-7,
        )
        return Optimum(axes.point(found.x - shift), at(*found.x)[0], axes, is_converged=found.status > 0)

    def finish(self, found: Optimum) -> Optimum:
        """Check a descent's result, and descend again for as long as the check finds a better point."""
        for _ in range(MAX_DESCENTS):
            checked = self._check(found)
            if found.is_converged and not self._is_better(checked, found):
                return checked
            following = self.descend(checked.point, checked.axes)
            # A descent along a flat valley may use up its rounds and yet gain nothing.
            found = replace(following, is_converged=following.is_converged or not self._is_better(following, found))
        return replace(found, is_converged=False)

    def _check(self, found: Optimum) -> Optimum:
        """The best of three kinds of other points: along each axis, where the slopes lead, and after a restart."""
        axes, probed = self.probe(found.point)
        x = axes.coordinates(found.point)
        residuals, slopes = self._with_slopes(x, axes)
        slopes = self._kept(slopes.T).T * axes.stride(x)
        is_at_a_wall = np.abs(slopes).max() >= HOPELESS or np.abs(self._kept(residuals)).max() >= HOPELESS

        points = np.array([probed, *self._where_slopes_lead(x, self._kept(residuals), slopes, axes)])
        others = [Optimum(*pair, axes) for pair in zip(points, self.ask(points), strict=True)]
        here = Optimum(found.point, residuals, axes)
        best = min([here, *others], key=self.cost)

        # A value that has no effect here may have one elsewhere, as a time constant does once its amplitude is not 0.
        is_open = np.isinf(_deviations(slopes, flat=TOLERANCE * math.sqrt(self.cost(here))))
        can_improve = self.cost(best) > self._negligible(best)
        if is_open.any() and can_improve and self.restarts is not None and not self._is_better(best, here):

            def restart(point: np.ndarray, ask: Residuals) -> Optimum:
                return replace(self, ask=ask).descend(np.where(is_open, point, found.point), axes)

            again = _side_by_side([functools.partial(restart, point) for point in self.restarts], self.ask)
            best = min([best, *(other for other in again if self._is_better(other, best))], key=self.cost)
        return replace(self._onto_bounds(best), is_converged=not is_at_a_wall)

    def probe(self, point: np.ndarray) -> tuple[Axes, np.ndarray]:
        """Move each value up and down, ever further, until that has a noticeable effect.

        Returns the axes that have these distances as their scales, and the best point that was seen.
        """
        parameters, dt = self.problem.parameters, self.problem.dt
        here = best = self.ask(point[None])[0]
        best_point, distance = point, np.full(len(point), np.inf)
        walks = [(n, values) for n, x in enumerate(parameters) for values in _probe_values(x, point[n], dt)]
        while walks := [(n, values) for n, values in walks if len(values)]:
            moves = [(n, value) for n, values in walks for value in values[:_PROBES_AT_ONCE]]
            points = np.array([np.where(np.arange(len(point)) == n, value, point) for n, value in moves])
            noticed = set()
            for (n, value), moved, residuals in zip(moves, points, self.ask(points), strict=True):
                if np.abs(self._kept(residuals - here)).max() >= self.problem.noticeable:
                    distance[n] = min(distance[n], abs(value - point[n]))
                    noticed.add((n, value > point[n]))
                if self._squares(residuals) < (1 - TOLERANCE) * self._squares(best):
                    best, best_point = residuals, moved
            walks = [(n, values[_PROBES_AT_ONCE:]) for n, values in walks if (n, values[0] > point[n]) not in noticed]

        scale = np.where(np.isfinite(distance), distance, [min(x.high - x.low, 1) for x in parameters])
        return Axes(self.problem, np.where([x.is_lag for x in parameters], 50 * dt, scale)), best_point

    def _where_slopes_lead(
        self, x: np.ndarray, residuals: np.ndarray, slopes: np.ndarray, axes: Axes
    ) -> list[np.ndarray]:
        """Levenberg-Marquardt steps within the bounds, from long to short. The longest solves a linear model."""
        from scipy.optimize import lsq_linear

        stride, size = axes.stride(x), np.linalg.norm(slopes)
        if not size:
            return []
        bounds = (axes.low - x) / stride, (axes.high - x) / stride
        wanted = np.concatenate([-residuals / size, np.zeros(len(x))])
        points = []
        for damping in (1e-7, 1e-4, 1e-3, 1e-2, 1e-1, 1, 10):
            matrix = np.vstack([slopes / size, damping * np.eye(len(x))])
            step = lsq_linear(matrix, wanted, bounds, method="bvls", tol=1e-15).x * stride
            # An almost flat direction must not carry a value off to where it is costly to simulate.
            furthest = np.abs(step[axes.is_log]).max(initial=0)
            points.append(axes.point(x + step / max(1, furthest)))
        return points

    def _onto_bounds(self, found: Optimum) -> Optimum:
        """SciPy stays just inside the bounds. Put such values onto them, if that fits as well."""
        axes, point = found.axes, found.point
        for bound, end in zip((axes.low, axes.high), axes.bounds, strict=True):
            point = np.where(np.abs(axes.coordinates(found.point) - bound) < 1e-4, end, point)
        if np.array_equal(point, found.point):
            return found
        moved = replace(found, point=point, residuals=self.ask(point[None])[0])
        return found if self._is_better(found, moved) else moved

    def predicts_left_out(self, found: Optimum) -> bool:
        """Whether the other conditions determine the prediction for the one that was left out."""
        slopes = self.central_slopes(found)
        others = _deviations(self._kept(slopes.T).T)
        return not (np.isinf(others) & np.isfinite(_deviations(slopes))).any()

    def central_slopes(self, found: Optimum) -> np.ndarray:
        x = found.axes.coordinates(found.point)
        return np.mean([self._with_slopes(x, found.axes, side)[1] for side in (1, -1)], axis=0)

    def _with_slopes(self, x: np.ndarray, axes: Axes, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The residuals at the coordinates `x`, and their slopes as conditions by parameters."""
        step = np.where(axes.is_lag, self.problem.dt / axes.scale, self.problem.slope_step * axes.stride(x))
        step = side * np.minimum(step, (axes.high - axes.low) / 2)
        step = np.where((x + step > axes.high) | (x + step < axes.low), -step, step)
        residuals = self.ask(axes.point(np.vstack([x, x + np.diag(step)])))
        return residuals[0], (residuals[1:] - residuals[0]).T / step

    def _kept(self, by_condition: np.ndarray) -> np.ndarray:
        """Drop the condition that is left out from the last axis."""
        return by_condition if self.without is None else np.delete(by_condition, self.without, axis=-1)

    def _squares(self, residuals: np.ndarray) -> np.ndarray:
        return np.sum(self._kept(residuals) ** 2, axis=-1)

    def _negligible(self, found: Optimum) -> float:
        """The gain in the sum of squares that is not worth another descent."""
        return TOLERANCE * self.cost(found) + (TOLERANCE * self.problem.noticeable) ** 2

    def _is_better(self, other: Optimum, found: Optimum) -> bool:
        return self.cost(other) < self.cost(found) - self._negligible(found)


def _probe_values(parameter: Parameter, value: float, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Other values of a parameter within its bounds: those above `value` and those below, the nearest first."""
    if parameter.is_lag:
        offsets = dt * 2.0 ** np.arange(10)
        values = np.concatenate([value + offsets, value - offsets])
    elif parameter.is_logarithmic:
        factors = 10 ** np.array([0.01, 0.04, 0.15, *np.arange(0.5, 6, 0.5)])
        decades = 10.0 ** np.arange(-12, 7)
        distant = decades[np.abs(np.log10(decades) - np.log10(value)) > 6]
        values = np.concatenate([value * factors, value / factors, distant])
    else:
        size = math.floor(math.log10(abs(value))) if value else -12
        powers = np.union1d(np.arange(-12, 7), np.arange(size - 2, size + 2))
        offsets, smaller = 10.0 ** powers[powers >= size - 2], np.sign(value) * 10.0 ** powers[powers < size]
        values = np.concatenate([value + offsets, value - offsets, smaller, [0]])
    high = min(parameter.high, max(value, _LONGEST_TIME)) if parameter.is_time else parameter.high
    values = np.unique(np.clip(values, parameter.low, high))
    return values[values > value], values[values < value][::-1]


def _side_by_side(searches: Sequence[Callable[[Residuals], Result]], residuals: Residuals) -> list[Result]:
    """Run searches as coroutines. Each pauses when it needs residuals, so that one call answers them all."""
    workers = [greenlet(search) for search in searches]
    replies = [worker.switch(getcurrent().switch) for worker in workers]  # Points, or at the end a search's result.
    while waiting := [n for n, worker in enumerate(workers) if not worker.dead]:
        questions = [replies[n] for n in waiting]
        ends = np.cumsum([len(points) for points in questions])
        answers = np.split(residuals(np.concatenate(questions)), ends[:-1])
        for n, answer in zip(waiting, answers, strict=True):
            replies[n] = workers[n].switch(answer)
    return replies


def _deviations(slopes: np.ndarray, flat: float = 0.0) -> np.ndarray:
    """The root of the diagonal of inv(J^T J), where J is `slopes`.

    It is infinite for a value whose slopes are below `flat`, or for which other values can make up.
    """
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths < max(flat, 1e-7)] = np.inf
    _, strengths, directions = np.linalg.svd(slopes / lengths, full_matrices=len(slopes) < len(lengths))
    strengths = np.pad(strengths, (0, len(lengths) - len(strengths)))
    is_flat = strengths < 1e-5
    deviations = np.linalg.norm(directions[~is_flat] / strengths[~is_flat, None], axis=0) / lengths
    return np.where(np.linalg.norm(directions[is_flat], axis=0) > 1e-3, np.inf, deviations)
