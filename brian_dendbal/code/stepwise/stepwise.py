"""The model's definition: what each population and each projection computes at every step.

In one step:

1. The inputs take their pixels `x`, fading from one image into the next.
2. Synapses sum weight times signal into the `drive` (F) or the `feedback` (W) of their target, and
   `u = drive + feedback`. Decoders do the same on their input, whose `u` is then the coding error.
3. Dendrites integrate their equations, and each soma sums its dendrites' output.
4. Neurons and rules integrate their equations.
5. Neurons whose threshold holds spike, or only the foremost of them, and spike-triggered rules act.
6. Traces decay and thresholds sink. Each spike then raises its neuron's trace and its threshold.
"""

from dataclasses import replace

import numpy as np
from brian2.utils.stringtools import get_identifiers

from ...circuit.strings.parsed import EVENT_DRIVEN, Line, Strings, join, symbolic
from ...plan.parts.kernels import IMAGES, PHASE, SILENCED, SQUARED_ERROR, STIMULUS
from ...plan.parts.plan import (
    POTENTIALS,
    NeuronSignal,
    PlannedDendrites,
    PlannedPopulation,
    PlannedProjection,
    Stimulation,
    late_words,
)
from ...plan.parts.synapse_ends import ends_of_synapses
from . import learning_switch
from .network_code import (
    ARRIVAL,
    SPIKE,
    STEP_START,
    Event,
    GroupCode,
    Lifetime,
    NetworkCode,
    Order,
    Phase,
    Purpose,
    Reference,
    SynapseCode,
    SynapseSum,
    Via,
)

COPY = Phase("copy", STEP_START, Order.COPY)
TAKE_INPUT = Phase("input", STEP_START, Order.INPUT)
STORE_IN_COMPARTMENT = Phase("store", STEP_START, Order.COMPARTMENT_POTENTIALS)
STORE_IN_SOMA = Phase("store", STEP_START, Order.SOMA_POTENTIALS)
NOTE_SIGNALS = Phase("signals", STEP_START, Order.SIGNALS)
ACCUMULATE = Phase("accumulate", "groups")
CANDIDATE = Event("candidate")  # The threshold holds, in a population with one spike per step.
NOTE_MARGIN = Phase("margin", "thresholds", -2, CANDIDATE)
COMPETE = Phase("compete", "thresholds", -1, CANDIDATE)
ON_PRE = Phase("on_pre", "synapses", -1, ARRIVAL, has_users_code=True)
ON_POST = Phase("on_post", "synapses", 1, SPIKE, on_target=True, has_users_code=True)
DECAY = Phase("step", "before_resets")
ON_DELAYED_SPIKE = Phase("delayed", "resets", -2, ARRIVAL)
RESET = Phase("reset", "resets", 0, SPIKE, has_users_code=True)

THIS_IMAGE, NEXT_IMAGE = "win_drive_this", "win_drive_next"
FADING = f"{THIS_IMAGE} + win_fade*({NEXT_IMAGE} - {THIS_IMAGE})"


# Populations


def write_population(code: NetworkCode, population: PlannedPopulation) -> None:
    """Add the group of a population, and that of its dendrites."""
    group = GroupCode(name=population.name, size=population.size, population=population)
    group.outputs = {kind: [] for kind in code.plan.outputs_read(population)}
    code.groups[group.name] = group
    if population.is_images:
        _write_inputs(code, group, population)
    elif population.variable:  # A user's variable stands in for a trace.
        group.declare("z", Lifetime.PERSISTENT)
        group.lines["win_copied"] = Line("win_copied", flags=("linked",))
        group.add(COPY, "z = win_copied")
        if population.delay_steps > 1:
            _write_delay(group, population)
    elif population.neuron:
        _write_neurons(code, group, population, population.neuron)
        if population.has_soma:
            _write_signals(code, group, population)
    if population.group is not None and population.neuron:  # A user's group that spikes.
        relay = SynapseCode(name=f"win_{group.name}_relay", source=population.group, target=group.name)
        _write_relay(code, group, relay, senders=np.arange(group.size), order=0)
    if population.sender:
        _write_delayed_copy(code, group, population.sender)
    for steps in code.plan.pre_delays(population):
        arrives = RESET if population.delay_steps == 1 else ON_DELAYED_SPIKE
        _write_transit(group, late_words(steps), arrives, Event(f"late_{steps}"))
    for dendrites in population.dendrites.values():
        _write_dendrites(code, population, dendrites)


def _write_inputs(code: NetworkCode, group: GroupCode, population: PlannedPopulation) -> None:
    """The pixels are the drive of an input's units. The images repeat after the last."""
    if population.copied_from:
        group.references["win_copied"] = Reference(population.copied_from, "z", Via.SAME_INDEX)
        group.terms["drive"]["copy"] = "win_copied"
    else:
        column = f"i + {population.first_column}" if population.first_column else "i"
        group.define(THIS_IMAGE, f"{IMAGES}((win_image_row % {code.image_count})*dt, {column})")
        group.define(NEXT_IMAGE, f"{IMAGES}(((win_image_row + 1) % {code.image_count})*dt, {column})")
        group.terms["drive"]["images"] = FADING
    if code.projections_onto(group):  # Its decoders.
        group.declare(SQUARED_ERROR, Lifetime.PERSISTENT)
        group.add(ACCUMULATE, f"{SQUARED_ERROR} += u**2", purpose=Purpose.LOSS)


def _write_neurons(code: NetworkCode, group: GroupCode, population: PlannedPopulation, neuron: Strings) -> None:
    """Units that spike: their equations, their threshold, and the trace of their spikes."""
    group.lines |= neuron.lines
    group.events["spike"] = Event("spike", neuron.threshold)
    if population.name in code.plan.apparatus.silenced:
        group.declare(SILENCED, Lifetime.PERSISTENT)
        group.events["spike"] = Event("spike", f"({neuron.threshold or False}) and {SILENCED} == 0")
    if population.one_spike_per_step:
        _write_contest(code, group, population)
    if population.has_soma:
        rise, fall = threshold_adaptation(population, code.has_learning_switch)
        group.add(RESET, rise)
        group.add(DECAY, fall)
    group.add(RESET, *join(neuron.blocks.get("reset", [])).splitlines())
    group.add(DECAY, *join(neuron.blocks.get("step", [])).splitlines())

    group.declare("z", Lifetime.PERSISTENT)
    group.add(DECAY, f"z *= {population.decay}")
    if population.delay_steps == 1:
        group.add(RESET, f"z += {population.amplitude}")
    else:
        _write_delay(group, population)
        group.add(ON_DELAYED_SPIKE, f"z += {population.amplitude}")

    if population.pixels_of:
        group.references["win_pixel"] = Reference(population.pixels_of, "x", Via.SAME_INDEX)


def _write_contest(code: NetworkCode, group: GroupCode, population: PlannedPopulation) -> None:
    """Of the neurons whose threshold holds, only that with the largest u - T fires. A tie goes to the lowest index.

    Each candidate gives itself a point, and takes one from each neuron that it beats. Only the winner keeps its own.
    """
    condition = group.events["spike"].condition or "False"
    if population.refractory:
        condition = f"({condition}) and not_refractory"
    group.events[CANDIDATE.name] = replace(CANDIDATE, condition=condition, order=NOTE_MARGIN.order - 1)
    group.events["spike"] = Event("spike", "win_points > 0")
    group.declare("win_margin", Lifetime.PERSISTENT)
    group.declare("win_points", Lifetime.PERSISTENT)
    group.add(NOTE_MARGIN, "win_margin = u - T")
    group.add(DECAY, "win_points = 0")
    contest = code.add_synapses(SynapseCode(name=f"win_{group.name}_contest", source=group.name, target=group.name))
    beats = "win_margin_pre > win_margin_post or (win_margin_pre == win_margin_post and i < j)"
    contest.add(COMPETE, f"win_points_post += int(i == j) - int({beats})")


def _write_signals(code: NetworkCode, group: GroupCode, population: PlannedPopulation) -> None:
    """Note what rules and dendrites read of a neuron. They then see one value throughout the step."""
    for signal in code.plan.signals_read(population):
        value = signal.quantity
        if value == "not_refractory":  # Brian2 updates this variable only later in the step.
            value = f"timestep(t - lastspike, dt) >= timestep({population.refractory!r}*second, dt)"
        if signal.variable != value:
            group.declare(signal.variable, Lifetime.PERSISTENT, signal.unit)
            group.add(NOTE_SIGNALS if signal.follows_potentials else COPY, f"{signal.variable} = {value}")


def threshold_adaptation(population: PlannedPopulation, has_switch: bool) -> tuple[str, str]:
    """The statements for a spike and for every step. They cancel if the neuron fires at its target rate."""
    speed = population.name_of("eta_T")
    if has_switch:
        speed = learning_switch.switched(speed)
    return f"T += {speed}*dt", f"T -= {speed}*dt*{population.name_of('rate')}*dt"


def _write_delay(group: GroupCode, population: PlannedPopulation) -> None:
    """Let the population's spikes arrive after its delay."""
    _write_transit(group, population.transit_words(), RESET, ARRIVAL)


def _write_transit(group: GroupCode, words: dict[str, int], start: Phase, end: Event) -> None:
    """Keep spikes on their way as binary digits that move up one place a step. The highest one is the event `end`.

    Unlike Brian2's spike queue, these digits are state that a run's file can hold.
    """
    shifts: list[str] = []
    highest = "(0)"
    for word, digits in words.items():
        carry, highest = highest, f"({word} >= {2.0 ** (digits - 1)})"
        group.declare(word, Lifetime.PERSISTENT)
        shifts.insert(0, f"{word} = 2*{word} - {2.0**digits}*int{highest} + int{carry}")
    group.add(DECAY, *shifts)
    group.add(start, f"{next(iter(words))} += 1")
    group.events[end.name] = Event(end.name, highest)


def on_pre_phase(pre_delay_steps: int) -> Phase:
    """Where a rule's `on_pre` runs: as a spike arrives, or this many steps later."""
    return replace(ON_PRE, event=Event(f"late_{pre_delay_steps}")) if pre_delay_steps else ON_PRE


def _write_delayed_copy(code: NetworkCode, group: GroupCode, sender: PlannedPopulation) -> None:
    """A copy spikes with its sender. In a delay line, each further copy spikes one step after the one before it."""
    units = np.arange(group.size)
    relay = SynapseCode(name=f"win_{group.name}_relay", source=sender.name, target=group.name)
    _write_relay(code, group, relay, senders=units[: sender.size], order=2)
    if group.size > sender.size:
        line = code.add_synapses(SynapseCode(name=f"win_{group.name}_line", source=group.name, target=group.name))
        line.wiring = {"i": units[: -sender.size], "j": units[sender.size :]}
        line.add(Phase("pass_on", "end", 0, SPIKE), "in_transit_0_post = 1")
        group.declare("in_transit_0", Lifetime.PERSISTENT)
        group.events["spike"] = replace(group.events["spike"], condition="win_relayed + in_transit_0 > 0")
        group.add(RESET, "in_transit_0 = 0")


def _write_dendrites(code: NetworkCode, population: PlannedPopulation, dendrites: PlannedDendrites) -> None:
    """Compartment m of neuron j is the unit m*neurons + j. Of a sparse kind, those that exist keep that order."""
    neurons = code.plan.neurons_of(population, dendrites)
    group = GroupCode(name=dendrites.name, size=len(neurons), population=population, dendrites=dendrites)
    code.groups[group.name] = group
    group.lines |= dendrites.strings.lines
    read = {"z", *(signal.variable for signal in dendrites.neuron_signals.values())}
    for projection in code.projections_onto(group):
        read.update(signal.variable for signal in projection.signals_read.values())
    for variable in sorted(read):
        group.references[_on_dendrite(variable)] = Reference(population.name, variable, Via.NEURON)
    for name, signal in dendrites.neuron_signals.items():
        copy_to_dendrites(group, name, signal, TAKE_INPUT)
    if any(projection.rule.blocks.get("on_post") for projection in code.projections_onto(group)):
        relay = SynapseCode(name=f"win_{group.name}_relay", source=population.name, target=group.name)
        _write_relay(code, group, relay, senders=neurons, order=2)


def _on_dendrite(variable: str) -> str:
    """What a dendrite calls a variable of its neuron."""
    return f"win_soma_{variable}"


def copy_to_dendrites(dendrites: GroupCode, name: str, signal: NeuronSignal, phase: Phase) -> None:
    """Give each dendrite a copy of its neuron's signal under this name, which its synapses can then read too."""
    if name not in dendrites.lines:
        dendrites.declare(name, Lifetime.PERSISTENT, signal.unit)
        dendrites.add(phase, f"{name} = {_on_dendrite(signal.variable)}")


def _write_relay(code: NetworkCode, group: GroupCode, relay: SynapseCode, senders: np.ndarray, order: int) -> None:
    """Make each of the group's first units spike in the same step as its sender."""
    code.add_synapses(relay)
    relay.wiring = {"i": senders, "j": np.arange(len(senders))}
    relay.add(Phase("relay", "after_thresholds", order, SPIKE), "win_relayed_post = 1")
    group.declare("win_relayed", Lifetime.PERSISTENT)
    group.events["spike"] = Event("spike", "win_relayed > 0", "after_thresholds", order + 1)
    group.add(RESET, "win_relayed = 0")


def write_stimulation(code: NetworkCode, stimulation: Stimulation) -> None:
    """Add an experiment's stimulus to the drive of somas or dendrites."""
    group, row = code.groups[stimulation.group], "win_image_row"
    if stimulation.rows_per_image > 1:
        row = f"(win_image_row*{stimulation.rows_per_image} + {PHASE})"
    group.add(TAKE_INPUT, f"{STIMULUS} = {stimulation.table}({row}*dt, i)", purpose=Purpose.STIMULUS)
    add_running_term(group, "drive", STIMULUS)


def add_running_term(group: GroupCode, potential: str, variable: str) -> None:
    """Add a term to a potential that statements keep up to date."""
    group.declare(variable, Lifetime.PERSISTENT)
    group.terms[potential][variable] = variable
    group.running.append((potential, variable))


# Projections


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
    if "sum_F2" in projection.rule.reads:
        synapses.references["sum_F2"] = Reference(projection.group_name, squared_weights(projection), Via.TARGET)


def neurons_variable(projection: PlannedProjection, variable: str) -> Reference:
    """How a synapse reads a variable of the neuron whose soma or dendrite it is on."""
    return Reference(projection.target.name, variable, Via.NEURON if projection.on_dendrites else Via.TARGET)


def names_on_target(projection: PlannedProjection) -> dict[str, str]:
    """What the group that a projection ends on calls each of the neuron's signals, such as z_j."""
    variables = {name: signal.variable for name, signal in projection.neuron_signals.items()}
    return {name: _on_dendrite(each) for name, each in variables.items()} if projection.on_dendrites else variables


def squared_weights(projection: PlannedProjection) -> str:
    """The target's variable that a rule reads as sum_F2."""
    return f"win_{projection.name}_norm"


def write_rule(code: NetworkCode, projection: PlannedProjection) -> None:
    """Let a projection transmit and learn at every step."""
    synapses, group = code.synapses[projection.name], code.groups[projection.group_name]
    group.sums.append(SynapseSum(projection.name, projection.potential, synapses, projection.transmitted))
    write_plasticity(code, projection)


def write_plasticity(code: NetworkCode, projection: PlannedProjection) -> None:
    """Give synapses their rule's equations, and its statements for the spikes of either side."""
    synapses, group = code.synapses[projection.name], code.groups[projection.group_name]
    if "sum_F2" in projection.rule.reads:
        group.declare(squared_weights(projection), Lifetime.PERSISTENT)
        synapses.define(f"{squared_weights(projection)}_post", f"{projection.signed_weight}**2", "summed")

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
    for phase in (on_pre_phase(projection.pre_delay_steps), ON_POST):
        block = blocks.get(phase.name, [])
        synapses.add(phase, *join(block).splitlines())
        if projection.is_constrained and any(name == weight for name, _, _ in block):
            synapses.add(phase, synapses.after_integration)


# Potentials


def passed_potentials(dendrite: Strings) -> tuple[str, ...] | None:
    """Which of drive and feedback a dendrite passes to the soma unchanged. None if its output is anything else."""
    for passed in (("drive", "feedback"), ("drive",), ("feedback",)):
        if dendrite.inlined("output") == symbolic(" + ".join(passed)):
            return passed
    return None


def write_potentials(code: NetworkCode, population: PlannedPopulation) -> None:
    """Once all projections are written, add up their terms: first on the dendrites, and then at the soma."""
    for dendrites in population.dendrites.values():
        group = code.groups[dendrites.name]
        _name_sums(group)
        _write_potential(group, dendrites.strings, STORE_IN_COMPARTMENT)
        if population.has_soma:
            _write_dendrites_to_soma(code, population, dendrites)
    group = code.groups[population.name]
    _name_sums(group)
    if population.is_images:
        _write_coding_error(group, population)
    elif population.has_soma and population.neuron:
        _write_potential(group, population.neuron, STORE_IN_SOMA)


def _write_dendrites_to_soma(code: NetworkCode, population: PlannedPopulation, planned: PlannedDendrites) -> None:
    """The soma sums its dendrites. Linear ones keep drive and feedback apart. Any other output counts as drive."""
    dendrites, soma = code.groups[planned.name], code.groups[population.name]
    passed = passed_potentials(planned.strings)
    sent = {"drive": ["output"]} if passed is None else {}
    for summed in dendrites.sums:
        if passed and summed.potential in passed:
            sent.setdefault(summed.potential, []).append(dendrites.terms[summed.potential][summed.label])
    for potential, variable in dendrites.running:
        if passed and potential in passed:
            sent.setdefault(potential, []).append(variable)
    if planned.kind in soma.outputs:
        soma.outputs[planned.kind] += [(potential, dendrites.name) for potential in sent]
    if not sent:
        return
    synapses = code.add_synapses(
        SynapseCode(name=f"win_{dendrites.name}_to_soma", source=dendrites.name, target=soma.name)
    )
    synapses.wiring = {"j": f"i % {population.size}"}
    if planned.is_sparse:
        synapses.wiring = {"i": np.arange(dendrites.size), "j": code.plan.neurons_of(population, planned)}
    for potential, variables in sent.items():
        total = " + ".join(f"{variable}_pre" for variable in variables)
        soma.sums.append(SynapseSum(dendrites.name, potential, synapses, total, order=Order.SOMA_SUMS))


def _name_sums(group: GroupCode) -> None:
    """Give each sum over synapses its variable. The only term of a potential is that potential itself."""
    counts = {potential: len(terms) for potential, terms in group.terms.items()}
    for summed in group.sums:
        counts[summed.potential] += 1
    for summed in group.sums:
        is_alone = counts[summed.potential] == 1
        variable = summed.potential if is_alone else f"win_{summed.label}_{summed.potential}_part"
        group.declare(variable, Lifetime.PERSISTENT)
        group.terms[summed.potential][summed.label] = variable
        name = f"{variable}_{summed.side}"
        summed.synapses.define(name, summed.code, "summed")
        summed.synapses.sum_orders[name] = summed.order
        if summed.side == "post":
            summed.synapses.weighted_sum = name


def _totals(group: GroupCode) -> dict[str, str]:
    """The code for the drive and for the feedback."""
    return {potential: " + ".join(terms.values()) or "0" for potential, terms in group.terms.items()}


def _write_potential(group: GroupCode, strings: Strings, phase: Phase) -> None:
    """Define drive, feedback, u and the kinds' outputs for somas or dendrites. A dendrite may have a u of its own."""
    potentials = _totals(group)
    for kind, terms in group.outputs.items():
        potentials[kind] = " + ".join(group.terms[potential][label] for potential, label in terms) or "0"
    has_own_u = "u" in strings.lines and (
        strings.lines["u"].flags or strings.inlined("u") != symbolic("drive + feedback")
    )
    if not (group.is_dendrites or "u" in strings.reads):  # A neuron with conductances has no use for it.
        group.define("u", "drive + feedback")
    elif not has_own_u:
        potentials["u"] = "drive + feedback"
    is_read = any(get_identifiers(line.code) & {*POTENTIALS, *group.outputs} for line in strings.lines.values())
    _store_or_define(
        group, potentials, phase, is_stored=bool(group.sums or group.running or (is_read and strings.derivatives))
    )


def _write_coding_error(group: GroupCode, population: PlannedPopulation) -> None:
    """The decoder's feedback is minus its estimate, so u is the pixel less that estimate."""
    potentials = _totals(group) | {"x_hat": "-feedback", "u": "drive + feedback"}
    is_stored = bool(group.sums or population.copied_from)
    if is_stored:  # Synapses read x before the decoder's sum is known.
        group.declare("x", Lifetime.PERSISTENT)
        group.add(TAKE_INPUT, f"x = {potentials['drive']}")
        potentials["drive"] = "x"
    else:
        group.define("x", "drive")
    _store_or_define(group, potentials, STORE_IN_COMPARTMENT, is_stored)


def _store_or_define(group: GroupCode, potentials: dict[str, str], phase: Phase, is_stored: bool) -> None:
    """Potentials are stored if work at every step needs them, and are otherwise computed when they are read."""
    for name, value in potentials.items():
        if not is_stored:
            group.define(name, value)
            continue
        group.stored.add(name)
        if value != name:  # Otherwise synapses sum straight into it.
            group.declare(name, Lifetime.PERSISTENT)
            group.add(phase, f"{name} = {value}")
