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


def named(population="cells", constant="k", variable="a", projection="w"):
    neuron = db.Neuron(f"{variable} : 1", threshold=f"u + {variable} > T + {constant}")
    cells = db.Population(population, 2, neuron=neuron)
    wiring = [db.Projection(cells, cells, "W : 1", name=projection)]
    return db.Circuit("odd names", wiring, decode=None, constants={constant: 1.0})


@pytest.mark.parametrize(
    "place, name",
    [
        *((place, name) for place in ("population", "projection") for name in ("win_1", "win_tally", "x" * 300)),
        pytest.param("constant", "errno", marks=pytest.mark.thorough),
        pytest.param("variable", "new", marks=pytest.mark.thorough),
        pytest.param("constant", "EOF", marks=pytest.mark.slow),
    ],
    ids=lambda text: text[:10],
)
def test_a_name_that_generated_code_cannot_hold_is_refused_by_name(place, name):
    with pytest.raises(db.DendbalError, match=f"(name|part) '{name[:30]}"):
        db.train(named(**{place: name}), duration=100 * ms, progress=False)
