"""All trials as one Brian2 network: for each a compartment, its synapses, and forced spikes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Clock, Network, NeuronGroup, SpikeGeneratorGroup, Synapses

from ..network.rules import Rule
from ..network.stepwise import COMPARTMENT, EXCITATION, INHIBITION, POTENTIAL, WEIGHT_NORM
from ..spec.schemes import Scheme
from .protocol import Timeline


@dataclass(frozen=True)
class Plan:
    """What is simulated of one protocol."""

    timeline: Timeline
    F: float
    spikes: list[np.ndarray]
    steps: int
    factor: int  # One pairing may stand for this many equal ones.


@dataclass(frozen=True)
class Circuit:
    network: Network
    traces: NeuronGroup
    dendrites: NeuronGroup
    excitatory: Synapses
    inhibitory: Synapses  # For each trial the autapse, then the partners.


def build_circuit(plans: Sequence[Plan], scheme: Scheme, names: Mapping[str, Any], clock: Clock) -> Circuit:
    """Each variable X of a rule has a `change_X`, which sums the rule even while X is held."""
    common = dict(clock=clock, namespace=dict(names))
    sizes = np.array([len(plan.spikes) for plan in plans])
    inputs = np.cumsum(sizes) - sizes  # A trial's traces are its input, its neuron and its partners.
    trial = np.repeat(np.arange(len(plans)), sizes)
    timelines = [plan.timeline for plan in plans]

    trains = [train for plan in plans for train in plan.spikes]
    sources = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    forced = SpikeGeneratorGroup(len(trains), sources, np.concatenate(trains) * clock.dt, clock=clock, name="forced")
    traces = NeuronGroup(len(trains), "z : 1\nlam : 1\namplitude : 1", name="traces", **common)
    traces.lam = np.exp(-clock.dt_ / np.concatenate([timeline.taus for timeline in timelines]))
    traces.amplitude = np.concatenate([timeline.amplitudes for timeline in timelines])
    traces.run_regularly("z *= lam", when="after_thresholds", name="decay")
    arrival = Synapses(forced, traces, on_pre="z_post += amplitude_post", name="arrival", **common)
    arrival.connect(j="i", namespace={})

    dendrites = NeuronGroup(len(plans), COMPARTMENT + "last_step : 1", name="dendrites", **common)
    dendrites.last_step = [plan.steps - 1 for plan in plans]
    dendrites.run_regularly(POTENTIAL, when="before_start", order=1, name="potential")

    def plastic(name: str, text: Any, signal: str, pre: np.ndarray, weight: str, start: Any, free: Any) -> Synapses:
        rule = Rule(text)
        gated = {x: f"int(t_in_timesteps <= last_step)*({change})" for x, change in rule.derivatives.items()}
        moving = {x: f"is_free*{change}" if x == weight else change for x, change in gated.items()}
        if not any(free):
            del moving[weight]
        lines = [rule.equations(moving, "(clock-driven)"), "is_free : 1", "soma_index : integer (constant)"]
        lines += [f"dchange_{x}/dt = {gated[x]} : {rule.unit(x)} (clock-driven)" for x in gated]
        lines += [EXCITATION if weight == "F" else INHIBITION, WEIGHT_NORM if "sum_F2" in rule.reads else ""]
        synapses = Synapses(traces, dendrites, "\n".join(lines), method="euler", name=name, **common)
        synapses.connect(i=pre, j=trial[pre], namespace={})
        synapses.soma_index, synapses.is_free = inputs[trial[pre]] + 1, np.array(free, dtype=float)
        synapses.variables.add_reference(signal, traces, "z", index="_presynaptic_idx")
        synapses.variables.add_reference("z_j", traces, "z", index="soma_index")
        for variable in scheme.initial.keys() & set(rule.variables):
            setattr(synapses, f"{variable}_", float(scheme.initial[variable]))
        setattr(synapses, weight, start)
        for updater in synapses.summed_updaters.values():
            updater.when, updater.order = "before_start", 0
        return synapses

    F = np.array([plan.F for plan in plans])
    excitatory = plastic(
        "excitatory", scheme.feedforward, "x_i", inputs, "F", F, ["F" in x.evolving for x in timelines]
    )
    if "I" in excitatory.equations.names:  # The slow scheme's integrator starts at rest.
        excitatory.I = F**2
    inhibitory = plastic(
        "inhibitory",
        scheme.dendritic or scheme.somatic,
        "z_k",
        np.setdiff1d(np.arange(len(trains)), inputs),
        "W",
        np.concatenate([timeline.weights for timeline in timelines]),
        [("W" if k else "autapse") in x.evolving for x in timelines for k in range(len(x.weights))],
    )
    network = Network(forced, traces, arrival, dendrites, excitatory, inhibitory)
    return Circuit(network, traces, dendrites, excitatory, inhibitory)
