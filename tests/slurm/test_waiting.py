"""submitit against stand-ins for SLURM's commands. The tests play the scheduler between two polls."""

import os
import pickle
import re
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import brian_dendbal as db
from brian_dendbal.runs.batch import cluster
from brian_dendbal.runs.batch.job import Job

COMMANDS = {
    "sbatch": 'n=$(ls | grep -c ^script); cp "$1" script$n; echo "Submitted batch job $n"',
    "squeue": '[ -z "$SQUEUE_STATES" ] || exit 0; cat queue',
    "sacct": "echo 'JobID|State|NodeList'; echo '0_[0-9]|PREEMPTED|node'",
    "scancel": 'echo "$@" >> cancelled',
    "srun": "exit 1",
}


class Scheduler:
    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch = folder, monkeypatch
        for name, script in COMMANDS.items():
            (folder / name).write_text(f'#!/bin/sh\ncd "$(dirname "$0")"\n{script}\n')
            (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
        monkeypatch.setattr(cluster, "QUEUE_SECONDS", -1)

    def run(self, count, at_once, turns):
        """`turns` is a generator, which takes one step before each poll. A poll too many is an error."""
        clock = SimpleNamespace(sleep=lambda _: next(turns), monotonic=time.monotonic)
        self.monkeypatch.setattr(cluster, "time", clock)
        jobs = [Job(db.configure("bars"), self.folder / f"{number}.h5", None) for number in range(count)]
        outcomes = cluster.run_on_slurm(jobs, self.folder, at_once, {"mem": "2G"})
        return {int(outcome.path.stem): outcome.error for outcome in outcomes}

    def scripts(self):
        return [path.read_text() for path in sorted(self.folder.glob("script*"))]

    def unfinished(self):
        names = [path.name.removesuffix("_submitted.pkl") for path in self.folder.glob("slurm/*/*_submitted.pkl")]
        return sorted(names)

    def show(self, *names):
        (self.folder / "queue").write_text("\n".join(names))

    def finish(self, name):
        [submitted] = self.folder.glob(f"slurm/*/{name}_submitted.pkl")
        job = pickle.loads(submitted.read_bytes()).function.job
        result = ("success", (db.Outcome(job.config, job.path), []))
        submitted.with_name(f"{name}_0_result.pkl").write_bytes(pickle.dumps(result))


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    return Scheduler(tmp_path, monkeypatch)


def test_a_pre_empted_job_is_awaited_only_if_it_is_requeued(slurm, monkeypatch):
    def turns():
        slurm.show("0_1")
        yield from range(5)
        slurm.finish("0_1")
        yield

    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")  # A user's own filter must not hide waiting jobs.
    errors = slurm.run(2, 2, turns())
    assert "died" in errors[0] and errors[1] == ""
    assert "#SBATCH --requeue\n" in slurm.scripts()[0] and "#SBATCH --mem=2G\n" in slurm.scripts()[0]
    assert not list(slurm.folder.rglob("*.pkl"))


def test_neither_a_silent_controller_nor_a_late_result_is_a_death(slurm):
    def turns():
        yield from range(5)  # Without its file, squeue fails.
        slurm.show()
        yield
        slurm.finish("0")
        yield

    assert slurm.run(1, 1, turns()) == {0: ""}


@pytest.mark.parametrize("at_once", [1, 2, 3, 7])
def test_the_limit_on_jobs_holds_across_arrays(at_once, slurm, monkeypatch):
    allowed = []

    def turns():
        while names := slurm.unfinished():
            limits = [int(x[1]) if (x := re.search(r"--array=.*%(\d+)", text)) else 1 for text in slurm.scripts()]
            arrays = [int(name.split("_")[0]) for name in names]
            allowed.append(sum(min(limit, arrays.count(number)) for number, limit in enumerate(limits)))
            slurm.show(*names)
            slurm.finish(names[0])
            yield

    monkeypatch.setattr(cluster, "ARRAY_SIZE", 3)
    assert slurm.run(10, at_once, turns()) == dict.fromkeys(range(10), "")
    assert max(allowed) == at_once and len(slurm.scripts()) == 4


def test_a_result_that_lay_in_the_folder_is_not_taken(slurm):
    def turns():
        slurm.show("0")
        yield
        slurm.finish("0")
        yield

    (slurm.folder / "slurm").mkdir()
    planted = ("success", (db.Outcome(None, slurm.folder / "0.h5", error="planted"), []))
    (slurm.folder / "slurm/0_0_result.pkl").write_bytes(pickle.dumps(planted))
    assert slurm.run(1, 1, turns()) == {0: ""}


def test_a_link_in_place_of_the_logs_is_refused(slurm):
    (slurm.folder / "mine").mkdir()
    (slurm.folder / "slurm").symlink_to("mine")
    with pytest.raises(db.DendbalError, match="is a link"):
        slurm.run(1, 1, iter(()))
    assert not list(slurm.folder.glob("mine/*"))


def test_a_stopped_sweep_cancels_what_is_left(slurm):
    def turns():
        slurm.finish("0_0")
        yield
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        slurm.run(2, 2, turns())
    assert (slurm.folder / "cancelled").read_text() == "0_1\n"


@pytest.mark.thorough
def test_a_start_and_a_measure_reach_the_job_and_stay_out_of_the_folder(slurm, trained):
    def turns():
        slurm.show("0")
        [submitted] = slurm.folder.glob("slurm/*/0_submitted.pkl")
        command = [sys.executable, "-m", "submitit.core._submit", submitted.parent]  # As the job's script does.
        subprocess.run(command, env=os.environ | {"SLURM_JOB_ID": "0", "SUBMITIT_EXECUTOR": "slurm"}, check=True)
        yield

    steps, here = turns(), os.getpid()
    slurm.monkeypatch.setattr(cluster, "time", SimpleNamespace(sleep=lambda _: next(steps), monotonic=time.monotonic))
    measure = {"first": lambda run: run.loss_curve[0], "elsewhere": lambda run: os.getpid() != here}
    [outcome] = db.sweep("bars", images=10, start=trained, measure=measure, out=slurm.folder, slurm={}, progress=False)
    assert outcome.measures == {"first": pytest.approx(trained.loss, rel=0.1), "elsewhere": 1}
    assert not list(slurm.folder.rglob("*.pkl"))
