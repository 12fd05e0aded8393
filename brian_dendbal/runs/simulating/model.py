"""A network as ordinary Brian2 objects in the user's own script."""

from brian2 import BrianObject, Clock, Network, NeuronGroup, Synapses, defaultclock, get_device
from brian2.devices.device import all_devices

from ...circuit.parts.state_keys import TIED, State
from ...network.assembly import read_state
from ...network.builder import Builder
from ...network.printout import describe
from ...network.watch import Watch
from ...plan.state.users_state import for_reading
from ...plan.state.weights import effective_weights
from ...support.errors import unknown
from ..results.run import Run
from .script_runs import Origin, run_of


class Model:
    """A network of Brian2 objects. Add your own to `network`, give them its `clock`, and call `network.run`.

    - `inputs`: `x`, the decoded `x_hat`, and the coding error `u`.
    - `neurons`: `u`, `z`, `T`, `drive`, `feedback` and `external`.
    - `dendrites`: `u`, `drive`, `feedback`, `output` and `external`. Compartment m of neuron j has the index `m*neurons
      + j`.
    - `feedforward`, `dendritic`, `somatic`, `decoder`: the synapses, with F, W, W and D. Only those that exist are
      held.
    - `control`: the learning rates, the constants, `du`, and `learning`, which at 0 stops all plasticity.
    - `model[name]`: any input, population, `POPULATION_KIND`, projection or decoder of a circuit.

    The attributes are for the first input and the main population. What a model lacks is None.

    >>> model = db.build(db.configure("bars"), np.ones((1, 64)))
    >>> model.network.add(spikes := b2.SpikeMonitor(model.neurons))
    >>> model.network.run(10*ms, namespace={})
    >>> model.state()["F"].shape
    (16, 64)
    >>> model.to_run().F.shape
    (16, 64)
    """

    def __init__(self, built: Builder, origin: Origin) -> None:
        self._built, self._origin = built, origin
        plan = built.plan
        self._parts = {name: made for name, made in built.objects.items() if name in plan.part_names()}
        if TIED in built.objects:
            self._parts.setdefault("somatic", built.objects[TIED])
        self.clock: Clock = built.clock
        self.network = Network(*built.objects.values())
        if get_device() is all_devices.get("cuda_standalone"):  # Its synapses compile only if that clock is in use.
            self.network.add(BrianObject(clock=defaultclock, name=f"{built.prefix}win_on_default_clock"))
        self.control: NeuronGroup = built.control  # Learning rates, du, and `learning`, which switches all plasticity.
        main = plan.main_population
        # x, and the decoders' estimate x_hat and error u.
        self.inputs: NeuronGroup | None = next((self._parts[name] for name in plan.shapes), None)
        self.neurons: NeuronGroup = self._parts[main.name]  # u, z, T, and `external` for your own input.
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
        plan, state = read_state(self._built)
        if self._watch:
            self._watch.report_counters()
        return for_reading(plan.keys.for_users(state) | effective_weights(state, plan.circuit))

    def to_run(self) -> Run:
        """The network as it is now, for `save`, `plot`, `encode`, `record`, `export` and `start=`.

        It has the model's state, its synapses and the values of `control`, and none of your own objects. If anything
        has changed, its loss is NaN, because it has had no test.
        """
        if self._watch:
            self._watch.report_counters()
        return run_of(self._built, self._origin)

    def __getitem__(self, name: str) -> NeuronGroup | Synapses:
        key = str(name).replace(".", "_")  # A kind of dendrite is "low.basal" too, as in `record`.
        if key not in self._parts:
            raise unknown("part of the model:", name, self._parts)
        return self._parts[key]

    def __repr__(self) -> str:
        return describe(self._built.code)
