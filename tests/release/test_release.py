"""What users made with release 0.1.0 keeps working. The stored files are never changed."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from brian2 import Hz, ms

import brian_dendbal as db

HERE = Path(__file__).parent
STORED = HERE / "0.1.0"


def datasets(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def held(run, path):
    """What a run holds of a dataset in format 1."""
    group, name = path.split("/")
    if group == "tests":
        return {"images": run.test_positions, "loss": run.loss_curve, "rate_hz": run.rate_curve}[name]
    if group == "sample":
        return getattr(run.sample, name)
    return getattr(run, name) if name in ("F", "W", "D") else run.state[name]


def assert_ends_as_in_the_release(run, name):
    """The noise is the same, so the weights are. The tests differ, because the network now settles before them."""
    assert run.status == "complete"
    for path, array in datasets(STORED / f"resumed-{name}.h5").items():
        if path.startswith(("weights/", "state/", "tests/images")):
            np.testing.assert_allclose(held(run, path), array, rtol=0, atol=1e-6, err_msg=path)


@pytest.mark.parametrize("path", sorted([HERE / "format-1.h5", *STORED.rglob("*.h5")]), ids=lambda path: path.stem)
def test_a_stored_file_opens_whole(path):
    run = db.load(path)
    for name, array in datasets(path).items():
        np.testing.assert_allclose(held(run, name), array, rtol=0, atol=1e-14, err_msg=name)
    with h5py.File(path) as file:
        attributes, sample_loss = dict(file.attrs), file["sample"].attrs["loss"]
    config, summary = json.loads(attributes["config"]), run.summary()
    assert all(summary[name] == attributes[name] for name in ("status", "seed", "images", "seconds"))
    assert all(summary[name] == config[name] for name in ("task", "form", "scale"))
    assert config["parameters"].items() <= json.loads(json.dumps(summary["parameters"])).items()
    for part in ("name", "feedforward", "dendritic", "somatic", "clustered", "initial", "preset"):
        assert getattr(run.config.scheme, part) == config["scheme"][part]
    assert (run.image_shape, run.sample.loss) == (tuple(attributes["image_shape"]), sample_loss)
    assert run.versions == json.loads(attributes["versions"])


def test_a_user_s_scheme_comes_back_with_its_units():
    config = db.load(STORED / "partial-own.h5").config
    constants, neuron = config.scheme.constants, config.scheme.neuron
    assert (constants["leak"], constants["tau_fatigue"], constants["fatigue_step"]) == (0.02 * Hz, 80 * ms, 0.05)
    assert (neuron.refractory, neuron.reset, config.parameters.delay) == (4 * ms, "fatigue += fatigue_step", 3 * ms)


@pytest.mark.parametrize(
    "name", ["windowed", *(pytest.param(x, marks=pytest.mark.thorough) for x in ("stepwise", "own"))]
)
def test_a_partial_file_goes_on_as_it_did_in_the_release(name, tmp_path):
    path = shutil.copy(STORED / f"partial-{name}.h5", tmp_path)
    assert db.load(path).status == "partial"
    db.resume(path, progress=False)
    assert_ends_as_in_the_release(db.load(path), name)


@pytest.mark.thorough
def test_a_custom_run_keeps_the_preparation_that_it_had():
    counts, run = np.arange(240).reshape(40, 6) * 7 % 17, db.load(STORED / "custom.h5")
    np.testing.assert_array_equal(db.held_out_images(run.config, counts), run.sample.images)
    for own_units in (None, True):
        with pytest.raises(db.DendbalError, match="more_images=1"):
            db.encode(run, counts, own_units=own_units)
    longer = db.resume(run, more_images=100, data=counts, progress=False)
    assert_ends_as_in_the_release(longer, "custom")
    np.testing.assert_array_equal(db.encode(longer, counts, own_units=True).images, counts / 255)


def test_data_that_is_now_read_otherwise_is_refused_with_a_way_on(tmp_path):
    """Format 1 would have taken this table's column of times for an input."""
    counts = np.arange(240).reshape(40, 6) * 7 % 17
    np.savetxt(tmp_path / "x.csv", counts, "%d", ",", header="time_s,a,b,c,d,e", comments="")
    with pytest.raises(db.DendbalError, match="not the data.*`start`"):
        db.resume(db.load(STORED / "custom.h5"), more_images=1, data=tmp_path / "x.csv")


@pytest.mark.thorough
def test_a_stopped_sweep_finds_its_files_and_does_only_what_is_missing(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    before = {path: path.read_bytes() for path in folder.glob("*.h5")}
    [partial] = [run for run in map(db.load, before) if run.status == "partial"]
    settings = dict(size=3, neurons=2, images=640, test_images=8, test_every=310, seed=3, jobs=1, progress=False)
    finished, resumed = db.sweep("bars", ["simultaneous", "somatic"], vary={"p": [0.5]}, out=folder, **settings)
    assert {finished.path, resumed.path} == set(before) == set(folder.glob("*.h5"))
    assert finished.path.read_bytes() == before[finished.path] and finished.error == resumed.error == ""
    assert resumed.load().seconds > partial.seconds
    assert_ends_as_in_the_release(resumed.load(), "sweep")


def test_a_file_of_format_1_opens_whole_and_goes_on():
    """format-1.h5 is never regenerated: it stands for the files that users already have."""
    path = HERE / "format-1.h5"
    run = db.load(path)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(run.F, file["weights/F"])
        np.testing.assert_array_equal(run.loss_curve, file["tests/loss"])
    assert (run.config.scheme.name, run.config.seed, run.images) == ("slow", 1, 500)
    assert set(run.state) == {
        "F",
        "I",
        "W",
        "C",
        "W_dendritic",
        "is_pruned_dendritic",
        "D",
        "T",
        "z",
        "du",
        "in_transit_0",
    }
    assert db.resume(run, more_images=100, progress=False).images == 600


@pytest.mark.thorough
def test_the_old_default_of_the_custom_task_comes_back_with_its_settings():
    """The preparation and the noise now follow from the data. The changelog has this way to the old result."""
    counts, stored = np.arange(240).reshape(40, 6) * 7 % 17, db.load(STORED / "custom.h5")
    settings = dict(data=counts, neurons=2, images=300, progress=False)
    corrected = db.train("custom", "analytic", **settings)
    assert corrected.config.parameters.du != stored.config.parameters.du == 0.1
    old = dict(prepare="bytes", du=0.1, du_start=1, eta_T=1e-2, dt="0.5ms")
    as_before = db.train("custom", "analytic", **old, **settings)
    np.testing.assert_allclose(as_before.D, stored.D, rtol=0, atol=1e-6)
