"""Cost and loss against an earlier release, on one core. Run it on a quiet machine.

    git worktree add ../release COMMIT
    python benchmarks/against_release.py ../release --data FOLDER    (FOLDER holds mnist/ and scenes/)

Both sides train from the start with the same seeds, in turns. A time is that of the training, with its tests.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

CHECKOUT = Path(__file__).resolve().parent.parent
CASES: list[tuple[str, str, dict[str, Any]]] = [
    *(("bars", scheme, dict(scale=0.1)) for scheme in ("somatic", "analytic")),
    *(("bars", scheme, dict(scale=0.03)) for scheme in ("simultaneous", "slow", "decay")),
    ("mnist", "simultaneous", dict(scale=0.05)),
    *(("scenes", scheme, dict(images=6000, neurons=200)) for scheme in ("somatic", "analytic")),
    ("scenes", "simultaneous", dict(images=1500, neurons=40)),
    *(("bars", scheme, dict(scale=0.01, form="stepwise")) for scheme in ("somatic", "analytic")),
    ("bars", "simultaneous", dict(scale=0.002, form="stepwise")),
    ("bars", "rectified", dict(scale=0.005)),
    ("scenes", "rectified", dict(images=100, neurons=40, test_images=10)),
]
# The rule is that of models/rectified_dendrite.py.
WORKER = """
import logging, os, sys, brian_dendbal as db
logging.disable()
plain = db.SCHEMES["simultaneous"]
rule = plain.feedforward.replace("(u - ", "(clip(u, u_floor, inf) - ")
schemes = {**db.SCHEMES, "rectified": plain.variant("rectified", feedforward=rule, constants={"u_floor": -1.0})}
for line in sys.stdin:
    task, scheme, settings = eval(line)
    run = db.train(task, schemes[scheme], progress=False, **settings)
    print(run.seconds/run.summary()["steps"]*1e6, run.loss, flush=True)
"""


class Cost(NamedTuple):
    step: float  # Microseconds.
    loss: float


def train(worker: Any, *case: Any) -> Cost:
    print(repr(case), file=worker.stdin, flush=True)
    return Cost(*map(float, worker.stdout.readline().split()))


class Comparison(NamedTuple):
    """The medians of one case. The speed-up is the median over pairs of runs, since a machine's speed drifts."""

    then: Cost
    now: Cost
    speed_up: float


def in_turns(options: argparse.Namespace, cases: list[tuple[str, str, dict[str, Any]]]) -> list[Comparison]:
    """Train each case with the release and with this checkout, one straight after the other, for several seeds."""
    pipes: dict[str, Any] = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    workers = [psutil.Popen([sys.executable, "-c", WORKER], cwd=x, **pipes) for x in (options.release, CHECKOUT)]
    jobs = []
    for task, scheme, settings in cases:
        data = None if task == "bars" else str((options.data / task).resolve())
        jobs.append((task, scheme, {"data": data, "test_every": 10**9, "test_images": 200, **settings}))
        for worker in workers:
            train(worker, task, scheme, jobs[-1][2] | dict(images=1, test_images=1))
    for worker in workers if sys.platform == "linux" else ():
        worker.cpu_affinity([max(os.sched_getaffinity(0))])
    found = [
        [[train(worker, task, scheme, given | dict(seed=seed)) for worker in workers] for task, scheme, given in jobs]
        for seed in range(options.repeats)
    ]
    for worker in workers:
        worker.communicate()
    steps = np.array(found)[..., 0]
    speed_ups = np.median(steps[..., 0] / steps[..., 1], axis=0)
    medians = np.median(found, axis=0)
    return [Comparison(Cost(*then), Cost(*now), ratio) for (then, now), ratio in zip(medians, speed_ups, strict=True)]


def warm_start(checkout: Path) -> float:
    """The seconds that the command takes for a run of one image."""
    program = "import sys; from brian_dendbal.cli import main; sys.exit(main())"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", program, "train", "bars", "--set", "images=1", "--out", f"{folder}/run.h5"]
        start = time.perf_counter()
        subprocess.run(command, cwd=checkout, check=True, capture_output=True)
        return time.perf_counter() - start


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--data", type=Path, help="the folder of mnist/ and scenes/")
    parser.add_argument("--repeats", type=int, default=3)
    return parser.parse_args()


def main() -> None:
    options = arguments(__doc__)
    cases = [case for case in CASES if case[0] == "bars" or options.data]
    print("| Case | Release, us/step | Now | Times as fast | Release's loss | Loss now |\n|---|---|---|---|---|---|")
    for (task, scheme, settings), (then, now, speed_up) in zip(cases, in_turns(options, cases), strict=True):
        name = ", ".join([task, scheme, *(str(settings[key]) for key in ("neurons", "form") if key in settings)])
        costs = f"{then.step:.3g} | {now.step:.3g} | {speed_up:.2f}"
        print(f"| {name} | {costs} | {then.loss:.4f} | {now.loss:.4f} |")
    # The first pair fills the cache.
    before, after = np.median([[warm_start(x) for x in (options.release, CHECKOUT)] for _ in range(8)][1:], axis=0)
    print(f"A run of one image from the cache takes {after:.2f} s, which is {after / before:.2f} of the release's.")


if __name__ == "__main__":
    main()
