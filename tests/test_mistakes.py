"""What newcomers get wrong is refused with its cause, or gets a notice if it has a meaning."""

import brian2
import numpy as np
import pytest
from brian2 import ms

import brian_dendbal as db
from brian_dendbal import measures, stdp
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.runs.simulating.unused_settings import notice_settings

PLAIN, HEBBIAN, CELLS = db.SCHEMES["simultaneous"], db.SCHEMES["somatic"], db.Population("cells", 3)
PAIR = HEBBIAN.variant("pair", input=db.Poisson(), feedforward=db.RULES["pair"])
LEAK = "dv/dt = (drive + feedback - v)/(2*ms) : 1"


def planned(scheme, **settings):
    config = db.configure("bars", scheme, size=2, **settings)
    notice_settings(make_plan(config, (2, 2)), config)


def with_rule(text):
    return planned(PLAIN.variant("mine", feedforward=text))


def with_dendrite(text, **changes):
    return planned(PLAIN.variant("mine", dendrite=db.Dendrite(text), **changes))


def traced(equation, **settings):
    stdp.simulate(stdp.pairing_grid(2 * ms), db.Rule(f"F : 1\n{equation}", "r += 1", "F += r"), **settings)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda run: db.train(run.config, "somatic"), "has its scheme"),
        (lambda run: db.train(PLAIN), "scheme comes second"),
        (lambda run: db.train("bars", db.RULES["pair"]), "feedforward=rule"),
        (lambda run: db.sweep("bars", db.RULES["pair"], out="unused"), "feedforward=rule"),
        (lambda run: db.sweep("bars", "somatic", vary=["p"], out="unused"), "name: values"),
        (lambda run: db.sweep("bars", "somatic", out=None), "name of a file"),
        (lambda run: db.load(run), "name of a file"),
        (lambda run: db.resume(run.sample), "name of a file"),
        (lambda run: db.training_images(run.config, 2.5), "whole number"),
        (lambda run: db.build(run, source=np.zeros(64)), "Brian2 group as `source`"),
        (lambda run: db.build(run, brian2.NeuronGroup(64, "x : 1")), "Brian2 group as `source`"),
        (lambda run: db.build(run, source=brian2.NeuronGroup(10, "x : 1")), "10 units, and the run 64"),
        (lambda run: run.fields(run.D), "rows of 64 values"),
        (lambda run: run.fields("F"), "rows of 64 values"),
        (lambda run: db.plots.draw_tiles(None, run.D, (8, 8)), "rows of 64 values"),
        (lambda run: measures.balance(db.resume(run, more_images=1, progress=False), run.sample), "another network"),
        (lambda run: stdp.fit(stdp.pairing_grid(5 * ms)), "Give Measurements"),
        (lambda run: db.Projection(CELLS, CELLS, "W : 1", weight=-0.5), "as `initial`"),
        (lambda run: PLAIN.variant("mine", feedforward=HEBBIAN), "not a Scheme"),
        (lambda run: PLAIN.variant("mine", initial=0.1), "name: value"),
        (lambda run: db.RULES["pair"].variant(constants=[1]), "name: value"),
        (lambda run: with_rule("dF/dt = eta_F*F^2 : 1"), r"written \*\*"),
        (lambda run: with_rule("dF/dt = eta_F*(u > 0) : 1"), "within int"),
        (lambda run: with_rule("dF/dt = eta_F*np.exp(u) : 1"), "no prefix"),
        (lambda run: with_rule("dF/dt = eta_F*u"), "ends in its unit"),
        (lambda run: with_dendrite("c = u : 1\nc_post = z_j : 1"), "Rename c_post"),
    ],
)
def test_refusals(mistake, message, trained):
    with pytest.raises(db.DendbalError, match=message):
        mistake(trained)


@pytest.mark.parametrize(
    ("call", "notice"),
    [
        (lambda: db.RULES["pair"].variant(constants={"A_pls": 1.0}), "A_pls has no effect: nothing reads it. Did you"),
        (lambda: PLAIN.variant("mine", constants={"F_mn": 0.1}), "Did you mean 'F_min'"),
        (lambda: PLAIN.variant("mine", feedforward=HEBBIAN.feedforward, constants={"F_min": 0.1}), None),
        (lambda: with_dendrite("ouput = tanh(u) : 1"), "ouput has no effect"),
        (lambda: with_dendrite(LEAK), "v has no effect"),
        (lambda: with_dendrite(f"{LEAK}\nhalf = v/2 : 1\nu = half : 1"), None),
        (lambda: with_dendrite(LEAK, dendritic="dW/dt = -eta_W*z_k*v : 1"), None),
        (lambda: planned(PLAIN, eta_F=1e-5, eta_I=1e-5), "eta_I has no effect"),
        (lambda: planned(PAIR, F_from=10), "F_from has no effect"),
        (lambda: planned(PAIR, schedule={"eta_F": {0: 0}, "A_plus": {0: 0}}), "eta_F has no effect"),
        (lambda: planned(PLAIN, F_from=10, neurons=3), None),
        (lambda: planned(PLAIN, neurons=3, **{"neurons.size": 4}), "neurons has no effect"),
        (lambda: traced("dr/dt = -r/(2*ms) : 1", dt=1 * ms), "time constant of 2 steps"),
        (lambda: traced("dr/dt = -r/(2*ms) : 1"), None),
        (lambda: traced("dr/dt = -r/(2*ms) : 1 (event-driven)", dt=1 * ms), None),
    ],
)
def test_notices(call, notice, caplog):
    call()
    said = [x.message for x in caplog.records if x.name.startswith("brian_dendbal.") and x.levelname == "WARNING"]
    assert [notice in line for line in said] == [True] if notice else not said


def test_a_start_s_scheme_is_not_dropped_unsaid(trained, caplog):
    start, short = trained.with_somatic_inhibition(), dict(images=1, test_images=1, progress=False)
    db.train("bars", start=trained, **short)
    db.train("bars", "simultaneous", start=start, **short)
    assert "keep its scheme" not in caplog.text
    db.train("bars", start=start, eta_I=1e-5, **short)
    assert "keep its scheme" in caplog.text and "eta_I has no effect" in caplog.text
