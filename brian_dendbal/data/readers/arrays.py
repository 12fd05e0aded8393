"""Read arrays from NumPy, HDF5 and MATLAB files. Their size is checked before loading, where the format allows."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np
from numpy.lib.npyio import NpzFile
from numpy.typing import ArrayLike

from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from .matlab import matlab_variables

if TYPE_CHECKING:
    import h5py

MAX_VALUES = 250_000_000  # 2 GB as float64
_MATLAB_INTEGERS = {"int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"}
MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | _MATLAB_INTEGERS
ENDINGS_WITH_VARIABLES = (".npz", ".mat", ".h5", ".hdf5", ".hdf", ".h5ad", ".nwb")
ENDINGS = (".npy", *ENDINGS_WITH_VARIABLES)


class StoredArray(NamedTuple):
    """An array in an open file: its shape, and a function that loads it."""

    shape: tuple[int, ...]
    load: Callable[[], ArrayLike]
    is_numeric: bool = True
    is_plain: bool = True  # Dense, and outside any MATLAB struct.
    unit: str = ""  # What its attribute `units` says.


@contextmanager
def reading(path: object, remedy: str = "If it is truncated or damaged, fetch or save it again.") -> Iterator[None]:
    """Turn any exception in the block into a DendbalError that names `path`. Decoders raise nearly every type."""
    try:
        yield
    except DendbalError:
        raise
    except Exception as error:
        raise DendbalError(f"Cannot read {path} ({str(error) or type(error).__name__}). {remedy}") from error


def existing(path: str | Path) -> Path:
    """Return the path with ~ expanded. Refuse a path that does not exist, and an empty file."""
    with reading(path, "Check the path given with --data."):
        path = Path(path).expanduser()
        if not path.exists():
            raise DendbalError(f"{path} does not exist. Check the path given with --data.")
        if path.is_file() and not path.stat().st_size:
            raise DendbalError(f"{path} is empty. Fetch or save it again.")
    return path


def check_size(shape: tuple[int, ...], name: object) -> None:
    """Refuse an array of more than MAX_VALUES values. The message calls it `name`."""
    if math.prod(shape) > MAX_VALUES:
        raise DendbalError(f"{name} is too large: shape {shape}, above {MAX_VALUES:,} values. Use a part of it.")


def dense(array: ArrayLike, name: object) -> np.ndarray:
    """Convert a list, an array or a sparse matrix to a NumPy array, after checking its size."""
    check_size(np.shape(array), name)
    if hasattr(array, "check_format"):  # SciPy would use a sparse matrix's indices without checking them.
        array.check_format()
    return array.toarray() if hasattr(array, "toarray") else np.asarray(array)


def full_name(arrays: dict[str, StoredArray], name: str) -> str | None:
    """Find the key of `arrays` that `name` means, or None. The struct or group may be left out if that is unique."""
    name = name.strip("/")
    if name in arrays:
        return name
    matches = [key for key in arrays if key.endswith((f".{name}", f"/{name}"))]
    return matches[0] if len(matches) == 1 else None


def choose(arrays: dict[str, StoredArray], variable: str | None, path: Path) -> str:
    """Return the name of the array to read: `variable` if it is given, and otherwise the file's only matrix."""
    shapes = {name: array.shape for name, array in arrays.items() if array.is_numeric}
    if not shapes:
        raise DendbalError(f"{path} holds no numeric array. Save one, outside any cell or table.")
    if variable is not None:
        name = full_name(arrays, variable)
        if name is None or name not in shapes:
            raise DendbalError(f"{path}: {unknown('numeric variable', variable, shapes)}")
        return name

    # Scalars and vectors beside a matrix are its labels, times or settings.
    matrices = [name for name, shape in shapes.items() if sum(length > 1 for length in shape) > 1]
    if path.suffix.lower() == ".h5ad":  # AnnData keeps its data in X.
        preferred = [name for name in matrices if name == "X"]
    else:
        preferred = [name for name in matrices if arrays[name].is_plain]
    candidates = preferred or matrices or list(shapes)
    if len(candidates) > 1:
        listed = ", ".join(f"{name} {shapes[name]}" for name in candidates[:20])
        raise DendbalError(f"{path} holds several arrays: {listed}. Choose one with --set variable=NAME.")
    chosen = candidates[0]
    others = [name for name in matrices if name != chosen]
    if others:
        notice("read_as", f"{path}: {chosen} is read. For another, such as {others[0]}, --set variable=NAME.")
    return chosen


def fetch(arrays: dict[str, StoredArray], name: str, path: Path) -> np.ndarray:
    """Load one array of an open file as a dense array, unless it is too large."""
    check_size(arrays[name].shape, path)
    return dense(arrays[name].load(), path)


def read_array(path: Path, name: str) -> np.ndarray:
    """Read a public data set's array by its name. Except in an .npz, a file's only array may have any name."""
    with opened_arrays(path) as arrays:
        if name in arrays:
            return fetch(arrays, choose(arrays, name, path), path)
        numeric_count = sum(array.is_numeric for array in arrays.values())
        if path.suffix.lower() == ".npz" or numeric_count > 1:
            raise DendbalError(f"{path} holds {', '.join(arrays)}, but no '{name}'. Save it by that name.")
        return fetch(arrays, choose(arrays, None, path), path)


@contextmanager
def opened_arrays(path: Path) -> Iterator[dict[str, StoredArray]]:
    """Open a file and list its arrays by name. The one array of an .npy or a sparse .npz has the name ""."""
    import h5py

    is_matlab = path.suffix.lower() == ".mat"
    with reading(path), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        magic = file.read(6)
        file.seek(0)
        if magic == b"\x93NUMPY":
            with reading(path, "If it is truncated or holds Python objects, save it again as plain numbers."):
                mapped = np.load(path, mmap_mode="r")
            yield {"": StoredArray(mapped.shape, lambda: mapped)}
        elif magic.startswith(b"PK"):
            yield _list_npz(stack.enter_context(np.load(file)), path)
        elif h5py.is_hdf5(path):
            yield _list_hdf5(stack.enter_context(h5py.File(file, "r")), is_matlab)
        elif is_matlab:
            yield _list_matlab(file)
        else:
            raise DendbalError(f"{path} is not a NumPy, HDF5 or MATLAB file. Save it again as one of these.")


def _list_npz(npz: NpzFile, path: Path) -> dict[str, StoredArray]:
    """List the arrays of numbers or text in an .npz from their headers, or the sparse matrix that SciPy saved in it."""
    names = set(npz)
    if {"format", "shape", "data"} <= names and {"indptr", "row", "coords", "offsets"} & names:
        from scipy.sparse import load_npz

        return {"": StoredArray(tuple(npz["shape"].tolist()), partial(load_npz, path))}

    assert npz.zip is not None
    arrays = {}
    for member in npz.zip.namelist():
        if not member.endswith(".npy"):
            continue
        with npz.zip.open(member) as stream:
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.kind in "biufcSU":
            name = member.removesuffix(".npy")
            arrays[name] = StoredArray(shape, partial(npz.__getitem__, name), is_numeric=dtype.kind in "biufc")
    return arrays


def text_attribute(item: "h5py.HLObject", key: str, default: str = "") -> str:
    """An HDF5 attribute as text."""
    return " ".join(np.ravel(np.asarray(item.attrs.get(key, default)).astype(str)))


def _list_hdf5(file: "h5py.File", is_matlab: bool) -> dict[str, StoredArray]:
    """List the datasets and sparse matrices of an HDF5 file. MATLAB's v7.3 files are HDF5, with the axes reversed."""
    import h5py
    from scipy.sparse import csc_array, csr_array

    arrays: dict[str, StoredArray] = {}
    separator = "." if is_matlab else "/"
    anndata_classes = {"csr_matrix": csr_array, "csc_matrix": csc_array}

    def add_dataset(name: str, dataset: h5py.Dataset, is_nested: bool) -> None:
        has_numbers = dataset.dtype.kind in "biufc"
        # MATLAB also stores text and objects as integers.
        is_numeric = has_numbers and text_attribute(dataset, "MATLAB_class", "double") in MATLAB_NUMBERS
        if is_matlab and is_numeric:
            arrays[name] = StoredArray(dataset.shape[::-1], lambda: dataset[()].T, is_plain=not is_nested)
        elif dataset.shape is not None and (is_numeric or h5py.check_string_dtype(dataset.dtype)):
            arrays[name] = StoredArray(
                dataset.shape, lambda: dataset[()], is_numeric, unit=text_attribute(dataset, "units")
            )

    def add_sparse(name: str, sparse_class: type, parts: list[h5py.Dataset], sizes: tuple[int, ...]) -> None:
        shape = tuple(map(int, sizes))

        def load() -> ArrayLike:
            return sparse_class(tuple(part[()] for part in parts), shape=shape)

        arrays[name] = StoredArray(shape, load, is_plain=False)

    def visit(path: str, item: h5py.HLObject) -> None:
        name = path.replace("/", separator)
        parent = name.rpartition(separator)[0]
        if path.startswith("#") or parent in arrays:  # MATLAB's own bookkeeping, or a part of a sparse matrix.
            return
        if isinstance(item, h5py.Dataset):
            add_dataset(name, item, is_nested="/" in path)
        elif "MATLAB_sparse" in item.attrs and "data" in item:
            parts = [item[key] for key in ("data", "ir", "jc")]
            add_sparse(name, csc_array, parts, (item.attrs["MATLAB_sparse"], len(item["jc"]) - 1))
        else:
            encoding = text_attribute(item, "encoding-type")
            if encoding in anndata_classes:
                parts = [item[key] for key in ("data", "indices", "indptr")]
                add_sparse(name, anndata_classes[encoding], parts, item.attrs["shape"])
            elif encoding == "categorical":  # AnnData's column of classes. The code -1 is a missing one.
                arrays[name] = StoredArray(
                    item["codes"].shape,
                    lambda: np.append(item["categories"][()].astype(object), "nan")[item["codes"][()]],
                    False,
                )
            elif encoding.startswith("nullable-"):
                arrays[name] = StoredArray(
                    item["values"].shape,
                    lambda: np.where(item["mask"], "nan", item["values"][()].astype(object)),
                    False,
                )

    file.visititems(visit)
    return arrays


def _list_matlab(file: BinaryIO) -> dict[str, StoredArray]:
    """List the arrays of a MATLAB file from before v7.3, including those within structs."""
    import scipy.io

    def load(part: BinaryIO, name: str) -> np.ndarray:
        return scipy.io.loadmat(part, variable_names=[name])[name]

    arrays = {}
    for part in matlab_variables(file):
        try:
            listed = scipy.io.whosmat(part)
        except TypeError:  # An object, such as a string, a table or a datetime, has no shape.
            continue
        for name, shape, matlab_class in listed:
            if name == "__function_workspace__":  # The objects' contents.
                continue
            if matlab_class in MATLAB_NUMBERS:
                arrays[name] = StoredArray(shape, partial(load, part, name), is_plain=matlab_class != "sparse")
            elif matlab_class in ("struct", "cell", "char"):  # Their sizes show only once they are loaded.
                arrays.update(_arrays_within(name, load(part, name)))
    return arrays


def _arrays_within(name: str, value: np.ndarray) -> Iterator[tuple[str, StoredArray]]:
    """Yield the arrays in a loaded MATLAB value, named as in "struct.field". Of cells, only those of strings count."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):  # Its numbers are only references.
        return
    if value.dtype.names:
        if value.size == 1:  # One struct, and not an array of them.
            for field in value.dtype.names:
                yield from _arrays_within(f"{name}.{field}", value[field].item())
    elif value.dtype.kind != "O":
        yield name, StoredArray(value.shape, lambda: value, is_numeric=value.dtype.kind != "U", is_plain=False)
    elif all(getattr(cell, "shape", ()) == (1,) and cell.dtype.kind == "U" for cell in value.flat):
        yield name, StoredArray(value.shape, lambda: [cell.item() for cell in value.flat], is_numeric=False)
