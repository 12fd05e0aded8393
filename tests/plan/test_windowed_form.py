"""Which rules are held for a window. A rule that is fast anywhere within its ranges is not."""

import dataclasses

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms

import brian_dendbal as db
from brian_dendbal.circuit.parameters.presets import TASKS
from brian_dendbal.plan.planner import make_plan

GATES = {
    "theta": "clip(sin(2*pi*8*Hz*t), 0, 1)",
    "late onset": "clip(t/second - 2, 0, 1)*clip(3 - t/second, 0, 1)",
    "bursts": "clip(z_j - 1, 0, inf)",
    "threshold": "int(z_j > 1.5)",
    "narrow band": "exp(-((u - 0.2)/0.01)**2)",
    "soft wall": "clip(0.4 - abs(F), 0, 1)",
}
EVERY_TENTH_STEP = db.Neuron(threshold="t_in_timesteps % 10 < 2")


def gated(gate, tau):
    rule = f"dF/dt = eta_F*z_j*E : 1\ndE/dt = {gate}*(x_i - E)/({tau}) : 1"
    return db.SCHEMES["somatic"].variant("gated", feedforward=rule, neuron=EVERY_TENTH_STEP)


def why_stepped(scheme, task="bars"):
    return {
        link.name: link.why_stepwise for link in make_plan(db.configure(task, scheme, neurons=3), (4, 4)).projections
    }


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("scheme", db.SCHEMES)
def test_the_built_in_rules_are_held(scheme, task):
    assert not any(why_stepped(scheme, task).values())


@pytest.mark.parametrize("gate", GATES.values(), ids=GATES)
def test_a_gate_does_not_hide_a_fast_rule(gate):
    assert "too fast for the windowed form" in why_stepped(gated(gate, "10*ms"))["feedforward"]


@pytest.mark.parametrize("gate", ["theta", "late onset", "threshold"])
def test_a_slow_rule_with_a_gate_is_held(gate):
    assert not why_stepped(gated(GATES[gate], "100*second"))["feedforward"]


def test_a_rule_gated_by_a_rhythm_has_its_closed_form():
    """Each step leaves a share 1 - gate*dt/tau of the distance to the input."""
    model = db.build(
        db.configure("bars", gated(GATES["theta"], "10*ms"), size=2, neurons=1), np.ones((1, 4)), form="windowed"
    )
    model.network.run(20 * ms, namespace={})
    left = np.prod(1 - 0.1 * np.sin(2 * np.pi * 8 * np.arange(20) / 1000))
    np.testing.assert_allclose(model.state()["E"], 1 - left)


@pytest.mark.thorough
def test_a_run_steps_a_rule_whose_signal_leaves_the_range_of_the_bounds():
    """The rule is slow for traces up to 4. A neuron that fires at every step has one of 10."""
    always = db.Neuron(threshold="t >= 0*ms")
    rule = "dF/dt = clip(z_j - 5, 0, inf)*(1 - F)/(100*ms) : 1"
    scheme = db.SCHEMES["somatic"].variant("wall", feedforward=rule, neuron=always)
    run = db.train("bars", scheme, size=2, neurons=1, images=1, test_images=1, progress=False)
    traces = np.cumsum(np.exp(-np.arange(99) / 10))
    np.testing.assert_allclose(run.F, 1 - np.prod(1 - np.clip(traces - 5, 0, None) / 100))
    assert run.fallbacks[0].stepwise == ("feedforward",)


def reading(name, dendrite="", neuron="", initial=None, bounds=(None, None)):
    """Why a rule that reads a quantity of its dendrite or its neuron is stepwise. It is held up to a gain of 10."""
    cell = db.Population("cell", 1, neuron=db.Neuron(neuron), dendrite=db.Dendrite(dendrite, compartments=1))
    rule = db.Rule(f"dF/dt = -eta_F*x_i*{name} : 1", bounds=bounds)
    circuit = db.Circuit(
        "gain", [db.Projection(db.INPUT, cell.dendrites, rule, eta=1e-4)], decode=None, initial=initial or {}
    )
    return make_plan(db.configure(circuit), (1,)).projections[0].why_stepwise


AMPLIFIERS = {
    "leaky dendrite": ("v", dict(dendrite="dv/dt = ({0}*drive - v)/(2*ms) : 1")),
    "weak leak": ("v", dict(dendrite="dv/dt = (drive - v/{0})/ms : 1")),
    "two stages": ("v", dict(dendrite="dv/dt = (2*g - v)/ms : 1\ndg/dt = ({0}*u/2 - g)/second : 1")),
    "loop": ("v", dict(dendrite="dv/dt = (drive + (1 - 1/{0})*g - v)/ms : 1\ndg/dt = (v - g)/ms : 1")),
    "output": ("u_j", dict(dendrite="output = {0}*u : 1")),
    "soma": ("v_j", dict(neuron="dv/dt = ({0}*u - v)/(5*ms) : 1")),
    "soma's subexpression": ("amplified_j", dict(neuron="amplified = {0}*drive : 1")),
    "soma and back": ("v", dict(neuron="amplified = {0}*u : 1", dendrite="dv/dt = (amplified_j - v)/ms : 1")),
    "parameter": ("v", dict(dendrite="dv/dt = (k*drive - v)/ms : 1\nk : 1", initial={"k": "{0}"})),
}


@pytest.mark.parametrize("gain", [8, 12, 1000])
@pytest.mark.parametrize("name, parts", AMPLIFIERS.values(), ids=AMPLIFIERS)
def test_a_gain_between_the_weights_and_what_their_rule_reads_counts_towards_its_speed(name, parts, gain):
    parts = {part: {"k": gain} if part == "initial" else text.format(gain) for part, text in parts.items()}
    assert ("too fast" in reading(name, **parts)) == (gain > 10)


@pytest.mark.parametrize("derivative", ["drive/second", "(drive + v)/second", "(drive - v**3)/second"])
def test_a_rule_that_reads_a_variable_without_a_leak_is_stepped(derivative):
    assert "no known bound" in reading("v", f"dv/dt = {derivative} : 1")


def test_a_weight_is_stepped_if_one_window_could_take_it_far_between_its_bounds():
    assert not reading("cos(t/ms)", bounds=(0, 0.2)) and "too fast" in reading("cos(t/ms)", bounds=(0, 0.02))


def test_the_plot_of_a_run_that_only_left_a_range_does_not_doubt_that_it_learned(trained, tmp_path):
    run = dataclasses.replace(trained, counters={"out_of_range_in_feedforward.z_j": 1.0})
    panels = db.plot(run, out=tmp_path / "run.png").axes
    [note] = [text.get_text() for axes in panels for text in axes.texts if "dendbal info" in text.get_text()]
    assert note.replace("\n", " ") == "It may have been too fast for the windowed form: see `dendbal info`."


def test_a_linear_soma_with_a_periodic_table_is_solved_exactly():
    soma = db.Neuron("dv/dt = (-v + teacher(t % (200*ms))*(1 - v))/(10*ms) : 1", threshold="v > 100")
    constants = {"teacher": b2.TimedArray([25.0, 26.0], dt=100 * ms)}
    scheme = db.SCHEMES["somatic"].variant("taught", neuron=soma, constants=constants)
    model = db.build(db.configure("bars", scheme, size=2), np.eye(4))
    model.network.run(2 * ms, namespace={})
    np.testing.assert_allclose(model.state()["v"], 25 / 26 * (1 - np.exp(-26 * 2 / 10)))


@pytest.mark.parametrize("form", ["stepwise", "windowed"])
def test_a_variable_may_have_a_power_of_a_unit(form):
    scheme = db.SCHEMES["somatic"].variant("variance", feedforward="F : 1\ndQ/dt = (0.1*Hz)**2/second : Hz**2")
    model = db.build(db.configure("bars", scheme, form=form, size=2), np.eye(4))
    model.network.run(200 * ms, namespace={})
    np.testing.assert_allclose(model.state()["Q"], 0.002)


def test_a_mask_also_holds_for_fixed_weights_that_a_script_sets():
    cells = db.Population("cells", size=4)
    wiring = db.Projection(db.INPUT, cells, "F : 1", connect="i == j", name="wiring")
    model = db.build(
        db.configure("bars", db.Circuit("fixed", [wiring], decode=cells), size=2), np.ones((2, 4)), form="windowed"
    )
    model["wiring"].F = 0.25
    model.network.run(150 * ms, namespace={})
    np.testing.assert_allclose(model["cells"].drive[:], 0.25)


def test_a_clipped_potential_needs_no_range_but_cannot_hide_its_slope():
    def planned(factor):
        rule = f"dF/dt = eta_F*z_j*{factor}*clip(u - 5, 0, inf) : 1"
        return make_plan(db.configure("bars", db.SCHEMES["simultaneous"].variant("clipped", feedforward=rule)), (4, 4))

    assert planned(1).projections[1].is_windowed and "u" not in planned(1).projections[1].ranged
    assert "too fast" in planned(1000).projections[1].why_stepwise


BY_ERRORS = db.SCHEMES["simultaneous"]
OTHER_SPELLING = "dF/dt = eta_F*z_j*(x_i + feedback*sign(F)/clip(abs(F), F_min, inf)) : 1"


@pytest.mark.thorough
@pytest.mark.parametrize(
    "rule, compartments", [(BY_ERRORS.feedforward, 4), (OTHER_SPELLING, 16)], ids=["shared", "own"]
)
def test_held_learning_by_errors_conserves_what_its_equations_do(rule, compartments):
    """On each compartment, d/dt of the sum of F**2 is 2 eta_F z_j u, and that of the autapse is -eta_W z_j u."""
    scheme = BY_ERRORS.variant("conserving", feedforward=rule, clustered=BY_ERRORS.clustered, initial={"F": 0.1})
    run = db.train("bars", scheme, size=4, compartments=compartments, scale=0.02, progress=False)
    parameters, autapses = run.config.parameters, np.einsum("jij->", run.state["W_dendritic"])
    gained = np.sum(run.F**2 - 0.1**2)
    assert run.config.form == "windowed" and not run.fallbacks
    assert gained == pytest.approx(-2 * float(parameters.eta_F / parameters.eta_W) * autapses, rel=0.005)


def test_a_rule_that_divides_is_stepped_if_its_drive_at_the_midpoint_is_unknown():
    config = db.configure("bars", BY_ERRORS.variant("spiking", feedforward=OTHER_SPELLING, input=db.Poisson()), size=2)
    assert "its drive halfway" in str(db.build(config, np.eye(4), form="windowed"))
