"""Traces, somas, dendrites and synapses.

Every array has the axes neurons x compartments x sources, with a length of 1 where it has no such axis. So a string
can read a neuron's, a compartment's and a synapse's values side by side.
"""

import functools

import numpy as np

from . import integration
from .strings import Equations, Statements


class Trace:
    """A source's spikes on their way, and the trace `z` of those that have arrived.

    `delay` is in steps, as one number or for each synapse. A spike with a delay of 1 arrives in the step in which it is
    fired, and is felt in the next.
    """

    def __init__(self, size, delay, decay, amplitude=1.0):
        self.delay, self.decay, self.amplitude = delay, decay, amplitude
        self.z = np.zeros(np.broadcast_shapes(np.shape(delay), (size,)))
        self.on_their_way = {}  # By the step in which they were fired.

    def send(self, fired, step):
        """Take this step's spikes, and find those that arrive in it."""
        self.arriving = np.zeros(self.z.shape, bool)
        if fired.any():
            self.on_their_way[step] = fired | self.arriving
        for sent, spikes in list(self.on_their_way.items()):
            is_due = step == sent + self.delay - 1
            self.arriving = self.arriving | (spikes & is_due)
            self.on_their_way[sent] = spikes & np.logical_not(is_due)
            if not self.on_their_way[sent].any():
                del self.on_their_way[sent]

    def fade(self):
        self.z = self.z * self.decay

    def rise(self):
        self.z = self.z + self.amplitude * self.arriving


class Somas:
    def __init__(self, population, size, trace, constants, one_spike_per_step, silenced):
        neuron = population.neuron
        self.name, self.size, self.trace, self.one_spike_per_step = population.name, size, trace, one_spike_per_step
        self.is_spiking = population.is_spiking
        self.may_fire = ~np.isin(np.arange(size), silenced).reshape(-1, 1, 1)
        self.constants = constants | {"i": np.arange(size).reshape(-1, 1, 1), "N": size}
        self.equations = Equations(neuron.equations)
        self.integrate = integration.for_neuron(self.equations.derivatives, neuron.method)
        self.threshold = self.equations.expression(neuron.threshold or "False")
        self.margin = self.equations.expression(one_spike_per_step if isinstance(one_spike_per_step, str) else "u - T")
        self.on_image = self.equations.statements(neuron.on_image)
        self.reset = self.equations.statements(neuron.reset)
        self.refractory_steps = neuron.refractory and round(float(neuron.refractory) / constants["dt"])
        zeros = np.zeros((size, 1, 1))
        self.variables = dict.fromkeys([*(["T"] if self.is_spiking else []), *self.equations.variables], zeros)
        if neuron.refractory:
            self.variables |= dict(lastspike=zeros - 1e4, not_refractory=zeros + 1)
        self.potentials = dict.fromkeys(["u", "drive", "feedback", *population.kinds], zeros)
        self.stored = {}
        written_out = self.equations.subexpressions.items()
        early = {name for name, x in written_out if not x.names & {*self.potentials, *self.equations.stored}}
        late = {*self.potentials, *self.equations.stored, *self.equations.subexpressions} - early
        self.last = {f"{name}_j": zeros for name in late}  # What dendrites get from the step before.

    def names(self, clock):
        return self.constants | clock | self.potentials | self.variables | {"z": self.trace.z.reshape(-1, 1, 1)}

    def signals(self, clock):
        """What rules and dendrites may read of the neuron, with the potentials that it has at this moment."""
        if self.refractory_steps:
            waited = np.rint((clock["t"] - self.variables["lastspike"]) / self.constants["dt"])
            self.variables["not_refractory"] = waited >= self.refractory_steps
        names = self.names(clock)
        self.stored = {name: expression(names) for name, expression in self.equations.stored.items()}
        names |= self.stored
        names |= {name: expression(names) for name, expression in self.equations.subexpressions.items()}
        return {f"{name}_j": names[name] for name in ("z", *self.potentials, *self.variables, *self.equations.defined)}

    def now(self, clock):
        """Every quantity as it is at this moment, which is what Brian2's _pre and _post read."""
        names = self.names(clock) | self.stored
        names |= {name: expression(names) for name, expression in self.equations.subexpressions.items()}
        return {name: names[name] for name in ("z", *self.potentials, *self.variables, *self.equations.defined)}

    def add(self, name, change):
        """A synapse's jump. It is lost on a variable that is frozen in the refractory period."""
        if name in self.equations.gated:
            change = change * self.variables["not_refractory"]
        self.variables[name] = self.variables[name] + change

    def integrate_step(self, clock):
        self.variables |= self.integrate(self.names(clock) | self.stored, self.constants["dt"])

    def fire(self, clock):
        """Find which neurons fire."""
        variables = self.variables
        fired = self.may_fire & self.threshold(self.names(clock) | self.stored)
        fired &= variables.get("not_refractory", True)
        if self.one_spike_per_step and fired.any():
            winner = np.argmax(np.where(fired, self.margin(self.names(clock) | self.stored), -np.inf))
            fired = self.constants["i"] == winner
        if self.refractory_steps:
            variables["lastspike"] = np.where(fired, clock["t"], variables["lastspike"])
            variables["not_refractory"] = variables["not_refractory"] & ~fired
        self.fired = fired

    def end_step(self, clock):
        """Traces decay and thresholds adapt; the reset runs; this step's spikes raise the traces."""
        if not self.is_spiking:
            return
        rise = self.constants["eta_T"] * self.constants["dt"]
        is_delayed = self.trace.delay > 1
        self.trace.fade()
        if is_delayed:  # The reset sees the earlier spikes that arrive now.
            self.trace.rise()
        target = self.may_fire * self.constants["rate"] * self.constants["dt"]
        self.variables["T"] = self.variables["T"] + rise * (self.fired - target)
        if self.fired.any():
            settable = self.variables | {"z": self.trace.z.reshape(-1, 1, 1)}
            self.reset.run(settable, self.names(clock) | self.stored, self.fired)
            self.trace.z = settable.pop("z").ravel()
            self.variables = settable
        if not is_delayed:
            self.trace.rise()


class Dendrites:
    """A population's compartments of one kind."""

    def __init__(self, dendrite, exists, constants):
        self.exists, self.constants = exists, constants
        self.coupling = dendrite.coupling
        self.equations = Equations(dendrite.equations, u="drive + feedback + axial", output="u")
        for name in self.equations.variables:  # `u` and `output` may be variables of their own.
            self.equations.written_out.pop(name, None)
        self.is_plain = not self.equations.defined & {"u", "output"}
        self.integrate = integration.for_dendrite(self.equations.derivatives)
        self.variables = dict.fromkeys(self.equations.variables, np.zeros(exists.shape))

    def step(self, drive, feedback, neuron, clock):
        """A step's input is felt in that step. Afterwards `signals` has all that a rule may read here."""
        inputs = dict(drive=drive, feedback=feedback, axial=self._axial(drive + feedback))
        others = self.others = self.constants | clock | neuron | inputs
        self.variables |= self.integrate(others | self.variables, self.constants["dt"])
        names = others | self.variables
        computed = {name: expression(names) for name, expression in self.equations.subexpressions.items()}
        self.signals = inputs | computed | self.variables

    def _axial(self, inflow):
        """Solve u = inflow + sum of G*(u of the other - u) for u, and return that sum."""
        if self.coupling is None:
            return 0
        system = np.diag(1 + self.coupling.sum(axis=1)) - self.coupling
        return np.linalg.solve(system, np.broadcast_to(inflow, self.exists.shape)) - inflow

    def now(self, clock):
        names = self.others | self.variables
        return self.signals | self.variables | {x: y(names) for x, y in self.equations.subexpressions.items()}

    def add(self, name, change):
        self.variables[name] = self.variables[name] + change

    def summed(self, name):
        return (self.signals[name] * self.exists).sum(axis=1, keepdims=True)


class Synapses:
    """A projection. `source` gives its signal `z`, and if that is a Trace the spikes that are `arriving`."""

    def __init__(self, projection, rule, mask, source, constants):
        self.projection, self.rule, self.mask, self.source = projection, rule, mask, source
        self.weight, self.signal = projection.weight, "x_i" if projection.weight == "F" else "z_k"
        self.constants, self.dt = constants, constants["dt"]
        self.equations = Equations(rule.equations)
        self.on_pre, self.on_post = (self.equations.statements(text) for text in (rule.on_pre, rule.on_post))
        self.on_image = self.equations.statements(rule.on_image)
        self.sender = self.target = None  # The somas, and the somas or dendrites, that _pre and _post read.
        self.delivers = self.equations.expression(rule.delivers) if rule.delivers else None
        self.decaying = integration.LinearSystem(self.equations.event_driven)
        self.variables = dict.fromkeys(self.equations.variables, np.zeros(mask.shape))
        self.delivered = np.zeros(mask.shape)  # With `delivers`, each synapse has a trace of what it has transmitted.
        self.put_off = 0 if rule.pre_delay is None else round(float(rule.pre_delay) / self.dt)
        self.waiting = {}  # The spikes that wait for `pre_delay`, by the step in which they arrived.
        self.past = {}  # The names at the start of each step, if the rule may read them late.
        self.keeps_past = "late" in "".join([rule.equations, rule.on_pre, rule.on_post])

    def summed(self):
        """The weights times the sources' signals, for each compartment."""
        signal = self.delivered if self.delivers else self.source.z
        return np.where(self.mask, self.variables[self.weight] * signal, 0).sum(axis=2, keepdims=True)

    def ends(self):
        """The variables of both ends, as they are now."""
        of_sender = self.sender.now(self.clock) if self.sender else {"x": self.source.z}
        found = {f"{name}_pre": np.ravel(values) for name, values in of_sender.items()}
        return found | {f"{name}_post": values for name, values in self.target.now(self.clock).items()}

    def sum_into_target(self, clock):
        self.clock = clock
        for name in self.equations.summed:
            names = self.constants | clock | self.variables | self.ends() | {self.signal: self.source.z}
            total = np.where(self.mask, self.equations.subexpressions[name](names), 0).sum(axis=2, keepdims=True)
            self.target.variables[name.removesuffix("_post")] = total

    def step(self, signals, clock, step):
        """Integrate the rule's equations by Euler's method. Statements later read the same signals."""
        self.others = self.constants | clock | signals | {self.signal: self.source.z} | self.ends()
        if self.weight == "F" and self.projection.kind:
            self.others["sum_F2"] = np.where(self.mask, self.variables["F"] ** 2, 0).sum(axis=2, keepdims=True)
        if self.keeps_past:
            self.others["late"] = functools.partial(self._late, step)
            self.past[step] = self.others | self.variables
        names = self.others | self.variables
        self.others |= {name: expression(names) for name, expression in self.equations.stored.items()}
        self.variables |= integration.euler(self.equations.derivatives, self.others | self.variables, self.dt)
        self._keep_in_bounds()

    def _late(self, step, name, time):
        then = step - round(time / self.dt)
        return self.past[then][name] if then in self.past else 0.0

    def at_arrivals(self, step):
        """`on_pre` for the spikes that arrive."""
        if self.delivers:
            share = self.delivers(self.others | self.variables)
            self.delivered = self.delivered * self.source.decay + self.source.amplitude * self.source.arriving * share
        if self.rule.on_pre:
            self.waiting[step] = self.source.arriving
            self._run(self.on_pre, self.waiting.pop(step - self.put_off, np.False_))

    def at_spikes(self, fired):
        """`on_post` for the neurons that fire."""
        if self.rule.on_post:
            self._run(self.on_post, fired)

    def at_image_end(self, z_j):
        """The traces are already those of the next step."""
        self.others |= {self.signal: self.source.z, "z_j": z_j}
        self._run(self.on_image, np.True_)

    def end_step(self):
        if self.equations.event_driven:  # They decay exactly, and here they are always up to date.
            self.variables |= self.decaying.step(self.others | self.variables, self.dt)

    def _run(self, statements: Statements, where):
        """A statement on the target's variable must add to it. Each synapse's share is collected, and then summed."""
        if where.any():
            jumps = dict.fromkeys((name for name in statements.names if name.endswith("_post")), 0.0)
            changed = self.variables | jumps
            statements.run(changed, self.others | self.ends(), where)
            for name in jumps:
                added = np.where(self.mask, changed.pop(name), 0).sum(axis=2, keepdims=True)
                self.target.add(name.removesuffix("_post"), added)
            self.variables = changed
            self._keep_in_bounds()

    def _keep_in_bounds(self):
        low, high = (None if bound is None else float(bound) for bound in self.rule.bounds)
        if low is not None:
            self.variables[self.weight] = np.maximum(self.variables[self.weight], low)
        if high is not None:
            self.variables[self.weight] = np.minimum(self.variables[self.weight], high)

    def as_stored(self, values):
        """Values as a state has them: absent synapses are zero, and on dendrites all but F have three axes."""
        values = np.where(self.mask, values, 0)
        return values if self.weight != "F" and self.projection.kind else values.sum(axis=1)

    def from_stored(self, values):
        values = np.asarray(values, float)
        return np.broadcast_to(values[:, None] if values.ndim == 2 else values, self.mask.shape)
