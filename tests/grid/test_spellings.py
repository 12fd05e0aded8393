"""Two ways to write the same network give the same network."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from brian2 import ms
from grid.features import BALANCE, FEATURES, IMAGES, NEURON, NEURONS, PARAMETERS, PIXELS, SCHEME, SEEN, START, circuit
from grid.simulated import simulate, untrained
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db
from brian_dendbal import stdp
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.runs.experiments.changes import changed


def spellings(mask):
    """Booleans, lists, numbers, a condition, and SciPy matrices of which one stores its zeros."""
    condition = " or ".join(f"(j == {j} and i == {i})" for j, i in np.argwhere(mask))
    stored = scipy.sparse.coo_array((mask.ravel() * 1.0, tuple(np.indices(mask.shape).reshape(2, -1))))
    return [mask, mask.tolist(), mask * 1.0, condition, scipy.sparse.csr_array(mask), stored]


def plan_of(network, **settings):
    return make_plan(db.configure("custom", network, **PARAMETERS | settings), (PIXELS,))


@given(st.integers(0, 1000), st.sampled_from(["none", "all", "same_input"]), st.sampled_from([None, 2]))
def test_each_spelling_of_a_mask_gives_the_same_synapses_and_compartments(seed, inhibition, compartments):
    mask = np.random.default_rng(seed).random((NEURONS, PIXELS)) < 0.5
    mask[0, 0] = True
    cells = db.Population("cells", NEURONS, dendrite=db.Dendrite(), compartments=compartments)
    recurrent = db.Projection(cells, cells.dendrites, "W : 1", same_input=inhibition == "same_input")
    members = np.arange(compartments or PIXELS)[:, None] == np.arange(PIXELS) * (compartments or PIXELS) // PIXELS
    exists = mask @ members.T | (inhibition != "same_input")
    for connect in spellings(mask):
        projections = [db.Projection(SEEN, cells.dendrites, "F : 1", name="masked", connect=connect)]
        projections += [] if inhibition == "none" else [recurrent]
        plan = plan_of(db.Circuit("masked", projections, decode=None), form="stepwise")
        assert_array_equal(plan.wiring["masked"], np.flatnonzero(mask.T))
        assert_array_equal(plan.wiring.get("cells_dendrites", np.arange(exists.size)), np.flatnonzero(exists.T))


@pytest.mark.thorough
def test_a_stimulus_reaches_the_soma_from_compartments_without_a_synapse():
    cells, stimulus = db.Population("cells", 2, dendrite=db.Dendrite()), np.array([[1, 2, 4], [8, 16, 32]])
    for connect in spellings(np.array([[1, 0, 0], [0, 1, 1]], bool)):
        network = db.Circuit(
            "masked", [db.Projection(db.INPUT, cells.dendrites, "F : 1", connect=connect)], decode=None
        )
        found = db.record(db.configure(network), np.ones((1, 3)), "cells.u", stimulate={"cells.dendrites": stimulus})
        assert_allclose(found["cells.u"][0, -1], [7, 56])


SCALED = "dW/dt = -gain*eta_W*z_k*u : 1"


@pytest.mark.parametrize(
    ("key", "value", "written"),
    [
        ("delay", 3 * ms, dict(delay=3 * ms)),
        ("eta", 2e-3 / ms, dict(eta=2e-3 / ms)),
        ("gain", 0.5, dict(constants={"gain": 0.5})),
    ],
)
def test_with_pruning_a_setting_is_the_part_s_own_value(key, value, written):
    plain = dict(rule=SCALED, constants={"gain": 1.0})
    by_setting = db.configure(circuit(W=plain), pruned=0.5, **{f"dendritic.{key}": value})
    assert by_setting.circuit == db.configure(circuit(W=plain | written), pruned=0.5).circuit
    assert by_setting.circuit.own_values()[f"somatic.{key}"] == value
    if key != "delay":  # An experiment cannot change that.
        experiment = changed(db.configure(circuit(W=plain), pruned=0.5), {f"dendritic.{key}": value})
        assert experiment.circuit == by_setting.circuit


def test_a_part_s_schedule_acts_without_a_value_of_its_own():
    run = untrained(db.configure("custom", SCHEME, **PARAMETERS, schedule={"feedforward.eta": {0: 0}}))
    learned = simulate(run, IMAGES, learning=True).weights
    assert_array_equal(learned["feedforward"], run.F)
    assert np.abs(learned["dendritic"] - run.W).min() > 1e-4
    with pytest.raises(db.DendbalError, match=r"Set neurons\.du too"):
        plan_of(SCHEME, schedule={"neurons.du": {5: 2}})


def test_pruning_starts_the_soma_s_weights_at_the_sum_unless_they_have_a_start():
    start = np.random.default_rng(0).uniform(-0.1, 0, (NEURONS, PIXELS, NEURONS))

    def pruned(network):
        return untrained(db.configure("custom", network, **PARAMETERS, pruned=0.5))

    assert_allclose(pruned(SCHEME.variant("started", initial={"W_dendritic": start})).W, start.sum(axis=1))
    assert_allclose(pruned(circuit(initial=START | {"somatic.W": -0.7})).W, -0.7)
    with pytest.raises(db.DendbalError, match=r"Rule\.bounds of 'dendritic'"):
        pruned(circuit(W=dict(rule=db.Rule(BALANCE, bounds=(-0.1, 0)), initial=start)))


def test_point_neurons_keep_the_rules_that_were_on_the_soma():
    before = FEATURES["scheme with a depressing soma"].config()
    after = untrained(before).with_somatic_inhibition().config.scheme
    assert after.somatic == before.scheme.somatic and after.feedforward == db.SCHEMES["somatic"].feedforward


def test_point_neurons_are_refused_if_they_would_lose_a_population_or_shift_the_noise():
    others = db.Population("others", 2, neuron=NEURON)
    shaping = circuit(cells=dict(dendrite=db.Dendrite("output = drive : 1")), W=dict(source=others))
    with pytest.raises(db.DendbalError, match=r"Projection\.source of 'dendritic'"):
        untrained(db.configure(shaping)).with_somatic_inhibition()
    noisy = SCHEME.variant("noisy", dendritic=db.Rule("W : 1", on_pre="W -= 0.001*rand()"))
    assert untrained(db.configure("custom", noisy)).with_somatic_inhibition().W.shape == (16, 16)
    with pytest.raises(db.DendbalError, match=r"Projection\.rule of 'dendritic'"):
        untrained(db.configure("custom", replace(noisy, input=db.Poisson()))).with_somatic_inhibition()


@pytest.mark.thorough
def test_a_protocol_with_a_population_s_own_tau_is_that_of_the_plain_circuit():
    pairing = stdp.Protocol(input=0 * ms, neuron=3 * ms, tau_neuron=6 * ms, tau_inhibition=6 * ms)
    found, wanted = (stdp.simulate(pairing, FEATURES[x].network, dt=1 * ms).change["F"] for x in ("own tau", "plain"))
    assert found == wanted != 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "settings"),
    [(circuit(F=dict(source=db.INPUT)), {"radius": 1}), (SCHEME, {"dendritic.delay": 3 * ms, "radius": 1})],
)
def test_trained_point_neurons_are_stored_and_fire_the_same_spikes(network, settings, tmp_path, caplog):
    short = dict(size=2, images=20, test_images=2, progress=False)
    run = db.train("bars", network, **PARAMETERS, **short, **settings)
    db.save(run.with_somatic_inhibition(), tmp_path / "points.h5")
    points, images = db.load(tmp_path / "points.h5"), db.held_out_images(run.config)
    before, after = db.encode(run, images), db.encode(points, images)
    assert_array_equal([after.spike_steps, after.spike_neurons], [before.spike_steps, before.spike_neurons])
    assert len(before.spike_steps) and "lacks" not in caplog.text
    assert db.resume(points, more_images=2, progress=False).images == 22
