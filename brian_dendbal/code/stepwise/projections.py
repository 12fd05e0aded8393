"""The synapses of a projection: what they read, what they transmit, and how they learn."""

from dataclasses import replace

from ...circuit.strings.parsed import EVENT_DRIVEN, join
from ...plan.parts.plan import PlannedProjection
from ...plan.parts.pre_post import OF_SENDER
from ...plan.parts.synapse_ends import ends_of_synapses
from . import learning_switch
from .network_code import Lifetime, NetworkCode, Order, Reference, SynapseCode, SynapseSum, Via
from .phases import ON_POST, RULES_ON_IMAGE, on_pre_phase
from .populations import on_dendrite


def write_wiring(code: NetworkCode, projection: PlannedProjection) -> None:
    """Add a projection's synapses, with the signals that its rule may read of the neurons at both ends."""
    source = projection.source
    synapses = SynapseCode(name=projection.name, source=source.name, target=projection.group_name)
    code.add_synapses(synapses).projection = projection
    if projection.pairs is not None:
        synapses.wiring = {"i": projection.pairs[0], "j": projection.pairs[1]}
    elif projection.is_sparse or projection.compartment is not None or projection.delay_steps is not None:
        sources, targets = ends_of_synapses(code.plan, projection)
        synapses.wiring = {"i": sources, "j": targets}

    synapses.references[projection.signal] = Reference(source.name, "x" if source.is_images else "z", Via.SOURCE)
    # Brian2 lets synapses read their target's variables. So u, drive, feedback and a dendrite's z_j need no reference.
    for name, signal in projection.signals_read.items():
        if name not in code.groups[projection.group_name].lines:
            synapses.references[name] = neurons_variable(projection, signal.variable)
    for name, variable in projection.ends_used.items():  # Brian2 itself offers those of the synapses' two groups.
        if name.startswith(OF_SENDER):
            synapses.references[name] = Reference(variable.group, variable.name, Via.SOURCE)
    using_ends = [each for each in code.plan.projections if each.ends_used]
    if len(using_ends) > 1 and projection in using_ends:
        synapses.rank = using_ends.index(projection)
    if "sum_F2" in projection.rule.reads:
        synapses.references["sum_F2"] = Reference(projection.group_name, squared_weights(projection), Via.TARGET)


def neurons_variable(projection: PlannedProjection, variable: str) -> Reference:
    """How a synapse reads a variable of the neuron whose soma or dendrite it is on."""
    return Reference(projection.target.name, variable, Via.NEURON if projection.on_dendrites else Via.TARGET)


def names_on_target(projection: PlannedProjection) -> dict[str, str]:
    """What the group that a projection ends on calls each of the neuron's signals, such as z_j."""
    variables = {name: signal.variable for name, signal in projection.neuron_signals.items()}
    return {name: on_dendrite(each) for name, each in variables.items()} if projection.on_dendrites else variables


def squared_weights(projection: PlannedProjection) -> str:
    """The target's variable that a rule reads as sum_F2."""
    return f"win_{projection.name}_norm"


def write_rule(code: NetworkCode, projection: PlannedProjection) -> None:
    """Let a projection transmit and learn at every step."""
    synapses, group = code.synapses[projection.name], code.groups[projection.group_name]
    if projection.potential:
        group.sums.append(SynapseSum(projection.name, projection.potential, synapses, projection.transmitted))
    write_plasticity(code, projection)


def write_plasticity(code: NetworkCode, projection: PlannedProjection) -> None:
    """Give synapses their rule's equations, and its statements."""
    synapses, group = code.synapses[projection.name], code.groups[projection.group_name]
    if "sum_F2" in projection.rule.reads:
        group.declare(squared_weights(projection), Lifetime.PERSISTENT)
        synapses.define(f"{squared_weights(projection)}_post", f"{projection.signed_weight}**2", "summed")
        synapses.sum_orders[f"{squared_weights(projection)}_post"] = Order.SYNAPSE_SUMS

    lines, blocks = projection.rule.lines, projection.rule.blocks
    if code.has_learning_switch:
        lines, blocks = learning_switch.switched_rule(projection.rule, projection.lasting)
    for name, line in lines.items():
        if name in projection.rule.derivatives and EVENT_DRIVEN not in line.flags:
            line = replace(line, flags=tuple(sorted({*line.flags, "clock-driven"})))
        synapses.lines[name] = line

    weight = projection.weight
    if projection.is_constrained:
        synapses.after_integration = f"{weight} = {projection.constrained(weight)}"
    for phase in (on_pre_phase(projection.pre_delay_steps), ON_POST, RULES_ON_IMAGE):
        block = blocks.get(phase.name, [])
        synapses.add(phase, *join(block).splitlines())
        if projection.is_constrained and any(name == weight for name, _, _ in block):
            synapses.add(phase, synapses.after_integration)
