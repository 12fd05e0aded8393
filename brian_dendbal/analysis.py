"""Measures of what a network has learned."""

from collections.abc import Sequence

import numpy as np

from .data.stimuli import single_bars
from .errors import DendbalError
from .runs.result import Run


def bar_match(run: Run) -> tuple[np.ndarray, int]:
    """Each field's cosine with the nearest single bar, and how many different bars the fields have found.

    A bar is found if a field correlates with it above 0.85; two crossing bars reach about 0.7. Correlation
    ignores a uniform background, which drives a neuron equally for every image.
    """
    if run.config.task != "bars":
        raise DendbalError(f"bar_match needs a run on bars, not on {run.config.task}.")
    bars = single_bars(run.config.parameters.size)
    correlations = _cosines(run.F - run.F.mean(axis=1, keepdims=True), bars - bars.mean(axis=1, keepdims=True))
    return _cosines(run.F, bars).max(axis=1), int((correlations > 0.85).any(axis=0).sum())


def _cosines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    lengths = np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1))
    return first @ second.T / np.maximum(lengths, 1e-300)


def median_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The median, and the ends of its 95% bootstrap interval."""
    from scipy.stats import bootstrap  # Slow to import.

    median = float(np.median(values))
    if len(set(values)) < 2:
        return median, median, median
    result = bootstrap((values,), np.median, n_resamples=2000, method="percentile", random_state=0)
    return median, float(result.confidence_interval.low), float(result.confidence_interval.high)
