"""Run with: tests/slurm/cluster.sh python -m pytest -m slurm"""

import contextlib
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from processes import simulators, wait_for

import brian_dendbal as db

pytestmark = pytest.mark.slurm


def simulators_under_way(folder):
    """Those of this folder's jobs, once a run has a checkpoint to go on from."""
    if not any(run.status == "partial" and run.images for run in map(db.load, folder.glob("*.h5"))):
        return []
    submissions = {str(path) for path in folder.glob("slurm/*")}
    jobs = [x for x in psutil.process_iter(["cmdline"]) if submissions & set(x.info["cmdline"] or [])]
    return [simulator for job in jobs for simulator in simulators(job)]


def test_a_job_that_times_out_is_requeued_and_gives_the_same_numbers(tmp_path):
    settings = dict(vary={"images": [2000, 600_000]}, progress=False)
    here = db.sweep("bars", "simultaneous", out=tmp_path / "here", **settings)
    out = tmp_path / 'it\'s "déjà" vu'
    slurm = {"time": 1, "signal_delay_s": 20}
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(db.sweep, "bars", "simultaneous", out=out, slurm=slurm, **settings)
        for simulator in wait_for(lambda: simulators_under_way(out)):
            with contextlib.suppress(psutil.NoSuchProcess):
                simulator.suspend()  # So that the job meets its time limit on a CPU of any speed.
        there = sweep.result()

    assert [outcome.error for outcome in there] == ["", ""]
    logs = "".join(path.read_text() for path in (out / "slurm").glob("*/*.out"))
    assert "Job has timed out" in logs and "Requeued job" in logs
    assert (out / "summary.csv").read_text() == (tmp_path / "here" / "summary.csv").read_text()
    np.testing.assert_array_equal(there[1].load().state["W_dendritic"], here[1].load().state["W_dendritic"])
    assert not list(out.rglob("*.pkl"))


def test_a_signalled_job_goes_on_and_a_cancelled_one_ends_the_wait(tmp_path):
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(db.sweep, "bars", "simultaneous", out=tmp_path, images=10**9, slurm={}, progress=False)
        [path] = wait_for(lambda: list(tmp_path.glob("*.h5")))
        try:
            subprocess.run(["scancel", "--name=dendbal", "--signal=TERM"], check=True)
            for _ in range(3):
                before = db.load(path).images
                wait_for(lambda before=before: db.load(path).images > before)
        finally:
            subprocess.run(["scancel", "--name=dendbal"], check=True)
        [outcome] = sweep.result()
    assert "cancelled" in outcome.error and outcome.load().status == "partial"
    assert "Bypassing signal SIGTERM" in "".join(log.read_text() for log in tmp_path.glob("slurm/*/*_log.*"))
