"""A user's program for release 0.3.0, which follows its manual through the main uses. It is never edited.

It writes into the current folder, and needs a C++ compiler and the extra neo. The program of 0.2.0 has the older names.
"""

import contextlib
import csv
import io
import json
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from brian2 import Hz, ms, mV, second
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db
from brian_dendbal import measures, stdp

plt.switch_backend("Agg")
b2.prefs.codegen.target = "numpy"
LENGTH = dict(images=640, test_images=8, test_every=310, seed=3)
SMALL = dict(LENGTH, size=3, neurons=2)
HEBBIAN = "dF/dt = eta_F*z_j*(x_i - F*z_j) : 1"


def refused(call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except db.DendbalError:
        return True
    return False


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def column(path, heading):
    with open(path, newline="") as file:
        return [float(row[heading]) for row in csv.DictReader(file)]


# A scheme: train, go on, and start anew from the result
run = db.train("bars", "simultaneous", out="run.h5", progress=False, **SMALL)
assert run.status == "complete" and run.losses == {"inputs": run.loss} and run.loss < run.loss_curve[0]
assert_array_equal(run.rate_curves["neurons"], run.rate_curve)
assert_array_equal(run.decoders["inputs"]["neurons"], run.D)
longer = db.resume("run.h5", more_images=60, progress=False)
as_long = {name: value for name, value in SMALL.items() if name != "images"} | {"duration": 70 * second}
unbroken = db.train("bars", "simultaneous", progress=False, **as_long)
assert longer.images == unbroken.images == 700
assert_array_equal(longer.F, unbroken.F)
edited = db.load("run.h5")
edited.F[0] = 0.25
frozen = db.train("bars", "simultaneous", start=edited, schedule={"eta_F": {0: 0}}, progress=False, **SMALL)
assert_allclose(frozen.F, [[0.25] * 9, longer.F[1]])

# Responses and measures
images = db.held_out_images(run.config)
code = db.encode(run, images, seed=1)
assert_array_equal(code.images, images.reshape(8, 9))
assert_allclose(code.estimates(), code.traces() @ run.D.T)
assert_allclose(np.mean((code.inputs() - code.estimates()) ** 2), code.losses["inputs"], rtol=1e-5)
x, z = code.inputs(), code.traces()
at_soma = [np.corrcoef(x @ run.F[j], -z @ run.W[j])[0, 1] for j in range(2)]
assert_allclose(measures.balance(run, code, dendritic=False), at_soma)
assert_allclose(measures.pair_correlations(code, population="neurons")[0, 1], np.corrcoef(z.T)[0, 1])

# Experiments. All calls record the same variables and perturb the same places, so they share one build.
variables = {"neurons.drive": ..., "neurons.feedback": ..., "neurons.dendrites.drive": (0, 4)}
bars = np.eye(3).repeat(3, axis=1)
trials = dict(trials=2, seed=1, blank=100 * ms, fade=0 * ms)


def experiment(current=0.0, silent=(), factor=1.0):
    changes = dict(stimulate={"neurons": np.full(2, current)}, silence={"neurons": list(silent)})
    return db.record(run, bars, variables, scale={"feedforward": factor}, **changes, **trials)


control = experiment()
assert isinstance(control, db.Recording) and control.trials == len(control.encodings) == 2
assert control["neurons.drive"].shape == (2, len(control.t), 2) and control.counts().shape == (2, 3, 2)
assert_allclose(control.onsets / ms, [0, 200, 400])
shown = np.searchsorted(control.t / ms, [50, 250, 450])
assert_allclose(control["neurons.drive"][0, shown], bars @ run.F.T, atol=1e-9)
assert_allclose(control["neurons.dendrites.drive"][0, shown], bars[:, 4] * run.F[0, 4], atol=1e-9)
assert_allclose(control.tuning() / Hz, control.counts().mean(axis=0) / 0.1)
perturbed = experiment(current=0.5, silent=[0], factor=2.0)
assert_allclose(perturbed["neurons.drive"][0, shown], 2 * bars @ run.F.T + 0.5, atol=1e-9)
assert set(perturbed.spikes().neuron) == {1} and perturbed.counts()[..., 1].sum() > control.counts()[..., 1].sum()
assert measures.balance(run, control).shape == (2,) and len(db.to_neo(control).segments) == 2
control.plot("recording.png")
assert is_picture("recording.png")

# Sweeps
grid = dict(vary={"p": [0, 0.8]}, seeds=2, out="sweep", jobs=1, progress=False, **SMALL)
outcomes = db.sweep("bars", ["simultaneous"], **grid)
assert column("sweep/summary.csv", "loss") == [outcome.losses["inputs"] for outcome in outcomes]
written = [outcome.path.read_bytes() for outcome in outcomes]
assert [outcome.path.read_bytes() for outcome in db.sweep("bars", ["simultaneous"], **grid)] == written

# Local wiring
local = db.train("bars", "simultaneous", size=4, neurons=4, radius=1, progress=False, **LENGTH)
assert 0 < local.sparse("F").nnz < 4 * 16 and local.sparse("W_dendritic").shape == (4 * 16, 4)
assert_array_equal(local.sparse("F").toarray(), local.F)
assert_array_equal(local.D.T != 0, local.F != 0)
assert_allclose(local.W, local.state["W_dendritic"].sum(axis=1))

# A circuit with two inputs
errors, balance = db.SCHEMES["simultaneous"].feedforward, db.SCHEMES["simultaneous"].dendritic
seen, heard = db.Input("seen"), db.Input("heard", prepare="none")
apical = db.Dendrite("u = feedback - z_j : 1\noutput = gain*u : 1", compartments=1)
low = db.Population("low", 3, dendrite={"basal": db.Dendrite(), "apical": apical}, one_spike_per_step=True)
high = db.Population("high", 2)
mask = scipy.sparse.csr_array(np.array([[1, 1, 0], [0, 1, 1]]))
circuit = db.Circuit(
    "two streams",
    [
        db.Projection(seen, low["basal"], errors, name="pixels", initial="0.1*rand()"),
        db.Projection(low, low["basal"], balance),
        db.Projection(heard, high, HEBBIAN, name="tones", connect=mask),
        db.Projection(high, high, "W : 1", name="reset", initial=-0.3),
        db.Projection(high, low["apical"], balance, name="prediction", delay=3 * ms),
    ],
    decode={seen: [low], heard: [high]},
    constants={"gain": 0.2},
)
causes = np.arange(90) ** 2 // 7 % 3
noise = np.arange(540).reshape(90, 6) ** 2 % 11 / 10
data = {"seen": np.eye(3).repeat(2, axis=1)[causes] * 5 + noise, "heard": np.eye(3)[causes]}
streams = db.train(circuit, data=data, dt=1 * ms, progress=False, **LENGTH, **{"high.rate": 30 * Hz})
assert streams.losses.keys() == {"seen", "heard"} and streams.rate_curves.keys() == {"low", "high"}
assert streams.decoders["heard"]["high"].shape == (3, 2) and streams.fields(name="seen").shape == (3, 6)
assert_array_equal(streams.F, streams.state["pixels.F"])
assert_array_equal(streams.state["tones.F"] != 0, mask.toarray())
response = db.encode(streams, {name: rows[:12] for name, rows in data.items()}, own_units=True)
assert len(np.unique(response["low"].spike_steps)) == len(response["low"].spike_steps) > 0
assert response["high"].counts().shape == (12, 2) and response.reconstructions("seen").shape == (12, 6)
assert refused(db.resume, streams, more_images=10, data=data | {"heard": data["heard"][::-1]})

# Recorded spikes
numbers = np.arange(1200)
spikes = (numbers**2 // 7 % 4, (numbers * 20 + numbers**2 % 19 + 0.5) * 0.0005 * second)
timing = db.SCHEMES["somatic"].variant(
    "timing", input=db.Recorded(), feedforward=db.RULES["pair_soft"], initial={"F": 0.5}
)
exact = db.train("custom", timing, data=spikes, neurons=2, progress=False, **LENGTH)
assert exact.F.shape == (2, 4) and np.all(exact.F != 0.5)
assert np.floor(db.encode(exact, spikes).images).sum() == 1200
assert db.resume(exact, more_images=10, data=spikes, progress=False).images == 650
assert db.training_images(db.configure("custom"), 5, spikes).shape == (5, 4)

# Inside a Brian2 script: a depressing synapse between leaky neurons, without any input
leaky = db.Neuron("dv/dt = (2 - v)/(10*ms) : 1", threshold="v > 1", reset="v = 0", method="exact")
sender, receiver = db.Population("sender", 1, neuron=leaky), db.Population("receiver", 1)
tiring = db.Rule("F : 1\nleft : 1", on_pre="left *= 0.5", delivers="F*left")
pair = db.Circuit("pair", [db.Projection(sender, receiver, tiring, name="tiring", initial={"left": 1})], decode=None)
model = db.build(db.configure(pair, dt=1 * ms))
monitor = b2.SpikeMonitor(model["sender"])
model.network.add(monitor)
model.network.run(25 * ms, namespace={})
assert_allclose(np.diff(monitor.t / ms), np.ceil(10 * np.log(2)))
assert_allclose(model.state()["tiring.left"], 0.5 ** len(monitor.t))
model = db.build(local, db.training_images(local.config, 2))
assert len(model.feedforward) == local.sparse("F").nnz and "dF/dt" in str(model)
assert_allclose(model.state()["F"], local.F)
assert len(db.SCHEMES["simultaneous"].circuit().projections) == 2

# Export
script = db.export(run, "exported", images[:2])
assert "brian_dendbal" not in [line.split()[1] for line in script.read_text().splitlines() if line[:7] == "import "]
assert refused(db.export, run, "exported") and db.export(run, "exported", images[:1], overwrite=True) == script
headless = "import brian2, matplotlib, runpy; matplotlib.use('Agg'); brian2.prefs.codegen.target = 'numpy'; "
subprocess.run(
    [sys.executable, "-c", f"{headless}runpy.run_path('model.py', run_name='__main__')"], cwd="exported", check=True
)

# STDP: a voltage clamp, a rule with noise, and a fit's predictions
gated = db.Rule("F : 1", on_pre="F += 1e-3*(voltage + 70*mV)/mV")
clamps = [stdp.Protocol(input=0 * ms, voltage=level * mV, repeats=3, rate=2 * Hz, F=1) for level in (-60, -30)]
assert_allclose(stdp.simulate(clamps, gated, dt=1 * ms).change["F"], [0.03, 0.12])
noisy = db.Rule("F : 1", on_post="F += 0.01*rand()")
mean = stdp.simulate(stdp.Protocol(input=0 * ms, neuron=5 * ms), noisy, dt=1 * ms, synapses=400, seed=0)
assert_allclose(mean.error["F"], 0.01 / np.sqrt(12 * 400), rtol=0.2)
assert abs(mean.change["F"] - 0.005) < 5 * mean.error["F"]
lags = np.array([5.0, 10, 20, 30])
measured = stdp.Measurements(stdp.pairing_grid(lags * ms, repeats=60, F=1), 0.3 * np.exp(-lags / 20), error=0.02)
fit = stdp.fit(measured[:3], "pair", {"A_plus": (1e-3, 2e-2)}, starts=1, dt=1 * ms, progress=False, tau_plus=20 * ms)
assert_allclose(fit.values["A_plus"], 0.3 / 60, rtol=1e-3)
assert_allclose(fit.predict(measured).predicted, measured.change, rtol=1e-3)
assert {"clopath", "clopath_hippocampus", "graupner", "graupner_cortex"} <= set(db.RULES)
assert all(stdp.read_measurements(name).credit for name in ("sjostrom2001_trains", "ngezahayo2000"))

# The command
main = entry_points(group="console_scripts")["dendbal"].load()


def dendbal(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert not main(line.split()), line
    return out.getvalue()


db.save(streams, "streams.h5")
for name, rows in data.items():
    np.save(f"{name}.npy", rows)
dendbal("resume streams.h5 --more-images 10 --data seen=seen.npy --data heard=heard.npy")
info = json.loads(dendbal("info streams.h5 --json"))
assert info["images"] == 650 and info["losses"].keys() == {"seen", "heard"}
dendbal("plot streams.h5 --out streams.png")
dendbal("export run.h5 --out exported --force")
assert is_picture("streams.png") and Path("exported/arrays.npz").exists()
