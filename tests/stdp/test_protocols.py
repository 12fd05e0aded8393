import numpy as np
import pytest
from brian2 import Hz, ms
from hypothesis import given, settings
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal.stdp import Protocol, pairing_grid, record, simulate

TIMINGS = np.array([-40, -7, -0.5, 0, 3, 25])


def overlap(dt, tau):
    return dt / (1 - np.exp(-2 * dt / tau))


def closed_form(j, k, F, W, tau):
    return np.exp(-np.abs(j) / tau) - F + W / F * np.exp(-np.abs(j - k) / tau)


@pytest.mark.parametrize(("F", "W", "tau"), [(0.5, -0.5, 10), (0.1, 0, 10), (0.9, -0.2, 5), (0.3, -1.5, 20)])
def test_timing_curves_match_the_closed_forms(F, W, tau):
    continuous_errors = []
    for dt in (0.5, 0.1):
        result = simulate(pairing_grid(TIMINGS * ms, TIMINGS * ms, F=F, W=W, tau=tau * ms), dt=dt * ms)
        shape = closed_form(*np.meshgrid(TIMINGS, TIMINGS, indexing="ij"), F, W, tau).ravel()
        assert np.abs(result.dF / ms / overlap(dt, tau) - shape).max() < 1e-6 * np.abs(shape).max()
        continuous_errors.append(np.abs(result.dF / ms - tau / 2 * shape).max())
    assert continuous_errors[1] == pytest.approx(continuous_errors[0] / 5, rel=0.05)


def test_inhibition_breaks_the_symmetry_that_both_rules_share():
    timings = np.arange(-20, 21, 5) * ms
    alone, inhibited = pairing_grid(timings), pairing_grid(timings, 10 * ms)
    somatic, dendritic = (simulate(alone + inhibited, name, dt=1 * ms).dF / ms for name in ("somatic", "simultaneous"))
    np.testing.assert_allclose(dendritic[:9], somatic[:9], atol=1e-9)
    np.testing.assert_allclose(dendritic[:9], dendritic[8::-1], atol=1e-9)
    np.testing.assert_allclose(somatic[9:], somatic[:9], atol=1e-9)
    assert dendritic[9 + 6] < dendritic[9 + 2] - 3


spikes = st.lists(st.integers(-30, 30), unique=True, max_size=3)


@settings(max_examples=4)
@given(st.lists(st.tuples(spikes, spikes.filter(len), spikes, spikes), min_size=3, max_size=8))
def test_any_spikes_in_any_order_sum_pair_by_pair(trials):
    def pairs(first, second):
        return np.exp(-np.abs(np.subtract.outer(first, second)) / 10).sum()

    protocols = [
        Protocol(input=x * ms, neuron=j * ms, inhibition=[k * ms, m * ms], F=0.4, W=[-0.2, -0.6])
        for x, j, k, m in trials
    ]
    wanted = [pairs(j, x) - 0.4 * pairs(j, j) - 0.5 * pairs(j, k) - 1.5 * pairs(j, m) for x, j, k, m in trials]
    np.testing.assert_allclose(simulate(protocols, dt=1 * ms).dF / ms, overlap(1, 10) * np.array(wanted), atol=1e-7)


def test_repeats_interact_only_when_they_are_close():
    series = [Protocol(input=0 * ms, neuron=5 * ms, repeats=4, rate=rate * Hz) for rate in (1, 50)]
    burst = Protocol(input=[0, 20, 40, 60] * ms, neuron=[5, 25, 45, 65] * ms)
    slow, fast, as_burst = simulate([*series, burst], dt=1 * ms).dF / ms
    assert slow == pytest.approx(overlap(1, 10) * (np.exp(-0.5) - 0.5))
    assert fast == pytest.approx(as_burst / 4) and abs(fast - slow) > 0.1


def test_evolving_weights_reach_local_balance():
    protocol = Protocol(input=0 * ms, inhibition=0 * ms, W=-0.1, repeats=10, evolve="W")
    remaining = np.prod(1 - 0.02 * np.exp(-np.arange(500) / 5)) ** 10
    change = simulate(protocol, dt=1 * ms, eta_W=0.02).change["W"][0, 0]
    assert 0.5 - 0.1 + change == pytest.approx(0.4 * remaining, rel=1e-6)


def test_the_slow_integrator_and_an_edited_rule_can_be_probed():
    protocols, shape = pairing_grid(TIMINGS * ms, 3 * ms, rate=4 * Hz), closed_form(TIMINGS, 3, 0.5, -0.5, 10)
    slow = simulate(protocols, "slow", dt=0.5 * ms)
    assert slow.measured == "I"
    np.testing.assert_allclose(slow.dF / ms, 0.5 * overlap(0.5, 10) * shape, atol=1e-7)
    hebb = db.SCHEMES["somatic"].variant("hebb", feedforward="dF/dt = gain*eta_F*z_j*x_i : 1", constants={"gain": 1})
    wanted = 3 * overlap(0.5, 10) * np.exp(-np.abs(TIMINGS) / 10)
    np.testing.assert_allclose(simulate(protocols, hebb, dt=0.5 * ms, gain=3).dF / ms, wanted, atol=1e-7)


def test_a_recorded_trial(tmp_path):
    protocol = Protocol(input=-5 * ms, neuron=0 * ms, inhibition=4 * ms, amplitude_input=2, evolve=False)
    trial = record(protocol, dt=1 * ms)
    t = np.rint(trial.t / ms)
    x, z_j, z_k = (np.where(t > onset, np.exp(-(t - onset - 1) / 10), 0) for onset in (-5, 0, 4))
    np.testing.assert_allclose([trial.x, trial.z_j, trial.z_k[0]], [2 * x, z_j, z_k], atol=1e-12)
    np.testing.assert_allclose(trial.u, x - 0.25 * z_j - 0.5 * z_k, atol=1e-12)
    assert trial.F[-1] - 0.5 == pytest.approx(5e-5 * (z_j * trial.u / 0.5).sum())
    assert len(trial.plot(tmp_path / "trial.png").axes) == 5


def test_times_off_the_grid_are_moved_with_a_notice(caplog):
    result = simulate(Protocol(input=0 * ms, neuron=2.6 * ms), dt=1 * ms)
    assert result.dt_j[0] == 3 * ms and "moved by up to 0.4 ms" in caplog.text


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (dict(input=[0, 5]), "with a unit"),
        (dict(input=np.nan * ms), "finite"),
        (dict(), "needs from 1"),
        (dict(input=[1, 1.01] * ms), "one time step"),
        (dict(input=[0, 20] * ms, repeats=2, rate=50 * Hz), "one time step"),
        (dict(input=0 * ms, inhibition=1 * ms, W=[-1, -2]), "1 inhibitory partners"),
        (dict(input=0 * ms, tau=10), "tau must be"),
        (dict(input=0 * ms, evolve=["G"]), "evolve"),
        (dict(input=[0, 1e12] * ms), "over the limit"),
    ],
)
def test_a_faulty_protocol_names_its_problem(fields, message):
    with pytest.raises(db.DendbalError, match=message):
        simulate(Protocol(**fields))
