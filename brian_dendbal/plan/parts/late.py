"""What a rule feels a fixed time late: a value, as `late(v, 3*ms)`, or the source's spikes, by its `pre_delay`.

A late value passes through one variable for each step. Each of those relaxes to the one before it within one step,
which for Euler's method is a copy. So they are ordinary equations, and every tool can handle them.
"""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass

from brian2 import Quantity, second
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant
from brian2.equations.equations import DIFFERENTIAL_EQUATION
from brian2.parsing.expressions import parse_expression_dimensions
from brian2.utils.stringtools import get_identifiers

from ...circuit.strings import syntax
from ...circuit.strings.parsed import EVENT_DRIVEN, Line, Strings, evaluate
from ...support.errors import DendbalError
from ...support.notices import notice

LATE = "late"
MAX_STEPS = 1000  # Of a `pre_delay`.
MAX_STORED = 300  # The steps of all late values of one rule together.


@dataclass(frozen=True)
class PastValue:
    """A variable that holds what `name` was a number of steps ago."""

    name: str
    steps: int


def whole_steps(time: Quantity, dt: Quantity, place: str) -> int:
    """The nearest number of steps, with a warning if that changes the time by over 5%."""
    exact = float(time / dt)
    steps = math.floor(exact + 0.5)
    if steps > MAX_STEPS:
        raise DendbalError(f"{place} is {time}, which is over the limit of {MAX_STEPS:,} steps of {dt}.")
    if abs(steps - exact) > 0.05 * exact:
        notice("rounded", f"{place} is rounded from {time} to {steps} steps of {dt}.")
    return steps


def with_late_values(
    rule: Strings, signals: Mapping[str, str], dt: Quantity, place: str
) -> tuple[Strings, dict[str, PastValue]]:
    """The rule with a variable in place of each call of `late`, and all such variables. `signals` has their units."""
    units = {**signals, **{name: line.unit for name, line in rule.lines.items()}}
    longest: dict[str, int] = {}

    def stored(call: ast.Call, further_steps: int) -> ast.Name:
        name, time = _arguments(call, place)
        if units.get(name, "boolean") in ("integer", "boolean") or name in rule.flagged(EVENT_DRIVEN):
            raise DendbalError(
                f"{ast.unparse(call)} in {place} needs a signal, or a variable of the rule that is a real number and "
                "is not event-driven."
            )
        steps = whole_steps(time, dt, f"The time of {ast.unparse(call)} in {place}")
        if not steps:
            return ast.Name(name)
        longest[name] = max(longest.get(name, 0), steps + further_steps)
        return ast.Name(_past(name, steps + further_steps))

    def rewritten(code: str, is_statement: bool) -> str:
        class Rewriter(ast.NodeTransformer):
            """Statements run after the step's equations, which have then moved every value on by one place."""

            def visit_Call(self, node: ast.Call) -> ast.AST:
                is_late = ast.unparse(node.func) == LATE
                return stored(node, int(is_statement)) if is_late else self.generic_visit(node)

        return ast.unparse(Rewriter().visit(ast.parse(code.strip(), mode="eval")))

    if not rule.calls(LATE):
        return rule, {}
    rule = rule.with_subexpressions_written_out({LATE}).rewritten(rewritten)
    if sum(longest.values()) > MAX_STORED:
        raise DendbalError(f"The late values of {place} take over {MAX_STORED} steps of {dt} together. Raise dt.")
    past, lines = {}, []
    for name, count in longest.items():
        for steps in range(1, count + 1):
            variable, newer = _past(name, steps), _past(name, steps - 1) if steps > 1 else name
            lines.append(Line(variable, DIFFERENTIAL_EQUATION, f"({newer} - {variable})/dt", units[name]))
            past[variable] = PastValue(name, steps)
    return rule.with_generated(lines), past


def _past(name: str, steps: int) -> str:
    return f"win_{name}_{steps}_steps_ago"


def _arguments(call: ast.Call, place: str) -> tuple[str, Quantity]:
    """The name and the time in a call of `late`."""
    if len(call.args) == 2 and isinstance(call.args[0], ast.Name):
        time = ast.unparse(call.args[1])
        if get_identifiers(time) <= DEFAULT_UNITS.keys():
            units = {x: Constant(x, float(DEFAULT_UNITS[x]), DEFAULT_UNITS[x].dim) for x in get_identifiers(time)}
            seconds = float(evaluate(time, {}))
            if parse_expression_dimensions(time, units) == second.dim and 0 <= seconds < math.inf:
                return call.args[0].id, seconds * second
    raise DendbalError(
        f"{syntax.quoted(ast.unparse(call))} in {place} needs one name and a time that is written out: late(v, 3*ms)."
    )
