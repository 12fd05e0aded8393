"""The reference rules, and trains drawn at random."""

import brian2 as b2
import numpy as np
import pytest
import reference
from brian2 import Hz, ms, second
from scipy import stats

import brian_dendbal as db
from brian_dendbal import stdp

SOMATIC = db.SCHEMES["somatic"]


def by_events(name, pre, post, weight):
    constants = {key: float(value) for key, value in db.RULES[name].constants.items()}
    return reference.timing_rule(name, np.asarray(pre), np.asarray(post), weight, constants) - weight


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", [name for name in db.RULES if not name.startswith(("clopath", "graupner", "meissner"))]
)
def test_irregular_trains_agree_with_a_sum_over_spikes(name):
    source, weight = ("inhibition", "W") if name == "vogels" else ("input", "F")
    pres = [stdp.poisson_train(rate * Hz, 100 / rate * second, seed) for seed, rate in enumerate((0.5, 10, 200))]
    posts = [stdp.poisson_train(2 * Hz, 50 * second, 7), np.sort(stdp.jittered(pres[1], 3 * ms, 8)), pres[2][::2]]
    protocols = [stdp.Protocol(**{source: x}, neuron=y, evolve=weight) for x, y in zip(pres, posts, strict=True)]
    wanted = [by_events(name, x, y, getattr(protocols[0], weight)) for x, y in zip(pres, posts, strict=True)]
    np.testing.assert_allclose(stdp.simulate(protocols, db.RULES[name]).change[weight].ravel(), wanted, rtol=1e-9)


@pytest.mark.thorough
def test_the_same_objects_run_in_a_network():
    rules = dict(feedforward=db.RULES["triplet"], somatic=db.RULES["vogels"])
    scheme = SOMATIC.variant("classic", input=db.Poisson(), initial={"F": 0.5, "W": -0.1}, **rules)
    model = db.build(db.configure("custom", scheme, neurons=2, dt="1ms", rate="50Hz"), np.ones((2, 3)) / 2)
    model.network.add(monitors := [b2.SpikeMonitor(model[name]) for name in ("poisson", "neurons")])
    model.network.run(600 * ms, namespace={})
    (inputs, neurons), state = (monitor.spike_trains() for monitor in monitors), model.state()
    assert state["F"][1, 2] - 0.5 == pytest.approx(by_events("triplet", inputs[2], neurons[1], 0.5), rel=1e-9)
    assert state["W"][1, 0] + 0.1 == pytest.approx(by_events("vogels", neurons[0], neurons[1], -0.1), rel=1e-9)
    assert state["F"][1, 2] != 0.5 and state["W"][1, 0] != -0.1


@pytest.mark.slow
def test_they_train_and_are_stored_and_vogels_rule_holds_the_rate(tmp_path):
    rules = dict(feedforward=db.RULES["pair_soft"], somatic=db.RULES["vogels"], input=db.Poisson(), initial={"F": 1})
    settings = dict(size=4, images=20_000, eta_T=0, eta_du=0, du=1, A_inhibitory=2e-3, target_rate=30 * Hz)
    run = db.train("bars", SOMATIC.variant("classic", **rules), out=tmp_path / "run.h5", progress=False, **settings)
    assert run.rate_curve[0] > 200 and 15 < run.rate_curve[-1] < 35 and 0 < run.F.min() < run.F.max() < 2
    assert db.load(tmp_path / "run.h5").config.scheme == run.config.scheme


def test_a_rule_is_printed_and_edited_and_brings_its_constants():
    pair = db.RULES["pair"]
    assert "on_post:\n    F += A_plus*r\n    o += 1" in str(pair) and "tau_plus = 16.8 * msecond" in str(pair)
    edited = pair.variant(on_pre="r += 1", constants={"A_plus": 0.1}, bounds=(0, 1))
    found = stdp.simulate(stdp.pairing_grid([-5, 5] * ms), edited).change["F"]
    assert found == pytest.approx([0, 0.1 * np.exp(-5 / 16.8)])

    first = SOMATIC.variant("first", feedforward=pair, constants={"A_minus": 1})
    second_scheme = first.variant("second", feedforward=edited)
    assert (second_scheme.constants["A_plus"], second_scheme.constants["A_minus"]) == (0.1, 1)
    with pytest.raises(db.DendbalError, match="Two rules have a constant 'A_plus'"):
        first.variant("third", feedforward=pair, somatic=db.Rule("W : 1", constants={"A_plus": 2}))


@pytest.mark.parametrize(("name", "count", "E"), [("sjostrom2001", 10, 0.342), ("wang2005", 13, 2.83)])
def test_the_triplet_rule_s_published_values(name, count, E):
    culture = dict(A2_plus=6.1e-3, A3_plus=6.7e-3, A2_minus=1.6e-3, A3_minus=1.4e-3, tau_x=946 * ms, tau_y=27 * ms)
    found = stdp.fit(name, "triplet", **culture if name == "wang2005" else {})
    assert (len(found.predicted), found.E, found.leave_one_out_E) == (count, pytest.approx(E, rel=0.01), found.E)


def test_random_trains_have_their_statistics_and_follow_their_seeds():
    train = stdp.poisson_train(20 * Hz, 500 * second, seed=1)
    assert abs(len(train) - 10_000) < 500 and stats.kstest(np.diff(train) * 20 / second, "expon").pvalue > 1e-6
    moved = stdp.jittered(train, 3 * ms, seed=1)
    assert np.std((moved - train) / ms) == pytest.approx(3, rel=0.05) and abs(np.mean((moved - train) / ms)) < 0.15
    assert len(np.unique(np.rint(moved / (0.1 * ms)))) == len(train)
    for draw in (lambda seed: stdp.poisson_train(9 * Hz, 9 * second, seed), lambda x: stdp.jittered(train, 1 * ms, x)):
        assert np.array_equal(draw(2), draw(2)) and not np.array_equal(draw(2), draw(3))


def test_brians_names_for_the_signals_give_the_same_change():
    pairing = stdp.Protocol(input=0 * ms, neuron=5 * ms)
    short, brians = (db.Rule(f"dF/dt = eta_F*{x} : 1") for x in ("x_i*z_j*u", "x_pre*z_post*u_post"))
    assert stdp.simulate(pairing, brians).dF == stdp.simulate(pairing, short).dF != 0
