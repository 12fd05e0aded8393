import random
import resource
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from processes import has_ended, simulators, start, wait_for

import brian_dendbal as db
from brian_dendbal.cli import main


def assert_as_unbroken(run, **settings):
    resumed, unbroken = db.resume(run, progress=False), db.train("bars", progress=False, **settings)
    np.testing.assert_array_equal(resumed.loss_curve, unbroken.loss_curve)
    assert all(np.array_equal(resumed.state[name], array) for name, array in unbroken.state.items())


@pytest.mark.thorough
@pytest.mark.parametrize("kills", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_kills_at_random_moments_lose_nothing(kills, tmp_path, capsys):
    endless = ["--set", "images=100000000", "--set", "test_every=50000"]  # No CPU finishes it between the kills.
    path, rng = tmp_path / "Größe 'a' \"b\"" / "run 1.h5", random.Random(0)
    signals = [signal.SIGKILL, signal.SIGTERM, signal.SIGINT] if kills == 3 else [signal.SIGKILL] * kills
    for number in signals:
        command = ["resume", path] if path.exists() else ["train", "bars", *endless, "--out", path]
        process = start(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
        children = wait_for(lambda process=process: path.exists() and simulators(process))
        time.sleep(rng.uniform(0.1, 2.5 if kills == 20 else 0.5))
        process.send_signal(number)
        message = process.communicate()[1]
        wait_for(lambda children=children: all(map(has_ended, children)), seconds=10)
        assert db.load(path).status == "partial" and "Traceback" not in message
        assert number == signal.SIGKILL or ("dendbal resume" in message and process.returncode == 130)
    killed = db.load(path)
    assert killed.images > 0
    assert main(["info", str(path)]) == 0 and "partial" in capsys.readouterr().out
    assert main(["plot", str(path), "--out", str(tmp_path / "a.png")]) == 0 and "partial" in capsys.readouterr().out
    in_reach = replace(killed.config.parameters, images=killed.images + 1000)
    shortened = replace(killed, config=replace(killed.config, parameters=in_reach))
    assert_as_unbroken(shortened, images=in_reach.images, test_every=50_000)


@pytest.mark.slow
def test_a_killed_local_run_resumes_bit_for_bit(tmp_path):
    path, settings = tmp_path / "run.h5", dict(size=6, neurons=36, radius=1, test_images=5, test_every=10**8)
    process = start(
        "train", "bars", "--out", path, "--set", "images=100000000", *(f"{x}={y}" for x, y in settings.items())
    )
    wait_for(lambda: path.exists() and db.load(path).images)
    process.kill()
    process.communicate()
    killed = db.load(path)
    in_reach = replace(killed.config.parameters, images=killed.images + 100)
    assert_as_unbroken(
        replace(killed, config=replace(killed.config, parameters=in_reach)), images=in_reach.images, **settings
    )


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path):
    path = tmp_path / "run.h5"
    db.train("bars", images=500, test_every=500, out=path, progress=False)
    before = path.read_bytes()
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))  # noqa: E731
    process = start("resume", path, "--more-images", 500, preexec_fn=limit)
    message = process.communicate()[1]
    assert process.returncode == 1 and "Cannot write" in message and "Traceback" not in message
    assert path.read_bytes() == before and not list(tmp_path.glob("*.tmp"))
    db.resume(path, more_images=500, progress=False)
    assert_as_unbroken(path, images=1000, test_every=500)


def test_two_processes_cannot_write_one_run(tmp_path):
    path = tmp_path / "run.h5"
    process = start("train", "bars", "--scale", 10, "--out", path)
    try:
        wait_for(path.exists)
        (tmp_path / "link.h5").symlink_to(path)
        for name in (path, tmp_path / "link.h5"):
            with pytest.raises(db.DendbalError, match="Another process"):
                db.resume(name)
    finally:
        process.kill()
        process.communicate()
