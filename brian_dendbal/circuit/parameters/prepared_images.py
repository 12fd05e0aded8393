"""Arrays that remember that the package has prepared them, so that they are never prepared a second time."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .preparation import Preparation

# The preparations that made an array: one, or several for inputs side by side. It is empty for a mixture of prepared
# images with other arrays, whose units nobody knows.
Origin = tuple[Preparation, ...]
MIXED: Origin = ()

_handed_out: dict[bytes, np.ndarray] = {}  # By a preparation's key, the hashes of the rows that were handed out.


class PreparedImages(np.ndarray):
    """Images in the network's units. Slices, copies, stacks and arithmetic with numbers or masks keep their origin."""

    _made_by: Origin = MIXED
    _holds_other_values = False  # Set on the array that owns the memory, because a write reaches all its views.

    def __array_finalize__(self, source: object) -> None:
        if isinstance(source, PreparedImages):
            self._made_by = source.origin

    @property
    def origin(self) -> Origin:
        return MIXED if self._owner()._holds_other_values else self._made_by

    def _owner(self) -> "PreparedImages":
        return self.base._owner() if isinstance(self.base, PreparedImages) else self

    def _note_write(self, values: object) -> None:
        if origin_of([self, values]) != self.origin:
            self._owner()._holds_other_values = True

    def __setitem__(self, index: Any, values: Any) -> None:
        super().__setitem__(index, values)
        self._note_write(values)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        outputs = options.get("out", ())
        if outputs:
            options["out"] = tuple(map(_plain, outputs))
        result = getattr(ufunc, method)(*map(_plain, operands), **options)
        for output in outputs:
            if isinstance(output, PreparedImages):
                output._note_write(operands)
        return outputs[0] if len(outputs) == 1 else with_origin(result, origin_of(operands))

    def __array_function__(self, function: Callable[..., Any], types: Any, arguments: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, arguments, options)
        operands = [each for each in (*arguments, *options.values()) if not _is_shape(each)]
        if result is None and operands and isinstance(operands[0], PreparedImages):  # Such as np.copyto.
            operands[0]._note_write(operands)
        return with_origin(result, origin_of(operands))

    def round(self, decimals: int = 0, out: Any = None) -> Any:  # type: ignore[override]
        """NumPy's own method can return a plain array."""
        return with_origin(np.asarray(self).round(decimals, out), self.origin)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _plain(value: object) -> object:
    return np.asarray(value) if isinstance(value, PreparedImages) else value


def _is_shape(argument: object) -> bool:
    return isinstance(argument, list | tuple) and all(isinstance(item, int | np.integer) for item in argument)


def with_origin(values: Any, origin: Origin | None) -> Any:
    """A view of an array with this origin. Indices and single numbers are returned as they are."""
    if origin is None or type(values) not in (np.ndarray, PreparedImages) or values.dtype.kind not in "fb":
        return values
    marked = values.view(PreparedImages)
    marked._made_by = origin
    return marked


def origin_of(images: object) -> Origin | None:
    """The origin that all arrays in `images` share, or MIXED if they differ. It is None if none has been prepared."""
    first, *others = [*_origins(images)] or [None]
    return first if all(_are_alike(first, other) for other in others) else MIXED


def _origins(value: object) -> Iterator[Origin | None]:
    """The origin of each array in a nest of lists, and None for a user's own. Numbers and masks have no units."""
    if isinstance(value, PreparedImages):
        yield value.origin
    elif isinstance(value, list | tuple) and value and all(isinstance(item, int | float | np.number) for item in value):
        yield None
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _origins(item)
    elif getattr(value, "shape", ()) not in ((), (1,)) and getattr(value, "dtype", None) != np.dtype(bool):
        yield None


def _are_alike(first: Origin | None, second: Origin | None) -> bool:
    if first is None or second is None or first is second:
        return first is second
    return len(first) == len(second) and all(a.acts_like(b) for a, b in zip(first, second, strict=True))


def handed_out(rows: np.ndarray, preparations: Mapping[str, Preparation], columns: Mapping[str, slice]) -> np.ndarray:
    """Mark rows of inputs as prepared, unless no preparation has changed them. `columns` are those of each input."""
    changing = {name: each for name, each in preparations.items() if name in columns and not each.changes_nothing}
    for name, preparation in changing.items():
        hashes = _hashes(np.asarray(rows)[:, columns[name]])
        _handed_out[preparation.key] = np.union1d(_handed_out.get(preparation.key, hashes[:0]), hashes)
    return with_origin(rows, tuple(changing.values()) or None)


def were_handed_out(rows: np.ndarray, preparation: Preparation) -> bool:
    """Whether plain rows are copies of prepared ones: np.array, tolist and files keep the numbers and lose the mark."""
    rows = rows[rows.any(axis=1)]  # A blank is the same in any units.
    are_known = np.isin(_hashes(rows), _handed_out.get(preparation.key, np.zeros(0, np.uint64)))
    # Without a fitted gain, a pattern can equal an input by chance, as the count 1 equals the count 2 divided by 2.
    if not are_known.any() or ("scale" not in preparation.steps and not are_known.all()):
        return False
    # Data that the preparation leaves as it is, up to rounding, is right in either reading.
    return not np.array_equal(_hashes(preparation.apply(rows[are_known])), _hashes(rows[are_known]))


def _hashes(rows: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row, which stays the same in a copy of single precision."""
    factors = np.random.default_rng(0).integers(2**64, size=rows.shape[1], dtype=np.uint64) | np.uint64(1)
    with np.errstate(over="ignore"):
        bits = rows.astype(np.float32).view(np.uint32)
    return np.einsum("ij,j->i", bits, factors)
