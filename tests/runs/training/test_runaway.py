"""A field that outgrows the others, and a network that breaks up."""

import copy
import dataclasses

import made_up
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import brian_dendbal as db
from brian_dendbal.runs.results.runaway import has_broken_up, outgrown_field
from brian_dendbal.support.sparse import from_users

PUBLISHED = 0.0421


@given(st.integers(8, 300), st.integers(0, 2**31), st.floats(1, 5), st.floats(1e-3, 1e3), st.booleans())
def test_a_field_is_named_if_it_is_over_twice_as_long_as_the_others(neurons, seed, factor, unit, is_sparse):
    rng = np.random.default_rng(seed)
    decoder = rng.normal(size=(6, neurons)) * (rng.random((6, neurons)) < 0.5) + np.eye(6, 1)
    decoder *= unit / np.linalg.norm(decoder, axis=0)
    neuron = rng.integers(neurons)
    decoder[:, neuron] *= factor
    given = from_users(csr_array(decoder)) if is_sparse else decoder
    if abs(factor - 2) > 1e-6:
        assert (f"neuron {neuron} has" in outgrown_field(given, 0.1 * unit**2)) == (factor > 2)
    assert not outgrown_field(given, 30 * unit**2)  # Fields that have hardly formed.


def test_two_long_fields_do_not_hide_each_other():
    decoder = np.ones((4, 200))
    decoder[:, [3, 9]] *= [3.5, 3.4]
    assert "neuron 3 has" in outgrown_field(decoder, 0.1)


def test_training_warns_on_the_way_and_the_run_remembers(trained, tmp_path, caplog):
    start = copy.deepcopy(trained)
    start.D[:, 5] *= 4
    # The long field's neuron is silent, so that the loss does not rise and the run can be resumed.
    settings = dict(start=start, silence=[5], eta_D=0, images=5000, test_every=10**6, test_images=500, progress=False)
    run = db.train("bars", out=tmp_path / "run.h5", **settings)
    [early] = [text for text in caplog.messages if text.startswith("After")]
    assert early.startswith("After 256 images: The field of neuron 5") and "one_spike_per_step=True" in early
    assert early.endswith(run.warnings[0]) and db.load(tmp_path / "run.h5").warnings == run.warnings
    assert db.resume(run, more_images=4000, progress=False).counters["runaway_at"] == 256


def test_after_the_network_has_broken_up_the_advice_is_still_that_for_a_runaway(trained):
    healed = dataclasses.replace(trained, counters={"runaway_at": 8192.0})
    assert healed.warnings == ()
    [warning] = made_up.with_curves(healed, np.append(trained.loss_curve[:-1], 55), rate=2000).warnings
    assert "after 8,192 images" in warning and "one_spike_per_step=True" in warning and "dt" not in warning


@pytest.mark.thorough
def test_a_network_that_breaks_into_bursts_is_not_kept(tmp_path):
    """From image 3,100 on, every neuron fires at every step."""
    pushed = db.Neuron(threshold="u + push > T + du*logit(rand())")
    scheme = db.SCHEMES["somatic"].variant("pushed", neuron=pushed, constants={"push": 1000.0})
    schedule = {"push": {0: 0, 3100: 1}} | {rate: {3100: 0} for rate in ("eta_F", "eta_W", "eta_D", "eta_T")}
    settings = dict(size=4, eta_du=0, test_every=1000, test_images=200, snapshots=7, schedule=schedule, progress=False)
    with pytest.raises(db.DivergenceError, match="broke up.*keeps its network from after [123],000 images") as raised:
        db.train("bars", scheme, images=6000, out=tmp_path / "run.h5", **settings)
    kept = db.load(tmp_path / "run.h5")
    healthy = db.train("bars", scheme, images=kept.images, **settings)
    assert kept.status == raised.value.run.status == "diverged" and kept.loss < 0.5 * kept.mean_pattern_loss
    assert kept.snapshots["images"].max() == kept.images
    np.testing.assert_equal(kept.state, healthy.state)
    np.testing.assert_array_equal(kept.loss_curve, healthy.loss_curve)
    np.testing.assert_array_equal(kept.sample.spike_steps, healthy.sample.spike_steps)


def train_with_a_long_field(trained, hold, images, test_every):
    """Neuron 5 is silent, so its long field does no harm. It is noticed after 256 images.

    `hold` is the schedule of a rise in all thresholds, which at 1 silences the network.
    """
    held_back = db.Neuron(threshold="u > T + hold + du*logit(rand())")
    scheme = db.SCHEMES["simultaneous"].variant("held_back", neuron=held_back, constants={"hold": 1000.0})
    start = copy.deepcopy(trained)
    start.D[:, 5] *= 4
    settings = dict(start=start, silence=[5], eta_D=0, test_images=200, progress=False)
    return db.train("bars", scheme, schedule={"hold": hold}, images=images, test_every=test_every, **settings)


@pytest.mark.thorough
def test_a_runaway_stops_the_run_if_it_comes_before_the_rise_also_between_two_tests(trained):
    with pytest.raises(db.DivergenceError, match="broke up.*One field had outgrown") as raised:
        train_with_a_long_field(trained, {0: 0, 400: 1}, images=600, test_every=600)
    assert raised.value.run.images == 0
    collapsed = train_with_a_long_field(trained, {0: 0, 100: 1}, images=600, test_every=600)
    assert collapsed.status == "complete" and collapsed.counters["runaway_at"] == 256 and collapsed.rate_curve[-1] == 0


@pytest.mark.thorough
def test_a_runaway_that_begins_with_a_passing_rise_stops_the_run_at_the_next(trained):
    """The loss is high when the field is noticed after 256 images, a little above its best at 400, and high at 800."""
    with pytest.raises(db.DivergenceError, match="broke up.*One field had outgrown"):
        train_with_a_long_field(trained, {0: 0, 250: 1, 260: 0, 399: 8e-4, 700: 1}, images=800, test_every=400)


@pytest.mark.parametrize(
    "losses, has_outgrown, is_broken",
    [
        ([0.1345, 0.043, 55], False, True),
        ([0.1345, 0.043, 0.087], True, True),
        ([0.1345, 0.043, 0.045], True, False),
        ([0.1345, 0.047, 0.12], False, False),  # The collapse of somatic learning is a result.
        ([0.1345, 0.13, 55], False, False),  # There was nothing to keep.
    ],
)
def test_which_learning_curves_have_broken_up(losses, has_outgrown, is_broken):
    assert has_broken_up(np.array(losses), 0.12, 0.1345, has_outgrown) == is_broken


@pytest.mark.parametrize(
    "settings, late_from", [({}, 200_000), ({"scale": 2}, 400_000), ({"scale": 0.1}, 6000), ({"images": 10**5}, 60_000)]
)
def test_only_full_length_runs_on_scenes_have_the_authors_schedule(settings, late_from):
    assert db.configure("scenes", "analytic", **settings).parameters.late_from == late_from


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_200_analytic_neurons_end_with_the_published_loss(real_data, seed):
    try:
        run = db.train("scenes", "analytic", neurons=200, seed=seed, data=real_data / "scenes", progress=False)
    except db.DivergenceError as error:
        run = error.run
    assert run.loss == pytest.approx(PUBLISHED, rel=0.03) and not run.fallbacks


@pytest.mark.thorough
def test_the_parameter_is_the_population_s_own_limit():
    circuit = db.SCHEMES["analytic"].circuit()
    limited = dataclasses.replace(circuit, decode=dataclasses.replace(circuit.decode, one_spike_per_step=True))
    settings = dict(images=200, test_images=20, rate="100Hz", progress=False)
    run = db.train("bars", "analytic", one_spike_per_step=True, **settings)
    np.testing.assert_array_equal(run.D, db.train("bars", limited, **settings).D)
    assert len(run.sample.spike_steps) > 100 and db.measures.synchrony(run.sample) == 0


@pytest.mark.slow
def test_one_spike_per_step_keeps_200_analytic_neurons_sound_for_the_full_length(real_data, caplog):
    settings = dict(neurons=200, data=real_data / "scenes", progress=False)
    run = db.train("scenes", "analytic", one_spike_per_step=True, **settings)
    assert run.loss == pytest.approx(PUBLISHED, rel=0.03) and not run.warnings and "outgrown" not in caplog.text
