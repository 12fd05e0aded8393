"""The control variable `learning` is 1 or 0. It multiplies all plasticity, so that a test changes no weight."""

from collections.abc import Set
from dataclasses import replace

from ...circuit.strings.parsed import EVENT_DRIVEN, Line, Strings, new_value
from ...circuit.strings.syntax import Statement
from ...plan.parts.kernels import LEARNING


def switched(code: str) -> str:
    """The code for a change, which is zero while learning is off."""
    return f"{LEARNING}*({code})"


def switched_rule(rule: Strings, lasting: Set[str]) -> tuple[dict[str, Line], dict[str, list[Statement]]]:
    """A rule's equations and statements, rewritten so that all but the `lasting` variables stand still in tests."""
    lines = dict(rule.lines)
    for name, change in rule.derivatives.items():
        if EVENT_DRIVEN not in lines[name].flags and name not in lasting:
            lines[name] = replace(lines[name], code=switched(change))
    blocks = {
        name: [item if item[0] in lasting else switched_statement(item, rule) for item in block]
        for name, block in rule.blocks.items()
    }
    return lines, blocks


def switched_statement(statement: Statement, rule: Strings) -> Statement:
    """A statement that leaves its variable as it is while learning is off."""
    name, operator, code = statement
    if name not in rule.variables:  # A temporary.
        return statement
    unit, new = rule.lines[name].unit, new_value(statement)
    if unit == "boolean":
        return name, "=", f"({LEARNING} > 0 and {new}) or ({LEARNING} <= 0 and {name})"
    switch = f"int({LEARNING} > 0)" if unit == "integer" else LEARNING
    if operator in ("+=", "-="):
        return name, operator, f"{switch}*({code})"
    return name, "=", f"{switch}*{new} + (1 - {switch})*{name}"
