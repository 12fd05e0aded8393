"""Local wiring at three sizes, and a sparse network of 1,000 neurons against plain Brian2. Run it on a quiet machine.

    python benchmarks/sparse.py [local conductances] --data FOLDER    (FOLDER holds scenes/)

With --loop, a hand-written program is timed beside local wiring. It is called with a file of the halved scenes, the
side, the radius, the number of images and 1, must not anneal, and ends its output with its microseconds per step.
"""

import argparse
import logging
import resource
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np
from brian2 import Hz, ms, mV, second
from scipy.io import loadmat

import brian_dendbal as db

IMAGES, SECONDS = 2000, 20
SIZES, TAUS = {"E": 800, "I": 200}, {"E": 5 * ms, "I": 10 * ms}
LIF = "dv/dt = (10*nS*(-60*mV - v) - {}*nS*v + {}*nS*(-80*mV - v) + 200*pA)/(200*pF) : volt (unless refractory)"
TRACES = "da/dt = -a/(20*ms) : 1 (event-driven)\ndb/dt = -b/(20*ms) : 1 (event-driven)"


def local(options: argparse.Namespace) -> None:
    """The smallest goes first, because the peak memory of the child processes only ever grows."""
    with tempfile.NamedTemporaryFile() as halved:
        scenes = loadmat(options.data / "scenes/IMAGES.mat")["IMAGES"].transpose(2, 0, 1)
        scenes.reshape(10, 256, 2, 256, 2).mean(axis=(2, 4))[:, 4:-4, 4:-4].astype(float).tofile(halved.name)
        for side in (16, 32, 64):
            settings: dict[str, Any] = dict(size=side, neurons=side**2, radius=2, rate=15.625 * Hz, test_images=5)
            # With annealing, the neurons of so short a run would be silent for much of it, and so cost too little.
            settings |= dict(data=options.data / "scenes", images=IMAGES, eta_du=0, test_every=10**9, progress=False)
            run = db.train("scenes", **settings)
            peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
            line = f"Side {side}: {run.seconds / run.summary()['steps'] * 1e6:.2f} us/step, {peak / 1e3:.0f} MB at most"
            line += f", {run.rate_curve[-1]:.1f} Hz at the end"
            if options.loop and side < 64:
                command = [options.loop, halved.name, *map(str, (side, 2, IMAGES, 1))]
                line += f"; the loop takes {subprocess.check_output(command, text=True).split()[-1]}"
            print(line, flush=True)


def circuit(kind: str, method: str | None) -> db.Circuit:
    neuron = db.Neuron(LIF.format("drive", "feedback"), "v > -50*mV", "v = -60*mV", 5 * ms, method)
    cells = {name: db.Population(name, SIZES[name], neuron=neuron, tau=TAUS[name]) for name in SIZES}
    rules = {("E", "E"): db.Rule("F : 1"), ("I", "E"): db.Rule("W : 1"), ("I", "I"): db.Rule("W : 1")}
    if kind == "depression":
        equations = "F : 1\ndspent/dt = -spent/(200*ms) : 1 (event-driven)"
        rules["E", "E"] = db.Rule(equations, delivers="1 - spent", on_pre="spent += 0.3*(1 - spent)")
    if kind == "vogels":
        blocks: dict[str, Any] = dict(on_pre="a += 1; W += 0.01*(b - 0.2)", on_post="b += 1; W += 0.01*a")
        rules["I", "E"] = db.Rule(f"W : 1\n{TRACES}", bounds=(0, 30), **blocks)
    rules["E", "I"] = rules["E", "E"]
    projections = [
        db.Projection(cells[source], cells[target], rule, initial=0.3 if source == "E" else 3, connect="rand() < 0.1")
        for (source, target), rule in rules.items()
    ]
    return db.Circuit(kind, projections, decode=None, initial={"v": "(-60 + 10*rand())*mV"})


def plain(kind: str, folder: str) -> Any:
    """The same as one writes it in Brian2, with depression kept once for each neuron. Returns its spike monitor."""
    b2.device.reinit()
    b2.set_device("cpp_standalone", build_on_run=False)
    equations = f"{LIF.format('ge', 'gi')}\ndge/dt = -ge/(5*ms) : 1\ndgi/dt = -gi/(10*ms) : 1"
    is_depressing = kind == "depression"
    equations += "\ndleft/dt = (1 - left)/(200*ms) : 1" * is_depressing
    reset = "v = -60*mV" + "; left *= 0.7" * is_depressing
    cells = b2.NeuronGroup(1000, equations, threshold="v > -50*mV", reset=reset, refractory=5 * ms, method="euler")
    cells.v = np.random.default_rng(0).uniform(-60, -50, 1000) * mV
    synapses = [b2.Synapses(cells[:800], cells, on_pre="ge += 0.3" + "*left_pre" * is_depressing)]
    synapses.append(b2.Synapses(cells[800:], cells[800:] if kind == "vogels" else cells, on_pre="gi += 3"))
    if kind == "vogels":
        on_pre, on_post = "a += 1; w = clip(w + 0.01*(b - 0.2), 0, 30); gi += w", "b += 1; w = clip(w + 0.01*a, 0, 30)"
        synapses.append(b2.Synapses(cells[800:], cells[:800], f"w : 1\n{TRACES}", on_pre=on_pre, on_post=on_post))
    for each in synapses:
        each.connect(p=0.1)
    if kind == "vogels":
        synapses[-1].w = 3
    spikes = b2.SpikeMonitor(cells[:800], record=False)
    b2.Network(cells, synapses, spikes).run(SECONDS * second, namespace={})
    b2.device.build(folder, run=False)
    return spikes


def conductances(options: argparse.Namespace) -> None:
    """Each ratio is the median over pairs of runs. Brian2's time is that of its run loop, and ours that of training."""
    for kind in ("fixed", "vogels", "depression"):
        with tempfile.TemporaryDirectory() as folder:
            spikes, pairs = plain(kind, folder), []
            for _ in range(options.repeats):
                b2.device.run()
                theirs = float((Path(folder) / "results/last_run_info.txt").read_text().split()[0])
                times: dict[str, Any] = dict(dt=0.1 * ms, duration=SECONDS * second, test_images=1, test_every=10**6)
                runs = [db.train(circuit(kind, method), progress=False, **times) for method in ("euler", None)]
                pairs.append([theirs, *(run.seconds for run in runs)])
            rates = f"{spikes.count[:].mean() / SECONDS:.0f} Hz there, {runs[0].rate_curve[-1]:.0f} Hz in our last test"
        euler, exact = np.median([[row[0] / ours for ours in row[1:]] for row in pairs], axis=0)
        print(
            f"{kind}: plain Brian2 takes {np.median(pairs, axis=0)[0]:.2f} s. We are {euler:.2f} times as fast with "
            f"its method, Euler's, and {exact:.2f} times with exact relaxation. {rates}."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["local", "conductances"])
    parser.add_argument("--data", type=Path, help="the folder of scenes/")
    parser.add_argument("--loop", help="a hand-written program to compare with")
    parser.add_argument("--repeats", type=int, default=9)
    chosen = parser.parse_args()
    logging.getLogger("brian_dendbal").setLevel(logging.ERROR)
    for part in chosen.parts:
        {"local": local, "conductances": conductances}[part](chosen)
