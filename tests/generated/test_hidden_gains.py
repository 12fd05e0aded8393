"""With default settings, `train` ends at the interpreter's weights or refuses, wherever a gain hides."""

import hidden_gains
import numpy as np
import pytest
from interpreted import Reference

import brian_dendbal as db
from brian_dendbal.plan.form.gains import Gains
from brian_dendbal.runs.training import segments

TOLERANCE = 0.05  # Of the largest weight. All weights start at zero.


def deviation(structure, number):
    """How far the package's weights end from the interpreter's, or None if it refuses the example."""
    circuit, settings, data = hidden_gains.example(structure, number)
    key = "plastic.W" if hidden_gains.STRUCTURES[structure].balances else "plastic.F"
    wanted = Reference(db.configure(circuit, **settings), data).run().end[key]
    assert 0 < np.abs(wanted).max() < 5, "The stepwise form must be stable."
    try:
        run = db.train(circuit, data=data, progress=False, **settings)
    except db.DivergenceError:
        return np.inf  # The model itself is stable, so that is no refusal.
    except db.DendbalError:
        return None
    return np.abs(run.state[key] - wanted).max() / np.abs(wanted).max()


def compare(structure, numbers):
    found = {number: deviation(structure, number) for number in numbers}
    trained = {number: share for number, share in found.items() if share is not None}
    assert {number: share for number, share in trained.items() if not share <= TOLERANCE} == {}
    assert len(trained) > len(found) / 2, "To refuse most examples is no way to be right."


@pytest.mark.thorough
@pytest.mark.parametrize("structure", ["leaky dendrite", "dendrite and neuron", "balance through the soma"])
def test_a_few_gains(structure):
    compare(structure, range(4))


@pytest.mark.slow
@pytest.mark.parametrize("structure", hidden_gains.STRUCTURES)
def test_many_gains(structure):
    compare(structure, range(4, 20))


@pytest.mark.slow
def test_the_comparison_catches_bounds_without_gains_that_no_run_checks(monkeypatch):
    monkeypatch.setattr(Gains, "of", lambda *_: 1.0)
    for check in ("check_loads", "check_counters", "check_image_ranges"):
        monkeypatch.setattr(segments, check, lambda *_: None)
    assert max(deviation("leaky dendrite", number) for number in range(20)) > 10 * TOLERANCE
