"""Many runs in one folder, on this machine's cores or on SLURM. Only what is missing is done."""

import logging
import os
import pickle
import re
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ...circuit.config import Config
from ...circuit.parameters.presets import TASK_OPTIONS
from ...circuit.parameters.values import checked, whole
from ...circuit.serial import config_to_plain, digest
from ...data.inputs import DataSource, has_been_read
from ...data.stimuli import Data, load_stimuli
from ...plan.parts.memory import check_fits
from ...plan.parts.plan import Plan
from ...plan.planner import make_plan
from ...plan.state.start import initial_state
from ...support.errors import DendbalError, log
from ...support.files import as_path, output_in, sole_writer
from ...support.notices import notice
from ...support.process_signals import sheltered
from ..results.run import Run, require
from ..results.verdict import in_brief
from ..simulating.trained_state import started_from
from ..simulating.unused_settings import notice_settings
from ..storage.migrations import earlier_fingerprint, is_data_of
from ..storage.run_file import load
from ..training.measuring import Measure, check_measure
from ..training.segments import SAMPLE_IMAGES
from ..training.snapshots import check_snapshots
from ..training.train import announce
from .cluster import run_on_slurm
from .job import Job, Outcome
from .remote import RemoteJob, received
from .starts import Start, fingerprint_of, one_for_each


def train_many(
    configs: Sequence[Config],
    out: str | Path,
    *,
    data: Data = None,
    download: bool = False,
    start: Start = None,
    measure: Measure | None = None,
    jobs: int | None = None,
    slurm: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> list[Outcome]:
    """Train each configuration into the folder `out`. A run that fails is reported, and the others go on.

    `jobs` run at once: by default one for each core. They get your Brian2 preferences. The estimated cost is logged
    first. `start` is one run to begin from, or a list with one for each configuration. `measure` is as for `sweep`.

    With `slurm`, the runs become job arrays of up to 1,000, with one core each and 256 at a time. Its options are
    `partition`, `time` (60 minutes), `mem`, `account`, `qos`, `constraint`, `exclude` and `signal_delay_s`.

    - All jobs ask for `--requeue`. One that leaves `squeue` without a result, as when it runs out of memory, is
      reported as failed after about a minute.
    - A cancelled job holds its run's lock until SLURM kills it, by default after 30 seconds.
    - Jobs that are started from within a job do not inherit its `SLURM_` variables.
    - Logs are under `slurm/` in `out`, whose path cannot hold a percent sign or a backslash.

    >>> configs = [db.configure("bars", scale=0.002, seed=seed) for seed in (0, 1)]
    >>> len(db.train_many(configs, "runs", jobs=1, progress=False))
    2
    """
    from joblib import cpu_count

    folder = as_path(out).absolute()
    output_in(folder, "summary.csv")
    jobs = checked("jobs", whole(1, 100_000), (cpu_count() if slurm is None else 256) if jobs is None else jobs)
    configs = [require(Config, x) for x in (configs if isinstance(configs, Iterable) else [configs])]
    check_measure(measure)
    starts = one_for_each(start, len(configs))
    planned = [
        (replace(job, measure=measure), plan) for job, plan in _plan(configs, starts, folder, data, download, progress)
    ]
    with sole_writer(folder / "summary.csv"):
        plans = {job.path: plan for job, plan in planned}
        unique = {job.path: job for job, _ in planned}
        left = {path: 1 - job.share_done() for path, job in unique.items()}
        # A measure may take as long as training, so it gets a worker too.
        outcomes = {path: job() for path, job in unique.items() if not left[path] and measure is None}
        # The longest go first, so that no worker is left alone with one at the end.
        costs = {path: left[path] * estimated_seconds(plans[path]) for path in unique if path not in outcomes}
        todo = [unique[path] for path in sorted(costs, key=costs.__getitem__, reverse=True)]
        workers = max(1, min(jobs, len(todo)))
        for job in todo if slurm is None else []:
            check_fits(plans[job.path], copies=workers)
        if measure is not None and (workers > 1 or slurm is not None):
            _check_sendable(measure)
        log.info(
            f"{sum(map(bool, left.values()))} of {len(unique)} runs to do. Estimated cost: "
            f"{sum(costs.values()) / 60:,.1f} core-minutes, on {workers} at a time, plus about 6 s for each new shape "
            "of network."
        )
        finished = _run_locally(todo, workers) if slurm is None else run_on_slurm(todo, folder, workers, slurm)
        for outcome in tqdm(finished, total=len(todo), unit=" runs", disable=not (progress and todo)):
            outcomes[outcome.path] = outcome
    for outcome in outcomes.values():
        if outcome.error:
            notice("sweep", f"{outcome.path.name} failed: {outcome.error}")
    if doubtful := [outcomes[path] for path in unique if outcomes[path].warnings]:
        first = f"{doubtful[0].path.name}: {' '.join(doubtful[0].warnings)}"
        doubt = in_brief(warning for outcome in doubtful for warning in outcome.warnings)
        notice("sweep", f"{len(doubtful)} of {len(outcomes)} runs {doubt}. `dendbal info` says why. {first}")
    return [replace(outcomes[job.path], config=job.config) for job, _ in planned]


def _check_sendable(measure: Measure) -> None:
    """Refuse a measure that cannot reach another process."""
    from joblib import wrap_non_picklable_objects

    try:
        pickle.dumps(wrap_non_picklable_objects([measure]))
    except Exception as error:
        raise DendbalError(
            f"The measure cannot be sent to a worker: {error}. Open files and the like within it, or set jobs=1."
        ) from error


def _plan(
    configs: Sequence[Config], starts: Sequence[Run | None], folder: Path, data: Data, download: bool, progress: bool
) -> Iterator[tuple[Job, Plan]]:
    """Check each configuration, and name its file by a hash of all settings, the data and the start."""
    known: dict[str, tuple[Config, tuple[int, ...], str, DataSource, np.ndarray]] = {}
    sound_starts = set()
    distinct = {id(start): start for start in starts if start}
    hashes = {key: fingerprint_of(start) for key, start in distinct.items()}
    for config, start in zip(configs, starts, strict=True):
        options = repr([config.task, *(getattr(config.parameters, x) for x in sorted(TASK_OPTIONS[config.task]))])
        options += repr([config.parameters.test_images, config.circuit.inputs])
        if config.task == "custom":  # Any setting but the seed may bear on what is chosen from the data.
            options = digest([config_to_plain(replace(config, seed=0)), config.given and sorted(config.given)])
            options += hashes.get(id(start), "")  # Its preparation is taken over.
        if options not in known:
            stimuli = load_stimuli(config, data, download, start.config if start else None)
            if all(stimuli.exact_fingerprint != other for _, _, other, *_ in known.values()):
                announce(stimuli.config, progress)
            sample = stimuli.test[:SAMPLE_IMAGES].copy()
            known[options] = stimuli.config, stimuli.shape, stimuli.exact_fingerprint, stimuli.source, sample
        complete, shape, fingerprint, source, sample = known[options]
        config = replace(complete, seed=config.seed) if config.task == "custom" else config
        # A noise level that is set replaces that of the start, even if it is the default.
        of_start = [hashes[id(start)], sorted(config.chosen & {"du", "du_start"})] if start else []
        path = folder / _file_name(config, fingerprint, *of_start)
        older = folder / _file_name(config, earlier_fingerprint(fingerprint), *of_start)
        if older != path and older.exists() and not _is_of_other_data(older, fingerprint, sample):
            path = older
        plan = make_plan(config, shape)
        notice_settings(plan, config, start)
        check_snapshots(plan, config)
        drawn = config.parameters.random_start or bool(plan.wiring)
        beginning = digest([config_to_plain(config if drawn else replace(config, seed=0)), *of_start])
        if beginning not in sound_starts:  # A wrong one is refused before any work.
            started_from(start, plan, config) if start else initial_state(plan)
            sound_starts.add(beginning)
        yield Job(config, path, source if source and not has_been_read(data) else data, start), plan


def _file_name(config: Config, fingerprint: str, *of_start: object) -> str:
    """The scheme, the seed, and a hash of all settings and of the data's fingerprint, which covers the preparations."""
    named = digest([config_to_plain(replace(config, preparations={})), fingerprint, *of_start])
    scheme = re.sub(r"[^A-Za-z0-9]+", "_", config.scheme.name)[:40]
    return f"{scheme}-seed{config.seed}-{named[:12]}.h5"


def _is_of_other_data(path: Path, fingerprint: str, test_images: np.ndarray) -> bool:
    """Whether a file holds a run on other data. If it cannot be read, its job will say so."""
    try:
        return not is_data_of(load(path), fingerprint, test_images)
    except DendbalError:
        return False


def estimated_seconds(plan: Plan) -> float:
    """How long a run takes on one recent core, to within a factor of about two."""
    parameters = plan.parameters
    per_step = 40 + sum(1.5 * population.size for population in plan.populations if population.neuron)
    for projection in plan.projections:
        spikes = 0 if projection.source.is_images else 0.5 * parameters.spike_probability
        is_cheap = projection.is_windowed or projection.is_spike_driven
        per_step += plan.count(projection) * (spikes + 1.2 / plan.window_steps if is_cheap else 0.4)
    tests = 1 + parameters.images / parameters.test_every
    return (parameters.images + tests * parameters.test_images) * parameters.presentation_steps * per_step * 1e-9


def _run_locally(todo: list[Job], workers: int) -> Iterator[Outcome]:
    """Yield each job's outcome as it ends, from this process or from a pool of workers."""
    if workers == 1:
        yield from (job() for job in todo)
        return
    from joblib import Parallel, delayed
    from joblib.externals.loky.backend import resource_tracker as joblib_tracker

    waiting = {job.path: job for job in todo}
    remote_jobs = [RemoteJob(job) for job in todo]
    caller = (os.getpid(), os.getcwd(), dict(os.environ))
    pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
    for tracker in (resource_tracker, joblib_tracker):
        with sheltered():  # Starting one unblocks SIGTERM, so it must not be left to the pool.
            tracker.ensure_running()
    try:
        with sheltered():
            outcomes = pool(delayed(_work)(remote, *caller) for remote in remote_jobs)
        for outcome, notices in outcomes:
            del waiting[outcome.path]
            yield received(outcome, notices)
    except BrokenProcessPool:
        yield from (job.failed("A worker was killed. Run again to go on.") for job in waiting.values())


def _work(
    remote: RemoteJob, parent: int, folder: str, environment: dict[str, str]
) -> tuple[Outcome, list[logging.LogRecord]]:
    """Run a job in a worker, in the working folder and the environment of the process `parent`."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getpid() == parent:  # joblib makes no workers where it cannot, as within another pool.
        return remote.job(), []
    # Workers are reused, and would otherwise keep old settings and outlive a parent that is killed.
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if not any(thread.name == "watchdog" for thread in threading.enumerate()):
        threading.Thread(target=end_with_parent, name="watchdog", daemon=True).start()
    return remote()
