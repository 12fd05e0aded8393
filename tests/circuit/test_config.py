import json

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms
from hypothesis import given
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal.circuit.serial import config_from_plain, config_to_plain


def test_presets_are_the_paper_s_tables():
    mnist = db.configure("mnist", "slow").parameters
    assert (mnist.neurons, mnist.images, mnist.dt, mnist.rate) == (9, 120_000, 0.1 * ms, 20 * Hz)
    assert [mnist.eta_F * ms, mnist.eta_I * ms, mnist.eta_T * ms] == pytest.approx([4e-7, 4e-5, 5e-3])
    scenes = db.configure("scenes", "somatic", neurons=40, images=10**5).parameters
    assert scenes.rate == 25 * Hz and scenes.late_from * scenes.presentation == 6000 * b2.second
    assert scenes.eta_W * scenes.late_factor_W * ms == pytest.approx(7e-5)
    assert db.configure("bars", size=5).parameters.neurons == 10


def test_scale_compresses_schedules_and_keeps_learning_rates():
    full, short = (db.configure("scenes", "decay", scale=scale).parameters for scale in (0.5, 0.1))
    assert (short.images, short.late_from, short.F_from) == (150_000, 6000, 1000)
    assert float(short.eta_du / full.eta_du) == pytest.approx(5)
    assert (short.eta_F, short.eta_T) == (full.eta_F, full.eta_T)


@pytest.mark.parametrize("text", ["3ms", "3 ms", "3*ms", "0.003s", "3000us", "3e0ms", 3 * ms])
def test_ways_to_write_a_time(text):
    assert float(db.configure("mnist", dt=text).parameters.dt) == pytest.approx(0.003)


@pytest.mark.parametrize("value", [2e-5, "2e-5", "2e-5/ms", 2e-5 / ms, "0.02Hz"])
def test_learning_rates_are_per_millisecond(value):
    assert float(db.configure("bars", eta_F=value).parameters.eta_F) == pytest.approx(0.02)


@pytest.mark.parametrize("value", ["3,4,5", "5 4 3", "3+4+5", [5, 3, 4], np.array([3, 4, 5])])
def test_ways_to_write_digits(value):
    assert db.configure("mnist", digits=value).parameters.digits == (3, 4, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(task="barz"), "Did you mean 'bars'"),
        (dict(scheme="somatik"), "Did you mean 'somatic'"),
        (dict(nuerons=3), "Did you mean 'neurons'"),
        (dict(eta_f=1), "Did you mean 'eta_F'"),
        (dict(dt="3"), "dt must be a positive time with its unit"),
        (dict(dt="3Hz"), "dt must be"),
        (dict(rate="-15Hz"), "rate must be a positive rate"),
        (dict(rate="2kHz"), "one spike per step"),
        (dict(eta_F="-1e-5"), "eta_F must be"),
        (dict(eta_F="nan"), "eta_F must be"),
        (dict(eta_F=float("inf")), "eta_F must be"),
        (dict(neurons="2.5"), "whole number"),
        (dict(neurons=True), "whole number"),
        (dict(p=1.5), "from 0 to 1"),
        (dict(digits="1,2"), "task mnist, not of bars"),
        (dict(scale=0), "scale must be"),
        (dict(seed=-1), "seed must be"),
        (dict(delay="1.5ms"), "whole steps"),
        (dict(fade="200ms"), "longer than presentation"),
        (dict(F_min=-1), "F_min must be"),
        (dict(scheme="somatic", pruned=0.5), "needs dendritic inhibition"),
    ],
)
def test_bad_settings_name_their_cause(arguments, message):
    with pytest.raises(db.DendbalError, match=message):
        db.configure(**{"task": "bars", **arguments})


@given(st.sampled_from(["dt", "rate", "neurons", "eta_F", "p", "delay", "random_start"]), st.text(max_size=12))
def test_any_text_is_taken_or_refused_cleanly(name, text):
    try:
        config = db.configure("bars", **{name: text})
    except db.DendbalError as error:
        assert name in str(error) or "dt" in str(error)
    else:
        assert getattr(config.parameters, name) >= 0


@given(st.floats(0.01, 5), st.floats(0, 1e-2), st.integers(0, 2**53 - 1), st.floats(-1e3, 1e3))
def test_a_configuration_survives_json_exactly(dt, eta, seed, constant):
    neuron = db.Neuron(refractory=dt * ms)
    scheme = db.SCHEMES["slow"].variant("mine", constants={"gain": constant * b2.mV / ms}, neuron=neuron)
    config = db.configure("mnist", scheme, seed=seed, dt=dt * ms, eta_W=eta)
    assert config_from_plain(json.loads(json.dumps(config_to_plain(config)))) == config
