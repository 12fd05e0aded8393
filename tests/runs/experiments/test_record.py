"""Recording, repeating and perturbing, against Brian2's monitors and closed forms."""

import copy
import dataclasses

import brian2 as b2
import monitored
import numpy as np
import pytest
import two_streams
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal import measures
from brian_dendbal.runs.results.timing import Timing

BARS = np.eye(8).repeat(8, axis=1)
# Tests that share these share one build.
SEEN = ["neurons.u", "neurons.drive", "neurons.feedback", "neurons.dendrites.u", "inputs.x", "feedforward.F"]


@pytest.mark.thorough
@pytest.mark.parametrize("learn", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_gives_what_monitors_give_under_every_perturbation(learn):
    images, start, delays = two_streams.draw(5)
    circuit = two_streams.circuit(start, delays)
    settings = two_streams.settings(1e-3) | dict(form="stepwise" if learn else "windowed", compartments=None)
    config = db.configure(dataclasses.replace(circuit, constants={**circuit.constants, "tau_fast": ms}), **settings)
    monitored.compare(config, images, learn, monitored.PERTURBATIONS, seed=0)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "scheme", ["simultaneous", *(pytest.param(x, marks=pytest.mark.slow) for x in ("slow", "decay"))]
)
def test_a_neuron_s_dendritic_potentials_sum_to_its_somatic_one(scheme, trained):
    run = trained if scheme == "simultaneous" else db.train("bars", scheme, scale=0.02, progress=False)
    recording = db.record(run, BARS, SEEN, trials=2)
    assert recording["neurons.dendrites.u"].shape == (2, 800, 16, 64) and recording["neurons.feedback"].any()
    np.testing.assert_allclose(recording["neurons.dendrites.u"].sum(axis=3), recording["neurons.u"], atol=1e-10)


@pytest.mark.thorough
def test_trials_are_independent_and_the_first_is_that_of_encode(trained):
    before = copy.deepcopy(trained.state)
    three, two = (db.record(trained, BARS, SEEN, trials=count, seed=4) for count in (3, 2))
    response = db.encode(trained, BARS, seed=4)
    np.testing.assert_array_equal(three["neurons.u"][:2], two["neurons.u"])
    np.testing.assert_array_equal(three.counts()[0], response.counts())
    assert three.encodings[0].loss == pytest.approx(response.loss) and (three.counts()[1] != three.counts()[2]).any()
    assert (db.record(trained, BARS, SEEN, seed=5).counts()[0] != three.counts()).any(axis=(1, 2)).all()
    np.testing.assert_allclose(three["neurons.drive"][0], response.inputs() @ trained.F.T, atol=1e-10)
    np.testing.assert_allclose(three["neurons.feedback"][0], response.traces() @ trained.W.T, atol=1e-9)

    learning = db.record(trained, BARS, SEEN, trials=2, learn=True, scale={"feedforward": 0.5}, du=0.3)["feedforward.F"]
    np.testing.assert_array_equal(learning[:, 0], [0.5 * trained.F] * 2)
    assert (learning[:, -1] != learning[:, 0]).any() and (three["feedforward.F"] == trained.F).all()
    assert all(np.array_equal(trained.state[key], array) for key, array in before.items())


@pytest.mark.thorough
def test_looking_at_dendrites_does_not_change_how_they_learn(trained):
    images = db.training_images(trained.config, 30)
    unseen, seen = (db.record(trained, images, names, trials=2, learn=True) for names in ([], SEEN))
    np.testing.assert_array_equal(seen.counts(), unseen.counts())
    assert seen.encodings[1].loss == pytest.approx(unseen.encodings[1].loss, rel=1e-9)


@pytest.mark.thorough
def test_blanks_samples_and_what_follows_from_them(trained, tmp_path):
    whole = db.record(trained, BARS, SEEN, trials=3, blank=200 * ms)
    sparse = db.record(trained, BARS, SEEN, trials=3, blank=200 * ms, every=7 * ms)
    np.testing.assert_array_equal(sparse["neurons.u"], whole["neurons.u"][:, ::7])
    np.testing.assert_allclose(sparse.t, whole.t[::7])
    x = whole["inputs.x"][0].reshape(8, 300, 64)
    assert (x[:, :70] == BARS[:, None]).all() and not x[:, 100:270].any()
    raster = whole["neurons.spikes"].reshape(3, 8, 300, 16)
    np.testing.assert_array_equal(whole.counts(), raster[:, :, :100].sum(axis=2))
    np.testing.assert_allclose(whole.tuning() / Hz, 10 * whole.counts().mean(axis=0))
    np.testing.assert_allclose(whole.rates(width=300 * ms) / Hz, raster.sum(axis=2).mean(axis=0) / 0.3)

    block = db.to_neo(sparse)
    signal = block.segments[2].analogsignals[3]
    assert len(block.segments) == 3 and signal.annotations["axes"] == [16, 64] and signal.sampling_period == 0.007
    assert sum(map(len, block.segments[2].spiketrains)) == raster[2].sum() > 0
    assert "tuning" in [axes.get_title() for axes in db.plot(sparse, out=tmp_path / "recording.png").axes]
    unrecorded = dataclasses.replace(whole, variables={})
    np.testing.assert_allclose(measures.balance(trained, whole), measures.balance(trained, unrecorded), atol=1e-8)
    each = [measures.synchrony(trial) * len(trial.spike_steps) for trial in whole.encodings]
    assert measures.synchrony(whole) == pytest.approx(sum(each) / raster.sum())
    assert measures.irregularity(whole).shape == measures.pair_correlations(whole).shape[1:] == (16,)


@pytest.mark.slow
def test_chosen_elements_odd_blanks_and_another_presentation(trained):
    chosen = {"neurons.u": None, "neurons.dendrites.u": 3, "dendritic.W": np.s_[[2, 5], 1, :4], "inputs.x": [0, 9]}
    timing = dict(presentation=40 * ms, fade=0 * ms, blank=15 * ms)
    offsets = np.arange(8)[:, None] * np.ones(16)
    plain, pushed = (
        db.record(trained, BARS, chosen, stimulate={"neurons": size * offsets}, silence={"neurons": ...}, **timing)
        for size in (0, 1)
    )
    np.testing.assert_allclose(plain["neurons.dendrites.u"].sum(axis=2), plain["neurons.u"][..., 3], atol=1e-10)
    np.testing.assert_array_equal(plain["dendritic.W"][0, 0], trained.state["W_dendritic"][[2, 5], 1, :4])
    np.testing.assert_array_equal(np.flatnonzero(plain["inputs.x"][0, :, 1]), np.arange(55, 95))
    added = (pushed["neurons.u"] - plain["neurons.u"])[0, :, 0].reshape(8, 55)
    np.testing.assert_allclose(added, np.outer(np.arange(8), np.arange(55) < 40), atol=1e-10)
    assert not pushed.counts().any()


@pytest.mark.slow
def test_a_tied_network_and_a_scheduled_constant():
    run = db.train("bars", "analytic", size=4, scale=0.01, progress=False)
    images, quiet = db.held_out_images(run.config)[:3], dict(silence={"neurons": ...}, fade=0 * ms)
    found = db.record(run, images, "neurons.u", stimulate={"neurons": 0.25}, scale={"decoder": 2}, **quiet)
    np.testing.assert_allclose(found["neurons.u"][0, ::100], 2 * images.reshape(3, -1) @ run.D + 0.25)

    cells = db.Population("cells", 1, neuron=db.Neuron("seen = gain*volt : volt"))
    circuit = db.Circuit(
        "gain", [db.Projection(db.Poisson(1000 * Hz / 1.0001), cells, "F : 1")], decode=None, constants={"gain": 2}
    )
    config = db.configure("bars", circuit, size=2, schedule={"gain": {0: 0.5}})
    for settings, wanted in (({}, 1), ({"gain": 3}, 3)):
        recording = db.record(config, [[0, 1, 0, 0]], ["cells.seen", "poisson.spikes"], **settings)
        assert (recording["cells.seen"] == wanted * b2.volt).all()
    assert recording.counts("poisson")[0, 0, 1] > 95 and recording.counts("poisson").sum() <= 100


@pytest.mark.parametrize(("fade", "blank"), [(0, 3), (6, 20), (6, 8), (6, 47), (2.5, 7), (20, 30)])
def test_shorter_presentations_give_the_same_course_of_the_input(fade, blank):
    parameters = db.configure("bars", presentation=20 * ms, fade=fade * ms).parameters
    timing, stimuli = Timing(parameters, blank), np.array([[1.0], [3.0], [-2.0]])
    images, share = timing.images(stimuli), dataclasses.replace(parameters, **timing.for_simulator()).fade_profile()
    found = ((1 - share) * images + share * np.roll(images, -1, axis=0)).ravel()
    corners, period = [0, 20 - max(fade, 0.5), 20, 20 + blank - max(fade, 0.5), 20 + blank], 20 + blank
    wanted = [np.interp(np.arange(period), corners, [a, a, 0, 0, b]) for a, b in ((1, 3), (3, -2), (-2, 1))]
    np.testing.assert_allclose(found, np.ravel(wanted), atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(variables=["neurons.dendrite.u"]), "Did you mean 'neurons.dendrites.u'"),
        (dict(variables=["neuron.spikes"]), "Did you mean 'neurons.spikes'"),
        (dict(variables={"neurons.u": 16}), r"does not fit its shape \(16,\)"),
        (dict(variables={"neurons.u": []}), "chooses nothing"),
        (dict(variables=3), "variables must be"),
        (dict(variables="dendritic.W", trials=100_000), r"GB.*The largest is dendritic.W.*every="),
        (dict(trials=0), "trials must be"),
        (dict(every=2.5 * ms), "whole steps"),
        (dict(every=2), "with its unit"),
        (dict(blank=10 * ms), "shorter than fade"),
        (dict(stimulate={"neuron": 1}), "Did you mean 'neurons'"),
        (dict(stimulate={"neurons": np.ones((3, 16))}), r"needs \(8, 16\)"),
        (dict(stimulate={"neurons.dendrites": np.ones(64)}), r"needs \(8, 16, 64\)"),
        (dict(stimulate={"neurons": 1 * b2.mV}), "no unit"),
        (dict(stimulate={"neurons": b2.TimedArray(np.ones((2, 5)), dt=ms)}), "one column, or 16"),
        (dict(stimulate=np.ones(16)), "name: value"),
        (dict(silence={"neurons": [16]}), "does not fit"),
        (dict(scale={"dendritc": 0}), "Did you mean 'dendritic'"),
        (dict(scale={"feedforward": np.ones(16)}), r"needs \(16, 64\)"),
        (dict(scale={"feedforward": np.nan}), "finite"),
        (dict(neurons=4), "cannot change neurons"),
        (dict(F_mn=1), "Did you mean 'F_min'"),
        (dict(duration=1 * b2.second), "duration to one without"),
    ],
)
def test_a_wrong_experiment_is_refused_before_it_starts(arguments, message):
    with pytest.raises(db.DendbalError, match=message):
        db.record(db.configure("bars"), BARS, **arguments)
