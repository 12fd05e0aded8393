"""`connect` conditions against NumPy: their constants, large networks, and networks that are too large."""

import numpy as np
import pytest
from brian2 import ms, um
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal.circuit.strings.parsed import evaluate
from brian_dendbal.plan.parts import pair_blocks, wiring
from brian_dendbal.plan.planner import make_plan


def recurrent(size, connect, shared=None, rule="W : 1", **own):
    cells = db.Population("cells", size)
    lateral = db.Projection(cells, cells, rule, name="lateral", connect=connect, **own)
    return db.configure(db.Circuit("ring", [lateral], decode=None, constants=shared or {}), seed=3)


def synapses(config):
    """Each as source*size + target."""
    return make_plan(config, {}).wiring["lateral"]


def test_a_condition_reads_the_projection_s_own_constants():
    rule = "dW/dt = -eta_W*z_k*W*um/reach : 1"
    condition, initial = "not abs(i - j)*um > reach and dt < tau  # nearby", "2**(-abs(i - j))"
    config = recurrent(7, condition, {"reach": 0.5 * um}, rule, constants={"reach": 2.5 * um}, initial=initial)
    distance = np.abs(np.subtract.outer(range(7), range(7)))
    np.testing.assert_array_equal(np.asarray(db.build(config).state()["lateral.W"]), (distance <= 2) * 0.5**distance)


def test_an_unknown_name_in_a_condition_is_named():
    with pytest.raises(db.DendbalError, match="`connect` of lateral: 'widht'. Did you mean 'width'"):
        synapses(recurrent(4, "abs(i - j) < widht", {"width": 2 * ms}))


def test_a_large_ring_is_found_among_few_pairs():
    size, condition = 50_000, "(i - j + 2) % N_pre <= 4 and i != j"
    blocks = pair_blocks.possible_blocks(condition, {"N_pre": float(size)}, size, size)
    assert sum(len(rows) * len(columns) for rows, columns in blocks) < 400 * size
    sources = np.arange(size)[:, None]
    wanted = sources * size + (sources + np.array([-2, -1, 1, 2])) % size
    np.testing.assert_array_equal(synapses(recurrent(size, condition)), np.sort(wanted.ravel()))


def test_draws_do_not_depend_on_the_blocks(monkeypatch):
    config = recurrent(700, "abs(i - j) < 90 and rand() - rand() > 0.3")
    whole = synapses(config)
    monkeypatch.setattr(pair_blocks, "FEW_PAIRS", 0)
    monkeypatch.setattr(wiring, "PAIRS_AT_ONCE", 2**15)
    assert len(whole) > 10_000
    np.testing.assert_array_equal(synapses(config), whole)


NUMBERS = st.recursive(
    st.sampled_from(["i", "j", "(i - j)", "0", "3", "7", "0.1", "49"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "//", "%"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "-", "int", "floor", "sqrt", "cos", "exp", "sign"]), inner)
        | st.builds("({})**{}".format, inner, st.sampled_from(["2", "3", "0.5", "-1"]))
    ),
    max_leaves=5,
)
CONDITIONS = st.recursive(
    st.builds("{} {} {}".format, NUMBERS, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), NUMBERS),
    lambda inner: st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or", "and not"]), inner),
    max_leaves=3,
)


@settings(phases=[Phase.generate])  # Shrinking a list of conditions takes minutes.
@given(st.lists(CONDITIONS, min_size=8, max_size=8))
def test_no_pair_for_which_a_condition_holds_is_left_out(conditions):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pair_blocks, "FEW_PAIRS", 0)
        patch.setattr(pair_blocks, "SMALLEST_SIDE", 2)
        for condition in conditions:
            try:
                holds = evaluate(condition, {"i": np.arange(60), "j": np.arange(50)[:, None]})
            except (ArithmeticError, TypeError, ValueError):  # Such as 3/0, which `connect` refuses.
                continue
            left_out = np.broadcast_to(holds, (50, 60)).copy()
            for rows, columns in pair_blocks.possible_blocks(condition, {}, 60, 50):
                left_out[np.ix_(rows, columns)] = 0
            assert not left_out.any(), condition


@pytest.mark.parametrize(
    ("condition", "message"),
    [("rand() < 0.01", "synapses or more"), ("i > j", "synapses or more"), ("rand() < 1e-6", "sparse matrices")],
)
def test_a_huge_network_is_refused_before_its_pairs_are_tried(condition, message, monkeypatch):
    monkeypatch.setattr(wiring, "_evaluated_in_block", None)
    with pytest.raises(db.DendbalError, match=message):
        synapses(recurrent(1_000_000, condition))
