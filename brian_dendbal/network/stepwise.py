"""The stepwise form, which defines the model: every potential and weight is updated at every step."""

import numpy as np
from brian2 import Clock, NeuronGroup, linked_var

from ..spec.schemes import DECODER
from .blueprint import Blueprint
from .parts import ConvergingSynapses, Parts, RowSynapses, Workshop, link_to_soma
from .rules import Rule

# A dendrite, a point neuron's soma and a decoder unit are all this.
COMPARTMENT = """
drive : 1
feedback : 1
sum_F2 : 1
u : 1
"""
POTENTIAL = "u = drive + feedback"
EXCITATION = "drive_post = F*x_i : 1 (summed)"
INHIBITION = "feedback_post = W*z_k : 1 (summed)"
WEIGHT_NORM = "sum_F2_post = F**2 : 1 (summed)"
IMAGE_INPUT = "x = (1 - fade)*image_table(image_row*dt, i) + fade*image_table(((image_row + 1) % image_count)*dt, i)"

# The order within `before_start`. Monitors, which run at `start`, see one consistent step.
_INPUT, _SUMS, _COMPARTMENTS, _SOMA_SUM, _SOMA = range(1, 6)


def build_stepwise(
    blueprint: Blueprint, images: np.ndarray, clock: Clock, source: tuple[NeuronGroup, str] | None = None
) -> tuple[Workshop, Parts]:
    """`source` is a group and its variable to take the input from, in place of the images."""
    scheme = blueprint.scheme
    shop = Workshop(blueprint, images, clock, {"fade": blueprint.parameters.fade_profile()})

    linked = "x_source : 1 (linked)" if source else ""
    inputs = shop.group("inputs", blueprint.inputs, f"x : 1\nx_hat : 1\nu : 1\nsquared_error : 1\n{linked}")
    if source:
        inputs.x_source = linked_var(*source)
        inputs._source = source  # Brian2 holds a linked group weakly, and a slice has no other owner.
    _each_step(inputs, "x = x_source" if source else IMAGE_INPUT, _INPUT, "present")
    _each_step(inputs, "u = x - x_hat\nsquared_error += u**2", _COMPARTMENTS, "coding_error")
    neurons = shop.neurons(COMPARTMENT + "z : 1", "z += 1", "z *= exp(-dt/tau)", {})

    def plastic(name: str, pre: NeuronGroup, post: NeuronGroup, text: str, sums: list[str]) -> RowSynapses:
        rule = Rule(text)
        gated = {variable: f"learning*({change})" for variable, change in rule.derivatives.items()}
        sums = [*sums, WEIGHT_NORM] if "sum_F2" in rule.reads else sums
        equations = "\n".join([rule.equations(gated, "(clock-driven)"), *sums])
        synapses = shop.synapses(name, pre, post, equations, method="euler")
        signal, variable = ("x_i", "x") if pre is inputs else ("z_k", "z")
        synapses.variables.add_reference(signal, pre, variable, index="_presynaptic_idx")
        if post is not inputs:
            link_to_soma(synapses, neurons, {"z_j": "z"})
        for target, updater in synapses.summed_updaters.items():
            updater.when, updater.order = "before_start", _SOMA_SUM if target == "u_pre" else _SUMS
        return synapses

    decoding = ["x_hat_post = D*z_k : 1 (summed)"]
    if scheme.analytic:  # With F = D^T and W = -D^T D, the soma sees D^T times the coding error.
        decoding.append("u_pre = D*u_post : 1 (summed)")
    decoder = plastic("decoder", neurons, inputs, DECODER, decoding)

    dendrites = dendritic = somatic = feedforward = None
    if scheme.dendritic:
        dendrites = shop.group("dendrites", blueprint.compartments * len(neurons), COMPARTMENT)
        _each_step(dendrites, POTENTIAL, _COMPARTMENTS, "dendritic_potential")
        dendritic = plastic("dendritic", neurons, dendrites, scheme.dendritic, [INHIBITION])
        _sum_at_soma(shop, dendrites, neurons, ["drive"] if scheme.somatic else ["drive", "feedback"])
    if scheme.somatic:
        somatic = plastic("somatic", neurons, neurons, scheme.somatic, [INHIBITION])
    if scheme.feedforward:
        target = neurons if dendrites is None else dendrites
        feedforward = plastic("feedforward", inputs, target, scheme.feedforward, [EXCITATION])
        _each_step(neurons, POTENTIAL, _SOMA, "somatic_potential")
    return shop, Parts(inputs, neurons, dendrites, feedforward, dendritic, somatic, decoder)


def _each_step(group: NeuronGroup, code: str, order: int, name: str) -> None:
    group.run_regularly(code, when="before_start", order=order, name=name)


def _sum_at_soma(shop: Workshop, dendrites: NeuronGroup, neurons: NeuronGroup, names: list[str]) -> None:
    equations = "\n".join(f"{name}_post = {name}_pre : 1 (summed)" for name in names)
    axial = ConvergingSynapses(dendrites, neurons, equations, clock=shop.clock, namespace={}, name="axial")
    axial.connect(j=f"i % {len(neurons)}", namespace={})
    for updater in axial.summed_updaters.values():
        updater.when, updater.order = "before_start", _SOMA_SUM
    shop.objects.append(axial)
