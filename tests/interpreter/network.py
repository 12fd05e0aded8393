"""A circuit's parts, their start values, and the order of a step."""

import math
from types import SimpleNamespace

import numpy as np

import brian_dendbal as db

from .parts import Dendrites, Somas, Synapses, Trace
from .strings import Expression, plain
from .wiring import Wiring, name_of

RATES = ("eta_F", "eta_I", "eta_W", "eta_D")


class Network:
    """A circuit with a run's `parameters`, and with the `shapes` of its inputs by name.

    The interpreter draws nothing. It takes the start values and masks that use rand() from the state `drawn`.
    """

    def __init__(self, circuit, parameters, shapes, drawn=None):
        self.circuit, self.parameters, self.dt = circuit, parameters, float(parameters.dt)
        self.wiring = Wiring(circuit, parameters, shapes, drawn)
        self.step = 0
        self.du = parameters.du_start if parameters.eta_du else parameters.du
        self.presentation = round(float(parameters.presentation) / self.dt)
        self.constants = {name: float(getattr(parameters, name)) for name in (*RATES, "dt", "tau")}
        self.constants |= {name: plain(value) for name, value in circuit.constants.items()}
        self.pixels = {name: SimpleNamespace(z=np.zeros(math.prod(shape))) for name, shape in shapes.items()}
        self.traces, self.senders, self.somas, self.dendrites, self.synapses = {}, {}, {}, {}, {}
        for population in circuit.populations:
            self._add_population(population)
        for projection in circuit.projections:
            self._add_projection(projection)
        self.decoder_masks = {x.key: self.wiring.decoded(x.input, x.population) for x in circuit.decoders}
        self._start(drawn)

    # The parts

    def _own(self, part, name):
        """A part's own value, or else the run's."""
        own = getattr(part, name, None)
        value = np.asarray(getattr(self.parameters, name) if own is None else own, float)
        return value.reshape(-1, 1, 1) if value.ndim else float(value)

    def _trace(self, name, source, delay=None):
        """The trace called `name` of a source's spikes, with the run's delay unless another is given."""
        if name not in self.traces:
            delay = self.parameters.delay if delay is None else delay
            steps = np.rint(np.asarray(self.dt if delay is None else delay) / self.dt)
            decay, amplitude = np.exp(-self.dt / np.squeeze(self._own(source, "tau"))), 1.0
            if isinstance(source, db.Poisson):  # The trace has the pixel as its mean.
                amplitude = (1 - decay) / (float(source.rate) * self.dt)
            if isinstance(source, db.Recorded):  # The trace has the count in a presentation as its mean.
                amplitude = (1 - decay) * self.presentation
            steps = steps[:, None] if steps.ndim else steps
            self.traces[name], self.senders[name] = Trace(self.wiring.size(source), steps, decay, amplitude), source
        return self.traces[name]

    def _add_population(self, population):
        constants = self.constants | {name: self._own(population, name) for name in ("rate", "eta_T", "tau")}
        is_limited = population.is_spiking and (population.one_spike_per_step or self.parameters.one_spike_per_step)
        size, trace = self.wiring.size(population), self._trace(population.name, population)
        silenced = self.parameters.silence if population.name == self.circuit.main_population.name else ()
        self.somas[population.name] = Somas(population, size, trace, constants, is_limited, silenced)
        for kind, dendrite in population.kinds.items():
            exists = self.wiring.existing_compartments(population, kind)
            self.dendrites[population.name, kind] = Dendrites(dendrite, exists, constants)

    def _add_projection(self, projection):
        source, mask = projection.source, self.wiring.masks[projection.name]
        if isinstance(source, db.Population | db.Poisson | db.Recorded):
            signal = self._trace(source.name, source)
        else:
            signal = self.pixels[name_of(source)]
        delay = projection.delay
        if projection.weight not in ("F", "W") and projection.rule.on_pre:  # Brian2's delay ends a step earlier.
            delay = self.parameters.delay if delay is None else delay
            delay = None if delay is None else delay + self.parameters.dt
        if delay is not None:
            signal = self._trace(f"{projection.name}_delayed", source, delay)
        constants = self.constants | {"tau": self._own(projection.population, "tau")}
        constants |= {name: plain(value) for name, value in projection.constants.items()}
        if projection.eta is not None:
            constants[f"eta_{projection.weight}"] = float(projection.eta)
        is_clustered = projection.clustered and mask.shape[1] < mask.shape[2]
        rule = projection.clustered if is_clustered else projection.rule
        synapses = self.synapses[projection.name] = Synapses(projection, rule, mask, signal, constants)
        synapses.sender, name = self.somas.get(name_of(source)), projection.population.name
        synapses.target = self.dendrites[name, projection.kind] if projection.kind else self.somas[name]

    # Start values and the state

    def _start(self, drawn):
        def start(key, default, indices, most_specific=None):
            part, _, variable = key.rpartition(".")
            given = self.circuit.initial.get(key, self.circuit.initial.get(variable, default))
            given = (most_specific or {}).get(variable, given)
            if not isinstance(given, str):
                return np.asarray(given, float)
            expression = Expression(given)
            return np.asarray(
                drawn[key] if expression.names & {"rand", "randn"} else expression(self.constants | indices)
            )

        for name, somas in self.somas.items():
            chance = somas.constants["rate"] * self.dt
            first_T = -self.du * np.log(chance / (1 - chance))  # The target rate at u = 0.
            defaults = somas.variables | ({"T": first_T} if somas.is_spiking else {})
            for variable, default in defaults.items():
                values = start(f"{name}.{variable}", np.ravel(default), dict(i=np.arange(somas.size), N=somas.size))
                somas.variables[variable] = np.broadcast_to(values, somas.size).reshape(-1, 1, 1)
        for (name, kind), dendrites in self.dendrites.items():
            j, i = np.indices(dendrites.exists.shape[:2])
            for variable in dendrites.variables:
                values = start(f"{name}_{kind}.{variable}", 0, dict(i=i, j=j, N=i.shape[1]))
                dendrites.variables[variable] = np.broadcast_to(values, i.shape)[:, :, None]
        for name, synapses in self.synapses.items():
            j, _, i = np.indices(synapses.mask.shape)
            indices = dict(i=i, j=j, N_pre=i.shape[2], N_post=i.shape[0])
            for variable in synapses.variables:
                values = start(f"{name}.{variable}", 0, indices, synapses.projection.initial)
                synapses.variables[variable] = synapses.from_stored(values)
        self.decoders = {key: start(key, 0, {}) * mask for key, mask in self.decoder_masks.items()}

    def state(self):
        """The variables as a circuit's state has them. Those that are event-driven are up to date."""
        state = {"du": np.array(self.du), **self.decoders}
        read = [synapses.source for synapses in self.synapses.values()]
        for name, trace in self.traces.items():
            if name in self.somas or (name == self.senders[name].name and trace in read):
                state[f"{name}.z"] = trace.z
        for name, somas in self.somas.items():
            state |= {f"{name}.{variable}": 1.0 * np.ravel(x) for variable, x in somas.variables.items()}
            state.pop(f"{name}.not_refractory", None)  # It follows from lastspike.
        for (name, kind), dendrites in self.dendrites.items():
            for variable, values in dendrites.variables.items():
                state[f"{name}_{kind}.{variable}"] = np.where(dendrites.exists, values, 0)[:, :, 0]
        for name, synapses in self.synapses.items():
            state |= {f"{name}.{variable}": synapses.as_stored(x) for variable, x in synapses.variables.items()}
        return state

    # Steps

    def run(self, images, steps, spikes=None, watch=None):
        """Show `images`, which has a stack for each input, from the first image on.

        `spikes` has steps x units for each input of Recorded units. `watch` is called once in each step, when the
        potentials are known and nothing else has changed.
        """
        rows = {name: np.reshape(stack, (len(stack), -1)) for name, stack in images.items()}
        fading = float(self.parameters.fade) / self.dt
        for n in range(steps):
            image, phase = divmod(n, self.presentation)
            share = max(0, (phase - self.presentation + fading) / fading) if fading else 0
            for name, stack in rows.items():
                self.pixels[name].z = (1 - share) * stack[image % len(stack)] + share * stack[(image + 1) % len(stack)]
            recorded = {name: raster[n] for name, raster in (spikes or {}).items()}
            self._take_step(recorded, watch, is_last=phase == self.presentation - 1)

    def _take_step(self, recorded, watch, is_last):
        clock = {"t": self.step * self.dt, "t_in_timesteps": self.step, "du": self.du}
        signals = {}
        for somas in (each for each in self.somas.values() if not each.is_spiking):
            somas.trace.z = np.ravel(somas.now(clock).get("x", somas.trace.z))
        for population in self.circuit.populations:
            signals |= self._potentials(population, clock)
        self.errors = {name: pixels.z for name, pixels in self.pixels.items()}
        for decoder in self.circuit.decoders:
            estimate = self.decoders[decoder.key] @ self.traces[decoder.population.name].z
            self.errors[decoder.input] = self.errors[decoder.input] - estimate
        if watch:
            watch(self)

        for synapses in self.synapses.values():
            synapses.sum_into_target(clock)
        for somas in self.somas.values():
            somas.integrate_step(clock)
        for synapses in self.synapses.values():
            synapses.step(signals[synapses.projection.population.name, synapses.projection.kind], clock, self.step)
        for decoder in self.circuit.decoders:
            change = self.errors[decoder.input][:, None] * self.traces[decoder.population.name].z
            change *= self.constants["eta_D"] * self.dt * self.decoder_masks[decoder.key]
            self.decoders[decoder.key] = self.decoders[decoder.key] + change
        for somas in self.somas.values():
            somas.fire(clock)

        for name, trace in self.traces.items():
            trace.send(self._spikes_of(self.senders[name], recorded), self.step)
        for synapses in self.synapses.values():
            synapses.at_arrivals(self.step)
        for synapses in self.synapses.values():
            synapses.at_spikes(self.somas[synapses.projection.population.name].fired)

        for name, trace in self.traces.items():
            if name in self.somas:
                self.somas[name].end_step(clock)
            else:
                trace.fade()
                trace.rise()
        for synapses in self.synapses.values():
            if is_last and synapses.rule.on_image:
                synapses.at_image_end(self.traces[synapses.projection.population.name].z.reshape(-1, 1, 1))
            synapses.end_step()
        for somas in self.somas.values() if is_last else ():
            somas.on_image.run(somas.variables, somas.names(clock) | somas.stored, np.True_)
        self.du += float(self.parameters.eta_du) * self.dt * (self.parameters.du - self.du)
        self.step += 1

    def _potentials(self, population, clock):
        """Compute the dendrites and then the soma. Returns what a rule reads, by its population and kind."""
        somas = self.somas[population.name]

        def summed(kind, weight):
            zeros = np.zeros((somas.size, self.dendrites[somas.name, kind].exists.shape[1] if kind else 1, 1))
            return sum((self.synapses[x.name].summed() for x in self.wiring.onto(population, kind, weight)), zeros)

        drive, feedback, outputs = summed("", "F"), summed("", "W"), {}
        if population.tied:
            (decoder,) = self.circuit.decoders
            D = self.decoders[decoder.key]
            drive = (D.T @ self.pixels[decoder.input].z).reshape(-1, 1, 1)
            feedback = (-D.T @ D @ somas.trace.z).reshape(-1, 1, 1)
        before = somas.signals(clock) | somas.last if population.kinds else {}
        for kind in population.kinds:
            dendrites = self.dendrites[somas.name, kind]
            dendrites.step(summed(kind, "F"), summed(kind, "W"), before, clock)
            outputs[kind] = dendrites.summed("output")
            if dendrites.is_plain:
                drive, feedback = drive + dendrites.summed("drive"), feedback + dendrites.summed("feedback")
            else:
                drive = drive + outputs[kind]
        at_soma = dict(u=drive + feedback, drive=drive, feedback=feedback)
        somas.potentials = at_soma | outputs

        neuron, signals = somas.signals(clock), {}
        somas.last = {name: neuron[name] for name in somas.last}
        for kind in ("", *population.kinds):
            dendrites = self.dendrites.get((somas.name, kind))
            local = dendrites.signals if kind else at_soma
            signals[somas.name, kind] = neuron | local | {"voltage": _voltage(dendrites, local, somas, neuron)}
        return signals

    def _spikes_of(self, source, recorded):
        if isinstance(source, db.Population):
            return self.somas[source.name].fired.ravel()
        if isinstance(source, db.Recorded):
            return recorded[self.wiring.origin(source)]
        chance = float(source.rate) * self.dt * self.pixels[self.wiring.origin(source)].z
        assert np.allclose(chance, chance > 0.5, atol=1e-6), "Poisson units must be certain to fire or to be silent."
        return chance > 0.5


def _voltage(dendrites, local, somas, neuron):
    """The first of the dendrite's `voltage` or `v` and the neuron's that is in volts, or else a stand-in."""
    found = [local[name] for name in ("voltage", "v") if dendrites and name in dendrites.equations.in_volts]
    found += [neuron[f"{name}_j"] for name in ("voltage", "v") if name in somas.equations.in_volts]
    return found[0] if found else -0.0706 + 0.02 * local["u"] + 0.1 * neuron["z_j"]
