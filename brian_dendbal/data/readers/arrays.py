"""List the arrays in NumPy, HDF5 and MATLAB files, without loading them where the format allows."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.lib.npyio import NpzFile

from ...support.errors import DendbalError
from .contents import Lazy, check_size, dense, library, loaded_at_once, only_choice, reading

ENDINGS_WITH_VARIABLES = (".npz", ".mat", ".h5", ".hdf5", ".hdf", ".h5ad", ".nwb")
ENDINGS = (".npy", *ENDINGS_WITH_VARIABLES)
MAX_MEMBERS = 100_000  # Groups and datasets in one HDF5 file.
_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


class Stored(NamedTuple):
    """An array in an open file."""

    values: Any  # It has a shape, and indexing it loads it.
    is_numeric: bool = True
    unit: str = ""  # What its attribute `units` says.
    cells: Sequence[Any] = ()  # The arrays in a MATLAB cell. `values` is the largest of them.
    identity: object = None  # What all links to one dataset share.

    @property
    def is_matrix(self) -> bool:
        return sum(length > 1 for length in self.values.shape) > 1

    @property
    def is_vector(self) -> bool:
        return not self.cells and math.prod(self.values.shape) == max(self.values.shape, default=0) > 1

    def load(self, source: object) -> np.ndarray:
        check_size(self.values.shape, source)
        return dense(self.values[...], source)


def read_array(path: Path, name: str) -> np.ndarray:
    """Read a public data set's array by its name. Except in an .npz, a file's only array may have any name."""
    with opened_arrays(path) as stored:
        numeric = {key: "an array" for key, array in stored.items() if array.is_numeric}
        if name not in numeric and (path.suffix.lower() == ".npz" or len(numeric) > 1):
            raise DendbalError(f"{path} holds {', '.join(stored)}, but no '{name}'. Save it by that name.")
        return stored[name if name in numeric else only_choice(numeric, path)].load(path)


@contextmanager
def opened_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    """Open a file and list its arrays by name. The one array of an .npy or a sparse .npz has the name ""."""
    is_matlab = path.suffix.lower() == ".mat"
    with reading(path), ExitStack() as stack:
        with path.open("rb") as file:
            magic = file.read(6)
        if magic == b"\x93NUMPY":
            yield {"": Stored(mapped(path))}
        elif magic.startswith(b"PK"):
            yield _list_npz(stack.enter_context(np.load(path)), path)
        elif h5py.is_hdf5(path):  # By its name, or HDF5 could not find the files that it links to.
            yield _list_hdf5(stack.enter_context(h5py.File(path)), path, is_matlab)
        elif is_matlab:
            yield _list_matlab(path)
        else:
            raise DendbalError(f"{path} is not a NumPy, HDF5 or MATLAB file. Save it again as one of these.")


def mapped(path: Path) -> np.ndarray:
    """The array of an .npy file, of which only what is used gets loaded. A pickle is refused."""
    with reading(path, "If it is truncated or holds Python objects, save it again as plain numbers."):
        return np.load(path, mmap_mode="r", allow_pickle=False)


def _list_npz(npz: NpzFile, path: Path) -> dict[str, Stored]:
    """List the arrays of numbers or text in an .npz from their headers, or the sparse matrix that SciPy saved in it."""
    if {"format", "shape", "data"} <= set(npz) and {"indptr", "row", "coords", "offsets"} & set(npz):
        from scipy.sparse import load_npz

        return {"": Stored(loaded_at_once(tuple(npz["shape"].tolist()), partial(load_npz, path), path))}

    assert npz.zip is not None
    stored, formats = {}, np.lib.format
    for name in (member.removesuffix(".npy") for member in npz.zip.namelist() if member.endswith(".npy")):
        with npz.zip.open(f"{name}.npy") as stream:
            is_old = formats.read_magic(stream) == (1, 0)
            shape, _, dtype = (formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0)(stream)
        if dtype.kind in "biufcSU":
            stored[name] = Stored(loaded_at_once(shape, partial(npz.__getitem__, name), path), dtype.kind in "biufc")
    return stored


def text_attribute(item: h5py.HLObject, key: str, default: str = "") -> str:
    """An HDF5 attribute as text."""
    return " ".join(map(as_text, np.ravel(item.attrs.get(key, default))))


def as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def members(file: h5py.File) -> dict[str, Any]:
    """Each group and dataset by its path, and None for a link that leads nowhere. h5py's own `visit` skips links."""
    found: dict[str, Any] = {}

    def add(group: h5py.Group, prefix: str, parents: list[h5py.Group]) -> None:
        for name in (name for name in group if not name.startswith("#")):  # "#refs#" is MATLAB's bookkeeping.
            item = found[prefix + name] = group.get(name)
            if len(found) > MAX_MEMBERS:
                raise DendbalError(f"{file.filename} has over {MAX_MEMBERS:,} groups and datasets. Save a part of it.")
            if isinstance(item, h5py.Group) and item not in parents:
                add(item, f"{prefix}{name}/", [*parents, item])

    add(file, "", [file])
    return found


def reachable(dataset: h5py.Dataset | None, name: str) -> Any:
    """The dataset, or a stand-in that is refused at its first use. HDF5 would fill a missing file's part with zeros."""

    def refuse(index: object) -> None:
        raise DendbalError(f"{name} is a link to something that is missing. Put the files that belong together back.")

    if dataset is None:
        return Lazy((2, 2), refuse)
    own = Path(dataset.file.filename)
    for part in dataset.virtual_sources() if dataset.is_virtual else ():
        paths = (
            [own] if part.file_name == "." else [own.parent / x for x in (part.file_name, Path(part.file_name).name)]
        )
        path = next((path for path in paths if path.is_file()), None)
        if path is None:
            return Lazy(dataset.shape, refuse)
        with h5py.File(path) as file:
            if file.get(part.dset_name) is None:
                return Lazy(dataset.shape, refuse)
    return dataset


def _list_hdf5(file: h5py.File, path: Path, is_matlab: bool) -> dict[str, Stored]:
    """List the datasets and sparse matrices of an HDF5 file, which may be AnnData's or MATLAB's since v7.3."""
    stored: dict[str, Stored] = {}
    for name, item in members(file).items():
        if name.rpartition("/")[0] in stored:  # A part of a sparse matrix or of a column.
            continue
        if item is None:
            stored[name] = Stored(reachable(None, f"{path}: {name}"))
        elif isinstance(item, h5py.Group):
            stored |= {name: found} if (found := _encoded_group(item, path)) else {}
        elif not isinstance(item, h5py.Dataset) or not item.size:
            continue
        elif is_matlab and h5py.check_ref_dtype(item.dtype):
            cells = [_matlab_dataset(file[reference]) for reference in item[()].flat]
            stored |= _cell(name, cells) if None not in cells else {}
        elif is_matlab:
            stored |= {} if (values := _matlab_dataset(item)) is None else {name: Stored(values)}
        elif item.dtype.kind in "biufc" or h5py.check_string_dtype(item.dtype):
            values = reachable(item, f"{path}: {name}")
            stored[name] = Stored(values, item.dtype.kind in "biufc", text_attribute(item, "units"), identity=item)
    return {name.replace("/", "." if is_matlab else "/"): array for name, array in stored.items()}


def _encoded_group(group: h5py.Group, path: Path) -> Stored | None:
    """The array that a group stands for: a sparse matrix, or a column of AnnData's with categories or gaps."""
    from scipy.sparse import csc_array

    encoding = text_attribute(group, "encoding-type")
    if "MATLAB_sparse" in group.attrs and "data" in group:
        shape, parts = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1), ("data", "ir", "jc")
        return Stored(loaded_at_once(shape, lambda: csc_array(tuple(group[x][()] for x in parts), shape), path))
    if encoding in ("csr_matrix", "csc_matrix"):
        matrix = library("anndata.io", "anndata", path).sparse_dataset
        return Stored(Lazy(tuple(map(int, group.attrs["shape"])), lambda index: dense(matrix(group)[index], path)))
    if encoding == "categorical" or encoding.startswith("nullable-"):
        shape = group["codes" if "codes" in group else "values"].shape
        column = partial(library("anndata.io", "anndata", path).read_elem, group)
        return Stored(loaded_at_once(shape, lambda: np.asarray(column(), dtype=object), path), is_numeric=False)
    return None


def _matlab_dataset(item: h5py.HLObject) -> Lazy | None:
    """A dataset of numbers with its axes in MATLAB's order. MATLAB also stores text and objects as integers."""
    has_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "biufc"
    if not has_numbers or text_attribute(item, "MATLAB_class", "double") not in _MATLAB_NUMBERS:
        return None
    if "MATLAB_empty" in item.attrs:  # Its numbers are only its shape.
        return Lazy((0, 0), np.zeros((0, 0)).__getitem__)
    return Lazy(item.shape[::-1], lambda index: item[(..., *np.index_exp[index][::-1]) if index != ... else ...].T)


def _cell(name: str, cells: Sequence[Any]) -> dict[str, Stored]:
    """A cell of numeric arrays, unless it holds only single numbers."""
    largest = max(cells, key=lambda cell: math.prod(cell.shape), default=np.zeros(0))
    return {name: Stored(largest, cells=cells if len(cells) > 1 else ())} if math.prod(largest.shape) > 1 else {}


def _list_matlab(path: Path) -> dict[str, Stored]:
    """List the arrays of a MATLAB file from before v7.3, including those within structs and cells."""
    import scipy.io

    def load(name: str) -> np.ndarray:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    stored: dict[str, Stored] = {}
    try:
        listed = scipy.io.whosmat(path)
    except TypeError:  # SciPy cannot list a file with an object such as a string or a table, but it can load it.
        listed = []
        for name, value in scipy.io.loadmat(path).items():
            stored |= {} if name.startswith("__") else _arrays_within(name, value)
    for name, shape, matlab_class in listed:
        if matlab_class in _MATLAB_NUMBERS and not name.startswith("__"):
            stored[name] = Stored(loaded_at_once(shape, partial(load, name), path))
        elif matlab_class in ("struct", "cell", "char"):  # Their sizes show only once they are loaded.
            stored |= _arrays_within(name, load(name))
    return stored


def _arrays_within(name: str, value: Any) -> dict[str, Stored]:
    """The arrays in a loaded MATLAB value, named as in "struct.field". A field of many structs is like a cell."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):  # Its numbers are only references.
        return {}
    if value.dtype.names:
        fields = {f"{name}.{x}": value[x].item() if value.size == 1 else value[x] for x in value.dtype.names}
        return {key: array for field in fields.items() for key, array in _arrays_within(*field).items()}
    if value.dtype.kind != "O":
        return {name: Stored(loaded_at_once(value.shape, lambda: value, name), value.dtype.kind != "U")}
    cells = list(value.ravel(order="F"))
    if all(cell.shape == (1,) and cell.dtype.kind == "U" for cell in cells):
        return {name: Stored(np.array([cell.item() for cell in cells]), is_numeric=False)}
    return _cell(name, cells) if all(type(x) is np.ndarray and x.dtype.kind in "biuf" for x in cells) else {}
