"""The table of controls, against scikit-learn and against data whose structure is known."""

import csv
import dataclasses

import numpy as np
import pytest
from brian2 import second
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_digits
from sklearn.decomposition import NMF, PCA
from sklearn.linear_model import RidgeClassifierCV

import brian_dendbal as db
from brian_dendbal.cli import main
from brian_dendbal.data.stimuli import load_stimuli
from brian_dendbal.runs.evaluating.control import shuffled, trained_like

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def faded(rows):
    """The rows at each step of 100, of which the last 30 fade into the next row."""
    share = np.clip((np.arange(100) - 70) / 30, 0, 1)[:, None, None]
    return ((1 - share) * rows + share * np.roll(rows, -1, axis=0)).reshape(-1, rows.shape[1])


def test_bars_beside_their_controls(trained):
    table = db.evaluate(trained)
    assert list(table.index) == ["network", "shuffled", "PCA", "NMF", "mean pattern"] and list(table) == ["loss"]
    assert (table.loss["network"], table.loss["mean pattern"]) == (trained.loss, trained.mean_pattern_loss)
    assert table.loss["network"] < 0.5 * table.loss["shuffled"]

    train, test = (
        x.reshape(len(x), -1) for x in (db.training_images(trained.config, 10_000), db.held_out_images(trained.config))
    )
    pca, nmf, steps = PCA(16).fit(train), NMF(16, random_state=0).fit(train), faded(test)
    assert table.loss["PCA"] == pytest.approx(np.mean((steps - pca.inverse_transform(pca.transform(steps))) ** 2))
    assert table.loss["NMF"] == pytest.approx(np.mean((steps - faded(nmf.transform(test) @ nmf.components_)) ** 2))


def test_labelled_data_gets_accuracies_and_nmf_gets_it_uncentred():
    images, labels = load_digits(return_X_y=True)
    data = db.Dataset(images[:1200], labels[:1200], images[1200:], labels[1200:])
    run = db.train("custom", "analytic", data=data, scale=0.02, progress=False)
    table, readout = db.evaluate(run, data), db.measures.readout(run, data)
    assert list(table.index) == ["network", "shuffled", "PCA", "NMF", "inputs", "mean pattern"]
    assert list(table.accuracy[["network", "inputs", "mean pattern"]]) == list(readout)
    assert table.accuracy["shuffled"] < 0.2 < 0.6 < table.accuracy["network"] and table.loss["inputs"] == 0
    for name, code in (("PCA", PCA(16)), ("NMF", NMF(16, random_state=0))):
        code.fit(data.patterns)
        ridge = RidgeClassifierCV(np.logspace(-4, 4, 9)).fit(code.transform(data.patterns), data.labels)
        assert table.accuracy[name] == pytest.approx(ridge.score(code.transform(data.test), data.test_labels), abs=0.03)
        errors = data.test - code.inverse_transform(code.transform(data.test))
        share = np.mean(errors**2) / np.mean((data.test - data.patterns.mean(axis=0)) ** 2)
        assert table.loss[name] / table.loss["mean pattern"] == pytest.approx(share, rel=0.02)

    signed = images[:300] - 8
    run = db.train("custom", "analytic", data=signed, images=10, progress=False)
    assert list(db.evaluate(run, signed, rows=["NMF", "PCA", "inputs"]).index) == ["PCA"]
    with pytest.raises(db.DendbalError, match="not the data that the run was trained on"):
        db.evaluate(run, signed + np.eye(300, 64))


@pytest.mark.thorough
@pytest.mark.parametrize("times_the_default", [1, 3])
def test_the_control_s_noise_is_to_the_default_of_its_data_as_the_run_s_is_to_its_own(times_the_default):
    rng = np.random.default_rng(0)
    together = rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 64))

    def trained(data, **settings):
        return db.train("custom", "analytic", data=data, images=1, progress=False, **settings)

    own_du, apart_du = (trained(data).config.parameters.du for data in (together, rng.permuted(together, axis=0)))
    assert own_du > 10 * apart_du
    run = trained(together, du=times_the_default * own_du)
    own = load_stimuli(run.config, together)
    control = trained_like(run, own, shuffled(own, 0), False)
    assert control.config.parameters.du == pytest.approx(times_the_default * apart_du, rel=0.1)


def test_what_cannot_be_judged_is_left_out_or_refused(trained, tmp_path, caplog):
    later = db.train("bars", "simultaneous", start=trained, images=10, progress=False)
    db.save(later, tmp_path / "later.h5")
    assert list(db.evaluate(db.load(tmp_path / "later.h5"), rows=["network", "shuffled"]).index) == ["network"]
    assert "no shuffled control" in caplog.text
    with pytest.raises(db.DendbalError, match="Did you mean 'PCA'"):
        db.evaluate(trained, rows=["pca"])
    with pytest.raises(db.DendbalError, match="picture format"):
        db.evaluate(trained, out="table.txt")


def test_an_edited_network_is_tested_anew(trained):
    blind = dataclasses.replace(trained, state=trained.state | {"D": 0 * trained.D})
    silent = np.mean(faded(db.held_out_images(trained.config).reshape(-1, 64)) ** 2)
    assert db.evaluate(blind, rows=["network"]).loss["network"] == pytest.approx(silent)


def test_the_command_prints_writes_and_draws_the_table(trained, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    db.save(trained, "run.h5")
    assert main(["evaluate", "run.h5", "--rows", "network,mean pattern", "--csv", "t.csv", "--out", "t.png"]) == 0
    assert f"{trained.loss:.4g}" in capsys.readouterr().out and (tmp_path / "t.png").stat().st_size > 5000
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [
        ["code", "loss"],
        ["network", repr(trained.loss)],
        ["mean pattern", repr(trained.mean_pattern_loss)],
    ]
    assert main(["evaluate", "run.h5", "--csv", "t.csv"]) == 1 and "already exists" in capsys.readouterr().err
    assert main(["evaluate", "run.h5", "--csv", "run.h5", "--force"]) == 1 and db.load("run.h5").loss == trained.loss


@given(seed=st.integers(0, 1000), is_series=st.booleans(), prepare=st.sampled_from(["none", "centre+split"]))
def test_shuffling_keeps_each_input_and_parts_them(seed, is_series, prepare):
    copies = np.random.default_rng(seed).normal(size=(2000, 1)).repeat(6, axis=1)
    stimuli = load_stimuli(db.configure("custom", shuffle=not is_series, prepare=prepare, test_share=0.5), copies)
    control = shuffled(stimuli, seed)
    for before, after in ((stimuli.labelled[0], control.labelled[0]), (stimuli.test, control.test)):
        np.testing.assert_array_equal(np.sort(before, axis=0), np.sort(after, axis=0))
        if prepare != "none":  # A value's on and off channels stay exclusive.
            assert not (after[:, ::2] * after[:, 1::2]).any()
            before, after = (rows[:, ::2] - rows[:, 1::2] for rows in (before, after))
        assert np.median(np.abs(np.corrcoef(after.T)[np.triu_indices(6, 1)])) < 0.1
        shift = after[:, 0].argmax() - before[:, 0].argmax()
        assert np.array_equal(np.roll(before[:, 0], shift), after[:, 0]) == is_series
    assert {*control.training(0, 50)[:, 0]} <= {*stimuli.labelled[0][:, 0]}


@pytest.mark.slow
def test_several_inputs_recorded_spikes_and_a_circuit_without_a_decoder():
    rng, cells, (seen, heard) = np.random.default_rng(0), db.Population("cells", 3), map(db.Input, ("seen", "heard"))
    labels = rng.integers(2, size=400)
    data = {"seen": rng.random((400, 5)) + 3 * labels[:, None], "heard": rng.random((400, 2))}
    data = {name: db.Dataset(rows, labels) for name, rows in data.items()}  # Those of the first input count.
    projections = [db.Projection(source, cells, "F : 1", initial=0.1) for source in (seen, heard)]
    for decode, columns in (({heard: [cells]}, ["loss", "accuracy"]), (None, ["accuracy"])):
        run = db.train(db.Circuit("two", projections, decode=decode), data=data, images=300, progress=False)
        table = db.evaluate(run, data)
        assert list(table) == columns and len(table) == 6 and table.accuracy["inputs"] == 1
        assert table.loss["PCA"] < 1e-20 if decode else table.accuracy["PCA"] == 1  # Three components for two values.

    spikes = (rng.integers(4, size=400), rng.uniform(0, 10, 400) * second)
    scheme = db.SCHEMES["somatic"].variant("timed", input=db.Recorded())
    run = db.train("custom", scheme, data=spikes, images=300, progress=False)
    table = db.evaluate(run, spikes)
    assert table.loss["network"] == run.loss == pytest.approx(table.loss["shuffled"], rel=0.2)


def spikes_of_64_units(seed, are_planted, seconds=600):
    """Eight groups of eight units have events at 2 Hz over a background of 2 Hz. Or else each unit has its own."""
    rng, units, times = np.random.default_rng(seed), [], []
    for unit in range(64):
        if unit % 8 == 0 or not are_planted:
            events = rng.uniform(0, seconds - 0.02, 2 * seconds)
        fired = np.repeat(events, rng.poisson(2, len(events)))
        times.append(np.append(fired + rng.uniform(0, 0.02, len(fired)), rng.uniform(0, seconds, 2 * seconds)))
        units.append(np.full(len(times[-1]), unit))
    return np.concatenate(units), np.concatenate(times) * second


@pytest.mark.parametrize("are_planted", [True, False])
@pytest.mark.parametrize(
    ("seed", "scale"),
    [pytest.param(0, 0.1, marks=pytest.mark.thorough), *(pytest.param(x, 1, marks=pytest.mark.slow) for x in range(3))],
)
def test_the_control_tells_assemblies_from_independent_units(are_planted, seed, scale):
    spikes = spikes_of_64_units(seed, are_planted)
    run = db.train("custom", data=spikes, scale=scale, seed=seed, progress=False)
    loss = db.evaluate(run, spikes, rows=["network", "shuffled"], seed=seed).loss
    print(f"{loss['network'] / loss['shuffled']:.3f} of the control's loss")
    assert loss["network"] / loss["shuffled"] < 0.75 if are_planted else 0.9 < loss["network"] / loss["shuffled"] < 1.1
