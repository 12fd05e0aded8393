"""Find which axis of an array counts the patterns, and which holds their colours."""

import math

import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice


def oriented(
    data: np.ndarray,
    axis: int | None,
    labels: np.ndarray | None,
    shape: tuple[int, ...] | None,
    name: object,
    min_patterns: int,
) -> np.ndarray:
    """Move the patterns to axis 0 and the colours to the last, and drop axes of length 1 such as a grey channel.

    `axis` counts the patterns. If it is None, it is guessed from the sizes, the `labels` and one pattern's `shape`.
    """
    given_shape = data.shape
    if axis is None:
        if data.ndim > 2 and (min_patterns > 1 or len(data) > 1):  # A stack of one pattern must keep its first axis.
            data = data.squeeze()
        axis = _pattern_axis(data.shape, labels, shape, f"{name} has shape {given_shape}") if data.ndim > 1 else 0
    elif not -data.ndim <= axis < data.ndim:
        raise DendbalError(f"{name} has shape {given_shape} and no axis {axis}. Count from 0 in --set axis=K.")
    if data.ndim:
        data = np.moveaxis(data, axis, 0)
    if data.ndim > 2:
        data = data.squeeze(tuple(other for other in range(1, data.ndim) if data.shape[other] == 1))
    if data.ndim == 4:
        data = _colours_last(data)
    if data.ndim < 2 or data.shape[3:] not in ((), (3,)) or len(data) < min_patterns or not data.size:
        advice = "The scenes task cuts patches from single pictures."
        if data.ndim == 1:
            advice = "If each value is a pattern of its own, give them as a column: values[:, None]."
        raise DendbalError(
            f"{name} has shape {given_shape}. Give two or more patterns: rows, grey images or images of three colours. "
            + advice
        )
    return data


def _colours_last(images: np.ndarray) -> np.ndarray:
    """Move three colour channels to the last axis, and drop an alpha channel that is the same everywhere."""
    if images.shape[3] != 3 and images.shape[1] == 3:
        images = np.moveaxis(images, 1, 3)
    if images.shape[3] == 4 and not np.ptp(images[..., 3].astype(float)):
        images = images[..., :3]
    return images


def _pattern_axis(sizes: tuple[int, ...], labels: np.ndarray | None, shape: tuple[int, ...] | None, intro: str) -> int:
    """Guess whether the first axis (0) or the last (-1) counts the patterns. Messages begin with `intro`."""
    first, last = sizes[0], sizes[-1]

    # Labels that hardly repeat may name the inputs, so their number says nothing.
    if labels is not None and first != last and len(set(labels)) <= len(labels) / 2:
        if len(labels) == first:
            return 0
        if len(labels) == last == max(sizes):
            notice(
                "read_as", f"{intro} and {last:,} labels, so its last axis counts the patterns. If not, --set axis=0."
            )
            return -1

    if shape:
        fits_first = math.prod(sizes[1:]) == math.prod(shape)
        fits_last = math.prod(sizes[:-1]) == math.prod(shape)
        if fits_first != fits_last:
            return 0 if fits_first else -1

    if len(sizes) > 2:
        return _pattern_axis_of_images(sizes, intro)
    if last > first > 1:
        notice("read_as", f"{intro}, and is read as {first:,} patterns. If its columns are the patterns, --set axis=1.")
    return 0


def _pattern_axis_of_images(sizes: tuple[int, ...], intro: str) -> int:
    """Find the axis that counts a stack of images. It is evident only if they are square or have colours."""
    last = sizes[-1]
    if len(sizes) > 3:
        count_is_last = sizes[2] == 3 and last != 3
        count_is_first = last in (3, 4) or sizes[1] == 3
    else:
        count_is_last = sizes[0] == sizes[1]
        count_is_first = sizes[1] == last
        if last in (3, 4) and min(sizes[:2]) > 4:
            if not count_is_last:
                raise DendbalError(
                    f"{intro}, like one colour picture. For patterns of a few values a row, --set axis=0."
                )
            notice("read_as", f"{intro}, like one colour picture, and is read as {last} patterns along its last axis.")
    if count_is_first == count_is_last:
        raise DendbalError(
            f"{intro}, so it is unclear which axis counts the patterns, or whether they are grey or colour images. "
            "Say so with --set axis=K: 0 for the first, -1 for the last."
        )
    return 0 if count_is_first else -1
