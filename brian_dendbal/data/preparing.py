"""Choose a preparation from the training patterns, and say what it does."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..description.preparation import Preparation
from ..description.presets import INPUT_SIZE, Inputs
from ..errors import DendbalError

MAX_WHITENED = 5000  # Values in a pattern.
OUTLYING, USUAL_SHARE = 3, 0.95  # A pattern may be this many times as long as that share of them are.
_SAMPLE_VALUES, _SAMPLE_ROWS = 5_000_000, 200
_DONE = dict(centre="centred", floor="less each input's minimum", standardise="standardised", whiten="whitened")
_DONE |= dict(split="split by sign", scale="scaled")


def unit_range(values: np.ndarray, as_format_1: bool) -> Preparation:
    """Values above 1 are brought into 0 to 1. Runs of format 1 took even small whole numbers for bytes."""
    if (top := float(values.max())) <= 1:
        return Preparation((), values.shape[1:], description="used as they are")
    divisor = 255.0 if (1 if as_format_1 else 64) < top <= 255 and np.array_equal(values, values.round()) else top
    return Preparation((), values.shape[1:], spread=divisor, description=f"divided by {divisor:g}")


def steps_of(recipe: str, rows: np.ndarray, is_sound: bool) -> tuple[str, ...]:
    if recipe not in ("auto", "positive"):
        return () if recipe == "none" else tuple(recipe.split("+"))
    if is_sound:
        return ("centre", "limit", "whiten", "split", "scale")
    if recipe == "auto":
        return ("centre", "limit", "scale")
    return ("floor", "limit", "scale") if rows.min() >= 0 else ("centre", "limit", "split", "scale")


def sample_of(rows: np.ndarray) -> np.ndarray:
    count = max(_SAMPLE_ROWS, _SAMPLE_VALUES // rows.shape[1])
    chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:count])
    return np.asarray(rows[chosen], dtype=float)


def fitted(steps: tuple[str, ...], shape: tuple[int, ...], sample: np.ndarray) -> Preparation:
    """With `limit`, outlying patterns have no say in the other steps."""
    usual, found = sample, Preparation(tuple(x for x in steps if x != "split"), shape)
    if "limit" in steps:
        deviations = sample - np.median(sample, axis=0)
        if "standardise" in steps:
            deviations /= _nonzero(np.abs(deviations).mean(axis=0))
        lengths = np.linalg.norm(deviations, axis=1)
        usual = sample[lengths <= (_limit(lengths) or np.inf)]
    if "centre" in steps or "floor" in steps:
        found = replace(found, offset=usual.mean(axis=0) if "centre" in steps else usual.min(axis=0))
    if "standardise" in steps:
        found = replace(found, spread=_nonzero(np.where(np.ptp(usual, axis=0) > 0, usual.std(axis=0), 0)))
    done = [_DONE[step] for step in steps if step in _DONE]
    if "limit" in steps:
        lengths = np.linalg.norm(found.apply(sample), axis=1)
        found = replace(found, limit=_limit(lengths))
        if share := np.mean(lengths > (found.limit or np.inf)):
            done.append(f"the {100 * share:.2g}% that lie far out shortened")
    if "whiten" in steps:
        if sample.shape[1] > MAX_WHITENED:
            raise DendbalError(f"Patterns of more than {MAX_WHITENED:,} values cannot be whitened.")
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(found.apply(sample).T, bias=True)))
        floor = 1e-2 * variances.mean() or 1  # Directions that hold only rounding and noise are not blown up.
        found = replace(found, mixing=axes / np.sqrt(np.abs(variances) + floor) @ axes.T)
    if "scale" in steps:
        size = np.mean(np.sum(found.apply(sample) ** 2, axis=1))
        found = replace(found, gain=float(np.sqrt(INPUT_SIZE / (size or INPUT_SIZE))))
    said = " and ".join(filter(None, [", ".join(done[:-1]), *done[-1:]])) or "used as they are"
    return replace(found, steps=steps, description=said)


def measured(preparation: Preparation, sample: np.ndarray, is_sound: bool) -> Inputs:
    x = preparation.apply(sample)
    direction = np.random.default_rng(0).normal(size=x.shape[1])
    for _ in range(30):  # Power iteration.
        direction = (x @ direction) @ x
        direction /= np.linalg.norm(direction) or 1
    return Inputs(float(np.vdot(x, x)) / len(x), float(np.mean((x @ direction) ** 2)), bool(x.min() < 0), is_sound)


def _limit(lengths: np.ndarray) -> float | None:
    return OUTLYING * float(np.quantile(lengths[lengths > 0], USUAL_SHARE, method="lower")) if lengths.any() else None


def _nonzero(spread: Any) -> np.ndarray:
    return np.where(spread > 0, spread, 1)
