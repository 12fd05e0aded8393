"""A protocol leaves out only what is shown not to matter, and guesses nothing from a name."""

import pickle

import numpy as np
import pytest
from brian2 import Hz, TimedArray, ms, mV, second
from hypothesis import given
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal.stdp import Protocol, record, simulate
from brian_dendbal.stdp.protocols.protocol import Timeline

PAIRING = dict(input=0 * ms, neuron=2 * ms, tau=2 * ms)
OVERLAP = np.exp(-1) / (1 - np.exp(-1))  # The sum of z_j*x_i over one pairing, in steps of 1 ms.


def scheme(rule, **parts):
    return db.SCHEMES["somatic"].variant("mine", feedforward=rule, **parts)


def changes(rule, *protocols, **parts):
    """Of F, in units of the Hebbian change of one pairing."""
    protocols = [Protocol(**PAIRING | fields) for fields in protocols]
    return simulate(protocols, scheme(rule, **parts), dt=1 * ms, eta_F=1e-4).change["F"] / (1e-4 * OVERLAP)


@pytest.mark.parametrize(
    "tag",
    [
        "dtag/dt = (z_j*x_i - tag)/(30*ms) : 1",
        "dtag/dt = (z_j*x_i - tag)/(15*tau) : 1",
        "dtag/dt = (I - tag)/(20*ms) : 1\ndI/dt = z_j*x_i/(20*ms) - pre : 1\npre = I/(20*ms) : Hz",
    ],
)
def test_a_trial_waits_for_an_eligibility_trace_whatever_the_rate(tag):
    protocols = [Protocol(**PAIRING, rate=rate * Hz, repeats=n) for rate, n in ((0.1, 1), (50, 1), (0.1, 7), (10, 3))]
    found = simulate(protocols, scheme(f"dF/dt = eta_F*tag : 1\n{tag}"), dt=1 * ms)
    assert found.measured == "F"
    np.testing.assert_allclose(found.dF / ms, OVERLAP, rtol=1e-6)


def test_a_slow_variable_is_kept_between_pairings_but_not_waited_for():
    rule = "dF/dt = eta_F*z_j*x_i*left : 1\ndleft/dt = -left/(100*second) : 1"
    [found] = changes(rule, dict(repeats=3, rate=5 * Hz), initial={"left": 1})
    assert found == pytest.approx(np.exp(-np.array([3.6, 203.6, 403.6]) / 1e5).sum(), rel=1e-6)


def test_what_a_pairing_leaves_behind_reaches_the_next():
    counting = db.Rule("F : 1\nn : integer", on_post="n += 1\nF += n*1e-4")
    assert changes(counting, dict(repeats=4)) * OVERLAP == pytest.approx(1 + 2 + 3 + 4)
    fading = "dF/dt = eta_F*z_j*x_i*int(fresh > 0.1) : 1\ndfresh/dt = -fresh/(10*ms) : 1"
    assert changes(fading, dict(repeats=4), initial={"fresh": 1}) == pytest.approx(1, rel=1e-6)


def test_t_is_the_protocol_s_own_time():
    late = dict(input=200 * ms, neuron=202 * ms)
    protocols = [dict(repeats=5, rate=10 * Hz, evolve=x) for x in (False, True)] + [late]
    for gate in ("int(t < 150*ms) : 1", "gate(t) : 1", "early : 1\nearly = int(t < 150*ms) : 1 (shared)"):
        found = changes(f"dF/dt = eta_F*z_j*x_i*{gate}", *protocols, constants={"gate": TimedArray([1, 0], 150 * ms)})
        assert found == pytest.approx([2, 2, 0], abs=1e-6)


@pytest.mark.thorough
def test_noise_adds_up_over_pairings_and_silence():
    rule = "dF/dt = (xi_1 + xi)/sqrt(second) : 1"
    protocols = [dict(rate=20 * Hz, repeats=n, evolve=evolve) for n in (1, 9) for evolve in (False, True)]
    found = changes(rule, *protocols * 1000).reshape(-1, 4) * 1e-4 * OVERLAP
    assert found.var(axis=0) == pytest.approx([0.1, 0.1, 0.9, 0.9], rel=0.2)


@pytest.mark.parametrize("rule", ["eta_F*int(z_j > 0) : 1", "eta_F*c : 1\ndc/dt = (z_j - c**3)/(5*ms) : 1"])
def test_what_does_not_die_away_gets_whole_periods(rule):
    protocol = Protocol(**PAIRING, repeats=2, rate=10 * Hz)
    found, trial = (run(protocol, scheme(f"dF/dt = {rule}"), dt=1 * ms) for run in (simulate, record))
    assert len(trial.t) == 200
    assert found.change["F"][0] == pytest.approx(2 * trial.F[-1] - trial.F[-2] - 0.5, rel=1e-4)


def test_each_protocol_has_its_own_tau():
    taus = [dict(tau=tau * ms, tau_input=2 * ms, tau_neuron=2 * ms) for tau in (1, 3)]
    assert changes("dF/dt = eta_F*z_j*x_i*tau/ms : 1", *taus) == pytest.approx([1, 3])


def test_an_integrator_is_known_by_what_it_does():
    rule = "dF/dt = eta_F*(total/F - F) : 1\ndtotal/dt = eta_I*z_j*u : 1"
    renamed = scheme(rule, initial={"F": 0.001, "total": 0.001}, preset="slow")
    ours, theirs = (simulate(Protocol(**PAIRING, rate=10 * Hz), x, dt=1 * ms) for x in (renamed, "slow"))
    assert (ours.measured, theirs.measured) == ("total", "I")
    assert (ours.dF / ms, ours.change["F"]) == (pytest.approx(theirs.dF / ms), pytest.approx(theirs.change["F"]))
    assert 0 < abs(ours.change["F"]) < 1e-7  # It starts at rest.


def test_a_spike_triggered_rule_and_its_bounds():
    equations = "F : 1\ndr/dt = -r/(17*ms) : 1 (event-driven)\ndo/dt = -o/(34*ms) : 1 (event-driven)"
    pair = db.Rule(equations, "F -= 0.02*o\nr += 1", "F = F + 0.03*r\no += 1", bounds=(0.48, 1))
    protocols = [Protocol(input=0 * ms, neuron=x * ms, repeats=3, evolve=y) for x in (10, -10) for y in (False, True)]
    up = 0.09 * np.exp(-10 / 17)  # Down would be -0.06*exp(-10/34), past the bound.
    assert simulate(protocols, scheme(pair), dt=1 * ms).change["F"] == pytest.approx([up, up, -0.02, -0.02])


def test_a_slow_dendrite_is_waited_for():
    leaky = db.Dendrite("dv/dt = (drive + feedback - v)/(30*ms) : 1\nu = v : 1")
    summing = db.SCHEMES["simultaneous"].variant("leaky", feedforward="dF/dt = u/second : 1", dendrite=leaky)
    found = simulate(Protocol(input=0 * ms, tau=2 * ms, rate=50 * Hz, evolve=False), summing, dt=1 * ms).change["F"]
    assert found == pytest.approx(0.5e-3 / (1 - np.exp(-0.5)), rel=1e-6)


@given(st.integers(-(10**6), 10**6), st.integers(1, 1000), st.sampled_from([0.01, 0.1, 0.3, 1]))
def test_times_halfway_between_steps_keep_their_intervals(first, interval, dt):
    times = (np.array([first, first + interval]) + 0.5) * dt * ms
    assert Timeline(Protocol(input=times), float(dt * ms / second)).steps[0].tolist() == [
        first + 1,
        first + interval + 1,
    ]


def test_a_misspelt_start_value_is_refused():
    with pytest.raises(db.DendbalError, match="Did you mean 'gain'"):
        changes("dF/dt = eta_F*gain*z_j : 1\ngain : 1", {}, initial={"gian": 1})


def test_an_integrator_makes_each_pairing_differ():
    rule = "dF/dt = x_i*z_j*total/second : 1\ndc/dt = (x_i*z_j - c)/(3*ms) : 1\ndtotal/dt = c/(50*ms) : 1"
    x = z = c = total = wanted = 0.0
    for step in range(600):
        wanted, c, total = wanted + 1e-3 * x * z * total, c + (x * z - c) / 3, total + c / 50
        x, z = x * np.exp(-0.5) + (step % 100 == 0), z * np.exp(-0.5) + (step % 100 == 2)
    assert changes(rule, dict(repeats=6, rate=10 * Hz)) * 1e-4 * OVERLAP == pytest.approx(wanted, rel=1e-6)


def test_only_the_first_pairing_finds_a_late_value_at_zero():
    rule = db.Rule("F : 1\ndR/dt = (1 - R)/(3*ms) : 1", on_pre="F += 0.01*late(R, 2*ms)\nR *= 0.5")
    found = changes(rule, dict(repeats=1000), initial={"R": 1})
    assert found * 1e-4 * OVERLAP == pytest.approx(9.99, rel=1e-7)


def test_a_weight_changes_throughout_a_lead_under_a_voltage():
    rule = db.Rule("dF/dt = m/second : 1\ndm/dt = (u - m)/(2*ms) : 1")
    held = TimedArray([-30.6, -70.6] * mV, dt=10 * ms)  # u is 2, and then 0.
    found = simulate(Protocol(**PAIRING, voltage=held, lead=500 * ms, rate=10 * Hz), rule, dt=1 * ms)
    assert found.change["F"] == pytest.approx(2 * (0.5 + 0.01 + 0.002), rel=1e-6)


def test_the_time_since_the_last_spike_includes_skipped_silence():
    rule, lags = db.Rule("F : 1", on_pre="F += (t - lastspike_j)/second"), np.array([20, 400, 9000])
    protocols = [dict(neuron=0 * ms, input=lag * ms) for lag in lags]
    found = changes(rule, *protocols, neuron=db.Neuron(refractory=2 * ms))
    assert found * 1e-4 * OVERLAP == pytest.approx(lags / 1000)


@pytest.mark.thorough
def test_the_measured_weight_evolves_and_dF_is_with_frozen_weights():
    found = simulate(Protocol(**PAIRING, repeats=300, F=1), db.Rule("F : 1", on_post="F += 0.01*(2 - F)"))
    assert (found.change["F"], found.dF / ms) == (pytest.approx(1 - 0.99**300), pytest.approx(0.01 / 5e-5))
    assert pickle.loads(pickle.dumps(found.change))["F"] == found.change["F"]
    rule = db.Rule("W : 1", on_pre="W += 0.1*(-1 - W)")
    found = simulate(Protocol(inhibition=0 * ms, neuron=0 * ms, repeats=20, autapse=0), rule).change
    assert [found["W"].item(), found["autapse"].item()] == pytest.approx((0.9**20 - 1) * np.array([0.5, 1]))


@pytest.mark.parametrize(("repeats", "wanted"), [(1, 0.1), (510, 0.3)])
def test_a_hard_bound_is_met_on_the_way(repeats, wanted):
    """Each pairing adds 0.3 and then takes 0.2, so the weight ends 0.2 below its bound."""
    rule = db.Rule("F : 1", on_pre="F += 0.3", on_post="F -= 0.2", bounds=(0, 1))
    found = simulate(Protocol(**PAIRING, repeats=repeats), rule, dt=1 * ms, target="numpy")
    assert found.change["F"] == pytest.approx(wanted)
