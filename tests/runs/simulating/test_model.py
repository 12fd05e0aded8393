import brian2 as b2
import numpy as np
import pytest
import reference
from brian2 import ms
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from small import initial_state

import brian_dendbal as db
from brian_dendbal.circuit.parts.pruning import least_important
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.plan.projections import group_inputs

SIMULTANEOUS = db.SCHEMES["simultaneous"]
IMAGES = np.random.default_rng(0).random((3, 4))


def build(scheme="simultaneous", **settings):
    return db.build(
        db.configure("custom", scheme, **{"neurons": 3, "dt": "1ms", "form": "windowed", **settings}), IMAGES
    )


def watch(model, group, variable, duration):
    monitor = b2.StateMonitor(group, variable, record=True)
    model.network.add(monitor)
    model.network.run(duration, namespace={})
    return np.asarray(getattr(monitor, variable)).T


@pytest.mark.parametrize("form", ["windowed", "stepwise"])
def test_images_are_held_faded_and_repeated(form):
    model = build("analytic", form=form, dt="0.3ms", presentation="30ms")
    wanted = [reference.faded_input(IMAGES, step, 100, 30) for step in range(450)]
    np.testing.assert_allclose(watch(model, model.inputs, "x", 135 * ms), wanted, atol=1e-12)


def test_noise_anneals_and_thresholds_start_at_the_target_rate():
    model = build("analytic", eta_du=0.01, rate="20Hz")
    assert expit(-model.neurons.T[:] / 1.0) == pytest.approx(0.02)
    assert watch(model, model.control, "du", 50 * ms)[:, 0] == pytest.approx(0.1 + 0.9 * 0.99 ** np.arange(50))


@pytest.mark.parametrize("form", ["windowed", "stepwise"])
def test_schedules_switch_at_their_images(form):
    ramp = SIMULTANEOUS.variant("ramp", feedforward="dF/dt = eta_F : 1")
    model = build(ramp, form=form, presentation="10ms", eta_F=1e-3, F_from=2, late_from=5, late_factor_F=0.5)
    model.network.run(90 * ms, namespace={})
    np.testing.assert_allclose(model.state()["F"], 1e-3 * (30 + 0.5 * 40))


def test_learning_can_be_switched_off():
    model = build(random_start=True, rate="100Hz")
    before = model.state()
    model.control.learning = 0
    model.network.run(200 * ms, namespace={})
    after = model.state()
    assert after["z"].any()
    assert all(np.array_equal(before[name], after[name]) for name in before if name != "z")


def test_a_model_prints_its_equations_and_parameters():
    text = str(build("slow", eta_I=3e-5))
    assert "dI/dt = eta_I*z_j*u" in text and "eta_I = 3e-05/ms" in text and "u > T + du*logit(rand())" in text


@pytest.mark.parametrize("scheme", ["analytic", "simultaneous"])
def test_building_and_printing_compile_nothing_and_leave_the_target(scheme, monkeypatch):
    monkeypatch.setattr(b2.CythonCodeObject, "__init__", lambda *_, **__: pytest.fail("Cython was used"))
    b2.prefs.codegen.target = "cython"
    config = db.configure("bars", scheme, size=3, neurons=9, radius=1 if scheme == "simultaneous" else None)
    assert "Projection" in str(db.build(config, np.zeros((2, 9))))
    assert b2.prefs.codegen.target == "cython"


def test_each_step_s_potentials_are_ready_before_anything_reads_them():
    model = build(form="stepwise")
    objects = model.network.sorted_objects
    sums = [item for item in objects if hasattr(item, "target_var")]
    readers = [model.feedforward.state_updater, model.neurons.thresholder["spike"]]
    assert len(sums) == 5 and max(map(objects.index, sums)) < min(map(objects.index, readers))
    on_dendrites, on_somas = (
        [item for item in sums if item.target.name == x.name] for x in (model.dendrites, model.neurons)
    )
    assert max(map(objects.index, on_dendrites)) < min(map(objects.index, on_somas))
    assert len({item.clock for item in objects}) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(feedforward="dF/dt = eta_F*zj : 1"), "Did you mean 'z_j'"),
        (dict(feedforward="dG/dt = eta_F*z_j : 1"), "must define dF/dt"),
        (dict(feedforward="dF/dt = eta_F*z_j"), "is not an equation"),
        (dict(feedforward="dF/dt = z_j*x_i : 1"), "unit"),
        (dict(dendritic="dW/dt = -eta_W*x_i : 1"), "Unknown name in the dendritic rule"),
        (dict(constants={"rate": 1.0}), "taken"),
        (dict(constants={"a; exit(1)": 1.0}), "invalid"),
        (dict(initial={"G": 1.0}), "initial"),
        (dict(neuron=db.Neuron(threshold="v > 1")), "v"),
        (dict(feedfoward=""), "Did you mean 'feedforward'"),
    ],
)
def test_a_faulty_scheme_gets_a_clear_error(changes, message):
    with pytest.raises(db.DendbalError, match=message):
        db.train("bars", SIMULTANEOUS.variant("mine", **changes), size=2, progress=False)


def test_a_network_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(db.DendbalError, match=f"{20_000 * (65 * 20_000 + 128 + 64):,} synapses.*GB"):
        db.train("bars", neurons=20_000)


def test_part_of_a_user_s_group_can_be_the_input():
    group = b2.NeuronGroup(6, "x : 1", dt=1 * ms)
    group.x = np.arange(6)
    model = db.build(db.configure("bars", "somatic"), source=group[2:5])
    model.network.add(group)
    np.testing.assert_array_equal(watch(model, model.inputs, "x", 1 * ms), [[2, 3, 4]])


def test_bad_images_are_refused():
    config = db.configure("bars")
    for images, message in ((np.full((2, 8, 8), np.nan), "NaN"), (np.zeros((0, 64)), "shape"), (None, "either")):
        with pytest.raises(db.DendbalError, match=message):
            db.build(config, images)


@given(st.integers(1, 64), st.sampled_from(["neighbours", "random"]))
def test_inputs_are_spread_evenly_over_compartments(count, grouping):
    sizes = np.bincount(group_inputs((8, 8), count, grouping))
    assert len(sizes) == count and sizes.max() - sizes.min() <= 1


def test_neighbours_form_squares():
    groups = make_plan(db.configure("bars", compartments=4), (8, 8)).projections[1].compartment
    np.testing.assert_array_equal(np.reshape(groups, (8, 8)), np.kron([[0, 1], [2, 3]], np.ones((4, 4))))


def test_a_random_start_is_balanced():
    state = initial_state(make_plan(db.configure("bars", random_start=True), (8, 8)), seed=3)
    np.testing.assert_allclose(state["W_dendritic"].sum(axis=1), -state["F"] @ state["F"].T)
    assert (state["F"] > 0).mean() == pytest.approx(0.2525, abs=0.04)  # P(0.3 n > 0.2)


@given(st.floats(0, 1), st.integers(0, 100))
def test_pruning_marks_the_least_important_weights_but_no_autapse(fraction, seed):
    rng = np.random.default_rng(seed)
    state = {"W_dendritic": rng.normal(size=(4, 3, 4)), "C": rng.random((4, 4))}
    marks = least_important(state["W_dendritic"], state["C"], fraction, is_recurrent=True) > 0
    lateral = np.ones((4, 3, 4), dtype=bool) & ~np.eye(4, dtype=bool)[:, None]
    importance = np.abs(state["W_dendritic"]) * state["C"][:, None]
    assert marks.sum() == round(36 * fraction) and not marks[~lateral].any()
    assert importance[marks].max(initial=0) <= importance[lateral & ~marks].min(initial=np.inf)
