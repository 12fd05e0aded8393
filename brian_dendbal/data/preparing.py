"""Fit a Preparation to the training patterns, and measure the inputs that it gives."""

from dataclasses import replace

import numpy as np

from ..circuit.parameters.preparation import Preparation
from ..circuit.parameters.presets import INPUT_SIZE, Inputs
from ..support.errors import DendbalError

MAX_WHITENED = 5000  # Values in a pattern.
# The step "limit" lets a pattern be OUTLIER_FACTOR times as long as the USUAL_SHARE quantile of all lengths.
OUTLIER_FACTOR = 3
USUAL_SHARE = 0.95
# The step "compress" begins at LINEAR_FACTOR times the LINEAR_SHARE quantile, so events in over 1% of the patterns
# keep their proportions. Patterns beyond ARTEFACT_FACTOR times the usual length have no say in that quantile.
LINEAR_FACTOR = 2
LINEAR_SHARE = 0.99
ARTEFACT_FACTOR = 300
_SAMPLE_VALUES = 5_000_000
_MIN_SAMPLE_ROWS = 200
_STEP_DESCRIPTIONS = {
    "centre": "centred",
    "shift": "less each input's minimum",
    "floor": "less each input's minimum",
    "standardise": "standardised",
    "whiten": "whitened",
    "split": "split by sign",
    "scale": "scaled",
}


def unit_range(values: np.ndarray, recipe: str) -> Preparation:
    """Return the preparation that brings values into 0 to 1: bytes are divided by 255, and others by their maximum.

    Whole numbers count as bytes if they exceed 64, or with the recipe "bytes" if they exceed 1.
    """
    largest = float(values.max())
    if largest <= 1:
        return Preparation((), values.shape[1:], description="used as they are")
    threshold = 1 if recipe == "bytes" else 64
    are_bytes = threshold < largest <= 255 and np.array_equal(values, values.round())
    divisor = 255.0 if are_bytes else largest
    return Preparation((), values.shape[1:], spread=divisor, description=f"divided by {divisor:g}")


def steps_of(recipe: str, sample: np.ndarray, lowest: np.ndarray, is_sound: bool) -> tuple[str, ...]:
    """Return the steps that a value of the setting `prepare` stands for. `lowest` is each input's minimum."""
    if recipe == "none":
        return ()
    if recipe not in ("auto", "positive"):
        return tuple(recipe.split("+"))
    if is_sound:
        return ("centre", "compress", "whiten", "split", "scale")
    if recipe == "auto":
        return ("centre", "compress", "scale")
    if lowest.min() >= 0 and not _has_dropouts(sample, lowest):
        return ("shift", "compress", "scale")
    return ("centre", "compress", "split", "scale")


def _has_dropouts(sample: np.ndarray, lowest: np.ndarray) -> bool:
    """Whether outliers lie so far below the other patterns that subtracting them would leave a large common part."""
    distances = _distances_from_median(sample, standardise=False)
    reach = _linear_range(distances) or np.inf
    return bool(np.linalg.norm(sample[distances <= reach].min(axis=0) - lowest) > reach)


def sample_of(rows: np.ndarray) -> np.ndarray:
    """Draw the rows that a preparation is fitted to. The same data always gives the same sample."""
    count = max(_MIN_SAMPLE_ROWS, _SAMPLE_VALUES // rows.shape[1])
    chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:count])
    return np.asarray(rows[chosen], dtype=float)


def fitted(steps: tuple[str, ...], shape: tuple[int, ...], sample: np.ndarray, lowest: np.ndarray) -> Preparation:
    """Fit the steps to the sample, each to the output of those before it. `lowest` is each input's minimum.

    With "compress" or "limit", outliers do not count towards the mean and the spread.
    """
    # Both are added only at the end. The other steps are fitted to values that still have their signs, and in which
    # an outlier counts as if it lay at the limit.
    preparation = Preparation(tuple(step for step in steps if step not in ("split", "compress")), shape)
    descriptions = [_STEP_DESCRIPTIONS[step] for step in steps if step in _STEP_DESCRIPTIONS]
    inliers = sample
    if "compress" in steps or "limit" in steps:
        distances = _distances_from_median(sample, "standardise" in steps)
        reach = _linear_range(distances) if "compress" in steps else _length_limit(distances)
        inliers = sample[distances <= (reach or np.inf)]
    if "centre" in steps:
        preparation = replace(preparation, offset=inliers.mean(axis=0))
    elif "shift" in steps:
        preparation = replace(preparation, offset=lowest)
    elif "floor" in steps:
        preparation = replace(preparation, offset=inliers.min(axis=0))
    if "standardise" in steps:
        varies = np.ptp(inliers, axis=0) > 0  # Rounding can give a constant input a tiny standard deviation.
        preparation = replace(preparation, spread=_one_for_zero(np.where(varies, inliers.std(axis=0), 0)))
    if "compress" in steps or "limit" in steps:
        values = preparation.apply(sample)
        lengths = np.linalg.norm(values, axis=1)
        preparation = replace(
            preparation, limit=_compression_start(values) if "compress" in steps else _length_limit(lengths)
        )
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


def _distances_from_median(sample: np.ndarray, standardise: bool) -> np.ndarray:
    """Return how far each pattern lies from the median pattern."""
    deviations = sample - np.median(sample, axis=0)
    if standardise:
        deviations /= _one_for_zero(np.abs(deviations).mean(axis=0))
    return np.linalg.norm(deviations, axis=1)


def _linear_range(distances: np.ndarray) -> float | None:
    """Return the distance from the median pattern above which a pattern is an outlier, or None if all are zero.

    Patterns that equal the median do not count, or every event in sparse data would be an outlier.
    """
    distances = distances[distances > 0]
    if not len(distances):
        return None
    usual = np.quantile(distances, USUAL_SHARE, method="lower")
    plausible = distances[distances <= ARTEFACT_FACTOR * usual]
    return LINEAR_FACTOR * float(np.quantile(plausible, LINEAR_SHARE, method="lower"))


def _compression_start(values: np.ndarray) -> float | None:
    """Return the length that only outliers exceed."""
    reach = _linear_range(_distances_from_median(values, standardise=False))
    return reach and reach + float(np.linalg.norm(np.median(values, axis=0)))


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
