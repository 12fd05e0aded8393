"""Every tool gives the same for a scheme, for its circuit, and for that circuit written by hand under other names."""

import numpy as np
import pytest
import small
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal import measures, stdp

SMALL = dict(size=3, neurons=4, rate=40 * Hz, images=30, test_images=4, progress=False)
PLAIN = db.SCHEMES["simultaneous"]
PAIRINGS = stdp.pairing_grid([-5, 5] * ms, [0, 3] * ms)


def by_hand(**options):
    """The simultaneous scheme, without its constants being repeated."""
    cells = db.Population("cells", dendrite=db.Dendrite())
    up = db.Projection(db.INPUT, cells.dendrites, PLAIN.feedforward, name="up", **options)
    return db.Circuit("by hand", [up, db.Projection(cells, cells.dendrites, PLAIN.dendritic)], decode=cells)


def assert_same_weights(first, second, tolerance=0):
    for name in "FWD":
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=0, atol=tolerance, err_msg=name)


def all_measures(run):
    response = db.encode(run, db.held_out_images(run.config))
    found = [*measures.self_consistency(run).values(), measures.field_similarity(run), *measures.balance(run, response)]
    if any(array.ndim == 3 for array in run.state.values()):
        found += list(measures.balance(run, response, dendritic=True).ravel())
    return found


@pytest.mark.thorough
@pytest.mark.parametrize("name", small.SCHEMES_ONE_QUICK)
def test_a_scheme_s_circuit_is_the_same_network(name):
    circuit = db.SCHEMES[name].circuit()
    first, second = (db.train("bars", each, F_from=0, **SMALL) for each in (name, circuit))
    assert_same_weights(first, second)
    np.testing.assert_array_equal(all_measures(first), all_measures(second))
    assert "T" in first.state and "neurons.T" in second.state

    crossed = [db.train("bars", each, start=run, F_from=0, **SMALL) for each, run in ((circuit, first), (name, second))]
    assert_same_weights(*crossed)
    assert_same_weights(crossed[0], db.train("bars", name, start=first, F_from=0, **SMALL))
    if name != "analytic":
        ours, theirs = (stdp.simulate(PAIRINGS, each, dt=1 * ms) for each in (name, circuit))
        np.testing.assert_array_equal([ours.dF, ours.dW[:, 0]], [theirs.dF, theirs.dW[:, 0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [dict(random_start=True), dict(compartments=3), dict(pruned=0.5, prune_from=5, prune_every=10)],
    ids=lambda settings: next(iter(settings)),
)
def test_a_circuit_by_hand_has_the_scheme_s_settings(settings):
    circuit = by_hand(clustered=PLAIN.clustered)
    assert_same_weights(*(db.train("bars", each, **SMALL, **settings) for each in (PLAIN, circuit)), tolerance=1e-9)


@pytest.mark.slow
def test_a_circuit_by_hand_starts_from_the_scheme_s_run_and_becomes_point_neurons():
    first = db.train("bars", PLAIN, **SMALL)
    runs = [db.train("bars", each, start=first, **SMALL) for each in (PLAIN, by_hand())]
    assert_same_weights(*runs, tolerance=1e-9)
    images, point = db.held_out_images(first.config), runs[1].with_somatic_inhibition()
    assert max(array.ndim for array in point.state.values()) == 2
    np.testing.assert_array_equal(db.encode(point, images).spike_steps, db.encode(runs[1], images).spike_steps)
    assert_same_weights(
        *(db.resume(run.with_somatic_inhibition(), more_images=9, progress=False) for run in runs), 1e-3
    )


def test_a_rule_for_one_input_on_shared_compartments_gets_a_notice(caplog):
    db.build(db.configure("bars", by_hand(), size=2, compartments=2), np.eye(4))
    assert "The inputs of up share compartments" in caplog.text


@pytest.mark.thorough
def test_a_projection_s_own_values_hold_in_a_protocol_and_a_fit():
    own = by_hand(eta=3e-5 / ms, constants={"F_min": 0.9})
    wanted = stdp.simulate(PAIRINGS, PLAIN, dt=1 * ms, eta_F=3e-5, F_min=0.9).change["F"]
    np.testing.assert_array_equal(stdp.simulate(PAIRINGS, own, dt=1 * ms).change["F"], wanted)
    doubled = stdp.Measurements(PAIRINGS, change=2 * wanted / 0.5, error=1e-5)
    fit = stdp.fit(doubled, own, "eta_F", starts=1, dt=1 * ms, target="numpy")
    assert float(fit.scheme.projections[0].eta * ms) == pytest.approx(6e-5, rel=1e-3)


@pytest.mark.thorough
def test_a_tool_that_makes_no_sense_for_a_circuit_says_why():
    first, cells = db.Population("first", 3), db.Population("cells", dendrite=db.Dendrite("output = tanh(u) : 1"))
    wiring = [db.Projection(db.INPUT, first, "F : 1"), db.Projection(first, cells.dendrites, "F : 1")]
    deep = db.Circuit("deep", wiring, decode=cells)
    with pytest.raises(db.DendbalError, match="random_start needs one projection of F from the input"):
        db.train("bars", deep, random_start=True, **SMALL)
    with pytest.raises(db.DendbalError, match="pruned needs dendritic inhibition"):
        db.configure("bars", deep, pruned=0.5)
    with pytest.raises(db.DendbalError, match="inhibits the dendrite, for which"):
        stdp.simulate(PAIRINGS, deep)
    run = db.train("bars", deep, **SMALL)
    with pytest.raises(db.DendbalError, match="what comes from 'first'"):
        measures.balance(run, run.sample)
    with pytest.raises(db.DendbalError, match="plain dendrites"):
        run.with_somatic_inhibition()
