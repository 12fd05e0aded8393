"""Bounded least squares from several starts, with leave-one-out fits. This module does not use Brian2.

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

from .axes import Axes, Problem, probe_values

Residuals = Callable[[np.ndarray], np.ndarray]  # Takes points as rows, and returns a row of residuals for each.
Result = TypeVar("Result")

HOPELESS = 1e20  # The residual of a point that cannot be computed, as when its weights run away.
MAX_ROUNDS = 100  # The most evaluations in one descent, which is one call of `least_squares`.
MAX_DESCENTS = 6  # The most descents in a row, until a result passes the check.
TOLERANCE = 1e-4  # A point counts as better if it lowers the sum of squares by this share.
_RESTARTS = 3  # Further descents, from other values of the parameters that an optimum leaves undetermined.
_PROBES_AT_ONCE = 4


@dataclass(frozen=True)
class Optimum:
    """The result of a search. `residuals` are those of all conditions, including one that was left out."""

    point: np.ndarray
    residuals: np.ndarray
    axes: Axes
    is_converged: bool = False

    def neighbours(self) -> np.ndarray:
        """For each value, the point in which it is a little larger."""
        x = self.axes.coordinates(self.point)
        return self.axes.point(x + np.diag(0.1 * self.axes.stride(x)))


@dataclass(frozen=True)
class Solution:
    """The fit to all conditions, and the fits that each leave one out."""

    best: Optimum
    deviations: np.ndarray  # One standard deviation of each value.
    noise: float  # The standard deviation of a residual. It is infinite if nothing shows it.
    folds: list[Optimum]  # Empty if no condition was left out.
    unpredictable: list[int]  # The conditions whose predictions the other conditions do not determine.

    @property
    def left_out(self) -> np.ndarray:
        """Each condition's residual in the fit to all the others."""
        if not self.folds:
            return np.full(len(self.best.residuals), np.nan)
        return np.array([fold.residuals[condition] for condition, fold in enumerate(self.folds)])


def solve(problem: Problem, residuals: Residuals, starts: int, leaves_out: bool) -> Solution:
    """Descend from each start, check the best result, and then repeat the fit without each condition."""
    start = np.array([parameter.start for parameter in problem.parameters])
    axes, better_start = Search(problem, residuals).probe(start)
    full_fit = Search(problem, residuals, restarts=axes.spread(start, _RESTARTS))

    def descend(point: np.ndarray, evaluate: Residuals) -> Optimum:
        return replace(full_fit, evaluate=evaluate).descend(point, axes)

    points = [better_start, *axes.spread(start, starts - 1)]
    optima = run_batched([functools.partial(descend, point) for point in points], residuals)
    best = full_fit.with_idle_at_start(full_fit.finish(min(optima, key=full_fit.cost)))
    conditions = len(best.residuals)

    def leave_out(condition: int, evaluate: Residuals) -> tuple[Optimum, bool]:
        """Fit the other conditions, and say whether they determine the prediction for this one."""
        search = replace(full_fit, evaluate=evaluate, without=condition)
        if conditions > len(start):
            first = min([best, *optima], key=search.cost)
            fold = search.with_idle_at_start(search.finish(search.descend(first.point, best.axes)))
            if search.predicts_left_out(fold):
                return fold, True
        # What the others leave open would stay where the fit to all has put it, and so would know the answer.
        search = replace(search, restarts=None)
        return search.with_idle_at_start(search.finish(search.descend(start, axes))), False

    jobs = [functools.partial(leave_out, condition) for condition in range(conditions)]
    folds = run_batched(jobs, residuals) if leaves_out else []

    # A model that misses by more than the errors allow knows its values less well than they suggest.
    misfit = full_fit.cost(best) / max(conditions - len(start), 1)
    if problem.has_errors:
        misfit = max(1, misfit)
    elif conditions <= len(start):
        misfit = np.inf
    noise = math.sqrt(max(misfit, 1e-300))
    deviations = _deviations(full_fit.central_slopes(best)) * noise * best.axes.unit(best.point)
    unpredictable = [condition for condition, (_, predicts) in enumerate(folds) if not predicts]
    return Solution(best, deviations, noise, [fold for fold, _ in folds], unpredictable)


def polished(problem: Problem, residuals: Residuals, solution: Solution) -> Solution:
    """The solution after one more descent from each of its optima, with residuals that differ a little."""

    def descend(found: Optimum, without: int | None, evaluate: Residuals) -> Optimum:
        search = Search(problem, evaluate, without=without, is_hasty=True)
        return replace(search.onto_bounds(search.descend(found.point, found.axes)), is_converged=found.is_converged)

    optima = [(solution.best, None), *((fold, condition) for condition, fold in enumerate(solution.folds))]
    best, *folds = run_batched([functools.partial(descend, *each) for each in optima], residuals)
    return replace(solution, best=best, folds=folds)


@dataclass(frozen=True)
class Search:
    """The search for the best fit to all conditions, or to all but the one numbered `without`."""

    problem: Problem
    evaluate: Residuals
    restarts: np.ndarray | None = None  # Points spread over the bounds, from which undetermined values start anew.
    without: int | None = None
    is_hasty: bool = False  # Whether a descent may stop at a small share of the noise from its optimum.

    def cost(self, optimum: Optimum) -> float:
        """Return the sum of the squared residuals of the conditions that are fitted."""
        return float(self._sum_of_squares(optimum.residuals))

    def descend(self, start: np.ndarray, axes: Axes) -> Optimum:
        """Run SciPy's search. The result is converged only in the sense that this search has stopped by itself."""
        from scipy.optimize import least_squares  # Slow to import, and only fits need it.

        # SciPy's first step is about as long as its start, so the start is moved away from zero.
        first = np.clip(axes.coordinates(start), axes.low, axes.high)
        shift = np.where(np.abs(first) < 1, 1 - first, 0)

        @functools.cache
        def residuals_and_slopes(*shifted: float) -> tuple[np.ndarray, np.ndarray]:
            return self._residuals_and_slopes(np.array(shifted) - shift, axes)

        def fitted_residuals(shifted: np.ndarray) -> np.ndarray:
            residuals, _ = residuals_and_slopes(*shifted)
            return self._kept(residuals)

        def fitted_slopes(shifted: np.ndarray) -> np.ndarray:
            _, slopes = residuals_and_slopes(*shifted)
            return self._kept_slopes(slopes)

        found = least_squares(
            fitted_residuals,
            first + shift,
            fitted_slopes,
            (axes.low + shift, axes.high + shift),
            max_nfev=MAX_ROUNDS // 4 if self.is_hasty else MAX_ROUNDS,
            ftol=TOLERANCE * (10 if self.is_hasty else 0.1),
            xtol=1e-7,
        )
        residuals, _ = residuals_and_slopes(*found.x)
        return Optimum(axes.point(found.x - shift), residuals, axes, is_converged=found.status > 0)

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

    def with_idle_at_start(self, found: Optimum) -> Optimum:
        """Put each value back to its start that changes none of the fitted conditions. A search leaves it anywhere."""
        start = np.array([parameter.start for parameter in self.problem.parameters])
        tried = start == found.point
        while not tried.all():  # One at a time, since two values may each be idle only thanks to the other.
            places = np.flatnonzero(~tried)
            points = np.where(np.eye(len(start), dtype=bool)[places], start, found.point)
            residuals = self.evaluate(points)
            effects = np.abs(self._kept(residuals - found.residuals)).max(axis=1)
            idle = np.flatnonzero(effects < TOLERANCE * self.problem.noticeable)
            if not len(idle):
                break
            found = replace(found, point=points[idle[0]], residuals=residuals[idle[0]])
            tried[places[idle[0]]] = True
        return found

    def _check(self, found: Optimum) -> Optimum:
        """Look for a better point than `found`: along each axis, by damped steps down the slopes, and by restarts.

        Returns the best point, which counts as converged unless `found` lies at the edge of what can be computed.
        """
        axes, probed = self.probe(found.point)
        x = axes.coordinates(found.point)
        residuals, slopes = self._residuals_and_slopes(x, axes)
        slopes = self._kept_slopes(slopes) * axes.stride(x)
        is_near_hopeless = np.abs(slopes).max() >= HOPELESS or np.abs(self._kept(residuals)).max() >= HOPELESS

        points = np.array([probed, *self._damped_steps(x, self._kept(residuals), slopes, axes)])
        others = [Optimum(point, row, axes) for point, row in zip(points, self.evaluate(points), strict=True)]
        here = Optimum(found.point, residuals, axes)
        best = min([here, *others], key=self.cost)

        # A value that has no effect here may have one elsewhere, as a time constant does once its amplitude is not 0.
        is_undetermined = np.isinf(_deviations(slopes, flat=TOLERANCE * math.sqrt(self.cost(here))))
        can_improve = self.cost(best) > self._negligible(best)
        if is_undetermined.any() and can_improve and not self._is_better(best, here):
            restarted = self._restart(found.point, is_undetermined, axes)
            improved = [other for other in restarted if self._is_better(other, best)]
            best = min([best, *improved], key=self.cost)
        return replace(self.onto_bounds(best), is_converged=not is_near_hopeless)

    def _restart(self, point: np.ndarray, is_undetermined: np.ndarray, axes: Axes) -> list[Optimum]:
        """Descend from copies of `point` whose undetermined values are replaced by those of each of `restarts`."""
        if self.restarts is None:
            return []

        def descend(other: np.ndarray, evaluate: Residuals) -> Optimum:
            return replace(self, evaluate=evaluate).descend(np.where(is_undetermined, other, point), axes)

        return run_batched([functools.partial(descend, other) for other in self.restarts], self.evaluate)

    def probe(self, point: np.ndarray) -> tuple[Axes, np.ndarray]:
        """Move each value up and down, ever further, until that has a noticeable effect.

        Returns the axes that have these distances as their scales, and the best point that was seen.
        """
        parameters = self.problem.parameters
        dt = self.problem.dt
        residuals_here = self.evaluate(point[None])[0]
        best_residuals = residuals_here
        best_point = point
        distance = np.full(len(point), np.inf)

        # A walk is a parameter's index, and the values in one direction that are still to be tried.
        walks = []
        for index, parameter in enumerate(parameters):
            walks += [(index, values) for values in probe_values(parameter, point[index], dt) if len(values)]
        while walks:
            moves = [(index, value) for index, values in walks for value in values[:_PROBES_AT_ONCE]]
            points = np.array([np.where(np.arange(len(point)) == index, value, point) for index, value in moves])
            noticed = set()  # The walks that have had an effect, as (index, whether it goes up).
            for (index, value), moved, residuals in zip(moves, points, self.evaluate(points), strict=True):
                if np.abs(self._kept(residuals - residuals_here)).max() >= self.problem.noticeable:
                    distance[index] = min(distance[index], abs(value - point[index]))
                    noticed.add((index, value > point[index]))
                if self._sum_of_squares(residuals) < (1 - TOLERANCE) * self._sum_of_squares(best_residuals):
                    best_residuals = residuals
                    best_point = moved
            walks = [
                (index, values[_PROBES_AT_ONCE:])
                for index, values in walks
                if len(values) > _PROBES_AT_ONCE and (index, values[0] > point[index]) not in noticed
            ]

        scale_without_effect = [min(parameter.high - parameter.low, 1) for parameter in parameters]
        scale = np.where(np.isfinite(distance), distance, scale_without_effect)
        scale = np.where([parameter.is_lag for parameter in parameters], 50 * dt, scale)
        return Axes(self.problem, scale), best_point

    def _damped_steps(self, x: np.ndarray, residuals: np.ndarray, slopes: np.ndarray, axes: Axes) -> list[np.ndarray]:
        """Return the points that Levenberg-Marquardt steps reach within the bounds, from weak to strong damping."""
        from scipy.optimize import lsq_linear

        stride = axes.stride(x)
        size = np.linalg.norm(slopes)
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

    def onto_bounds(self, found: Optimum) -> Optimum:
        """Move values that are almost at a bound onto it, if that fits as well. SciPy stays just inside the bounds."""
        axes = found.axes
        point = found.point
        for bound, end in zip((axes.low, axes.high), axes.bounds, strict=True):
            point = np.where(np.abs(axes.coordinates(found.point) - bound) < 1e-4, end, point)
        if np.array_equal(point, found.point):
            return found
        moved = replace(found, point=point, residuals=self.evaluate(point[None])[0])
        return found if self._is_better(found, moved) else moved

    def predicts_left_out(self, found: Optimum) -> bool:
        """Whether the other conditions determine the prediction for the one that was left out."""
        slopes = self.central_slopes(found)
        undetermined_without_it = np.isinf(_deviations(self._kept_slopes(slopes)))
        determined_with_it = np.isfinite(_deviations(slopes))
        return not (undetermined_without_it & determined_with_it).any()

    def central_slopes(self, found: Optimum) -> np.ndarray:
        """Return the slopes at an optimum, as the mean of the forward and the backward differences."""
        x = found.axes.coordinates(found.point)
        return np.mean([self._residuals_and_slopes(x, found.axes, side)[1] for side in (1, -1)], axis=0)

    def _residuals_and_slopes(self, x: np.ndarray, axes: Axes, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals at `x`, and their slopes as a matrix of conditions by parameters.

        The differences go forward if `side` is 1 and backward if it is -1, but never across a bound.
        """
        step = np.where(axes.is_lag, self.problem.dt / axes.scale, self.problem.slope_step * axes.stride(x))
        step = side * np.minimum(step, (axes.high - axes.low) / 2)
        step = np.where((x + step > axes.high) | (x + step < axes.low), -step, step)
        residuals = self.evaluate(axes.point(np.vstack([x, x + np.diag(step)])))
        return residuals[0], (residuals[1:] - residuals[0]).T / step

    def _kept(self, by_condition: np.ndarray) -> np.ndarray:
        """Drop the condition that is left out from the last axis."""
        return by_condition if self.without is None else np.delete(by_condition, self.without, axis=-1)

    def _kept_slopes(self, slopes: np.ndarray) -> np.ndarray:
        """Drop the row of the condition that is left out."""
        return self._kept(slopes.T).T

    def _sum_of_squares(self, residuals: np.ndarray) -> np.ndarray:
        return np.sum(self._kept(residuals) ** 2, axis=-1)

    def _negligible(self, found: Optimum) -> float:
        """Return the gain in the sum of squares that is not worth another descent."""
        return TOLERANCE * self.cost(found) + (TOLERANCE * self.problem.noticeable) ** 2

    def _is_better(self, other: Optimum, found: Optimum) -> bool:
        """Whether `other` fits better than `found` by more than a negligible amount."""
        return self.cost(other) < self.cost(found) - self._negligible(found)


def run_batched(searches: Sequence[Callable[[Residuals], Result]], residuals: Residuals) -> list[Result]:
    """Run searches as coroutines. Each pauses when it needs residuals, so that one call answers them all."""
    workers = [greenlet(search) for search in searches]
    # A search's function for residuals is a switch back to here. So a reply is the points that it wants evaluated or,
    # once it has ended, its result.
    replies = [worker.switch(getcurrent().switch) for worker in workers]
    while True:
        waiting = [index for index, worker in enumerate(workers) if not worker.dead]
        if not waiting:
            return replies
        requests = [replies[index] for index in waiting]
        ends = np.cumsum([len(points) for points in requests])
        answers = np.split(residuals(np.concatenate(requests)), ends[:-1])
        for index, answer in zip(waiting, answers, strict=True):
            replies[index] = workers[index].switch(answer)


def _deviations(slopes: np.ndarray, flat: float = 0.0) -> np.ndarray:
    """Return each parameter's standard deviation: the root of the diagonal of inv(J^T J), where J is `slopes`.

    It is infinite for a parameter whose slopes are below `flat`, or whose effect other parameters can cancel.
    """
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths < max(flat, 1e-7)] = np.inf
    _, singular_values, directions = np.linalg.svd(slopes / lengths, full_matrices=len(slopes) < len(lengths))
    singular_values = np.pad(singular_values, (0, len(lengths) - len(singular_values)))
    is_flat = singular_values < 1e-5
    deviations = np.linalg.norm(directions[~is_flat] / singular_values[~is_flat, None], axis=0) / lengths
    return np.where(np.linalg.norm(directions[is_flat], axis=0) > 1e-3, np.inf, deviations)
