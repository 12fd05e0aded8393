"""Who may write a file, and who may read it once it has been replaced."""

import os
import shutil
import struct
import sys
from pathlib import Path

import pytest

import brian_dendbal as db
from brian_dendbal.support.files import sole_writer, write_atomically

STOPPED = Path(__file__).parents[1] / "release/0.1.0/partial-windowed.h5"
ACCESS_LIST = "system.posix_acl_access"


@pytest.fixture
def path(tmp_path):
    before = os.umask(0o022)
    yield Path(shutil.copy(STOPPED, tmp_path / "run.h5"))
    os.umask(before)


def mode_of(path):
    return path.stat().st_mode & 0o777


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400, 0o664], ids=oct)
def test_a_run_keeps_its_permissions(mode, path):
    path.chmod(mode)
    run = db.resume(path, progress=False)
    assert (db.load(path).status, mode_of(path)) == ("complete", mode)
    db.save(run, path, overwrite=True)
    assert mode_of(path) == mode


def test_a_new_file_follows_the_umask(path):
    db.save(db.load(path), path.with_name("new.h5"))
    assert mode_of(path.with_name("new.h5")) == 0o644


@pytest.mark.skipif(os.getuid() != 0, reason="Only root may give a file away.")
def test_a_file_keeps_its_owner_and_group(path):
    os.chown(path, 1234, 5678)
    write_atomically(path, b"new")
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


@pytest.mark.skipif(os.getuid() != 0, reason="Only root may give a file to any group.")
def test_a_group_s_rights_do_not_pass_to_another_group(path, monkeypatch):
    def not_a_member(*arguments):
        raise PermissionError

    os.chown(path, -1, 5678)
    path.chmod(0o664)
    monkeypatch.setattr(os, "fchown", not_a_member)
    write_atomically(path, b"new")
    assert mode_of(path) == 0o644


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems store access lists differently.")
def test_a_file_keeps_its_access_list(path):
    # The kind, the rights and the number of: the owner, a colleague, the group, the mask, and everyone.
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    for_a_colleague = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, ACCESS_LIST, for_a_colleague)
    except OSError:
        pytest.skip("This file system has no access lists.")
    write_atomically(path, b"new")
    assert os.getxattr(path, ACCESS_LIST) == for_a_colleague


def test_a_link_that_the_user_names_is_followed(path):
    link = path.with_name("latest.h5")
    link.symlink_to(path)
    run = db.resume(link, progress=False)
    assert link.is_symlink() and db.load(path).status == "complete"
    db.save(db.load(STOPPED), link, overwrite=True)
    assert link.is_symlink() and db.load(path).images < run.images


def test_save_does_not_replace_a_run_that_is_being_written(path):
    run, link = db.load(path), path.with_name("latest.h5")
    link.symlink_to(path)
    with sole_writer(path):
        for name in (path, link):
            with pytest.raises(db.DendbalError, match="Another process"):
                db.save(run, name, overwrite=True)
    assert path.read_bytes() == STOPPED.read_bytes()
    db.save(run, path, overwrite=True)
    assert sorted(each.name for each in path.parent.iterdir()) == ["latest.h5", "run.h5"]
