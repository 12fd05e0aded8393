"""What the grid compares with: the stepwise network on Brian2's numpy target, watched by plain monitors."""

from dataclasses import dataclass, replace
from functools import cache

import brian2 as b2
import made_up
import numpy as np
from grid.features import FEATURES, NEURONS, PIXELS, STEPS

import brian_dendbal as db
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.plan.state.start import initial_state
from brian_dendbal.runs.results.encoding import encoding_of, spikes_of


def untrained(config):
    """A run at its start. `train` would compile it."""
    plan = make_plan(config, (PIXELS,))
    state, curve = plan.keys.for_users(initial_state(plan)), np.zeros(1)
    sample = made_up.encoding(config, np.zeros((1, PIXELS)))
    losses, rates = dict.fromkeys(sample.losses, curve), {each.name: curve for each in config.circuit.populations}
    means = dict.fromkeys(losses)
    return db.Run(config, (PIXELS,), state, 0, np.zeros(1, int), losses, rates, means, sample, False, 0.0, "", "", {})


def edited(run, factors):
    """The run with some of its variables multiplied. The keys are "part.variable"."""
    state = {key: np.array(array) for key, array in run.state.items()}
    for key, factor in factors.items():
        state[run.config.state_keys(run.shapes).alias(key)] *= factor
    return replace(run, state=state)


@dataclass(frozen=True)
class Simulated:
    spikes: dict  # For each population, the steps and the neurons.
    traces: dict  # By "part.variable", as steps x neurons (x compartments).
    weights: dict  # For each projection, the final weights as neurons x sources, summed over compartments.

    def encoding(self, run, images):
        config = run.config
        spikes = {name: spikes_of(config, name, *fired, np.zeros((0, 2), int)) for name, fired in self.spikes.items()}
        return encoding_of(config, run.shapes, images, spikes, run.state, {})


def simulate(run, images, learning=False):
    run = replace(run, config=replace(run.config, form="stepwise"))
    model, circuit = db.build(run, images), run.config.circuit
    model.control.learning = int(learning)
    main, [pixels] = circuit.main_population, circuit.inputs
    watched = {"neurons": ["u", "drive", "feedback", "z"], pixels: ["x", "x_hat"] if circuit.decoders else ["x"]}
    watched |= {main[kind].name: ["drive", "feedback"] for kind in list(main.kinds)[:1]}
    monitors = {part: b2.StateMonitor(model[part], names, record=True) for part, names in watched.items()}
    counters = {each.name: b2.SpikeMonitor(model[each.name]) for each in circuit.populations if each.is_spiking}
    model.network.add(monitors, counters)
    model.network.run(len(images) * STEPS * b2.ms, namespace={})

    traces = {f"{part}.{name}": getattr(monitors[part], name).T for part, names in watched.items() for name in names}
    plan = make_plan(run.config, (PIXELS,))
    for dendrites in list(plan.main_population.dendrites.values())[:1]:
        count = NEURONS * dendrites.compartments
        for name in watched[dendrites.name]:  # Absent compartments get zeros.
            full = np.zeros((len(images) * STEPS, count))
            full[:, plan.wiring.get(dendrites.name, np.arange(count))] = traces[f"{dendrites.name}.{name}"]
            traces[f"{dendrites.name}.{name}"] = full.reshape(len(full), -1, NEURONS).transpose(0, 2, 1)
    spikes = {name: (np.rint(each.t / b2.ms).astype(int), np.array(each.i)) for name, each in counters.items()}
    state = run.config.state_keys(run.shapes).from_users(model.state())
    weights = {each.name: np.array(state[f"{each.name}.{each.weight}"]) for each in circuit.projections}
    return Simulated(spikes, traces, {name: x.sum(axis=1) if x.ndim == 3 else x for name, x in weights.items()})


@cache
def reference(name, learning=False):
    """A feature's untrained run, and its simulation."""
    run = untrained(FEATURES[name].config())
    simulated = simulate(run, FEATURES[name].images, learning)
    assert len(simulated.spikes["neurons"][0]) > 4, "the network must fire"
    return run, simulated
