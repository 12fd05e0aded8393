"""Numeric arrays from NumPy and MATLAB files, with their size checked before they are loaded."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from ..errors import DendbalError, unknown

MAX_VALUES = 250_000_000  # 2 GB as float64
MATLAB_NUMBERS = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
Shapes = dict[str, tuple[int, ...]]


@contextmanager
def reading(path: object, remedy: str = "If it is truncated or damaged, fetch or save it again.") -> Iterator:
    """Turn what a decoder raises, which can be nearly anything, into a message."""
    try:
        yield
    except DendbalError:
        raise
    except Exception as error:
        raise DendbalError(f"Cannot read {path} ({str(error) or type(error).__name__}). {remedy}") from error


def existing(path: str | Path) -> Path:
    """The path with ~ expanded, if there is something to read at it."""
    with reading(path, "Check the path given with --data."):
        path = Path(path).expanduser()
        if not path.exists():
            raise DendbalError(f"{path} does not exist. Check the path given with --data.")
        if path.is_file() and not path.stat().st_size:
            raise DendbalError(f"{path} is empty. Fetch or save it again.")
    return path


def check_size(shape: tuple[int, ...], name: object) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise DendbalError(f"{name} is too large: shape {shape}, above {MAX_VALUES:,} values. Use a part of it.")


def _choose(shapes: Shapes, variable: str | None, path: Path, option: bool) -> str:
    if not shapes:
        raise DendbalError(f"{path} holds no numeric array. Save a dense one, outside any struct or cell.")
    if variable is not None and variable not in shapes:
        if option:
            raise DendbalError(f"{path}: {unknown('numeric variable', variable, shapes)}")
        if path.suffix.lower() == ".npz" or len(shapes) > 1:
            raise DendbalError(f"{path} holds {', '.join(shapes)}, but no '{variable}'. Save it by that name.")
        variable = None
    # Scalars and vectors beside a matrix are its labels, times or settings.
    names = [variable] if variable else [n for n, s in shapes.items() if sum(k > 1 for k in s) > 1] or [*shapes]
    if len(names) > 1:
        listed = ", ".join(f"{name} {shapes[name]}" for name in names)
        raise DendbalError(f"{path} holds several arrays: {listed}. Choose one with --set variable=NAME.")
    check_size(shapes[names[0]], path)
    return names[0]


def read_array(path: Path, variable: str | None = None, option: bool = True) -> np.ndarray:
    """One array of a .npy, .npz or .mat file. `option` is false where the user did not choose `variable`."""
    with reading(path), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        magic = file.read(6)
        file.seek(0)
        if magic == b"\x93NUMPY":
            with reading(path, "If it is truncated or holds Python objects, save it again as plain numbers."):
                return np.load(path, mmap_mode="r")  # mapped, so that its size can be checked first
        shapes: Shapes = {}
        if magic.startswith(b"PK"):
            npz, npy = stack.enter_context(np.load(file)), np.lib.format
            for member in (name for name in npz.zip.namelist() if name.endswith(".npy")):
                with npz.zip.open(member) as stream:
                    old = npy.read_magic(stream) == (1, 0)
                    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
                if dtype.kind in "biufc":
                    shapes[member.removesuffix(".npy")] = shape
            return npz[_choose(shapes, variable, path, option)]
        if path.suffix.lower() != ".mat":
            raise DendbalError(f"{path} is not a NumPy or MATLAB file. Save it with numpy.save or as .mat.")
        import h5py
        import scipy.io

        if h5py.is_hdf5(path):  # v7.3, which stores the axes in reverse
            mat = stack.enter_context(h5py.File(file, "r"))
            for name, item in mat.items():
                kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
                if isinstance(item, h5py.Dataset) and kind in MATLAB_NUMBERS:
                    shapes[name] = item.shape[::-1]
            return mat[_choose(shapes, variable, path, option)][()].T
        shapes = {name: shape for name, shape, kind in scipy.io.whosmat(file) if kind in MATLAB_NUMBERS}
        name = _choose(shapes, variable, path, option)
        return scipy.io.loadmat(file, variable_names=[name])[name]
