"""A batch as SLURM job arrays, through submitit."""

import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..description.values import checked, whole
from ..errors import DendbalError, unknown
from .job import Job, Outcome
from .remote import RemoteJob, received

NUMBER_OPTIONS = {"time": 60, "signal_delay_s": 30}  # Minutes per attempt, and seconds of warning.
TEXT_OPTIONS = ("partition", "account", "qos", "constraint", "mem", "exclude")
ARRAY_SIZE = 1000  # SLURM's default limit is 1001.
MAX_REQUEUES = 1000
POLL_SECONDS, QUEUE_SECONDS = 1.0, 30.0  # Between looks at the results, and at the queue.
# These say how to reach the cluster and whom to bill. The other SLURM_ variables within a job describe that job.
KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ACCOUNT")


class _Requeued(RemoteJob):
    """submitit requeues a job at its time limit only if it has `checkpoint`. The run's file is the state."""

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

        # The requeue that follows makes SLURM send SIGTERM, which must not kill the scontrol that asks for it.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return DelayedSubmission(self)


def sbatch_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Values go into a job script, so only plain ones pass."""
    clean: dict[str, Any] = dict(NUMBER_OPTIONS)
    for name, value in options.items():
        if name in NUMBER_OPTIONS:
            clean[name] = checked(f"The SLURM option {name}", whole(1, 60_000), value)
        elif name not in TEXT_OPTIONS:
            raise unknown("SLURM option", name, [*NUMBER_OPTIONS, *TEXT_OPTIONS])
        elif re.fullmatch(r"[\w.,:&|*\[\]-]+", str(value), re.ASCII):
            clean[name] = str(value)
        else:
            raise DendbalError(f"The SLURM option {name} has characters that SLURM does not use: {value!r}.")
    return clean


def run_on_slurm(todo: list[Job], folder: Path, at_once: int, options: Mapping[str, Any]) -> Iterator[Outcome]:
    settings = sbatch_options(options)
    if re.search(r"[%\\\n\r]", str(folder)):
        raise DendbalError(f"SLURM reads %, \\ and line breaks in a path as patterns. Rename {folder}.")
    try:
        import submitit
    except ImportError:
        raise DendbalError("SLURM needs submitit: pip install submitit.") from None
    for program in ("sbatch", "srun", "squeue"):
        if not shutil.which(program):
            raise DendbalError(f"There is no {program} on this machine. Run from the cluster's login node.")

    executor = submitit.SlurmExecutor(folder / "slurm", max_num_timeout=MAX_REQUEUES)
    executor.update_parameters(job_name="dendbal", cpus_per_task=1, array_parallelism=at_once, **settings)
    executor.update_parameters(additional_parameters={"requeue": True})  # Some clusters forbid it by default.
    parts = [todo[start : start + ARRAY_SIZE] for start in range(0, len(todo), ARRAY_SIZE)]
    waiting: dict[Any, Job] = {}
    missing: set[Any] = set()
    looked = time.monotonic()
    try:
        while parts or waiting:
            # SLURM limits each array on its own, so the next one waits until there is room for it.
            while parts and len(waiting) + min(len(parts[0]), at_once) <= at_once:
                part = parts.pop(0)
                with _outside_any_job():
                    array = executor.submit_array([_Requeued(job) for job in part])
                waiting.update(zip(array, part, strict=True))
            time.sleep(POLL_SECONDS)
            gone: set[Any] = set()
            if time.monotonic() - looked > QUEUE_SECONDS:
                # A job must be missing twice, as its result may be slow to show on a shared file system.
                before, missing, looked = missing, _not_in_queue(waiting), time.monotonic()
                gone = before & missing
            files = set(os.listdir(executor.folder))
            for submitted in list(waiting):
                answered = submitted.paths.result_pickle.name in files
                if answered or submitted in gone:
                    job = waiting.pop(submitted)
                    died = job.failed(f"The job died or was cancelled. See {submitted.paths.stderr}.")
                    yield received(*submitted.result()) if answered and not submitted.exception() else died
                    for transport in (submitted.paths.submitted_pickle, submitted.paths.result_pickle):
                        transport.unlink(missing_ok=True)
    except submitit.core.utils.FailedJobError as error:
        raise DendbalError(f"SLURM refused the jobs: {error}") from error
    finally:
        for submitted in waiting:  # A stopped sweep stops its jobs. Their checkpoints remain.
            submitted.cancel(check=False)


@contextmanager
def _outside_any_job() -> Iterator[None]:
    """Hide the variables of the job that this process runs in. New jobs would inherit them, and srun obeys them."""
    hidden = {}
    if "SLURM_JOB_ID" in os.environ:
        names = [name for name in os.environ if name.startswith(("SLURM_", "SLURMD_")) and name not in KEPT_VARIABLES]
        hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _not_in_queue(jobs: Iterable[Any]) -> set[Any]:
    """submitit asks sacct, whose PREEMPTED or NODE_FAIL does not tell whether a job will run again."""
    command = ["squeue", "--noheader", "--all", "--array", "--format=%i", f"--user={os.getuid()}"]
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    answer = subprocess.run(command, env=unfiltered, capture_output=True, text=True)
    queued = set(answer.stdout.split())
    return set() if answer.returncode else {job for job in jobs if job.job_id not in queued}
