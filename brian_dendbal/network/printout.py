"""A model as text: its equations, how each projection is computed, and its parameters."""

from ..description.state_keys import TIED
from ..description.strings import Strings, join
from .code import NetworkCode
from .control import ANNEALING
from .plan import Plan, PlannedPopulation, PlannedProjection
from .stepwise import threshold_adaptation


def describe(code: NetworkCode) -> str:
    """What `print(model)` shows."""
    plan = code.plan
    neurons = sum(population.size for population in plan.populations if population.has_soma)
    sections = [_population(population) for population in plan.populations if not population.is_images]
    sections += [_projection(code, projection) for projection in plan.projections]
    sections.append(("Parameters", _parameters(plan)))
    lines = [f"Scheme '{plan.name}', {plan.form}: {neurons} neurons, {plan.inputs} inputs"]
    for title, texts in sections:
        lines.append(f"{title}:")
        lines += [f"    {line}" for text in texts for line in text.splitlines() if line]
    return "\n".join(lines)


def _statements(strings: Strings) -> list[str]:
    return [f"{name}: {join([statement])}" for name, block in strings.blocks.items() for statement in block]


def _population(population: PlannedPopulation) -> tuple[str, list[str]]:
    """The title and the lines of a population's section."""
    trace = f"dz/dt = -z/({population.tau or 0:g}*second), and z += {population.amplitude} after each spike"
    if population.group is not None:
        signal = f"z = {population.variable}" if population.variable else trace
        return f"Group '{population.group.name}', {population.size} units", [signal]
    assert population.neuron
    neuron = population.neuron
    texts = [f"spike if {neuron.threshold.replace('win_pixel', 'x')}", trace, neuron.equations(), *_statements(neuron)]
    if population.has_soma:
        potential = "u = drive + feedback"
        if population.tied:
            potential += ", with F = D^T and W = -D^T D"
        if population.dendrite:
            potential += f", with the summed output of {population.compartments} dendrites"
        rise, fall = threshold_adaptation(population, has_switch=False)
        texts = [potential, *texts, f"reset: {rise}", f"step: {fall}"]
    if population.dendrite:
        texts += [f"each dendrite: {line}" for line in population.dendrite.lines.values()]
    return f"Population '{population.name}', {population.size} neurons", texts


def _projection(code: NetworkCode, projection: PlannedProjection) -> tuple[str, list[str]]:
    """The title and the lines of a projection's section."""
    transmission = f"{projection.potential} += {projection.signed_weight}*{projection.signal}"
    texts = [transmission, projection.rule.equations(), *_statements(projection.rule)]
    if projection.is_constrained:
        texts.append(f"{projection.weight} = {projection.constrained(projection.weight)}")
    unsummed = code.unsummed_terms.get(projection.name)
    if not projection.is_windowed:
        texts.append(f"Stepped, because {projection.why_stepwise}.")
    elif unsummed:
        texts.append(f"Held. Each compartment sums what has no closed sum at every step: {'; '.join(unsummed)}")
    else:
        texts.append("Held, because every term has a closed sum over a window.")
    if projection.ranged:
        ranges = [f"|{name}| <= {code.plan.values[projection.range_of(name)]:g}" for name in projection.ranged]
        texts.append(f"It is slow while {', '.join(ranges)}, which the run checks.")
    if projection.checks_changes:
        texts.append("The run checks the size of each window's change.")
    name = "somatic" if projection.name == TIED else projection.name
    return f"Projection '{name}', from {projection.source.name} onto {projection.group_name}", texts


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
