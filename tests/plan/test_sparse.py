"""Sparse and local wiring against dense networks with a mask written into their rules, and short-term plasticity."""

import copy
import dataclasses
import pickle

import brian2 as b2
import exported
import h5py
import numpy as np
import pytest
import scipy.sparse
from brian2 import Hz, ms
from hypothesis import given
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal import cli
from brian_dendbal.plan.parts import wiring
from brian_dendbal.plan.planner import make_plan

PLAIN, CELLS = db.SCHEMES["simultaneous"], db.Population("cells", 5)
SIDE, NEURONS, STEPS = 4, 16, 30
FORCED = db.Neuron(threshold="u - 2*z > T")
LOCAL = dict(size=SIDE, neurons=NEURONS, radius=1, presentation=STEPS * ms, eta_F=1e-4, eta_W=2e-4, eta_D=1e-4)
# Neuron j sits on pixel j.
ROW, COLUMN = np.divmod(np.arange(NEURONS), SIDE)
SEES = (abs(ROW[:, None] - ROW) <= 1) & (abs(COLUMN[:, None] - COLUMN) <= 1)


def local(name):
    start = {"F": np.random.default_rng(0).uniform(0.2, 0.6, SEES.shape), "T": 0.5 + np.arange(NEURONS) / 50}
    return db.SCHEMES[name].variant(name, neuron=FORCED, initial=start)


def in_numpy(name, images):
    """The stepwise form with dense arrays and masks."""
    start = local(name).initial
    F, T, z, D = start["F"] * SEES, start["T"].copy(), np.zeros(NEURONS), np.zeros(SEES.shape)
    exists = SEES[:, :, None] & SEES.T if name == "simultaneous" else SEES @ SEES.T
    W, count = np.zeros(exists.shape), 0
    for step in range(STEPS * (len(images) - 1)):
        share = max(0, (step % STEPS - 21) / 9)
        x = (1 - share) * images[step // STEPS] + share * images[step // STEPS + 1]
        if name == "simultaneous":
            local_u = F * x + W @ z
            u, change = local_u.sum(axis=1), x + (local_u - F * x) / np.where(SEES, F, 1)
            W = W - 2e-4 * exists * local_u[:, :, None] * z
        else:
            u, change = F @ x + W @ z, x - F * z[:, None]
            W = W - 2e-4 * exists * np.outer(u, z)
        F, D = F + 1e-4 * SEES * z[:, None] * change, D + 1e-4 * SEES.T * np.outer(x - D @ z, z)
        fires = u - 2 * z > T
        z, T, count = z * np.exp(-0.1) + fires, T + 0.01 * (fires - 0.015), count + fires.sum()
    assert count > 30
    return {"F": F, "W_dendritic" if name == "simultaneous" else "W": W, "D": D, "T": T, "z": z}


@pytest.mark.parametrize("name", ["simultaneous", "somatic"])
def test_radius_gives_what_dense_arrays_with_masks_do(name, tmp_path):
    config = db.configure("bars", local(name), form="stepwise", **LOCAL)
    images = db.training_images(config, 4)
    wanted, model = in_numpy(name, images.reshape(4, -1)), db.build(config, images)
    model.network.run(3 * STEPS * ms, namespace={})
    found = exported.run_here(db.export(config, tmp_path, images), 3 * STEPS)
    for key, array in wanted.items():
        np.testing.assert_allclose(model.state()[key], array, atol=1e-12, err_msg=key)
    np.testing.assert_allclose(found["feedforward.F"], wanted["F"].T[SEES.T], atol=1e-12)
    assert len(model.feedforward) == len(model.decoder) == SEES.sum()
    if name == "simultaneous":
        assert len(model.dendrites) == SEES.sum() and len(model.dendritic) == np.sum(SEES.sum(axis=0) ** 2)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("simultaneous", "windowed"),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [("somatic", "windowed"), ("simultaneous", "stepwise")]),
    ],
)
def test_a_local_run_is_that_of_build_and_goes_through_every_tool(name, form, tmp_path):
    settings, path = dict(form=form, test_images=3, **LOCAL), tmp_path / "run.h5"
    whole = db.train("bars", local(name), images=6, progress=False, **settings)
    model = db.build(db.configure("bars", local(name), **settings), db.training_images(whole.config, 7))
    model.network.run(6 * STEPS * ms, namespace={})
    db.train("bars", local(name), images=2, out=path, progress=False, **settings)
    db.resume(path, more_images=4, progress=False)
    run = db.load(path)
    with h5py.File(path) as file:
        assert file["weights/F"].shape == (SEES.sum(),)
    np.testing.assert_allclose(run.sparse("W").toarray(), model.state()["W"], atol=1e-12)
    for key, array in whole.state.items():
        np.testing.assert_array_equal(run.state[key], array, err_msg=key)
        np.testing.assert_allclose(model.state()[key], array, atol=1e-12, err_msg=key)
    assert run.loss == whole.loss and (run.sparse("D").toarray() == run.D).all() and run.sparse("F").nnz == SEES.sum()

    images = db.held_out_images(run.config)
    response = db.encode(run, images)
    assert np.mean((response.inputs() - response.estimates()) ** 2) == pytest.approx(run.loss)
    [fields] = [axes for axes in db.plot(run, out=tmp_path / "run.png").axes if "fields" in axes.get_title()]
    assert fields.get_images()[0].get_array().shape == (4 * (3 + 1) + 1,) * 2
    assert cli.main(["info", str(path)]) == 0
    if name == "simultaneous":
        np.testing.assert_allclose(db.build(run.with_somatic_inhibition(), images).state()["W"], run.W)
        pushed = {"neurons.dendrites": np.ones(SEES.shape)}
        found = db.record(run, images, ["neurons.drive", "neurons.dendrites.drive"], stimulate=pushed)
        np.testing.assert_allclose(found["neurons.dendrites.drive"][0], response.inputs()[:, None] * run.F + SEES)
        np.testing.assert_allclose(found["neurons.dendrites.drive"].sum(axis=3), found["neurons.drive"])
    run.F[0, 0] = 7
    assert db.build(run, images).state()["F"][0, 0] == 7


@pytest.mark.slow
def test_a_large_local_network_does_not_depend_on_threads_and_is_not_taken_for_a_burst(monkeypatch):
    runs = []
    for threads in ("1", "3"):
        monkeypatch.setenv("DENDBAL_THREADS", threads)
        settings = dict(size=24, neurons=576, radius=2, images=60, test_images=2, start_spread=0.05, eta_du=0, du=1)
        runs.append(db.train("bars", rate=40 * Hz, progress=False, **settings))
    assert runs[0].sparse("W_dendritic").count_nonzero() > 100_000 and "slowed" not in runs[0].counters
    assert (runs[0].sparse("W_dendritic") != runs[1].sparse("W_dendritic")).nnz == 0 and runs[0].loss == runs[1].loss
    with pytest.raises(db.DivergenceError, match="cannot stay windowed"):
        always = PLAIN.variant("bursting", neuron=db.Neuron(threshold="i < 3"))
        db.train("bars", always, size=24, neurons=576, radius=2, images=600, test_images=1, fall_back=False)


@given(st.integers(0, 1000), st.sampled_from([None, 2, 3]), st.booleans())
def test_same_input_joins_exactly_those_that_share_an_input(seed, compartments, has_connect):
    rng = np.random.default_rng(seed)
    sees, others_see, allowed = rng.random((5, 6)) < 0.5, rng.random((4, 6)) < 0.5, rng.random((5, 4)) < 0.7
    sees[0, 0] = others_see[0, 0] = True
    cells, others = (
        db.Population("cells", 5, dendrite=db.Dendrite(), compartments=compartments),
        db.Population("others", 4),
    )
    limited = dict(same_input=True, initial=1, connect=allowed if has_connect else None)
    projections = [
        db.Projection(db.INPUT, cells.dendrites, "F : 1", connect=scipy.sparse.csr_array(sees)),
        db.Projection(db.INPUT, others, "F : 1", connect=others_see),
        db.Projection(others, cells.dendrites, "W : 1", name="local", **limited),
        db.Projection(others, cells, "W : 1", name="somatic", **limited),
    ]
    plan = make_plan(db.configure(db.Circuit("any", projections, decode=cells, local_decoders=True)), (6,))
    member = np.arange(compartments or 6)[:, None] == np.arange(6) * (compartments or 6) // 6
    wanted = np.einsum("ji,mi,ki->jmk", sees, member, others_see) & (allowed[:, None] if has_connect else True)
    for name, mask in {"local": wanted, "somatic": wanted.any(axis=1), "decoder": sees.T}.items():
        np.testing.assert_array_equal(plan.wiring[name], np.flatnonzero(mask.ravel(order="F")), err_msg=name)
    assert len(plan.wiring["cells_dendrites"]) == (sees @ member.T).sum()


def test_a_condition_draws_the_same_in_blocks_as_at_once(monkeypatch):
    projection = db.Projection(CELLS, CELLS, "W : 1", name="p", connect="rand() < 0.7 and i != j and rand() < 0.8")
    monkeypatch.setattr(wiring, "PAIRS_AT_ONCE", 10)
    mask = db.build(db.configure(db.Circuit("drawn", [projection], decode=None), seed=3)).state()["p.connected"]
    first, second = np.random.default_rng([6, 3, *b"p"]).random((2, 5, 5))
    np.testing.assert_array_equal(mask, (first < 0.7) & (second < 0.8) & ~np.eye(5, dtype=bool))


def test_a_large_sparse_network_makes_nothing_dense():
    cells, ring = db.Population("cells", 200_000), scipy.sparse.eye_array(200_000, k=1, format="csr")
    projection = db.Projection(cells, cells, "W : 1", name="ring", connect=ring, initial=0.5 * ring)
    model = db.build(db.configure(db.Circuit("ring", [projection], decode=None)))
    assert (
        len(model["ring"]) == 199_999 and (model["ring"].W[:] == 0.5).all() and (model["ring"].j[:3] == [0, 1, 2]).all()
    )
    with pytest.raises(db.DendbalError, match=r"run\.sparse"):
        model.state()["ring.W"]


def test_the_state_reads_as_dense_arrays_however_it_is_copied():
    circuit = db.Circuit(
        "own", [db.Projection(CELLS, CELLS, "W : 1", name="p", connect="i == j", initial=2)], decode=None
    )
    model = db.build(db.configure(circuit))
    copies = [
        dict,
        copy.copy,
        copy.deepcopy,
        lambda x: {**x},
        lambda x: x | {},
        lambda x: {} | x,
        lambda x: dict(x.items()),
    ]
    for copied in [*copies, lambda x: pickle.loads(pickle.dumps(x))]:
        np.testing.assert_array_equal(copied(model.state())["p.W"], 2 * np.eye(5))


def depressing(connect=None, on_post=""):
    """A sender that fires every 10 ms, through synapses that use a third of what is left and recover in 40 ms."""
    sender = db.Population("sender", 2, neuron=db.Neuron(threshold="t_in_timesteps % 10 == 0"))
    equations = "F : 1\ndleft/dt = (1 - left)/(40*ms) : 1 (event-driven)"
    rule = db.Rule(
        equations, delivers="used*left", on_pre="left -= used*left", on_post=on_post, constants={"used": 1 / 3}
    )
    cells = dataclasses.replace(CELLS, neuron=db.Neuron(threshold="t_in_timesteps % 25 == 0"))
    projection = db.Projection(sender, cells, rule, name="p", initial={"F": 2, "left": 1}, connect=connect)
    return db.configure(db.Circuit("depressing", [projection], decode=None), dt=1 * ms, presentation=30 * ms)


def depressed(steps):
    left, trace, found = 1.0, 0.0, []
    for step in range(steps):
        found.append(2 * trace)
        trace *= np.exp(-0.1)
        if step % 10 == 0:
            trace, left = trace + left / 3, left * 2 / 3
        left = 1 - (1 - left) * np.exp(-1 / 40)
    return np.array(found)


def test_a_rule_scales_what_a_spike_delivers_also_while_learning_is_off(tmp_path):
    model = db.build(depressing(on_post="F += 1"))
    model.control.learning = 0
    model.network.add(monitor := b2.StateMonitor(model.neurons, "u", record=0))
    model.network.run(90 * ms, namespace={})
    np.testing.assert_allclose(monitor.u[0], 2 * depressed(90), atol=1e-12)
    script = exported.run_here(db.export(depressing(), tmp_path), 90)
    assert script["cells.drive"][0] == pytest.approx(monitor.u[0][-1])


@pytest.mark.thorough
def test_the_simulator_delivers_the_same_at_spikes_alone():
    config = depressing(connect="i == 0 or j == 4", on_post="F += 1")
    options = dict(variables="cells.u", duration=90 * ms, settle=0 * ms)
    np.testing.assert_allclose(
        db.record(config, **options)["cells.u"][0], np.outer(depressed(90), [1, 1, 1, 1, 2]), atol=1e-12
    )
    grown = (2 + (np.arange(90) + 24) // 25) / 2
    np.testing.assert_allclose(
        db.record(config, learn=True, **options)["cells.u"][0, :, 0], grown * depressed(90), atol=1e-12
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: db.configure("bars", "analytic", radius=2), "radius needs synapses of its own"),
        (lambda: db.configure("bars", radius=2, pruned=0.5), "takes no radius"),
        (lambda: db.build(db.configure("bars", radius=2, random_start=True), np.ones((1, 8, 8))), "Set start_spread"),
        (lambda: db.build(db.configure("bars", radius=100, neurons=10**6), np.ones((1, 200, 200))), "GB"),
        (lambda: db.Projection(db.INPUT, CELLS, "F : 1", same_input=True), "same_input is for a rule for W"),
        (lambda: built(db.Projection(CELLS, CELLS, "W : 1", same_input=True)), "leaves cells_to_cells no synapse"),
        (lambda: built(db.Projection(CELLS, CELLS, "W : 1", connect=scipy.sparse.eye_array(4))), r"shape \(5, 5\)"),
        (lambda: built(db.Projection(CELLS, CELLS, "W : 1", connect="i + j")), "must be a condition"),
        (lambda: built(db.Projection(CELLS, CELLS, db.Rule("W : 1", delivers="lft"))), "Unknown name.*'lft'"),
        (
            lambda: db.build(
                db.configure("bars", PLAIN.variant("x", feedforward=db.Rule("F : 1", delivers="1"))), np.ones((1, 4))
            ),
            "delivers",
        ),
        (lambda: db.stdp.simulate(db.stdp.Protocol(input=0 * ms), db.Rule("F : 1", delivers="0.5")), "short-term"),
    ],
)
def test_wrong_wiring_is_refused(mistake, message):
    with pytest.raises(db.DendbalError, match=message):
        mistake()


def built(projection):
    return db.build(db.configure(db.Circuit("test", [projection], decode=None)))


def test_a_mask_without_synapses_and_pixels_that_nobody_sees(caplog):
    model = built(db.Projection(CELLS, CELLS, "dW/dt = eta_W*z_k : 1", name="p", connect="i > 9"))
    model.network.run(3 * ms, namespace={})
    assert not model.state()["p.W"].any()
    db.build(db.configure("bars", neurons=4, radius=1), np.ones((1, 8, 8)))
    assert "No neuron sees 28 of the 64 pixels" in caplog.text
