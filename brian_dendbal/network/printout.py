"""A model as text: its equations, how each projection is computed, and its parameters."""

from ..description.strings import join
from .builder import Builder
from .plan import Plan, PlannedPopulation, PlannedProjection


def describe(built: Builder) -> str:
    plan, parameters = built.plan, built.plan.parameters
    neurons = sum(population.size for population in plan.populations if population.has_soma)
    sections = dict(_layer(population) for population in plan.populations if not population.is_images)
    sections |= dict(_link(plan, x, built.window.stepwise_terms.get(x.name, [])) for x in plan.projections)
    shown = {name: getattr(parameters, name) for name in ("dt", "presentation", "fade")}
    shown |= {"delay": parameters.delay_steps * parameters.dt, **plan.namespace, **plan.values}
    sections["Parameters"] = ["du -= eta_du*dt*(du - du_final) at each step"]
    for name, value in shown.items():
        text = f"{float(value) / 1000:g}/ms" if name in plan.rates or name == "eta_du" else value
        text = f"a {type(value).__name__}" if callable(value) else text
        changes = [f", times {factor:g} from image {image:,}" for image, factor in plan.schedules.get(name, {}).items()]
        sections["Parameters"] += [] if name.startswith("win_") else [f"{name} = {text}{''.join(changes)}"]
    lines = [f"Scheme '{plan.name}', {plan.form}: {neurons} neurons, {plan.inputs} inputs"]
    for title, texts in sections.items():
        lines += [f"{title}:", *(f"    {line}" for text in texts for line in text.splitlines() if line)]
    return "\n".join(lines)


def _layer(population: PlannedPopulation) -> tuple[str, list[str]]:
    trace = f"dz/dt = -z/({population.tau or 0:g}*second), and z += {population.amplitude} after each spike"
    if population.group is not None:
        return f"Group '{population.group.name}', {population.size} units", [
            f"z = {population.variable}" if population.variable else trace
        ]
    assert population.neuron
    texts = [f"spike if {population.neuron.threshold.replace('win_pixel', 'x')}", trace, population.neuron.equations()]
    texts += [f"{slot}: {join([x])}" for slot, block in population.neuron.blocks.items() for x in block]
    if population.has_soma:
        texts.insert(0, "u = drive + feedback" + (", with F = D^T and W = -D^T D" if population.tied else ""))
    if population.dendrite:
        texts[0] += f", with the summed output of {population.compartments} dendrites"
        texts += [f"each dendrite: {line}" for line in population.dendrite.lines.values()]
    return f"Population '{population.name}', {population.size} neurons", texts


def _link(plan: Plan, projection: PlannedProjection, stepwise_terms: list[str]) -> tuple[str, list[str]]:
    texts = [f"{projection.potential} += {projection.signed_weight}*{projection.signal}", projection.rule.equations()]
    texts += [f"{slot}: {join([x])}" for slot, block in projection.rule.blocks.items() for x in block]
    if projection.constrained(projection.weight) != projection.weight:
        texts.append(f"{projection.weight} = {projection.constrained(projection.weight)}")
    if projection.why_stepwise:
        texts.append(f"Stepped, because {projection.why_stepwise}.")
    elif stepwise_terms:
        texts.append(f"Held. Each compartment sums what has no closed sum at every step: {'; '.join(stepwise_terms)}")
    else:
        texts.append("Held, because every term has a closed sum over a window.")
    if projection.ranged:
        ranges = ", ".join(f"|{name}| <= {plan.values[projection.range_of(name)]:g}" for name in projection.ranged)
        texts.append(f"It is slow while {ranges}, which the run checks.")
    if projection.checks_changes:
        texts.append("The run checks the size of each window's change.")
    return f"Projection '{projection.name}', from {projection.source.name} onto {projection.group_name}", texts
