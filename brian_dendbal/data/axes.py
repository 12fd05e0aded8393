"""Find which axis of an array counts the patterns, and which holds their colours."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..support.errors import DendbalError
from ..support.notices import notice
from .readers.contents import Lazy, Request, Signal, Trial, dense
from .readers.tables import refuse_unnamed_spikes

FEWEST_MOMENTS = 20  # A matrix with fewer columns is no recording of cells by time.


def oriented(signal: Signal, request: Request, labels: np.ndarray | None, source: object) -> Signal:
    """The signal with its patterns along the first axis of each trial. Nothing is loaded."""
    settings, trials, axis = request.settings, signal.trials, request.settings.axis
    if signal.kind not in ("array", "table"):
        if (axis or settings.trial_axis is not None) and signal.kind == "recording":
            raise DendbalError(f"axis and trial_axis do not apply: the format of {source} says which axis is time.")
        return signal
    shape = trials[0].values.shape
    for name, given in (("axis", axis), ("trial_axis", settings.trial_axis)):
        if given is not None and not -len(shape) <= given < len(shape):
            raise DendbalError(f"{source} has shape {shape} and no axis {given}. Count from 0 in --set {name}=K.")
    if len(shape) == 2 and 0 < min(shape) <= 2 and len(trials) == 1 and not (settings.columns or request.must_match):
        beginning = trials[0].values[:100_000, :100_000]
        refuse_unnamed_spikes(dense(beginning, source), source)

    if settings.trial_axis is not None:
        across = settings.trial_axis % len(shape)
        if axis is None or axis % len(shape) == across:
            raise DendbalError(f"{source} has shape {shape}. Beside trial_axis, say which is time with --set axis=K.")
        parts = [(x.values, {across: number}) for x in trials for number in range(x.values.shape[across])]
        return replace(signal, trials=[Trial(_rows_first(values, axis, place)) for values, place in parts])
    if axis is None:
        axis = signal.axis if signal.axis is not None else _pattern_axis(signal, request, labels, source)
    return replace(signal, trials=[trial._replace(values=_rows_first(trial.values, axis, {})) for trial in trials])


def _rows_first(values: Any, axis: int, fixed: dict[int, int]) -> Lazy:
    """A view with `axis` first, and without other axes of length 1. `fixed` has the one place to take of some axes."""
    axis %= len(values.shape)
    sides = [length for other, length in enumerate(values.shape) if other not in (axis, *fixed) and length != 1] or [1]

    def load(rows: slice) -> np.ndarray:
        index = {axis: rows} | {other: slice(place, place + 1) for other, place in fixed.items()}
        part = dense(values[tuple(index.get(other, slice(None)) for other in range(len(values.shape)))], "The array")
        return np.moveaxis(part, axis, 0).reshape(part.shape[axis], *sides)

    return Lazy((values.shape[axis], *sides), load)


def colours_last(images: np.ndarray) -> np.ndarray:
    """Move three colour channels to the last axis, and drop an alpha channel that is the same everywhere."""
    if images.ndim == 4 and images.shape[3] != 3 and images.shape[1] == 3:
        images = np.moveaxis(images, 1, 3)
    if images.ndim == 4 and images.shape[3] == 4 and not np.ptp(images[..., 3].astype(float)):
        images = images[..., :3]
    return images


def _pattern_axis(signal: Signal, request: Request, labels: np.ndarray | None, source: object) -> int:
    """The first or the last axis, as labels, a known shape or the form of images show it. A doubt is refused."""
    shapes, settings = {trial.values.shape for trial in signal.trials}, request.settings
    shape = signal.trials[0].values.shape
    intro = f"{source} has shape {shape}"
    # In a stack, axes of length 1 say nothing. But one pattern for a trained run must keep its first axis.
    is_one_pattern = request.must_match and shape[:1] == (1,)
    axes = [axis for axis, length in enumerate(shape) if length != 1 or len(shape) < 3 or is_one_pattern]
    sizes = [shape[axis] for axis in axes]
    if len(sizes) < (1 if settings.sampling_rate else 2):
        raise DendbalError(
            f"{intro}. Give two or more patterns: rows, grey images or images of three colours. If each value is a "
            "pattern of its own, give them as a column: values[:, None]."
        )
    first, last = sizes[0], sizes[-1]
    if len(shapes) > 1:  # Trials differ only in their length.
        return axes[0] if len({each[axes[0]] for each in shapes}) > 1 else axes[-1]

    # Labels that hardly repeat may name the inputs, so their number says nothing.
    if labels is not None and first != last and len(set(labels)) <= len(labels) / 2:
        if len(labels) == first:
            return axes[0]
        if len(labels) == last == max(sizes):
            notice("read_as", f"{intro} and {last:,} labels, so its last axis counts the patterns.")
            return axes[-1]
    if known := (
        request.like.shape if request.like and request.must_match and not settings.columns else settings.shape
    ):
        fits_first, fits_last = (math.prod(others) == math.prod(known) for others in (sizes[1:], sizes[:-1]))
        if fits_first != fits_last:
            return axes[0] if fits_first else axes[-1]
    if len(sizes) > 2:
        return axes[_pattern_axis_of_images(sizes, intro)]
    if last > first and last >= FEWEST_MOMENTS and not (request.must_match and settings.columns):
        raise DendbalError(
            f"{intro}, with more columns than rows. Say which are the patterns:\n"
            f"  --set axis=1  ({last:,} patterns of {first:,} inputs, as in a matrix of cells by time)\n"
            f"  --set axis=0  ({first:,} patterns of {last:,} inputs)"
        )
    return axes[0]


def _pattern_axis_of_images(sizes: list[int], intro: str) -> int:
    """Find the axis that counts a stack of images. It is evident only if they are square or have colours."""
    last = sizes[-1]
    if len(sizes) > 3:
        count_is_last = sizes[2] == 3 and last != 3
        count_is_first = last in (3, 4) or sizes[1] == 3
    elif last in (3, 4) and min(sizes[:2]) > 4:
        raise DendbalError(f"{intro}, like one colour picture. If it is a stack of patterns, --set axis=0 or axis=-1.")
    else:
        count_is_last, count_is_first = sizes[0] == sizes[1], sizes[1] == last
    if count_is_first == count_is_last:
        raise DendbalError(
            f"{intro}, so it is unclear which axis counts the patterns, or whether they are grey or colour images. "
            "Say so with --set axis=K: 0 for the first, -1 for the last. If another counts trials, add trial_axis=K."
        )
    return 0 if count_is_first else -1
