"""The published models in models/, against published values and against NumPy versions that share no code with them."""

import os
import runpy
from pathlib import Path
from types import SimpleNamespace

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms
from scipy.signal import lfilter

import brian_dendbal as db

pytestmark = pytest.mark.slow


def model(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parent.parent / "models" / f"{name}.py")))


def judged(F, W, traces, signal):
    """The share of the variance that a least-squares decoder leaves, that of W beside -F F^T, and the rate."""
    left = signal - traces @ np.linalg.lstsq(traces, signal, rcond=None)[0]
    ideal = F @ F.T
    off = W - ideal * np.sum(W * ideal) / np.sum(ideal**2)
    return np.var(left) / np.var(signal), np.sum(off**2) / np.sum(W**2), traces.mean()


def brendel_in_numpy(x, test, angles, rng):
    F, W = np.column_stack([np.cos(angles), np.sin(angles)]), -0.2 * rng.random((20, 20)) - 0.5 * np.eye(20)
    mu, r, traces = 0.02 / 0.9, np.zeros(20), []
    for step, now in enumerate(np.vstack([x, test])):
        V = F @ now + W @ r
        excess = V - 0.5 - 0.01 * rng.normal(size=20)
        k = excess.argmax()
        if step >= len(x):
            traces.append(r.copy())
        elif excess[k] > 0:
            F[k] += 1e-3 * (0.18 * now - F[k])
            W[:, k] -= 1e-2 * ((V + mu * r) / 0.9 + W[:, k] + mu * (np.arange(20) == k))
        r *= 0.95
        r[k] += excess[k] > 0
    return judged(F, W, np.array(traces), test)


def test_brendel_ends_as_numpy_does():
    brendel, ours, theirs = model("brendel"), [], []
    for seed in range(30):  # W's distance from -F F^T scatters by a third between runs.
        x, test = brendel.signal(1000, seed), brendel.signal(20, 100 + seed)
        run = db.train(brendel.circuit, data=x[::5], seed=seed, progress=False, **brendel.SETTINGS)
        response = db.encode(run, test[::5], own_units=False)
        # The last frame fades into the first, which is a jump that the other version does not see.
        ours.append(judged(run.F, run.W, response.traces()[100:-5], response.inputs()[100:-5]))
        theirs.append(brendel_in_numpy(x, test, brendel.angles, np.random.default_rng(seed)))
    print("brendel", np.mean(ours, axis=0), np.mean(theirs, axis=0), np.std(ours, axis=0), np.std(theirs, axis=0))
    np.testing.assert_allclose(np.mean(ours, axis=0), np.mean(theirs, axis=0), rtol=0.2)


def potentials_of(spikes):
    """Each input's postsynaptic potential over a period of the repeating pattern."""
    slow, fast = (lfilter([1], [1, -np.exp(-0.2 / tau)], np.vstack([spikes] * 2), axis=0) for tau in (10, 3))
    return ((slow - fast) / 7)[len(spikes) :]


def urbanczik_senn_in_numpy(psp, conductance, F, rng):
    def rate(potential):
        return 0.15 / (1 + 0.5 * np.exp(5 * (1 - potential)))

    dt, Delta, U, last = 0.2, np.zeros(len(F)), 0.0, -100
    for step in range(200 * len(psp)):
        p, g = psp[step % len(psp)], conductance[step % len(psp)]
        V, is_free = F @ p * 2 / 2.1, step - last >= 15
        U += dt * (-0.1 * U + 2 * (F @ p - U) + g * (14 / 3 - U) + 2 * (-1 / 3 - U))
        fires = is_free and rng.random() < dt * rate(U)
        last = step if fires else last
        F = F + dt * 0.3 * Delta
        Delta += ((fires - is_free * dt * rate(V)) * 5 / (1 + 2 * np.exp(-5 * (1 - V))) * p - dt * Delta) / 100
    return F


def test_urbanczik_and_senn_ends_as_numpy_does():
    cell, errors = model("urbanczik_senn"), []
    psp = potentials_of(cell.PATTERN["spikes"])
    for seed in range(30):  # Single runs scatter by a quarter.
        run = db.train(cell.circuit, data=cell.DATA, seed=seed, progress=False, **cell.SETTINGS)
        rng = np.random.default_rng(seed)
        start = rng.normal(0.2, 0.4, 100)
        weights = [start, run.F[0], urbanczik_senn_in_numpy(psp, cell.PATTERN["teaching"][:, 0], start, rng)]
        errors.append([np.sqrt(np.mean((psp @ F * 2 / 2.1 - cell.TARGET) ** 2)) for F in weights])
    before, ours, theirs = np.mean(errors, axis=0)
    print("urbanczik and senn", before, ours, theirs, np.std(errors, axis=0))
    assert ours == pytest.approx(theirs, rel=0.2) and ours < before / 2


@pytest.mark.parametrize(("unexpected", "published"), [((0, 1, 0), 380), ((0.3, 0.7, 0), 630)])
def test_the_correction_model_switches_when_the_published_one_does(unexpected, published):
    correction = model("correction")
    network = db.build(correction.config, correction.trial(unexpected))
    network.control.learning = 0
    trust = b2.StateMonitor(network["cells"], ["beta", "mean_error"], record=0)
    signals = [b2.StateMonitor(network[name], x, record=True) for name, x in (("senses", "x_hat"), ("prediction", "x"))]
    network.network.add(trust, *signals)
    network.network.run(7000 * ms, namespace={})
    errors = np.sum((signals[0].x_hat - signals[1].x) ** 2, axis=0)
    np.testing.assert_allclose(trust.mean_error[0][1:], np.convolve(errors, np.ones(500) / 500)[:6999], atol=1e-9)
    assert np.argmax(trust.beta[0] < 2) - 6000 == pytest.approx(published, rel=0.1)


def test_the_hierarchy_keeps_its_bars_and_mirrors_its_weights():
    hierarchy = model("hierarchy")
    run = db.train("bars", hierarchy.circuit, scale=0.1, schedule=hierarchy.SCHEDULE, progress=False)
    assert db.bar_match(run)[1] >= 14 and hierarchy.weight_cosine(run) > 0.95
    assert "Stepwise" not in repr(db.build(run, np.zeros((1, 64)), form="windowed"))


MISSED = pytest.mark.xfail(reason="Twelve seeds give 0.9976 to 0.9981.", raises=AssertionError)


@pytest.mark.parametrize("system", ["integrator", pytest.param("oscillator", marks=MISSED)])
def test_boerlin_s_estimates_follow_the_system(system):
    boerlin = model("boerlin")
    x, estimate = boerlin.simulate(*boerlin.SYSTEMS[system])
    assert 1 - np.sum((x - estimate) ** 2) / np.sum(x**2) > 0.998


def test_koren_s_rates_and_irregularity_are_the_published_ones():
    """The paper's trials last for one second."""
    recording = db.record(model("koren").config, variables=[], duration=1 * b2.second, trials=10)
    for name, rate, variation in (("exc", 8.32, 0.98), ("inh", 12.96, 0.97)):
        assert recording.counts(name).sum(axis=1).mean() == pytest.approx(rate, rel=0.05)
        assert np.nanmean(db.measures.irregularity(recording, name)) == pytest.approx(variation, abs=0.1)


def test_sacramento_s_hidden_layer_learns():
    sacramento = model("sacramento")
    left = [
        np.mean((sacramento.answers(x) - sacramento.Y[:500]) ** 2) / sacramento.Y.var() for x in ({}, {"first.eta": 0})
    ]
    assert left[0] < 0.020 and left[1] == pytest.approx(0.168, rel=0.2)


def sailnet_in_numpy(patches, test):
    """The paper's batches of 100. Returns the input weights, and the counts for the test."""

    def counts(shown):
        v = fired = total = np.zeros((len(shown), 64))
        for _ in range(50):
            v = 0.9 * v + 0.1 * (shown @ Q.T - fired @ W)
            fired = 1.0 * (v > theta)
            v, total = v * (1 - fired), total + fired
        return total

    Q, W, theta = np.random.default_rng(0).normal(size=(64, 64)) / 8, np.zeros((64, 64)), np.full(64, 2.0)
    for batch in patches.reshape(-1, 100, 64):
        n = counts(batch)
        W = np.maximum(W + n.T @ n / 100 - 0.05**2, 0) * (1 - np.eye(64))
        Q = Q + 1e-4 * (n.T @ batch - np.sum(n**2, axis=0)[:, None] * Q)
        theta = theta + 0.1 * (n.mean(axis=0) - 0.05)
    return Q, counts(test.reshape(-1, 64))


@pytest.mark.skipif("DENDBAL_TEST_DATA" not in os.environ, reason="It needs the natural scenes.")
def test_sailnet_codes_scenes_as_its_numpy_version_does(monkeypatch):
    monkeypatch.setenv("DENDBAL_DATA", os.environ["DENDBAL_TEST_DATA"])
    sailnet = model("sailnet")
    patches, test = sailnet.patches(50_000, seed=0), sailnet.patches(2000, seed=1)
    run = db.train(sailnet.circuit, data=patches, progress=False, **sailnet.SETTINGS)
    ours = sailnet.judged(run.F, db.encode(run, test).counts(), test)
    theirs = sailnet.judged(*sailnet_in_numpy(np.random.default_rng(0).permutation(patches), test), test)
    assert ours[0] == pytest.approx(theirs[0], rel=0.02) and ours[1] == pytest.approx(theirs[1], rel=0.15)


def test_the_tree_s_coupling_gives_the_steady_state_of_a_spatial_neuron():
    tree = model("branching_tree")
    equations = "Im = -leak*v : amp/meter**2\nI : amp (point current)"
    cable = b2.SpatialNeuron(tree.tree, equations, Ri=tree.RESISTIVITY, method="exponential_euler")
    inputs = np.append(np.random.default_rng(0).random(64), np.zeros(len(tree.G) - 64))
    cable.I = inputs[np.argsort(tree.order)] * b2.pA
    b2.Network(cable).run(300 * ms, namespace={"leak": tree.LEAK})
    built = db.build("bars", inputs[None, :64], scheme=tree.scheme, neurons=1)
    built.feedforward.F = 1
    built.network.run(1 * ms, namespace={})
    in_volts = built.dendrites.u[:] * b2.pA / (tree.LEAK * tree.tree.area[0])
    np.testing.assert_allclose(in_volts / b2.mV, cable.v[:][tree.order] / b2.mV, rtol=1e-3)
