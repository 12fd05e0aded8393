"""Where the somatic weights start that pruning adds: at the sum of the dendritic ones, whose place they take."""

from dataclasses import replace

from ...circuit.parts.circuit import Circuit
from ...circuit.parts.parts import Rule
from ...circuit.parts.pruning import PRUNING, somatic_copies
from ...support.sparse import dense
from ..parts.plan import Plan
from .given_start import given_start, start_array
from .variables import state_variables


def with_summed_starts(plan: Plan, unpruned: Circuit) -> Plan:
    """The plan of a pruned circuit, in which each somatic copy inhibits at first as its original would."""
    projections = {projection.name: projection for projection in plan.projections}
    for original, name in somatic_copies(unpruned).items():
        given, key, copy = given_start(plan, original, "W"), f"{original}.W", projections[name]
        if given is None or f"{name}.W" in plan.circuit.initial:
            continue
        summed = dense(start_array(plan.keys.alias(key), state_variables(plan)[key], given)).sum(axis=1)
        low, high = copy.bounds_as_numbers
        if summed.min() < low or summed.max() > high:
            advice = "The sum of its weights, which moves to the soma, starts outside them. Add a somatic rule."
            raise PRUNING.refusal(Rule, "bounds", original, advice)
        projections[name] = replace(copy, initial={**copy.initial, "W": summed})
    return replace(plan, projections=tuple(projections.values()))
