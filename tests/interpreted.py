"""Run a configuration in the interpreter, and compare the package's states with the interpreter's."""

import re

import interpreter
import numpy as np

import brian_dendbal as db

# Holding costs window/tau of a slow variable's change, which is 4e-5, times the size of the signals.
HELD, EXACT = 2e-3, 1e-7
# What only the package keeps: derived weights, masks, delayed spikes and past values. All show in other variables.
_BOOKKEEPING = re.compile(r"^[FW]$|\.(connected|lastupdate|in_transit_\w+)$|_delayed\.|\bwin_|^(poisson|recorded)\.z")


class Reference:
    """The interpreter's network for a configuration and its data.

    `drawn` is the package's state at the start, if `initial` or `connect` draw random numbers.
    """

    def __init__(self, config, data, drawn=None):
        circuit = config.scheme.circuit() if isinstance(config.scheme, db.Scheme) else config.scheme
        self.images = db.training_images(config, config.parameters.images + 1, data)
        if not isinstance(self.images, dict):
            self.images = {circuit.inputs[0]: self.images}
        shapes = {name: stack.shape[1:] for name, stack in self.images.items()}
        self._keys = config.state_keys(shapes)
        self.network = interpreter.Network(circuit, config.parameters, shapes, drawn and self._renamed(drawn))
        self._sets_noise = ("du_start" if config.parameters.eta_du else "du") in config.chosen
        self.changes = {}  # The largest change of each variable, summed over this run and those that it starts from.
        self.steps = config.parameters.images * self.network.presentation
        self.spikes = {name: self._raster(*data[name], shapes[name]) for name in circuit.recorded_inputs}

    def _renamed(self, state):
        return self._keys.from_users(dict(state.items()))

    def _raster(self, units, times, shape):
        steps = np.rint(np.asarray(times) / self.network.dt).astype(int)
        raster = np.zeros((steps.max() + 1, *shape), bool)
        raster[steps, units] = True
        return raster

    def starting_from(self, earlier, stored_times):
        """Take over the state of another reference, as `start=` does."""
        interpreter.take_over(self.network, earlier.network, stored_times, self._sets_noise)
        self.changes = dict(earlier.changes)
        return self

    def run(self, watch=None):
        """Present all training images."""
        self.start = self.network.state()
        self.network.run(self.images, self.steps, self.spikes, watch)
        self.end = self.network.state()
        for key, values in self.end.items():
            self.changes[key] = self.changes.get(key, 0) + np.abs(values - self.start[key]).max()
        return self

    def comparable(self, state, time):
        """The package's state at `time`, with the interpreter's keys, and with event-driven traces up to date."""
        state = self._renamed(state)
        for name, synapses in self.network.synapses.items():
            if f"{name}.lastupdate" in state:
                values = {x: synapses.from_stored(state[f"{name}.{x}"]) for x in synapses.variables}
                waited = time - synapses.from_stored(state[f"{name}.lastupdate"])
                decayed = synapses.decaying.step(synapses.constants | values, waited)
                state |= {f"{name}.{x}": synapses.as_stored(value) for x, value in decayed.items()}
        wanted = self.network.state()
        unknown = [key for key in state.keys() - wanted.keys() if not _BOOKKEEPING.search(key)]
        assert not unknown, f"The interpreter lacks {unknown}."
        return {key: np.asarray(state[key], float) for key in wanted}

    def assert_start(self, state):
        """The package's `state` before its first step must be the interpreter's."""
        for key, found in self.comparable(state, 0).items():
            np.testing.assert_allclose(found, self.start[key], rtol=0, atol=1e-12, err_msg=f"{key} at the start")

    def assert_end(self, state, form, where):
        """Differences count relative to each variable's largest change, beyond the rounding of its values."""
        for key, found in self.comparable(state, self.steps * self.network.dt).items():
            wanted = self.end[key]
            assert np.isfinite(wanted).all()
            size = np.abs(wanted).max()
            allowed = (EXACT if form == "stepwise" else HELD) * self.changes[key] + 1e-13 * (1 + size)
            if form != "stepwise" and not re.search(r"(^|\.)[FWD]$", key):
                # What follows the potentials inherits the weights' error, however little it has changed itself.
                allowed += 1e-5 + 1e-4 * min(size, 10)
            assert found.shape == wanted.shape
            assert np.abs(found - wanted).max() <= allowed, f"{key} differs from the interpreter's, {form} {where}"
