"""A state as users see it: dense arrays by name, whatever the wiring."""

from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from typing import Any

import numpy as np

from ...circuit.parts.state_keys import State
from ...support.sparse import SparseArray, dense, nonzero, taken


class DenseState(dict[str, Any]):
    """A dict in which a sparse array becomes dense when it is first read. It then stays so, and may be edited."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        super().__init__(stored)
        self._sparse = {key: array for key, array in stored.items() if isinstance(array, SparseArray)}

    def stored(self) -> State:
        """The arrays with each sparse one sparse again, and with any edits."""
        found = dict(super().items())
        for key, before in self._sparse.items():
            array = found.get(key)
            if isinstance(array, np.ndarray) and array.shape == before.shape:
                indices = np.union1d(before.indices, nonzero(array))
                now = SparseArray(before.shape, indices, taken(array, indices))
                found[key] = self._sparse[key] = before if now == before else now
        return found

    def __getitem__(self, key: str) -> Any:
        array = super().__getitem__(key)
        if isinstance(array, SparseArray):
            array = self[key] = dense(array, key)
        return array

    def __iter__(self) -> Iterator[str]:
        """With this, Python copies and merges such a dict through `__getitem__`, and not past it."""
        return super().__iter__()

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseState, (as_stored(self),)

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self:
            return default
        return self[key]

    def pop(self, key: str, *default: Any) -> Any:
        return dense(super().pop(key, *default), key)

    def items(self) -> ItemsView[str, Any]:  # type: ignore[override]
        return ItemsView(self)

    def values(self) -> ValuesView[Any]:  # type: ignore[override]
        return ValuesView(self)

    def copy(self) -> "DenseState":
        return DenseState(as_stored(self))


def for_reading(state: Mapping[str, Any]) -> State:
    """The state for a user. One without sparse arrays is a plain dict."""
    stored = as_stored(state)
    return DenseState(stored) if any(isinstance(array, SparseArray) for array in stored.values()) else stored


def as_stored(state: Mapping[str, Any]) -> State:
    """The arrays as the package keeps them."""
    return state.stored() if isinstance(state, DenseState) else dict(state)
