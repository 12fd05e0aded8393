"""The measures against direct computations, and against spikes whose statistics are known."""

import dataclasses

import numpy as np
import pytest
from sklearn.datasets import load_digits

import brian_dendbal as db
from brian_dendbal import measures


@pytest.fixture(scope="module")
def encoding(trained):
    return db.encode(trained, db.held_out_images(trained.config)[:100])


def test_independent_regular_and_copied_spikes(encoding):
    fired = np.random.default_rng(0).random((10_000, 16)) < 0.1
    fired[:, 1], fired[:, 2], fired[:, 3] = fired[:, 0], np.arange(10_000) % 20 == 0, False
    steps, neurons = np.nonzero(fired)
    made = dataclasses.replace(
        encoding, fired={"neurons": encoding.fired["neurons"]._replace(steps=steps, neurons=neurons)}
    )
    irregularity, correlations = measures.irregularity(made), measures.pair_correlations(made)
    assert (
        irregularity[2] == 0
        and np.isnan(irregularity[3])
        and irregularity[4:].mean() == pytest.approx(0.9**0.5, abs=0.04)
    )
    assert correlations[0, 1] == pytest.approx(1) and abs(np.nanmean(correlations[4:, 4:])) < 0.02
    assert measures.synchrony(made) == pytest.approx(np.mean(fired.sum(axis=1)[steps] - 1))


def test_balance_is_the_correlation_of_the_two_currents(trained, encoding):
    x, z, i = encoding.inputs(), encoding.traces(), trained.F[3].argmax()
    soma, dendrites = (measures.balance(trained, encoding, dendritic) for dendritic in (False, True))
    assert soma[3] == pytest.approx(np.corrcoef(x @ trained.F[3], -z @ trained.W[3])[0, 1]) and soma.min() > 0.5
    assert dendrites[3, i] == pytest.approx(np.corrcoef(x[:, i], -z @ trained.state["W_dendritic"][3, i])[0, 1])


def test_weights_with_known_angles(trained):
    F = np.eye(16, 64) + np.eye(1, 64, 20)
    state = trained.state | {"F": F, "D": F.T / 2, "W_dendritic": -F[:, :, None] * F.T}
    made = dataclasses.replace(trained, state=state)
    assert measures.field_similarity(made) == pytest.approx(0.5)
    assert [*measures.self_consistency(made).values()] == pytest.approx([1, 2, 1])


def test_digits_are_read_out_from_spikes_and_shuffled_labels_are_not(trained):
    images, labels = load_digits(return_X_y=True)
    run = db.train("custom", "analytic", data=images, scale=0.1, progress=False)
    found = measures.readout(run, db.Dataset(images, labels))
    assert found.inputs > 0.88 and found.spikes > 0.65 and found.chance < 0.2
    assert max(measures.readout(run, db.Dataset(images, np.random.default_rng(0).permutation(labels)))) < 0.25
    with pytest.raises(db.DendbalError, match="needs labels"):
        measures.readout(trained)


def test_a_name_a_run_a_configuration_and_spikes_are_not_taken_for_each_other(trained, encoding, tmp_path):
    calls = {
        "a Run": [
            *(db.bar_match, db.plot, db.plot_snapshots, measures.field_similarity, measures.self_consistency),
            *(measures.readout, db.evaluate),
            lambda x: measures.balance(x, encoding),
            lambda x: db.encode(x.parameters if x is trained.config else x, encoding.images),  # It takes a Config too.
            lambda x: db.save(x, tmp_path / "run.h5"),
            lambda x: db.train("bars", start=x),
        ],
        "an Encoding": [
            *(db.to_neo, measures.synchrony, measures.irregularity, measures.pair_correlations),
            lambda x: measures.balance(trained, x),
        ],
        "a configuration": [
            db.held_out_images,
            lambda x: db.training_images(x, 1),
            lambda x: db.train_many([x], tmp_path),
            lambda x: db.build(x.sample if x is trained else x, encoding.images),
        ],
    }
    given = {"a Run": trained, "an Encoding": encoding, "a configuration": trained.config, "a name": "run.h5"}
    for wanted, functions in calls.items():
        for function in functions:
            for kind in given.keys() - {wanted}:
                with pytest.raises(db.DendbalError, match=f"needs {wanted}, from"):
                    function(given[kind])
    assert not list(tmp_path.iterdir())
