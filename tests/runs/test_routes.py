"""A result and its notices depend neither on the build cache nor on the number of jobs."""

import logging
import os
import subprocess
import sys
from dataclasses import dataclass

import brian2 as b2
import numpy as np
import pytest

import brian_dendbal as db
from brian_dendbal.runs.batch.job import Job, Outcome
from brian_dendbal.runs.batch.train_many import _run_locally
from brian_dendbal.support import notices
from brian_dendbal.support.errors import log

SMALL = dict(size=2, images=10, test_images=1)


@pytest.mark.thorough
def test_a_numpy_boolean_acts_as_a_boolean_whatever_the_cache_holds():
    def weights(gate):
        rule = "dF/dt = gate*eta_F*z_j*(x_i - F*z_j) : 1"
        scheme = db.SCHEMES["somatic"].variant("gated", feedforward=rule, constants={"gate": gate})
        return db.train("bars", scheme, progress=False, **SMALL).F

    assert weights(1.0).any() and not weights(np.False_).any()
    np.testing.assert_array_equal(weights(np.True_), weights(1.0))


@pytest.mark.slow
def test_a_damaged_program_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("DENDBAL_CACHE", str(tmp_path))
    first = db.train("bars", "somatic", progress=False, **SMALL)
    [program] = tmp_path.glob("*/main")
    whole = program.read_bytes()
    for content in (whole[: len(whole) // 2], bytes(len(whole))):
        program.write_bytes(content)
        assert db.train("bars", "somatic", progress=False, **SMALL).loss == first.loss


def test_workers_have_the_caller_s_preferences_and_bring_notices_back(tmp_path, monkeypatch, caplog):
    @dataclass(frozen=True)
    class Reporting(Job):
        def __call__(self):
            logging.getLogger("brian_dendbal").warning(f"from {self.path.name}")
            seen = [b2.prefs["codegen.cpp.include_dirs"], os.environ.get("MARK"), os.getcwd()]
            return Outcome(self.config, self.path, warnings=seen)

    jobs = [Reporting(None, tmp_path / name, None) for name in "ab"]
    for mark in ("first", None):  # The workers are reused.
        monkeypatch.setitem(b2.prefs, "codegen.cpp.include_dirs", [str(mark)])
        monkeypatch.setenv("MARK", mark) if mark else monkeypatch.delenv("MARK")
        monkeypatch.chdir(tmp_path if mark else tmp_path.parent)
        caplog.clear()
        assert [outcome.warnings for outcome in _run_locally(jobs, 2)] == [[[str(mark)], mark, os.getcwd()]] * 2
        assert sorted(caplog.messages) == ["from a", "from b"]
    assert not log.disabled


@pytest.mark.thorough
def test_a_sweep_says_the_same_with_one_job_and_with_two(tmp_path, caplog):
    said = {}
    for jobs in (1, 2):
        caplog.clear()
        notices._shown.clear()
        settings = dict(SMALL, eta_W=5e-3, rate="70Hz", eta_I=1e-5, progress=False)
        outcomes = db.sweep("bars", "somatic", seeds=2, jobs=jobs, out=tmp_path / str(jobs), **settings)
        warnings = sorted(record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)
        said[jobs] = warnings, [(outcome.loss, outcome.warnings) for outcome in outcomes]
    assert said[1] == said[2]
    assert sum("eta_I has no effect" in text for text in warnings) == 1 and "too fast" in " ".join(warnings)


def test_jobs_submitted_from_within_a_job_do_not_inherit_it(tmp_path, monkeypatch):
    for name in ("sbatch", "srun", "squeue"):
        (tmp_path / name).write_text(f'#!/bin/sh\nenv > "{tmp_path}/inherited"; exit 1\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for name in ("SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_CONF"):
        monkeypatch.setenv(name, "1")
    with pytest.raises(db.DendbalError, match="SLURM refused"):
        db.sweep("bars", "somatic", out=tmp_path / "out", slurm={"mem": "2G"}, **SMALL)
    inherited = (tmp_path / "inherited").read_text().splitlines()
    assert [line for line in inherited if line.startswith("SLURM_")] == ["SLURM_CONF=1"]
    assert os.environ["SLURM_MEM_PER_CPU"] == "1"


def test_a_sweep_s_limits_come_before_its_work(tmp_path):
    with pytest.raises(db.DendbalError, match="limit of 100,000 runs"):
        db.sweep("bars", "somatic", vary={"neurons": range(1, 10**12)}, out=tmp_path)
    with pytest.raises(db.DendbalError, match="snapshots is limited"):
        db.sweep("bars", "somatic", vary={"neurons": [2, 1000]}, snapshots=1000, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_system_without_file_locks_is_told_to_use_wsl():
    program = "import sys; sys.modules['fcntl'] = None; import brian_dendbal"
    assert "WSL" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
