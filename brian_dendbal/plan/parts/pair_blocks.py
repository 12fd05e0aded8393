"""Narrow down where a `connect` condition can hold, so that a ring or a grid does not cost the square of its size.

The matrix of all pairs is halved again and again. A block is dropped if interval arithmetic shows the condition to be
false in all of it.
"""

import ast
import functools
from collections.abc import Mapping

import numpy as np

from ...circuit.strings import syntax
from ...circuit.strings.intervals import ANY, Interval, bound
from ...circuit.strings.parsed import evaluate, symbolic

SMALLEST_SIDE = 128  # Smaller blocks would save less than it costs to evaluate each on its own.
MOST_BLOCKS = 2**17
FEW_PAIRS = 2**22
_VARYING = {"i", "j", "rand"}


def possible_blocks(
    condition: str, values: Mapping[str, float], sources: int, targets: int
) -> list[tuple[range, range]]:
    """The targets and the sources of blocks that hold all pairs for which the condition may be true."""
    side = 2 ** (max(sources, targets) - 1).bit_length()
    j, i = np.zeros((2, 1), np.int64)  # The first target and source of each block.
    while side > SMALLEST_SIDE and len(i) <= MOST_BLOCKS and len(i) * side**2 > FEW_PAIRS:
        side //= 2
        j, i = np.concatenate([j, j, j + side, j + side]), np.concatenate([i, i + side, i, i + side])
        ranges = {"i": Interval(1.0 * i, i + side - 1.0), "j": Interval(1.0 * j, j + side - 1.0)}
        with np.errstate(all="ignore"):
            found = _bounds(syntax.expression(condition), values, ranges)
        kept = (j < targets) & (i < sources) & ((found.low != 0) | (found.high != 0))
        j, i = j[kept], i[kept]
    blocks: list[tuple[range, range]] = []
    for row, column in sorted(zip(j.tolist(), i.tolist(), strict=True)):
        rows, start = range(row, min(row + side, targets)), column
        if blocks and blocks[-1][0] == rows and blocks[-1][1].stop == column:  # Join it to its neighbour.
            start = blocks.pop()[1].start
        blocks.append((rows, range(start, min(column + side, sources))))
    return blocks


def _bounds(node: ast.expr, values: Mapping[str, float], ranges: Mapping[str, Interval]) -> Interval:
    """The values that an expression can take in each block. False is 0, and true is 1."""
    if not any(isinstance(each, ast.Name) and each.id in _VARYING for each in ast.walk(node)):
        return Interval.around(evaluate(ast.unparse(node), values))
    if isinstance(node, ast.Name):
        return ranges.get(node.id, ANY)
    operands = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    parts = [_bounds(each, values, ranges) for each in operands if isinstance(each, ast.expr)]
    match node:
        case ast.Call(func=ast.Name(id="rand")):
            return Interval(0.0, 1.0)
        case ast.Call(func=ast.Name(id=function)):
            arguments = {f"x{place}": part for place, part in enumerate(parts)}
            found = bound(symbolic(f"{function}({', '.join(arguments)})"), arguments)
            return found if function in ("abs", "int", "floor", "ceil", "clip", "sign") else _widened(found)
        case ast.BoolOp(op=operator):
            pick = np.minimum if isinstance(operator, ast.And) else np.maximum
            return functools.reduce(lambda a, b: Interval(pick(a.low, b.low), pick(a.high, b.high)), parts)
        case ast.UnaryOp(op=ast.Not()):
            return _truth((parts[0].low == 0) & (parts[0].high == 0), (parts[0].low <= 0) & (parts[0].high >= 0))
        case ast.UnaryOp(op=operator):
            return -parts[0] if isinstance(operator, ast.USub) else parts[0]
        case ast.Compare(ops=[operator]):
            return _compared(operator, *parts)
        case ast.BinOp(op=operator):
            return _combined(operator, *parts)
    return ANY


def _truth(surely: np.ndarray, possibly: np.ndarray) -> Interval:
    return Interval(1.0 * surely, 1.0 * possibly)


def _widened(x: Interval) -> Interval:
    """Leave room for rounding, where a bound is computed in another way than the values."""
    return Interval(x.low - 1e-12 * (1 + np.abs(x.low)), x.high + 1e-12 * (1 + np.abs(x.high)))


def _compared(operator: ast.cmpop, a: Interval, b: Interval) -> Interval:
    if isinstance(operator, ast.Gt | ast.GtE):
        a, b = b, a
    if isinstance(operator, ast.Lt | ast.Gt):
        return _truth(a.high < b.low, a.low < b.high)
    if isinstance(operator, ast.LtE | ast.GtE):
        return _truth((a.high <= b.low) & np.isfinite(a.low), a.low <= b.high)  # NaN has no finite bound.
    are_equal, overlap = (a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high)
    return _truth(are_equal, overlap) if isinstance(operator, ast.Eq) else _truth(~overlap, ~are_equal)


def _combined(operator: ast.operator, a: Interval, b: Interval) -> Interval:
    """The bounds of a sum, a product, a power, a quotient or a remainder."""
    if isinstance(operator, ast.Add | ast.Sub):
        return a + (b if isinstance(operator, ast.Add) else -b)
    if isinstance(operator, ast.Mult):
        return a * b
    if isinstance(operator, ast.Pow):
        return _widened(bound(symbolic("a**b"), {"a": a, "b": b}))
    if b.low.min() != b.high.max() or b.low.min() <= 0:
        return _widened(a * b.inverse()) if isinstance(operator, ast.Div) else ANY
    divisor = b.low.min()
    if isinstance(operator, ast.Mod):
        wraps = a.low // divisor != a.high // divisor
        return Interval(np.where(wraps, 0, a.low % divisor), np.where(wraps, divisor, a.high % divisor))
    return a.through(lambda x: x / divisor if isinstance(operator, ast.Div) else x // divisor)
