"""Which spikes a readout counts, a readout that is kept, and the labels of the package's images."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from brian2 import ms
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifierCV

import brian_dendbal as db
from brian_dendbal import measures
from brian_dendbal.runs.evaluating.readout import rates_of

IMAGES, LABELS = load_digits(return_X_y=True)
DATA = db.Dataset(IMAGES, LABELS)


@pytest.fixture(scope="module")
def run(build_cache):
    return db.train("custom", "analytic", data=DATA, scale=0.05, progress=False)


@pytest.fixture(scope="module")
def kept(run):
    return measures.readout(run, DATA)


@given(steps=st.lists(st.integers(0, 1599), unique=True), fade=st.sampled_from([0, 30, 49, 60, 100]))
def test_a_spike_counts_for_the_image_that_caused_it(trained, steps, fade):
    parameters = dataclasses.replace(trained.sample.parameters, fade=fade * ms)
    steps = np.sort(np.array(steps, int))
    spikes = trained.sample.fired["neurons"]._replace(steps=steps, neurons=steps % 16, parameters=parameters)
    response = dataclasses.replace(trained.sample, images=np.eye(16, 64), fired={"neurons": spikes})
    shown = response.inputs()[:, :16]  # Each image's share at each step.
    counts = np.eye(16)[shown.argmax(axis=1)] if fade > 50 else shown == 1
    if fade > 50:  # An even mixture counts for the earlier image.
        counts[(shown == 0.5).any(axis=1)] = np.eye(16)[np.flatnonzero((shown == 0.5).any(axis=1)) // 100]
    wanted = counts[steps].T @ np.eye(16)[steps % 16] / counts.sum(axis=0)[:, None] * 1000
    np.testing.assert_allclose(rates_of(response, None), wanted)


def test_leaving_out_the_fade_classifies_better(run, kept):
    train, labels = db.training_images(run.config, 1600, DATA, labels=True)
    test, test_labels = db.held_out_images(run.config, DATA, labels=True)
    test, test_labels = np.tile(test, (5, 1)), np.tile(test_labels, 5)
    response = db.encode(run, test)
    whole = RidgeClassifierCV().fit(db.encode(run, train).counts(), labels).score(response.counts(), test_labels)
    assert kept.score(response, test_labels) > whole + 0.01


@pytest.mark.thorough
def test_a_kept_readout_scores_other_responses_also_from_its_file(run, kept, tmp_path):
    images, labels = db.held_out_images(run.config, DATA, labels=True)
    response = db.encode(run, images, seed=1)
    assert kept.score(response, labels) == np.mean(kept.predict(response) == labels) == pytest.approx(kept[0], abs=0.07)
    recording = db.record(run, images, trials=2, seed=1)
    np.testing.assert_array_equal(kept.predict(recording)[0], kept.predict(response))
    assert kept.score(db.record(run, images, blank=100 * ms), labels) > 0.6
    assert kept.score(db.record(run, images, du=100), labels) < 0.25

    kept.save(tmp_path / "readout.json")
    for copy in (measures.Readout.load(tmp_path / "readout.json"), pickle.loads(pickle.dumps(kept))):
        assert copy == kept and np.array_equal(copy.predict(recording), kept.predict(recording))
    with pytest.raises(db.DendbalError, match="180 images, but there are 179 labels"):
        kept.score(response, labels[1:])
    with pytest.raises(db.DendbalError, match="only numbers"):
        measures.Readout(0.9, 0.9, 0.1).predict(response)


def test_two_classes_with_names(run):
    data = db.Dataset(IMAGES, np.where(LABELS == 0, "zero", "other"))
    images, labels = db.held_out_images(run.config, data, labels=True)
    predicted = measures.readout(run, data).predict(db.encode(run, images))
    assert np.mean(predicted[labels == "zero"] == "zero") > 0.8 and np.mean(predicted == labels) > 0.95


@pytest.mark.parametrize(
    "damage",
    [{"format": "other"}, {"bias": [1]}, {"weights": "os"}, {"classes": 3}, {"spikes": None}, {"bias": [np.nan] * 10}],
)
def test_a_damaged_file_is_refused(kept, damage, tmp_path):
    kept.save(path := tmp_path / "readout.json")
    for content in (json.dumps(json.loads(path.read_text()) | damage).encode(), pickle.dumps(kept), b"[]"):
        path.write_bytes(content)
        with pytest.raises(db.DendbalError, match="is not a readout"):
            measures.Readout.load(path)


@given(seed=st.integers(0, 100), count=st.integers(1, 700), shuffle=st.booleans())
def test_each_image_comes_with_its_own_label(seed, count, shuffle):
    data = db.Dataset(np.arange(50.0)[:, None].repeat(3, axis=1), labels=np.arange(50))
    config = db.configure("custom", seed=seed, shuffle=shuffle, prepare="none")
    for images, labels in (
        db.training_images(config, count, data, labels=True),
        db.held_out_images(config, data, labels=True),
    ):
        np.testing.assert_array_equal(images[:, 0], labels)


def test_bars_have_no_labels():
    with pytest.raises(db.DendbalError, match="no labels"):
        db.held_out_images(db.configure("bars"), labels=True)
