"""The cost of a user's first steps away from the paper's networks. Run it on a quiet machine.

    python benchmarks/corners.py [NAME ...]

Dendrites and delays are set against `simultaneous` on bars, and whole networks against a script on cpp_standalone.
Each ratio is the median over pairs of runs. Brian2's time is that of its run loop, and ours that of training.
"""

import argparse
import functools
import logging
import runpy
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np
from brian2 import ms, mV, second
from scipy.linalg import block_diag

import brian_dendbal as db

PLAIN = db.SCHEMES["simultaneous"]
LIF = "dv/dt = (10*nS*(-60*mV - v) - {}*nS*v + {}*nS*(-80*mV - v) + 200*pA)/(200*pF) : volt (unless refractory)"
TRACES = "da/dt = -a/(20*ms) : 1 (event-driven)\ndb/dt = -b/(20*ms) : 1 (event-driven)"
UNTESTED: dict[str, Any] = dict(test_images=1, test_every=10**9, progress=False)


def with_dendrite(equations: str = "", **fields: Any) -> db.Scheme:
    return PLAIN.variant("own", dendrite=db.Dendrite(equations, **fields))


def with_delays() -> db.Circuit:
    """Each dendritic weight from one neuron to another has a delay of its own, of 1 to 4 steps."""
    circuit = PLAIN.circuit()
    feedforward, dendritic = circuit.projections
    delays = np.random.default_rng(0).integers(1, 5, (16, 16)) * ms
    return replace(circuit, projections=[feedforward, replace(dendritic, delay=delays)])


BRANCH = np.eye(8, k=1) + np.eye(8, k=-1)
ON_BARS: dict[str, db.Scheme | db.Circuit] = {
    "tanh": with_dendrite("output = tanh(u) : 1"),
    "softplus": with_dendrite("output = 2*log(1 + exp(u)) - 1.386 : 1"),
    "sigmoid": with_dendrite("output = 4/(1 + exp(-u)) - 2 : 1"),
    "arctan": with_dendrite("output = arctan(u) : 1"),
    "leaky": with_dendrite("dv/dt = (drive + feedback - v)/ms : 1\nu = v : 1"),
    "coupled": with_dendrite(coupling=block_diag(*[BRANCH] * 8)),
    "delays": with_delays(),
}


def on_bars(name: str, repeats: int) -> str:
    def step(scheme: db.Scheme | db.Circuit, images: int) -> tuple[float, float]:
        run = db.train("bars", scheme, scale=images / 10**6, test_images=50, test_every=10**9, progress=False)
        return run.seconds / run.summary()["steps"] * 1e6, run.rate_curve[-1]

    costs = np.array([[step(PLAIN, 10_000), step(ON_BARS[name], 10_000)] for _ in range(repeats)])
    (_, plain_rate), (cost, rate) = np.median(costs, axis=0)
    ratio = np.median(costs[:, 1, 0] / costs[:, 0, 0])
    return f"{ratio:.1f} times `simultaneous` ({cost:.2f} us/step; {rate:.1f} Hz against {plain_rate:.1f})"


def vogels(method: str | None) -> db.Circuit:
    """Vogels et al. 2011: 10,000 neurons, 2% wiring, plastic inhibition and a delay of 0.8 ms."""
    neuron = db.Neuron(LIF.format("drive", "feedback"), "v > -50*mV", "v = -60*mV", 5 * ms, method)
    E, I = db.Population("E", 8000, neuron=neuron, tau=5 * ms), db.Population("I", 2000, neuron=neuron, tau=10 * ms)  # noqa: E741
    blocks: dict[str, Any] = dict(on_pre="a += 1; W += 0.03*(b - 0.12)", on_post="b += 1; W += 0.03*a")
    rules: list[tuple[db.Population, db.Population, Any]] = [
        (E, E, "F : 1"),
        (E, I, "F : 1"),
        (I, I, "W : 1"),
        (I, E, db.Rule(f"W : 1\n{TRACES}", bounds=(0, 30), **blocks)),
    ]
    projections = [
        db.Projection(x, y, rule, initial=0.3 if x is E else 3, connect="rand() < 0.02") for x, y, rule in rules
    ]
    return db.Circuit("vogels", projections, decode=None, initial={"v": "(-60 + 10*rand())*mV"})


def plain_vogels() -> list[Any]:
    equations = f"{LIF.format('ge', 'gi')}\ndge/dt = -ge/(5*ms) : 1\ndgi/dt = -gi/(10*ms) : 1"
    cells = b2.NeuronGroup(
        10_000, equations, threshold="v > -50*mV", reset="v = -60*mV", refractory=5 * ms, method="euler"
    )
    cells.v = np.random.default_rng(0).uniform(-60, -50, 10_000) * mV
    on_pre, on_post = "a += 1; w = clip(w + 0.03*(b - 0.12), 0, 30); gi += w", "b += 1; w = clip(w + 0.03*a, 0, 30)"
    synapses = [
        b2.Synapses(cells[:8000], cells, on_pre="ge += 0.3", delay=0.8 * ms),
        b2.Synapses(cells[8000:], cells[8000:], on_pre="gi += 3", delay=0.8 * ms),
        b2.Synapses(cells[8000:], cells[:8000], f"w : 1\n{TRACES}", on_pre=on_pre, on_post=on_post, delay=0.8 * ms),
    ]
    for each in synapses:
        each.connect(p=0.02)
    synapses[-1].w = 3
    return [b2.SpikeMonitor(cells[:8000]), cells, *synapses]


@functools.cache
def koren_s_model() -> dict[str, Any]:
    return runpy.run_path(str(Path(__file__).resolve().parent.parent / "models" / "koren.py"))


def plain_koren() -> list[Any]:
    model = koren_s_model()
    w_E, w_I, named = model["w_E"], model["w_I"], dict(tau=10 * ms, beta=model["beta"])
    stimulus = b2.NeuronGroup(3, model["features"].equations, method="euler", namespace=named)
    strings = dict(threshold="V > theta", reset="V -= beta", method="euler", namespace=named)
    E, I = (b2.NeuronGroup(size, model["neuron"].equations, **strings) for size in (400, 100))  # noqa: E741
    E.theta, I.theta = (1 + model["beta"]) / 2, (9 + model["beta"]) / 2
    synapses = []
    for source, target, weights, effect in (
        (stimulus, E, w_E, ""),
        (E, I, w_I @ w_E.T, "+"),
        (I, E, w_E @ w_I.T, "-"),
        (I, I, w_I @ w_I.T, "-"),
    ):
        if effect:
            synapses.append(b2.Synapses(source, target, "w : 1", on_pre=f"V_post {effect}= w"))
        else:
            synapses.append(b2.Synapses(source, target, "w : 1\nheard_post = w*s_pre : 1 (summed)"))
        synapses[-1].connect()
        synapses[-1].w = (np.maximum(0, weights) if effect else weights).T.ravel()
    return [b2.SpikeMonitor(E), stimulus, E, I, *synapses]


def against_brian(plain: Callable[[], list[Any]], circuit: db.Circuit, repeats: int, **settings: Any) -> str:
    with tempfile.TemporaryDirectory() as folder:
        b2.device.reinit()
        b2.set_device("cpp_standalone", build_on_run=False)
        b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j2"]
        b2.defaultclock.dt = settings["dt"]
        spikes, *others = plain()
        b2.Network(spikes, *others).run(settings["duration"], namespace={})
        b2.device.build(folder, run=False)
        pairs = []
        for _ in range(repeats):
            b2.device.run()
            theirs = float((Path(folder) / "results/last_run_info.txt").read_text().split()[0])
            run = db.train(circuit, **UNTESTED, **settings)
            pairs.append((run.seconds, theirs))
        plain_rate = np.sum(spikes.t > settings["duration"] - 2 * second) / len(spikes.source) / 2
    rate = len(db.record(run, duration=2 * second).spikes().t) / len(spikes.source) / 2
    rates = f"excitatory cells at the end: {rate:.1f} Hz against {plain_rate:.1f}"
    ours, theirs = np.transpose(pairs)
    return f"{np.median(ours / theirs):.2f} times plain Brian2's {np.median(theirs):.2f} s ({rates})"


VOGELS: dict[str, Any] = dict(dt=0.1 * ms, delay=0.8 * ms, duration=10 * second)
CASES: dict[str, Callable[[int], str]] = {
    **{name: functools.partial(on_bars, name) for name in ON_BARS},
    "vogels_euler": lambda repeats: against_brian(plain_vogels, vogels("euler"), repeats, **VOGELS),
    "vogels": lambda repeats: against_brian(plain_vogels, vogels(None), repeats, **VOGELS),
    "koren": lambda repeats: against_brian(
        plain_koren, koren_s_model()["circuit"], repeats, dt=0.02 * ms, tau=10 * ms, duration=5 * second
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--repeats", type=int, default=5)
    chosen = parser.parse_args()
    logging.getLogger("brian_dendbal").setLevel(logging.ERROR)
    for case in chosen.names or CASES:
        print(f"{case}: {CASES[case](chosen.repeats)}", flush=True)
