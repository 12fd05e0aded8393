"""Checks that turn a value, typed as text or given in Python, into what a parameter holds."""

import itertools
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field
from typing import Any

import numpy as np
from brian2 import Function, Hz, Quantity, get_dimensions, have_same_dimensions, kHz, ms, mV, second, us, volt
from brian2.units.fundamentalunits import Dimension
from numpy.typing import ArrayLike

from ...support.errors import DendbalError

# A check returns the clean value, or raises a ValueError that says what it expects.
Check = Callable[[Any], Any]

MAX_NEURONS = 1_000_000
UNITS_IN_TEXT = {"s": second, "second": second, "ms": ms, "us": us, "µs": us, "hz": Hz, "khz": kHz}
UNITS_IN_TEXT |= {"mv": mV, "v": volt, "volt": volt}
FLAG_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# `*+` and `++` never give back what they took, so long text is matched quickly.
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_QUANTITY = re.compile(rf"\s*+({_NUMBER})\s*+([*/]?)\s*+([a-zA-Zµ]*+)(?:(?:\^|\*\*)(\d))?\s*+")


def setting(default: object, check: Check, unit: Quantity | None = None) -> Any:
    """Declare a field with its check. `unit` is needed only if the default is None and so does not show it."""
    if isinstance(default, Quantity):
        unit = default
    # A Quantity is mutable, so dataclasses would refuse it as a plain default.
    return field(default_factory=lambda: default, metadata={"check": check, "unit": unit})


def checked(name: str, check: Check, value: object) -> Any:
    """Return `check(value)`, or raise an error that names the parameter and the value."""
    try:
        return check(value)
    except OverflowError:
        raise DendbalError(f"{name} is too large a number.") from None
    except ValueError as expected:
        raise DendbalError(f"{name} must be {expected}, not '{str(value)[:200]}'.") from None


def from_text(text: str) -> int | float | Quantity | str:
    """Read '3', '3ms', '3*ms', '5e-5/ms' or '8e-5/mV^2'. Anything else is returned as it came."""
    match = _QUANTITY.fullmatch(text)
    if not match:
        return text
    number, operator, unit, power = match.groups()
    if not (unit or operator or power):
        return int(number) if number.lstrip("+-").isdigit() else float(number)
    if unit.lower() not in UNITS_IN_TEXT:
        return text
    factor = UNITS_IN_TEXT[unit.lower()] ** int(power or 1)
    return float(number) / factor if operator == "/" else float(number) * factor


def quantity(
    unit: Quantity | float, expected: str, *, above: float = -math.inf, low: float = 0, high: float = math.inf
) -> Check:
    """Make a check for a finite scalar with the dimensions of `unit`. Zero needs no unit.

    It must be greater than `above`, and within `low` to `high`. `expected` describes it for the error message.
    """

    def check(value: object) -> Quantity | float:
        if isinstance(value, str):
            value = from_text(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real | Quantity) or np.asarray(value).ndim:
            raise ValueError(expected)
        plain = float(value)
        has_right_unit = have_same_dimensions(value, unit) or plain == 0
        if not (has_right_unit and math.isfinite(plain) and above < plain and low <= plain <= high):
            raise ValueError(expected)
        return with_unit(plain, unit)

    return check


def with_unit(plain: float | np.ndarray, like: Quantity | Dimension | float) -> Any:
    """Give `plain`, which is in SI units, the dimensions of `like`. Without dimensions it stays a plain number."""
    dimensions = like if isinstance(like, Dimension) else get_dimensions(like)
    return plain if dimensions.is_dimensionless else Quantity(plain, dim=dimensions)


def whole(low: int, high: int = 10**12) -> Check:
    """Make a check for a whole number from `low` to `high`."""
    expected = f"a whole number from {low} to {high:,}"

    def check(value: object) -> int:
        number = quantity(1, expected, low=low, high=high)(value)
        if number != int(number):
            raise ValueError(expected)
        return int(number)

    return check


def one_of(*options: str) -> Check:
    """Make a check for one of these words."""

    def check(value: str) -> str:
        if value not in options:
            raise ValueError(" or ".join(options))
        return value

    return check


def optional(check: Check) -> Check:
    """Make a check that also accepts None."""
    return lambda value: None if value is None else check(value)


def flag(value: object) -> bool:
    """Check a yes or no, given as a bool, a word, 1 or 0."""
    if str(value).lower() not in FLAG_WORDS:
        raise ValueError("true or false")
    return FLAG_WORDS[str(value).lower()]


def digit_set(value: ArrayLike) -> tuple[int, ...]:
    """Check MNIST's digits, given as "3,4,5" or as numbers. They come back sorted and without repeats."""
    expected = "digits from 0 to 9, such as 3,4,5"
    items = re.split(r"[,+\s]+", value.strip("()[] ")) if isinstance(value, str) else np.ravel(value).tolist()
    if not items:
        raise ValueError(expected)
    try:
        return tuple(sorted({whole(0, 9)(item) for item in items}))
    except ValueError:
        raise ValueError(expected) from None


def neuron_choice(value: Any) -> tuple[int, ...] | dict[str, tuple[int, ...]]:
    """Check the numbers of some neurons of the main population, or {population: numbers}."""
    if isinstance(value, Mapping):
        return {str(name): _neuron_numbers(numbers) for name, numbers in value.items()}
    return _neuron_numbers(value)


def _neuron_numbers(value: Any) -> tuple[int, ...]:
    """Numbers, a mask, a slice with an end, or text such as "0+3+10:20". They come back sorted, without repeats."""
    number, expected = whole(0, MAX_NEURONS), "the numbers of neurons, such as [0, 3], range(10) or 0+3+10:20"
    try:
        if isinstance(value, str):
            ends = [item.split(":") for item in re.split(r"[,+\s]+", value.strip("()[] ")) if item not in ("", "none")]
            spans = {(number(first or 0), number(rest[0]) if rest else number(first) + 1) for first, *rest in ends}
            if any(len(each) > 2 for each in ends) or any(start >= stop for start, stop in spans):
                raise ValueError(expected)
            return tuple(sorted(set().union(*(range(*span) for span in spans))))
        if isinstance(value, slice):
            value = range(number(value.start or 0), number(value.stop), whole(1)(value.step or 1))
        chosen = np.atleast_1d([*itertools.islice(value, MAX_NEURONS + 1)] if isinstance(value, range | set) else value)
    except (TypeError, ValueError):
        raise ValueError(expected) from None
    chosen = np.flatnonzero(chosen) if chosen.dtype == bool and chosen.ndim == 1 else chosen
    if chosen.size and (chosen.ndim > 1 or chosen.dtype.kind not in "iu" or chosen.min() < 0):
        raise ValueError(expected)
    return tuple(np.unique(chosen).tolist())


def image_shape(value: ArrayLike) -> tuple[int, ...]:
    """Check the shape of an image, given as "8x8", "8x8x3" or as numbers."""
    items = re.split(r"[x,+\s]+", value.strip("()[] ").lower()) if isinstance(value, str) else np.ravel(value).tolist()
    try:
        shape = tuple(map(whole(1), items))
    except ValueError:
        shape = ()
    if len(shape) not in (2, 3) or shape[2:] not in ((), (3,)):
        raise ValueError("height x width, such as 8x8, or 8x8x3 for colour")
    return shape


def column_selection(value: Any) -> tuple[str, ...]:
    """Check a choice of columns by headings, numbers and ranges. Each item comes back as text."""

    def is_valid(item: object) -> bool:
        return isinstance(item, str | int) and not isinstance(item, bool) and str(item).strip() != ""

    if isinstance(value, slice | range) and value.step in (None, 1):
        value = f"{value.start or 0}:{'' if value.stop is None else value.stop}"
    items = re.split("[,+]", value) if isinstance(value, str) else np.ravel(value).tolist()
    if not items or not all(map(is_valid, items)):
        raise ValueError("headings, numbers from 0 or ranges, such as a,b or 1:65")
    return tuple(str(item).strip() for item in items)


def name_list(value: Any) -> tuple[str, ...]:
    """Check names or numbers, given as a list or as text with commas."""
    items = value.split(",") if isinstance(value, str) else np.ravel(value).tolist()
    if not items or not all(isinstance(item, str | int) and str(item).strip() for item in items):
        raise ValueError("names, numbers or patterns, such as 3,7 or cell_*")
    return tuple(str(item).strip() for item in items)


def time_range(value: Any) -> tuple[Quantity | None, Quantity | None]:
    """Check a start and an end, given as a pair or as "10s:600s". An open end comes back as None."""
    expected = "a start and a later end with their units, such as 10s:600s, or 10s: for all from there"
    try:
        ends = [end.strip() or None for end in value.split(":")] if isinstance(value, str) else value
        start, stop = map(optional(any_time), ends)
    except (TypeError, ValueError):
        raise ValueError(expected) from None
    if start is not None and stop is not None and start >= stop:
        raise ValueError(expected)
    return start, stop


def name_or_path(value: object) -> str:
    """Check a setting that names a column, a variable or a file."""
    if not isinstance(value, str | int | os.PathLike):
        raise ValueError("a name or a path. Arrays go into data=Dataset(...)")
    return str(value)


def interval(value: Iterable[Any]) -> tuple[Any, Any]:
    """Check a pair of bounds, which may have a unit. An open end is None or infinite, and comes back as None."""
    expected = "(lowest, highest): two numbers in that order, either of which may be None"

    def bound(end: Any, open_end: float) -> Any:
        if end is None or (isinstance(end, numbers.Real | Quantity) and float(end) == open_end):
            return None
        return quantity(end if isinstance(end, Quantity) else 1, expected, low=-math.inf)(end)

    try:
        low, high = (bound(*pair) for pair in zip(value, (-math.inf, math.inf), strict=True))
    except (TypeError, ValueError):
        raise ValueError(expected) from None
    if low is not None and high is not None and float(low) > float(high):
        raise ValueError(expected)
    return low, high


def like(present: Quantity | Function | float) -> Check:
    """Make a check for a constant's new value, which must have the kind and the units of its `present` one."""
    if isinstance(present, Function):
        return _function
    if isinstance(present, bool | np.bool_):
        return flag
    return quantity(present, f"a value in the units of {present}", low=-math.inf)


def _function(value: object) -> Function:
    if not isinstance(value, Function):
        raise ValueError("a Brian2 Function or TimedArray")
    return value


def one_or_array(check: Check) -> Check:
    """Make a check for one quantity, or for an array of which the least and the greatest pass."""

    def check_all(value: object) -> Any:
        if isinstance(value, list | tuple) and all(isinstance(each, Quantity) and not each.ndim for each in value):
            value = Quantity(value) if len({each.dim for each in value}) == 1 else None
        if not isinstance(value, Quantity) or not value.ndim or not value.size:
            return check(value)
        check(value.min())
        check(value.max())
        return value

    return check_all


def learning_rate(value: object) -> Quantity:
    """Check a learning rate. A bare number is per millisecond, as in the paper's tables."""
    expected = "a rate of zero or more, such as 5e-5 (per ms) or 5e-5/ms"
    if isinstance(value, str):
        value = from_text(value)
    if not isinstance(value, Quantity):
        value = quantity(1, expected)(value) / ms
    return quantity(Hz, expected)(value)


duration = quantity(ms, "a positive time with its unit, such as 3ms", above=0)
any_time = quantity(ms, "a time with its unit, such as 3*second", low=-math.inf)
time_span = quantity(ms, "a time of zero or more with its unit, such as 30ms")
frequency = quantity(Hz, "a positive rate with its unit, such as 15Hz", above=0)
positive = quantity(1, "a positive number without a unit", above=0)
non_negative = quantity(1, "a number of zero or more without a unit")
fraction = quantity(1, "a number from 0 to 1", high=1)
seed_number = whole(0, 2**53 - 1)
