"""A user's patterns become inputs of one size whatever their units, and come back."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

import brian_dendbal as db
from brian_dendbal.circuit.parameters.preparation import STEPS
from brian_dendbal.data.stimuli import load_stimuli

DIGITS = load_digits().images


def prepared(data, scheme="analytic", **settings):
    stimuli = load_stimuli(db.configure("custom", scheme, **settings), data)
    return stimuli.config, stimuli.labelled[0]


def test_the_default_is_centred_with_the_size_of_bars_and_noise_from_the_strongest_direction():
    config, inputs = prepared(DIGITS)
    assert_allclose(inputs.mean(axis=0), 0, atol=1e-12)
    assert np.mean(np.sum(inputs**2, axis=1)) == pytest.approx(15)
    assert config.parameters.du == pytest.approx(0.2 * np.linalg.eigvalsh(np.cov(inputs.T))[-1], rel=0.04)
    assert config.preparations[db.INPUT].description == "1,797 patterns of 64 inputs (8 x 8); centred and scaled"


@given(st.integers(-12, 12), st.floats(0, 1e4), st.sampled_from(["analytic", "slow"]))
def test_units_and_offset_change_nothing(power, offset, scheme):
    (plain, wanted), (config, inputs) = (
        prepared(x, scheme) for x in (DIGITS[:99], (DIGITS[:99] + offset) * 10.0**power)
    )
    assert_allclose(inputs, wanted, atol=1e-9)
    assert config.parameters == plain.parameters


@pytest.mark.parametrize("place", [(5, 3, 3), 5, slice(0, 60)])
def test_artefacts_leave_the_other_patterns_as_they_were(place):
    spoiled = DIGITS.copy()
    spoiled[place] = 1e7
    (_, clean), (config, inputs) = (prepared(x, shuffle=False) for x in (DIGITS, spoiled))
    assert (
        np.abs(inputs[60:] - clean[60:]).max() < 0.2 * np.abs(clean).max()
        and "shortened" in config.preparations[db.INPUT].description
    )


@given(
    st.sets(st.sampled_from([x for x in STEPS if x not in ("floor", "shift", "limit")]), min_size=1), st.integers(0, 99)
)
def test_any_steps_are_undone(steps, seed):
    rng = np.random.default_rng(seed)
    data = rng.uniform(-1, 1, (40, 6)) * rng.uniform(1, 9, 6) + 30
    config, inputs = prepared(data, prepare=[*steps], shuffle=False)
    assert_allclose(config.preparations[db.INPUT].restore(inputs), data[:36])
    assert inputs.shape[1] == 6 * (1 + ("split" in steps)) and ("split" not in steps or inputs.min() == 0)


def test_a_script_s_model_gets_the_noise_that_training_would():
    config = db.configure("custom", "analytic")
    model = db.build(config, db.training_images(config, 3000, DIGITS))
    assert model.state()["du"] == pytest.approx(prepared(DIGITS)[0].parameters.du_start, rel=0.1)
    assert model.clock.dt == config.parameters.dt


def test_held_out_patterns_have_no_say():
    changed = np.vstack([DIGITS[:90], DIGITS[90:100] * 3 - 1])
    assert_array_equal(*(prepared(x, shuffle=False)[1] for x in (DIGITS[:100], changed)))


PLAIN = db.SCHEMES["somatic"]
POSITIVE = [
    "slow",
    "decay",
    PLAIN.variant("root", feedforward="dF/dt = eta_F*z_j*(sqrt(x_i) - F) : 1"),
    PLAIN.variant("dale", feedforward=db.Rule(PLAIN.feedforward, bounds=(0, None))),
    PLAIN.variant("spiking", input=db.Poisson()),
]


@pytest.mark.parametrize("scheme", POSITIVE, ids=lambda x: getattr(x, "name", x))
def test_schemes_that_cannot_take_signs_get_none(scheme):
    for data, width in ((DIGITS + 9, 64), (DIGITS - 9, 128)):
        inputs = prepared(data, scheme)[1]
        assert inputs.min() == 0 and inputs.shape[1] == width


@pytest.mark.parametrize(("top", "divisor"), [(0.02, 1), (200, 255), (2.5, 2.5), (999, 999), (16, 16)])
def test_the_unit_recipe_gives_inputs_up_to_one(top, divisor):
    data = np.array([[0, top], [top, 0], [top, top]])
    assert_array_equal(prepared(data, prepare="unit", shuffle=False)[1], data[:2] / divisor)


@pytest.mark.parametrize("setting", [{"du": 0.2}, {"du_start": 2}, {"eta_T": 1e-3}, {"neurons.du": 0.2}], ids=str)
def test_the_noise_and_the_thresholds_have_no_say_in_the_preparation(setting, caplog):
    assert_array_equal(prepared(DIGITS, **setting)[1], prepared(DIGITS)[1])
    assert not caplog.records


def all_inputs(data, scheme):
    """The preparation's results for the rows of `data`, with the positive and the negative part joined again."""
    preparation = prepared(data, scheme, axis=0)[0].preparations[db.INPUT]
    inputs = preparation.apply(data)
    assert scheme == "analytic" or inputs.min() >= 0
    return inputs[:, ::2] - inputs[:, 1::2] if "split" in preparation.steps else inputs


@given(
    st.lists(st.integers(-(10**9), 10**9).map(lambda x: 10 * x), min_size=1, max_size=4, unique=True),
    st.sampled_from([1, 5, 60]),
    st.sampled_from([0, 1e-3, 1]),
    st.sampled_from([0, 1000]),
    st.sampled_from(["analytic", "slow"]),
)
def test_the_default_keeps_different_values_apart_and_in_order(rare, repeats, noise, usual, scheme):
    rng = np.random.default_rng(0)
    column = np.r_[usual + noise * rng.integers(4, size=1000), np.repeat(rare, repeats), 2 * np.array(rare) + 5]
    data = rng.permutation(column)[:, None]
    _, distinct = np.unique(data, return_index=True)
    assert (np.diff(all_inputs(data, scheme)[distinct, 0]) > 0).all()


@pytest.mark.parametrize("scheme", ["analytic", "slow"])
@pytest.mark.parametrize(
    ("sizes", "share", "noise"),
    [((1, 2, 4), 0.03, 0), ((-3, 1, 100), 0.003, 0), ((1, 2, 4), 0.03, 0.01), ((-5, 5), 0.02, 0.1)],
    ids=str,
)
def test_rare_events_keep_their_proportions(sizes, share, noise, scheme):
    rng = np.random.default_rng(0)
    events = rng.choice(sizes, (8000, 1)) * (rng.random((8000, 1)) < share)
    data = events + noise * rng.normal(size=events.shape)
    inputs = all_inputs(data, scheme)[:, 0]
    assert_allclose(inputs, np.polyval(np.polyfit(data[:, 0], inputs, 1), data[:, 0]), atol=1e-9)


def test_outliers_are_compressed_as_the_manual_says_and_come_back():
    data = np.r_[np.random.default_rng(0).normal(size=(500, 3)), [[1e3, 0, 0], [0, -1e9, 1e9]]]
    preparation = prepared(data)[0].preparations[db.INPUT]
    lengths = np.linalg.norm(data[-2:] - preparation.offset, axis=1) / preparation.limit
    wanted = preparation.gain * preparation.limit * (2 - 1 / (1 + np.log(lengths)))
    assert_allclose(np.linalg.norm(preparation.apply(data[-2:]), axis=1), wanted)
    assert_allclose(preparation.restore(preparation.apply(data)), data, atol=1e-9, rtol=1e-6)
    shown = preparation.apply(data[-2:-1])
    assert preparation.restore(1.2 * shown, shown)[0, 0] == pytest.approx(1200, rel=1e-3)


def test_dropped_frames_give_positive_inputs_no_common_part():
    spoiled = DIGITS + 1000
    spoiled[5] = 0
    inputs = prepared(spoiled, "slow")[1]
    assert inputs.min() == 0 and inputs.var(axis=0).sum() > 0.5 * 15


def test_each_choice_can_be_set_and_the_rest_follows():
    given = dict(dt="1ms", du=0.7, rate="9Hz", eta_W=1e-5, eta_T=0.5)
    config, _ = prepared(DIGITS, "somatic", prepare="auto", **given)
    assert all(getattr(config.parameters, x) == getattr(db.configure("bars", **given).parameters, x) for x in given)
    weak, strong = (prepared(DIGITS * factor, prepare="none")[0].parameters for factor in (0.01, 0.1))
    assert strong.du == pytest.approx(100 * weak.du) and strong.eta_T / weak.eta_T == pytest.approx(100)
    assert prepared(DIGITS, delay="1.5ms")[0].parameters.delay_steps == 3


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (0 * DIGITS, {}, "only zeros"),
        (-DIGITS, dict(prepare="unit"), "negative"),
        (DIGITS, dict(prepare="centre+blur"), "prepare must be"),
    ],
)
def test_refused(data, settings, message):
    with pytest.raises(db.DendbalError, match=message):
        prepared(data, **settings)


@pytest.mark.thorough
def test_a_run_keeps_its_preparation_and_answers_in_the_user_s_units(tmp_path, caplog):
    data = DIGITS * 1e-3 - 70
    with caplog.at_level(logging.INFO, "brian_dendbal"):
        db.train("custom", "analytic", data=data, scale=0.1, snapshots=3, out=tmp_path / "run.h5", progress=False)
    assert "centred and scaled; dt = 0.25 ms" in caplog.text
    caplog.clear()
    run = db.load(tmp_path / "run.h5")
    assert run.loss_curve[0] == pytest.approx(run.mean_pattern_loss) and run.loss < 0.6 * run.mean_pattern_loss
    assert db.encode(run, db.held_out_images(run.config, data)).loss == run.loss
    answers = db.encode(run, data[:200]).reconstructions()
    assert np.mean((answers - data[:200].reshape(200, -1)) ** 2) < 0.6 * data.var(axis=0).mean() and not caplog.text
    assert run.fields().shape == (16, 8, 8) and np.array_equal(np.sign(run.fields()).reshape(16, -1), np.sign(run.F))

    further = db.train("custom", "analytic", data=data[:500] + 1e-3, start=run, images=1, progress=False)
    assert_array_equal(further.config.preparations[db.INPUT].offset, run.config.preparations[db.INPUT].offset)
    assert (
        db.resume(tmp_path / "run.h5", more_images=10, data=data, progress=False).config.preparations[db.INPUT]
        == run.config.preparations[db.INPUT]
    )


@pytest.mark.slow
def test_the_schemes_of_a_sweep_get_the_same_inputs(tmp_path):
    outcomes = db.sweep("custom", ["analytic", "slow"], data=DIGITS, images=20, out=tmp_path, jobs=1, progress=False)
    assert outcomes[0].mean_pattern_loss == outcomes[1].mean_pattern_loss and outcomes[1].warnings
    assert "mean_pattern_loss,warnings" in (tmp_path / "summary.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", db.SCHEMES)
@pytest.mark.parametrize("name", ["digits", "mixed"])
def test_it_learns_with_no_settings(name, scheme):
    rng = np.random.default_rng(0)
    data = DIGITS if name == "digits" else rng.laplace(size=(2000, 8)) @ rng.normal(size=(8, 64))
    run = db.train("custom", scheme, data=data, progress=False)
    assert run.loss < 0.75 * run.mean_pattern_loss and not run.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_somatic_fields_take_both_signs_of_a_single_direction(seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(2000, 1)) * np.ones(64) + 0.1 * rng.normal(size=(2000, 64))
    run = db.train("custom", "somatic", data=data, scale=0.2, seed=seed, progress=False)
    assert 0 < np.sum(run.F.sum(axis=1) > 0) < 16 and run.loss < 0.4 * run.mean_pattern_loss
