"""Compare values that may hold arrays or quantities, for which == would give an array or raise an error."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray, get_dimensions
from brian2.units.fundamentalunits import Dimension

_NUMERIC = (int, float, np.generic, np.ndarray, list, tuple)


def same_fields(first: Any, second: Any) -> bool:
    """The `__eq__` of a dataclass that may hold arrays or quantities."""
    if type(first) is not type(second):
        return NotImplemented
    names = [field.name for field in fields(first) if field.compare]
    return all(same(getattr(first, name), getattr(second, name)) for name in names)


def same(first: object, second: object, tolerance: float = 0.0) -> bool:
    """Whether two values have the same units, shape and content. `tolerance` is relative, for single numbers."""
    if first is second:
        return True
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(same(first[name], second[name]) for name in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, TimedArray) and isinstance(second, TimedArray):
        return first.dt == second.dt and first.dim == second.dim and same(first.values, second.values)
    if first is None or second is None:
        return False
    if isinstance(first, str) or isinstance(second, str):
        return isinstance(first, str) and isinstance(second, str) and first == second
    if isinstance(first, _NUMERIC) and isinstance(second, _NUMERIC):
        return _same_numbers(first, second, tolerance)
    if isinstance(first, _NUMERIC) or isinstance(second, _NUMERIC):
        return False
    return bool(first == second)


def _same_numbers(first: Any, second: Any, tolerance: float) -> bool:
    """Compare two numbers, arrays or quantities."""
    if _dimensions(first) != _dimensions(second):
        return False
    if tolerance and _is_scalar(first) and _is_scalar(second):
        return bool(np.isclose(float(first), float(second), rtol=tolerance, atol=0))
    return np.array_equal(first, second)


def _dimensions(value: object) -> Dimension:
    return get_dimensions(value if isinstance(value, Quantity) else 1)


def _is_scalar(value: object) -> bool:
    return np.isscalar(value) or getattr(value, "ndim", 1) == 0
