"""Short-term plasticity: a rule's `delivers` scales what each spike transmits.

Such a synapse keeps a trace of its own, which decays as its source's does, and which each spike raises by the scaled
amount. It is updated only at spikes, and is otherwise computed from its value then.
"""

from collections.abc import Set

from brian2.utils.stringtools import get_identifiers

from ...circuit.strings import syntax
from ...circuit.strings.parsed import Strings
from ...support.errors import DendbalError
from .plan import DELIVERED, DELIVERED_AT, PlannedPopulation

SHARE = "win_share"  # A temporary: what the arriving spike adds to the synapse's trace.


def with_delivery(name: str, equations: str, delivers: str, on_pre: str, source: PlannedPopulation) -> tuple[str, str]:
    """A rule's equations and its `on_pre`, with the synapse's own trace."""
    if not source.is_exponential:
        raise DendbalError(
            f"The {name} rule has `delivers`, which needs a source that sends the plain trace of its spikes."
        )
    statements = [
        # The spike is felt from the next step on, by when this has decayed to the amplitude.
        f"{SHARE} = ({syntax.condition(delivers)})*{source.amplitude}/{source.decay}",
        f"{DELIVERED} = {DELIVERED}*exp(({DELIVERED_AT} - t)/{source.tau_code}) + {SHARE}",
        f"{DELIVERED_AT} = t",
    ]
    return f"{equations}\n{DELIVERED} : 1\n{DELIVERED_AT} : second", "\n".join([*statements, on_pre])


def lasting_variables(rule: Strings, weight: str, of_target: Set[str]) -> frozenset[str]:
    """The variables on which transmission depends, other than through the weight. They go on in tests.

    `of_target` are the rule's names for the target's variables.
    """
    reads = {name: get_identifiers(line.code) for name, line in rule.lines.items()}
    for name, _, code in (statement for block in rule.blocks.values() for statement in block):
        reads[name] = reads.get(name, set()) | get_identifiers(code)
    found, waiting = set(), [*reads.keys() & {DELIVERED, *of_target}]
    while waiting:
        name = waiting.pop()
        if name not in found and name != weight:
            found.add(name)
            waiting += reads.get(name, ())
    return frozenset(found & {*rule.variables})
