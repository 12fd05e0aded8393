"""Which names a plan's strings read."""

from brian2.utils.stringtools import get_identifiers, word_substitute

from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import Strings
from .plan import Plan


def values_read(plan: Plan) -> tuple[set[str], set[str]]:
    """The names that are read while the network runs, and those that decide how it starts."""
    in_run: set[str] = set()
    at_start = get_identifiers(" ".join(x for x in plan.circuit.initial.values() if isinstance(x, str)))
    for population in plan.populations:
        parts = [population.neuron, *(dendrites.strings for dendrites in population.dendrites.values())]
        in_run.update(*(strings.reads for strings in parts if strings))  # Rules may read any of their subexpressions.
    for population in (each for each in plan.neurons if each.has_threshold):
        in_run |= get_identifiers(population.margin)
        eta_T, rate, du = map(population.name_of, ("eta_T", "rate", "du"))
        in_run |= {eta_T, rate} if plan.values[eta_T] else {eta_T}
        if plan.given_start(population.name, "T") is None:
            at_start |= {rate, du}
    for projection in plan.projections:
        in_run |= _needed_by(projection.rule)
        texts = [text for text in (projection.connect, *projection.initial.values()) if isinstance(text, str)]
        at_start |= get_identifiers(word_substitute(" ".join(texts), projection.own_names))
    return in_run, at_start


def _needed_by(strings: Strings) -> set[str]:
    """The names that a rule's variables and statements depend on. A subexpression that nothing reads is left out."""
    statements = [code for block in strings.blocks.values() for _, _, code in block]
    directly = get_identifiers(" ".join(statements))
    return needed_for({*strings.variables, *strings.flagged("summed"), *directly}, strings.lines.values())
