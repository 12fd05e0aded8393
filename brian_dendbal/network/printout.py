"""A model as text: its equations, how each projection is computed, and its parameters."""

from ..spec.strings import join
from .builder import Builder
from .layout import Blueprint, Layer, Link


def describe(built: Builder) -> str:
    blueprint, parameters = built.blueprint, built.blueprint.parameters
    neurons = sum(layer.size for layer in blueprint.layers if layer.has_soma)
    sections = dict(_layer(layer) for layer in blueprint.layers if not layer.is_images)
    sections |= dict(_link(blueprint, x, built.window.stepwise_terms.get(x.name, [])) for x in blueprint.links)
    shown = {name: getattr(parameters, name) for name in ("dt", "presentation", "fade")}
    shown |= {"delay": parameters.delay_steps * parameters.dt, **blueprint.namespace, **blueprint.values}
    sections["Parameters"] = ["du -= eta_du*dt*(du - du_final) at each step"]
    for name, value in shown.items():
        text = f"{float(value) / 1000:g}/ms" if name in blueprint.rates or name == "eta_du" else value
        text = f"a {type(value).__name__}" if callable(value) else text
        changes = [
            f", times {factor:g} from image {image:,}" for image, factor in blueprint.schedules.get(name, {}).items()
        ]
        sections["Parameters"] += [] if name.startswith("win_") else [f"{name} = {text}{''.join(changes)}"]
    lines = [f"Scheme '{blueprint.name}', {blueprint.form}: {neurons} neurons, {blueprint.inputs} inputs"]
    for title, texts in sections.items():
        lines += [f"{title}:", *(f"    {line}" for text in texts for line in text.splitlines() if line)]
    return "\n".join(lines)


def _layer(layer: Layer) -> tuple[str, list[str]]:
    trace = f"dz/dt = -z/({layer.tau or 0:g}*second), and z += {layer.amplitude} after each spike"
    if layer.group is not None:
        return f"Group '{layer.group.name}', {layer.size} units", [f"z = {layer.variable}" if layer.variable else trace]
    assert layer.neuron
    texts = [f"spike if {layer.neuron.threshold.replace('win_pixel', 'x')}", trace, layer.neuron.equations()]
    texts += [f"{slot}: {join([x])}" for slot, block in layer.neuron.blocks.items() for x in block]
    if layer.has_soma:
        texts.insert(0, "u = drive + feedback" + (", with F = D^T and W = -D^T D" if layer.tied else ""))
    if layer.dendrite:
        texts[0] += f", with the summed output of {layer.compartments} dendrites"
        texts += [f"each dendrite: {line}" for line in layer.dendrite.lines.values()]
    return f"Population '{layer.name}', {layer.size} neurons", texts


def _link(blueprint: Blueprint, link: Link, stepwise_terms: list[str]) -> tuple[str, list[str]]:
    texts = [f"{link.role} += {link.signed_weight}*{link.signal}", link.rule.equations()]
    texts += [f"{slot}: {join([x])}" for slot, block in link.rule.blocks.items() for x in block]
    if link.constrained(link.weight) != link.weight:
        texts.append(f"{link.weight} = {link.constrained(link.weight)}")
    if link.stepped:
        texts.append(f"Stepped, because {link.stepped}.")
    elif stepwise_terms:
        texts.append(f"Held. Each compartment sums what has no closed sum at every step: {'; '.join(stepwise_terms)}")
    else:
        texts.append("Held, because every term has a closed sum over a window.")
    if link.ranged:
        ranges = ", ".join(f"|{name}| <= {blueprint.values[link.range_of(name)]:g}" for name in link.ranged)
        texts.append(f"It is slow while {ranges}, which the run checks.")
    if link.checks_changes:
        texts.append("The run checks the size of each window's change.")
    return f"Projection '{link.name}', from {link.source.name} onto {link.site}", texts
