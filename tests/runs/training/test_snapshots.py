import numpy as np
import pytest
from numpy.testing import assert_array_equal

import brian_dendbal as db
from brian_dendbal.cli import main

SHORT = dict(test_images=5, progress=False)


def test_snapshots_are_the_weights_of_shorter_runs_and_change_nothing(tmp_path):
    run = db.train("bars", images=900, snapshots=4, out=tmp_path / "run.h5", **SHORT)
    taken = db.load(tmp_path / "run.h5").snapshots
    assert_array_equal(taken["images"], [0, 300, 600, 900])
    for place in (1, 3):
        plain = db.train("bars", images=300 * place, **SHORT)
        for name in "FWD":
            assert_array_equal(taken[name][place], getattr(plain, name))
    longer = db.resume(run, more_images=2100, progress=False)
    assert_array_equal(longer.snapshots["images"], [0, 1000, 2000, 3000])
    assert_array_equal(longer.snapshots["F"][-1], longer.F)
    assert main(["plot", str(tmp_path / "run.h5"), "--snapshots", "--out", str(tmp_path / "forming.png")]) == 0
    assert [axes.get_title() for axes in db.plot_snapshots(run, tmp_path / "a.png").axes][-1] == "900 images"


def test_too_many_or_none_are_named(trained):
    with pytest.raises(db.DendbalError, match="snapshots is limited"):
        db.train("bars", "analytic", neurons=1000, snapshots=100)
    with pytest.raises(db.DendbalError, match="snapshots=12"):
        db.plot_snapshots(trained)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "prepare"), [((4, 5, 3), "auto"), ((6, 10), "centre+split"), ((60,), "centre+split")]
)
def test_fields_have_the_shape_of_the_data(shape, prepare, tmp_path):
    data = np.random.default_rng(0).normal(size=(80, *shape))
    run = db.train("custom", "analytic", data=data, axis=0, prepare=prepare, images=9, neurons=2, snapshots=2, **SHORT)
    assert run.fields().shape == (2, *shape)
    other_layout = np.moveaxis(data, 3, 1) if data.ndim == 4 else data.reshape(80, -1)
    assert_array_equal(*(db.encode(run, x[:7], own_units=True).images for x in (data, other_layout)))
    assert db.plot(run, out=tmp_path / "a.png") and db.plot_snapshots(run, tmp_path / "b.png")
