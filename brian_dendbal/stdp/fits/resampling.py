"""Repeat a fit on measurements with new noise. The spread of these fits gives the interval of any prediction."""

import functools

import numpy as np

from .axes import Problem
from .search import Residuals, Search, Solution, run_batched

RESAMPLES = 100
_TAILS = (0.025, 0.975)


def refits(problem: Problem, residuals: Residuals, solution: Solution, is_open: np.ndarray) -> np.ndarray:
    """The best point for each of RESAMPLES copies of the measurements.

    Each value that `is_open` starts anywhere within its bounds, and stays there as far as the measurements let it.
    """
    best, axes = solution.best, solution.best.axes

    def refit(shift: np.ndarray, elsewhere: np.ndarray, evaluate: Residuals) -> np.ndarray:
        search = Search(problem, lambda points: evaluate(points) - shift, is_hasty=True)
        if is_open.any():
            found = search.descend(np.where(is_open, elsewhere, best.point), axes)
            if search.cost(found) <= np.sum((best.residuals - shift) ** 2):  # Otherwise it is stuck in a worse valley.
                return found.point
        return search.descend(best.point, axes).point

    pairs = zip(_shifts(problem, solution), axes.spread(best.point, RESAMPLES), strict=True)
    return np.array(run_batched([functools.partial(refit, *pair) for pair in pairs], residuals))


def _shifts(problem: Problem, solution: Solution) -> np.ndarray:
    """The noise that is added to each condition in each copy, in the unit of the residuals."""
    from scipy.stats import chi2, norm, qmc  # Slow to import.

    conditions = len(solution.best.residuals)
    # A Latin hypercube covers the tails more evenly than so few plain draws.
    shares = qmc.LatinHypercube(conditions + 1, seed=0).random(RESAMPLES)
    shifts = solution.noise * norm.ppf(shares[:, 1:])
    if problem.has_errors:
        return shifts
    # The residuals give the noise only roughly. For a linear rule, drawing it too gives Student's interval.
    spare = conditions - len(problem.parameters)
    return shifts * np.sqrt(spare / chi2.ppf(shares[:, :1], spare))


def interval(predicted: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends that hold 95% of the samples, and the prediction. A sample that has run away may lie on either side."""
    huge = np.finfo(float).max / 4
    low, high = (
        np.quantile(np.where(np.isfinite(samples), samples, side * huge), tail, axis=0, method="weibull")
        for tail, side in zip(_TAILS, (-1, 1), strict=True)
    )
    low, high = np.where(low < -1e300, -np.inf, low), np.where(high > 1e300, np.inf, high)
    return np.minimum(low, predicted), np.maximum(high, predicted)
