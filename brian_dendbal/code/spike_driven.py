"""A projection whose weights change only at spikes needs no sum over its synapses at every step.

All its traces decay alike, so their weighted sum on a target decays too. A spike adds its weight to that sum, and a
change of a weight adds the change times the trace. That is exact. As each window opens the sum is computed anew, so it
is no part of the state. A script could change a weight unnoticed, which is why only the simulator does this.
"""

from ..plan.parts.plan import DELIVERED, PlannedProjection
from ..plan.parts.short_term import SHARE
from .stepwise.network_code import ARRIVAL, SPIKE, Lifetime, NetworkCode, Phase
from .stepwise.phases import DECAY, ON_POST, ON_PRE, on_pre_phase
from .stepwise.potentials import add_running_term
from .stepwise.projections import write_plasticity
from .windowed.phases import OPEN_GROUP, OPEN_SYNAPSES

DELIVER = Phase("deliver", "resets", 1, ARRIVAL)  # As the source's trace is raised.
NOTE_TRACE = Phase("note_trace", "resets", -1, SPIKE)
FOLLOW_RESET = Phase("follow", "resets", 1, SPIKE)


def write_spike_driven(code: NetworkCode, projection: PlannedProjection) -> None:
    """Let a projection learn as in the stepwise form, and keep its target's sum up to date."""
    synapses, group = code.synapses[projection.name], code.groups[projection.group_name]
    total, weight, transmitted = f"win_total_of_{projection.name}_", projection.weight, projection.transmitted
    add_running_term(group, projection.potential, total)
    group.add(OPEN_GROUP, f"{total} = 0")
    group.add(DECAY, f"{total} *= {projection.source.decay}")
    synapses.add(OPEN_SYNAPSES, f"{total} += {transmitted}")

    phases = on_pre_phase(projection.pre_delay_steps), ON_POST
    changing = [phase for phase in phases if any(x == weight for x, _, _ in projection.rule.blocks[phase.name])]
    for phase in changing:
        synapses.add(phase, f"win_transmitted = +{transmitted}")
    write_plasticity(code, projection)
    for phase in changing:
        synapses.add(phase, f"{total} += {transmitted} - win_transmitted")
    if DELIVERED not in projection.lasting:
        _write_jumps(code, projection, total)
    elif ON_PRE not in changing:
        synapses.add(ON_PRE, f"{total} += {weight}*{SHARE}")


def _write_jumps(code: NetworkCode, projection: PlannedProjection, total: str) -> None:
    """Add each jump of a source's trace to the sum: that of an arriving spike, and any that the reset makes."""
    synapses, source = code.synapses[projection.name], projection.source
    if source.is_exponential or source.delay_steps > 1:
        synapses.add(DELIVER, f"{total} += {projection.weight}*{source.amplitude}")
    if not source.is_exponential:  # Without a delay, the reset also adds the spike.
        group = code.groups[source.name]
        if "win_before_reset" not in group.lines:
            group.declare("win_before_reset", Lifetime.PERSISTENT)
            group.add(NOTE_TRACE, "win_before_reset = +z")
        synapses.add(FOLLOW_RESET, f"{total} += {projection.weight}*({projection.signal} - win_before_reset_pre)")
