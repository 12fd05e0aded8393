"""`train` leaves out silent sources and lets work wait. With long silences, it still agrees with the equations."""

import numpy as np
import pytest
import reference
import small
from small import Simulator, initial_state

import brian_dendbal as db
from brian_dendbal.plan.planner import make_plan

STEPS, RATE = 20, 0.008


def sparse_network(scheme, form, neurons, inputs):
    """A trace is silent 74 steps after its spike, and a neuron fires about every 125."""
    eta = {name: 0.1 * value for name, value in small.ETA.items()}
    settings = dict(neurons=neurons, dt="1ms", tau="2ms", presentation="20ms", rate="8Hz", du=1, eta_du=0, F_from=0)
    settings |= {f"eta_{name}": value for name, value in eta.items()}
    plan = make_plan(db.configure("custom", scheme, form=form, **settings), (inputs,))
    start, rng = initial_state(plan, 0), np.random.default_rng(1)
    for name, size in (("D", 0.1), ("F", 0.1), ("I", 0.1), ("W", -0.1), ("W_dendritic", -0.1 / inputs)):
        if name in start:
            start[name] = size * rng.uniform(0.5, 1, start[name].shape)
    if scheme == "analytic" and "W" in start:
        start["W"] = -start["D"].T @ start["D"]
    return plan, start, eta, rng.random((31, inputs)) * 4 / inputs


def learn(plan, start, images, cuts=()):
    """Returns the last state and the spikes."""
    spikes = np.zeros((STEPS * (len(images) - 1), len(start["T"])))
    with Simulator(plan) as simulator:
        simulator.set_state(start)
        for first, last in zip([0, *cuts], [*cuts, len(images) - 1], strict=True):
            simulator._set("win_images.values", images[first : last + 1])
            simulator._set("control.win_first_image", first, np.int64)
            simulator._ask(f"run {first} {last - first} {simulator.plan.parameters.presentation_steps} 1 {first} 1")
            steps = np.rint(simulator._get("win_spikes_of_neurons.t") * 1000).astype(int)
            spikes[steps, simulator._get("win_spikes_of_neurons.i", np.int32)] = 1
        return simulator.state(), spikes


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("scheme", "form"),
    [
        ("analytic", "windowed"),
        ("simultaneous", "windowed"),
        pytest.param("simultaneous", "stepwise", marks=pytest.mark.slow),
        *(pytest.param(name, "windowed", marks=pytest.mark.slow) for name in ("somatic", "slow", "decay")),
    ],
)
def test_sources_fall_silent_and_wake_up(scheme, form):
    plan, start, eta, images = sparse_network(scheme, form, neurons=37, inputs=30)
    state, spikes = learn(plan, start, images)
    assert sum(np.sum(np.diff(np.flatnonzero(train)) > 74 + STEPS) for train in spikes.T) > 20
    options = dict(tau=2.0, rate=RATE, steps=STEPS, hold=plan.window_steps if form == "windowed" else 1)
    wanted = reference.replay(scheme, start, images, spikes, eta, **options)[0]
    assert small.difference(state, wanted, start) < 1e-12
    if scheme == "analytic":
        change, exact = state["W"] - start["W"], -state["D"].T @ state["D"] - start["W"]
        np.testing.assert_allclose(change, exact, rtol=0, atol=1e-3 * np.abs(exact).max())
        np.testing.assert_allclose(state["W"], state["W"].T, rtol=0, atol=1e-14)

    in_pieces, same_spikes = learn(plan, start, images, cuts=(1, 8, 19))
    np.testing.assert_array_equal(same_spikes, spikes)
    for name in state:
        np.testing.assert_array_equal(in_pieces[name], state[name], err_msg=name)


@pytest.mark.thorough
def test_threads_share_large_dendrites_and_change_no_digit(monkeypatch):
    plan, start, eta, images = sparse_network("simultaneous", "windowed", neurons=90, inputs=67)
    results = []
    for threads in ("1", "2", "3"):
        monkeypatch.setenv("DENDBAL_THREADS", threads)
        results.append(learn(plan, start, images[:11]))
    state, spikes = results[0]
    assert all(np.array_equal(other[name], state[name]) for other, _ in results[1:] for name in state)
    wanted = reference.replay(
        "simultaneous", start, images[:11], spikes, eta, tau=2, rate=RATE, steps=STEPS, hold=STEPS
    )
    assert small.difference(state, wanted[0], start) < 1e-12


@pytest.mark.parametrize("threads", ["0", "two", "1.5"])
def test_a_bad_number_of_threads_is_named(threads, monkeypatch):
    monkeypatch.setenv("DENDBAL_THREADS", threads)
    with pytest.raises(db.DendbalError, match="DENDBAL_THREADS"):
        db.train("bars", images=1, progress=False)
