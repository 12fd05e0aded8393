"""Settling shows nothing twice, a recording keeps the clock, and spikes take a bounded memory."""

import numpy as np
import pytest
from brian2 import Hz, TimedArray, ms

import brian_dendbal as db
from brian_dendbal.runs.simulating import trial
from brian_dendbal.support.errors import DivergenceError

PIXELS = db.Input("pixels", prepare="none")
TIMING = dict(dt=1 * ms, presentation=20 * ms, fade=0 * ms, seed=0)
TRAINING = dict(data=np.ones((10, 1)), test_images=1, progress=False, **TIMING)


def single(neuron, source=PIXELS, rule="F : 1", **fields):
    cell = db.Population("cell", 1, neuron=neuron, eta_T=0)
    return db.Circuit("single", [db.Projection(source, cell, rule, name="p", initial=1)], decode=None, **fields)


@pytest.mark.thorough
def test_a_stimulation_starts_at_time_zero_and_a_total_starts_from_the_run():
    neuron = db.Neuron("dv/dt = (u - v)/(10*ms) : 1\ndq/dt = u/ms : 1\ncount : 1", "v > 0.5", "count += 1")
    config, names = db.configure(single(neuron), **TIMING), ["cell.v", "cell.q", "cell.count"]
    steps = np.arange(1, 21)  # A sample is taken after its step's equations.
    pulse = db.record(config, [[0.0]], names, stimulate={"cell": TimedArray([1.0, 0.0], dt=5 * ms)})
    np.testing.assert_allclose(pulse["cell.v"][0, :5, 0], 1 - np.exp(-steps[:5] / 10), atol=1e-12)
    np.testing.assert_allclose(pulse["cell.q"][0, :, 0], steps.clip(0, 5), atol=1e-12)

    nothing = {"cell": TimedArray([0.0], dt=5 * ms)}
    held = db.record(config, [[1.0]], names, stimulate=nothing)
    np.testing.assert_allclose(held["cell.v"][0, :, 0], 1 - np.exp(-(60 + steps) / 10))
    np.testing.assert_allclose([held["cell.q"][0, :, 0], held["cell.count"][0, :, 0]], [steps, steps - 1], atol=1e-12)
    asked = db.record(config, [[1.0]], names, stimulate=nothing, settle=40 * ms)
    assert asked["cell.q"][0, 0, 0] == pytest.approx(41)


@pytest.mark.thorough
def test_an_offset_for_the_first_stimulus_starts_at_time_zero():
    config = db.configure(single(db.Neuron("dv/dt = (u - v)/(10*ms) : 1", "v > 9")), **TIMING)
    v = db.record(config, [[0.0]], "cell.v", stimulate={"cell": 1})["cell.v"]
    np.testing.assert_allclose(v[0, :, 0], 1 - np.exp(-np.arange(1, 21) / 10), atol=1e-12)


@pytest.mark.thorough
def test_a_table_in_the_equations_plays_once():
    """Its pulses come at 0 ms and at 50 ms, which is 10 ms after the end of training."""
    table = TimedArray(np.isin(np.arange(12), [0, 10]) * 1.0, dt=5 * ms)
    neuron = db.Neuron("dv/dt = (table(t) - v)/(50*ms) : 1", "table(t) > 0")
    circuit, rise = single(neuron, constants={"table": table}), 1 - np.exp(-5 / 50)
    untrained = db.record(db.configure(circuit, **TIMING), [[0.0]], "cell.v")["cell.v"][0, :, 0]
    assert untrained[4] == pytest.approx(rise)
    run = db.train(circuit, images=2, **TRAINING)
    v = db.record(run, [[0.0]], "cell.v")["cell.v"][0, :, 0]
    assert v[[0, 14]] == pytest.approx([rise * np.exp(-36 / 50), rise * (1 + np.exp(-1))])
    for response in (run.sample, db.encode(run, [[0.0]])):
        assert response.spike_steps.tolist() == [10, 11, 12, 13, 14] and not response.traces()[:11].any()


@pytest.mark.thorough
def test_recorded_spikes_come_once():
    circuit = single(db.Neuron("dv/dt = (u - v)/(50*ms) : 1", "u > 1e9"), db.Recorded())
    run = db.train(circuit, data=[np.arange(3, 2000, 20) * ms], duration=40 * ms, progress=False, dt=1 * ms)
    run.state["cell.v"][:] = 0
    found = db.record(run, [[3, 25] * ms], ["cell.u", "cell.v"])
    assert np.flatnonzero(found["cell.u"])[0] == 4 and np.flatnonzero(found["cell.v"])[0] == 4


@pytest.mark.thorough
@pytest.mark.parametrize("timing", [dict(presentation=7 * ms), dict(presentation=45 * ms, settle=90 * ms)])
def test_the_clock_goes_on_with_any_presentation(timing):
    neuron = db.Neuron("now = t/ms : 1", "t_in_timesteps % 9 == 0", refractory=2 * ms)
    run = db.train(single(neuron), images=2, **TRAINING)
    recording = db.record(run, [[1.0], [2.0]], ["cell.now", "cell.u"], trials=2, **timing)
    shown = round(timing["presentation"] / ms)
    steps = np.arange(2 * shown)
    np.testing.assert_allclose(recording["cell.now"][..., 0], [40 + steps] * 2)
    np.testing.assert_allclose(recording["cell.u"][..., 0], [1 + steps // shown] * 2)
    np.testing.assert_array_equal(recording.encodings[1]["cell"].spike_steps, steps[(40 + steps) % 9 == 0])
    if "settle" in timing:
        np.testing.assert_array_equal(recording.encodings[0].settling[:, 0], np.arange(-85, 0, 9))


@pytest.mark.thorough
def test_a_rule_s_times_and_traces_stand_still_while_the_network_settles():
    rule = db.Rule("F : 1\nlast : second\ndr/dt = -r/(30*ms) : 1 (event-driven)", on_post="F = r\nr += 1\nlast = t")
    run = db.train(single(db.Neuron(threshold="u > 0.5", refractory=100 * ms), rule=rule), images=5, **TRAINING)
    found = db.record(run, [[1.0]] * 3, ["p.F", "p.last"], learn=True, blank=20 * ms, stimulate={"cell": 1})
    assert found["p.last"][0, 0] == 0 * ms and found["p.F"][0, 1, 0, 0] == pytest.approx(np.exp(-100 / 30))


@pytest.mark.thorough
def test_learning_in_a_recording_is_stepwise_unless_windows_are_asked_for():
    config = db.configure(single(db.Neuron(threshold="u > 1e9"), rule="dF/dt = eta_F*x_i : 1"), eta_F=1e-5, **TIMING)
    stepped, held = (db.record(config, [[1.0]], "p.F", learn=True, **x)["p.F"] for x in ({}, {"form": "windowed"}))
    np.testing.assert_allclose(stepped.ravel(), 1 + 1e-5 * np.arange(20))
    assert (held == 1).all()


@pytest.mark.thorough
def test_a_network_that_bursts_is_stopped_within_a_segment_of_the_limit(monkeypatch):
    config = db.configure(single(db.Neuron(threshold="u > 0.5")), rate=1 * Hz, **TIMING)
    monkeypatch.setattr(trial, "RUNAWAY_SPIKES", 1000)
    monkeypatch.setattr(trial, "SPIKES_AT_ONCE", 100)
    counts, add = [], trial._SpikeLog.add
    monkeypatch.setattr(trial._SpikeLog, "add", lambda log, x: counts.append(len(x["cell"])) or add(log, x))
    for call in (lambda: db.encode(config, np.ones((500, 1))), lambda: db.record(config, [[1.0]], [], trials=50)):
        counts.clear()
        with pytest.raises(DivergenceError, match="too many spikes.*'cell'"):
            call()
        assert 1000 < sum(counts) <= 1100
    assert len(db.encode(config, np.ones((40, 1))).spike_steps) == 800


@pytest.mark.thorough
def test_trials_share_their_decoder_and_their_images():
    config = db.configure("bars", "somatic", size=4, neurons=4, radius=1)
    first, second = db.record(config, db.training_images(config, 1), [], trials=2).encodings
    assert first.decoder is second.decoder and np.shares_memory(first.images, second.images)
