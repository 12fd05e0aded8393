"""`simulate` passes over gaps between spikes in one step. `record` computes every step, and must agree."""

import numpy as np
import pytest
from brian2 import Hz, ms, second

import brian_dendbal as db
from brian_dendbal.stdp import Protocol, pairing_grid, record, simulate
from brian_dendbal.stdp.protocols.compartment import one_trial
from brian_dendbal.stdp.protocols.probed import as_network, protocol_values
from brian_dendbal.stdp.shortcuts.planning import TrialPlanner

PLAIN = db.SCHEMES["simultaneous"]
UNEVEN = dict(
    input=[0, 9, 190] * ms,
    neuron=[4, 6] * ms,
    inhibition=[[-3] * ms, [5, 7] * ms],
    W=[-0.2, -0.6],
    tau_input=3 * ms,
    tau_neuron=2 * ms,
    tau_inhibition=4 * ms,
    amplitude_input=2,
    repeats=2,
    rate=3 * Hz,
)
CLOCKED = "F : 1\ndr/dt = -r/(9*ms) : 1"
# Each rule, what evolves, and how the plan would pass its gaps: summed, once all has settled, or step by step.
CASES = {
    "the paper's": (PLAIN, False, "summed"),
    "slow": (db.SCHEMES["slow"], False, "summed"),
    "decay": (db.SCHEMES["decay"], False, "summed"),
    "cubic": ("dF/dt = eta_F*(1 + z_j)*(u - 0.2)*(feedback - drive*F) : 1", False, "summed"),
    "own trace": (db.Rule(f"{CLOCKED}\ndc/dt = r*u/ms : 1", "r += 1", "F += 0.01*c*r*t/second"), "F", "summed"),
    "event-driven": (db.Rule(f"{CLOCKED} (event-driven)", "r += 1", "F += r*u + lastupdate/second"), "F", "summed"),
    "gated": ("dF/dt = eta_F*z_j*(x_i*int(F > 0.3) - u*int(F < 0.3 or F > 0.9)*int(F > 0)) : 1", False, "summed"),
    "gated by time": ("dF/dt = eta_F*z_j*x_i*int(t < 25.5*ms) : 1", False, "stepped"),
    "gated by a signal": ("dF/dt = eta_F*z_j*int(x_i > 0.3) : 1", False, "settled"),
    "evolving": (PLAIN, True, "settled"),
    "rectified": ("dF/dt = eta_F*z_j*clip(u, 0, inf) : 1", False, "settled"),
    "tagged": ("dF/dt = eta_F*c : 1\ndc/dt = (z_j*u - c)/(5*ms) : 1", False, "settled"),
    "rounded": ("dF/dt = eta_F*z_j*n : 1\nn = int(3*x_i) : integer (constant over dt)", False, "settled"),
    "timed": ("dF/dt = eta_F*z_j*x_i*t/second : 1", False, "stepped"),
    "evolving decay": (db.SCHEMES["decay"], True, "settled"),  # Its check then fails.
}


def planned(protocol, scheme, dt):
    network = as_network(scheme, [protocol])
    planner = TrialPlanner(one_trial(network, protocol_values(network, {}), dt, [protocol]), [protocol], {})
    return planner, planner.trial(protocol, {}).plan


def passing(protocol, scheme):
    planner, plan = planned(protocol, scheme, 1 * ms)
    return "summed" if planner.sums else "settled" if plan.work < plan.stops[-1] - plan.first else "stepped"


@pytest.mark.thorough
@pytest.mark.parametrize("name", CASES)
def test_a_gap_gives_what_its_steps_give(name):
    rule, evolve, way = CASES[name]
    scheme = rule if isinstance(rule, db.Scheme) else PLAIN.variant("mine", feedforward=rule)
    protocol = Protocol(**UNEVEN, evolve=evolve, depolarisation=0.3 * (name in ("the paper's", "cubic", "tagged")))
    assert passing(protocol, scheme) == way
    found = simulate(protocol, scheme, dt=1 * ms, eta_F=1e-3).change
    trial = record(protocol, scheme, variables=["F", "W", "autapse"], dt=1 * ms, eta_F=1e-3)
    for weight, trace in trial.variables.items():
        after_last_step = 2 * trace[..., -1] - trace[..., -2]
        np.testing.assert_allclose(found[weight][0], after_last_step - trace[..., 0], rtol=1e-7, err_msg=weight)


@pytest.mark.parametrize(
    ("scheme", "most"), [("simultaneous", 300), ("slow", 300), ("triplet", 300), ("graupner", 400), ("clopath", 70_000)]
)
def test_six_million_steps_cost_their_spikes(scheme, most):
    protocol = Protocol(input=0 * ms, neuron=10 * ms, repeats=60, rate=0.1 * Hz)
    assert planned(protocol, scheme, 0.1 * ms)[1].work < most


def test_what_cannot_be_passed_over_has_a_limit():
    with pytest.raises(db.DendbalError, match="over the limit"):
        simulate(Protocol(input=[0, 1e6] * second), PLAIN.variant("timed", feedforward=CASES["timed"][0]))


def test_inhibition_follows_each_spike_by_its_lag():
    spikes = dict(input=[0, 30] * ms, neuron=5 * ms, W=[-0.2, -0.7])
    lagging = Protocol(**spikes, inhibition_after_input=2 * ms, inhibition_after_neuron=-4 * ms)
    found = simulate([lagging, Protocol(**spikes, inhibition=[[2, 32] * ms, [1] * ms])])
    assert found.dF[0] == found.dF[1] and np.array_equal(*found.dW) and found.dt_k[0] == 2 * ms


def test_depolarisation_and_the_change_of_W_have_closed_forms(tmp_path):
    steady, timings = [-0.4, 0, 0.25], np.array([-6, 0, 9])
    found = simulate([x for u in steady for x in pairing_grid(4 * ms, timings * ms, depolarisation=u)], dt=1 * ms)
    u, k = np.repeat(steady, 3), np.tile(timings, 3)
    overlap, area, near = 1 / -np.expm1(-0.2), 1 / -np.expm1(-0.1), np.exp(-np.abs(k - 4) / 10)
    np.testing.assert_allclose(found.dF / ms, overlap * (np.exp(-0.4) - 0.5 - near) + area * u / 0.5, rtol=1e-7)
    dW = -overlap * (0.5 * np.exp(-np.abs(k) / 10) - 0.25 * near - 0.5) - area * u
    np.testing.assert_allclose(found.dW[:, 0] / ms, dW, rtol=1e-7)
    found.to_csv(tmp_path / "W.csv", weight="W")
    table = np.genfromtxt(tmp_path / "W.csv", delimiter=",", names=True)
    np.testing.assert_allclose([table["dW"], table["depolarisation"]], [dW, u], rtol=1e-7)
    [axes] = found.plot(tmp_path / "W.png", weight="W").axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), dW[:3], rtol=1e-7)


def test_a_depolarisation_begins_with_the_trial(caplog):
    filtered = db.Rule("F : 1\ndmean/dt = (u - mean)/(12*ms) : 1", on_pre="F += mean")
    early = [Protocol(input=0 * ms, depolarisation=u, lead=300 * ms, F=0, repeats=3) for u in (0.3, -0.1)]
    assert simulate(early, filtered, dt=1 * ms).change["F"] == pytest.approx([0.9, -0.3], rel=1e-3) and not caplog.text
    late = simulate(Protocol(input=0 * ms, depolarisation=0.3, F=0), filtered, dt=1 * ms)
    assert late.change["F"] == pytest.approx(0.3 / 12) and "`lead` starts it sooner" in caplog.text


def test_a_vanishing_depolarisation_changes_nothing():
    leaky = db.Rule("dc/dt = (u - c)/(50*ms) : 1\ndF/dt = -F/(100*second) + x_i*c/second : 1")
    none, tiny = simulate([Protocol(input=0 * ms, depolarisation=u) for u in (0, 1e-12)], leaky, dt=1 * ms).change["F"]
    assert tiny == pytest.approx(none)


def test_any_variable_is_recorded(tmp_path):
    scheme = PLAIN.variant("classic", feedforward=db.RULES["pair"], dendritic=db.RULES["vogels"])
    protocol = Protocol(input=-2 * ms, neuron=3 * ms, inhibition=1 * ms, depolarisation=0.1)
    trial = record(protocol, scheme, variables=["r", "W.r", "W", "drive", "u"], dt=1 * ms)
    t, found = np.rint(trial.t / ms), trial.variables
    np.testing.assert_allclose(found["r"], (t > -2) * np.exp(-(t + 2) / 16.8))
    np.testing.assert_allclose(found["W.r"], [(t > 1) * np.exp(-(t - 1) / 20)])
    np.testing.assert_allclose(found["W"], [-0.5 + 2e-5 * (t > 1) - 1e-4 * np.exp(-0.1) * (t > 3)], rtol=1e-12)
    np.testing.assert_allclose([found["drive"], trial.u], [0.5 * trial.x, found["u"]])
    assert trial.u[0] == 0.1 and len(trial.plot(tmp_path / "trial.png").axes) == 10
    with pytest.raises(db.DendbalError, match="Did you mean 'autapse'"):
        record(protocol, variables="autaps")
