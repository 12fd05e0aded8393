"""Clopath's and Graupner and Brunel's rules, against published values and stepwise NumPy versions."""

import dataclasses

import brian2 as b2
import exported
import numpy as np
import pytest
from brian2 import Hz, ms, mV

import brian_dendbal as db
from brian_dendbal import stdp

SJOSTROM = stdp.read_measurements("sjostrom2001_trains")
CALCIUM_PAIRS = [stdp.Protocol(input=0 * ms, neuron=lag * ms, repeats=60, F=1) for lag in (-20, -10, 0, 10, 20)]


@pytest.mark.thorough
def test_clopaths_rule_gives_the_ten_values():
    protocols = [dataclasses.replace(protocol, F=0.5) for protocol in SJOSTROM[:10].protocols]
    result = stdp.simulate(protocols, "clopath")
    wanted = [100.0, 102.9, 115.7, 146.3, 165.0, 73.3, 59.1, 59.0, 103.8, 147.1]
    np.testing.assert_allclose(100 + 200 * result.change["F"], wanted, atol=0.1)
    np.testing.assert_allclose(result.dt_j / ms, [10] * 5 + [-10] * 5)


@pytest.mark.thorough
def test_clopaths_rule_has_the_clamps_closed_form():
    compared, v = stdp.fit("ngezahayo2000", "clopath_hippocampus"), np.arange(-40, 1, 10)
    wanted = 100 * (v + 41) * (2e-5 * np.maximum(v + 38, 0) - 38e-5)
    np.testing.assert_allclose(compared.predicted, wanted, rtol=1e-6)
    assert round(compared.E, 1) == 0.6


@pytest.mark.thorough
def test_the_calcium_rule_gives_the_five_values_over_many_synapses_and_as_its_mean():
    sampled = stdp.simulate(CALCIUM_PAIRS, "graupner", synapses=2000, seed=0)
    np.testing.assert_allclose(1 + sampled.change["F"], [0.760, 0.885, 0.994, 1.227, 1.188], atol=0.05)
    mean = stdp.fit(stdp.Measurements(CALCIUM_PAIRS, [0] * 5, 0.1), "graupner").predicted
    assert (np.abs(mean - sampled.change["F"]) < 5 * sampled.error["F"]).all() and sampled.error["F"].max() < 0.012


def stepwise_calcium_rule(protocol, rule, dt=2.5e-4):
    """The published equation by Euler's method, for the distribution of rho on a grid. Returns after over before."""
    c = {name: float(value) for name, value in rule.constants.items()}
    starts = np.add.outer(np.arange(protocol.trains) / 0.1, np.arange(protocol.repeats) / float(protocol.rate)).ravel()
    times, calcium = np.arange(-0.05, starts[-1] + 0.3, dt) + dt / 2, 0
    for lag, jump in ((float(rule.pre_delay), c["C_input"]), (float(protocol.neuron), c["C_neuron"])):
        calcium = calcium + sum(jump * np.exp(-np.abs(times - t) / c["tau_Ca"]) * (times > t) for t in starts + lag)
    rng, start = np.random.default_rng(0), np.arange(20000) % 2
    rho, is_above = 1.0 * start, np.array([calcium > c["theta_p"], calcium > c["theta_d"]]).T * 1.0
    # Below both thresholds only the slow cubic term acts, so 400 such steps are taken as one.
    spans = np.where(is_above.any(axis=1), 1, 400 * (np.arange(len(times)) % 400 == 0)) * dt / c["tau_rho"]
    for (p, d), span in zip(is_above[spans > 0], spans[spans > 0], strict=True):
        drift = -rho * (1 - rho) * (0.5 - rho) + c["gamma_p"] * (1 - rho) * p - c["gamma_d"] * rho * d
        rho = rho + span * drift + c["sigma"] * np.sqrt(span * (p + d)) * rng.standard_normal(len(rho))
    return np.mean(1 + (c["b"] - 1) * (rho > 0.5)) / np.mean(1 + (c["b"] - 1) * start)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "protocols"), [("graupner", CALCIUM_PAIRS[::4]), ("graupner_cortex", SJOSTROM.protocols[3:9:4])]
)
def test_the_calcium_rule_at_spikes_is_the_stepwise_equation(name, protocols):
    found = 1 + stdp.fit(stdp.Measurements(protocols, [0, 0], 0.1), name).predicted
    np.testing.assert_allclose(found, [stepwise_calcium_rule(x, db.RULES[name]) for x in protocols], atol=0.025)


def network(rule, **parts):
    scheme = db.SCHEMES["somatic"].variant("rival", input=db.Poisson(300 * Hz), feedforward=rule, initial={"F": 1})
    return db.configure("bars", dataclasses.replace(scheme, **parts), size=2, neurons=2, rate=40 * Hz)


def test_clopaths_rule_in_a_network_is_its_sum_over_the_recorded_voltage():
    neuron = db.Neuron("dv/dt = (-50*mV + 10*mV*tanh(u) + 20*mV*tanh(z) - v)/(5*ms) : volt")
    model = db.build(
        network(db.RULES["clopath"].variant(bounds=(None, None)), neuron=neuron, initial={"F": 1, "v": -60 * mV}),
        np.ones((1, 2, 2)),
    )
    voltage, spikes = b2.StateMonitor(model.neurons, "v", 0), b2.SpikeMonitor(model["poisson"])
    model.network.add(voltage, spikes)
    model.network.run(200 * ms, namespace={})
    fires, minus, plus, r, F = np.isin(range(200), np.rint(spikes.spike_trains()[0] / ms)), [0] * 4, [0] * 4, 0, 1
    for v, spike in zip(voltage.v[0] / mV, fires, strict=True):
        F += 8e-5 * r * max(v + 45.3, 0) * max(plus[-4], 0) - spike * 14e-5 * max(minus[-4], 0)
        minus.append(minus[-1] + (v + 70.6 - minus[-1]) / 10)
        plus.append(plus[-1] + (v + 70.6 - plus[-1]) / 7)
        r += (spike - r) / 15
    assert model.state()["F"][0, 0] == pytest.approx(F, rel=1e-9) and abs(F - 1) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clopath", "graupner"])
def test_a_rival_trains_resumes_prints_and_exports(name, tmp_path):
    config, settings = network(db.RULES[name]), dict(size=2, neurons=2, rate=40 * Hz, test_images=1, progress=False)
    whole = db.train("bars", config.scheme, images=20, **settings)
    db.train("bars", config.scheme, images=10, out=tmp_path / "run.h5", **settings)
    resumed = db.resume(tmp_path / "run.h5", more_images=10, progress=False)
    assert np.array_equal(resumed.F, whole.F) and np.abs(whole.F - 1).max() > 0.01
    assert ("3_steps_ago" if name == "clopath" else "on_pre runs 14. ms after") in str(
        db.build(whole, np.ones((1, 2, 2)))
    )
    assert np.isfinite(exported.run_here(db.export(whole, tmp_path / "script"), 50)["feedforward.F"]).all()
