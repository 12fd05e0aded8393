"""Compartments that leak into each other, against their equation and against Brian2's cable."""

import brian2 as b2
import exported
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import scipy.sparse
from brian2 import cm, ms, mV, ohm, pA, siemens, um
from numpy.testing import assert_allclose

import brian_dendbal as db


def chain(length, conductance):
    return conductance * (np.eye(length, k=1) + np.eye(length, k=-1))


def potentials(coupling, inputs, equations=""):
    """The u of one neuron's compartments, and of its soma."""
    cell = db.Population("cell", 1, dendrite=db.Dendrite(equations, coupling=coupling))
    circuit = db.Circuit("cable", [db.Projection(db.INPUT, cell.dendrites, "F : 1", initial=1)], decode=None)
    model = db.build(circuit, np.array([inputs]), dt=1 * ms)
    model.network.run(40 * ms if equations else 1 * ms, namespace={})
    return model.dendrites.u[:], model.neurons.u[0]


@hypothesis.settings(max_examples=5)
@hypothesis.given(st.integers(0, 2**32), st.integers(1, 7), st.sampled_from([0.01, 1, 1000]))
def test_the_potentials_solve_their_equation_and_the_soma_is_unchanged(seed, size, scale):
    rng = np.random.default_rng(seed)
    links = np.triu(scale * rng.random((size, size)) * (rng.random((size, size)) < 0.4), 1)
    G, inputs = links + links.T, rng.normal(size=size)
    u, soma = potentials(scipy.sparse.csr_array(G), inputs)
    assert_allclose(u, inputs + G @ u - G.sum(axis=1) * u, atol=1e-9)
    assert soma == pytest.approx(inputs.sum(), abs=1e-12)


def test_a_leaky_dendrite_settles_at_the_same_potentials():
    leaky = "dv/dt = (drive + feedback + axial - v)/ms : 1\nu = v : 1"
    assert_allclose(potentials(chain(4, 2), [1, 0], leaky)[0], potentials(chain(4, 2), [1, 0, 0, 0])[0], atol=1e-12)


@pytest.mark.thorough
def test_the_potentials_are_the_steady_state_of_a_spatial_neuron():
    count, length, diameter, leak, resistivity = 12, 60 * um, 1 * um, 1e-4 * siemens / cm**2, 150 * ohm * cm
    cable = b2.SpatialNeuron(
        b2.Cylinder(n=count, length=count * length, diameter=diameter),
        "Im = -leak*v : amp/meter**2\nI : amp (point current)",
        Ri=resistivity,
        method="exponential_euler",
    )
    inputs = np.random.default_rng(0).normal(size=count) + 1
    cable.I = inputs * pA
    b2.Network(cable).run(200 * ms, namespace={"leak": leak})
    membrane, axial = leak * np.pi * diameter * length, np.pi * diameter**2 / 4 / (resistivity * length)
    u, _ = potentials(chain(count, float(axial / membrane)), inputs)
    assert_allclose(u * pA / membrane / mV, cable.v[:] / mV, rtol=1e-6)


def config(form):
    branches = scipy.sparse.block_diag([scipy.sparse.coo_array(chain(4, 1.5))] * 4)
    neuron = db.Neuron(threshold="u - z > T")
    start = {"F": "0.2*rand()", "W": "-0.01*rand()", "T": "0.1*rand()"}
    scheme = db.SCHEMES["simultaneous"].variant(
        "cable", dendrite=db.Dendrite(coupling=branches), neuron=neuron, initial=start
    )
    return db.configure("bars", scheme, size=4, images=2, test_images=1, form=form, eta_F=1e-7, eta_W=1e-7, F_from=0)


def learned(form):
    model = db.build(config(form), db.training_images(config(form), 3))
    start = model.state()
    model.network.run(200 * ms, namespace={})
    return model, start, model.state()


def assert_learns_alike(found, share):
    _, start, wanted = learned("stepwise")
    for key in ("F", "W_dendritic"):
        change = np.abs(wanted[key] - start[key]).max()
        assert change > 1e-6
        assert_allclose(found[key], wanted[key], rtol=0, atol=share * change, err_msg=key)


def test_the_weights_stay_windowed_and_learn_as_they_do_stepwise():
    model, _, state = learned("windowed")
    assert "Stepwise" not in repr(model)
    assert_learns_alike(state, 2e-3)


@pytest.mark.thorough
def test_training_and_the_export_learn_the_same(tmp_path):
    run = db.train(config("windowed"), out=tmp_path / "run.h5", progress=False)
    assert run.config.form == "windowed" and not run.fallbacks
    assert_learns_alike(run.state, 2e-3)
    assert db.load(tmp_path / "run.h5").config == run.config
    script = db.export(config("stepwise"), tmp_path / "plain", db.training_images(run.config, 3))
    assert_learns_alike(exported.as_state(exported.run_here(script, 200), run.config, run.state), 1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(coupling=np.eye(3, k=1)), "must be symmetric"),
        (dict(coupling=-chain(3, 1)), "numbers from 0"),
        (dict(coupling=np.full((2, 2), np.nan)), "numbers from 0"),
        (dict(coupling=np.ones((2, 3))), "square matrix"),
        (dict(coupling=1.0), "square matrix"),
        (dict(coupling=chain(2, 1) * siemens), "without a unit"),
        (dict(coupling=scipy.sparse.eye(10**6)), "the limit is 4,096"),
        (dict(coupling=chain(3, 1), compartments=4), "is for 3 compartments"),
    ],
)
def test_a_faulty_coupling_is_refused(arguments, message):
    with pytest.raises(db.DendbalError, match=message):
        db.Dendrite(**arguments)


def test_a_u_of_its_own_must_feel_the_coupling():
    with pytest.raises(db.DendbalError, match=r"Write drive \+ feedback \+ axial"):
        potentials(chain(2, 1), [1, 0], "u = tanh(drive) : 1")
