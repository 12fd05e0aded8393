"""Read MNIST and Fashion-MNIST from IDX files or Keras's .npz."""

import gzip
import math
import re
import struct
from pathlib import Path

import numpy as np

from ..support.errors import DendbalError
from .readers.arrays import read_array
from .readers.contents import check_size, existing, reading
from .readers.labels import Labelled

PARTS = ("train-images", "train-labels", "t10k-images", "t10k-labels")
IDX_NAME = re.compile(r"((?:train|t10k)-(?:images|labels))[-.]idx[13][-.]ubyte(\.gz)?", re.IGNORECASE)
SUBFOLDERS = ("", "raw", "mnist", "MNIST", "MNIST/raw", "mnist/raw", "mnist/MNIST/raw")
MNIST_FILES = (
    "train-images-idx3-ubyte.gz, train-labels-idx1-ubyte.gz, t10k-images-idx3-ubyte.gz and "
    "t10k-labels-idx1-ubyte.gz (gzipped or not), or Keras's mnist.npz"
)


def _idx_files(folder: Path) -> dict[str, Path]:
    """Return the IDX files in a folder, keyed by their entry in PARTS."""
    files = {}
    # In reverse, so that an unpacked file, which is faster to read, replaces its .gz.
    for file in sorted(folder.glob("*"), reverse=True):
        match = IDX_NAME.fullmatch(file.name)
        if match and file.is_file():
            files[match[1].lower()] = file
    return files


def find_mnist(root: Path, subfolders: tuple[str, ...] = SUBFOLDERS) -> Path | None:
    """Find the folder with all four IDX files, or an mnist.npz, in `root` or its usual subfolders."""
    for folder in (root / name for name in subfolders):
        if len(_idx_files(folder)) == len(PARTS):
            return folder
        if (folder / "mnist.npz").is_file():
            return folder / "mnist.npz"
    return None


def _read_idx(path: Path, ndim: int) -> np.ndarray:
    """Read an IDX file of bytes with `ndim` axes, gzipped or not."""
    with reading(path), existing(path).open("rb") as file:
        # Gzip is recognised by content, since browsers unpack a download and keep its name.
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        if stream.read(4) != bytes([0, 0, 8, ndim]):
            raise DendbalError(f"{path} is not an IDX file of {ndim}-D bytes. Fetch it again.")
        shape = struct.unpack(f">{ndim}I", stream.read(4 * ndim))
        check_size(shape, path)
        data = stream.read(math.prod(shape) + 1)  # Reading past the end makes gzip check its CRC.
        if len(data) != math.prod(shape):
            raise DendbalError(f"{path} is truncated or damaged: it does not hold {shape} bytes. Fetch it again.")
        return np.frombuffer(data, np.uint8).reshape(shape)


def _resize(images: np.ndarray, size: int) -> np.ndarray:
    """Resize a stack of images bilinearly, with pixel centres aligned.

    A matrix product would be shorter, but its rounding depends on the BLAS library.
    """
    for axis, weight_shape in ((1, (size, 1)), (2, (size,))):
        length = images.shape[axis]
        positions = np.clip((np.arange(size) + 0.5) * length / size - 0.5, 0, length - 1)
        below = positions.astype(int)
        lower = images.take(below, axis)
        upper = images.take(below + 1, axis, mode="clip")
        result = np.subtract(upper, lower, dtype=float)
        result *= (positions - below).reshape(weight_shape)
        images = np.add(result, lower, out=result)
    return images


def _are_byte_values(images: np.ndarray) -> bool:
    """Whether the pixels are whole numbers from 0 to 255, and have not been scaled to 0 to 1."""
    if images.dtype == np.uint8:
        return True
    return np.array_equal(images, np.clip(images, 0, 255).round()) and images.max() > 1


def _select(images: np.ndarray, labels: np.ndarray, digits: tuple[int, ...], size: int, name: str) -> Labelled:
    """Check one set of images, keep those of `digits`, resize them, and scale them to 0 to 1."""
    labels = labels.ravel()
    if images.ndim != 3 or len(images) != len(labels):
        raise DendbalError(
            f"{name} has images of shape {images.shape} and {len(labels)} labels. "
            "Give a stack (n, height, width) and its n labels."
        )
    if not _are_byte_values(images):
        raise DendbalError(f"{name} has pixels that are not integers in 0-255. Give the original files.")
    absent = [digit for digit in digits if digit not in labels]
    if absent:
        raise DendbalError(f"{name} has no digit {absent[0]}. Choose among {np.unique(labels).tolist()}.")
    is_chosen = np.isin(labels, digits)
    images = images[is_chosen]
    labels = labels[is_chosen]
    check_size((len(images), size, size), f"{name} at size {size}")
    # Blocks of 256 images fit the CPU's cache.
    blocks = [_resize(images[first : first + 256], size) / 255 for first in range(0, len(images), 256)]
    return np.concatenate(blocks).reshape(len(images), size * size), labels


def read_mnist(path: str | Path, digits: tuple[int, ...], size: int) -> tuple[Labelled, Labelled]:
    """Read the training and the test images of `digits` in file order, as rows from 0 to 1 with their labels."""
    if not digits or size < 1:
        raise DendbalError(f"Choose at least one digit and a size of 1 or more, not {digits} and {size}.")
    path = existing(path)
    with reading(path):
        if path.is_file() and IDX_NAME.fullmatch(path.name):
            path = path.parent
        found = path if path.is_file() else find_mnist(path, (*SUBFOLDERS, "FashionMNIST/raw"))
        if found is None or (found.is_file() and found.suffix.lower() != ".npz"):
            missing = ", ".join(part for part in PARTS if part not in _idx_files(path))
            raise DendbalError(f"{path} lacks MNIST's {missing}. Give --data a folder with {MNIST_FILES}.")
        if found.is_file():
            arrays = [read_array(found, name) for name in ("x_train", "y_train", "x_test", "y_test")]
        else:
            files = _idx_files(found)
            arrays = [_read_idx(files[part], 3 if "images" in part else 1) for part in PARTS]
        training_images, training_labels, test_images, test_labels = arrays
        training = _select(training_images, training_labels, digits, size, f"The training set in {found}")
        test = _select(test_images, test_labels, digits, size, f"The test set in {found}")
        return training, test
