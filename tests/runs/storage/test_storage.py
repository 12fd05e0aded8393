import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

import brian_dendbal as db


def test_a_run_survives_its_file(trained, tmp_path):
    db.save(trained, tmp_path / "run.h5")
    again = db.load(tmp_path / "run.h5")
    assert again.summary() == trained.summary() and again.config == trained.config
    np.testing.assert_array_equal(again.sample.reconstructions(), trained.sample.reconstructions())
    with pytest.raises(db.DendbalError, match="already exists"):
        db.save(trained, tmp_path / "run.h5")


def test_counters_survive_the_file(trained, tmp_path):
    db.save(replace(trained, counters={"limited": np.int64(3), "a share": 0.25}), tmp_path / "run.h5")
    assert db.load(tmp_path / "run.h5").counters == {"limited": 3, "a share": 0.25}


def test_training_leaves_one_file(tmp_path):
    db.train("bars", images=10, out=tmp_path / "run.h5", progress=False)
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]


def test_the_layout_is_as_documented(trained, tmp_path):
    db.save(trained, tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        shapes = {name: array.shape for name, array in file["weights"].items()}
        assert shapes == {"F": (16, 64), "W": (16, 16), "W_dendritic": (16, 64, 16), "D": (64, 16)}
        assert file.attrs["format_version"] == 4 and "brian2" in json.loads(file.attrs["versions"])
        assert json.loads(file.attrs["config"])["parameters"]["dt"] == 0.001
        F, W, D = (file["weights"][name][()] for name in ("F", "W_dendritic", "D"))
    assert np.corrcoef(W.ravel(), -np.einsum("ji,ik->jik", F, D).ravel())[0, 1] > 0.95


def test_files_that_cannot_be_read_say_why(trained, tmp_path):
    path = tmp_path / "run.h5"
    with pytest.raises(db.DendbalError, match="no run file"):
        db.load(path)
    db.save(trained, path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(db.DendbalError, match="Upgrade"):
        db.load(path)
    for content in (b"", b"text", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(db.DendbalError, match="damaged"):
            db.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(db.DendbalError, match="not a run"):
        db.load(path)
