"""Write files so that a crash, a full disk or a second writer never leaves a broken one."""

import contextlib
import csv
import fcntl
import io
import os
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from .errors import DendbalError


def as_path(path: object) -> Path:
    """Convert a user's argument to a path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise DendbalError(f"This needs the name of a file or a folder, not {reprlib.repr(path)}.")
    return Path(path).expanduser()


def check_output(path: str | Path, overwrite: bool = False) -> Path:
    """Refuse, before any work, a path that exists or cannot be written."""
    path = as_path(path)
    if path.exists() and not path.is_file():
        raise DendbalError(f"{path} is a folder or a device. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise DendbalError(f"{path} already exists. Choose another name, or remove it first.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise DendbalError(f"Cannot write {path}: {parent} is not a writable folder.")
    return path


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write to a temporary file and rename it, so that `path` has either its old content or all of the new."""
    path = path.resolve()  # Replace what a link points to, not the link.
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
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


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other writers from `path` with a lock file beside it. The system unlocks it if this process dies."""
    lock_path = path.resolve().with_name(f".{path.resolve().name}.lock")
    with contextlib.ExitStack() as cleanup:
        try:
            lock_path.parent.mkdir(parents=True, exist_ok=True)
            lock = cleanup.enter_context(lock_path.open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.fstat(lock.fileno()).st_nlink:  # The last holder has just removed the file, so it locks nothing.
                raise BlockingIOError
        except BlockingIOError:
            raise DendbalError(f"Another process is writing {path}.") from None
        except OSError as error:
            raise DendbalError(f"Cannot write {path}: {error.strerror}.") from error
        cleanup.callback(lock_path.unlink, missing_ok=True)
        yield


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
