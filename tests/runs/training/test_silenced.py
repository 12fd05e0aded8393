"""Training with neurons silenced. The grid and the generated models compare it with other simulations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import brian_dendbal as db


@given(st.lists(st.booleans(), min_size=16, max_size=16))
def test_a_mask_numbers_and_text_name_the_same_neurons(mask):
    numbers = [number for number, is_chosen in enumerate(mask) if is_chosen]
    for spelling in (mask, numbers[::-1] * 2, np.array(numbers), {*numbers}, "+".join(map(str, numbers))):
        assert db.configure("bars", silence=spelling).parameters.silence == tuple(numbers)


def test_ranges():
    for spelling in (range(2, 5), slice(2, 5), "2:5", "2,3:5"):
        assert db.configure("bars", silence={"neurons": spelling}).parameters.silence == {"neurons": (2, 3, 4)}


@pytest.mark.parametrize(
    ("silence", "message"),
    [
        *((bad, "numbers of neurons") for bad in ([-1], 0.5, "a", "5:2", slice(3, None), [[1, 2]], ...)),
        (range(10**12), "has 0 to 15"),
        ([16], "has 0 to 15"),
        ({"neuron": [1]}, "Did you mean 'neurons'"),
    ],
)
def test_neurons_that_do_not_exist_are_refused(silence, message):
    with pytest.raises(db.DendbalError, match=message):
        db.train("bars", silence=silence)


@pytest.mark.thorough
def test_the_others_make_up_for_silenced_neurons_and_the_run_resumes(trained, tmp_path):
    settings = dict(start=trained, silence={"neurons": range(10)}, test_every=1000, eta_du=0, progress=False)
    run, images = db.train("bars", "simultaneous", images=4000, **settings), db.held_out_images(trained.config)
    assert run.loss < 0.8 * run.loss_curve[0] and run.loss_curve[0] > 2 * trained.loss
    assert not [warning for warning in run.warnings if warning.kind == "rate"]
    rates = db.encode(run, images).counts().mean(axis=0) * 10
    assert not rates[:10].any() and rates[10:].mean() == pytest.approx(15, rel=0.1)
    np.testing.assert_array_equal(run.state["T"][:10], trained.state["T"][:10])

    db.train("bars", "simultaneous", images=2000, out=tmp_path / "run.h5", **settings)
    np.testing.assert_equal(db.resume(tmp_path / "run.h5", more_images=2000, progress=False).state, run.state)
