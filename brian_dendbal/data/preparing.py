"""Fit a Preparation to the training patterns, and measure the inputs that it gives."""

from dataclasses import replace

import numpy as np

from ..description.preparation import Preparation
from ..description.presets import INPUT_SIZE, Inputs
from ..errors import DendbalError

MAX_WHITENED = 5000  # Values in a pattern.
# The step "limit" lets a pattern be OUTLIER_FACTOR times as long as the USUAL_SHARE quantile of all lengths.
OUTLIER_FACTOR = 3
USUAL_SHARE = 0.95
_SAMPLE_VALUES = 5_000_000
_MIN_SAMPLE_ROWS = 200
_STEP_DESCRIPTIONS = {
    "centre": "centred",
    "floor": "less each input's minimum",
    "standardise": "standardised",
    "whiten": "whitened",
    "split": "split by sign",
    "scale": "scaled",
}


def unit_range(values: np.ndarray, as_format_1: bool) -> Preparation:
    """Return the preparation that brings values into 0 to 1: bytes are divided by 255, and others by their maximum.

    Whole numbers count as bytes if they exceed 64. In runs of format 1 they did if they exceeded 1.
    """
    largest = float(values.max())
    if largest <= 1:
        return Preparation((), values.shape[1:], description="used as they are")
    threshold = 1 if as_format_1 else 64
    are_bytes = threshold < largest <= 255 and np.array_equal(values, values.round())
    divisor = 255.0 if are_bytes else largest
    return Preparation((), values.shape[1:], spread=divisor, description=f"divided by {divisor:g}")


def steps_of(recipe: str, rows: np.ndarray, is_sound: bool) -> tuple[str, ...]:
    """Return the steps that a value of the setting `prepare` stands for, given these patterns."""
    if recipe == "none":
        return ()
    if recipe not in ("auto", "positive"):
        return tuple(recipe.split("+"))
    if is_sound:
        return ("centre", "limit", "whiten", "split", "scale")
    if recipe == "auto":
        return ("centre", "limit", "scale")
    if rows.min() >= 0:
        return ("floor", "limit", "scale")
    return ("centre", "limit", "split", "scale")


def sample_of(rows: np.ndarray) -> np.ndarray:
    """Draw the rows that a preparation is fitted to. The same data always gives the same sample."""
    count = max(_MIN_SAMPLE_ROWS, _SAMPLE_VALUES // rows.shape[1])
    chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:count])
    return np.asarray(rows[chosen], dtype=float)


def fitted(steps: tuple[str, ...], shape: tuple[int, ...], sample: np.ndarray) -> Preparation:
    """Fit the steps to the sample, each to the output of those before it.

    With "limit", outliers do not count towards the offset and the spread.
    """
    # "split" is added only at the end, because the other steps are fitted to values that still have their signs.
    preparation = Preparation(tuple(step for step in steps if step != "split"), shape)
    descriptions = [_STEP_DESCRIPTIONS[step] for step in steps if step in _STEP_DESCRIPTIONS]
    inliers = _without_outliers(sample, "standardise" in steps) if "limit" in steps else sample
    if "centre" in steps:
        preparation = replace(preparation, offset=inliers.mean(axis=0))
    elif "floor" in steps:
        preparation = replace(preparation, offset=inliers.min(axis=0))
    if "standardise" in steps:
        varies = np.ptp(inliers, axis=0) > 0  # Rounding can give a constant input a tiny standard deviation.
        preparation = replace(preparation, spread=_one_for_zero(np.where(varies, inliers.std(axis=0), 0)))
    if "limit" in steps:
        lengths = np.linalg.norm(preparation.apply(sample), axis=1)
        preparation = replace(preparation, limit=_length_limit(lengths))
        shortened_share = np.mean(lengths > (preparation.limit or np.inf))
        if shortened_share:
            descriptions.append(f"the {100 * shortened_share:.2g}% that lie far out shortened")
    if "whiten" in steps:
        if sample.shape[1] > MAX_WHITENED:
            raise DendbalError(f"Patterns of more than {MAX_WHITENED:,} values cannot be whitened.")
        preparation = replace(preparation, mixing=_whitening_matrix(preparation.apply(sample)))
    if "scale" in steps:
        size = np.mean(np.sum(preparation.apply(sample) ** 2, axis=1))
        preparation = replace(preparation, gain=float(np.sqrt(INPUT_SIZE / (size or INPUT_SIZE))))
    return replace(preparation, steps=steps, description=_listed(descriptions) or "used as they are")


def measured(preparation: Preparation, sample: np.ndarray, is_sound: bool) -> Inputs:
    """Prepare the sample, and measure the statistics that the default parameters are chosen from."""
    inputs = preparation.apply(sample)
    direction = np.random.default_rng(0).normal(size=inputs.shape[1])
    for _ in range(30):  # Power iteration finds the strongest direction.
        direction = (inputs @ direction) @ inputs
        direction /= np.linalg.norm(direction) or 1
    return Inputs(
        size=float(np.vdot(inputs, inputs)) / len(inputs),
        leading=float(np.mean((inputs @ direction) ** 2)),
        is_signed=bool(inputs.min() < 0),
        is_sound=is_sound,
    )


def _without_outliers(sample: np.ndarray, standardise: bool) -> np.ndarray:
    """Drop the patterns that lie far from the median pattern."""
    deviations = sample - np.median(sample, axis=0)
    if standardise:
        deviations /= _one_for_zero(np.abs(deviations).mean(axis=0))
    lengths = np.linalg.norm(deviations, axis=1)
    return sample[lengths <= (_length_limit(lengths) or np.inf)]


def _length_limit(lengths: np.ndarray) -> float | None:
    """Return the length above which a pattern is an outlier, or None if all lengths are zero."""
    if not lengths.any():
        return None
    return OUTLIER_FACTOR * float(np.quantile(lengths[lengths > 0], USUAL_SHARE, method="lower"))


def _whitening_matrix(rows: np.ndarray) -> np.ndarray:
    """Return the symmetric (ZCA) matrix that removes the correlations between the columns."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(rows.T, bias=True)))
    floor = 1e-2 * variances.mean() or 1  # Directions that hold only rounding and noise must not be blown up.
    return axes / np.sqrt(np.abs(variances) + floor) @ axes.T


def _one_for_zero(spread: np.ndarray) -> np.ndarray:
    """Replace zeros by ones, so that the result can be divided by."""
    return np.where(spread > 0, spread, 1)


def _listed(phrases: list[str]) -> str:
    """Join phrases as in "a, b and c"."""
    if len(phrases) < 2:
        return "".join(phrases)
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"
