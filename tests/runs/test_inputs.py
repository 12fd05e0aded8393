"""Training with several inputs or none, and from a network that lacks some parts."""

import numpy as np
import pytest
from brian2 import Hz, ms, second

import brian_dendbal as db
from brian_dendbal import cli

PLAIN, SOMATIC = db.SCHEMES["simultaneous"], db.SCHEMES["somatic"]
SEEN, HEARD, CELLS = db.Input("seen", axis=0), db.Input("heard", prepare="none"), db.Population("cells", 3)
BOTH = db.Circuit(
    "both",
    [db.Projection(x, CELLS, SOMATIC.feedforward) for x in (SEEN, HEARD)],
    decode={SEEN: [CELLS]},
    preset="somatic",
)
# Each pattern holds its row's number, so that it shows whether the inputs stay aligned.
NUMBERS = np.arange(50.0)
DATA = {"seen": 100 + NUMBERS[:, None, None] * np.ones((2, 3)), "heard": np.column_stack([NUMBERS, -NUMBERS])}


def test_inputs_are_prepared_apart_and_stay_aligned():
    config = db.configure(BOTH, **{"seen.prepare": "unit"})
    training, tested = db.training_images(config, 300, DATA), db.held_out_images(config, DATA)
    for images in (training, tested):
        assert images["seen"].shape[1:] == (2, 3) and images["seen"].max() <= 1
        np.testing.assert_allclose(255 * images["seen"][:, 0, 0] - 100, images["heard"][:, 0], atol=1e-9)
    assert not {*training["heard"][:, 0]} & {*tested["heard"][:, 0]}


@pytest.mark.parametrize(
    ("task", "data", "settings", "message"),
    [
        ("custom", None, {}, r"several inputs. Give data=\{'seen': ..., 'heard': ...\}"),
        ("custom", DATA["seen"], {}, "several inputs"),
        ("custom", {"seen": DATA["seen"], "herd": DATA["heard"]}, {}, "Did you mean 'heard'"),
        (
            "custom",
            DATA | {"heard": DATA["heard"][:40]},
            {},
            "'seen' has 45 rows to train and 5 to test, and 'heard' has 36",
        ),
        ("custom", DATA | {"heard": np.full((50, 2), np.nan)}, {}, "The input 'heard'"),
        ("custom", DATA, {"test_data": "other.npy"}, "which input"),
        ("bars", None, {}, "has one input"),
    ],
)
def test_data_that_does_not_fit_the_inputs_is_refused(task, data, settings, message):
    with pytest.raises(db.DendbalError, match=message):
        db.train(task, BOTH, data=data, **settings)


@pytest.mark.slow
def test_a_run_finds_each_input_s_file_again_and_answers_in_its_units(tmp_path):
    np.savez(tmp_path / "both.npz", pictures=DATA["seen"], tones=DATA["heard"] / 50)
    data, path = dict.fromkeys(DATA, tmp_path / "both.npz"), tmp_path / "run.h5"
    own = {"seen.variable": "pictures", "heard.variable": "tones", "progress": False}
    db.train(BOTH, data=data, images=4, out=path, **own)
    assert cli.main(["resume", str(path), "--more-images", "2"]) == 0
    moved = (tmp_path / "both.npz").rename(tmp_path / "moved.npz")
    assert cli.main(["resume", str(path), "--more-images", "2", f"--data=seen={moved}", f"--data=heard={moved}"]) == 0
    run, whole = db.load(path), db.train(BOTH, data=dict.fromkeys(DATA, moved), images=8, **own)
    np.testing.assert_array_equal(run.state["heard_to_cells.F"], whole.state["heard_to_cells.F"])
    assert run.config.preparations == whole.config.preparations and list(run.losses) == ["seen"]
    response = db.encode(run, {"seen": DATA["seen"][:4], "heard": DATA["heard"][:4] / 50}, own_units=True)
    assert response.reconstructions().shape == (4, 6) and abs(response.reconstructions().mean() - 124) < 10
    with pytest.raises(db.DendbalError, match="Nothing decodes the input 'heard'"):
        response.reconstructions("heard")


@pytest.mark.slow
def test_a_circuit_without_inputs_runs_for_a_time_and_gets_no_verdict(tmp_path, caplog, capsys):
    clock = db.Population("clock", 2, neuron=db.Neuron(threshold="t_in_timesteps % 100 == 0"))
    counting = db.Projection(clock, CELLS, db.Rule("W : 1", on_pre="W -= 1e-3"), name="counting")
    circuit, path = db.Circuit("alone", [counting], decode=None), tmp_path / "run.h5"
    db.train(circuit, duration=2 * second, dt=1 * ms, snapshots=2, out=path, progress=False)
    run = db.resume(path, more_images=10, progress=False)
    np.testing.assert_allclose(db.load(path).state["counting.W"], -0.03)
    assert run.losses == {} and run.warnings == () and run.summary()["loss"] is None and run.status == "complete"
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert db.encode(run, duration=1 * second)["clock"].rate == 10 * Hz == run.rate_curves["clock"][-1] * Hz
    assert db.plot(run, out=tmp_path / "run.png").axes[0].get_ylabel() == "rate (Hz)"
    assert cli.main(["info", str(path)]) == 0 and "loss" not in capsys.readouterr().out
    assert db.export(run, tmp_path / "script").exists() and db.build(run).inputs is None
    [outcome] = db.sweep(circuit, out=tmp_path / "sweep", duration=1 * second, dt=1 * ms, jobs=1, progress=False)
    assert not outcome.error and outcome.rate_hz > 0
    for refused in (lambda: run.D, lambda: db.train(circuit, data=NUMBERS), lambda: db.measures.field_similarity(run)):
        with pytest.raises(db.DendbalError):
            refused()


@pytest.mark.thorough
def test_a_trained_network_gains_a_layer_and_a_kind_of_dendrite(trained, caplog):
    low = db.Population("low", dendrite={"basal": db.Dendrite(), "apical": db.Dendrite(compartments=1)})
    high = db.Population("high", 4)
    projections = [
        db.Projection(db.Input("seen"), low["basal"], PLAIN.feedforward, name="pixels"),
        db.Projection(low, low["basal"], PLAIN.dendritic, name="lateral", delay=2 * ms),
        db.Projection(low, high, SOMATIC.feedforward, name="up", initial=0.25),
        db.Projection(high, low["apical"], PLAIN.dendritic, name="down"),
    ]
    frozen = {f"eta_{letter}": 0 for letter in "FWD"}
    circuit = db.Circuit("grown", projections, decode=low)
    run = db.train("bars", circuit, start=trained, images=1, test_images=1, progress=False, **frozen)
    assert "These parts are new, and start untrained: high, up, down." in caplog.text and "dropped" not in caplog.text
    for new, old in {"pixels.F": "F", "lateral.W": "W_dendritic", "D": "D"}.items():
        np.testing.assert_array_equal(run.state[new], trained.state[old])
    assert (run.state["up.F"] == 0.25).all()


def rewarded(reward, rule="dF/dt = c*modulator_j/second : 1\ndc/dt = (x_i - c)/(20*ms) : 1"):
    cell = db.Population("cell", 1, dendrite={"basal": db.Dendrite(), "modulator": db.Dendrite()})
    projections = [
        db.Projection(db.Input("seen", prepare="none"), cell["basal"], rule, name="plastic", initial={"c": 1}),
        db.Projection(reward, cell["modulator"], "F : 1", initial=1),
    ]
    return db.Circuit("rewarded", projections, decode=None)


@pytest.mark.thorough
def test_a_reward_gates_a_rule_and_may_be_zero_throughout(tmp_path, caplog):
    circuit, ones = rewarded(db.Input("reward", prepare="none")), np.ones((20, 1))
    for level in (0.5, 0):
        path, data = tmp_path / f"{level}.h5", {"seen": ones, "reward": level * ones}
        db.train(circuit, data=data, duration=1 * second, out=path, progress=False)
        run = db.resume(path, data=data, more_images=10, progress=False)
        assert run.state["plastic.F"].item() == pytest.approx(2 * level)  # The trace stays at 1, for 2 s.
    for learn in (True, False):
        db.record(run, data, ["plastic.c", "plastic.F"], learn=learn)
        assert sum("stands still" in text for text in caplog.messages) == (not learn)


def test_a_reward_that_is_centred_or_read_by_its_own_name_is_told(caplog):
    data = {"seen": np.ones((20, 1)), "reward": np.arange(20)[:, None] % 2}
    db.training_images(db.configure(rewarded(db.Input("reward", prepare="auto"))), 1, data)
    assert "centred and scaled, so" not in caplog.text
    db.training_images(db.configure(rewarded(db.Input("reward"))), 1, data)
    assert "Input('reward', prepare='none')" in caplog.text
    with pytest.raises(db.DendbalError, match="cannot read the input 'reward' itself"):
        db.train(rewarded(db.Input("reward"), "dF/dt = reward/second : 1\nc : 1"), data=data)
    with pytest.raises(db.DendbalError, match=r"values\[:, None\]"):
        db.train(rewarded(db.Input("reward")), data=data | {"reward": np.ones(20)})
