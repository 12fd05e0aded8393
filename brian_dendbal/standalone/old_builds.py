"""Remove builds that are no longer used from the cache."""

import contextlib
import os
import re
import shutil
import time
from collections import defaultdict
from pathlib import Path

from filelock import FileLock

DAY = 24 * 3600
# A build goes after this many days without use, or after one day if this many others have been used since.
KEPT_DAYS, KEPT_BUILDS = 30, 500
# A build's folder, its lock, and what a killed build leaves. The user may keep other things in the same place.
_ENTRY = re.compile(r"([0-9a-f]{24})(\.lock|-\w{8})?")
_MARKS = ("main", "project", "damaged")


def note_use(folder: Path) -> None:
    """Set a build's time to now. In a cache that is read-only, nothing is removed either."""
    with contextlib.suppress(OSError):
        os.utime(folder)


def remove_old_builds(cache: Path) -> None:
    """Remove the builds that have not been used for long. One that is being built, or cannot be removed, stays."""
    entries, last_use = defaultdict(list), defaultdict[str, float](float)
    for path in cache.iterdir():
        with contextlib.suppress(OSError):  # Another process may be removing it.
            if (name := _ENTRY.fullmatch(path.name)) and _is_ours(path):
                last_use[name[1]] = max(last_use[name[1]], path.stat().st_mtime)
                entries[name[1]].append(path)
    for rank, key in enumerate(sorted(entries, key=last_use.__getitem__, reverse=True)):
        if time.time() - last_use[key] > DAY * (KEPT_DAYS if rank < KEPT_BUILDS else 1):
            _remove(entries[key], cache / f"{key}.lock")


def _is_ours(path: Path) -> bool:
    if path.is_symlink():
        return False
    if path.suffix == ".lock":
        return not path.stat().st_size
    return any((path / mark).exists() for mark in _MARKS)


def _remove(paths: list[Path], lock: Path) -> None:
    with contextlib.suppress(OSError), FileLock(lock, timeout=0):  # filelock's Timeout is an OSError.
        for folder in filter(Path.is_dir, paths):
            shutil.rmtree(folder)
        lock.unlink()
