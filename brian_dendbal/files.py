"""Writing files so that a crash, a full disk or a second writer never leaves a broken one."""

import contextlib
import csv
import fcntl
import io
import os
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .errors import DendbalError


def as_path(path: object) -> Path:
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
    path = path.resolve()  # Replace what a link points to, not the link.
    draft = path.with_name(f".{path.name}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        kept = " The file is as it was before." if path.exists() else ""
        raise DendbalError(f"Cannot write {path}: {error.strerror}.{kept}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold a lock beside `path`, and leave no file behind. The system releases it if this process dies."""
    name = path.resolve().with_name(f".{path.resolve().name}.lock")
    with contextlib.ExitStack() as held:
        try:
            name.parent.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context(name.open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.fstat(lock.fileno()).st_nlink:  # Its last holder removed it just now.
                raise BlockingIOError
        except BlockingIOError:
            raise DendbalError(f"Another process is writing {path}.") from None
        except OSError as error:
            raise DendbalError(f"Cannot write {path}: {error.strerror}.") from error
        held.callback(name.unlink, missing_ok=True)
        yield


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    rows = list(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = list(dict.fromkeys(name for row in rows for name in row))
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name, "")) for name in columns] for row in rows)
    write_atomically(path, text.getvalue().encode())


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
