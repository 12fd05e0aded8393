"""The run files and sweep folders of release 0.2.0 keep working. The stored files are never changed."""

import json
import runpy
import shutil
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace

import brian2 as b2
import h5py
import numpy as np
import pytest

import brian_dendbal as db

STORED = Path(__file__).parent / "0.2.0"
SCRIPT = SimpleNamespace(**runpy.run_path(str(STORED / "make_files.py")))
SWEEP_NAMES = json.loads((STORED / "sweep-names.json").read_text())
SI_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")
each_file = pytest.mark.parametrize("path", sorted(STORED.rglob("*.h5")), ids=lambda path: path.stem)


def contents(path):
    """A file's attributes, its configuration with the arrays in place, and its other datasets, by h5py alone."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        arrays = {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
        attributes = dict(file.attrs, sample_loss=file["sample"].attrs["loss"])

    def with_array(item):
        return arrays.pop(item["@dataset"].lstrip("/")) if "@dataset" in item else item

    config = json.loads(attributes["config"], object_hook=with_array)
    return attributes, config, arrays


def held(run, dataset):
    """What a run holds of a dataset."""
    group, name = dataset.split("/")
    if group == "tests":
        return {"images": run.test_positions, "loss": run.loss_curve, "rate_hz": run.rate_curve}[name]
    if group == "sample":
        return getattr(run.sample, name)
    if group == "snapshots":
        return run.snapshots[name]
    return getattr(run, name) if name in ("F", "W", "D") else run.state[name]


def assert_describes(stored, loaded, where):
    """Every value in a file's configuration is in the loaded objects, under the same names."""
    if isinstance(stored, list):
        items = list(loaded.items() if isinstance(loaded, Mapping) else loaded)  # A schedule is stored as pairs.
        assert len(items) == len(stored), where
        for index, item in enumerate(stored):
            assert_describes(item, items[index], f"{where}[{index}]")
    elif not isinstance(stored, dict):
        assert np.array_equal(stored, np.asarray(loaded)), where
    elif stored.keys() == {"value", "dimensions"}:
        assert np.array_equal(stored["value"], np.asarray(loaded)), where
        assert [b2.get_dimensions(loaded).get_dimension(unit) for unit in SI_UNITS] == stored["dimensions"], where
    elif stored.get("@") == "Function":
        assert isinstance(loaded, b2.Function), where
    elif stored.get("@") == "TimedArray":
        assert_describes(stored["values"], b2.Quantity(loaded.values, dim=loaded.dim), where)
        assert loaded.dt == stored["dt"], where
    elif isinstance(loaded, Mapping):
        assert loaded.keys() == stored.keys(), where
        for name, item in stored.items():
            assert_describes(item, loaded[name], f"{where}[{name}]")
    else:
        for name in stored.keys() - {"@"}:
            assert_describes(stored[name], getattr(loaded, name), f"{where}.{name}")


def assert_holds_all_of(path, run):
    attributes, config, arrays = contents(path)
    assert_describes(config, run.config, "config")
    for name, array in arrays.items():
        np.testing.assert_allclose(held(run, name), array, rtol=0, atol=1e-14, err_msg=name)
        assert np.shape(held(run, name)) == array.shape, name
    for name in ("status", "images", "seconds", "mean_pattern_loss"):
        assert getattr(run, name) == attributes[name], name
    assert (run.image_shape, run.sample.loss) == (tuple(attributes["image_shape"]), attributes["sample_loss"])
    assert run.versions == json.loads(attributes["versions"])


def assert_ends_as_in_the_release(run, name):
    """The noise is the same, so the spikes are. Only the order of floating-point operations may differ."""
    assert run.status == "complete"
    _, _, arrays = contents(STORED / f"resumed-{name}.h5")
    for dataset, array in arrays.items():
        np.testing.assert_allclose(held(run, dataset), array, rtol=0, atol=1e-6, err_msg=dataset)


@each_file
def test_a_stored_file_opens_whole_and_loses_nothing_when_saved_again(path, tmp_path):
    run = db.load(path)
    assert_holds_all_of(path, run)
    db.save(run, tmp_path / "again.h5")
    assert_holds_all_of(path, db.load(tmp_path / "again.h5"))


def test_values_come_back_with_their_types_and_units():
    run = db.load(STORED / "partial-circuit.h5")
    assert [run.state[f"coding.{name}"].dtype.kind for name in ("count", "odd", "shift")] == ["i", "b", "f"]
    assert run.config.scheme.constants["allowed"] is True and run.config.scheme.projections[3].connect.dtype == bool
    assert (run.config.parameters.delay, run.config.parameters.rate) == (3 * b2.ms, 15 * b2.Hz)


def test_a_custom_run_keeps_its_preparation():
    run = db.load(STORED / "resumed-custom.h5")
    images = db.held_out_images(run.config, SCRIPT.DATA)
    np.testing.assert_allclose(images.reshape(len(images), -1), run.sample.images, rtol=0, atol=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("circuit", {}),
        ("scheme", dict(functions={"room": SCRIPT.room})),
        ("pruned", {}),
        ("custom", dict(data=SCRIPT.DATA)),
    ],
    ids=["circuit", "scheme", "pruned", "custom"],
)
def test_a_partial_file_goes_on_as_it_did_in_the_release(name, given, tmp_path):
    path = shutil.copy(STORED / f"partial-{name}.h5", tmp_path)
    assert db.load(path).status == "partial"
    db.resume(path, progress=False, **given)
    assert_ends_as_in_the_release(db.load(path), name)


@pytest.mark.thorough
def test_a_stopped_sweep_of_circuits_finds_its_files_and_does_only_what_is_missing(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    before = {path: path.read_bytes() for path in folder.glob("*.h5")}
    [partial] = [run for run in map(db.load, before) if run.status == "partial"]
    finished, resumed = db.sweep(out=folder, **SCRIPT.SWEEP)
    assert {finished.path, resumed.path} == set(before) == set(folder.glob("*.h5"))
    assert finished.path.read_bytes() == before[finished.path] and finished.error == resumed.error == ""
    assert resumed.load().seconds > partial.seconds  # A run that began anew would count its time from zero.
    assert_ends_as_in_the_release(resumed.load(), "sweep")


@pytest.mark.parametrize("label", SWEEP_NAMES)
def test_a_batch_looks_for_a_run_under_the_name_that_the_release_gave_it(label, tmp_path):
    """Nothing is trained, because the name is taken by a file that is no run."""
    task, scheme, arguments = SCRIPT.NAMED[label]
    settings = {name: value for name, value in arguments.items() if name != "data"}
    (tmp_path / SWEEP_NAMES[label]).write_text("taken")
    config = db.configure(task, scheme, **settings)
    [outcome] = db.train_many([config], tmp_path, data=arguments.get("data"), jobs=1, progress=False)
    assert outcome.path.name == SWEEP_NAMES[label]
