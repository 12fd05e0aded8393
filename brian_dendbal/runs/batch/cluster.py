"""Run a batch as SLURM job arrays, through submitit."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...circuit.parameters.values import checked, whole
from ...support.errors import DendbalError, unknown
from ...support.files import refuse_link
from .job import Job, Outcome
from .remote import RemoteJob, received

if TYPE_CHECKING:
    from submitit import SlurmExecutor
    from submitit.helpers import DelayedSubmission

Submitted = Any  # A job of submitit's, which is an optional dependency.

NUMBER_OPTIONS = {"time": 60, "signal_delay_s": 30}  # Minutes per attempt, and seconds of warning.
TEXT_OPTIONS = ("partition", "account", "qos", "constraint", "mem", "exclude")
ARRAY_SIZE = 1000  # SLURM's default limit is 1001.
MAX_REQUEUES = 1000
POLL_SECONDS = 1.0  # Between two looks for result files.
QUEUE_SECONDS = 30.0  # Between two calls of squeue.
# These say how to reach the cluster and whom to bill. The other SLURM_ variables within a job describe that job.
KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ACCOUNT")


class _Requeued(RemoteJob):
    """A job that is requeued at its time limit, which submitit does only for one that has a `checkpoint` method.

    It has no state to save, because it resumes from the run's file.
    """

    def checkpoint(self) -> "DelayedSubmission":
        from submitit.helpers import DelayedSubmission

        # The requeue that follows makes SLURM send SIGTERM, which must not kill the scontrol that asks for it.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return DelayedSubmission(self)


def sbatch_options(options: Mapping[str, object]) -> dict[str, int | str]:
    """Check the user's SLURM options and add the defaults. They go into a job script, so only plain values pass."""
    clean: dict[str, int | str] = dict(NUMBER_OPTIONS)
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


def run_on_slurm(todo: list[Job], folder: Path, at_once: int, options: Mapping[str, object]) -> Iterator[Outcome]:
    """Submit the jobs, let up to `at_once` of them run at a time, and yield each one's outcome as it ends."""
    executor = _make_executor(folder, at_once, options)
    from submitit.core.utils import FailedJobError

    unsubmitted = [todo[start : start + ARRAY_SIZE] for start in range(0, len(todo), ARRAY_SIZE)]
    waiting: dict[Submitted, Job] = {}
    missing: set[Submitted] = set()
    last_queue_check = time.monotonic()
    try:
        while unsubmitted or waiting:
            # SLURM limits each array on its own, so the next one waits until there is room for it.
            while unsubmitted and len(waiting) + min(len(unsubmitted[0]), at_once) <= at_once:
                jobs = unsubmitted.pop(0)
                with _outside_any_job():
                    array = executor.submit_array([_Requeued(job) for job in jobs])
                waiting.update(zip(array, jobs, strict=True))
            time.sleep(POLL_SECONDS)

            lost: set[Submitted] = set()
            if time.monotonic() - last_queue_check > QUEUE_SECONDS:
                # A job must be missing twice, as its result may be slow to show on a shared file system.
                missing_before = missing
                missing = _not_in_queue(waiting)
                last_queue_check = time.monotonic()
                lost = missing_before & missing

            files = set(os.listdir(executor.folder))
            for submitted in list(waiting):
                has_result = submitted.paths.result_pickle.name in files
                if has_result or submitted in lost:
                    yield _outcome(submitted, waiting.pop(submitted), has_result)
                    submitted.paths.submitted_pickle.unlink(missing_ok=True)
                    submitted.paths.result_pickle.unlink(missing_ok=True)
    except FailedJobError as error:
        raise DendbalError(f"SLURM refused the jobs: {error}") from error
    finally:
        for submitted in waiting:  # A stopped sweep stops its jobs. Their checkpoints remain.
            submitted.cancel(check=False)


def _make_executor(folder: Path, at_once: int, options: Mapping[str, object]) -> "SlurmExecutor":
    """Check that jobs can be submitted from this machine and folder, and set up submitit."""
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

    # submitit follows links, and unpickles any file with a result's name. So it gets a folder that nobody has prepared.
    logs = folder / "slurm"
    refuse_link(logs)
    try:
        logs.mkdir(parents=True, exist_ok=True)
        own = tempfile.mkdtemp(prefix=f"{datetime.now():%Y-%m-%d-%H%M%S}-", dir=logs)
    except OSError as error:
        raise DendbalError(f"Cannot write into {logs}: {error.strerror}.") from error
    executor = submitit.SlurmExecutor(own, max_num_timeout=MAX_REQUEUES)
    executor.update_parameters(job_name="dendbal", cpus_per_task=1, array_parallelism=at_once, **settings)
    executor.update_parameters(additional_parameters={"requeue": True})  # Some clusters forbid it by default.
    return executor


def _outcome(submitted: Submitted, job: Job, has_result: bool) -> Outcome:
    """Return the outcome that an ended job has sent, or a failure if it has sent none."""
    if has_result and not submitted.exception():
        return received(*submitted.result())
    return job.failed(f"The job died or was cancelled. See {submitted.paths.stderr}.")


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


def _not_in_queue(jobs: Iterable[Submitted]) -> set[Submitted]:
    """Return the jobs that squeue does not list. If squeue fails, none counts as missing.

    submitit's own job state comes from sacct, whose PREEMPTED or NODE_FAIL does not tell whether a job will run again.
    """
    command = ["squeue", "--noheader", "--all", "--array", "--format=%i", f"--user={os.getuid()}"]
    # The user's SQUEUE_ variables could filter waiting jobs out of the list.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    answer = subprocess.run(command, env=environment, capture_output=True, text=True)
    if answer.returncode:
        return set()
    queued = set(answer.stdout.split())
    return {job for job in jobs if job.job_id not in queued}
