"""Measures of what a network has learned."""

from collections.abc import Sequence

import numpy as np

from .data.stimuli import single_bars
from .errors import DendbalError
from .runs.result import Run


def bar_match(run: Run) -> tuple[np.ndarray, int]:
    """Each field's cosine with the nearest single bar, and how many different bars are matched above 0.85.

    A field of two crossing bars has a cosine of about 0.75.
    """
    if run.config.task != "bars":
        raise DendbalError(f"bar_match needs a run on bars, not on {run.config.task}.")
    size = run.config.parameters.size
    lengths = np.maximum(np.linalg.norm(run.F, axis=1, keepdims=True), 1e-300)
    cosines = run.F / lengths @ single_bars(size).T / np.sqrt(size)
    best = cosines.max(axis=1)
    return best, len(set(cosines.argmax(axis=1)[best > 0.85]))


def median_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The median, and the ends of its 95% bootstrap interval."""
    from scipy.stats import bootstrap  # Slow to import.

    median = float(np.median(values))
    if len(set(values)) < 2:
        return median, median, median
    result = bootstrap((values,), np.median, n_resamples=2000, method="percentile", random_state=0)
    return median, float(result.confidence_interval.low), float(result.confidence_interval.high)
