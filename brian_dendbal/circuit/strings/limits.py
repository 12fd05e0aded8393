"""Check a part's strings: that they keep to the language, and that SymPy and Brian2 can finish with them.

Both write subexpressions out, and compute exactly with whole numbers. Twenty short lines can so become a million terms,
and 9**9**9 has 370 million digits. The sizes are therefore estimated here, without writing anything out.
"""

import ast
import functools
import graphlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ...support.errors import DendbalError
from . import syntax
from .syntax import Refused, quoted

MAX_LINES = 200  # Of the equations, and of each block of statements.
# The next four hold with subexpressions and temporaries written out.
MAX_SIZE = 1000  # Names, numbers, operators and calls in one expression.
MAX_TOTAL_SIZE = 10_000  # In all of a part's expressions.
MAX_DEPTH = 100  # Operations on the results of others. A sum of n terms has n - 1.
MAX_NESTING = 12  # Calls and powers within each other.
MAX_DIGITS = 5000  # Of a power, if it were computed exactly.

_EXPONENTIALS = {"exp", "expm1", "exprel", "sinh", "cosh"}
_LOGARITHMS = {"log", "log10", "log1p"}
# To compute these of a number, SymPy needs all of its digits.
_NEED_ALL_DIGITS = {*_EXPONENTIALS, "tanh", "sin", "cos", "tan", "floor", "ceil"}
_GROUP_SIZES = {"N", "N_pre", "N_post"}
_OPERATIONS: dict[type, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: lambda a, b: np.where(b == 0, 1, a / b),
    ast.FloorDiv: lambda a, b: np.where(b == 0, 1, a // b),
    ast.Mod: np.mod,
    ast.Pow: lambda a, b: np.where(a == 0, 0, np.maximum(np.abs(a) ** b, 5e-324)),
}


@dataclass(frozen=True)
class Cost:
    """What an expression amounts to once it is written out. The defaults are those of a name."""

    size: int = 1
    depth: int = 0
    nesting: int = 0
    digits: float = 1.0
    # Its rough value with every name at 0, and at 1. Names can cancel, and the planner sets some to zero.
    values: np.ndarray = field(default_factory=lambda: np.array([0.0, 1.0]))
    has_logarithm: bool = False

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max())


@contextmanager
def refusing(place: str) -> Iterator[None]:
    """Say where a refused string was found."""
    try:
        yield
    except Refused as reason:
        raise DendbalError(f"Cannot use {place}: {reason}") from None


@functools.lru_cache(maxsize=1024)
def check_strings(equations: str, threshold: str = "", blocks: tuple[str, ...] = (), dendrite: str = "") -> None:
    """Check the strings of a neuron, a dendrite or a rule. `dendrite` has the equations that a rule may also read."""
    for text in (equations, threshold, *blocks):
        syntax.check_length(text)
    known = _subexpressions(equations, _subexpressions(dendrite, {}))
    lines = syntax.equations(equations)
    costs = [_checked_cost(line.code, known) for line in lines if line.code]
    for line in lines:
        _checked_cost(line.unit, {})
    if syntax.condition(threshold):
        costs.append(_checked_cost(syntax.condition(threshold), known))
    for block in blocks:
        costs += _statement_costs(block, known, variables={"z", "T", *(line.name for line in lines)})
    total = sum(cost.size for cost in costs)
    if total > MAX_TOTAL_SIZE:
        raise Refused(
            f"written out, its strings have {total:,} names, numbers and operators; the limit is {MAX_TOTAL_SIZE:,}."
        )


@functools.lru_cache(maxsize=1024)
def check_each_line(equations: str) -> None:
    """Check equations line by line, which is enough to parse them. Their subexpressions are not written out."""
    syntax.check_length(equations)
    for line in _lines(equations):
        _checked_cost(line.unit, {})
        if line.code:
            _checked_cost(line.code, {})


def check_condition(code: str) -> None:
    """Check an expression that stands alone, such as a projection's `connect`."""
    syntax.check_length(code)
    _checked_cost(code, {})


def _lines(equations: str) -> Sequence[syntax.Equation]:
    """The single equations, unless there are too many."""
    lines = syntax.equations(equations)
    if len(lines) > MAX_LINES:
        raise Refused(f"it has {len(lines):,} equations, and the limit is {MAX_LINES}.")
    return lines


def _subexpressions(equations: str, outer: Mapping[str, Cost]) -> dict[str, Cost]:
    """The cost of each subexpression, added to those in `outer`."""
    codes = {line.name: line.code for line in _lines(equations) if line.is_subexpression}
    reads = {
        name: sorted({node.id for node in ast.walk(syntax.expression(code)) if isinstance(node, ast.Name)} & {*codes})
        for name, code in codes.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(reads).static_order())
    except graphlib.CycleError as cycle:
        raise Refused(f"its subexpressions are defined in a cycle: {' -> '.join(cycle.args[1])}.") from None
    known = dict(outer)
    for name in order:
        cost = _checked_cost(codes[name], known)
        known[name] = replace(cost, depth=cost.depth + 1)  # Writing it out takes a step, even if it is only a name.
    return known


def _statement_costs(block: str, subexpressions: Mapping[str, Cost], variables: set[str]) -> list[Cost]:
    """A name that a statement sets, and that is not among the `variables`, is a temporary."""
    statements = syntax.statements(block)
    if len(statements) > MAX_LINES:
        raise Refused(f"it has {len(statements):,} statements in one block, and the limit is {MAX_LINES}.")
    temporaries: dict[str, Cost] = {}
    costs = []
    for name, operator, code in statements:
        if name.startswith("__"):
            raise Refused(f"it sets {name}, but names that start with __ are Python's own.")
        value = code if operator == "=" else f"{name} {operator[:-1]} ({code})"
        costs.append(_checked_cost(value, {**subexpressions, **temporaries}, frozenset(temporaries)))
        if name not in variables:
            temporaries[name] = costs[-1]
    return costs


def _checked_cost(code: str, known: Mapping[str, Cost], temporaries: frozenset[str] = frozenset()) -> Cost:
    syntax.check_names(code, temporaries)
    try:
        with np.errstate(all="ignore"):
            return _cost(syntax.expression(code), known, 0)
    except Refused as reason:
        raise Refused(f"{quoted(code)}, with what it reads written out, {reason}") from None


def _cost(node: ast.AST, known: Mapping[str, Cost], level: int) -> Cost:
    """`level` counts the operations around the node."""
    if isinstance(node, ast.Constant):
        return _number(node.value)
    if isinstance(node, ast.Name):
        return known.get(node.id, _number(100) if node.id in _GROUP_SIZES else Cost())
    children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    too_deep = Refused(f"is more than {MAX_DEPTH} operations deep. Group a long sum or product with brackets.")
    if level >= MAX_DEPTH:
        raise too_deep
    parts = [_cost(child, known, level + 1) for child in children if isinstance(child, ast.expr)]
    cost = _operation(node, parts)
    if cost.depth > MAX_DEPTH:
        raise too_deep
    if cost.size > MAX_SIZE:
        raise Refused(f"is over the limit of {MAX_SIZE:,} names, numbers and operators.")
    if cost.nesting > MAX_NESTING:
        raise Refused(f"is over the limit of {MAX_NESTING} calls and powers within each other.")
    return cost


def _number(value: object) -> Cost:
    assert isinstance(value, int | float)
    digits = math.log10(value) if 1 < value < math.inf else 0.0
    return Cost(digits=digits, values=np.full(2, float(value) if digits < 308 else np.inf))


def _operation(node: ast.AST, parts: list[Cost]) -> Cost:
    """The cost of an operator or a call, from those of its operands."""
    function = node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""
    operator = type(node.op) if isinstance(node, ast.BinOp | ast.UnaryOp) else None
    has_logarithm = function in _LOGARITHMS or any(part.has_logarithm for part in parts)

    digits = sum(part.digits for part in parts)
    is_power = operator is ast.Pow or (function in _EXPONENTIALS and has_logarithm)  # exp(n*log(a)) becomes a**n.
    if is_power:
        digits = parts[-1].largest * (parts[0].digits if operator is ast.Pow else 1)
    needs_all_digits = is_power or function in _NEED_ALL_DIGITS or operator in (ast.FloorDiv, ast.Mod)
    overflows = any(part.largest == np.inf for part in parts)
    if (is_power and digits > MAX_DIGITS) or (needs_all_digits and overflows):
        raise Refused(f"has too large a power: the limit is {MAX_DIGITS:,} digits, with each name counted as one.")

    values = np.nan_to_num(
        _values(function, operator, [part.values for part in parts]), nan=1, posinf=np.inf, neginf=-np.inf
    )
    return Cost(
        size=1 + sum(part.size for part in parts),
        depth=1 + max((part.depth for part in parts), default=0),
        nesting=bool(function or is_power) + max((part.nesting for part in parts), default=0),
        digits=max(digits, np.log10(np.clip(np.abs(values).max(), 1, 1e308))),
        values=values,
        has_logarithm=has_logarithm,
    )


def _values(function: str, operator: type | None, operands: list[np.ndarray]) -> np.ndarray:
    """A function that is not listed counts as a name."""
    if operator in _OPERATIONS:
        return _OPERATIONS[operator](*operands)
    if operator is ast.USub:
        return -operands[0]
    if operator is ast.UAdd or function in ("abs", "int", "floor", "ceil"):
        return operands[0]
    if function in _EXPONENTIALS:
        return np.maximum(np.exp(np.abs(operands[0]) if function in ("sinh", "cosh") else operands[0]), 5e-324)
    if function in _LOGARITHMS:
        return np.log(np.clip(np.abs(operands[0]), 1, 1e308))
    if function == "sqrt":
        return np.sqrt(np.abs(operands[0]))
    if function == "clip":
        return np.where(np.isfinite(operands[0]), operands[0], operands[2])
    return Cost().values
