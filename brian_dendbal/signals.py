"""A scheduler signals all of a job's processes, but only the first of them should decide what follows."""

import contextlib
import signal
from collections.abc import Iterator


@contextlib.contextmanager
def sheltered() -> Iterator[None]:
    """Children started in this block, and theirs, never get these signals. This process gets them after it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
