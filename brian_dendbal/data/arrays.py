"""Arrays from NumPy, HDF5 and MATLAB files, with their size checked before they are loaded where the format allows."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import DendbalError, log, unknown

MAX_VALUES = 250_000_000  # 2 GB as float64
MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
ENDINGS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".h5ad", ".nwb")


class Stored(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_numeric: bool = True
    is_plain: bool = True  # Dense, and outside any struct.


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


def dense(array: Any, name: object) -> np.ndarray:
    check_size(np.shape(array), name)
    if hasattr(array, "check_format"):  # SciPy trusts the indices of a sparse matrix.
        array.check_format()
    return array.toarray() if hasattr(array, "toarray") else np.asarray(array)


def find(arrays: dict[str, Stored], name: str) -> str | None:
    """The full name. That within a struct or group is enough if there is only one such."""
    name = name.strip("/")
    found = [x for x in arrays if x == name] or [x for x in arrays if x.endswith((f".{name}", f"/{name}"))]
    return found[0] if len(found) == 1 else None


def choose(arrays: dict[str, Stored], variable: str | None, path: Path) -> str:
    shapes = {name: x.shape for name, x in arrays.items() if x.is_numeric}
    if not shapes:
        raise DendbalError(f"{path} holds no numeric array. Save one, outside any cell or table.")
    if variable is not None:
        if (found := find(arrays, variable)) not in shapes:
            raise DendbalError(f"{path}: {unknown('numeric variable', variable, shapes)}")
        return str(found)
    # Scalars and vectors beside a matrix are its labels, times or settings. Plain matrices come first.
    matrices = [name for name, shape in shapes.items() if sum(k > 1 for k in shape) > 1]
    is_anndata = path.suffix.lower() == ".h5ad"
    names = [name for name in matrices if (name == "X" if is_anndata else arrays[name].is_plain)]
    if len(names := names or matrices or [*shapes]) > 1:
        listed = ", ".join(f"{name} {shapes[name]}" for name in names[:20])
        raise DendbalError(f"{path} holds several arrays: {listed}. Choose one with --set variable=NAME.")
    if others := [name for name in matrices if name != names[0]]:
        log.warning(f"{path}: {names[0]} is read. For another, such as {others[0]}, --set variable=NAME.")
    return names[0]


def fetch(arrays: dict[str, Stored], name: str, path: Path) -> np.ndarray:
    check_size(arrays[name].shape, path)
    return dense(arrays[name].load(), path)


def read_array(path: Path, name: str) -> np.ndarray:
    """The array that a public data set has under this name. A MATLAB file's only one will do."""
    with opened_arrays(path) as arrays:
        if name not in arrays and (path.suffix.lower() == ".npz" or sum(x.is_numeric for x in arrays.values()) > 1):
            raise DendbalError(f"{path} holds {', '.join(arrays)}, but no '{name}'. Save it by that name.")
        return fetch(arrays, choose(arrays, name if name in arrays else None, path), path)


@contextmanager
def opened_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    import h5py

    with reading(path), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        magic = file.read(6)
        file.seek(0)
        if magic == b"\x93NUMPY":
            with reading(path, "If it is truncated or holds Python objects, save it again as plain numbers."):
                mapped = np.load(path, mmap_mode="r")
            yield {"": Stored(mapped.shape, lambda: mapped)}
        elif magic.startswith(b"PK"):
            yield _in_npz(stack.enter_context(np.load(file)), path)
        elif h5py.is_hdf5(path):
            yield _in_hdf5(stack.enter_context(h5py.File(file, "r")), path.suffix.lower() == ".mat")
        elif path.suffix.lower() == ".mat":
            yield _in_matlab(file)
        else:
            raise DendbalError(f"{path} is not a NumPy, HDF5 or MATLAB file. Save it again as one of these.")


def _in_npz(npz: Any, path: Path) -> dict[str, Stored]:
    if {"format", "shape", "data"} <= {*npz} and {"indptr", "row", "coords", "offsets"} & {*npz}:
        from scipy.sparse import load_npz

        return {"": Stored(tuple(npz["shape"].tolist()), partial(load_npz, path))}
    found, npy = {}, np.lib.format
    for name in (name.removesuffix(".npy") for name in npz.zip.namelist() if name.endswith(".npy")):
        with npz.zip.open(f"{name}.npy") as stream:
            old = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.kind in "biufcSU":
            found[name] = Stored(shape, partial(npz.get, name), dtype.kind in "biufc")
    return found


def _in_hdf5(file: Any, is_matlab: bool) -> dict[str, Stored]:
    """MATLAB's v7.3 files store the axes in reverse."""
    import h5py
    from scipy.sparse import csc_array, csr_array

    found: dict[str, Stored] = {}

    def text(item: Any, key: str, default: str = "") -> str:
        return np.asarray(item.attrs.get(key, default)).astype(str).item()

    def add_sparse(name: str, kind: Any, parts: list[Any], shape: Any) -> None:
        found[name] = Stored(
            shape := tuple(map(int, shape)), lambda: kind(tuple(x[()] for x in parts), shape=shape), is_plain=False
        )

    def visit(path: str, item: Any) -> None:
        name = path.replace("/", ".") if is_matlab else path
        if path.startswith("#") or name.rpartition("." if is_matlab else "/")[0] in found:
            return
        if isinstance(item, h5py.Dataset):
            is_numeric = item.dtype.kind in "biufc" and text(item, "MATLAB_class", "double") in MATLAB_NUMBERS
            if is_matlab and is_numeric:
                found[name] = Stored(item.shape[::-1], lambda: item[()].T, is_plain="/" not in path)
            elif item.shape is not None and (is_numeric or h5py.check_string_dtype(item.dtype)):
                found[name] = Stored(item.shape, lambda: item[()], is_numeric)
        elif "MATLAB_sparse" in item.attrs and "data" in item:
            parts = [item[x] for x in ("data", "ir", "jc")]
            add_sparse(name, csc_array, parts, (item.attrs["MATLAB_sparse"], len(item["jc"]) - 1))
        elif kind := {"csr_matrix": csr_array, "csc_matrix": csc_array}.get(text(item, "encoding-type")):  # AnnData.
            add_sparse(name, kind, [item[x] for x in ("data", "indices", "indptr")], item.attrs["shape"])

    file.visititems(visit)
    return found


def _in_matlab(file: Any) -> dict[str, Stored]:
    import scipy.io

    def load(name: str) -> Any:
        return scipy.io.loadmat(file, variable_names=[name])[name]

    def within(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
        if value.dtype.names:
            for field in value.dtype.names if value.size == 1 else ():
                yield from within(f"{name}.{field}", value[field].item())
        elif value.dtype.kind != "O":
            yield name, Stored(value.shape, lambda: value, value.dtype.kind != "U", is_plain=False)
        elif all(getattr(x, "shape", ()) == (1,) and x.dtype.kind == "U" for x in value.flat):  # A cell of names.
            yield name, Stored(value.shape, lambda: [x.item() for x in value.flat], False)

    found = {}
    for name, shape, kind in scipy.io.whosmat(file):
        if kind in MATLAB_NUMBERS:
            found[name] = Stored(shape, partial(load, name), is_plain=kind != "sparse")
        elif kind in ("struct", "cell", "char"):  # Their sizes show only once they are loaded.
            found |= dict(within(name, load(name)))
    return found
