"""Users' own strings, constants and circuits through training, files, sweeps and plots."""

import csv

import brian2 as b2
import h5py
import numpy as np
import pytest
from brian2 import Hz, ms, mV

import brian_dendbal as db
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.standalone.cache import _structure

TINY = dict(size=2, neurons=3, test_images=3, eta_du=0, rate=60 * Hz, progress=False)


def function(code):
    return b2.implementation("cpp", f"double room(double w) {{ return {code}; }}")(
        b2.check_units(w=1, result=1)(lambda w: 1 - w)
    )


ROOM, REWARD = function("1 - w"), b2.TimedArray(np.linspace(0, 1, 20_000) * mV, dt=1 * ms)
EVERYTHING = db.SCHEMES["simultaneous"].variant(
    "everything",
    input=db.Poisson(300 * Hz),
    feedforward=db.Rule(
        "dF/dt = eta_F*reward(t)/mV*room(F)*z_j*x_i + 0.01*xi/sqrt(second) : 1\n"
        "dr/dt = -r/(20*ms) : 1 (event-driven)\npairs : integer",
        on_pre="r += 1",
        on_post="F += 1e-4*r*rand()\npairs += 1",
        bounds=(0, 0.5),
    ),
    dendrite=db.Dendrite("dv/dt = (drive + feedback - v)/(2*ms) : 1\nu = v : 1"),
    neuron=db.Neuron(
        "seen = u + int(not_refractory) - 1 : 1 (constant over dt)\n"
        "count : integer\nodd : boolean\nshift : volt (shared)",
        "seen > T + shift/mV + du*logit(rand()) and allowed",
        "count += one\nodd = not odd",
        refractory=3 * ms,
    ),
    constants={"room": ROOM, "reward": REWARD, "allowed": True, "one": 1},
    initial={"F": np.arange(12).reshape(3, 4) / 50, "shift": 0.01 * mV},
)


@pytest.mark.thorough
def test_tests_files_and_resuming_leave_no_mark(tmp_path):
    path, settings = tmp_path / "run.h5", TINY | dict(schedule={"eta_F": {20: 0.5}})
    whole = db.train("bars", EVERYTHING, images=30, test_every=30, **settings)
    db.train("bars", EVERYTHING, images=13, test_every=1, out=path, **settings)
    with pytest.raises(db.DendbalError, match="needs the function 'room'"):
        db.resume(path, more_images=17)
    with pytest.raises(db.DendbalError, match="'room' is not the function"):
        db.resume(path, more_images=17, functions={"room": function("2 - w")})
    np.testing.assert_equal(
        db.resume(path, more_images=17, functions={"room": ROOM}, progress=False).state, whole.state
    )

    with h5py.File(path) as file:
        stored = db.load(path, functions={"room": ROOM})
        assert "return" not in file.attrs["config"] and file["state/count"].dtype == np.int32
    state, scheme = stored.state, stored.config.scheme
    assert state["count"].min() > 20 and (state["odd"] == state["count"] % 2).all()
    assert (state["pairs"] == state["count"][:, None]).all() and 0 <= stored.F.min() <= stored.F.max() <= 0.5
    assert scheme.initial["shift"] == 0.01 * mV and scheme.constants["reward"](3 * ms) == REWARD(3 * ms)
    assert db.encode(stored, db.held_out_images(stored.config)).loss == whole.loss


def test_a_function_without_cpp_is_refused_by_name():
    plain = b2.check_units(w=1, result=1)(lambda w: 1 - w)
    scheme = db.SCHEMES["somatic"].variant("python", feedforward="dF/dt = eta_F*room(F) : 1", constants={"room": plain})
    with pytest.raises(db.DendbalError, match="room"):
        db.train("bars", scheme, images=1, **TINY)


REGULAR = db.SCHEMES["somatic"].variant("regular", neuron=db.Neuron("last : second", "u > -1e9", "last = t", 6 * ms))
FROZEN = TINY | dict(dt=1.5 * ms, eta_F=0, eta_W=0, eta_D=0, test_images=10)


@pytest.mark.thorough
def test_the_last_spike_moves_with_the_clock():
    """A presentation is 67 steps, or 100.5 ms."""
    first = db.train("bars", REGULAR, images=2000, **FROZEN)
    assert db.train("bars", REGULAR, images=4, start=first, **FROZEN).rate_curve == pytest.approx(1000 / 6, rel=0.01)
    state = db.build(first, np.zeros((1, 4))).state()
    np.testing.assert_allclose([state["lastspike"], state["last"]], -0.006)


@pytest.mark.thorough
def test_preferences_that_change_the_code_get_a_build_of_their_own(monkeypatch):
    plan = make_plan(db.configure("bars", REGULAR), (8, 8))
    usual = _structure(plan)
    monkeypatch.setitem(b2.prefs, "codegen.target", "cython")
    assert repr(_structure(plan)) == repr(usual)
    for name, value in {"legacy.refractory_timing": True, "codegen.loop_invariant_optimisations": False}.items():
        with monkeypatch.context() as patch:
            patch.setitem(b2.prefs, name, value)
            assert repr(_structure(plan)) != repr(usual)


@pytest.mark.slow
def test_a_circuit_sweeps_resumes_encodes_plots_and_builds(tmp_path, caplog):
    hebb, balance = db.SCHEMES["somatic"].feedforward, db.SCHEMES["somatic"].somatic
    first, second = db.Population("first"), db.Population("second", 2, tau=20 * ms, rate=30 * Hz)
    projections = [
        db.Projection(db.INPUT, first, hebb, connect=np.eye(3, 4) == 0, name="pixels"),
        db.Projection(first, first, balance),
        db.Projection(first, second, hebb, eta=1e-4, initial=np.full((2, 3), 0.1), name="up"),
        db.Projection(second, second, balance, connect="rand() < 0.7"),
    ]
    layers = db.Circuit("layers", projections, decode=second)
    vary = {"second.rate": ["20Hz", "40Hz"]}
    outcomes = db.sweep("bars", layers, vary=vary, out=tmp_path, jobs=1, images=1500, **TINY | {"test_images": 300})
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [float(row["second.rate"]) for row in rows] == [20, 40]
    assert [outcome.rate_hz for outcome in outcomes] == pytest.approx([20, 40], rel=0.2)

    run = db.resume(outcomes[0].path, more_images=100, progress=False)
    unbroken = db.train("bars", layers, images=1600, **TINY, **{"second.rate": 20 * Hz})
    np.testing.assert_equal(run.state, unbroken.state)
    np.testing.assert_array_equal(run.state["pixels.F"] != 0, np.eye(3, 4) == 0)
    response = db.encode(run, db.held_out_images(run.config)[:20])
    assert response.loss == pytest.approx(((response.inputs() - response.traces() @ run.D.T) ** 2).mean(), rel=1e-9)
    titles = " ".join(axes.get_title() for axes in db.plot(run, out=tmp_path / "run.png").axes)
    assert "F from first to second" in titles and "D from second to inputs" in titles
    model = db.build(run, response.images)
    np.testing.assert_array_equal(model["up"].F[:], run.state["up.F"].T.ravel())
    assert "Projection 'up', from first onto second" in str(model)
    projections[0] = db.Projection(db.INPUT, first, hebb, connect="i < 2", name="pixels")
    rewired = db.train("bars", db.Circuit("rewired", projections, decode=second), start=run, images=50, **TINY)
    assert ((rewired.state["pixels.F"] != 0) == [True, True, False, False]).all()
    with pytest.raises(db.DendbalError, match="does not fit"):
        db.train("bars", "somatic", start=run, **TINY | {"neurons": 3})
    db.train("bars", "somatic", start=run, images=1, **TINY | {"neurons": 2})  # The second layer had no pixels.
    assert "These parts are new, and start untrained: feedforward." in caplog.messages
    with pytest.raises(db.DendbalError, match="Did you mean 'second.rate'"):
        db.configure("bars", layers, **{"secnd.rate": 20 * Hz})
