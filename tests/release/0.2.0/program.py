"""A user's program for release 0.2.0, with every public name, argument and flag. It is never edited.

It writes into the current folder, and needs a C++ compiler and the extras neo and slurm, but no cluster and no network.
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
from brian_dendbal import measures, plots, stdp

plt.switch_backend("Agg")
b2.prefs.codegen.target = "numpy"
SMALL = dict(size=3, neurons=2, test_images=10, images=400)
QUIET = dict(download=False, progress=False)
HEBBIAN = "dF/dt = eta_F*z_j*(x_i - F*z_j) : 1"
BALANCE = "dW/dt = -eta_W*z_k*u : 1"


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


def column(path, heading):
    return [float(row[heading]) for row in table(path)]


def cosine(first, second):
    return np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)


# Rules and schemes
assert {"somatic", "analytic", "simultaneous", "slow", "decay"} <= set(db.SCHEMES)
assert {"pair", "pair_nearest", "pair_soft", "pair_nearest_soft", "triplet", "vogels"} <= set(db.RULES)
hebbian, dendritic = db.SCHEMES["somatic"], db.SCHEMES["simultaneous"]
assert "dF/dt" in dendritic.feedforward and "dF/dt" in dendritic.clustered and "dW/dt" in dendritic.dendritic
assert "dW/dt" in hebbian.somatic and not hebbian.dendritic and hebbian.neuron == db.Neuron()
assert db.RULES["pair"].constants["tau_plus"] == 16.8 * ms and "A3_plus" in str(db.RULES["triplet"])

potentiation = db.Rule(
    equations="F : 1\ndr/dt = -r/tau_r : 1 (event-driven)",
    on_pre="r += 1",
    on_post="F += step*r",
    bounds=(0, 1),
    constants={"tau_r": 17 * ms, "step": 1e-4},
)
capped = potentiation.variant(bounds=(0, 0.6), constants={"step": 2e-4})
assert (capped.equations, capped.on_pre, capped.on_post) == (potentiation.equations, "r += 1", "F += step*r")
assert (capped.bounds, potentiation.bounds) == ((0, 0.6), (0, 1))
assert capped.constants == {"tau_r": 17 * ms, "step": 2e-4}

neuron = db.Neuron(equations="da/dt = -a/tau_a : 1", threshold="u - a > T", reset="a += 0.1", refractory=3 * ms)
assert ("da/dt" in neuron.equations, neuron.threshold, neuron.reset) == (True, "u - a > T", "a += 0.1")
leak = db.Dendrite(equations="dv/dt = (drive + feedback - v)/(2*ms) : 1\nu = v : 1")
retina = db.Poisson(rate=200 * Hz, tau=8 * ms, name="retina")
assert "dv/dt" in leak.equations and (retina.rate, retina.tau, retina.name) == (200 * Hz, 8 * ms, "retina")
own = db.Scheme(
    name="own",
    feedforward=potentiation,
    dendritic=BALANCE,
    somatic=None,
    clustered=None,
    neuron=neuron,
    dendrite=leak,
    input=db.Poisson(),
    constants={"tau_a": 50 * ms},
    initial={"F": 0.2},
    preset="somatic",
)
variant = own.variant(name="variant", initial={"F": 0.3})
assert (variant.name, variant.preset, variant.initial["F"], own.initial["F"]) == ("variant", "somatic", 0.3, 0.2)
assert (variant.neuron.refractory, variant.dendrite, variant.input.rate) == (3 * ms, leak, 100 * Hz)
assert (variant.constants["tau_a"], variant.constants["step"]) == (50 * ms, 1e-4)

# Configurations
parts = {"dendritic.eta": 2e-5 / ms, "poisson.rate": 150 * Hz}
plan = dict(scale=0.5, seed=2, form="stepwise", schedule={"step": {100: 0.5}}, tau_a=20 * ms)
config = db.configure(task="bars", scheme=variant, **plan, **parts, **SMALL)
assert isinstance(config, db.Config) and config.scheme.constants["tau_a"] == 20 * ms
assert (config.task, config.form, config.seed, config.scale) == ("bars", "stepwise", 2, 0.5)
assert (config.parameters.images, config.schedule, config.overrides) == (200, {"step": {50: 0.5}}, parts)
assert db.configure("bars", schedule="eta_F 0:0 50:1; eta_W 80:2").schedule == {
    "eta_F": {0: 0, 50: 1},
    "eta_W": {80: 2},
}
assert refused(db.configure, "bars", nuerons=2) and db.configure("bars", dt="2ms").parameters.dt == 2 * ms
assert db.configure("bars", "decay", F_min=0.01, weight_decay=0.02).scheme.constants["weight_decay"] == 0.02
learning = dict(eta_du=1e-6 / ms, **{f"eta_{name}": 2e-5 / ms for name in "TFIWDC"})
late = dict(F_from=5, late_from=7, **{f"late_factor_{name}": 0.5 for name in "TFIWD"})
times = dict(dt=0.5 * ms, tau=8 * ms, delay=1 * ms, presentation=50 * ms, fade=10 * ms, window=25 * ms, rate=9 * Hz)
wiring = dict(compartments=3, grouping="random", pruned=0.25, prune_from=9, prune_every=4, random_start=True)
for task, settings in (
    ("bars", dict(SMALL, du=0.2, du_start=0.8, test_every=50, p=0.3) | learning | late | times | wiring),
    ("mnist", dict(digits=(3, 4), snapshots=4)),
    ("scenes", dict(size=6, start_spread=0.1)),
    ("custom", dict(test_share=0.2, shuffle=False, variable="x", axis=1, header=True, prepare="centre+scale")),
    ("custom", dict(columns=("a", "b"), shape=(2, 3), labels="kind", test_data="held", test_labels="held_kind")),
):
    parameters = db.configure(task, "simultaneous", **settings).parameters
    assert {name: getattr(parameters, name) for name in settings} == settings

# Training and files
notices = io.StringIO()
logging.getLogger("brian_dendbal").addHandler(logging.StreamHandler(notices))
first = dict(SMALL, seed=1, snapshots=3)
run = db.train(task="bars", scheme="simultaneous", data=None, out="run.h5", start=None, **QUIET, **first)
assert isinstance(run, db.Run) and (run.status, run.images, run.image_shape) == ("complete", 400, (3, 3))
assert run.config.form == "windowed" and run.seconds > 0 and "brian2" in run.versions
assert run.loss == run.loss_curve[-1] < run.loss_curve[0] and run.summary()["loss"] == run.loss
assert len(run.test_positions) == len(run.rate_curve) == len(run.loss_curve) and run.test_positions[-1] == 400
assert 0 < run.mean_pattern_loss < run.loss and run.warnings  # The run is far too short.
assert all(warning in notices.getvalue() for warning in run.warnings)
assert (run.F.shape, run.W.shape, run.D.shape, run.state["T"].shape) == ((2, 9), (2, 2), (9, 2), (2,))
assert_allclose(run.W, run.state["W_dendritic"].sum(axis=1))
assert_array_equal([run.fields(), run.fields(weights=run.D.T)], [run.F.reshape(2, 3, 3), run.D.T.reshape(2, 3, 3)])
assert list(run.snapshots["images"]) == [0, 200, 400]
for name in ("F", "W", "D"):
    assert_array_equal(run.snapshots[name][-1], getattr(run, name))
assert_array_equal(db.load(path="run.h5").F, run.F)
assert refused(db.save, run, "run.h5") and refused(db.load, "absent.h5")
db.save(run=run, path="run.h5", overwrite=True)
longer = db.resume(run="run.h5", more_images=50, data=None, progress=False)
assert longer.images == db.load("run.h5").images == 450
assert_array_equal(db.resume(run, more_images=50, progress=False).F, longer.F)
frozen = db.train("bars", "simultaneous", start=run, schedule={"eta_F": {0: 0}}, **QUIET, **SMALL)
assert_allclose(frozen.F, run.F)
assert refused(db.train, "bars", "somatic", kind=db.DivergenceError, eta_W=50, **QUIET, **SMALL)
cosines, found = db.bar_match(run=run)
assert cosines.shape == (2,) and np.all(np.abs(cosines) <= 1) and 0 <= found <= 2

# Encoding
stream = db.training_images(config=run.config, count=30, data=None, download=False)
images = db.held_out_images(config=run.config, data=None, download=False)
assert (stream.shape, images.shape) == ((30, 3, 3), (10, 3, 3))
code = db.encode(run=run, images=images, seed=1, own_units=False)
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

# Measures
x, z = code.inputs(), code.traces()
at_soma = [np.corrcoef(x @ run.F[j], -z @ run.W[j])[0, 1] for j in range(2)]
assert_allclose(measures.balance(run=run, encoding=code, dendritic=False), at_soma)
assert measures.balance(run, code, dendritic=True).shape == (2, 9)
assert_allclose(measures.field_similarity(run=run), cosine(*run.F))
consistency = measures.self_consistency(run=run)
assert_allclose(consistency["cosine_F_D"], cosine(run.F, run.D.T))
assert_allclose(consistency["length_F_over_D"], np.linalg.norm(run.F) / np.linalg.norm(run.D))
assert_allclose(consistency["cosine_W_FD"], cosine(run.state["W_dendritic"], -run.F[:, :, None] * run.D))
trains = [code.spike_steps[code.spike_neurons == j] for j in range(2)]
assert_allclose(measures.synchrony(encoding=code), 2 * len(np.intersect1d(*trains)) / len(code.spike_steps))
assert_allclose(measures.irregularity(encoding=code), [np.diff(t).std() / np.diff(t).mean() for t in trains])
correlation = np.corrcoef(z.T)[0, 1]
assert_allclose(measures.pair_correlations(encoding=code), [[np.nan, correlation], [correlation, np.nan]])

# Your own patterns: two classes, with a bright first or last row
kinds = np.arange(60) % 2
patterns = 100 + np.arange(540).reshape(60, 3, 3) ** 2 % 11.0
patterns[np.arange(60), 2 * kinds] += 40
data = db.Dataset(patterns=patterns[:48], labels=kinds[:48], test=patterns[48:], test_labels=kinds[48:])
assert [len(part) for part in (data.patterns, data.labels, data.test, data.test_labels)] == [48, 48, 12, 12]
custom = db.train("custom", "simultaneous", data=data, neurons=2, images=400, dt=1 * ms, **QUIET)
inputs = db.held_out_images(custom.config, data)
assert inputs.shape == (12, 3, 3) and inputs.min() < 0 and custom.fields().shape == (2, 3, 3)
response = db.encode(custom, data.patterns, own_units=True)
assert_allclose(response.images.mean(axis=0), 0, atol=1e-9)  # By default they are centred and scaled.
assert_allclose(np.mean(np.sum(response.images**2, axis=1)), 15)
assert 50 < response.reconstructions().min() <= response.reconstructions().max() < 200
accuracy = measures.readout(run=custom, data=data, count=40, seed=1)
assert isinstance(accuracy, measures.Readout) and (accuracy.inputs, accuracy.chance) == (1, 0.5)
assert 0 <= accuracy.spikes <= 1 and refused(measures.readout, run)
assert db.resume(custom, more_images=10, data=data, progress=False).images == 410
assert refused(db.resume, custom, more_images=10, data=patterns[::-1] ** 2)


# Circuits
@b2.implementation("cpp", "double room(double w) { return 1 - w; }")
@b2.check_units(w=1, result=1)
def room(w):
    return 1 - w


coding = db.Population(name="coding", dendrite=db.Dendrite(), compartments=9, tied=False)
resting = db.Neuron(refractory=2 * ms)
own_values = dict(rate=20 * Hz, tau=8 * ms, du=0.2, eta_T=5e-3 / ms)
inhibitory = db.Population("inhibitory", size=3, neuron=resting, **own_values)
assert (coding.name, coding.size, coding.dendrite, coding.compartments) == ("coding", None, db.Dendrite(), 9)
assert (inhibitory.size, inhibitory.neuron, inhibitory.tied) == (3, resting, False)
assert (inhibitory.rate, inhibitory.tau, inhibitory.du, inhibitory.eta_T) == tuple(own_values.values())
mask = np.array([[True, False], [True, True], [False, True]])
excitation = db.Projection(
    source=coding,
    target=inhibitory,
    rule=potentiation.variant(on_post="F += step*r*room(F)"),
    name="excitation",
    constants={"step": 3e-4},
    initial=0.1,
    connect=mask,
    weight="F",
)
inhibition = db.Projection(inhibitory, coding.dendrites, BALANCE, eta=5e-5 / ms)
assert (excitation.source, excitation.target, excitation.name) == (coding, inhibitory, "excitation")
assert (excitation.rule.bounds, excitation.constants, excitation.initial) == ((0, 1), {"step": 3e-4}, {"F": 0.1})
assert_array_equal(excitation.connect, mask)
assert (inhibition.name, inhibition.eta, inhibition.weight) == ("inhibitory_to_coding_dendrites", 5e-5 / ms, "W")
projections = [
    db.Projection(db.INPUT, coding.dendrites, HEBBIAN, name="seeing"),
    db.Projection(coding, coding, "W : 1", name="reset", initial={"W": -0.5}, connect="i == j"),
    excitation,
    inhibition,
]
circuit = db.Circuit(
    name="circuit",
    projections=projections,
    decode=coding,
    constants={"room": room},
    initial={"T": 0.5},
    preset="somatic",
)
assert (circuit.name, len(circuit.projections), circuit.decode, circuit.preset) == ("circuit", 4, coding, "somatic")
assert (circuit.constants["room"], circuit.constants["tau_r"], circuit.initial) == (room, 17 * ms, {"T": 0.5})
wired = db.train("bars", circuit, out="circuit.h5", **{"inhibitory.rate": 25 * Hz}, **QUIET, **SMALL)
assert_array_equal(wired.F, wired.state["seeing.F"])
assert_array_equal(wired.W, -0.5 * np.eye(2))
assert np.all(wired.state["excitation.F"][mask] > 0.1) and not wired.state["excitation.F"][~mask].any()
assert refused(measures.balance, wired, wired.sample) and refused(db.resume, "circuit.h5", more_images=20)
loaded = db.load("circuit.h5", functions={"room": room})
assert_array_equal(db.encode(loaded, images).spike_steps, db.encode(wired, images).spike_steps)
extended = db.resume("circuit.h5", more_images=20, functions={"room": room}, progress=False)
assert_array_equal(extended.F, db.resume(wired, more_images=20, progress=False).F)

# Batches
batch = dict(data=None, jobs=1, slurm=None, **QUIET)
grid = dict(vary={"p": [0, 0.8]}, seeds=2, seed=1, snapshots=3)
outcomes = db.sweep(task="bars", schemes=[hebbian, "simultaneous"], out="sweep", **grid, **batch, **SMALL)
assert column("sweep/summary.csv", "loss") == [outcome.loss for outcome in outcomes]
assert len(outcomes) == 8 and is_picture("sweep/summary.png")
[outcome] = db.train_many(configs=[run.config], out="sweep", **batch)
assert isinstance(outcome, db.Outcome) and outcome.path in [other.path for other in outcomes]
assert (outcome.config, outcome.error, outcome.loss) == (run.config, "", run.loss)
assert outcome.mean_pattern_loss == run.mean_pattern_loss and set(run.warnings) <= set(outcome.warnings)
assert outcome.rate_hz == outcome.load().rate_curve[-1]
slower, faster = db.sweep("bars", circuit, out="circuits", vary={"inhibitory.rate": [10, 25] * Hz}, **batch, **SMALL)
assert column("circuits/summary.csv", "inhibitory.rate") == [10, 25] and slower.loss != faster.loss == wired.loss

# Inside a Brian2 script
model = db.build(config=config, images=stream)
assert isinstance(model, db.Model) and model.form == "stepwise" and model.somatic is None and "dv/dt" in str(model)
assert_allclose(model.state()["F"], 0.3)
model.network.run(2 * ms, namespace={})
assert_allclose(model.inputs.x[:], stream[0].ravel())

source = b2.NeuronGroup(9, "light : 1", dt=1 * ms)
source.light = 0.5
model = db.build(run, source=source, variable="light")
monitor = b2.StateMonitor(model.dendrites, ["u", "drive", "feedback", "output"], record=True)
model.network.add(source, monitor)
model.control.learning = 0
model.network.run(5 * ms, namespace={})
assert_allclose([model.clock.dt / ms, model.network.t / ms], [1, 5])
assert_allclose(model.state()["F"], run.F)
assert_allclose([monitor.u, monitor.output], [monitor.drive + monitor.feedback] * 2, atol=1e-12)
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

model = db.build(wired, stream)
assert (len(model["inhibitory"]), len(model["coding_dendrites"])) == (3, 18)
assert_allclose(np.sum(model["excitation"].F[:]), wired.state["excitation.F"].sum())
tied = db.Population("tied", tied=True)
reading = db.Circuit("reading", [db.Projection(tied, inhibitory, HEBBIAN)], decode=tied, initial={"D": 0.2})
state = db.build(db.configure("bars", reading, **SMALL), stream).state()
assert_allclose(state["F"], np.full((2, 9), 0.2))
assert_allclose(state["W"], -state["D"].T @ state["D"])

# STDP protocols
pairs = stdp.pairing_grid(dt_j=[-5, 5] * ms, dt_k=[2, 8] * ms, F=0.4, W=-0.2, tau=5 * ms, evolve=False)
changes = stdp.simulate(protocols=pairs, scheme="simultaneous", dt=1 * ms, target="numpy", eta_F=1e-4 / ms)
j, k = changes.dt_j / ms, changes.dt_k / ms
assert_allclose([j, k], [[-5, -5, 5, 5], [2, 8, 2, 8]])
overlap = 1 / (1 - np.exp(-2 / 5))
dF = overlap * (np.exp(-abs(j) / 5) - 0.4 - 0.5 * np.exp(-abs(j - k) / 5))
dW = -overlap * (0.4 * np.exp(-abs(k) / 5) - 0.2 - 0.4**2 * np.exp(-abs(j - k) / 5))
assert_allclose([changes.dF / ms, changes.change["F"] / 1e-4, changes.dW[:, 0] / ms], [dF, dF, dW], rtol=1e-5)
assert isinstance(changes, stdp.Changes) and changes.measured == "F" and list(changes.protocols) == pairs
for weight, closed_form in (("F", dF), ("W", dW)):
    changes.to_csv(path="changes.csv", weight=weight)
    changes.plot(out=f"{weight}.png", weight=weight)
    assert_allclose(column("changes.csv", f"d{weight}"), closed_form, rtol=1e-5)
    assert is_picture(f"{weight}.png")

spikes = dict(input=0 * ms, neuron=[4] * ms, inhibition=[[2] * ms, [6, 8] * ms], repeats=2, rate=20 * Hz)
weights = dict(F=0.4, W=[-0.2, -0.1], autapse=-0.1, evolve=["F"], depolarisation=0.25, lead=3 * ms)
decays = dict(tau=5 * ms, tau_input=4 * ms, tau_neuron=3 * ms, tau_inhibition=2 * ms)
protocol = stdp.Protocol(**spikes, **weights, **decays, amplitude_input=2, amplitude_neuron=3, amplitude_inhibition=4)
trial = stdp.record(protocol=protocol, scheme="somatic", variables=["W"], dt=1 * ms, target="numpy", eta_F=1e-3 / ms)
assert isinstance(trial, stdp.Trial) and trial.z_k.shape == trial.variables["W"].shape == (2, len(trial.t))
peaks = [trial.x.max(), trial.z_j.max(), trial.z_k[0].max()]
assert_allclose([*peaks, trial.F[0], trial.u[0]], [2, 3, 4, 0.4, 0.25], rtol=1e-3)
trial.plot(out="trial.png")
assert trial.F[-1] != trial.F[0] and is_picture("trial.png")

following = stdp.Protocol(input=0 * ms, neuron=5 * ms, inhibition_after_input=2 * ms, inhibition_after_neuron=3 * ms)
spelled_out = stdp.Protocol(input=0 * ms, neuron=5 * ms, inhibition=[[2] * ms, [8] * ms])
assert_allclose(*stdp.simulate([following, spelled_out], dt=1 * ms).change["F"])
train = stdp.poisson_train(rate=50 * Hz, duration=4000 * ms, seed=0, dt=1 * ms)
moved = stdp.jittered(times=train, deviation=2 * ms, seed=0, dt=1 * ms)
assert 100 < len(train) == len(moved) < 300 and 1 * ms < np.std(moved - train) < 3 * ms
assert_allclose([train / ms, moved / ms], np.round([train / ms, moved / ms]))

# Fits. The pair rule is linear in A_plus, so least squares have a closed form.
lags, change = np.array([5.0, 10, 20]), np.array([0.32, 0.2, 0.13])
pairings = stdp.pairing_grid(lags * ms, repeats=60, F=1)
labels = ["early", "middle", "late"]
measured = stdp.Measurements(protocols=pairings, change=change, error=0.02, labels=labels, weight="F", credit="made up")
assert (list(measured.protocols), list(measured.labels)) == (pairings, labels)
assert (measured.weight, measured.credit) == ("F", "made up")
assert_array_equal([measured.change, measured.error], [change, [0.02] * 3])
gain = 60 * np.exp(-lags / 20)
best = gain @ change / (gain @ gain)
unseen = gain * (gain @ change - gain * change) / (gain @ gain - gain**2)
free = {"A_plus": (1e-3, 2e-2)}
fit = stdp.fit(measurements=measured, scheme="pair", free=free, starts=2, dt=1 * ms, target="numpy", tau_plus=20 * ms)
assert isinstance(fit, stdp.Fit) and fit.measurements is measured and not fit.unconstrained and not fit.at_bound
assert_allclose([fit.values["A_plus"], fit.scheme.constants["A_plus"]], best, rtol=1e-3)
misfit = np.sum(((best * gain - change) / 0.02) ** 2) / (len(change) - 1)  # Above 1, it widens the uncertainty.
assert_allclose(fit.uncertainty["A_plus"], 0.02 * max(1, misfit) ** 0.5 / np.linalg.norm(gain), rtol=1e-2)
assert_allclose([fit.predicted, fit.left_out], [best * gain, unseen], rtol=1e-3)
assert_allclose(fit.E, np.mean(((fit.predicted - change) / 0.02) ** 2))
assert_allclose(fit.leave_one_out_E, np.mean(((fit.left_out - change) / 0.02) ** 2))
assert_allclose(stdp.simulate(fit.protocols, fit.scheme, dt=1 * ms, **fit.rates).change["F"], fit.predicted, rtol=1e-6)
fit.to_csv(path="fit.csv")
fit.plot(out="fit.png")
assert column("fit.csv", "predicted") == list(fit.predicted) and is_picture("fit.png")
rows = [f"{label},0,{lag},60,1,{share},0.02" for label, lag, share in zip(labels, lags, change, strict=True)]
Path("measured.csv").write_text("\n".join(["condition,input_ms,neuron_ms,repeats,rate_hz,change,error", *rows]))
assert_array_equal(stdp.read_measurements(source="measured.csv", weight="F").change, change)
assert all(stdp.read_measurements(name).credit for name in ("sjostrom2001", "wang2005", "hayama2013"))

# Plots
assert db.plot(run, longer, out="runs.png").axes and db.plot_snapshots(run=run, out="forming.png").axes
assert is_picture("runs.png") and is_picture("forming.png") and not plt.get_fignums()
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
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as errors:
        try:
            ended = main(line.split())
        except SystemExit as stop:
            ended = stop.code
    assert (ended or 0) == status, (line, errors.getvalue())
    return errors.getvalue() if status else out.getvalue()


version = subprocess.run([sys.executable, "-m", "brian_dendbal", "--version"], capture_output=True, text=True)
assert version.stdout.strip() == db.__version__ and "sweep" in dendbal("--help")
np.save("patterns.npy", patterns)
common = "--scale 0.5 --seed 3 --form windowed --data patterns.npy --download --set neurons=2 images=200 --set dt=1ms"
dendbal(f"train custom --scheme somatic {common} --set snapshots=2 tau=8ms --out custom.h5")
dendbal(f"sweep custom --scheme somatic,simultaneous {common} --vary tau=8ms,10ms --seeds 2 --jobs 1 --out grid")
assert [row["status"] for row in table("grid/summary.csv")] == ["complete"] * 8
assert column("grid/summary.csv", "loss")[0] == db.load("custom.h5").loss
assert "partition" in dendbal(f"sweep custom {common} --slurm time=5 partitoin=short --out cluster", status=1)
Path("patterns.npy").rename("moved.npy")
dendbal("resume custom.h5 --more-images 20 --data moved.npy")
info = json.loads(dendbal("info custom.h5 --json"))
assert (info["scheme"], info["seed"], info["images"], info["status"]) == ("somatic", 3, 120, "complete")
assert "complete" in dendbal("info circuit.h5")
dendbal("plot custom.h5 --out runs.png", status=1)
dendbal("plot custom.h5 run.h5 --out runs.png --force")
dendbal("plot custom.h5 --snapshots --out snapshots.png")
dendbal("stdp --weight W --set points=3 span=5ms dt=1ms --set tau=5ms --csv changes.csv --out map.png --force")
assert len(column("changes.csv", "dW")) == 9 and is_picture("map.png") and is_picture("snapshots.png")
dendbal("stdp --scheme pair --data measured.csv --fit A_plus=0.001:0.02 --set dt=1ms tau_plus=20ms --csv fitted.csv")
assert_allclose(column("fitted.csv", "predicted"), best * gain, rtol=1e-3)
assert "runs.png" in dendbal("demo --out runs.png/demo", status=1)  # The demo itself is too long for this program.
dendbal("train --no-such-flag", status=2)

# The fast device. Without noise, it gives what Brian2's numpy target gives.
noiseless = hebbian.variant("noiseless", neuron=db.Neuron(threshold="u > T"), initial={"F": run.F, "T": 0})
results = []
for device, options in (("runtime", {}), ("dendbal_standalone", dict(directory="project"))):
    b2.set_device(device, **options)
    model = db.build(db.configure("bars", noiseless, **SMALL), stream)
    spike_monitor = b2.SpikeMonitor(model.neurons)
    model.network.add(spike_monitor)
    model.network.run(200 * ms, namespace={})
    results.append((np.array(spike_monitor.t[:]), np.array(model.somatic.W[:])))
(times, W), (fast_times, fast_W) = results
assert len(times) > 0 and W.any() and Path("project/makefile").exists()
assert_allclose(fast_times, times)
assert_allclose(fast_W, W, atol=1e-9)
