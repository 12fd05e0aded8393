"""A user's own patterns, checked and brought into 0..1."""

from pathlib import Path

import numpy as np

from ..errors import DendbalError, log
from .arrays import check_size, existing, read_array, reading
from .tables import read_table


def _load(path: Path, variable: str | None, header: bool | None) -> np.ndarray:
    ending = path.suffix.lower()
    if path.is_dir() or ending not in (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt", ".dat", ""):
        raise DendbalError(f"{path} is not a .npy, .npz, .mat or CSV file. Save it as one of these.")
    if variable is not None and ending not in (".npz", ".mat"):
        log.warning(f"{path} has no variables, so --set variable={variable} has no effect.")
    return read_array(path, variable) if ending in (".npy", ".npz", ".mat") else read_table(path, header)


def _orient(data: np.ndarray, axis: int | None, name: str) -> np.ndarray:
    """The patterns along axis 0, without axes of length 1 such as a grey channel."""
    shape = data.shape
    if axis is None:
        data = data.squeeze() if data.ndim > 2 else data
        if data.ndim == 3:
            # Evident only if the images are square, and the count is first or last.
            a, b, c = data.shape
            if (a == b) == (b == c):
                raise DendbalError(
                    f"{name} has shape {shape}, so it is unclear which axis counts the patterns. "
                    f"Say so with --set axis=K: 0 for the first, {len(shape) - 1} for the last."
                )
            data = np.moveaxis(data, 2 if a == b else 0, 0)
    elif isinstance(axis, int | np.integer) and -data.ndim <= axis < data.ndim:
        data = np.moveaxis(data, axis, 0)
        if data.ndim > 2:
            data = data.squeeze(tuple(k for k in range(1, data.ndim) if data.shape[k] == 1))
    else:
        raise DendbalError(f"{name} has shape {shape} and no axis {axis}. Count from 0 in --set axis=K.")
    if data.ndim not in (2, 3) or len(data) < 2 or not data.size:
        raise DendbalError(f"{name} has shape {shape}. Give two or more patterns, as rows or grey images.")
    return data


def _refuse(bad: np.ndarray, name: str, what: str, remedy: str) -> None:
    if bad.any():
        first = f"the first in pattern {bad.argmax() // bad[0].size} (counted from 0)"
        raise DendbalError(f"{name} has {bad.sum()} {what} value(s), {first}. {remedy}")


def read_patterns(
    source: str | Path | np.ndarray, variable: str | None = None, axis: int | None = None, header: bool | None = None
) -> np.ndarray:
    """Patterns in 0..1, as (n, features) or (n, height, width).

    `variable` picks an array in a .npz or .mat file, `axis` is the axis that counts the patterns,
    and `header` says whether a table's first row of numbers is a header.
    """
    if isinstance(source, str | Path):
        name = str(source)
        with reading(name):
            data = _load(existing(source), variable, header)
    else:
        name = "The array of patterns"
        with reading("the patterns", "Give a file, or an array with rows of equal length."):
            data = np.asarray(source)
    if data.dtype.kind not in "biuf":
        raise DendbalError(f"{name} holds {data.dtype} values. Give a dense array of real numbers.")
    check_size(data.shape, name)
    if np.ma.is_masked(source):
        raise DendbalError(f"{name} has masked values. Fill them in, or remove those patterns.")
    with reading(name, "Use a part of it."):
        data = np.array(_orient(data, axis, name), dtype=float, order="C")
    _refuse(~np.isfinite(data), name, "NaN or infinite", "Fill them in, or remove those patterns.")
    _refuse(data < 0, name, "negative", "Subtract the minimum, or split into positive and negative parts.")
    top = data.max()
    if top == 0:
        raise DendbalError(f"{name} holds only zeros, so there is nothing to learn. Check the data.")
    if 1 < top <= 255 and np.array_equal(data, data.round()):
        log.warning(f"{name} holds integers in 0-255 (the largest is {top:g}). Divided by 255.")
        data /= 255
    elif top > 1:
        log.warning(f"{name} reaches {top:g}. Scaled to a maximum of 1.")
        data /= top
    return data
