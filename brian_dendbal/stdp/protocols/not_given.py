"""Mark a protocol's defaults, so that a fitted value replaces them, and not the same number given by the user."""

from dataclasses import field
from typing import Any

import numpy as np
from brian2 import Quantity


class NotGiven:
    """A number or a quantity that is a field's default. It keeps this mark in copies, and loses it in arithmetic."""


class _Count(NotGiven, int):
    pass


class _Number(NotGiven, float):
    pass


class _Quantity(NotGiven, Quantity):
    """A marked quantity. Brian2's own pickling and deep copy would drop the mark."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Quantity, (np.asarray(self), self.dim)

    def __deepcopy__(self, memo: object) -> Quantity:
        return self.copy()


def not_given(value: Any) -> Any:
    """The value, marked as a default."""
    if isinstance(value, Quantity):
        return _Quantity(float(value), dim=value.dim)
    return _Count(value) if isinstance(value, int) else _Number(value)


def default_quantity(value: Quantity) -> Any:
    """A dataclass field with this marked default. Quantities are mutable, so each instance gets its own."""
    return field(default_factory=not_given(value).copy)


def is_given(value: object) -> bool:
    """Whether a field's value comes from the user."""
    return value is not None and not isinstance(value, NotGiven)
