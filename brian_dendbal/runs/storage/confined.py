"""Read a file in a child process with little memory and time, so that a library's crash is only an error.

The child sends JSON and the bytes of arrays through a pipe. Nothing is pickled.
"""

import contextlib
import faulthandler
import gc
import json
import os
import resource
import signal
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import numpy as np

from ...support.errors import DendbalError
from ...support.process_signals import sheltered

Item = tuple[Any, np.ndarray | None]  # A value for JSON, and an array that may go with it.


class ReaderFailed(Exception):
    """The child crashed, ran out of memory or time, or met an error that is no DendbalError."""


def read_confined(read: Callable[[], Iterable[Item]], seconds: int) -> list[Item]:
    """Return what `read` yields in a child process that may compute for `seconds`."""
    receiving, sending = os.pipe()
    with open(receiving, "rb") as answers, contextlib.ExitStack() as cleanup:
        # A new interpreter would take 0.2 s for each file. Python warns of forks beside threads, whose locks the child
        # could wait for; it needs only h5py's, which h5py takes before a fork.
        with open(sending, "wb") as pipe, sheltered(), warnings.catch_warnings(action="ignore"):
            child = os.fork()
            if not child:
                answers.close()
                _serve(read, seconds, pipe)
            cleanup.callback(_end, child)
        return _received(answers)


def allow_memory(size: int) -> None:
    """Let this process grow by no more than `size` bytes from now on. Only Linux has such a limit."""
    with contextlib.suppress(OSError):
        present = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        _limit(resource.RLIMIT_AS, present + size)


def _limit(kind: int, value: int) -> None:
    _, highest = resource.getrlimit(kind)
    resource.setrlimit(kind, (value if highest == resource.RLIM_INFINITY else min(value, highest), highest))


def _serve(read: Callable[[], Iterable[Item]], seconds: int, pipe: BinaryIO) -> NoReturn:
    """The child's whole life. It runs none of the parent's handlers and finalizers, and leaves no core dump."""

    def send(**message: Any) -> None:
        pipe.write(json.dumps(message).encode() + b"\n")

    try:
        gc.disable()
        faulthandler.disable()
        signal.signal(signal.SIGXCPU, signal.SIG_DFL)
        _limit(resource.RLIMIT_CORE, 0)
        _limit(resource.RLIMIT_CPU, seconds)
        try:
            for value, array in read():
                if array is None:
                    send(value=value)
                else:
                    send(value=value, shape=array.shape, dtype=array.dtype.str)
                    pipe.write(array.ravel().data)
            send(done=True)
        except DendbalError as error:
            send(refused=str(error))
        except Exception as error:
            send(failed=str(error) or type(error).__name__)
        pipe.flush()
    finally:
        os._exit(0)


def _received(answers: BinaryIO) -> list[Item]:
    """All items from the child, or its error."""
    items: list[Item] = []
    while (line := answers.readline()).endswith(b"\n"):
        message = json.loads(line)
        if "done" in message:
            return items
        if "refused" in message:
            raise DendbalError(message["refused"])
        if "failed" in message:
            raise ReaderFailed(message["failed"])
        array = np.empty(message["shape"], message["dtype"]) if "shape" in message else None
        if array is not None:
            answers.readinto(array.ravel().view(np.uint8))  # type: ignore[attr-defined]
        items.append((message["value"], array))
    raise ReaderFailed("its reader crashed, or did not come to an end.")


def _end(child: int) -> None:
    with contextlib.suppress(ChildProcessError):  # A program that ignores SIGCHLD cannot wait for its children.
        if not os.waitpid(child, os.WNOHANG)[0]:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
