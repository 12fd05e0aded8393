"""Find the variables that store a time, such as `last` in "last = t/ms". They must move when the clock is set back.

A value's drift is how much it would change if everything had happened one second later. That of t is 1, that of
t/ms is 1000, and that of t - last is 0. NaN stands for a drift that is not one known number, as for t**2.
"""

import ast
import math

from brian2 import TimedArray
from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers

from ..description import syntax
from ..description.strings import Strings, evaluate, new_value
from .plan import Plan

_CLOCKS = {"t", "t_in_timesteps", "lastspike", "lastupdate"}
_ROUNDING = {"int", "floor", "ceil"}


def drifts(strings: Strings, plan: Plan) -> dict[str, float]:
    """The drift of each variable of a neuron, a dendrite or a rule."""
    found = dict.fromkeys(strings.variables, 0.0)
    if not (strings.written and strings.reads & _CLOCKS):
        return found
    # Guess from the plain assignments. A variable may copy another, so this takes several rounds.
    for _ in strings.written:
        before = dict(found)
        for name, code, drift in _assignments(strings, plan, before):
            if name not in get_identifiers(code):
                found[name] = drift
        if all(map(_equal, before.values(), found.values())):
            break
    # A guess stands only if every statement keeps to it.
    while True:
        assignments = _assignments(strings, plan, found)
        wrong = [name for name, _, drift in assignments if not (math.isnan(found[name]) or _equal(drift, found[name]))]
        if not wrong:
            return found
        found |= dict.fromkeys(wrong, math.nan)


def _assignments(strings: Strings, plan: Plan, known: dict[str, float]) -> list[tuple[str, str, float]]:
    """For each statement that sets a variable, its name, the new value's code, and that value's drift."""
    assignments = []
    for block in strings.blocks.values():
        finder = _DriftFinder(strings, plan, known)
        for statement in block:
            name, code = statement[0], new_value(statement)
            drift = finder.drift(syntax.expression(code))
            if name in known:
                assignments.append((name, code, drift))
            elif name != "z":
                finder.names[name] = drift  # A temporary.
    return assignments


def _equal(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-12) or (math.isnan(first) and math.isnan(second))


class _DriftFinder:
    """Computes an expression's drift from those of its names."""

    def __init__(self, strings: Strings, plan: Plan, known: dict[str, float]) -> None:
        self.lines, self.dt = strings.lines, float(plan.parameters.dt)
        self.names = dict.fromkeys(_CLOCKS, 1.0) | {"t_in_timesteps": 1 / self.dt} | known
        given = {**plan.values, **plan.namespace, "dt": self.dt}
        self.constants = {x: float(y) for x, y in given.items() if not callable(y) and x not in plan.schedules}
        # These give a signal that varies in time. What was stored of it stays true when the clock moves.
        self.signals = {"sin", "cos", *(name for name, value in given.items() if isinstance(value, TimedArray))}

    def drift(self, node: ast.AST) -> float:
        """The drift of an expression."""
        if isinstance(node, ast.Name):
            if node.id not in self.names and node.id in self.lines:  # A subexpression.
                self.names[node.id] = self.drift(syntax.expression(self.lines[node.id].code))
            return self.names.get(node.id, 0.0)
        if isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
            return self.drift(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
        if isinstance(node, ast.BinOp):
            return self._of_operation(node)
        if isinstance(node, ast.Call):
            return self._of_call(ast.unparse(node.func), node.args)
        return 0.0  # A number or a condition.

    def _of_operation(self, node: ast.BinOp) -> float:
        """Drifts add, and are scaled by constants. Any other operation on a time gives NaN."""
        left, right = self.drift(node.left), self.drift(node.right)
        if left == right == 0:
            return 0.0
        if isinstance(node.op, ast.Add | ast.Sub):
            right = right if isinstance(node.op, ast.Add) else -right
            return 0.0 if math.isclose(left, -right, rel_tol=1e-12) else left + right
        if isinstance(node.op, ast.Mult) and left == 0:
            return right * self._number(node.left)
        if isinstance(node.op, ast.Mult) and right == 0:
            return left * self._number(node.right)
        if isinstance(node.op, ast.Div) and right == 0:
            return left / (self._number(node.right) or math.nan)
        return math.nan

    def _of_call(self, function: str, arguments: list[ast.expr]) -> float:
        """Only rounding passes a drift on."""
        of_arguments = [self.drift(argument) for argument in arguments]
        if function in self.signals or not any(of_arguments):
            return 0.0
        if function == "timestep" and of_arguments[1] == 0:
            drift = of_arguments[0] / (self._number(arguments[1]) or math.nan)
        else:
            drift = of_arguments[0] if function in _ROUNDING else math.nan
        # The clock moves by whole steps. Rounding keeps that move only if it is a whole number.
        per_step = drift * self.dt
        return drift if math.isfinite(per_step) and math.isclose(per_step, round(per_step)) else math.nan

    def _number(self, node: ast.AST) -> float:
        """The value of a constant expression in SI units, or NaN."""
        code = ast.unparse(node)
        is_constant = get_identifiers(code) <= self.constants.keys() | DEFAULT_UNITS.keys()
        return float(evaluate(code, self.constants)) if is_constant else math.nan
