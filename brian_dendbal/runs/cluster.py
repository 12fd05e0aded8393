"""A batch as SLURM job arrays, through submitit."""

import re
import shutil
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import DendbalError, unknown
from ..spec.values import checked, whole
from .job import Job, Outcome

NUMBER_OPTIONS = {"time": 60, "signal_delay_s": 30}  # Minutes per attempt, and seconds of warning.
TEXT_OPTIONS = ("partition", "account", "qos", "constraint", "mem", "exclude")
ARRAY_SIZE = 1000  # SLURM's default limit is 1001.
MAX_REQUEUES = 1000


@dataclass(frozen=True)
class _Requeued:
    """submitit requeues a job at its time limit only if it has `checkpoint`. The run's file is the state."""

    job: Job

    def __call__(self) -> Outcome:
        return self.job()

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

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
    if not shutil.which("sbatch"):
        raise DendbalError("There is no sbatch on this machine. Run from the cluster's login node.")

    executor = submitit.SlurmExecutor(folder / "slurm", max_num_timeout=MAX_REQUEUES)
    executor.update_parameters(job_name="dendbal", cpus_per_task=1, array_parallelism=at_once, **settings)
    waiting: dict[Any, Job] = {}
    try:
        for start in range(0, len(todo), ARRAY_SIZE):
            part = todo[start : start + ARRAY_SIZE]
            waiting.update(zip(executor.submit_array([_Requeued(job) for job in part]), part, strict=True))
        while waiting:
            time.sleep(1)
            for submitted in [submitted for submitted in waiting if _ended(submitted)]:
                job = waiting.pop(submitted)
                failed = submitted.exception()
                yield (job.failed(f"The job died. See {submitted.paths.stderr}.") if failed else submitted.result())
                for transport in (submitted.paths.submitted_pickle, submitted.paths.result_pickle):
                    transport.unlink(missing_ok=True)
    except submitit.core.utils.FailedJobError as error:
        raise DendbalError(f"SLURM refused the jobs: {error}") from error
    finally:
        for submitted in waiting:  # A stopped sweep stops its jobs. Their checkpoints remain.
            submitted.cancel(check=False)


def _ended(submitted: Any) -> bool:
    # submitit takes any state but a few for the end, also those that a job passes while it is requeued.
    passing = submitted.done() and submitted.state.startswith(("COMPLETING", "REQUEUE", "SUSPENDED", "CONFIG"))
    return submitted.paths.result_pickle.exists() or (submitted.done() and not passing)
