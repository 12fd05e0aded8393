"""Compare descriptions. On arrays, and on quantities in different units, == gives an array or an error."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray, get_dimensions


def same_fields(first: Any, second: Any) -> bool:
    """The `__eq__` of a dataclass that may hold arrays or quantities."""
    if type(first) is not type(second):
        return NotImplemented
    return all(same(getattr(first, x.name), getattr(second, x.name)) for x in fields(first) if x.compare)


def same(first: Any, second: Any, tolerance: float = 0.0) -> bool:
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
    numeric = (int, float, np.generic, np.ndarray, list, tuple)
    if not (isinstance(first, numeric) and isinstance(second, numeric)):
        return not isinstance(first, numeric) and not isinstance(second, numeric) and bool(first == second)
    units = [get_dimensions(x if isinstance(x, Quantity) else 1) for x in (first, second)]
    if units[0] != units[1]:
        return False
    if tolerance and all(np.isscalar(x) or getattr(x, "ndim", 1) == 0 for x in (first, second)):
        return bool(np.isclose(float(first), float(second), rtol=tolerance, atol=0))  # type: ignore[arg-type]
    return np.array_equal(first, second)
