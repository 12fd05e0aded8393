"""A user's program for release 0.1.0, with every public name, argument and flag. It is never edited.

It writes into the current folder, and needs the extras neo and slurm, but no cluster and no network.
"""

import contextlib
import csv
import io
import json
import logging
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, ms
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db
from brian_dendbal import plots, stdp

plt.switch_backend("Agg")
b2.prefs.codegen.target = "numpy"
SHAPE = dict(size=3, neurons=2, test_images=10)
SMALL = dict(SHAPE, images=400)
QUIET = dict(download=False, progress=False)


def refused(call, *arguments, kind=db.DendbalError, **keywords):
    try:
        call(*arguments, **keywords)
    except kind as error:
        return isinstance(error, db.DendbalError) and isinstance(error, ValueError)
    return False


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


# Schemes and configurations
assert {"somatic", "analytic", "simultaneous", "slow", "decay"} <= set(db.SCHEMES)
hebbian, dendritic = db.SCHEMES["somatic"], db.SCHEMES["simultaneous"]
assert "dF/dt" in dendritic.feedforward and "dF/dt" in dendritic.clustered and "dW/dt" in dendritic.dendritic
assert "dW/dt" in hebbian.somatic and not hebbian.dendritic and hebbian.neuron == db.Neuron()
neuron = db.Neuron(equations="da/dt = -a/tau_a : 1", threshold="u - a > T", reset="a += 0.1", refractory=3 * ms)
assert ("da/dt" in neuron.equations, neuron.threshold, neuron.reset) == (True, "u - a > T", "a += 0.1")
rules = dict(feedforward=hebbian.feedforward, dendritic=None, somatic=hebbian.somatic, clustered=None)
own = db.Scheme(name="own", **rules, neuron=neuron, constants={"tau_a": 50 * ms}, initial={"F": 0.2}, preset="somatic")
variant = own.variant(name="variant", initial={"F": 0.3})
assert (variant.name, variant.preset, variant.initial["F"], own.initial["F"]) == ("variant", "somatic", 0.3, 0.2)
assert variant.neuron.refractory == 3 * ms and variant.constants["tau_a"] == 50 * ms

config = db.configure(task="bars", scheme=variant, scale=0.5, seed=2, form="stepwise", tau_a=20 * ms, **SMALL)
assert isinstance(config, db.Config) and config.scheme.constants["tau_a"] == 20 * ms
assert (config.task, config.form, config.seed, config.scale) == ("bars", "stepwise", 2, 0.5)
assert config.parameters.images == 200 and refused(db.configure, "bars", nuerons=2)
learning = dict(eta_du=1e-6 / ms, **{f"eta_{name}": 2e-5 / ms for name in "TFIWDC"})
late = dict(F_from=5, late_from=7, **{f"late_factor_{name}": 0.5 for name in "TFIWD"})
times = dict(dt=0.5 * ms, tau=8 * ms, delay=1 * ms, presentation=50 * ms, fade=10 * ms, window=25 * ms, rate=9 * Hz)
wiring = dict(compartments=3, grouping="random", pruned=0.25, prune_from=9, prune_every=4, random_start=True)
for task, settings in (
    ("bars", dict(SMALL, du=0.2, du_start=0.8, test_every=50, p=0.3) | learning | late | times | wiring),
    ("mnist", dict(digits=(3, 4))),
    ("scenes", dict(size=6)),
    ("custom", dict(test_share=0.2, shuffle=False, variable="x", axis=1, header=True)),
):
    parameters = db.configure(task, "simultaneous", **settings).parameters
    assert {name: getattr(parameters, name) for name in settings} == settings

# Training and files
notices = io.StringIO()
logging.getLogger("brian_dendbal").addHandler(logging.StreamHandler(notices))
run = db.train(task="bars", scheme="simultaneous", data=None, out="run.h5", start=None, seed=1, **QUIET, **SMALL)
assert isinstance(run, db.Run) and (run.status, run.images, run.image_shape) == ("complete", 400, (3, 3))
assert run.config.form == "windowed" and run.seconds > 0 and "brian2" in run.versions
assert run.loss == run.loss_curve[-1] < run.loss_curve[0] and run.summary()["loss"] == run.loss
assert len(run.test_positions) == len(run.rate_curve) == len(run.loss_curve) and run.test_positions[-1] == 400
assert (run.F.shape, run.W.shape, run.D.shape, run.state["T"].shape) == ((2, 9), (2, 2), (9, 2), (2,))
assert_allclose(run.W, run.state["W_dendritic"].sum(axis=1))
assert_array_equal(db.load(path="run.h5").F, run.F)
assert refused(db.save, run, "run.h5") and refused(db.load, "absent.h5")
db.save(run=run, path="run.h5", overwrite=True)
longer = db.resume(run="run.h5", more_images=50, data=None, progress=False)
assert longer.images == db.load("run.h5").images == 450
assert_array_equal(db.resume(run, more_images=50, progress=False).F, longer.F)
frozen = db.train("bars", "simultaneous", start=run, eta_F=0, eta_I=0, **QUIET, **SMALL)
assert_allclose(frozen.F, run.F)
assert "eta_I" in notices.getvalue()
assert refused(db.train, "bars", "somatic", kind=db.DivergenceError, eta_W=50, **QUIET, **SMALL)
cosines, found = db.bar_match(run=run)
assert cosines.shape == (2,) and np.all(np.abs(cosines) <= 1) and 0 <= found <= 2

# Encoding
stream = db.training_images(config=run.config, count=30, data=None, download=False)
images = db.held_out_images(config=run.config, data=None, download=False)
assert (stream.shape, images.shape) == ((30, 3, 3), (10, 3, 3))
code = db.encode(run=run, images=images, seed=1)
assert isinstance(code, db.Encoding) and isinstance(run.sample, db.Encoding)
assert code.counts().shape == (10, 2) and code.counts().sum() == len(code.spike_neurons) > 0
assert_array_equal(code.images, images.reshape(10, 9))
assert_allclose(code.spike_times / code.parameters.dt, code.spike_steps)
assert_allclose([code.duration / ms, code.rate / Hz], [1000, len(code.spike_steps) / 2])
assert_allclose(((code.inputs() - code.traces() @ code.decoder.T) ** 2).mean(), code.loss, rtol=1e-5)
assert code.reconstructions().shape == (10, 9)
assert_array_equal(db.encode(run.with_somatic_inhibition(), images, 1).spike_steps, code.spike_steps)
[segment] = db.to_neo(encoding=code, traces=True).segments
assert [len(train) for train in segment.spiketrains] == list(code.counts().sum(axis=0))
assert [signal.name for signal in segment.analogsignals] == ["z", "x", "x_hat"] and len(segment.epochs[0]) == 10
assert not db.to_neo(code, False).segments[0].analogsignals

# Batches
batch = dict(data=None, jobs=1, slurm=None, **QUIET)
grid = dict(vary={"p": [0, 0.8]}, seeds=2, seed=1)
outcomes = db.sweep(task="bars", schemes=[hebbian, "simultaneous"], out="sweep", **grid, **batch, **SMALL)
assert [float(row["loss"]) for row in table("sweep/summary.csv")] == [outcome.loss for outcome in outcomes]
assert len(outcomes) == 8 and is_picture("sweep/summary.png")
[outcome] = db.train_many(configs=[run.config], out="sweep", **batch)
assert isinstance(outcome, db.Outcome) and outcome.path in [other.path for other in outcomes]
assert (outcome.config, outcome.error, outcome.loss) == (run.config, "", run.loss)
assert outcome.rate_hz == outcome.load().rate_curve[-1]

# Inside a Brian2 script
model = db.build(config=config, images=stream)
assert isinstance(model, db.Model) and model.form == "stepwise" and model.dendritic is None
assert_allclose(model.somatic.W[:], 0)
assert_allclose(model.state()["F"], 0.3)
model.network.run(2 * ms, namespace={})
assert_allclose(model.inputs.x[:], stream[0].ravel())
source = b2.NeuronGroup(9, "light : 1", dt=1 * ms)
source.light = 0.5
model = db.build(run, source=source, variable="light")
monitor = b2.StateMonitor(model.dendrites, ["u", "drive", "feedback"], record=True)
model.network.add(source, monitor)
model.control.learning = 0
model.network.run(5 * ms, namespace={})
assert_allclose([model.clock.dt / ms, model.network.t / ms], [1, 5])
assert_allclose(model.state()["F"], run.F)
assert_allclose(monitor.u, monitor.drive + monitor.feedback, atol=1e-12)
assert_allclose(model.inputs.x[:], 0.5)
for group, names, size in (
    (model.inputs, "x x_hat u", 9),
    (model.neurons, "u z T drive feedback", 2),
    (model.feedforward, "F", 18),
    (model.dendritic, "W", 36),
    (model.decoder, "D", 18),
):
    assert all(len(getattr(group, name)[:]) == size for name in names.split())
assert all(np.all(np.asarray(getattr(model.control, name)[:]) > 0) for name in ("eta_F", "du", "F_min"))

# STDP
pairs = stdp.pairing_grid(dt_j=[-5, 5] * ms, dt_k=[2, 8] * ms, F=0.4, W=-0.2, tau=5 * ms, evolve=False)
changes = stdp.simulate(protocols=pairs, scheme="simultaneous", dt=1 * ms, target="numpy", eta_F=1e-4 / ms)
j, k = changes.dt_j / ms, changes.dt_k / ms
assert_allclose([j, k], [[-5, -5, 5, 5], [2, 8, 2, 8]])
closed_form = (np.exp(-abs(j) / 5) - 0.4 - 0.5 * np.exp(-abs(j - k) / 5)) / (1 - np.exp(-2 / 5))
assert_allclose([changes.dF / ms, changes.change["F"] / 1e-4], [closed_form] * 2, rtol=1e-5)
assert isinstance(changes, stdp.Changes) and changes.measured == "F" and list(changes.protocols) == pairs
changes.to_csv(path="changes.csv")
changes.plot(out="changes.png")
assert_allclose([float(row["dF"]) for row in table("changes.csv")], closed_form, rtol=1e-5)
spikes = dict(input=0 * ms, neuron=[4] * ms, inhibition=[[2] * ms, [6, 8] * ms], repeats=2, rate=20 * Hz)
weights = dict(F=0.4, W=[-0.2, -0.1], autapse=-0.1, evolve=["F"])
decays = dict(tau=5 * ms, tau_input=4 * ms, tau_neuron=3 * ms, tau_inhibition=2 * ms)
protocol = stdp.Protocol(**spikes, **weights, **decays, amplitude_input=2, amplitude_neuron=3, amplitude_inhibition=4)
trial = stdp.record(protocol=protocol, scheme="somatic", dt=1 * ms, target="numpy", eta_F=1e-3 / ms)
assert isinstance(trial, stdp.Trial) and trial.z_k.shape == (2, len(trial.t)) and trial.u.shape == trial.F.shape
assert_allclose([trial.x.max(), trial.z_j.max(), trial.z_k[0].max(), trial.F[0]], [2, 3, 4, 0.4], rtol=1e-3)
trial.plot(out="trial.png")
assert trial.F[-1] != trial.F[0] and is_picture("changes.png") and is_picture("trial.png")

# Plots
assert db.plot(run, longer, out="runs.png").axes and is_picture("runs.png") and not plt.get_fignums()
with plt.rc_context(plots.STYLE):
    _, (tiles, raster, medians) = plt.subplots(3)
colour = plots.scheme_colour(name="somatic")
plots.draw_tiles(axes=tiles, rows=run.F, shape=run.image_shape, columns=2, limit=0.5)
plots.draw_raster(axes=raster, seconds=np.asarray(code.spike_times), neurons=code.spike_neurons, count=2, colour=colour)
plots.draw_medians(axes=medians, x=[0, 0, 0, 1], y=[1, 2, 9, 4], color=colour)
assert tiles.images[0].get_clim() == (-0.5, 0.5) and raster.has_data() and colour != plots.scheme_colour("slow")
assert list(medians.lines[0].get_ydata()) == [2, 4]

# The command
main = entry_points(group="console_scripts")["dendbal"].load()


def dendbal(line, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        try:
            ended = main(line.split())
        except SystemExit as stop:
            ended = stop.code
    assert (ended or 0) == status, (line, out.getvalue())
    return out.getvalue()


version = subprocess.run([sys.executable, "-m", "brian_dendbal", "--version"], capture_output=True, text=True)
assert version.stdout.strip() == db.__version__
np.save("patterns.npy", stream)
common = "--scale 0.5 --seed 3 --form windowed --data patterns.npy --download --set neurons=2 images=200 --set dt=1ms"
dendbal(f"train custom --scheme somatic {common} --out custom.h5")
dendbal(f"sweep custom --scheme somatic,simultaneous {common} --vary du=0.1,0.2 --seeds 2 --jobs 1 --out grid")
assert [row["status"] for row in table("grid/summary.csv")] == ["complete"] * 8
assert float(table("grid/summary.csv")[0]["loss"]) == db.load("custom.h5").loss
assert "partition" in dendbal(f"sweep custom {common} --slurm time=5 partitoin=short --out cluster", status=1)
Path("patterns.npy").rename("moved.npy")
dendbal("resume custom.h5 --more-images 20 --data moved.npy")
info = json.loads(dendbal("info custom.h5 --json"))
assert (info["scheme"], info["seed"], info["images"], info["status"]) == ("somatic", 3, 120, "complete")
assert "complete" in dendbal("info custom.h5")
dendbal("plot custom.h5 --out runs.png", status=1)
dendbal("plot custom.h5 run.h5 --out runs.png --force")
dendbal("stdp --scheme somatic --set points=3 span=5ms dt=1ms --set tau=5ms --csv changes.csv --out map.png --force")
assert len(table("changes.csv")) == 9 and is_picture("map.png")
assert "runs.png" in dendbal("demo --out runs.png/demo", status=1)  # The demo itself is too long for this program.
dendbal("train --no-such-flag", status=2)
