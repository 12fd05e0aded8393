"""What a reader needs to see in a figure."""

import made_up
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure

import brian_dendbal as db
from brian_dendbal.plots import use_log_scale
from brian_dendbal.runs.results.run_figures import plot_sweep


def assert_has_numbers(axes):
    """Two to ten different numbers are in view on the y axis, each at its value."""
    low, high = axes.get_ylim()
    labels = [x for x in axes.get_yticklabels(which="both") if x.get_text() and low <= x.get_position()[1] <= high]
    assert 2 <= len({label.get_text() for label in labels}) == len(labels) <= 10
    if axes.get_yscale() == "log":
        numbers = [float(label.get_text().replace("\N{MINUS SIGN}", "-")) for label in labels]
        np.testing.assert_allclose(numbers, [label.get_position()[1] for label in labels], rtol=1e-12)


@given(st.floats(-20, 20), st.floats(-9, 1.5))
@example(np.log10(0.08), -1.2)
def test_a_logarithmic_axis_has_numbers_over_any_range(power, log_of_decades):
    axes = Figure().subplots()
    axes.plot([10**power, 10 ** (power + 10**log_of_decades)])
    use_log_scale(axes)
    assert_has_numbers(axes)


@pytest.mark.thorough
@pytest.mark.parametrize("ends", [(0.095, 0.08), (0.083, 0.083), (0, 0), (0.04, np.inf)], ids=str)
def test_a_learning_curve_has_numbers(trained, ends):
    curve = np.where(trained.test_positions == 0, *ends).astype(float)
    figure = db.plot(made_up.with_curves(trained, curve, mean_pattern_losses={"inputs": None}))
    assert_has_numbers(figure.axes[0])
    pyplot.close(figure)


def test_a_sweep_of_equal_losses_has_numbers(tmp_path):
    rows = [dict(scheme="somatic", p=p, loss=0.083, mean_pattern_loss=0.083) for p in (0, 1)]
    assert_has_numbers(plot_sweep(rows, {"p": ""}, tmp_path / "sweep.png").axes[0])
