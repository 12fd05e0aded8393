"""A small network with random weights, and ways to run it that give what the reference needs."""

import dataclasses

import brian2 as b2
import numpy as np
import pytest
import reference

import brian_dendbal as db
from brian_dendbal.network import assembly
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.plan.state import start as network_start
from brian_dendbal.runs.simulating.model import Model
from brian_dendbal.standalone.simulator import Simulator as PackageSimulator

NEURONS, INPUTS, STEPS = 5, 6, 40
IMAGES = np.random.default_rng(0).random((7, INPUTS))
# For tests that take some seconds with each scheme.
SCHEMES_ONE_QUICK = [
    "simultaneous",
    pytest.param("analytic", marks=pytest.mark.thorough),
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("somatic", "slow", "decay")),
]
ETA = {"T": 1e-2, "F": 4e-4, "I": 6e-4, "W": 8e-4, "D": 5e-4}


# The reference uses a scheme's short keys, such as F and T. These three translate them for the package's inside.
def initial_state(plan, seed):
    return plan.keys.for_users(network_start.initial_state(dataclasses.replace(plan, seed=seed)))


def assemble(plan, images, state):
    return Model(assembly.assemble(plan, images, plan.keys.from_users(state)), origin=None)


class Simulator(PackageSimulator):
    def set_state(self, state):
        super().set_state(self.plan.keys.from_users(state))

    def state(self):
        return self.plan.keys.for_users(super().state())


def setup(scheme, form, speed=1.0, **settings):
    """Returns a plan, a random state, and the learning rates."""
    eta = {name: value * (1 if name == "T" else speed) for name, value in ETA.items()}
    defaults = dict(neurons=NEURONS, dt="1ms", rate="60Hz", du=0.5, eta_du=0, presentation="40ms", F_from=0)
    rates = {f"eta_{name}": value for name, value in eta.items()}
    plan = make_plan(db.configure("custom", scheme, form=form, **defaults | rates | settings), (INPUTS,))
    state, rng = initial_state(plan, 0), np.random.default_rng(1)
    for name, size in (("D", 0.4), ("F", 0.4), ("I", 0.2), ("W", -0.4), ("W_dendritic", -0.1)):
        if name in state:
            state[name] = size * rng.uniform(0.5, 1, state[name].shape)
    if scheme == "analytic" and "W" in state:
        state["W"] = -state["D"].T @ state["D"]
    state["T"] = np.full(NEURONS, 1.5)
    return plan, state, eta


def raster(steps, neurons, length):
    spikes = np.zeros((length, NEURONS))
    spikes[steps, neurons] = 1
    assert spikes.sum(axis=0).min() > 0, "every neuron must take part"
    return spikes


def run_in_brian(plan, state, presentations, finish=lambda: None):
    """Returns the final state, the spikes, the soma's potentials and the summed squared error."""
    model = assemble(plan, IMAGES, state)
    spikes = b2.SpikeMonitor(model.neurons)
    potentials = b2.StateMonitor(model.neurons, "u", record=True)
    errors = b2.StateMonitor(model.inputs, "u", record=True)
    model.network.add(spikes, potentials, errors)
    b2.seed(1)
    model.network.run(presentations * STEPS * b2.ms, namespace={})
    finish()
    fired = raster(np.rint(spikes.t / b2.ms).astype(int), spikes.i[:], presentations * STEPS)
    return model.state(), fired, potentials.u.T, np.sum(errors.u**2)


def run_compiled(plan, state, presentations):
    """Learns on the package's own device while recording. Returns the final state, spikes and error."""
    images = IMAGES[np.arange(presentations + 1) % len(IMAGES)]
    with Simulator(plan) as simulator:
        simulator.set_state(state)
        simulator._set("win_images.values", images)
        simulator._ask(f"run 0 {presentations} {simulator.plan.parameters.presentation_steps} 1 0 1")
        steps = np.rint(simulator._get("win_spikes_of_neurons.t") * 1000).astype(int)
        fired = raster(steps, simulator._get("win_spikes_of_neurons.i", np.int32), presentations * STEPS)
        return simulator.state(), fired, simulator._get("inputs.squared_error").sum()


def expected(name, state, spikes, eta, **options):
    return reference.replay(name, state, IMAGES, spikes, eta, rate=0.06, steps=STEPS, **options)


def difference(ours, theirs, start):
    """The largest difference in any weight, threshold or trace. Each must have moved from its start."""
    names = [name for name in start if name != "du" and not name.startswith("in_transit")]
    names = [name for name in names if name != "W" or "F" in start]  # The analytic W is derived.
    assert all(np.abs(theirs[name] - start[name]).max() > 1e-6 for name in names)
    return max(np.abs(ours[name] - theirs[name]).max() for name in names)
