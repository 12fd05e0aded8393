"""Training follows a user's measure, which changes nothing of the run."""

import dataclasses
import json

import h5py
import numpy as np
import pytest
from matplotlib import pyplot

import brian_dendbal as db

SETTINGS = dict(images=600, test_every=200, test_images=20, progress=False)
ODD = "=a/b $x^"


def length(run):
    return {"length": np.linalg.norm(run.F), ODD: run.images}


@pytest.fixture(scope="module")
def followed(build_cache):
    return db.train("bars", measure=length, snapshots=4, **SETTINGS)


def test_it_sees_the_network_of_each_test(followed, tmp_path):
    np.testing.assert_allclose(followed.measure_curves["length"], np.linalg.norm(followed.snapshots["F"], axis=(1, 2)))
    assert followed.measure_curves[ODD].tolist() == [0, 200, 400, 600] and followed.measures == length(followed)
    db.save(followed, tmp_path / "run.h5")
    np.testing.assert_equal(db.load(tmp_path / "run.h5").measure_curves, followed.measure_curves)
    panels = {axes.get_ylabel(): axes for axes in db.plot(followed).axes}
    np.testing.assert_array_equal(panels["length"].lines[0].get_ydata(), followed.measure_curves["length"])
    pyplot.close("all")


def test_a_second_test_set_and_a_measure_that_edits_its_run(followed):
    def vandal(run):
        run.F[:] = run.state["T"][:] = 9
        return 0

    same = db.held_out_images(followed.config)
    run = db.train("bars", measure={"again": same, "vandal": vandal}, **SETTINGS)
    np.testing.assert_equal(run.state, followed.state)
    np.testing.assert_array_equal(run.measure_curves["again"], followed.loss_curve)


def test_a_failing_measure_loses_nothing_and_the_run_resumes_bit_for_bit(followed, tmp_path, caplog):
    with pytest.raises(ZeroDivisionError):
        db.train("bars", measure=lambda run: 1 / (run.images - 400) and length(run), out=tmp_path / "a.h5", **SETTINGS)
    stopped = db.load(tmp_path / "a.h5")
    assert stopped.images == 400 and stopped.measure_curves[ODD].tolist() == [0, 200]
    resumed = db.resume(tmp_path / "a.h5", measure=length, progress=False)
    np.testing.assert_equal([resumed.state, resumed.measure_curves], [followed.state, followed.measure_curves])
    np.testing.assert_equal(db.resume(stopped, progress=False).measure_curves[ODD], [0, 200, np.nan, np.nan])
    assert "get NaN" in caplog.text


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("loss", "must be a function"),
        (lambda run: None, "its result is None"),
        (lambda run: {"fields": run.F}, "'fields' is array"),
        (lambda run: {"a b": 1, "a": {"b": 2}}, "two values named 'a b'"),
    ],
)
def test_a_bad_measure_is_refused_before_training(measure, message, tmp_path):
    with pytest.raises(db.DendbalError, match=message):
        db.train("bars", measure=measure, out=tmp_path / "run.h5", **SETTINGS)
    assert not (tmp_path / "run.h5").exists()


@pytest.mark.parametrize("names", [["a"], ["a", 3], ["a", "b", "c"]])
def test_names_that_do_not_fit_the_curves_are_refused(followed, names, tmp_path):
    db.save(followed, tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        file.attrs["measures"] = json.dumps(names)
    with pytest.raises(db.DendbalError, match="a name for each curve"):
        db.load(tmp_path / "run.h5")


def test_a_curve_of_another_length_is_refused(followed, tmp_path):
    db.save(dataclasses.replace(followed, measure_curves={"a": np.zeros(3)}), tmp_path / "run.h5")
    with pytest.raises(db.DendbalError, match="curve of the measure 'a'"):
        db.load(tmp_path / "run.h5")
