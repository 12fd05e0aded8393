"""A model as text: its equations, how each projection is computed, and its parameters."""

import math

from ..circuit.parts.coupling import AXIAL
from ..circuit.parts.parts import INPUT, ONLY_KIND
from ..circuit.parts.state_keys import TIED
from ..circuit.strings.parsed import Strings, join
from ..code.stepwise.network_code import NetworkCode
from ..definition.neurons import ANNEALING, POTENTIAL, homeostasis
from ..plan.parts.plan import Plan, PlannedPopulation, PlannedProjection


def describe(code: NetworkCode) -> str:
    """What `print(model)` shows."""
    plan = code.plan
    neurons = sum(population.size for population in plan.neurons)
    sections = [_input(plan, name) for name in plan.shapes if name != INPUT]
    sections += [_population(each) for each in plan.populations if not (each.is_images or each.sender)]
    sections += [_projection(code, projection) for projection in plan.projections]
    sections.append(("Parameters", _parameters(plan)))
    lines = [f"Scheme '{plan.name}', {plan.form}: {neurons} neurons, {plan.inputs} inputs"]
    for title, texts in sections:
        lines.append(f"{title}:")
        lines += [f"    {line}" for text in texts for line in text.splitlines() if line]
    return "\n".join(lines)


def _statements(strings: Strings) -> list[str]:
    return [f"{name}: {join([statement])}" for name, block in strings.blocks.items() for statement in block]


def _input(plan: Plan, name: str) -> tuple[str, list[str]]:
    """The title and the line of a named input's section."""
    decoding = [decoder.source.name for decoder in plan.decoders if decoder.target.name == name]
    line = f"decoded from {' and '.join(decoding)}" if decoding else "not decoded"
    return f"Input '{name}', {plan.population(name).size} pixels", [line]


def _population(population: PlannedPopulation) -> tuple[str, list[str]]:
    """The title and the lines of a population's section."""
    tau = population.code_for("tau") if "tau" in population.shares else f"({population.tau or 0:g}*second)"
    trace = f"dz/dt = -z/{tau}, and z += {population.amplitude} after each spike"
    if population.group is not None:
        signal = f"z = {population.variable}" if population.variable else trace
        return f"Group '{population.group.name}', {population.size} units", [signal]
    assert population.neuron
    neuron = population.neuron
    spiking = [f"spike if {neuron.threshold.replace('win_pixel', 'x')}", trace] if population.has_spikes else []
    texts = [*spiking, neuron.equations(), *_statements(neuron)]
    if population.has_soma:
        potential = f"u = {POTENTIAL}"
        if population.tied:
            potential += ", with F = D^T and W = -D^T D"
        if ONLY_KIND in population.dendrites:
            potential += f", with the summed output of {population.dendrites[ONLY_KIND].compartments} dendrites"
        for kind in (kind for kind in population.dendrites if kind != ONLY_KIND):
            potential += (
                f"\n{kind} = the summed output of {population.dendrites[kind].compartments} {kind} dendrites, part of u"
            )
        if population.margin:
            texts[0] += f", and no other such neuron has a larger {population.margin}"
        if population.method:
            texts.append(f"method: {population.method}")
        texts = [potential, *texts]
    if population.has_threshold:
        rise, fall = homeostasis(population.name_of("eta_T"), population.code_for("rate"))
        texts += [f"reset: {rise}", f"step: {fall}"]
    for kind, dendrites in population.dendrites.items():
        title = "each dendrite" if kind == ONLY_KIND else f"each {kind} dendrite"
        texts += [f"{title}: {line}" for line in dendrites.strings.lines.values()]
        if dendrites.branches:
            texts.append(f"{title}: {AXIAL} is the sum of coupling*(u of the other - u) over the others")
        for name, read in dendrites.neuron_signals.items():
            if read.follows_potentials:
                texts.append(f"{name} is the last step's {read.quantity}_j")
    return f"Population '{population.name}', {population.size} neurons", texts


def _projection(code: NetworkCode, projection: PlannedProjection) -> tuple[str, list[str]]:
    """The title and the lines of a projection's section."""
    transmission = f"{projection.potential} += {projection.transmitted}" if projection.potential else ""
    equations = [str(line) for name, line in projection.rule.lines.items() if name not in projection.past_values]
    texts = [transmission, *equations, *_statements(projection.rule)]
    if projection.is_constrained:
        texts.append(f"{projection.weight} = {projection.constrained(projection.weight)}")
    if projection.pre_delay_steps:
        texts.append(f"on_pre runs {projection.pre_delay_steps * code.plan.parameters.dt} after a spike arrives.")
    if projection.is_sparse:
        texts.append(f"It has {code.plan.count(projection):,} of {math.prod(projection.shape):,} possible synapses.")
    earlier = 0 if projection.potential else 1  # Brian2 counts a delay to on_pre.
    if projection.delay_steps is not None:
        steps = projection.delay_steps - earlier
        texts.append(f"Its delays are {steps.min()} to {steps.max()} steps.")
    elif projection.source.sender:
        texts.append(f"delay = {(projection.source.delay_steps - earlier) * code.plan.parameters.dt}")
    unsummed = code.unsummed_terms.get(projection.name)
    if not projection.is_windowed:
        texts.append(f"Stepwise, because {projection.why_stepwise}.")
        if projection.is_spike_driven:
            texts.append("train, encode and record compute what it transmits only at spikes.")
    elif unsummed:
        texts.append(f"Windowed. Without a closed sum, and so added up at every step: {'; '.join(unsummed)}")
    else:
        texts.append("Windowed, because every term has a closed sum over a window.")
    if projection.ranged:
        ranges = [f"|{name}| <= {code.plan.values[projection.range_of(name)]:g}" for name in projection.ranged]
        texts.append(f"It is slow while {', '.join(ranges)}, which the run checks.")
    if projection.checks_changes:
        texts.append("The run checks the size of each window's change.")
    name = "somatic" if projection.name == TIED else projection.name
    source = projection.source.sender or projection.source
    return f"Projection '{name}', from {source.name} onto {projection.group_name}", texts


def _parameters(plan: Plan) -> list[str]:
    """A line for each value, with its schedule."""
    parameters = plan.parameters
    times = {"dt": parameters.dt, "presentation": parameters.presentation, "fade": parameters.fade}
    shown = {**times, "delay": parameters.delay_steps * parameters.dt, **plan.namespace, **plan.values}
    texts = [f"du -= {ANNEALING} at each step"]
    for name, value in shown.items():
        if name.startswith("win_"):
            continue
        if callable(value):
            text = f"a {type(value).__name__}"
        elif name in plan.rates or name == "eta_du":
            text = f"{float(value) / 1000:g}/ms"
        else:
            text = str(value)
        for image, factor in plan.schedules.get(name, {}).items():
            text += f", times {factor:g} from image {image:,}"
        texts.append(f"{name} = {text}")
    return texts
