"""Rules with noise, over many synapses and through their mean, against closed forms."""

import numpy as np
import pytest
from brian2 import Hz, ms
from scipy.stats import norm

import brian_dendbal as db
from brian_dendbal import stdp

PAIRS = [stdp.Protocol(input=0 * ms, neuron=5 * ms, repeats=n, rate=50 * Hz, F=1, tau=1 * ms) for n in (1, 2, 4)]
DATA = stdp.Measurements(PAIRS, [0.1, 0.2, 0.4], 0.02)
WALK = db.Rule("F : 1", on_post="F += A + 0.3*randn()", constants={"A": 0.05})


def test_many_synapses_give_the_mean_and_its_error_and_follow_their_seed():
    before = np.random.get_state()[1].copy()
    first, again, other = (stdp.simulate(PAIRS, WALK, synapses=2000, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_allclose(first.error["F"], 0.3 * np.sqrt(np.array([1, 2, 4]) / 2000), rtol=0.1)
    assert (np.abs(first.change["F"] - 0.05 * np.array([1, 2, 4])) < 5 * first.error["F"]).all()
    assert (first.change["F"] == again.change["F"]).all() and (first.change["F"] != other.change["F"]).all()
    assert (np.random.get_state()[1] == before).all()


def test_a_constant_named_like_an_option_is_refused():
    with pytest.raises(db.DendbalError, match="Rename the constant 'synapses'"):
        stdp.simulate(PAIRS[0], db.Rule("F : 1", on_post="F += synapses", constants={"synapses": 1.0}), synapses=3)


@pytest.mark.thorough
def test_a_fit_follows_the_mean():
    fit = stdp.fit(DATA, WALK, "A", starts=1, target="numpy")
    assert fit.values["A"] == pytest.approx(0.1, rel=1e-5) and "unreliable" not in str(fit)


@pytest.mark.parametrize(
    ("rule", "wanted"),
    [
        (db.Rule("F : 1", on_pre="F += int(rand() < 0.2) + rand() + poisson(2)"), 2.7 * np.array([1, 2, 4])),
        (
            db.Rule("F : 1\ny : 1\nup : 1", on_post="y += 0.2 + randn()\nnew = int(y > 1)\nF += new - up\nup = new"),
            [norm.sf(1, 0.2 * n, n**0.5) for n in (1, 2, 4)],
        ),
        (  # An Ornstein-Uhlenbeck process, which is read at each of the neuron's spikes.
            db.Rule("F : 1\ndy/dt = -y/(20*ms) + xi/sqrt(10*ms) : 1", on_post="F += int(y > 0.5)"),
            np.cumsum(norm.sf(0.5, 0, np.sqrt(1 - np.exp(-(5.1 + 20 * np.arange(4)) / 10))))[[0, 1, 3]],
        ),
    ],
)
def test_the_mean_has_its_closed_form(rule, wanted):
    fit = stdp.fit(DATA, rule)
    np.testing.assert_allclose(fit.predicted, wanted, rtol=5e-3)
    assert "unreliable" not in str(fit)


def test_a_mean_that_many_synapses_contradict_is_reported():
    assert "The fit is unreliable" in str(stdp.fit(DATA, db.Rule("F : 1", on_post="F += randn()**2")))
