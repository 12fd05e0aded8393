"""The cache drops builds that are no longer used, and nothing else."""

import os
import time

import pytest
from filelock import FileLock

import brian_dendbal as db
from brian_dendbal.standalone import old_builds
from brian_dendbal.standalone.old_builds import remove_old_builds


def aged(path, days):
    then = time.time() - days * 24 * 3600
    os.utime(path, (then, then))
    return path


def build(cache, number, days, holding="main", ending=""):
    folder = cache / f"{number:024x}{ending}"
    folder.mkdir()
    (folder / holding).touch()
    return aged(folder, days)


def test_only_old_builds_and_their_leftovers_are_removed(tmp_path):
    (lock := tmp_path / f"{1:024x}.lock").touch()
    aged(lock, 40), build(tmp_path, 1, days=31), build(tmp_path, 2, days=31, holding="project", ending="-ab_cd123")
    kept = [build(tmp_path, 3, days=29), build(tmp_path, 4, 99, holding="thesis"), build(tmp_path, 5, 99, ending="x")]
    (link := tmp_path / f"{6:024x}").symlink_to(kept[-1])
    remove_old_builds(tmp_path)
    assert set(tmp_path.iterdir()) == {*kept, link} and (link / "main").exists()


def test_a_full_cache_keeps_the_latest_and_those_of_today(tmp_path, monkeypatch):
    folders = [build(tmp_path, number, days) for number, days in enumerate([0.1, 0.5, 2, 3])]
    for most, left in ((3, 3), (1, 2)):
        monkeypatch.setattr(old_builds, "KEPT_BUILDS", most)
        remove_old_builds(tmp_path)
        assert sorted(tmp_path.iterdir()) == folders[:left]


def test_a_build_that_another_process_holds_stays(tmp_path):
    folder = build(tmp_path, 1, days=99)
    with FileLock(lock := folder.with_suffix(".lock")):
        aged(lock, 99)
        remove_old_builds(tmp_path)
    assert folder.exists()


@pytest.mark.thorough
def test_building_removes_old_builds_and_using_one_keeps_it(tmp_path, monkeypatch):
    monkeypatch.setenv("DENDBAL_CACHE", str(tmp_path))
    old, settings = build(tmp_path, 1, days=99), dict(size=2, neurons=1, images=2, test_images=1, progress=False)
    db.train("bars", "somatic", **settings)
    [program] = tmp_path.glob("*/main")
    assert not old.exists()
    for path in tmp_path.iterdir():
        aged(path, 99)
    db.train("bars", "somatic", **settings)
    remove_old_builds(tmp_path)
    assert program.exists()
