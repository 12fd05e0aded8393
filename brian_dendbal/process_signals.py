"""Keep a scheduler's signals from child processes.

A scheduler signals every process of a job, but only the main process should decide how to stop.
"""

import contextlib
import signal
from collections.abc import Iterator


@contextlib.contextmanager
def sheltered() -> Iterator[None]:
    """Block SIGTERM, SIGUSR1 and SIGUSR2. Processes started meanwhile inherit that, and never get these signals.

    This process gets any that have arrived once the `with` block ends.
    """
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)
