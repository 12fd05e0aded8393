"""Sweeps that begin from trained networks, and that take a user's measure."""

import csv
import threading

import numpy as np
import pytest

import brian_dendbal as db
from brian_dendbal.cli import main

SETTINGS = dict(images=300, test_images=20, progress=False)


def sweep(out, schemes="simultaneous", **options):
    return db.sweep("bars", schemes, out=out, **SETTINGS | dict(jobs=1) | options)


def table(folder):
    return list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))


def test_a_sweep_from_a_run_equals_train_from_it_and_has_files_of_its_own(trained, tmp_path):
    [fresh], [outcome] = sweep(tmp_path, p=0.2), sweep(tmp_path, start=trained, vary={"p": [0.2]})
    np.testing.assert_equal(outcome.load().state, db.train("bars", start=trained, p=0.2, **SETTINGS).state)
    [from_fresh], [with_du] = sweep(tmp_path, start=fresh, p=0.2), sweep(tmp_path, start=trained, p=0.2, du_start=1)
    assert len({each.path for each in (fresh, outcome, from_fresh, with_du)}) == 4
    db.save(trained, tmp_path / "start.h5")
    command = f"sweep bars --start {tmp_path}/start.h5 --set p=0.2 images=300 test_images=20 --out {tmp_path}"
    assert main(command.split()) == 0 and table(tmp_path)[0]["file"] == outcome.path.name


@pytest.mark.thorough
def test_each_run_begins_from_the_earlier_one_of_its_seed_and_setting(tmp_path):
    first = sweep(tmp_path, vary={"p": [0, 0.8]}, seeds=2)
    second = sweep(tmp_path, vary={"p": [0, 0.8]}, seeds=2, start=first[::-1], snapshots=2)
    for earlier, later in zip(first, second, strict=True):
        np.testing.assert_array_equal(later.load().snapshots["F"][0], earlier.load().F)
    with pytest.raises(db.DendbalError, match="start has 2 runs for 'simultaneous' with seed 0"):
        sweep(tmp_path, start=first)
    with pytest.raises(db.DendbalError, match="does not fit"):
        sweep(tmp_path / "other", start=first[0], neurons=5)
    assert not list(tmp_path.glob("other/*.h5"))


def test_a_measure_is_added_to_a_finished_sweep_without_training(tmp_path):
    def measure(run):
        return {"=length": np.linalg.norm(run.F), "seed": 7, **db.evaluate(run, rows=["mean pattern"])}

    stamps = {each.path: each.path.stat().st_mtime_ns for each in sweep(tmp_path, seeds=2)}
    plain = (tmp_path / "summary.png").stat().st_size
    outcomes = sweep(tmp_path, seeds=2, measure=lambda run: measure(run) | ({"odd": 1} if run.config.seed else {}))
    assert stamps == {each.path: each.path.stat().st_mtime_ns for each in outcomes}
    for outcome, row in zip(outcomes, table(tmp_path), strict=True):
        assert float(row["'=length"]) == outcome.measures["=length"] == np.linalg.norm(outcome.load().F)
        assert (row["seed"], row["measure seed"]) == (str(outcome.config.seed), "7.0")
        assert row["loss mean pattern"] == row["mean_pattern_loss"]
    assert [row["odd"] for row in table(tmp_path)] == ["", "1.0"] and (tmp_path / "summary.png").stat().st_size > plain


def test_a_failing_measure_is_reported_and_keeps_the_runs(tmp_path):
    bad, good = sweep(tmp_path, seeds=2, measure=lambda run: 1 / run.config.seed)
    assert "measure failed: ZeroDivisionError" in bad.error and bad.load().status == "complete"
    assert good.measures == {"measure": 1} and bad.loss == bad.load().loss
    lock = threading.Lock()
    with pytest.raises(db.DendbalError, match="cannot be sent to a worker"):
        sweep(tmp_path, seeds=2, jobs=2, measure=lambda run: lock.locked())


@pytest.mark.thorough
def test_a_start_s_preparation_is_kept(tmp_path):
    patterns = np.random.default_rng(0).random((200, 64))
    first = db.train("custom", "analytic", data=patterns, **SETTINGS)
    options = dict(data=1.5 * patterns, start=first, **SETTINGS)
    [outcome] = db.sweep("custom", "analytic", out=tmp_path, **options)
    assert outcome.load().config.preparations["inputs"].acts_like(first.config.preparations["inputs"])
    np.testing.assert_equal(outcome.load().state, db.train("custom", "analytic", **options).state)


@pytest.mark.thorough
def test_workers_get_the_start_and_the_measure(trained, tmp_path):
    options = dict(seeds=2, start=trained, measure=lambda run: {"bars": db.bar_match(run)[1]})
    sweep(tmp_path / "one", **options), sweep(tmp_path / "two", jobs=2, **options)
    assert table(tmp_path / "one") == table(tmp_path / "two") and float(table(tmp_path / "two")[0]["bars"]) > 0
