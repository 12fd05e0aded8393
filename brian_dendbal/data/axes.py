"""Which axis of an array counts the patterns, and which holds their colours."""

import math
from typing import Any

import numpy as np

from ..errors import DendbalError, log


def oriented(data: np.ndarray, axis: int | None, labels: Any, shape: Any, name: Any, least: int) -> np.ndarray:
    """The patterns along axis 0, colours along the last, and no axis of length 1 such as a grey channel."""
    given = data.shape
    if axis is None:
        data = data.squeeze() if data.ndim > 2 and (least > 1 or len(data) > 1) else data
        axis = _counting_axis(data.shape, labels, shape, f"{name} has shape {given}") if len(data.shape) > 1 else 0
    elif not -data.ndim <= axis < data.ndim:
        raise DendbalError(f"{name} has shape {given} and no axis {axis}. Count from 0 in --set axis=K.")
    data = np.moveaxis(data, axis, 0) if data.ndim else data
    if data.ndim > 2:
        data = data.squeeze(tuple(k for k in range(1, data.ndim) if data.shape[k] == 1))
    if data.ndim == 4 and data.shape[3] != 3 and data.shape[1] == 3:
        data = np.moveaxis(data, 1, 3)
    if data.ndim == 4 and data.shape[3] == 4 and not np.ptp(data[..., 3].astype(float)):  # Nothing is transparent.
        data = data[..., :3]
    if data.ndim < 2 or data.shape[3:] not in ((), (3,)) or len(data) < least or not data.size:
        raise DendbalError(
            f"{name} has shape {given}. Give two or more patterns: rows, grey images or images of three colours. "
            "The scenes task cuts patches from single pictures."
        )
    return data


def _counting_axis(sizes: tuple[int, ...], labels: Any, shape: Any, has: str) -> int:
    first, last = sizes[0], sizes[-1]
    are_classes = labels is not None and first != last and len({*labels}) <= len(labels) / 2
    if are_classes and (len(labels) == first or len(labels) == last == max(sizes)):
        if len(labels) == last:
            log.warning(f"{has} and {last:,} labels, so its last axis counts the patterns. If not, --set axis=0.")
        return 0 if len(labels) == first else -1
    if shape and (fits := [math.prod(x) == math.prod(shape) for x in (sizes[1:], sizes[:-1])]).count(True) == 1:
        return 0 if fits[0] else -1
    if len(sizes) == 2:
        if last > first > 1:
            log.warning(f"{has}, and is read as {first:,} patterns. If its columns are the patterns, --set axis=1.")
        return 0
    # Evident only if the images are square or have colours, and the count is first or last.
    at_start, at_end = sizes[-3] == sizes[-2], sizes[-2] == last
    if len(sizes) > 3:
        at_start, at_end = sizes[2] == 3 and last != 3, last in (3, 4) or sizes[1] == 3
    elif last in (3, 4) and min(sizes[:2]) > 4:
        if not at_start:
            raise DendbalError(f"{has}, like one colour picture. For patterns of a few values a row, --set axis=0.")
        log.warning(f"{has}, like one colour picture, and is read as {last} patterns along its last axis.")
    if at_start == at_end:
        raise DendbalError(
            f"{has}, so it is unclear which axis counts the patterns, or whether they are grey or colour images. "
            "Say so with --set axis=K: 0 for the first, -1 for the last."
        )
    return -1 if at_start else 0
