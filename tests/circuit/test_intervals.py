"""Bounds hold at every point of their ranges. NumPy computes the points, and differences give the slopes."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import exprel

from brian_dendbal.circuit.strings.intervals import Interval, bound, largest_slope
from brian_dendbal.circuit.strings.parsed import symbolic

SMOOTH = "abs arccos arcsin arctan cos cosh exp expm1 log log10 log1p sin sinh sqrt tan tanh".split()  # noqa: SIM905
NUMPY = {name: getattr(np, name) for name in [*SMOOTH, "clip", "floor", "ceil", "sign"]}
NUMPY |= {"exprel": exprel, "int": lambda x: np.trunc(1.0 * x)}
CONTINUOUS = [*(f"{name}({{}})" for name in SMOOTH), "exprel({})", "clip({}, -0.3, {})", "({} + {})", "({} - {})"]
CONTINUOUS += ["{}*{}", "{}/({})", "({})**2", "({})**3", "({})**-2", "abs({})**0.7", "1.5**({})"]
JUMPING = ["floor({})", "ceil({})", "sign({})", "int({})", "int({} > {})", "(({}) % 0.7)", "(({}) % -0.7)"]


def expressions(forms):
    def combine(parts):
        return st.builds(lambda form, a, b: form.format(a, b), st.sampled_from(forms), parts, parts)

    return st.recursive(st.sampled_from(["a", "a", "b", "(0.4*a + 0.1)", "(b - 1.3)"]), combine, max_leaves=6)


RANGES = st.tuples(st.floats(-4, 4), st.floats(0.01, 4)).map(lambda pair: (pair[0], pair[0] + pair[1]))


def on_a_grid(code, a, b):
    points = dict(a=np.linspace(*a, 401)[:, None], b=np.linspace(*b, 23))
    with np.errstate(all="ignore"):
        values = np.broadcast_to(eval(code, NUMPY | points), (401, 23))
    assume(np.isfinite(values).all())
    return values, dict(a=Interval(*a), b=Interval(*b))


@settings(max_examples=200)
@given(expressions(CONTINUOUS + JUMPING), RANGES, RANGES)
def test_values_lie_within_their_bounds(code, a, b):
    values, ranges = on_a_grid(code, a, b)
    found, rounding = bound(symbolic(code), ranges), 1e-9 * (1 + np.abs(values).max())
    assert found.low - rounding <= values.min() and values.max() <= found.high + rounding


@settings(max_examples=200)
@given(expressions(CONTINUOUS + JUMPING), RANGES, RANGES)
def test_no_difference_is_steeper_than_the_bound_on_the_slope(code, a, b):
    values, ranges = on_a_grid(code, a, b)
    step = (a[1] - a[0]) / 400
    rounding = 1e-9 * (1 + np.abs(values).max())
    assert np.abs(np.diff(values, axis=0)).max() <= largest_slope(symbolic(code), "a", ranges, True) * step + rounding


@pytest.mark.parametrize(
    ("code", "low", "high"),
    [
        ("clip(sin(2*pi*8*t), 0, 1)", 0, 1),
        ("exp(-t)", 0, 1),
        ("t*a", -np.inf, np.inf),
        ("0*t + a**2", 0, 4),
        ("int(a > 100)", 0, 1),
        ("1/a", -np.inf, np.inf),
        ("a**floor(table(t))", -np.inf, np.inf),  # An odd power of a negative number is negative.
        ("table(t)", -3, 5),
        ("unknown(a)", -np.inf, np.inf),
        ("exp(exp(exp(exp(exp(a)))))", np.exp(np.exp(np.exp(np.exp(np.exp(-2))))), np.inf),
    ],
)
def test_known_bounds(code, low, high):
    found = bound(symbolic(code), dict(t=Interval(0, np.inf), a=Interval(-2, 2), table=Interval(-3, 5)))
    assert (found.low, found.high) == pytest.approx((low, high))


def test_the_slope_of_a_sigmoid_is_bounded_closely():
    slope = largest_slope(symbolic("1/(1 + exp(-a/0.1))"), "a", dict(a=Interval(-2, 2)), jumps=True)
    assert 2.5 <= slope < 3


def test_a_jump_is_steep_only_if_it_counts_and_lies_in_the_range():
    gate, narrow, wide = symbolic("int(a < 1.5)"), dict(a=Interval(-1, 1)), dict(a=Interval(-2, 2))
    slopes = [largest_slope(gate, "a", *case) for case in ((narrow, True), (wide, False), (wide, True))]
    assert slopes == [0, 0, np.inf]
