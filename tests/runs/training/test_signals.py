"""A scheduler signals every process of a job. Only the first one's handler may decide what follows."""

import contextlib
import os
import shlex
import signal
import subprocess
import sys

import psutil
import pytest
from processes import descendants, has_ended, simulators, start, wait_for

import brian_dendbal as db
from brian_dendbal.standalone.cache import _compile, find_compiler

WARNINGS = (signal.SIGTERM, signal.SIGUSR2)
PATIENT = """
import signal, sys
import brian_dendbal as db
for number in (signal.SIGTERM, signal.SIGUSR2):
    signal.signal(number, lambda *_: None)
endless = dict(size=3, neurons=2, images=10**9, test_images=1)
db.sweep("bars", "somatic", out=sys.argv[1], seeds=int(sys.argv[2]), jobs=2, **endless)
"""


def warn(processes):
    for process in processes:
        for number in WARNINGS:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)


def compiler(tmp_path, script):
    path = tmp_path / "compiler"
    path.write_text(f"#!/bin/bash\n{script}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_training_goes_on_if_the_program_does_and_ends_with_it(workers, tmp_path):
    process = psutil.Popen([sys.executable, "-c", PATIENT, tmp_path, str(workers)], stderr=subprocess.DEVNULL)

    def progress():
        assert process.poll() is None
        return [db.load(path).images for path in sorted(tmp_path.glob("*.h5"))]

    try:
        if workers > 1:  # They are still importing.
            warn(wait_for(lambda: descendants(process, lambda x: "LokyProcess" in " ".join(x.cmdline()))))
        wait_for(lambda: len(progress()) == workers)
        family, running = process.children(recursive=True), simulators(process)
        warn([process, *family])
        for _ in range(2):  # The first checkpoint could be that of a run on its way out.
            before = progress()
            wait_for(lambda before=before: all(new > old for new, old in zip(progress(), before, strict=True)))
        assert len(running) == workers and not any(map(has_ended, running))
    finally:
        process.kill()
        process.wait()
    wait_for(lambda: all(map(has_ended, family)), seconds=20)


def test_the_compiler_outlasts_the_signals(tmp_path, monkeypatch):
    monkeypatch.delenv("DENDBAL_CPU_FLAGS", raising=False)
    monkeypatch.setenv("CXX", shlex.quote(compiler(tmp_path, "kill -TERM $$; kill -USR2 $$; exit 0")))
    command, flags, _ = find_compiler()
    _compile(tmp_path, command, flags, [])
    assert "-march=native" in flags
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, []) & set(WARNINGS)


def test_the_compiler_and_its_children_end_with_a_killed_program(tmp_path):
    endless = compiler(tmp_path, "sleep 300; exit 0")
    program = "import sys, pathlib; from brian_dendbal.standalone.cache import _compile; "
    program += "_compile(pathlib.Path(sys.argv[1]), sys.argv[2:], [], [])"
    process = psutil.Popen([sys.executable, "-c", program, tmp_path, endless])
    try:
        wait_for(lambda: len(descendants(process, lambda child: child.name() == "sleep")) == 2)
        family = process.children(recursive=True)
    finally:
        process.kill()
        process.wait()
    assert wait_for(lambda: all(map(has_ended, family)), seconds=20)


@pytest.mark.slow
def test_a_command_that_is_stopped_stops_the_compiler_s_children_too(tmp_path):
    endless = compiler(tmp_path, '[[ $* != *serve.cpp* ]] || { touch "$TMPDIR/draft"; sleep 300; }; exit 0')
    environment = os.environ | {"CXX": shlex.quote(endless), "DENDBAL_CACHE": str(tmp_path), "TMPDIR": str(tmp_path)}
    process = start("train", "bars", "--out", tmp_path / "run.h5", env=environment, process_group=0)
    try:
        sleeping = wait_for(lambda: descendants(process, lambda child: child.name() == "sleep"))
    finally:
        os.killpg(process.pid, signal.SIGTERM)
    wait_for(lambda: all(map(has_ended, sleeping)), seconds=20)
    assert "Stopped" in process.communicate()[1] and not list(tmp_path.rglob("draft"))
