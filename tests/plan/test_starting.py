"""`start` and `build` change only what they say, whatever setting differs. The right values are closed forms."""

import math

import numpy as np
import pytest
from brian2 import StateMonitor, TimedArray, ms
from hypothesis import given
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal.network.assembly import assemble
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.plan.state.start import initial_state
from brian_dendbal.plan.state.stored_times import stored_times
from brian_dendbal.runs.results.run import Run
from brian_dendbal.runs.simulating.model import Model
from brian_dendbal.runs.simulating.trained_state import restarted

PIXELS, DATA = db.Input("pixels", prepare="none"), np.ones((10, 2))
TIMING = dict(dt=1 * ms, presentation=20 * ms, fade=0 * ms, seed=0)
TRAINING = dict(data=DATA, test_images=1, progress=False, **TIMING)


def single(neuron=None, rule="F : 1", dendrite=None, **fields):
    cell = db.Population("cell", 1, neuron=neuron or db.Neuron(), dendrite=dendrite, eta_T=0)
    projection = db.Projection(PIXELS, cell.dendrites if dendrite else cell, rule, name="p")
    return db.Circuit("single", [projection], decode=None, **fields)


def plan_of(circuit, inputs=2, **settings):
    return make_plan(db.configure(circuit, **TIMING | settings), (inputs,))


def run_of(circuit, values, inputs=2, **settings):
    """A run that has ended after 1 s with these values in its state."""
    config = db.configure(circuit, **TIMING | settings)
    state = initial_state(make_plan(config, (inputs,)))
    state |= {key: np.full(state[key].shape, value, state[key].dtype) for key, value in values.items()}
    unused = dict.fromkeys(["test_positions", "loss_curves", "rate_curves", "sample", "data_source", "versions"])
    return Run(
        config, (inputs,), state, 50, diverged=False, seconds=0, data_fingerprint="", mean_pattern_losses={}, **unused
    )


def started(run, circuit=None, **settings):
    return restarted(run, plan_of(circuit or run.config.scheme, *run.image_shape, **settings))[1]


# The clock


@pytest.mark.parametrize(
    ("unit", "reset", "threshold", "shift"),
    [
        ("1", "y = t/ms + 3", "u > 1", 1000),
        ("second", "y = t - lastspike", "u > 1", 0),
        ("second", "y = int(u > 2)*t + (1 - int(u > 2))*y", "u > 1", 1),
        ("second", "first = int(u > 2)\ny += first*(t - y)", "u > 1", 1),
        ("second", "y += 7*ms", "t >= y", 1),
        ("second", "y += 7*ms", "rand() < exp((t - y)/ms)", 1),
        ("second", "y += 1*ms", "t - lastspike > y", 0),
        ("second", "y = t + rand()*ms", "t > y", 1),
        ("integer", "y = t_in_timesteps // 4", "u > 1", 250),
        ("1", "y = sin(t/ms) + table(t) + int(t > 5*ms)", "u > 1", 0),
        ("1", "y += exp((lastspike - t)/ms)", "u > 1", 0),
        ("second", "y = t % (7*ms)", "u > 1", None),
        ("second", "y += t", "u > 1", None),
        ("second", "y = u*t", "u > 1", None),
        ("1", "y = exp(t/second)", "u > 1", None),
        ("integer", "y = t_in_timesteps // 3", "u > 1", None),
        ("second", "y = t", "y > 0*ms and t - y > 5*ms", None),
    ],
)
def test_a_variable_moves_with_the_clock_or_stays_or_is_refused(unit, reset, threshold, shift):
    neuron = db.Neuron(f"y : {unit}", threshold, reset, refractory=1 * ms)
    run = run_of(single(neuron, constants={"table": TimedArray([0, 1], dt=5 * ms)}), {"cell.y": 3})
    if shift is None:
        with pytest.raises(db.DendbalError, match=r"del run.state\['cell.y'\]"):
            started(run)
        del run.state["cell.y"]
    assert started(run)["cell.y"] == pytest.approx(0 if shift is None else 3 - shift, abs=1e-12)


def test_times_pass_from_a_neuron_to_its_dendrites_and_rules():
    neuron = db.Neuron("last : 1", reset="last = t/ms", refractory=1 * ms)
    rule = db.Rule(
        "F : 1\nisi : second\nown : 1\nthrough : second\nearlier : 1",
        on_post="isi = t - lastspike_j\nown = last_j\nthrough = seen\nearlier = late(last_j, 2*ms)\nF += t/second",
    )
    circuit = single(neuron, rule, db.Dendrite("seen = lastspike_j + 1*ms : second"))
    shifts = {"p.isi": 0, "p.own": 1000, "p.through": 1, "p.earlier": 1000, "p.win_last_j_2_steps_ago": 1000, "p.F": 0}
    state = started(run_of(circuit, dict.fromkeys(shifts, 3)))
    assert {key: state[key][0, 0] for key in shifts} == pytest.approx({key: 3 - x for key, x in shifts.items()})


def test_a_time_keeps_its_meaning_with_another_step_or_rule():
    counting = single(db.Neuron("y : integer", reset="y = t_in_timesteps"))
    run = run_of(counting, {"cell.y": 990})
    assert started(run, dt=0.25 * ms)["cell.y"] == -40
    assert started(run, single(db.Neuron("y : integer")))["cell.y"] == -10
    assert started(run, single(db.Neuron("y : volt")))["cell.y"] == 0


@pytest.mark.parametrize("name", db.RULES)
def test_a_published_rule_has_no_time_that_cannot_move(name):
    cell = db.Population("cell", 1, neuron=db.Neuron("v : volt"))
    circuit = db.Circuit("published", [db.Projection(db.Poisson(), cell, db.RULES[name], initial=0.5)], decode=None)
    assert not any(map(math.isnan, stored_times(plan_of(circuit)).drifts.values()))


# Traces


def traced(equations, on_post="r += 1", **constants):
    return single(rule=db.Rule(f"F : 1\n{equations}", on_post=on_post), constants=constants)


@pytest.mark.parametrize(
    ("flag", "slow", "is_updated"), [("(event-driven)", 100, False), ("(event-driven)", 30, True), ("", 100, True)]
)
def test_event_driven_traces_reach_the_end_of_the_run_by_their_old_equations(flag, slow, is_updated):
    equations = "dr/dt = -r/slow : 1 {0}\ndq/dt = (r - q)/(50*ms) : 1 {0}"
    run = run_of(traced(equations.format("(event-driven)"), slow=100 * ms), {"p.r": 1, "p.lastupdate": 0.8})
    state = started(run, traced(equations.format(flag), slow=slow * ms))
    wanted = (math.exp(-2), 2 * (math.exp(-2) - math.exp(-4)), 0) if is_updated else (1, 0, -0.2)
    found = [state.get(f"p.{name}", np.zeros((1, 1)))[0, 0] for name in ("r", "q", "lastupdate")]
    assert found == pytest.approx(wanted)


def test_a_trace_that_becomes_event_driven_is_up_to_date():
    equation = "dr/dt = -r/(100*ms) : 1"
    state = started(run_of(traced(equation), {"p.r": 0.5}), traced(f"{equation} (event-driven)"))
    assert (state["p.r"] == 0.5).all() and not state["p.lastupdate"].any()


def test_changed_traces_are_refused_if_the_rule_reads_their_time():
    circuit = traced("dr/dt = -r/slow : 1 (event-driven)", "r += (t - lastupdate)/ms", slow=10 * ms)
    with pytest.raises(db.DendbalError, match="lastupdate"):
        started(run_of(circuit, {}), slow=20 * ms)


def test_what_a_synapse_has_delivered_goes_on():
    def circuit(delivers, tau):
        rule = db.Rule("F : 1", delivers=delivers)
        return db.Circuit(
            "c", [db.Projection(db.Poisson(tau=tau), db.Population("cell", 1), rule, name="p")], decode=None
        )

    plain = run_of(circuit("", 10 * ms), {"poisson.z": [0.25, 2]})
    np.testing.assert_allclose(started(plain, circuit("0.5", 10 * ms))["p.win_delivered"], [[0.25, 2]])
    halving = run_of(circuit("0.5", 10 * ms), {"p.win_delivered": 1, "p.win_delivered_at": 0.98})
    state = started(halving, circuit("0.5", 40 * ms))
    np.testing.assert_allclose(state["p.win_delivered"] * np.exp(state["p.win_delivered_at"] / 0.04), math.exp(-2))


def test_late_values_are_read_at_the_nearest_old_step():
    run = run_of(single(rule="dF/dt = late(u, 3*ms)/second : 1"), {f"p.win_u_{n}_steps_ago": n for n in (1, 2, 3)})
    state = started(run, single(rule="dF/dt = late(u, 5*ms)/second : 1"), dt=0.5 * ms)
    assert [state[f"p.win_u_{n}_steps_ago"][0, 0] for n in (2, 4, 6, 10)] == [1, 2, 3, 3]


# Spikes on their way


def relay(threshold, delay=None, rule="F : 1"):
    """Two senders, and two targets that only sum what they get."""
    senders = db.Population("senders", 2, neuron=db.Neuron(threshold=threshold), eta_T=0)
    targets = db.Population("targets", 2, neuron=db.Neuron(threshold="u > 1e9"), eta_T=0)
    projection = db.Projection(senders, targets, rule, name="p", initial=np.array([[1, 2], [3, 5]]), delay=delay)
    return db.Circuit("relay", [db.Projection(PIXELS, senders, "F : 1", name="f"), projection], decode=None)


def ended(circuit, **settings):
    """A run whose state is that of the Brian2 objects after 20 ms."""
    config = db.configure(circuit, **TIMING | settings)
    model = db.build(config, DATA)
    model.network.run(20 * ms, namespace={})
    run = run_of(circuit, {}, **settings)
    return run._with_state({key: model.state()[key] for key in run.state}, images=1)


def potentials(run, circuit, duration, **settings):
    """The targets' u at each step, as neurons x steps, and the last state."""
    plan, state = restarted(run, plan_of(circuit, **settings))
    model = Model(assemble(plan, DATA, state), origin=None)
    monitor = StateMonitor(model["targets"], "u", record=True)
    model.network.add(monitor)
    model.network.run(duration, namespace={})
    return monitor.u[:], model.state()


FIRING, SILENT = "t_in_timesteps == 17 + 2*i", "u > 1e9"  # The spikes come 3 ms and 1 ms before the end.
MATRIX = np.array([[4, 6], [5, 4]]) * ms
DELAYS = {  # The projection's own, and the run's.
    "none": (None, 1 * ms),
    "short": (None, 2 * ms),
    "run's": (None, 5 * ms),
    "own": (6 * ms, 1 * ms),
    "each synapse's": (MATRIX, 1 * ms),
    "each synapse's, other": (np.array([[1, 8], [2, 3]]) * ms, 1 * ms),
}


@pytest.mark.parametrize(
    ("before", "after", "dt"),
    [
        ("run's", "each synapse's, other", 0.5),
        *(
            pytest.param(before, after, dt, marks=pytest.mark.thorough)
            for before in ("run's", "own", "each synapse's")
            for after, dt in zip(DELAYS, (1, 0.5, 0.25, 1, 1, 0.5), strict=True)
            if after in ("own", "each synapse's", "each synapse's, other") or before == "run's"
        ),
    ],
)
def test_a_spike_on_its_way_arrives_one_new_delay_after_it_was_fired(before, after, dt):
    (own, general), (new_own, new_general) = DELAYS[before], DELAYS[after]
    run = ended(relay(FIRING, own), delay=general, tau=7 * ms, form="stepwise")
    u, _ = potentials(run, relay(SILENT, new_own), 10 * ms, delay=new_general, dt=dt * ms, tau=7 * ms)
    delay = np.broadcast_to((new_general if new_own is None else new_own) / ms, (2, 2))
    since = np.arange(0, 10, dt) - (np.array([-3, -1]) + delay)[:, :, None]
    wanted = np.einsum("jk,jkt->jt", [[1, 2], [3, 5]], (since > -1e-9) * np.exp(-since / 7))
    np.testing.assert_allclose(u, wanted, atol=1e-12)


@given(st.sets(st.integers(0, 118), max_size=6), st.integers(1, 130), st.sampled_from([0.25, 1, 2]))
def test_no_spike_is_lost_or_doubled(ages, delay, dt):
    words = [sum(2.0 ** (age % 50) for age in ages if age // 50 == word) for word in range(3)]
    circuit = single()
    run = run_of(circuit, {f"cell.in_transit_{n}": word for n, word in enumerate(words)}, delay=120 * ms)
    state = started(run, delay=delay * dt * ms, dt=dt * ms, tau=1e9 * ms)
    waiting = sum(int(array[0]).bit_count() for key, array in state.items() if "in_transit" in key)
    assert state["cell.z"][0] + waiting == pytest.approx(len(ages))


@pytest.mark.thorough
def test_on_pre_runs_once_for_each_spike_or_the_start_is_refused():
    def counting(threshold, delay, pre_delay):
        return relay(threshold, delay * ms, db.Rule("F : 1\nn : 1", on_pre="n += 1", pre_delay=pre_delay * ms))

    run = ended(counting(FIRING, 3, 4))  # One spike waits for its arrival, and the other for `on_pre`.
    _, state = potentials(run, counting(SILENT, 5, 6), 12 * ms, dt=0.5 * ms)
    assert not run.state["p.n"].any() and (state["p.n"] == 1).all()
    for delay, pre_delay in ((1, 4), (3, 0)):
        with pytest.raises(db.DendbalError, match="would miss its rule's `on_pre`.*p_delayed.in_transit_0"):
            started(run, counting(SILENT, delay, pre_delay))


# Wiring


def local(sees, connect="i != j", same_input=True):
    cell = db.Population("cell", 4)
    excitation = db.Projection(PIXELS, cell, "F : 1", name="f", initial=0.5, connect=sees)
    inhibition = db.Projection(cell, cell, "W : 1", name="w", initial=-1, connect=connect, same_input=same_input)
    return db.Circuit("local", [excitation, inhibition], decode=None)


PAIRS, ALL, OTHERS = np.kron(np.eye(2), np.ones((2, 2))) > 0, np.ones((4, 4), bool), ~np.eye(4, dtype=bool)


@pytest.mark.parametrize(
    ("circuit", "sees", "inhibits"),
    [
        (local(PAIRS, same_input=False), PAIRS, OTHERS),
        (local(ALL), ALL, OTHERS),
        (local("i // 2 == j // 2"), PAIRS, PAIRS & OTHERS),
        (local(None, None, False), ALL, ALL),
        (local(PAIRS, "i < j"), PAIRS, np.tril(PAIRS, -1)),
    ],
)
def test_a_projection_gets_its_own_wiring_and_new_synapses_start_untrained(circuit, sees, inhibits):
    run = run_of(local(PAIRS), {}, inputs=4)
    run.state["f.F"][:] *= 3
    run.state["w.W"][:] *= 3
    state = run._with_state(started(run, circuit)).state
    np.testing.assert_array_equal(state["f.F"], sees * np.where(PAIRS, 1.5, 0.5))
    np.testing.assert_array_equal(state["w.W"], inhibits * np.where(PAIRS & OTHERS, -3, -1))


@pytest.mark.thorough
def test_a_run_that_goes_on_is_an_unbroken_one():
    neuron = db.Neuron("due : second", "t >= due", "due += 7*ms - 1*us", refractory=2 * ms)
    rule = db.Rule("F : 1\ndr/dt = -r/(30*ms) : 1 (event-driven)", on_post="r += 1\nF += r*(t - lastspike_j)/second")
    circuit = single(neuron, rule, initial={"due": 0.5 * ms, "p.F": 1})
    settings = TRAINING | dict(delay=4 * ms)
    first = db.train(circuit, images=2, **settings)
    second, unbroken = db.train(circuit, start=first, images=3, **settings), db.train(circuit, images=5, **settings)
    for key in ("p.F", "p.r", "cell.z", "cell.in_transit_0"):
        np.testing.assert_allclose(second.state[key], unbroken.state[key], rtol=1e-12)
