"""A network goes out into a script, is driven and changed there, and comes back as a run."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms
from grid.features import FEATURES, IMAGES, STEPS
from grid.simulated import untrained
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db
from brian_dendbal.support.equality import same

BARS = db.configure("bars", "simultaneous", size=4, random_start=True)
PICTURES = db.training_images(BARS, 3)


def run_for(model, steps, *objects):
    model.network.add(objects)
    model.network.run(steps * ms, namespace={})
    return model


def reloaded(run, tmp_path):
    db.save(run, tmp_path / "run.h5")
    return db.load(tmp_path / "run.h5")


def test_the_papers_network_has_few_code_objects():
    model = run_for(db.build(BARS, PICTURES), 0)
    assert sum(len(each.code_objects) for each in model.network.sorted_objects) <= 14


@pytest.mark.parametrize(
    ("scheme", "form"), [("somatic", "stepwise"), ("simultaneous", "windowed"), ("analytic", None)]
)
def test_a_summed_variable_drives_the_somas_in_the_same_step(scheme, form):
    model = db.build("bars", PICTURES, scheme=scheme, form=form)
    mine = b2.NeuronGroup(1, "r = t/ms : 1", clock=model.clock)
    synapses = b2.Synapses(mine, model.neurons, "w : 1\nexternal_post = w*r_pre : 1 (summed)", clock=model.clock)
    synapses.connect()
    synapses.w = "0.1*j"
    monitor = b2.StateMonitor(model.neurons, ["drive", "u", "feedback"], record=True, when="thresholds")
    model.control.learning = 0
    run_for(model, 3, mine, synapses, monitor)
    assert_allclose(monitor.drive, np.outer(0.1 * np.arange(16), range(3)), atol=1e-12)
    assert_allclose(monitor.u, monitor.drive + monitor.feedback)


def test_external_reaches_the_soma_through_its_dendrite():
    scheme = db.SCHEMES["simultaneous"].variant("squared", dendrite=db.Dendrite("output = u**2 : 1"))
    model = db.build("bars", np.zeros((1, 2, 2)), scheme=scheme, neurons=2)
    model.dendrites.external = np.arange(8)
    assert_allclose(run_for(model, 1).neurons.u[:], [0 + 4 + 16 + 36, 1 + 9 + 25 + 49])


def test_a_name_external_of_the_users_own_stays_theirs():
    scheme = db.SCHEMES["somatic"].variant("own", neuron=db.Neuron("external : 1"), initial={"external": 5})
    assert not run_for(db.build("bars", PICTURES, scheme=scheme), 1).neurons.drive[:].any()


def test_a_source_keeps_its_own_constants_and_tables():
    movie = b2.TimedArray(np.arange(32).reshape(2, 16) / 32, dt=2 * ms)
    own = {"rate": 0.25 * Hz, "tau": 2, "movie": movie}
    source = b2.NeuronGroup(16, "x = tau*rate/Hz + movie(t, i) : 1", namespace=own, dt=1 * ms)
    assert_allclose(run_for(db.build(BARS, source=source), 3, source).inputs.x[:], 0.5 + movie.values[1])


def test_settings_are_those_of_configure():
    model = db.build(db.configure("bars", "somatic", size=4), np.ones((1, 3, 3)), size=3, presentation=20 * ms)
    config = model.to_run().config
    assert (len(model.neurons), config.parameters.fade) == (6, 6 * ms)


def test_a_run_brings_its_settings_and_start_only_its_weights():
    run = untrained(FEATURES["plain"].config(eta_W=3e-3))
    run.state["feedforward.F"][:] = 0.77
    model = db.build(run, IMAGES, eta_F=1e-5, du=0.3)
    assert (model.control.eta_W_[:], model.control.eta_F_[:], model.control.du[:]) == pytest.approx((3, 0.01, 0.3))
    started = db.build(FEATURES["plain"].config(), IMAGES, start=run)
    assert started.control.eta_W_[:] == pytest.approx(1)
    assert_array_equal([model.state()["F"], started.state()["F"]], [run.F, run.F])
    with pytest.raises(db.DendbalError, match="scale cannot be changed"):
        db.build(run, IMAGES, scale=0.5)


@pytest.mark.parametrize("form", ["stepwise", "windowed"])
@pytest.mark.parametrize("scheme", ["simultaneous", "analytic"])
@pytest.mark.thorough
def test_a_network_that_has_not_run_is_the_same_run(scheme, form):
    run = db.train("bars", scheme, size=4, images=300, progress=False)
    back = db.build(run, PICTURES, form=form).to_run()
    assert back.summary() == run.summary() and same(back.state, run.state) and back.state["D"] is not run.state["D"]
    assert db.resume(back, more_images=1, progress=False).images == 301


@pytest.mark.parametrize("name", ["neuron", "timing on the soma", "delivers", "delays", "tied", "same_input"])
def test_a_network_goes_on_from_its_run_as_it_would_have(name, tmp_path):
    config = FEATURES[name].config()
    whole = run_for(db.build(config, IMAGES[:1]), 2 * STEPS)
    run = reloaded(run_for(db.build(config, IMAGES[:1]), STEPS).to_run(), tmp_path)
    assert run.images == 1 and np.isnan(run.loss) and not run.is_tested
    found, wanted = run_for(db.build(run, IMAGES[:1]), STEPS).to_run(), whole.to_run()
    assert found.images == 2
    for key, values in wanted.state.items():
        assert_allclose(found.state[key], values, rtol=0, atol=1e-12, err_msg=key)


def test_stored_times_keep_their_age_if_a_presentation_is_cut_short():
    model = run_for(db.build(FEATURES["neuron"].config(), IMAGES), STEPS + 7)
    run = model.to_run()
    assert run.images == 2
    assert_allclose(2 * STEPS / 1000 - run.state["neurons.lastspike"], model.clock.t_ - model.neurons.lastspike_[:])


def test_values_that_a_script_sets_become_settings():
    model = db.build(FEATURES["own values"].config(), IMAGES)
    model.control.dendritic_gain, model.control.eta_D, model.control.neurons_rate = 0.2, 0.5 * Hz, 9 * Hz
    config = model.to_run().config
    assert [config.value_of(name) for name in ("dendritic.gain", "eta_D", "neurons.rate")] == [0.2, 0.5 * Hz, 9 * Hz]


def test_a_new_synapse_is_in_the_state_and_in_the_run(tmp_path):
    cells = db.Population("cells", 3, dendrite=db.Dendrite(), neuron=db.Neuron(threshold="i == 2"))
    wiring = db.Projection(db.INPUT, cells.dendrites, "dF/dt = z_j/second : 1", connect="i > 1", name="ff", initial=0.1)
    model = db.build(db.Circuit("growing", [wiring], decode=None), np.ones((1, 4)), dt=1 * ms)
    model["ff"].connect(i=1, j=1 * 3 + 2)
    run = reloaded(run_for(model, 2).to_run(), tmp_path)
    assert_allclose(run.F, [[0, 0, 0.1, 0.1], [0, 0, 0.1, 0.1], [0, 0.001, 0.101, 0.101]])
    assert len(db.build(run, np.ones((1, 4)))["ff"]) == 7
    model["ff"].connect(i=0, j=5)
    with pytest.raises(db.DendbalError, match="not on the compartment of its source"):
        model.state()


def test_a_second_synapse_between_two_neurons_is_refused_in_a_state():
    model = db.build("bars", PICTURES, scheme="somatic")
    model.somatic.connect(i=0, j=1)
    with pytest.raises(db.DendbalError, match="two synapses between the same units"):
        model.state()


@pytest.mark.parametrize("images", [PICTURES, PICTURES.reshape(3, -1), np.ones((2, 5))], ids=["stack", "rows", "other"])
def test_a_scripts_run_is_saved_drawn_and_exported(images, tmp_path):
    run = reloaded(run_for(db.build(BARS, images), 5).to_run(), tmp_path)
    assert run.config.task == ("bars" if images[0].size == 16 else "custom")
    assert "not tested" in repr(run) and run.summary()["loss"] is None and not run.warnings
    assert db.plot(run) and db.export(run, tmp_path).exists()
    with pytest.raises(db.DendbalError, match="comes from a script"):
        db.resume(run, more_images=1)


@pytest.mark.thorough
def test_a_scripts_run_is_recorded_and_trained_on():
    source = b2.NeuronGroup(16, "x = i/16 : 1", dt=1 * ms)
    run = run_for(db.build(BARS, source=source), 150, source).to_run()
    recording = db.record(run, PICTURES[:1], ["neurons.drive"])
    assert_allclose(recording["neurons.drive"][0, 0], run.F @ PICTURES[0].ravel())
    assert_array_equal(db.train("bars", size=4, images=1, eta_F=0, start=run, progress=False).F, run.F)


@pytest.mark.parametrize("form", ["stepwise", "windowed"])
def test_store_and_restore_repeat_a_trial(form):
    model = run_for(db.build(BARS, PICTURES, form=form), 50)
    model.network.store()
    weights = []
    for _ in range(2):
        model.network.restore(restore_random_state=True)
        weights.append(run_for(model, 100).state()["W_dendritic"])
    assert_array_equal(*weights)
