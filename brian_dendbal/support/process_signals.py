"""Keep a scheduler's signals from child processes, and end them with this process.

A scheduler signals every process of a job, but only the main process should decide how to stop.
"""

import contextlib
import os
import signal
import subprocess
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


@contextlib.contextmanager
def dependent_group() -> Iterator[int]:
    """Yield a new process group. It is killed when the `with` block ends, or when this process does, even by SIGKILL.

    Its leader is a shell that waits for a pipe from this process to close.
    """
    script = "trap '' HUP INT TERM USR1 USR2; read line; kill -s KILL 0"
    with contextlib.ExitStack() as cleanup:
        with sheltered():
            leader = subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, process_group=0)
            cleanup.enter_context(leader)
            cleanup.callback(os.killpg, leader.pid, signal.SIGKILL)  # A fork of this process may hold the pipe open.
        yield leader.pid
