import os

import brian2 as b2
import numpy as np
import psutil
import pytest
import small
from scipy.special import expit
from scipy.stats import binom
from small import Simulator, initial_state

import brian_dendbal as db
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.standalone.cache import compiled

DRIVES = np.linspace(-13, 13, 27)


def spikes_at_fixed_drives(presentations, refractory=None):
    """With zero weights, neuron j is at (u - T)/du = DRIVES[j]."""
    scheme = db.SCHEMES["analytic"].variant("fixed", neuron=db.Neuron(refractory=refractory))
    plan = make_plan(db.configure("custom", scheme, neurons=len(DRIVES), dt="0.1ms", eta_du=0, du=0.2), (1,))
    with Simulator(plan) as simulator:
        simulator.set_state(initial_state(plan, 0) | {"T": -0.2 * DRIVES})
        for first in range(0, presentations, 200):
            yield simulator.observe(np.zeros((201, 1)), first, 7, first)[1]["neurons"].T


@pytest.mark.thorough
def test_spike_counts_match_the_escape_noise_probability_over_its_range():
    counts = sum(np.bincount(neurons, minlength=len(DRIVES)) for _, neurons in spikes_at_fixed_drives(4000))
    low, high = binom.interval(1 - 1e-5, 4_000_000, expit(DRIVES))
    assert ((low <= counts) & (counts <= high)).all()


@pytest.mark.slow
def test_a_refractory_period_of_one_step_draws_the_same_noise_and_changes_nothing():
    [plain], [refractory] = spikes_at_fixed_drives(200), spikes_at_fixed_drives(200, 0.1 * b2.ms)
    np.testing.assert_array_equal(plain, refractory)


@pytest.mark.thorough
def test_noise_is_independent_across_neurons_steps_and_presentations():
    [(steps, neurons)] = spikes_at_fixed_drives(200)
    fired = np.zeros((200_000, len(DRIVES)), dtype=bool)
    fired[steps, neurons] = True
    middle = fired[:, 11:16]
    lagged = np.hstack([np.roll(middle, lag, axis=0) for lag in (0, 1, 2, 16, 1000)])
    correlations = np.corrcoef(lagged.T)[~np.eye(25, dtype=bool)]
    assert np.abs(correlations).max() < 5 / np.sqrt(200_000)


def test_seeds_rates_and_constants_share_a_build_and_shapes_do_not():
    def folder(**settings):
        return compiled(make_plan(db.configure("bars", **settings), (8, 8)))

    assert folder() == folder(seed=5, eta_F=2e-4, p=0.1, rate="5Hz", du=0.3, F_min=0.01, scale=0.3)
    assert folder() == folder(delay="1ms", compartments=64)
    assert folder() != compiled(small.setup("simultaneous", "windowed")[0])


def test_traces_do_not_stick_at_denormal_values():
    plan, start, _ = small.setup("somatic", "stepwise", speed=0)
    with Simulator(plan) as simulator:
        simulator.set_state(start | {"z": np.full(5, 1e-300), "T": np.full(5, 1e3)})
        simulator.learn(np.zeros((30, small.INPUTS)), 0, 1)
        assert not simulator.state()["z"].any()


@pytest.mark.slow
def test_code_without_cpu_flags_gives_the_same_numbers(monkeypatch):
    monkeypatch.setenv("DENDBAL_CPU_FLAGS", "")
    plan, start, eta = small.setup("simultaneous", "windowed")
    state, spikes, _ = small.run_compiled(plan, start, 20)
    assert small.difference(state, small.expected("simultaneous", start, spikes, eta, hold=40)[0], start) < 1e-9


def test_without_a_compiler_it_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(db.DendbalError, match="apt install g"):
        db.train("bars", out=tmp_path / "run.h5")
    assert not (tmp_path / "run.h5").exists()


def test_a_dead_simulator_is_an_error():
    plan, _, _ = small.setup("somatic", "stepwise")
    with Simulator(plan) as simulator:
        psutil.Process(simulator._child.pid).kill()
        with pytest.raises(db.DendbalError, match="simulator stopped"):
            simulator.learn(np.zeros((30, small.INPUTS)), 0, 1)


@pytest.mark.thorough
def test_a_build_leaves_the_caller_s_brian_as_it_was(monkeypatch, tmp_path):
    monkeypatch.setenv("DENDBAL_CACHE", str(tmp_path / "caché 'of' \"builds\" $HOME"))
    b2.defaultclock.dt = 0.25 * b2.ms
    monkeypatch.setitem(b2.prefs, "core.default_float_dtype", np.float32)
    device, folder = b2.get_device(), os.getcwd()
    group = b2.NeuronGroup(1, "dv/dt = 1/ms : 1", method="euler")
    db.train("bars", "analytic", size=2, images=10, progress=False)
    b2.Network(group).run(1 * b2.ms)
    assert (b2.get_device(), os.getcwd(), b2.prefs.core.default_float_dtype) == (device, folder, np.float32)
    assert group.v[0] == pytest.approx(1) and b2.defaultclock.dt == 0.25 * b2.ms
