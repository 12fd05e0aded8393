"""Which of a rule's variables is its weight. That one stands still while learning is off."""

from collections.abc import Set

from brian2.utils.stringtools import get_identifiers

from ...support.errors import DendbalError, unknown
from .dependencies import needed_for
from .parsed import Strings

PAPERS_WEIGHTS = ("F", "W")  # Times the source's signal, these add to the target's drive and to its feedback.


def find_weight(place: str, rule: Strings, named: str | None, signs_of_learning: Set[str]) -> str | None:
    """The variable that is `named`, or else F or W, or else the only one. None stands for a rule without a weight.

    `signs_of_learning` are the names of the target's activity and of the learning rates.
    """
    if named in PAPERS_WEIGHTS and named not in rule.variables:
        raise DendbalError(f"The {place} must define d{named}/dt, or declare that one weight.")
    if named and named not in rule.variables:
        raise unknown(f"weight of the {place}:", named, rule.variables or ["none"])
    if named != "":
        return named
    found = [name for name in PAPERS_WEIGHTS if name in rule.variables] or [*{*rule.variables} - rule.generated]
    if len(found) > 1:
        raise DendbalError(
            f"The {place} has the variables {', '.join(sorted(found))}. Name its weight: weight='{min(found)}'."
        )
    if found and found[0] not in PAPERS_WEIGHTS and _follows_only_its_source(rule, found[0], signs_of_learning):
        raise DendbalError(
            f"{found[0]} in the {place} may be a weight or a conductance. Give weight='{found[0]}' if it is to stand "
            "still while learning is off, and weight=None if not."
        )
    return found[0] if found else None


def _follows_only_its_source(rule: Strings, variable: str, signs_of_learning: Set[str]) -> bool:
    """Whether a variable changes, and does so without any sign that this is learning."""
    codes = [rule.derivatives[variable]] if variable in rule.derivatives else []
    for block, statements in rule.blocks.items():
        changes = [code for name, _, code in statements if name == variable]
        if changes and block != "on_pre":
            return False
        codes += changes
    read = needed_for(get_identifiers(" ".join(codes)), rule.lines.values())
    return bool(codes) and not read & signs_of_learning
