"""Differential equations against SciPy's matrix exponential and plain Brian2, and the refusal of unstable steps."""

import runpy

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, second
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import brian_dendbal as db
from brian_dendbal.circuit.strings.matrix_functions import phi_in_numpy

STEPS, DT = 30, 1e-3
CHAIN = "dv/dt = (g - v)/tau_m : 1\ndg/dt = (h - g)/tau_s : 1\ndh/dt = (drive - h)/tau_m : 1"
RINGING = "dv/dt = (drive - v - w)/tau_m : 1\ndw/dt = (a*v - w)/tau_s : 1"
IN_UNITS = "dv/dt = (drive*mV - v - w/(10*nS))/tau_m : volt\ndw/dt = (a*10*nS*v - w)/tau_s : amp\nin_mV = v/mV : 1"


def chain(tau_m, tau_s, a):
    """The matrix of v, g, h and a constant drive."""
    m, s = 1 / tau_m, 1 / tau_s
    return np.array([[-m, m, 0, 0], [0, -s, s, 0], [0, 0, -m, m], [0, 0, 0, 0]])


def ringing(tau_m, tau_s, a):
    return np.array([[-1 / tau_m, -1 / tau_m, 1 / tau_m], [a / tau_s, -1 / tau_s, 0], [0, 0, 0]])


def response(matrix, steps=STEPS):
    """The first variable after a step of the drive from 0 to 1."""
    return expm(matrix * steps * DT)[0, -1]


def driven(size=1, neuron="", dendrite=None, rule="F : 1", threshold="False", initial=None, schedule=None, **constants):
    """Neurons, or their one compartment, with a drive of 1 if the only pixel is 1."""
    neuron = neuron if isinstance(neuron, db.Neuron) else db.Neuron(neuron, threshold=threshold)
    cells = db.Population("cells", size, neuron=neuron, dendrite=dendrite and db.Dendrite(dendrite))
    pixel = db.Input("pixel", prepare="none")
    step = db.Projection(pixel, cells.dendrites if dendrite else cells, rule, name="step", initial=1.0)
    circuit = db.Circuit("driven", [step], decode=None, constants=constants, initial=initial or {})
    timing = dict(dt=DT * second, presentation=STEPS * ms, fade=0 * ms)
    return db.configure("custom", circuit, seed=0, schedule=schedule or {}, **timing)


def after(config, steps=STEPS):
    model = db.build(config, np.ones((2, 1)))
    model.network.run(steps * DT * second, namespace={})
    return model.state()


@given(st.integers(0, 2**32 - 1), st.integers(2, 5), st.floats(-8, 4))
def test_phi_is_the_corner_of_a_larger_exponential(seed, size, exponent):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    matrix = (matrix - np.linalg.eigvals(matrix).real.max() * np.eye(size)) * 10**exponent
    wanted = expm(np.block([[matrix, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size, size:]
    np.testing.assert_allclose(phi_in_numpy(0, *matrix.ravel()), wanted.ravel(), rtol=0, atol=1e-9)


# Equal, equal but for rounding, far below a step, critically damped, and ringing.
VALUES = [(9e-3, 9e-3, 0.0), (9 * 1e-3, 0.009 + 1e-17, 4.0), (1e-8, 5e-3, 1.0), (10e-3, 30e-3, 1 / 3), (2e-3, 4e-3, 50)]


@pytest.mark.parametrize(("equations", "matrix"), [(CHAIN, chain), (RINGING, ringing)], ids=["chain", "ringing"])
@pytest.mark.parametrize("part", ["neuron", "dendrite"])
def test_each_unit_follows_its_own_linear_system(part, equations, matrix):
    equations += "\ntau_m : second\ntau_s : second\na : 1" + "\nu = v : 1" * (part == "dendrite")
    own = np.array(VALUES).T[..., None] if part == "dendrite" else np.array(VALUES).T
    state = after(
        driven(len(VALUES), **{part: equations}, initial=dict(zip(["tau_m", "tau_s", "a"], own, strict=True)))
    )
    found = state["cells.v" if part == "neuron" else "cells_dendrites.v"].ravel()
    np.testing.assert_allclose(found, [response(matrix(*each)) for each in VALUES], rtol=1e-9)


@pytest.mark.parametrize("target", ["numpy", pytest.param("cython", marks=pytest.mark.slow)])
def test_a_constant_that_a_script_sets_takes_effect(target):
    b2.prefs.codegen.target = target
    neuron = db.Neuron(IN_UNITS, "False", method="exact")
    model = db.build(driven(neuron=neuron, tau_m=10 * ms, tau_s=10 * ms, a=0.0), np.ones((2, 1)))
    model.network.run(10 * ms, namespace={})
    model.control.a = 9
    model.network.run(10 * ms, namespace={})
    wanted = expm(ringing(0.01, 0.01, 9) * 0.01) @ expm(ringing(0.01, 0.01, 0) * 0.01)
    assert model.state()["cells.v"][0] == pytest.approx(wanted[0, -1] * float(mV), rel=1e-11)


def mixed():
    """A neuron that rings and has a refractory period, with values of its own, beside a dendrite's shared chain."""
    equations = RINGING.replace("drive", "1").replace("tau_m : 1", "tau_m : 1 (unless refractory)") + "\na : 1"
    neuron = db.Neuron(equations, threshold="t_in_timesteps == 9", refractory=6 * ms)
    return driven(3, neuron, CHAIN + "\nu = v : 1", initial={"a": [0, 1, 30]}, tau_m=9 * ms, tau_s=4 * ms)


def mixed_response(a, tau_s):
    free = ringing(9e-3, tau_s, a)
    held = free * [[0], [1], [1]]
    return (expm(free * 15 * DT) @ expm(held * 5 * DT) @ expm(free * 10 * DT))[0, -1]


def assert_mixed(of_neurons, of_dendrites, tau_s=4e-3):
    np.testing.assert_allclose(of_neurons, [mixed_response(a, tau_s) for a in (0, 1, 30)], rtol=1e-10)
    np.testing.assert_allclose(np.ravel(of_dendrites), [response(chain(9e-3, tau_s, 0))] * 3, rtol=1e-10)


def test_a_refractory_variable_is_held_while_the_others_go_on():
    state = after(mixed())
    assert_mixed(state["cells.v"], state["cells_dendrites.v"])


@pytest.mark.thorough
def test_the_simulator_solves_for_each_value_of_a_constant():
    for tau_s in (4e-3, 9e-3, 1e-7):
        variables = {"cells.v": [0, 1, 2], "cells_dendrites.v": [0, 1, 2]}
        recording = db.record(mixed(), np.ones((1, 1)), variables, settle=0 * ms, every=1 * ms, tau_s=tau_s * second)
        assert_mixed(*(recording[name][0, STEPS - 1] for name in variables), tau_s)


@pytest.mark.slow
def test_brian2_s_own_device_solves_the_same(stock):
    model = db.build(mixed(), np.ones((2, 1)))
    model.network.run(STEPS * ms, namespace={})
    stock.build(directory=None)
    assert_mixed(model.state()["cells.v"], model.state()["cells_dendrites.v"])


@pytest.mark.parametrize("device", ["runtime", pytest.param("cpp_standalone", marks=pytest.mark.slow)])
def test_an_exported_script_solves_the_same(device, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    script = db.export(mixed(), tmp_path, np.ones((1, 1)))
    assert "brian_dendbal" not in script.read_text()
    if device != "runtime":
        request.getfixturevalue("stock")
        b2.set_device(device, directory=None)
    names = runpy.run_path(str(script))
    assert_mixed(names["cells"].v[:], names["cells_dendrites"].v[:])


@pytest.mark.parametrize("tau_s", [9 * ms, 0.01 * ms])
def test_a_protocol_solves_its_neuron_exactly(tau_s, caplog):
    neuron = db.Neuron("dv/dt = (g - v)/tau_m : 1\ndg/dt = -g/tau_s : 1", reset="g += 1")
    rule = "dF/dt = eta_F*x_i*v_j : 1"
    scheme = db.SCHEMES["simultaneous"].variant(
        "filtered", neuron=neuron, feedforward=rule, constants={"tau_m": 9 * ms, "tau_s": tau_s}
    )
    v = db.stdp.record(db.stdp.Protocol(input=0 * ms, neuron=5 * ms), scheme, variables="v_j", dt=1 * ms).variables[
        "v_j"
    ]
    step = expm(chain(9e-3, float(tau_s), 0)[:2, :2] * DT)
    rising = v[np.flatnonzero(v)[0] :][:40]
    np.testing.assert_allclose(rising, [np.linalg.matrix_power(step, n)[0, 1] for n in range(1, 41)], rtol=1e-10)
    assert "not shown" not in caplog.text


TERMS = [
    "0.3*int(v > 0.5)",
    "0.3*int(v > 0.2 and not (v > 0.6 or t < 3*ms))",
    "clip(v, 0.1, 0.4) - abs(v - 0.3)",
    "floor(4*v)/9 + ceil(v)/7 + v % 0.3 + v // 0.4 / 5 + sign(v - 0.5)/4",
    "v*int(v != 0)/2 + exprel(v)/9",
]


@pytest.mark.parametrize("part", ["neuron", "dendrite", "rule"])
def test_terms_that_are_not_linear_give_brian2_s_euler_steps(part):
    equations = "\n".join(f"dv/dt = (1 - v + {x})/(20*ms) : 1".replace("v", f"v{n}") for n, x in enumerate(TERMS))
    plain = b2.NeuronGroup(1, equations, method="euler", dt=DT * second)
    b2.Network(plain).run(STEPS * ms, namespace={})
    state = after(driven(**{part: equations + "\nF : 1" * (part == "rule")}))
    owner = {"neuron": "cells", "dendrite": "cells_dendrites", "rule": "step"}[part]
    for n in range(len(TERMS)):
        assert state[f"{owner}.v{n}"].item() == pytest.approx(plain.state(f"v{n}")[0], rel=1e-12)


@pytest.mark.parametrize("part", ["neuron", "dendrite"])
def test_a_comparison_of_what_is_held_leaves_an_equation_linear(part):
    state = after(driven(**{part: "dv/dt = (int(drive > 0.5) - v*(1 + int(drive > 0 and t >= 0*ms)))/(20*ms) : 1"}))
    found = state["cells.v" if part == "neuron" else "cells_dendrites.v"].item()
    assert found == pytest.approx(-np.expm1(-3) / 2, rel=1e-12)


def in_rule(equations, **options):
    return driven(2, rule=f"F : 1\n{equations}", **options)


OSCILLATOR = "dr/dt = (q - 0.01*r{})/(20*ms) : 1\ndq/dt = -r/(20*ms) : 1"
CASCADE = "dr/dt = (q - r)/first : 1 (event-driven)\ndq/dt = -q/{} : 1 (event-driven)"


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (lambda: in_rule("dr/dt = (x_i - r)/(0.4*ms) : 1"), "r in the step rule has a time constant of 0.4 steps"),
        (lambda: in_rule("dr/dt = (voltage - r)/slow : volt", slow=1 * ms), "time constant of 1 steps"),
        (lambda: in_rule("dr/dt = -r/own : 1\nown : second", initial={"own": "(9 - 8.5*j)*ms"}), "of 0.5 steps"),
        (lambda: in_rule("dr/dt = -k*r : 1", k=10 * Hz, schedule={"k": {0: 1, 5: 200}}), "of 0.5 steps"),
        (lambda: in_rule(OSCILLATOR.format("")), "q and r in the step rule act on each other too fast"),
        (lambda: in_rule(CASCADE.format("(9*ms)"), first=9 * ms), "cannot be event-driven"),
        (lambda: driven(neuron="dv/dt = (u - v + int(v > 1))/(0.3*ms) : 1"), "v in the neuron of 'cells'"),
        (lambda: driven(neuron="dv/dt = -v**3/(9*ms) : 1", initial={"v": 3}), "of 0.33 steps"),
        (lambda: driven(dendrite="dv/dt = (drive - tanh(v))/(0.3*ms) : 1"), "v in the dendrite of 'cells'"),
        (lambda: driven(dendrite=OSCILLATOR.format(" + q**2")), "q and r in the dendrite"),
        (lambda: driven(neuron="\n".join(f"dv{n}/dt = v{n // 2}/ms : 1" for n in range(41))), "limit is 40"),
    ],
)
def test_a_step_that_would_be_wrong_is_refused(config, message):
    with pytest.raises(db.DendbalError, match=message):
        db.build(config(), np.ones((2, 1)))


def test_a_protocol_refuses_by_its_own_time_constants():
    rule = db.Rule("dF/dt = eta_F*r*z_j : 1\ndr/dt = (x_i - r)/(tau/4) : 1")
    assert db.stdp.simulate(db.stdp.Protocol(input=0 * ms, neuron=5 * ms), rule, dt=1 * ms).change["F"][0] > 0
    with pytest.raises(db.DendbalError, match="time constant of 0.5 steps"):
        db.stdp.simulate(db.stdp.Protocol(input=0 * ms, neuron=5 * ms, tau=2 * ms), rule, dt=1 * ms)


@pytest.mark.parametrize(
    ("config", "key", "value"),
    [
        (lambda: in_rule("dr/dt = (x_i - r)/dt : 1"), "step.r", 1),
        (lambda: in_rule(CASCADE.format("first"), first=9 * ms), "step.r", 0),
        (lambda: driven(neuron=db.Neuron("dv/dt = (u - v)/(0.5*ms) : 1", method="euler")), "cells.v", 2),
        (lambda: driven(neuron="dv/dt = (1 + v + v**2)/(0.5*ms) : 1"), "cells.v", 2),
    ],
    ids=["a copy", "one name", "chosen", "growth"],
)
def test_what_is_meant_is_not_refused(config, key, value):
    np.testing.assert_allclose(after(config(), steps=1)[key], value)


def test_a_coarse_step_is_noticed_once(caplog):
    for _ in range(2):
        db.build(in_rule("dr/dt = -r/(3*ms) : 1"), np.ones((2, 1)))
    assert caplog.text.count("time constant of 3 steps") == 1
