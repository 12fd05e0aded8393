"""A plan as ordinary Brian2 objects, for any target."""

import itertools

import numpy as np
from brian2 import Clock, Network, NeuronGroup, Synapses, prefs

from ..circuit.parts.state_keys import TIED, State
from ..code.passes import write_code
from ..plan.parts.checks import check_images
from ..plan.parts.kernels import CONTROL
from ..plan.parts.plan import Plan
from ..plan.parts.wiring import masks_of
from ..plan.state.users_state import for_reading
from ..plan.state.variables import state_variables
from ..plan.state.weights import effective_weights
from ..support import brian_compat
from ..support.errors import DendbalError, unknown
from ..support.sparse import values_of
from .brian_objects import PackageGroup, assign
from .builder import Builder
from .printout import describe
from .watch import Watch


class Model:
    """A network of Brian2 objects. Add your own to `network`, and call `network.run`.

    `model[name]` is a circuit's input, population, kind of dendrite, projection or decoder. The attributes are for the
    first input and the main population. What a model lacks is None below.

    >>> model = db.build(db.configure("bars"), np.ones((1, 64)))
    >>> model.network.add(spikes := b2.SpikeMonitor(model.neurons))
    >>> model.network.run(10*ms, namespace={})
    >>> model.state()["F"].shape
    (16, 64)
    """

    def __init__(self, built: Builder) -> None:
        self._built = built
        plan = built.plan
        self._parts = {name: made for name, made in built.objects.items() if name in plan.part_names()}
        if TIED in built.objects:
            self._parts.setdefault("somatic", built.objects[TIED])
        self.clock: Clock = built.clock
        self.network = Network(*built.objects.values())
        self.control: NeuronGroup = built.control  # Learning rates, du, and `learning`, which switches all plasticity.
        main = plan.main_population
        # x, and the decoders' estimate x_hat and error u.
        self.inputs: NeuronGroup | None = next((self._parts[name] for name in plan.shapes), None)
        self.neurons: NeuronGroup = self._parts[main.name]  # u, z and T.
        # u, drive and feedback of the first kind. Compartment m of neuron j is m*neurons + j.
        self.dendrites: NeuronGroup | None = next((self._parts[each.name] for each in main.dendrites.values()), None)
        self.feedforward: Synapses | None = self._parts.get("feedforward")  # F.
        self.dendritic: Synapses | None = self._parts.get("dendritic")  # W, from neurons to dendrites.
        self.somatic: Synapses | None = self._parts.get("somatic")  # W, from neurons to neurons.
        # D, from neurons to inputs.
        self.decoder: Synapses | None = next((self._parts[each.name] for each in plan.decoders), None)
        self._watch = Watch(built) if plan.windowed else None
        if self._watch:
            self.network.add(self._watch)

    @property
    def form(self) -> str:
        return self._built.plan.form

    def state(self) -> State:
        """Weights, thresholds and traces, indexed as F[j, i], W[j, k], W_dendritic[j, i, k], D[i, k]."""
        plan, state = self._built.plan, {}
        for key, variable in state_variables(plan).items():
            arrays = self._built.objects[variable.owner].variables
            state[key] = variable.unpack(np.array(arrays[variable.name].get_value()))
        if self._watch:
            self._watch.report_counters()
        return for_reading(plan.keys.for_users(state | masks_of(plan)) | effective_weights(state, plan.circuit))

    def __getitem__(self, name: str) -> NeuronGroup | Synapses:
        key = str(name).replace(".", "_")  # A kind of dendrite is "low.basal" too, as in `record`.
        if key not in self._parts:
            raise unknown("part of the model:", name, self._parts)
        return self._parts[key]

    def __repr__(self) -> str:
        return describe(self._built.code)


def assemble(plan: Plan, images: np.ndarray, state: State) -> Model:
    """Create the objects on the current Brian2 device, and give them `state`."""
    if prefs.core.default_float_dtype != np.float64:
        raise DendbalError("Learning needs prefs.core.default_float_dtype = float64: its steps are too small for less.")
    check_images(plan, images)
    built = Builder(write_code(plan, len(images)), images, _free_prefix())
    for key, variable in state_variables(plan).items():
        # Synapses start at zero, and in standalone each array that is set has to be written to disk.
        if key in state and (np.any(values_of(state[key])) or not variable.projection):
            values = variable.pack(state[key])
            assign(built.objects[variable.owner], variable.name, values if variable.shape else values[0])
    return Model(built)


def _free_prefix() -> str:
    """A prefix for the objects' names. Brian2 wants each name once in a network, which any two models may share."""
    taken = {group.name for group in brian_compat.living_objects(PackageGroup)}
    prefixes = (f"model{number}_" if number else "" for number in itertools.count())
    return next(prefix for prefix in prefixes if prefix + CONTROL not in taken)
