"""Write files so that a crash, a full disk or a second writer never leaves a broken one."""

import contextlib
import csv
import fcntl
import io
import os
import reprlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from .errors import DendbalError

_ACCESS_LIST = "system.posix_acl_access"


def as_path(path: object) -> Path:
    """Convert a user's argument to a path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise DendbalError(f"This needs the name of a file or a folder, not {reprlib.repr(path)}.")
    return Path(path).expanduser()


def check_output(path: str | Path, overwrite: bool = False) -> Path:
    """Refuse, before any work, a path that exists or cannot be written. Return the file to write.

    The user has named this path, so if it is a link, that is the file to which it leads.
    """
    path = as_path(path)
    if path.exists() and not path.is_file():
        raise DendbalError(f"{path} is a folder or a device. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise DendbalError(f"{path} already exists. Choose another name, or remove it first.")
    if path.is_symlink():
        path = Path(os.path.realpath(path))
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise DendbalError(f"Cannot write {path}: {parent} is not a writable folder.")
    return path


def output_in(folder: Path, name: str, overwrite: bool = True) -> Path:
    """The same for a file that the package names. Someone else may have made the folder, so a link is refused."""
    refuse_link(folder / name)
    check_output(folder / name, overwrite)
    return folder / name


def refuse_link(path: Path) -> None:
    """Refuse a link at a name that the user has not chosen."""
    if os.path.islink(path):
        raise DendbalError(f"{path} is a link, and writing there would change what it leads to. Remove it first.")


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write to a temporary file and rename it, so that `path` has either its old content or all of the new.

    No link is followed, and a file that is replaced passes on who may read it.
    """
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.unlink(missing_ok=True)  # A killed writer leaves it behind, and a stranger could make it a link.
        replaces = path.is_file() and not path.is_symlink()
        # Whoever opened it while it was public could go on reading, so it starts private.
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if replaces else 0o666), "wb") as file:
            if replaces:
                _pass_on_access(path, file.fileno())
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        kept = " The file is as it was before." if path.exists() else ""
        raise DendbalError(f"Cannot write {path}: {error.strerror}.{kept}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _pass_on_access(old: Path, new: int) -> None:
    """Give the open file `new` the owner, the group, the access list and the permissions of `old`."""
    before = old.stat()
    for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
        with contextlib.suppress(OSError):  # Only a group's members, and only root, may do these.
            os.fchown(new, owner, group)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # The folder may have given the new file a list.
            os.removexattr(new, _ACCESS_LIST)
        with contextlib.suppress(OSError):  # Most files have none.
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    mode = before.st_mode & 0o777
    if os.fstat(new).st_gid != before.st_gid:  # Another group gets only what everyone had.
        mode &= ~0o070 | (mode & 0o007) << 3
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        os.fchmod(new, mode)


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other writers from `path` with a lock file beside it. The system unlocks it if this process dies."""
    target = Path(os.path.realpath(path))
    lock_path = target.with_name(f".{target.name}.lock")
    refuse_link(lock_path)
    with contextlib.ExitStack() as cleanup:
        try:
            lock_path.parent.mkdir(parents=True, exist_ok=True)
            lock = cleanup.enter_context(open(lock_path, "ab", opener=_open_lock))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.fstat(lock.fileno()).st_nlink:  # The last holder has just removed the file, so it locks nothing.
                raise BlockingIOError
        except BlockingIOError:
            raise DendbalError(f"Another process is writing {path}.") from None
        except OSError as error:
            raise DendbalError(f"Cannot write {path}: {error.strerror}.") from error
        cleanup.callback(lock_path.unlink, missing_ok=True)
        yield


def _open_lock(path: str, flags: int) -> int:
    """Open a lock file. A link in its place is not followed, and a named pipe is not waited for."""
    return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666)


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Write a table with a column for every key of any row. A row that lacks a key gets an empty cell."""
    rows = list(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = list(dict.fromkeys(name for row in rows for name in row))
    writer.writerow(map(_escape_formula, columns))
    for row in rows:
        writer.writerow([_escape_formula(row.get(name, "")) for name in columns])
    write_atomically(path, text.getvalue().encode())


def _escape_formula(value: object) -> object:
    """Put an apostrophe before text that starts like a formula, which a spreadsheet would otherwise run."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
