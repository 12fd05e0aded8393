"""Rules read their neuron's variables."""

import exported
import numpy as np
import pytest
from brian2 import ms

import brian_dendbal as db

SETTINGS = dict(size=2, neurons=2, presentation=20 * ms, rate="50Hz", eta_T=0.1, eta_F=1e-5, F_from=0)
STARTS = np.array([1.0, 3.0])
# The neurons are silent, so T sinks by eta_T*rate*dt**2 in each of 40 steps.
WANTED = np.outer(1e-5 * (STARTS[:, None] - 0.1 * 0.05 * np.arange(40)).sum(axis=1), np.ones(4))


def scheme(base, rule="dF/dt = eta_F*x_i*T_j : 1"):
    silent = db.Neuron(threshold="u > 1000")
    return db.SCHEMES[base].variant("reads T", feedforward=rule, neuron=silent, initial={"T": STARTS})


@pytest.mark.parametrize("base", ["somatic", "simultaneous"])
def test_both_forms_and_the_export_read_it(base, tmp_path):
    for form in ("stepwise", "windowed"):
        config = db.configure("bars", scheme(base), form=form, **SETTINGS)
        model = db.build(config, np.ones((1, 4)))
        model.network.run(40 * ms, namespace={})
        np.testing.assert_allclose(model.state()["F"], WANTED)
    assert "Stepwise" not in repr(model)
    found = exported.run_here(db.export(config, tmp_path, np.ones((1, 4))), steps=40)
    np.testing.assert_allclose(found["feedforward.F"].reshape(4, 2).T, WANTED)


@pytest.mark.thorough
def test_compiled_training_reads_it():
    reading = scheme("simultaneous", "dF/dt = eta_F*T_j : 1")
    np.testing.assert_allclose(db.train("bars", reading, images=2, test_images=1, progress=False, **SETTINGS).F, WANTED)


def test_protocols_refuse_it_unless_the_name_is_the_user_s_own():
    pairing = db.stdp.Protocol(input=0 * ms)
    with pytest.raises(db.DendbalError, match="no value for T_j"):
        db.stdp.simulate(pairing, db.Rule("dF/dt = eta_F*x_i*T_j : 1"))
    own = db.Rule("dF/dt = eta_F*x_i*T_j : 1", constants={"T_j": 2.0})
    assert db.stdp.simulate(pairing, own, dt=1 * ms).dF / ms == pytest.approx(2 / (1 - np.exp(-0.1)))
