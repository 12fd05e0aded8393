"""Generated rules and protocols: with all shortcuts, they give what every step of the spikes written out gives."""

import random

import grammar
import numpy as np
import pytest
from brian2 import TimedArray, ms, mV

import brian_dendbal as db
from brian_dendbal.stdp import Protocol, simulate
from brian_dendbal.stdp.engine.simulation import mean_changes
from brian_dendbal.stdp.protocols.compartment import one_trial
from brian_dendbal.stdp.protocols.probed import protocol_values
from brian_dendbal.stdp.shortcuts import planning

# Each defines m, with what an input spike does to it.
MEMORIES = [
    ("dm/dt = -m/(3*ms) : 1", "m += 1"),
    ("dm/dt = -m/(150*ms) : 1 (event-driven)", "m += 1"),
    ("dm/dt = (u - m)/(3*ms) : 1", ""),
    ("dm/dt = (0.5 - m)/(2*ms) : 1", "m *= 0.5"),
    ("dm/dt = c/(20*ms) : 1\ndc/dt = (x_i*z_j - c)/(3*ms) : 1", ""),
    ("dm/dt = (x_i - m**3)/(10*ms) : 1", ""),
    ("dm/dt = (x_i - m + 1.3*late(m, 2*ms)*int(m < 1))/(4*ms) : 1", ""),
    ("m = late(r, 3*ms) : 1\ndr/dt = (1 - r)/(2*ms) : 1", "r *= 0.5"),
    ("m : 1", "m = 1 - m"),
    ("m : 1\nlast : second", "m = (t - last)/second\nlast = t"),
    ("m : 1", "m = exp((lastspike_j - t)/(200*ms))"),
]
DRIFTS = ["", "m*z_j*x_i", "0.01*m", "tanh(m)*u", "x_i*int(m > 0.3)", "z_j*(m - F)"]
JUMPS = ["F += 0.01*m", "F += 0.01*m*(1 - F)", "F -= 0.02*tanh(m + u)"]


def scheme_of(pick):
    memory, on_pre = pick(MEMORIES)
    drift = pick(DRIFTS[: 1 if "event-driven" in memory else None])
    weight = f"dF/dt = ({drift})/(100*ms) : 1" if drift else "F : 1"
    jump = pick(JUMPS)
    blocks = pick([(f"{jump}\n{on_pre}", ""), (on_pre, jump)])
    rule = db.Rule(f"{weight}\n{memory}", *blocks, bounds=pick([(None, None), (0.45, 0.55)]))
    neuron = db.Neuron(refractory=2 * ms) if "lastspike" in on_pre else db.Neuron()
    return db.SCHEMES["somatic"].variant("generated", feedforward=rule, neuron=neuron)


def both_ways(pick, has_trace):
    """A protocol with repeats or trains, and the same as one long pairing. Times are in ms."""
    period, repeats, trains = pick([(100, 8, 1), (25, 30, 1), (250, 4, 1), (20, 2, 5), (125, 7, 1)])
    onsets = np.add.outer(200 * np.arange(trains), period * np.arange(repeats)).ravel()
    whole = 200 * trains if trains > 1 else period * repeats
    times = dict(input=pick([[0], [0, 7], [5]]), neuron=pick([[3], [1, 9], [12]]), inhibition=[4])
    common = dict(tau=2 * ms, lead=pick([None, 300 * ms]), depolarisation=pick([0, 0, 0.2]), evolve=pick([False, "F"]))
    repeated = dict(repeats=repeats, rate=1 / (period * ms), trains=trains, train_rate=1 / (200 * ms))
    repeated |= {name: first * ms for name, first in times.items()}
    written = {name: np.add.outer(onsets, first).ravel() * ms for name, first in times.items()}
    if has_trace:
        trace = np.array([pick([-70.6, -50]), -30, -40, -60, pick([-70.6, -65])])
        steps = np.arange(onsets[-1] + len(trace))
        since_onset = steps - onsets[np.searchsorted(onsets, steps, side="right") - 1]
        repeated["voltage"] = TimedArray(trace * mV, dt=1 * ms)
        written["voltage"] = TimedArray(trace[np.minimum(since_onset, len(trace) - 1)] * mV, dt=1 * ms)
    return Protocol(**common, **repeated), Protocol(**common, **written, rate=1 / (whole * ms))


@pytest.mark.parametrize("number", grammar.numbers(quick=2, thorough=6, slow=60))
def test_shortcuts_give_what_every_step_gives(number, monkeypatch):
    monkeypatch.setattr(planning, "FEW_STEPS", 0)
    pick = random.Random(number).choice
    scheme = scheme_of(pick)
    repeated, written = zip(*(both_ways(pick, number % 2) for _ in range(12)), strict=True)
    single = one_trial(scheme, protocol_values(scheme, {}), 1 * ms, written)
    _, wanted, _ = mean_changes(planning.TrialPlanner(single, written, {}, may_skip=False), written, "numpy", 1, None)
    found = simulate(repeated, scheme, dt=1 * ms, target="numpy").change
    for name in ("F", "W"):
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-5, atol=1e-9, err_msg=name)
