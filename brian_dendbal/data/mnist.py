"""MNIST and Fashion-MNIST, from IDX files or Keras's .npz."""

import gzip
import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DendbalError
from .arrays import check_size, existing, read_array, reading

PARTS = ("train-images", "train-labels", "t10k-images", "t10k-labels")
Labelled = tuple[np.ndarray, Any]  # Rows, and their labels or None.
IDX_NAME = re.compile(r"((?:train|t10k)-(?:images|labels))[-.]idx[13][-.]ubyte(\.gz)?", re.IGNORECASE)
SUBFOLDERS = ("", "raw", "mnist", "MNIST", "MNIST/raw", "mnist/raw", "mnist/MNIST/raw")
WANTED = (
    "train-images-idx3-ubyte.gz, train-labels-idx1-ubyte.gz, t10k-images-idx3-ubyte.gz and "
    "t10k-labels-idx1-ubyte.gz (gzipped or not), or Keras's mnist.npz"
)


def _idx_files(folder: Path) -> dict[str, Path]:
    # In reverse, so that an unpacked file, which is faster to read, replaces its .gz.
    files = sorted(folder.glob("*"), reverse=True)
    return {m[1].lower(): file for file in files if (m := IDX_NAME.fullmatch(file.name)) and file.is_file()}


def find_mnist(root: Path, subfolders: tuple[str, ...] = SUBFOLDERS) -> Path | None:
    """The folder of all four IDX files, or the mnist.npz, at or below `root`."""
    for folder in (root / name for name in subfolders):
        if len(_idx_files(folder)) == len(PARTS):
            return folder
        if (folder / "mnist.npz").is_file():
            return folder / "mnist.npz"
    return None


def _read_idx(path: Path, ndim: int) -> np.ndarray:
    with reading(path), existing(path).open("rb") as file:
        # By content, since browsers unpack a download and keep its name.
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        if stream.read(4) != bytes([0, 0, 8, ndim]):
            raise DendbalError(f"{path} is not an IDX file of {ndim}-D bytes. Fetch it again.")
        shape = struct.unpack(f">{ndim}I", stream.read(4 * ndim))
        check_size(shape, path)
        data = stream.read(math.prod(shape) + 1)  # reading past the end makes gzip check its CRC
        if len(data) != math.prod(shape):
            raise DendbalError(f"{path} is truncated or damaged: it does not hold {shape} bytes. Fetch it again.")
        return np.frombuffer(data, np.uint8).reshape(shape)


def _resize(images: np.ndarray, size: int) -> np.ndarray:
    """Bilinear, with pixel centres aligned. Not a matrix product, whose rounding depends on the BLAS."""
    for axis, shape in ((1, (size, 1)), (2, (size,))):
        n = images.shape[axis]
        at = np.clip((np.arange(size) + 0.5) * n / size - 0.5, 0, n - 1)
        below = at.astype(int)
        result = np.subtract(images.take(below + 1, axis, mode="clip"), low := images.take(below, axis), dtype=float)
        result *= (at - below).reshape(shape)
        images = np.add(result, low, out=result)
    return images


def _select(images: np.ndarray, labels: np.ndarray, digits: tuple[int, ...], size: int, name: str) -> Labelled:
    labels = labels.ravel()
    if images.ndim != 3 or len(images) != len(labels):
        raise DendbalError(
            f"{name} has images of shape {images.shape} and {len(labels)} labels. "
            "Give a stack (n, height, width) and its n labels."
        )
    if images.dtype != np.uint8 and not (np.array_equal(images, np.clip(images, 0, 255).round()) and images.max() > 1):
        raise DendbalError(f"{name} has pixels that are not integers in 0-255. Give the original files.")
    if absent := [digit for digit in digits if digit not in labels]:
        raise DendbalError(f"{name} has no digit {absent[0]}. Choose among {np.unique(labels).tolist()}.")
    images, labels = images[np.isin(labels, digits)], labels[np.isin(labels, digits)]
    check_size((len(images), size, size), f"{name} at size {size}")
    blocks = [_resize(images[i : i + 256], size) / 255 for i in range(0, len(images), 256)]  # fit the cache
    return np.concatenate(blocks).reshape(len(images), size * size), labels


def read_mnist(path: str | Path, digits: tuple[int, ...], size: int) -> tuple[Labelled, Labelled]:
    """The training and test images of `digits`, in file order, each (n, size * size) in 0..1 and with its labels."""
    if not digits or size < 1:
        raise DendbalError(f"Choose at least one digit and a size of 1 or more, not {digits} and {size}.")
    path = existing(path)
    with reading(path):
        if path.is_file() and IDX_NAME.fullmatch(path.name):
            path = path.parent
        found = path if path.is_file() else find_mnist(path, (*SUBFOLDERS, "FashionMNIST/raw"))
        if found is None or (found.is_file() and found.suffix.lower() != ".npz"):
            missing = ", ".join(part for part in PARTS if part not in _idx_files(path))
            raise DendbalError(f"{path} lacks MNIST's {missing}. Give --data a folder with {WANTED}.")
        if found.is_file():
            arrays = [read_array(found, name) for name in ("x_train", "y_train", "x_test", "y_test")]
        else:
            files = _idx_files(found)
            arrays = [_read_idx(files[part], 3 if "images" in part else 1) for part in PARTS]
        return (
            _select(arrays[0], arrays[1], digits, size, f"The training set in {found}"),
            _select(arrays[2], arrays[3], digits, size, f"The test set in {found}"),
        )
