"""A user's names either keep their own meaning or are refused."""

import numpy as np
import pytest
from brian2 import Hz, ms

import brian_dendbal as db

SOMATIC = db.SCHEMES["somatic"]
REGULAR = "t_in_timesteps % 5 == 0"


def state_after(scheme, duration=20 * ms):
    model = db.build(db.configure("bars", scheme, size=2, neurons=2), np.ones((1, 4)), form="windowed")
    model.network.run(duration, namespace={})
    return model.state()


@pytest.mark.parametrize("name", ["a", "z", "T", "du", "eta_F", "x_i", "u"])
def test_a_rule_s_temporary_cannot_overwrite_another_part(name):
    rule = db.Rule("F : 1", on_post=f"{name} = 0.25\nF += 1e-3*{name}")
    with pytest.raises(db.DendbalError, match=rf"\b{name}\b"):
        state_after(SOMATIC.variant("mine", neuron=db.Neuron("a : 1", threshold=REGULAR), feedforward=rule))


@pytest.mark.parametrize("name", ["a", "_idx", "_cond"])
def test_a_temporary_that_no_part_has_is_the_rule_s_own(name):
    rule = db.Rule("F : 1", on_post=f"{name} = 0.25\nF += {name}")
    state = state_after(
        SOMATIC.variant("mine", neuron=db.Neuron(threshold=REGULAR), feedforward=rule, initial={"F": 0})
    )
    np.testing.assert_allclose(state["F"], 4 * 0.25)


def test_an_input_whose_name_begins_like_the_neurons_keeps_its_own_trace():
    silent = db.Neuron(threshold="u > 1000")
    state = state_after(SOMATIC.variant("mine", neuron=silent, input=db.Poisson(900 * Hz, name="neurons_in")))
    assert state["z"].tolist() == [0, 0] and state["neurons_in.z"].all()


def test_a_neuron_s_variable_does_not_take_the_place_of_a_weight():
    state = state_after(db.SCHEMES["analytic"].variant("mine", neuron=db.Neuron("dF/dt = 1/second : 1")))
    assert state["F"].shape == (2, 4)
    np.testing.assert_allclose(state["F_neurons"], 0.02)
