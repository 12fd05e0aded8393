from types import SimpleNamespace

import numpy as np
import pytest
from brian2 import ms

import brian_dendbal as db
from brian_dendbal.runs.training import segments


def train(scheme="simultaneous", **settings):
    return db.train("bars", scheme, **{"images": 1500, "test_images": 50, "progress": False, **settings})


def assert_same(first, second):
    assert first.state.keys() == second.state.keys()
    for name in first.state:
        np.testing.assert_array_equal(first.state[name], second.state[name], err_msg=name)


@pytest.mark.parametrize(("scheme", "loss"), [("somatic", 0.029), ("analytic", 0.017), ("simultaneous", 0.018)])
def test_dendritic_learning_finds_single_bars_and_somatic_learning_does_not(scheme, loss):
    run = db.train("bars", scheme, p=0.8, scale=0.1, progress=False)
    assert run.loss == pytest.approx(loss, rel=0.15)  # Three times the scatter between tests.
    assert run.rate_curve[-1] == pytest.approx(15, rel=0.05)
    assert db.bar_match(run)[1] == (0 if scheme == "somatic" else 16)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 4])
def test_the_slow_scheme_finds_most_bars_at_full_length(seed):
    """It is still separating the last pairs when the run ends. `somatic` finds none, at a loss of 0.028."""
    run = db.train("bars", "slow", p=0.8, seed=seed, progress=False)
    assert run.loss < 0.023 and db.bar_match(run)[1] >= 10


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "published"),
    [("somatic", 0.0263), ("analytic", 0.0256), ("simultaneous", 0.0257), ("slow", 0.0255), ("decay", 0.0256)],
)
def test_mnist_reaches_the_published_loss(scheme, published, real_data):
    assert db.train("mnist", scheme, data=real_data / "mnist", progress=False).loss == pytest.approx(
        published, rel=0.05
    )


def test_a_seed_fixes_the_run():
    assert_same(train(seed=3), train(seed=3))
    assert not np.array_equal(train(seed=3).F, train(seed=4).F)


def test_neither_tests_nor_segments_disturb_training(monkeypatch):
    plain = train(test_every=1500)
    monkeypatch.setattr(segments, "INTERVAL_SECONDS", (1e-3, 1e-3))
    assert_same(plain, train(test_every=97, test_images=7))


@pytest.mark.parametrize("reading", [0.001, 0.1, 2.0])
def test_reading_the_state_is_a_small_share_of_training(monkeypatch, reading):
    """On a made-up clock, where an image takes 0.1 s."""
    spent, lengths = {"learning": 0.0, "reading": 0.0}, []
    learn, read = segments.Simulator.learn, segments.Trainer._finite_state

    def learning(simulator, images, *others):
        lengths.append(0.1 * (len(images) - 1))
        spent["learning"] += lengths[-1]
        learn(simulator, images, *others)

    def read_slowly(*arguments):
        spent["reading"] += reading
        return read(*arguments)

    monkeypatch.setattr(segments.Simulator, "learn", learning)
    monkeypatch.setattr(segments.Trainer, "_finite_state", read_slowly)
    monkeypatch.setattr(segments, "time", SimpleNamespace(monotonic=lambda: sum(spent.values())))
    train(images=1500, test_every=1500)
    assert spent["reading"] < 0.1 * spent["learning"]
    assert max(lengths) == pytest.approx(min(max(1, 50 * reading), 30), abs=0.11)


@pytest.mark.thorough
def test_both_forms_test_a_trained_network_alike():
    trained = train()
    windowed, stepwise = (train(start=trained, images=1, form=form) for form in ("windowed", "stepwise"))
    assert stepwise.loss_curve[0] == pytest.approx(windowed.loss_curve[0], rel=1e-9)
    assert stepwise.rate_curve[0] == windowed.rate_curve[0] > 0


def test_the_defaults_of_delay_and_compartments_change_nothing():
    assert_same(train(), train(delay="1ms", compartments=64))


NEURON = db.Neuron(
    equations="dfatigue/dt = -fatigue/(50*ms) : 1",
    threshold="rand() < 1/(1 + exp((T + fatigue - u)/du))",
    reset="fatigue += 0.1",
    refractory="3ms",
)


@pytest.mark.parametrize(
    "settings",
    [
        dict(scheme="analytic"),
        dict(scheme="slow", size=3, pruned=0.5, prune_from=250, delay="7ms"),
        dict(scheme=db.SCHEMES["somatic"].variant("tired", neuron=NEURON), size=3, form="stepwise", rate="100Hz"),
    ],
    ids=["analytic", "pruned and delayed", "own neuron"],
)
def test_an_extended_run_ends_where_an_unbroken_one_does(settings, tmp_path):
    train(images=777, out=tmp_path / "run.h5", **settings)
    extended = db.resume(tmp_path / "run.h5", more_images=723, progress=False)
    assert_same(extended, train(**settings))
    assert_same(extended, db.load(tmp_path / "run.h5"))
    if "pruned" in settings:
        marks = extended.state["is_pruned_dendritic"] > 0
        assert marks.sum() == 0.5 * 6 * 5 * 9
        weights = np.abs(extended.state["W_dendritic"])
        assert weights[marks].mean() < 0.3 * weights[~marks].mean()


def test_the_test_loss_is_equation_1(trained):
    response = db.encode(trained, db.held_out_images(trained.config)[:30], seed=1)
    error = response.inputs() - response.traces() @ trained.D.T
    assert response.loss == pytest.approx((error**2).mean(), rel=1e-9)
    held = (response.traces() @ trained.D.T).reshape(30, 100, 64)[:, :71].mean(axis=1)
    np.testing.assert_allclose(response.reconstructions(), held, atol=1e-12)
    assert response.counts().sum() == len(response.spike_times)
    assert db.encode(trained, db.held_out_images(trained.config)).loss == trained.loss


def test_the_first_image_meets_no_burst(trained):
    """The third of three equal images shows the response of a network that has long been running."""
    images = db.held_out_images(trained.config)[:2]

    def onsets(settle):
        responses = [db.record(trained, images[[n % 2] * 3], [], seed=n, settle=settle).encodings[0] for n in range(4)]
        return np.mean([[np.sum(x.spike_steps // 5 == start) for start in (0, 40)] for x in responses], axis=0)

    (settled, usual), (burst, _) = onsets(None), onsets(0 * ms)
    assert settled < usual + 2 < burst


@pytest.mark.thorough
def test_spikes_from_before_the_first_image_are_felt_in_time():
    clockwork = db.Neuron(threshold="True", refractory=7 * ms)
    scheme = db.SCHEMES["somatic"].variant("clockwork", neuron=clockwork, initial={"D": 0.1})
    run = train(scheme, images=1, test_images=2, size=2, neurons=1, delay=9 * ms, presentation=20 * ms)
    fired = np.concatenate([run.sample.settling[:, 0], run.sample.spike_steps])
    assert -60 <= fired[0] < -53 and {*np.diff(fired)} == {7}
    ages = np.arange(40)[:, None] - fired - 9
    np.testing.assert_allclose(run.sample.traces()[:, 0], np.sum((ages >= 0) * np.exp(-ages / 10), axis=1))
    assert run.loss == pytest.approx(np.mean((run.sample.inputs() - run.sample.traces() @ run.D.T) ** 2), rel=1e-9)


@pytest.mark.thorough
def test_inhibition_on_the_soma_gives_the_same_spikes(trained, tmp_path):
    db.save(trained.with_somatic_inhibition(), tmp_path / "moved.h5")
    moved, images = db.load(tmp_path / "moved.h5"), db.held_out_images(trained.config)
    before, after = db.encode(trained, images), db.encode(moved, images)
    assert "W_dendritic" not in moved.state and len(before.spike_steps) > 10_000
    np.testing.assert_array_equal(before.spike_steps, after.spike_steps)
    np.testing.assert_array_equal(before.spike_neurons, after.spike_neurons)


@pytest.mark.parametrize("scheme", ["simultaneous", "somatic", "analytic"])
def test_a_trained_network_goes_on_learning_on_other_images(trained, scheme):
    run = train(scheme, start=trained, p=0.5, images=200)
    assert run.loss_curve[0] < 0.3 * trained.loss_curve[0] and not np.array_equal(run.F, trained.F)


def test_a_network_of_another_size_is_no_start(trained):
    with pytest.raises(db.DendbalError, match="does not fit"):
        train(start=trained, neurons=5)


@pytest.mark.thorough
def test_divergence_stops_the_run_and_keeps_the_last_good_state(tmp_path):
    with pytest.raises(db.DivergenceError, match="ran away.*Lower the learning rates"):
        train("somatic", eta_W=50, eta_F=50, out=tmp_path / "run.h5")
    kept = db.load(tmp_path / "run.h5")
    assert kept.status == "diverged" and all(np.isfinite(array).all() for array in kept.state.values())
    with pytest.raises(db.DendbalError, match="diverged"):
        db.resume(tmp_path / "run.h5")


@pytest.mark.thorough
def test_divergence_with_a_long_delay_names_the_refractory_period():
    with pytest.raises(db.DivergenceError, match="refractory period"):
        train("somatic", eta_W=100, eta_F=100, delay="3ms")


@pytest.mark.thorough
def test_custom_patterns_learn_with_the_defaults_and_resume_only_on_the_same_data(tmp_path):
    rng = np.random.default_rng(0)
    patterns = (rng.random((6, 20)) < 0.3)[rng.integers(6, size=300)] * rng.uniform(0.8, 1, (300, 20))
    np.save(tmp_path / "patterns.npy", patterns)
    run = db.train("custom", data=tmp_path / "patterns.npy", scale=0.2, out=tmp_path / "run.h5", progress=False)
    assert run.loss < 0.4 * db.held_out_images(run.config, patterns).var(axis=0).mean() and not run.warnings
    np.save(tmp_path / "patterns.npy", patterns[::-1])
    with pytest.raises(db.DendbalError, match="not the data"):
        db.resume(tmp_path / "run.h5", more_images=10)
    assert db.resume(tmp_path / "run.h5", more_images=10, data=patterns, progress=False).images == 20_010


@pytest.mark.parametrize("scheme", ["slow", "decay"])
def test_a_random_start_leaves_no_weight_at_zero_where_the_rule_would_keep_it_there(scheme):
    F = db.build(db.configure("bars", scheme, random_start=True), np.zeros((1, 64))).state()["F"]
    assert F.min() == 0.001 and np.mean(F > 0.001) == pytest.approx(0.25, abs=0.06)
