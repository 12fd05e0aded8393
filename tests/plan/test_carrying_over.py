"""`start`, `build`, `resume` and `encode` take over a whole trained network, or say what they cannot."""

from dataclasses import replace

import numpy as np
import pytest
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal import measures
from brian_dendbal.runs.training import segments

RULES = db.SCHEMES["somatic"]
SMALL = dict(size=3, neurons=3, images=20, test_images=2, progress=False)


def sparse(connect="rand() < 0.5", recurrent=True):
    cells = db.Population("cells")
    wiring = [db.Projection(db.INPUT, cells, RULES.feedforward, name="up", connect=connect, initial=0.1)]
    wiring += [db.Projection(cells, cells, RULES.somatic, name="back")] * recurrent
    return db.Circuit("sparse", wiring, decode=cells, preset="somatic")


@pytest.fixture(scope="module")
def masked():
    return db.train("bars", sparse(), seed=3, snapshots=2, **SMALL)


def test_an_unchanged_connect_keeps_its_mask_under_another_seed(masked, caplog):
    again = db.train("bars", sparse(), start=masked, seed=4, snapshots=2, **SMALL)
    assert 0 < np.count_nonzero(masked.F) < masked.F.size and "connect" not in caplog.text
    np.testing.assert_array_equal(again.snapshots["F"][0], masked.F)


@pytest.mark.thorough
def test_a_changed_connect_is_drawn_anew_with_a_notice(masked, caplog):
    again = db.train("bars", sparse("i < 4"), start=masked, **SMALL)
    assert (again.state["up.connected"] == (np.arange(9) < 4)).all() and "up has another `connect`" in caplog.text


@pytest.mark.thorough
def test_a_dropped_projection_is_named(masked, caplog):
    fewer = sparse(recurrent=False)
    assert "back.W" not in db.train("bars", fewer, start=masked, **SMALL).state
    assert "weights of back are dropped" in caplog.text


def test_a_state_that_is_not_finite_or_not_whole_is_named(masked, caplog):
    with pytest.raises(db.DendbalError, match="cells.T has values that are not finite"):
        db.encode(replace(masked, state=masked.state | {"cells.T": np.full(3, np.nan)}), np.ones(9))
    db.encode(replace(masked, state={x: y for x, y in masked.state.items() if x != "cells.T"}), np.ones(9))
    assert "state lacks cells.T" in caplog.text


@pytest.mark.thorough
def test_a_rule_s_own_variable_named_connected_is_kept():
    scheme = RULES.variant("own", feedforward="F : 1\ndconnected/dt = 1/second : 1")
    run = db.train("bars", scheme, **SMALL)
    np.testing.assert_allclose(db.build(run, np.ones((1, 9))).state()["connected"], 2)


@pytest.mark.thorough
def test_spikes_on_their_way_arrive_in_the_next_run():
    """The neuron fires once, two steps before the end. Its spike arrives 5 ms later."""
    scheme = RULES.variant("once", neuron=db.Neuron(threshold="t_in_timesteps == 98"))
    run = db.train("bars", scheme, **SMALL | dict(images=1, delay=5 * ms))
    model = db.build(run, np.ones((1, 9)))
    model.network.run(10 * ms, namespace={})
    assert not run.state["z"].any()
    np.testing.assert_allclose(model.state()["z"], np.exp(-7 / 10))


@pytest.mark.thorough
def test_a_stored_spike_time_follows_the_clock():
    """The neuron fires every 10 ms by a time that it keeps as a plain number."""
    neuron = db.Neuron("last : 1", threshold="t/ms - last > 9.5", reset="last = t/ms")
    run = db.train("bars", RULES.variant("clocked", neuron=neuron), **SMALL)
    assert (db.encode(run, np.ones((3, 9))).counts() == 10).all()
    np.testing.assert_allclose(db.build(run, np.ones((1, 9))).state()["last"], -10)


@pytest.mark.thorough
def test_counters_go_on_across_a_resume(tmp_path, monkeypatch):
    for check in ("check_loads", "check_counters"):  # Or the run would fall back, and count nothing.
        monkeypatch.setattr(segments, check, lambda *_: None)
    settings = SMALL | dict(rate=200 * Hz, eta_W=1e-3, test_every=20)
    unbroken = db.train("bars", "somatic", **settings | dict(images=60))
    db.train("bars", "somatic", out=tmp_path / "run.h5", **settings)
    resumed = db.resume(tmp_path / "run.h5", more_images=40, progress=False)
    assert resumed.counters == unbroken.counters and unbroken.counters["slowed"] > 0
    np.testing.assert_array_equal(resumed.W, unbroken.W)


def test_a_derived_weight_cannot_be_edited_in_vain(trained):
    with pytest.raises(ValueError, match="read-only"):
        trained.W[:] *= 0.5


@pytest.mark.thorough
def test_tied_inhibition_follows_an_edited_decoder():
    run = db.train("bars", "analytic", **SMALL)
    run.D[:] *= 0.5
    np.testing.assert_allclose(db.build(run, np.ones((1, 9))).state()["W"], -run.D.T @ run.D)
    np.testing.assert_allclose(run.W, -run.D.T @ run.D)


def test_measures_of_F_know_a_layer_without_input_weights(masked, caplog):
    first, cells = db.Population("first", 3), db.Population("cells", 3)
    wiring = [db.Projection(db.INPUT, first, "F : 1", name="up"), db.Projection(first, cells, "F : 1", name="on")]
    config = db.configure("bars", db.Circuit("deep", wiring, decode=cells), size=3)
    deep = replace(masked, config=config, state=masked.state | {"on.F": np.eye(3)})
    with pytest.raises(db.DendbalError, match="no weights F from the input"):
        measures.self_consistency(deep)
    measures.field_similarity(deep)
    assert "measures the fields of D" in caplog.text


@pytest.mark.thorough
@pytest.mark.parametrize(("first_level", "is_told"), [(0.5, True), (0.1003, False)])
def test_a_noise_level_that_stays_is_named_only_if_it_differs(first_level, is_told, caplog):
    annealed = db.train("bars", "somatic", du_start=first_level, **SMALL)
    again = db.train("bars", "somatic", start=annealed, eta_du=0, **SMALL)
    assert again.state["du"] == annealed.state["du"] == pytest.approx(first_level, rel=1e-3)
    assert ("The noise level stays at the 0.5 of the run to start from" in caplog.text) == is_told
    assert ("The noise level stays" in caplog.text) == is_told
