"""Interval arithmetic: bounds on an expression and on its slope that hold over whole ranges of its names.

The bounds may be too wide, but apart from rounding never too narrow. mpmath's intervals lack most of Brian2's
functions, and are too slow for a range that is cut into many pieces.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.logic.boolalg import Boolean

PIECES = 256  # A name that occurs twice widens a bound, unless its range is cut into short pieces.


class Interval:
    """All numbers from `low` to `high`. Ends that are arrays give several intervals side by side."""

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low: Any = np.fmax(low, -np.inf)  # An end that is NaN is unknown.
        self.high: Any = np.fmin(high, np.inf)

    @classmethod
    def around(cls, values: ArrayLike) -> "Interval":
        """The smallest interval that holds all these values."""
        array = np.asarray(values, dtype=float)
        return cls(array.min(), array.max())

    @property
    def size(self) -> float:
        """The largest absolute value."""
        return float(max(np.abs(self.low).max(), np.abs(self.high).max()))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: "Interval") -> "Interval":
        products = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        # An infinite end stands for large numbers, whose product with 0 is 0.
        if not (products[0].ndim or products[-1].ndim):  # Single numbers, for which arrays take ten times as long.
            numbers = [0.0 if math.isnan(product) else product for product in products]
            return Interval(min(numbers), max(numbers))
        corners = np.array(np.broadcast_arrays(*products))
        corners[np.isnan(corners)] = 0
        return Interval(corners.min(axis=0), corners.max(axis=0))

    def __abs__(self) -> "Interval":
        nearest = np.abs(np.clip(0, self.low, self.high))
        return Interval(nearest, np.maximum(np.abs(self.low), np.abs(self.high)))

    def __pow__(self, exponent: float) -> "Interval":
        if exponent < 0:
            return (self**-exponent).inverse()
        base = abs(self) if exponent % 2 == 0 else self
        return base.through(lambda x: np.power(x, float(exponent)))

    def inverse(self) -> "Interval":
        has_zero = (self.low <= 0) & (self.high >= 0)
        return Interval(np.where(has_zero, -np.inf, 1 / self.high), np.where(has_zero, np.inf, 1 / self.low))

    def through(self, rising: Callable[[np.ndarray], np.ndarray]) -> "Interval":
        """The values of a function that never falls. Outside its domain, nothing is known."""
        low, high = rising(self.low), rising(self.high)
        is_undefined = np.isnan(low) | np.isnan(high)
        return Interval(np.where(is_undefined, -np.inf, low), np.where(is_undefined, np.inf, high))


ZERO, ONE, ANY = Interval(0.0, 0.0), Interval(1.0, 1.0), Interval(-np.inf, np.inf)


def bound(expression: sympy.Expr, ranges: Mapping[str, Interval]) -> Interval:
    """The values that an expression can take while each name is within its range.

    The name of a TimedArray stands for the range of its values. A condition may be true or false, whatever it compares.
    """
    with np.errstate(all="ignore"):
        return _Walk(ranges).visit(expression).value


def largest_slope(expression: sympy.Expr, name: str, ranges: Mapping[str, Interval], jumps: bool) -> float:
    """An upper bound on the absolute derivative by `name`."""
    return slopes(expression, name, ranges, jumps).size


def slopes(expression: sympy.Expr, name: str, ranges: Mapping[str, Interval], jumps: bool) -> Interval:
    """The values of the derivative by `name`. With `jumps`, a jump within the range is infinitely steep.

    `clip` counts as passing its argument on, even where the range does not reach that part of it.
    """
    whole = ranges.get(name, ANY)
    with np.errstate(all="ignore"):
        if np.isfinite(whole.size):
            edges = np.linspace(whole.low, whole.high, PIECES + 1)
            ranges = {**ranges, name: Interval(edges[:-1], edges[1:])}
        return _Walk(ranges, name, jumps).visit(expression).slope


@dataclass(frozen=True)
class _Bounds:
    """Bounds on a part of an expression, and on its derivative."""

    value: Interval
    slope: Interval = ZERO

    def __add__(self, other: "_Bounds") -> "_Bounds":
        return _Bounds(self.value + other.value, self.slope + other.slope)

    def __mul__(self, other: "_Bounds") -> "_Bounds":
        return _Bounds(self.value * other.value, self.slope * other.value + self.value * other.slope)


class _Walk:
    """Computes the bounds of an expression from those of its parts, with the chain rule for the slope by `name`."""

    def __init__(self, ranges: Mapping[str, Interval], name: str = "", jumps: bool = False) -> None:
        self.ranges, self.name, self.jumps = ranges, name, jumps

    def visit(self, node: sympy.Basic) -> _Bounds:
        """The bounds of an expression."""
        if isinstance(node, sympy.Symbol):
            return _Bounds(self.ranges.get(node.name, ANY), ONE if node.name == self.name else ZERO)
        if node.is_Atom and not isinstance(node, Boolean):
            return _Bounds(Interval.around(float(node)) if node.is_extended_real else ANY)
        parts = [self.visit(argument) for argument in node.args]
        if node.is_Add:
            return reduce(_Bounds.__add__, parts)
        if node.is_Mul:
            return reduce(_Bounds.__mul__, parts)
        if node.is_Pow:
            return _power(*parts)
        if isinstance(node, Boolean):
            return self._condition(node, parts)
        return self._call(type(node).__name__, parts)

    def _condition(self, node: sympy.Basic, parts: list[_Bounds]) -> _Bounds:
        may_switch: np.ndarray | np.bool_ = np.True_
        if node.is_Relational:
            difference = parts[0].value + -parts[1].value
            may_switch = (difference.low <= 0) & (difference.high >= 0)
        return _Bounds(Interval(0.0, 1.0), self._jump(may_switch, parts))

    def _call(self, function: str, parts: list[_Bounds]) -> _Bounds:
        """The bounds of a function's value, from those of its arguments. An unknown function can be anything."""
        if function in self.ranges:  # A TimedArray.
            return _Bounds(self.ranges[function], self._jump(np.True_, parts))
        if function in _SMOOTH and len(parts) == 1:
            return _smooth(function, parts[0])
        if function in _ROUNDING and len(parts) == 1:
            value = parts[0].value.through(_ROUNDING[function])
            overall = Interval(0.0, 1.0) * parts[0].slope  # Many small jumps act like a slope.
            return _Bounds(value, overall + self._jump(value.low != value.high, parts))
        if function == "sign" and len(parts) == 1:
            value = parts[0].value.through(np.sign)
            return _Bounds(value, self._jump(value.low != value.high, parts))
        if function == "Mod":
            divisor = parts[1].value
            value = Interval(np.minimum(divisor.low, 0), np.maximum(divisor.high, 0))
            return _Bounds(value, parts[0].slope + ANY * parts[1].slope + self._jump(np.True_, parts))
        if function == "clip" and len(parts) == 3:
            lows = np.clip(*(part.value.low for part in parts))
            highs = np.clip(*(part.value.high for part in parts))
            slopes = [Interval(0.0, 1.0) * part.slope for part in parts]
            return _Bounds(Interval(lows, highs), reduce(Interval.__add__, slopes))
        return _Bounds(ANY, reduce(Interval.__add__, [ANY * part.slope for part in parts], ZERO))

    def _jump(self, where: np.ndarray | np.bool_, parts: list[_Bounds]) -> Interval:
        """The slope of a function that is flat but for jumps in the pieces `where`."""
        if not self.jumps or not any(part.slope.size for part in parts):
            return ZERO
        return Interval(np.where(where, -np.inf, 0), np.where(where, np.inf, 0))


def _power(base: _Bounds, exponent: _Bounds) -> _Bounds:
    lowest, highest = float(exponent.value.low.min()), float(exponent.value.high.max())
    if lowest != highest or exponent.slope.size:
        power = _smooth("exp", exponent * _smooth("log", base))
        # A negative base has a power of either sign, wherever the exponent is whole.
        unknown = Interval(np.where(base.value.low < 0, -np.inf, 0), np.where(base.value.low < 0, np.inf, 0))
        return _Bounds(power.value + unknown, power.slope + unknown * (base.slope + abs(exponent.slope)))
    derivative = Interval.around(lowest) * base.value ** (lowest - 1)
    return _Bounds(base.value**lowest, derivative * base.slope)


def _smooth(function: str, argument: _Bounds) -> _Bounds:
    values, derivatives = _SMOOTH[function]
    return _Bounds(values(argument.value), derivatives(argument.value) * argument.slope)


def _cosine(x: Interval) -> Interval:
    def reaches(phase: float) -> np.ndarray:
        first, last = (x.low - phase) / (2 * np.pi), (x.high - phase) / (2 * np.pi)
        return np.floor(last) >= np.ceil(first)

    ends = np.cos(x.low), np.cos(x.high)
    return Interval(np.where(reaches(np.pi), -1, np.minimum(*ends)), np.where(reaches(0), 1, np.maximum(*ends)))


def _sine(x: Interval) -> Interval:
    return _cosine(x + Interval.around(-np.pi / 2))


def _exprel(x: np.ndarray) -> np.ndarray:
    return np.where(x == 0, 1, np.where(x == np.inf, np.inf, np.expm1(x) / x))


_Rule = Callable[[Interval], Interval]
# The values and the derivatives of each continuous function of one argument, by its name in SymPy.
_SMOOTH: dict[str, tuple[_Rule, _Rule]] = {
    "Abs": (abs, lambda x: x.through(np.sign)),
    "acos": (lambda x: -x.through(lambda y: -np.arccos(y)), lambda x: -((ONE + -(x**2)) ** -0.5)),
    "asin": (lambda x: x.through(np.arcsin), lambda x: (ONE + -(x**2)) ** -0.5),
    "atan": (lambda x: x.through(np.arctan), lambda x: (ONE + x**2).inverse()),
    "cos": (_cosine, lambda x: -_sine(x)),
    "cosh": (lambda x: abs(x).through(np.cosh), lambda x: x.through(np.sinh)),
    "exp": (lambda x: x.through(np.exp), lambda x: x.through(np.exp)),
    "expm1": (lambda x: x.through(np.expm1), lambda x: x.through(np.exp)),
    "exprel": (lambda x: x.through(_exprel), lambda x: Interval(0.0, 1.0) * x.through(_exprel)),
    "log": (lambda x: x.through(np.log), lambda x: x.inverse()),
    "log10": (lambda x: x.through(np.log10), lambda x: (x * Interval.around(np.log(10))).inverse()),
    "log1p": (lambda x: x.through(np.log1p), lambda x: (ONE + x).inverse()),
    "sin": (_sine, _cosine),
    "sinh": (lambda x: x.through(np.sinh), lambda x: abs(x).through(np.cosh)),
    "sqrt": (lambda x: x**0.5, lambda x: Interval.around(0.5) * x**-0.5),
    "tan": (lambda x: _sine(x) * _cosine(x).inverse(), lambda x: _cosine(x) ** -2),
    "tanh": (lambda x: x.through(np.tanh), lambda x: abs(x).through(np.cosh) ** -2),
}
_ROUNDING: dict[str, Callable[[np.ndarray], np.ndarray]] = {"ceiling": np.ceil, "floor": np.floor, "int_": np.trunc}
