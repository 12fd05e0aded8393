"""A run whose windowed weights turn out too fast goes on in a form that is right, and still resumes bit for bit."""

import itertools

import h5py
import numpy as np
import pytest
from brian2 import ms

import brian_dendbal as db
from brian_dendbal.plan.form.counters import TooFast
from brian_dendbal.plan.form.fallback import fallback_for, with_fallback
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.runs.training import loads, segments
from brian_dendbal.runs.training.segments import Trainer
from brian_dendbal.standalone.simulator import Simulator

ETA, TARGET = 5e-5, 3.0018  # A step of 0.5 ms moves F by 2.5e-5, and a window by 0.005.
SETTINGS = dict(dt=0.5 * ms, images=1500, test_every=500, test_images=2, progress=False)


def delta_circuit(error):
    cue, goal = db.Input("cue", prepare="none"), db.Input("goal", prepare="none")
    dendrites = {"basal": db.Dendrite(compartments=1), "teacher": db.Dendrite()}
    cell = db.Population("cell", 1, dendrite=dendrites, neuron=db.Neuron(threshold="u > 1e6"))
    learning = db.Projection(cue, cell["basal"], f"dF/dt = eta_F*x_i*{error} : 1", name="learning", eta=ETA)
    return db.Circuit("delta", [learning, db.Projection(goal, cell["teacher"], "F : 1", initial=1)], decode=None)


# The sign of the error has no slope, so no bound shows that F overshoots. It does so only once it has arrived.
BY_SIGN = delta_circuit("sign(teacher_j - drive)")
STEADY = {"cue": np.ones((20, 1)), "goal": np.full((20, 1), TARGET)}


@pytest.fixture(scope="module")
def unbroken(build_cache):
    return db.train(BY_SIGN, data=STEADY, **SETTINGS)


def stopped_at(images, path, monkeypatch):
    learn = Trainer._learn

    def interrupted(self, first, end):
        if first >= images:
            raise KeyboardInterrupt
        learn(self, first, end)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "_learn", interrupted)
        db.train(BY_SIGN, data=STEADY, out=path, **SETTINGS)
    return db.load(path)


def test_a_weight_that_overshoots_late_in_a_run_is_stepped_from_the_last_test(unbroken):
    [fallback] = unbroken.fallbacks
    assert (fallback.images, fallback.stepwise) == (500, ("learning",))
    assert unbroken.state["learning.F"].item() == pytest.approx(TARGET, abs=ETA * 0.5)
    assert unbroken.test_positions.tolist() == [0, 500, 1000, 1500] and not unbroken.warnings
    assert unbroken.summary()["fallbacks"] == [
        "From image 500 on, the run computes learning stepwise, because the learning rule had a load of 1."
    ]


def test_a_load_is_the_same_however_the_synapses_are_split_into_blocks(monkeypatch):
    probe = loads._Probe.loads

    def loads_in_training(block):
        found = []

        def noted(*arguments):
            by_key = probe(*arguments)
            found.extend(load.size for load in by_key.values())
            return by_key

        monkeypatch.setattr(loads, "SYNAPSES_AT_ONCE", block)
        monkeypatch.setattr(loads._Probe, "loads", noted)
        db.train("bars", "simultaneous", size=2, images=20, test_images=1, progress=False)
        return found

    whole = loads_in_training(10**6)
    assert len(whole) >= 3 and loads_in_training(5) == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("images", [256, 500, 1000, 1024])
def test_it_resumes_bit_for_bit_before_and_after_the_fallback(unbroken, images, tmp_path, monkeypatch):
    stopped = stopped_at(images, tmp_path / "run.h5", monkeypatch)
    assert bool(stopped.fallbacks) == (images >= 1000) and bool(stopped.checkpoint) == bool(images % 500)
    db.resume(tmp_path / "run.h5", data=STEADY, progress=False)
    resumed = db.load(tmp_path / "run.h5")
    assert resumed.fallbacks == unbroken.fallbacks and resumed.checkpoint is None
    np.testing.assert_equal(resumed.state, unbroken.state)
    np.testing.assert_array_equal(resumed.rate_curve, unbroken.rate_curve)


def test_a_circuit_with_a_teacher_gets_a_learning_curve_without_the_tests_that_were_taken_back():
    def error(run):
        return TARGET - run.state["learning.F"].item()

    run = db.train(BY_SIGN, data=STEADY, measure=error, **SETTINGS)
    assert run.measure_curves["error"] == pytest.approx([TARGET, TARGET - 2.5, 0, 0], abs=ETA)


def test_without_falling_back_it_is_an_error_that_builds_nothing_and_can_be_resumed(unbroken, tmp_path, monkeypatch):
    forms = []
    with monkeypatch.context() as patch:
        patch.setattr(segments, "Simulator", lambda plan: forms.append(len(plan.windowed)) or Simulator(plan))
        with pytest.raises(db.DivergenceError, match="had a load of 1") as late:
            db.train(BY_SIGN, data=STEADY, fall_back=False, out=tmp_path / "run.h5", **SETTINGS)
        with pytest.raises(db.DivergenceError, match="cannot stay windowed"):
            db.train("bars", "somatic", eta_F=50, fall_back=False)
    assert forms == [2] and late.value.run.images == 500
    np.testing.assert_equal(db.resume(tmp_path / "run.h5", data=STEADY, progress=False).state, unbroken.state)


def test_going_back_does_not_undo_an_edit(unbroken, tmp_path, monkeypatch):
    stopped = stopped_at(256, tmp_path / "run.h5", monkeypatch)
    stopped.state["learning.F"][:] = TARGET - 0.1
    db.save(stopped, tmp_path / "edited.h5")
    assert db.load(tmp_path / "edited.h5").checkpoint is None
    assert [each.images for each in db.resume(stopped, data=STEADY, progress=False).fallbacks] == [256]


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file["checkpoint"].attrs.modify("images", 10**6),
        lambda file: file["checkpoint"].pop("learning.F"),
        lambda file: file["checkpoint/learning.F"].write_direct(np.full((1, 1), np.nan)),
        lambda file: file.attrs.modify("fallbacks", '[{"images": 0, "reason": "", "window": -1, "stepwise": []}]'),
        lambda file: file.attrs.modify("fallbacks", '[{"images": 0, "reason": "", "window": 0.1, "stepwise": ["no"]}]'),
    ],
)
def test_a_damaged_checkpoint_or_fallback_is_refused(unbroken, damage, tmp_path, monkeypatch):
    stopped_at(1024, tmp_path / "run.h5", monkeypatch)
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        damage(file)
    with pytest.raises(db.DendbalError, match="checkpoint|fallback"):
        db.load(tmp_path / "run.h5")


@pytest.mark.thorough
@pytest.mark.parametrize("size, is_held", [(1, True), (16, False)])
def test_a_delta_rule_finds_the_true_weights_on_inputs_of_any_size(size, is_held):
    true = np.array([0.3, -0.2, 0.7])
    cues = size * np.random.default_rng(0).uniform(-1, 1, (200, 3))
    data = {"cue": cues, "goal": (cues @ true)[:, None]}
    run = db.train(delta_circuit("(teacher_j - drive)"), data=data, **SETTINGS | dict(images=6000))
    np.testing.assert_allclose(run.state["learning.F"][0], true, rtol=0.01)
    assert (not run.fallbacks) == is_held


def test_a_large_projection_gets_a_shorter_window_before_it_is_stepped():
    plan = make_plan(db.configure("bars", "simultaneous"), (8, 8))
    chosen = []
    for images in itertools.count():
        fallback = fallback_for(TooFast("", ("dendritic",)), plan, images)
        plan = with_fallback(plan, fallback)
        chosen.append((plan.window_steps, [each.name for each in plan.windowed]))
        if fallback.stepwise:
            break
    assert chosen == [(10, ["decoder", "feedforward", "dendritic"]), (10, ["decoder", "feedforward"])]


@pytest.mark.thorough
@pytest.mark.parametrize("scheme, rate", [("somatic", dict(eta_W=9e-4)), ("analytic", dict(eta_D=9e-4))])
def test_rates_that_are_too_fast_for_bursts_give_the_stepwise_loss(scheme, rate):
    settings = dict(size=4, neurons=32, rate="40Hz", images=4000, eta_du=0, progress=False, **rate)
    default, stepwise = (db.train("bars", scheme, form=form, **settings) for form in (None, "stepwise"))
    assert default.fallbacks[-1].images == 0 and not any("held" in text for text in default.warnings)
    np.testing.assert_allclose(default.loss_curve, stepwise.loss_curve, rtol=1e-9)
