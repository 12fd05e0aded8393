"""Cost per step against the plain Brian2 baseline, on one core. Run it on a quiet machine.

    python benchmarks/speed.py --data FOLDER    (FOLDER holds mnist/ and scenes/)

Both sides go on training the same trained network. The baseline's time is that of its binary. Ours is that
of a whole Python process, with its imports, data loading, tests and checkpoints, over its training steps.
"""

import argparse
import logging
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import brian2
from baseline import compile_baseline

import brian_dendbal as db

# Task, scheme, form, settings, and the images for the baseline and for us.
CASES: list[tuple[str, str, str, dict[str, Any], int, int]] = [
    ("bars", "somatic", "windowed", {}, 4000, 1_000_000),
    ("bars", "analytic", "windowed", {}, 4000, 1_000_000),
    ("bars", "simultaneous", "windowed", {}, 400, 400_000),
    ("mnist", "simultaneous", "windowed", {}, 30, 120_000),
    ("scenes", "somatic", "windowed", {"neurons": 200}, 30, 150_000),
    ("scenes", "analytic", "windowed", {"neurons": 200}, 50, 150_000),
    ("bars", "simultaneous", "stepwise", {}, 400, 20_000),
]
GO_ON = """
import sys, brian_dendbal as db
db.train(*sys.argv[1:3], start=db.load(sys.argv[3]), out=sys.argv[4], progress=False, eta_du=0, **{!r})
"""


def seconds(command: list[Any], folder: Path) -> float:
    """The wall time of a process that is held, with its children, to one core where the system allows."""
    pin = (lambda: os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})) if sys.platform == "linux" else None
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, preexec_fn=pin)
    return time.perf_counter() - began


def measure(
    case: tuple[Any, ...], folder_of_data: Path | None, repeats: int, baseline: bool = True
) -> tuple[float, float]:
    """Microseconds per step, of the baseline and of this package."""
    task, scheme, form, settings, few, many = case
    data = str((folder_of_data / task).resolve()) if folder_of_data and task != "bars" else None
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        scale = {"bars": 0.1, "mnist": 0.25, "scenes": 0.02}[task]
        run = db.train(task, scheme, data=data, scale=scale, out=folder / "a.h5", progress=False, **settings)
        db.train(task, scheme, data=data, form=form, images=1, test_images=1, progress=False, **settings)
        if baseline:
            steps = compile_baseline(run, db.training_images(run.config, few + 1, data), folder / "plain")
        script = GO_ON.format(dict(settings, data=data, form=form, images=many, test_every=many))
        plain, ours = [], []
        for repeat in range(repeats):
            if baseline:
                plain.append(seconds(["./main"], folder / "plain") / steps * 1e6)
            elapsed = seconds([sys.executable, "-c", script, task, scheme, "a.h5", f"{repeat}.h5"], folder)
            ours.append(elapsed / (many * run.config.parameters.presentation_steps) * 1e6)
    return statistics.median(plain or [float("nan")]), statistics.median(ours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, help="without it, only the bars cases run")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-baseline", action="store_true", help="time this package alone")
    options = parser.parse_args()
    logging.disable()  # Runs this short are told that they have not learned.
    print(f"Python {platform.python_version()}, Brian2 {brian2.__version__}, medians of {options.repeats}\n")
    print("| Case | Baseline, us/step | Ours, us/step | Ratio |\n|---|---|---|---|")
    for case in CASES:
        if case[0] == "bars" or options.data:
            slow, fast = measure(case, options.data, options.repeats, not options.no_baseline)
            print(f"| {', '.join(case[:3])} | {slow:.3g} | {fast:.3g} | {slow / fast:.1f} |", flush=True)


if __name__ == "__main__":
    main()
