"""The constants that rules bring into a scheme or a circuit."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...definition.synapses import BUILT_IN_CONSTANTS
from ...support.equality import same
from ...support.errors import DendbalError
from ..strings.syntax import equations, statements
from .parts import Dendrite, Rule, by_name, equations_and_blocks, names_in_strings

ROUNDING = 1e-9  # Constants that differ by less, such as 17*ms and 0.017*second, count as one.


def built_in_constants(rules: Iterable[Rule | str], dendrites: Iterable[Dendrite | None]) -> dict[str, float]:
    """The constants of the built-in rules that these rules read, and that no rule or dendrite defines."""
    rules = list(rules)
    wanted = names_in_strings(rules) & BUILT_IN_CONSTANTS.keys()
    if not wanted:
        return {}
    for rule in rules:
        text, blocks = equations_and_blocks(rule)
        wanted -= {line.name for line in equations(text)}
        wanted -= {name for block in blocks for name, _, _ in statements(block)}
    for dendrite in filter(None, dendrites):
        wanted -= {line.name for line in equations(dendrite.equations)}
    return {name: BUILT_IN_CONSTANTS[name] for name in sorted(wanted)}


def with_rules_constants(given: Mapping[str, Any], rules: Iterable[Rule | str | None]) -> dict[str, Any]:
    """The constants that the rules bring, and those that are `given`, which win."""
    by_name("constants", given)
    brought: dict[str, Any] = {}
    for rule in rules:
        for name, value in rule.constants.items() if isinstance(rule, Rule) else ():
            other = brought.setdefault(name, value)
            if name not in given and not same(other, value, ROUNDING):
                raise DendbalError(
                    f"Two rules have a constant '{name}', as {other} and {value}. Rename one, or give it."
                )
    return brought | dict(given)
