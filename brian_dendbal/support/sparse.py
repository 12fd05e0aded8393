"""Arrays that hold values only where a synapse or a compartment exists."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .equality import same_fields
from .errors import DendbalError

MAX_DENSE_VALUES = 500_000_000


@dataclass(frozen=True, repr=False)
class SparseArray:
    """An array of two or three axes that is zero except at `indices`.

    The indices count the elements with the first axis running fastest, and they rise. For weights, which are indexed
    [neuron, compartment, source], that is the order in which Brian2 holds the synapses.
    """

    shape: tuple[int, ...]
    indices: np.ndarray
    values: np.ndarray

    __eq__ = same_fields

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<sparse array of the shape {self.shape}, with {len(self.indices):,} values>"

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """Each value's index along each axis."""
        return coordinates_of(self.indices, self.shape)

    def with_values(self, values: np.ndarray) -> "SparseArray":
        return replace(self, values=values)

    def checked(self) -> "SparseArray":
        """Itself, if its fields fit each other. It may come from a stranger's file."""
        has_shape = 2 <= len(self.shape) <= 3 and all(type(side) is int and side > 0 for side in self.shape)
        indices, values = self.indices, self.values
        are_lists = isinstance(indices, np.ndarray) and isinstance(values, np.ndarray) and indices.ndim == 1
        if not (has_shape and are_lists and indices.dtype == np.int64 and values.shape == indices.shape):
            raise DendbalError("A sparse array needs two or three axes, and one index for each value.")
        size = math.prod(self.shape)
        # Differences between indices could overflow, so they are only compared.
        is_within = not len(indices) or (indices[0] >= 0 and int(indices[-1]) < size)
        if size >= 2**62 or not is_within or (indices[1:] <= indices[:-1]).any():
            raise DendbalError("The indices of a sparse array must rise, and lie within its shape.")
        return self


Array: TypeAlias = np.ndarray | SparseArray


def coordinates_of(indices: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.unravel_index(indices, shape, order="F")


def indices_of(coordinates: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index(coordinates, shape, order="F")  # type: ignore[return-value]


def values_of(array: Array) -> np.ndarray:
    """The values that an array holds."""
    return array.values if isinstance(array, SparseArray) else array


def dense(array: Array, name: str = "This array") -> np.ndarray:
    """The array with all its zeros."""
    if not isinstance(array, SparseArray):
        return array
    if math.prod(array.shape) > MAX_DENSE_VALUES:
        raise DendbalError(
            f"{name} has the shape {array.shape}, which is over the limit of {MAX_DENSE_VALUES:,} values for a dense "
            "array. `run.sparse(name)` gives the weights that exist."
        )
    flat = np.zeros(math.prod(array.shape), dtype=array.values.dtype)
    flat[array.indices] = array.values
    return flat.reshape(array.shape, order="F")


def places_in(present: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of the `wanted` indices stands among the rising `present` ones, or -1."""
    places = np.searchsorted(present, wanted)
    return np.where(np.append(present, -1)[places] == wanted, places, -1)


def taken(array: Array, indices: np.ndarray) -> np.ndarray:
    """An array's values at some indices."""
    if not isinstance(array, SparseArray):
        return array[coordinates_of(indices, array.shape)]
    if array.indices is indices or np.array_equal(array.indices, indices):
        return array.values
    return np.append(array.values, np.zeros(1, array.values.dtype))[places_in(array.indices, indices)]


def nonzero(array: Array) -> np.ndarray:
    """The indices of an array's elements that are not zero."""
    if isinstance(array, SparseArray):
        return array.indices if array.values.all() else array.indices[array.values != 0]
    return np.flatnonzero(np.ravel(array, order="F"))


def added_up(shape: tuple[int, ...], indices: np.ndarray, values: np.ndarray) -> SparseArray:
    """A sparse array from indices in any order. The values of equal ones are summed."""
    distinct, places = np.unique(indices, return_inverse=True)
    return SparseArray(shape, distinct, np.bincount(places, values, len(distinct)))


def transposed(matrix: Array) -> Array:
    if not isinstance(matrix, SparseArray):
        return matrix.T
    return added_up(matrix.shape[::-1], indices_of(matrix.coordinates[::-1], matrix.shape[::-1]), matrix.values)


def rows_of(matrix: Array, rows: np.ndarray) -> np.ndarray:
    """Some rows of a matrix, as a dense array."""
    return to_scipy(matrix)[rows].toarray() if isinstance(matrix, SparseArray) else matrix[rows]


def to_scipy(array: Array) -> Any:
    """A SciPy matrix whose columns are the last axis. With three axes, row j*compartments + m is element [j, m]."""
    from scipy.sparse import csr_array  # Slow to import.

    if not isinstance(array, SparseArray):
        return csr_array(array.reshape(-1, array.shape[-1]))
    *leading, columns = array.coordinates
    rows = np.ravel_multi_index(leading, array.shape[:-1])
    return csr_array((array.values, (rows, columns)), shape=(math.prod(array.shape[:-1]), array.shape[-1]))


def from_users(given: Any) -> Any:
    """A SciPy sparse matrix as a SparseArray. Anything else is returned as it is."""
    if isinstance(given, SparseArray):
        return given.checked()
    scipy_sparse = sys.modules.get("scipy.sparse")  # Whoever has such a matrix has imported this.
    if scipy_sparse is None or not scipy_sparse.issparse(given):
        return given
    if given.ndim != 2 or given.dtype.kind not in "biuf":
        raise DendbalError(f"A sparse matrix must have two axes and real numbers, not {given!r}.")
    matrix, shape = given.tocoo(), tuple(map(int, given.shape))
    return added_up(shape, indices_of((matrix.row, matrix.col), shape).astype(np.int64), matrix.data.astype(float))
