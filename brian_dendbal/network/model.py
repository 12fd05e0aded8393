"""The builder: ordinary Brian2 objects for any target."""

from dataclasses import dataclass

import numpy as np
from brian2 import Clock, Network, NeuronGroup, prefs

from ..errors import DendbalError
from ..spec.schemes import DECODER
from .blueprint import Blueprint
from .parts import Parts, control_values
from .rules import explained
from .state import State, effective_weights, state_slots
from .stepwise import build_stepwise
from .windowed import build_windowed


@dataclass(frozen=True, repr=False)
class Model(Parts):
    """A network of Brian2 objects. Add your own to `network`, and call `network.run`."""

    control: NeuronGroup  # Learning rates, du, and `learning`, which switches all plasticity.
    network: Network
    clock: Clock
    _blueprint: Blueprint

    @property
    def form(self) -> str:
        return self._blueprint.form

    def state(self) -> State:
        """Weights, thresholds and traces, indexed as F[j, i], W[j, k], W_dendritic[j, i, k], D[i, k]."""
        state = {
            name: slot.unpack(np.array(getattr(self, slot.owner).variables[slot.variable].get_value()))
            for name, slot in state_slots(self._blueprint).items()
        }
        return state | effective_weights(state)

    def __repr__(self) -> str:
        scheme, parameters = self._blueprint.scheme, self._blueprint.parameters
        potential = "u_j = sum_i F_ji*x_i + sum_k W_jk*z_k"
        if scheme.dendritic:
            soma = potential if scheme.somatic else "u_j = sum_i u^i_j"
            potential = f"u^i_j = F_ji*x_i + sum_k W^i_jk*z_k\n{soma}"
        sections = {
            "Potentials": potential,
            "Spike if": scheme.neuron.threshold,
            "Neuron": f"dz/dt = -z/tau, and z += 1 after each spike\n{scheme.neuron.equations}",
            "Reset": scheme.neuron.reset,
            "Each step": "T += eta_T*dt*(spike - rate*dt)\ndu -= eta_du*dt*(du - du_final)",
            "Feedforward weights": scheme.feedforward or "F = D^T, W = -D^T D",
            "Dendritic weights": scheme.dendritic,
            "Somatic weights": scheme.somatic,
            "Decoder, with u = x_i - sum_k D_ik*z_k": DECODER,
        }
        shown = {name: getattr(parameters, name) for name in ("dt", "tau", "presentation", "fade")}
        shown |= {"delay": parameters.delay_steps * parameters.dt, **control_values(self._blueprint)}
        sections["Parameters"] = "\n".join(
            f"{name} = {float(value) / 1000:g}/ms" if name.startswith("eta_") else f"{name} = {value}"
            for name, value in shown.items()
        )
        lines = [f"Scheme '{scheme.name}', {self.form}: {len(self.neurons)} neurons, {len(self.inputs)} inputs"]
        for title, text in sections.items():
            if text:
                lines += [f"{title}:", *(f"    {line.strip()}" for line in text.splitlines() if line.strip())]
        return "\n".join(lines)


def assemble(
    blueprint: Blueprint, images: np.ndarray, state: State, source: tuple[NeuronGroup, str] | None = None
) -> Model:
    """Create the objects on the current Brian2 device, and give them `state`."""
    if blueprint.form == "windowed" and prefs.core.default_float_dtype != np.float64:
        raise DendbalError("The windowed form needs prefs.core.default_float_dtype = float64.")
    clock = Clock(blueprint.parameters.dt, name="model_clock")
    with explained(blueprint.scheme):
        if blueprint.form == "windowed":
            shop, parts = build_windowed(blueprint, images, clock)
        else:
            shop, parts = build_stepwise(blueprint, images, clock, source)
    network = Network(shop.objects)
    model = Model(**vars(parts), control=shop.control, network=network, clock=clock, _blueprint=blueprint)
    for name, value in control_values(blueprint).items():
        setattr(model.control, name, value)
    for name, slot in state_slots(blueprint).items():
        if name in state and np.any(state[name]):
            values = slot.pack(state[name]) if slot.shape else float(state[name])
            setattr(getattr(model, slot.owner), f"{slot.variable}_", values)
    return model
