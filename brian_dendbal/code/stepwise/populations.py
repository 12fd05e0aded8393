"""The groups of inputs, neurons and dendrites, with their spikes and their delays."""

from dataclasses import replace

import numpy as np

from ...circuit.strings.parsed import Line, Strings, join
from ...definition.inputs import pixel
from ...definition.neurons import homeostasis, trace_statements
from ...plan.parts.kernels import IMAGES, INTACT, SQUARED_ERROR
from ...plan.parts.plan import NeuronSignal, PlannedDendrites, PlannedPopulation, late_words
from .learning_switch import switched, switched_statement
from .network_code import (
    ARRIVAL,
    SPIKE,
    Event,
    GroupCode,
    Lifetime,
    NetworkCode,
    Phase,
    Purpose,
    Reference,
    SynapseCode,
    Via,
)
from .phases import (
    ACCUMULATE,
    CANDIDATE,
    COMPETE,
    COPY,
    DECAY,
    NEURONS_ON_IMAGE,
    NOTE_MARGIN,
    NOTE_SIGNALS,
    ON_DELAYED_SPIKE,
    RESET,
    TAKE_INPUT,
)

THIS_IMAGE, NEXT_IMAGE = "win_drive_this", "win_drive_next"
FADING = pixel(THIS_IMAGE, NEXT_IMAGE, "win_fade")


def write_population(code: NetworkCode, population: PlannedPopulation) -> None:
    """Add the group of a population, and that of its dendrites."""
    group = GroupCode(name=population.name, size=population.size, population=population)
    group.outputs = {kind: [] for kind in code.plan.outputs_read(population)}
    code.groups[group.name] = group
    if population.is_images:
        _write_inputs(code, group, population)
    elif population.has_soma and population.neuron:
        _write_somas(code, group, population, population.neuron)
    elif population.variable:  # A user's variable stands in for a trace.
        group.declare("z", Lifetime.PERSISTENT)
        group.lines["win_copied"] = Line("win_copied", flags=("linked",))
        group.add(COPY, "z = win_copied")
        if population.delay_steps > 1:
            _write_delay(group, population)
    elif population.neuron:
        _write_neurons(code, group, population, population.neuron)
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
    if code.projections_onto(group) and not code.is_lean:  # Its decoders.
        group.declare(SQUARED_ERROR, Lifetime.PERSISTENT)
        group.add(ACCUMULATE, f"{SQUARED_ERROR} += u**2", purpose=Purpose.LOSS)


def _write_somas(code: NetworkCode, group: GroupCode, population: PlannedPopulation, neuron: Strings) -> None:
    """Units with a potential. If they do not spike, z holds their x for the step, or else stays at zero."""
    if population.has_spikes:
        _write_neurons(code, group, population, neuron)
    else:
        group.lines |= neuron.lines
        group.declare("z", Lifetime.PERSISTENT)
        if population.variable:
            group.add(COPY, f"z = {population.variable}")
    on_image = neuron.blocks.get("on_image", [])
    if code.has_learning_switch:
        on_image = [switched_statement(each, neuron) if each[0] == "T" else each for each in on_image]
    group.add(NEURONS_ON_IMAGE, *join(on_image).splitlines())
    _write_signals(code, group, population)


def _write_neurons(code: NetworkCode, group: GroupCode, population: PlannedPopulation, neuron: Strings) -> None:
    """Units that spike: their equations, their threshold, and the trace of their spikes."""
    group.lines |= neuron.lines
    group.events["spike"] = Event("spike", neuron.threshold)
    if population.has_silenced:
        group.declare(INTACT, Lifetime.PERSISTENT)
        group.events["spike"] = Event("spike", f"({neuron.threshold or False}) and {INTACT} > 0")
    if population.margin:
        _write_contest(code, group, population)
    if population.has_threshold:
        eta_T = population.name_of("eta_T")
        rate = population.code_for("rate")
        if population.has_silenced:  # Their thresholds would sink without end, and they would burst when let go.
            rate = f"{INTACT}*{rate}"
        rise, fall = homeostasis(switched(eta_T) if code.has_learning_switch else eta_T, rate)
        group.add(RESET, rise)
        group.add(DECAY, fall)
    group.add(RESET, *join(neuron.blocks.get("reset", [])).splitlines())
    group.add(DECAY, *join(neuron.blocks.get("step", [])).splitlines())

    group.declare("z", Lifetime.PERSISTENT)
    decay, jump = trace_statements(population.decay, population.amplitude)
    group.add(DECAY, decay)
    if population.delay_steps == 1:
        group.add(RESET, jump)
    else:
        _write_delay(group, population)
        group.add(ON_DELAYED_SPIKE, jump)

    if population.pixels_of:
        group.references["win_pixel"] = Reference(population.pixels_of, "x", Via.SAME_INDEX)


def _write_contest(code: NetworkCode, group: GroupCode, population: PlannedPopulation) -> None:
    """Of the neurons whose threshold holds, only that with the largest margin fires. A tie goes to the lowest index.

    Each candidate gives itself a point, and takes one from each neuron that it beats. Only the winner keeps its own.
    """
    condition = group.events["spike"].condition or "False"
    if population.refractory:
        condition = f"({condition}) and not_refractory"
    group.events[CANDIDATE.name] = replace(CANDIDATE, condition=condition, order=NOTE_MARGIN.order - 1)
    group.events["spike"] = Event("spike", "win_points > 0")
    group.declare("win_margin", Lifetime.PERSISTENT)
    group.declare("win_points", Lifetime.PERSISTENT)
    group.add(NOTE_MARGIN, f"win_margin = {population.margin}")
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
        group.references[on_dendrite(variable)] = Reference(population.name, variable, Via.NEURON)
    for name, signal in dendrites.neuron_signals.items():
        copy_to_dendrites(group, name, signal, TAKE_INPUT)
    if any(projection.rule.blocks.get("on_post") for projection in code.projections_onto(group)):
        relay = SynapseCode(name=f"win_{group.name}_relay", source=population.name, target=group.name)
        _write_relay(code, group, relay, senders=neurons, order=2)


def on_dendrite(variable: str) -> str:
    """What a dendrite calls a variable of its neuron."""
    return f"win_soma_{variable}"


def copy_to_dendrites(dendrites: GroupCode, name: str, signal: NeuronSignal, phase: Phase) -> None:
    """Give each dendrite a copy of its neuron's signal under this name, which its synapses can then read too."""
    if name not in dendrites.lines:
        dendrites.declare(name, Lifetime.PERSISTENT, signal.unit)
        dendrites.add(phase, f"{name} = {on_dendrite(signal.variable)}")


def _write_relay(code: NetworkCode, group: GroupCode, relay: SynapseCode, senders: np.ndarray, order: int) -> None:
    """Make each of the group's first units spike in the same step as its sender."""
    code.add_synapses(relay)
    relay.wiring = {"i": senders, "j": np.arange(len(senders))}
    relay.add(Phase("relay", "after_thresholds", order, SPIKE), "win_relayed_post = 1")
    group.declare("win_relayed", Lifetime.PERSISTENT)
    group.events["spike"] = Event("spike", "win_relayed > 0", "after_thresholds", order + 1)
    group.add(RESET, "win_relayed = 0")
