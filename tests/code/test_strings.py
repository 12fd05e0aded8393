"""What is valid in Brian2 runs, and means the same in both forms."""

import contextlib
import logging
import math
import subprocess
import sys

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, second

import brian_dendbal as db

FORMS = ["stepwise", "windowed"]
SOMATIC = db.SCHEMES["somatic"]
TINY = dict(size=2, neurons=3, presentation=20 * ms)


def build(scheme=SOMATIC, form="windowed", **settings):
    config = db.configure("bars", scheme, form=form, **TINY | settings)
    return db.build(config, db.training_images(config, 4))


@pytest.mark.parametrize(
    ("rule", "parts"),
    [
        ("dF/dt = 1/tau_post + gain_soma/second : 1", dict(constants={"tau_post": 4 * second, "gain_soma": 0.25})),
        (
            "dF/dt = bend*tau*slope/mV : 1\nslope = 2*half : volt",
            dict(constants={"bend": 50 / second**2, "half": mV / 2}),
        ),
        ("dF/dt = 1/span : 1\nspan : second (shared)", dict(initial={"span": 2 * second})),
        (
            "dF/dt = int(on and allowed)*n/(6*second) : 1\non : boolean\nn : integer",
            dict(constants={"allowed": True}, initial={"on": True, "n": 3}),
        ),
        (
            "dF/dt = order*when/second : 1\norder : 1",
            dict(constants={"when": 2}, initial={"order": np.full((3, 4), 0.25)}),
        ),
        (b2.Equations("dF/dt = speed : 1\nspeed = c/ohm/amp : Hz\nc : volt/second"), dict(initial={"c": 0.5})),
    ],
)
def test_names_units_and_types_of_any_kind_give_half_a_unit_per_second(rule, parts):
    model = build(SOMATIC.variant("ramp", feedforward=rule, **parts))
    model.network.run(40 * ms, namespace={})
    np.testing.assert_allclose(model.state()["F"], 0.02)


@pytest.mark.parametrize("term", ["1/(1 + int(t >= 0*ms))", "1/n", "2/n**2"])
def test_a_held_rule_may_divide_by_a_whole_number(term):
    scheme = SOMATIC.variant("half", feedforward=f"dF/dt = eta_F*x_i*({term}) : 1\nn : integer", initial={"n": 2})
    model = db.build(db.configure("bars", scheme, eta_F=1e-4, **TINY), np.ones((1, 4)), form="windowed")
    model.network.run(20 * ms, namespace={})
    assert "Stepwise" not in str(model) and model.state()["F"] == pytest.approx(1e-3)


def test_each_draw_is_its_own():
    neuron = db.Neuron("a : 1\nb : 1", "logit(rand()) - logit(rand()) > 1", "a = rand() - rand()\nb += 1")
    rule = "dF/dt = (randn() - randn())/ms : 1\ndG/dt = (xi_1 - xi_2)/sqrt(ms) : 1\ndH/dt = xi/sqrt(ms) : 1"
    model = build(SOMATIC.variant("draws", neuron=neuron, feedforward=rule), neurons=400, eta_W=0, eta_D=0)
    model.network.run(50 * ms, namespace={})
    state = model.state()
    assert state["b"].mean() / 50 == pytest.approx(1 / (math.e - 1) ** 2, abs=0.02)
    assert state["a"].var() == pytest.approx(1 / 6, rel=0.3)
    assert [state[name].var() for name in "FGH"] == pytest.approx([100, 100, 50], rel=0.2)


@pytest.mark.parametrize("form", FORMS)
def test_a_neuron_and_a_script_read_this_step_s_values(form):
    neuron = db.Neuron("seen = u : 1 (constant over dt)\ngap : 1\nlast : 1", "True", "gap += abs(seen - u)\nlast = z")
    scheme = SOMATIC.variant("steady", neuron=neuron, initial={"F": 0.2, "W": -0.1})
    model = build(scheme, form, eta_F=0, eta_W=0, eta_D=0)
    for done in (7, 14, 21):
        model.network.run(7 * ms, namespace={})
        before, after = (np.exp(-np.arange(count) / 10).sum() for count in (done - 1, done))
        state = model.state()
        np.testing.assert_allclose([state["z"], state["last"] + 1, state["gap"] + after], after)
        np.testing.assert_allclose(model.neurons.u[:], 0.2 * model.inputs.x[:].sum() - 0.3 * before)


def test_float32_is_refused(monkeypatch):
    monkeypatch.setitem(b2.prefs, "core.default_float_dtype", np.float32)
    with pytest.raises(db.DendbalError, match="float64"):
        build(form="stepwise")


def clip_in_brian(model):
    model.feedforward.run_regularly("F = clip(F, 0, 0.1)")


def clip_in_python(model):
    model.network.add(b2.NetworkOperation(lambda: setattr(model.feedforward, "F", 0.1), clock=model.clock))


MEDDLING = [
    (10, lambda model: setattr(model.feedforward, "F", 0), "feedforward.F was changed"),
    (10, lambda model: setattr(model.control, "learning", 0), "learning was changed"),
    (10, lambda model: setattr(model.neurons, "z", 5), "neurons.z was changed"),
    (20, lambda model: setattr(model.control, "eta_F", 100 * Hz), "too fast"),
    (20, clip_in_brian, "feedforward.F was changed"),
    (20, clip_in_python, "feedforward.F was changed"),
    (20, lambda model: setattr(model.feedforward, "F", 0), ""),
    (10, lambda model: setattr(model.neurons, "T", 0.5), ""),
]


def refusing(message):
    return (
        pytest.raises(db.DendbalError, match=f"{message}.*without form='windowed'")
        if message
        else contextlib.nullcontext()
    )


@pytest.mark.parametrize(("pause", "meddle", "message"), MEDDLING)
def test_what_windowed_weights_cannot_honour_is_refused(pause, meddle, message):
    model = build(SOMATIC.variant("strong", initial={"F": 0.3}))
    model.network.run(pause * ms, namespace={})
    meddle(model)
    with refusing(message):
        model.network.run(5 * ms, namespace={})


@pytest.mark.thorough
@pytest.mark.parametrize("case", [0, 2, 4, 6, 7])
def test_the_same_in_standalone(case, standalone):
    pause, meddle, message = MEDDLING[case]
    model = build(SOMATIC.variant("strong", initial={"F": 0.3}))
    model.network.run(pause * ms, namespace={})
    meddle(model)
    with refusing(message and "(between two runs|of the script)"):
        model.network.run(5 * ms, namespace={})


def test_a_tied_population_starts_from_its_decoder_and_cannot_follow_a_new_one():
    D = np.arange(12).reshape(4, 3) / 20
    model = build(db.SCHEMES["analytic"].variant("given", initial={"D": D}))
    np.testing.assert_allclose(model.state()["W"], -D.T @ D)
    model.decoder.D = 0
    with refusing("D was set"):
        model.network.run(1 * ms, namespace={})


@pytest.mark.slow
def test_images_keep_their_order_in_stock_standalone(stock, tmp_path):
    """With -ffast-math, 49.0 % 49 is 49."""
    config = db.configure("custom", "analytic", form="stepwise", neurons=1, dt="1ms", presentation="1ms", fade="0ms")
    model = db.build(config, np.arange(49)[:, None] / 64)
    model.network.add(shown := b2.StateMonitor(model.inputs, "x", record=0))
    model.network.run(150 * ms, namespace={})
    stock.build(directory=str(tmp_path), with_output=False)
    np.testing.assert_array_equal(shown.x[0] * 64, np.arange(150) % 49)


QUIET = """
import brian2 as b2, brian_dendbal as db
b2.prefs.codegen.target = "numpy"
scheme = db.SCHEMES["simultaneous"].variant(
    "mine",
    neuron=db.Neuron("da/dt = -a**2/ms : 1"),
    dendrite=db.Dendrite("dv/dt = (z_j - v)/tau : 1\\nu = drive + feedback + v/100 : 1"),
)
config = db.configure("bars", scheme, size=2, form="windowed")
print(db.build(config, db.training_images(config, 2)))
db.build(config, db.training_images(config, 2)).network.run(100*b2.ms, namespace={})
db.stdp.simulate(db.stdp.Protocol(input=0*b2.ms), scheme, dt=1*b2.ms)
db.train("bars", scheme, size=2, images=2, test_images=1, progress=False)
"""


@pytest.mark.slow
def test_brian_s_log_stays_out_of_a_plain_run():
    said = subprocess.run([sys.executable, "-c", QUIET], capture_output=True, text=True, check=True).stderr
    assert said and all("too short" in line for line in said.splitlines())  # The package's own verdict.


def test_a_costly_fallback_is_announced(caplog):
    caplog.set_level(logging.WARNING)
    build(db.SCHEMES["simultaneous"].variant("noisy", dendritic="dW/dt = eta_W*randn() : 1"))
    assert "dendritic weights of 'noisy' are computed stepwise, because each synapse draws noise" in caplog.text


def test_a_neuron_may_link_to_a_group_of_the_script():
    model = build(SOMATIC.variant("linked", neuron=db.Neuron("bias : 1 (linked)", "bias > 0")), eta_W=0)
    group = b2.NeuronGroup(3, "v : 1", dt=1 * ms)
    group.v, model.neurons.bias = [0, 1, 0], b2.linked_var(group, "v")
    model.network.add(group)
    model.network.run(1 * ms, namespace={})
    assert model.state()["z"].tolist() == [0, 1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("device", ["standalone", "stock"])
def test_a_spike_in_a_run_s_last_step_arrives_in_standalone(device, request, tmp_path):
    standalone = request.getfixturevalue(device)
    scheme = SOMATIC.variant("steady", neuron=db.Neuron(threshold="True"), initial={"W": -0.1})
    model = build(scheme, eta_F=0, eta_W=0, eta_D=0)
    for _ in range(2):
        model.network.run(3 * ms, namespace={})
    standalone.build(directory=str(tmp_path), with_output=False)
    level = model.neurons.win_feedback_level_0[:] * np.exp(-0.5)
    np.testing.assert_allclose(level, -0.3 * np.exp(-np.arange(5) / 10).sum())


@pytest.mark.thorough
def test_a_whole_number_is_clipped_to_real_limits_in_cpp_too():
    neuron = db.Neuron("total : 1", "t_in_timesteps == 3", "total += clip(int(t < 1*second), -0.2, 0.8)")
    run = db.train("bars", db.SCHEMES["somatic"].variant("x", neuron=neuron), size=2, images=1, progress=False)
    assert run.state["total"] == pytest.approx(0.8)
