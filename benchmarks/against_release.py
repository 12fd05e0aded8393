"""Cost and loss against an earlier release, on one core. Run it on a quiet machine.

    git worktree add ../release COMMIT
    python benchmarks/against_release.py ../release --data FOLDER    (FOLDER holds mnist/ and scenes/)

Both sides train from the start with the same seeds, in turns. A time is that of `train` with a cached build.
"""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

CASES: list[tuple[str, str, dict[str, Any]]] = [
    *(("bars", scheme, dict(scale=0.1)) for scheme in ("somatic", "analytic")),
    *(("bars", scheme, dict(scale=0.03)) for scheme in ("simultaneous", "slow", "decay")),
    ("mnist", "simultaneous", dict(scale=0.05)),
    *(("scenes", scheme, dict(images=6000, neurons=200)) for scheme in ("somatic", "analytic")),
    ("scenes", "simultaneous", dict(images=1500, neurons=40)),
    *(("bars", scheme, dict(scale=0.01, form="stepwise")) for scheme in ("somatic", "analytic")),
    ("bars", "simultaneous", dict(scale=0.002, form="stepwise")),
    ("bars", "rectified", dict(scale=0.005)),
    ("scenes", "rectified", dict(images=150, neurons=40, test_images=20)),
]
# The rule of models/rectified_dendrite.py.
WORKER = """
import logging, sys, time, brian_dendbal as db
logging.disable()
plain = db.SCHEMES["simultaneous"]
rule = plain.feedforward.replace("(u - ", "(clip(u, u_floor, inf) - ")
schemes = {**db.SCHEMES, "rectified": plain.variant("rectified", feedforward=rule, constants={"u_floor": -1.0})}
for line in sys.stdin:
    task, scheme, settings = eval(line)
    began = time.perf_counter()
    run = db.train(task, schemes[scheme], progress=False, **settings)
    print(time.perf_counter() - began, run.loss, flush=True)
"""


def train(worker: Any, *case: Any) -> list[float]:
    print(repr(case), file=worker.stdin, flush=True)
    return [float(number) for number in worker.stdout.readline().split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--data", type=Path, help="without it, only the bars cases run")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if sys.platform == "linux":
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    pipes: dict[str, Any] = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    folders = (options.release, Path(__file__).parent.parent)
    workers = [subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, **pipes) for folder in folders]
    print("| Case | Release, s | Now, s | Ratio | Release's loss | Loss now |\n|---|---|---|---|---|---|")
    for task, scheme, settings in CASES:
        if task != "bars" and not options.data:
            continue
        data = None if task == "bars" else str((options.data / task).resolve())
        given = {"data": data, "test_every": 10**9, "test_images": 200, **settings}
        given |= {"eta_du": 0} if task == "scenes" else {}  # In so short a run, annealing would silence the neurons.
        for worker in workers:
            train(worker, task, scheme, given | dict(images=1, test_images=1))
        found = [[train(x, task, scheme, given | dict(seed=seed)) for x in workers] for seed in range(options.repeats)]
        then, now, old, new = (statistics.median(x[side][n] for x in found) for n in (0, 1) for side in (0, 1))
        name = ", ".join([task, scheme, *(str(settings[key]) for key in ("neurons", "form") if key in settings)])
        print(f"| {name} | {then:.2f} | {now:.2f} | {now / then:.2f} | {old:.4f} | {new:.4f} |", flush=True)
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    main()
