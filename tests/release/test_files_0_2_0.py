"""The run files and sweep folders of release 0.2.0 keep working. The stored files are never changed."""

import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import brian2 as b2
import numpy as np
import pytest
from stored_runs import assert_ends_as_in, assert_holds_all_of

import brian_dendbal as db

STORED = Path(__file__).parent / "0.2.0"
SCRIPT = SimpleNamespace(**runpy.run_path(str(STORED / "make_files.py")))
SWEEP_NAMES = json.loads((STORED / "sweep-names.json").read_text())
each_file = pytest.mark.parametrize("path", sorted(STORED.rglob("*.h5")), ids=lambda path: path.stem)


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
    corrected = dict(settles_alike=name != "circuit", crept=5e-4 if name == "pruned" else 0)
    assert_ends_as_in(STORED / f"resumed-{name}.h5", db.load(path), **corrected)


@pytest.mark.thorough
def test_a_stopped_sweep_of_circuits_finds_its_files_and_does_only_what_is_missing(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    before = {path: path.read_bytes() for path in folder.glob("*.h5")}
    [partial] = [run for run in map(db.load, before) if run.status == "partial"]
    finished, resumed = db.sweep(out=folder, **SCRIPT.SWEEP)
    assert {finished.path, resumed.path} == set(before) == set(folder.glob("*.h5"))
    assert finished.path.read_bytes() == before[finished.path] and finished.error == resumed.error == ""
    assert resumed.load().seconds > partial.seconds  # A run that began anew would count its time from zero.
    assert_ends_as_in(STORED / "resumed-sweep.h5", resumed.load())


@pytest.mark.parametrize("label", SWEEP_NAMES)
def test_a_batch_looks_for_a_run_under_the_name_that_the_release_gave_it(label, tmp_path):
    """Nothing is trained, because the name is taken by a file that is no run."""
    task, scheme, arguments = SCRIPT.NAMED[label]
    settings = {name: value for name, value in arguments.items() if name != "data"}
    if label == "custom with du":  # The changelog's upgrade step: du does not choose the preparation.
        settings |= dict(prepare="unit", du_start=1, eta_T=1e-2, dt="0.5ms")
    (tmp_path / SWEEP_NAMES[label]).write_text("taken")
    config = db.configure(task, scheme, **settings)
    [outcome] = db.train_many([config], tmp_path, data=arguments.get("data"), jobs=1, progress=False)
    assert outcome.path.name == SWEEP_NAMES[label]
