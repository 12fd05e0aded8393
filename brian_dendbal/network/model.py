"""A plan as ordinary Brian2 objects, for any target."""

import itertools
from typing import Any

import numpy as np
from brian2 import Clock, Network, NeuronGroup, Synapses, prefs

from ..description.circuit import INPUT
from ..description.schemes import Scheme
from ..errors import DendbalError, unknown
from .brian_objects import Units, assign
from .builder import Builder
from .plan import Plan
from .printout import describe
from .state import State, effective_weights, state_variables
from .windowed.watch import Watch


class Model:
    """A network of Brian2 objects. Add your own to `network`, and call `network.run`.

    `model[name]` is a circuit's population, its dendrites or a projection. What a model lacks is None below.
    """

    def __init__(self, built: Builder, scheme: Any = None) -> None:
        self._built, self._scheme, objects = built, scheme, built.objects
        self.clock: Clock = built.clock
        self.network = Network(*objects.values())
        self.control: NeuronGroup = built.control  # Learning rates, du, and `learning`, which switches all plasticity.
        self.inputs: NeuronGroup = objects[INPUT]  # x, and the decoder's units: the estimate x_hat and the error u.
        self.neurons: NeuronGroup = objects[built.plan.decoded]  # u, z and T.
        # u, drive and feedback. Compartment m of neuron j is m*neurons + j.
        self.dendrites: NeuronGroup | None = objects.get(f"{built.plan.decoded}_dendrites")
        self.feedforward: Synapses | None = objects.get("feedforward")  # F.
        self.dendritic: Synapses | None = objects.get("dendritic")  # W, from neurons to dendrites.
        self.somatic: Synapses | None = objects.get("somatic")  # W, from neurons to neurons.
        self.decoder: Synapses = objects["decoder"]  # D, from neurons to inputs.
        self._watch = Watch(built) if built.plan.windowed else None
        if self._watch:
            self.network.add(self._watch)

    @property
    def form(self) -> str:
        return self._built.plan.form

    def state(self) -> State:
        """Weights, thresholds and traces, indexed as F[j, i], W[j, k], W_dendritic[j, i, k], D[i, k]."""
        slots, state = state_variables(self._built.plan), {}
        for name, slot in slots.items():
            variables = self._built.objects[slot.owner].variables
            state[name] = slot.unpack(np.array(variables[slot.variable].get_value()))
            if (
                slot.is_weight and slot.projection and slot.projection.masked
            ):  # A script may have set absent synapses too.
                state[name] = np.where(slot.unpack(variables["connected"].get_value()), state[name], 0)
        if self._watch:
            self._watch.report_counters()
        return state | effective_weights(state, self._scheme)

    def __getitem__(self, name: str) -> Any:
        if name not in self._built.objects:
            raise unknown("part of the model:", name, [x for x in self._built.objects if not x.startswith("win_")])
        return self._built.objects[name]

    def __repr__(self) -> str:
        return describe(self._built)


def assemble(plan: Plan, images: np.ndarray, state: State, scheme: Scheme | None = None) -> Model:
    """Create the objects on the current Brian2 device, and give them `state`."""
    if prefs.core.default_float_dtype != np.float64:
        raise DendbalError("Learning needs prefs.core.default_float_dtype = float64: its steps are too small for less.")
    check_images(plan, images)
    # Brian2 wants each name once in a network, and any living model may come to share one with this.
    taken = {group.name for reference in Units.__instances__() if (group := reference()) is not None}
    prefixes = (f"model{number}_" if number else "" for number in itertools.count())
    built = Builder(plan, images, next(prefix for prefix in prefixes if f"{prefix}control" not in taken))
    for name, slot in state_variables(plan).items():
        if name in state and (np.any(state[name]) or not slot.projection):
            values = slot.pack(state[name])
            assign(built.objects[slot.owner], slot.variable, values if slot.shape else values[0])
    return Model(built, scheme)


def check_images(plan: Plan, images: np.ndarray) -> None:
    for population in plan.populations:
        if population.neuron and "win_pixel" in population.neuron.reads:
            name = f"{population.name}_rate"
            rate = plan.values[name] * max(plan.schedules.get(name, {0: 1}).values())
            if images.min() < 0 or images.max() * rate * plan.parameters.dt > 1:
                raise DendbalError(
                    f"Pixels from {images.min():g} to {images.max():g} cannot set the rates of '{population.name}': "
                    f"they must not be negative, and at {rate} must give at most one spike per step."
                )
