"""The package's goals for speed, each as a ratio of medians. Run it on a quiet machine.

git worktree add ../release 2e5c1f4
python benchmarks/goals.py ../release --data FOLDER    (FOLDER holds scenes/)
"""

import itertools
import logging
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import speed
from against_release import CHECKOUT, arguments, in_turns
from brian2 import ms

import brian_dendbal as db

QUIET: dict[str, Any] = dict(check=True, stdout=subprocess.DEVNULL)


def row(case: str, against: float, ours: float, goal: str) -> None:
    print(f"| {case} | {against:.3g} | {ours:.3g} | {against / ours:.2f} | {goal} |", flush=True)


def own_script(options: Namespace) -> None:
    def run(device: str) -> list[float]:
        printed = subprocess.check_output([sys.executable, CHECKOUT / "benchmarks/in_script.py", device], text=True)
        return [*map(float, printed.splitlines()[-1].split())]

    found = [[run(device) for device in ("cpp_standalone", "dendbal_standalone")] for _ in range(options.repeats)]
    stock, ours = np.median(found, axis=0)
    row("A script on `cpp_standalone` and on the package's device, us/step", stock[1], ours[1], "3")
    row("Its build, s", stock[0], ours[0], "1")


def large_networks(options: Namespace) -> None:
    sizes = [
        ("simultaneous", 200, 400),
        *((x, *y) for x in ("somatic", "analytic") for y in ((2000, 1000), (200, 8000))),
    ]
    cases = [("scenes", x, dict(neurons=n, images=images, test_images=images // 50)) for x, n, images in sizes]
    (then, now, _), *points = in_turns(options, cases)
    row("Scenes, `simultaneous`, 200 neurons, against the release, us/step", then.step, now.step, "1.6")
    row("Its simulator, MB", then.megabytes, now.megabytes, "2")
    for name, (then, large, _), (_, small, _) in zip(("somatic", "analytic"), points[::2], points[1::2], strict=True):
        row(f"Scenes, `{name}`, 2,000 neurons, against the release, us/step", then.step, large.step, "2.2")
        rates = f"{large.total_rate:.0f} and {small.total_rate:.0f} Hz in total"
        row(f"2,000 neurons against 200, at {rates}, us/step", large.step, small.step, "at most 15")


def stepwise(options: Namespace) -> None:
    baseline, ours = speed.measure(speed.CASES[-1], None, options.repeats)
    row("The plain baseline against the stepwise form, bars, `simultaneous`, us/step", baseline, ours, "7")


def waiting(options: Namespace) -> None:
    def seconds(*command: str | Path) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *command], **QUIET)
        return time.perf_counter() - began

    commands = [("-c", "import brian2"), ("-m", "brian_dendbal", "--help")]
    brian, ours = np.median([[seconds(*x) for x in commands] for _ in range(options.repeats)], axis=0)
    row("`import brian2` against `dendbal --help`, s", brian, ours, "3")


def timing_map(options: Namespace) -> None:
    def seconds(checkout: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            began, no_compiler = time.perf_counter(), os.environ | {"CXX": "none"}
            command = [sys.executable, "-m", "brian_dendbal", "stdp", "--csv", f"{folder}/a.csv"]
            subprocess.run([*command, "--out", f"{folder}/a.png"], cwd=checkout, env=no_compiler, **QUIET)
            return time.perf_counter() - began

    then, now = np.median([[seconds(x) for x in (options.release, CHECKOUT)] for _ in range(options.repeats)], axis=0)
    row("Fig 2H without a compiler, against the release, s", then, now, "2")


def fits(options: Namespace) -> None:
    pair = dict(A_plus=1.0, A_minus=1.0)
    triplet = dict(A2_plus=0.1, A3_plus=0.1, A2_minus=0.1, A3_minus=0.1, tau_x=5 * ms, tau_y=2000 * ms)
    for data, (rule, start) in itertools.product(
        ("sjostrom2001", "wang2005"), dict(pair=pair, triplet=triplet).items()
    ):
        began = time.perf_counter()
        found = db.stdp.fit(data, rule, start.keys(), **dict[str, Any](start))
        row(
            f"A minute against fitting `{rule}` to `{data}` (E = {found.E:.3g}), s",
            60,
            time.perf_counter() - began,
            "1",
        )


def rivals(options: Namespace) -> None:
    free = dict(
        clopath=["A_LTD", "A_LTP", "tau_x", "tau_v_minus"], graupner=["gamma_d", "gamma_p", "C_input", "C_neuron"]
    )
    for data, rule in itertools.product(("sjostrom2001", "sjostrom2001_trains"), free):
        began = time.perf_counter()
        found = db.stdp.fit(data, rule, free[rule])
        case = f"A minute against fitting `{rule}` to `{data}` (E = {found.E:.3g}), s"
        row(case, 60, time.perf_counter() - began, "1")


def threads(options: Namespace) -> None:
    def step(count: int) -> float:
        os.environ["DENDBAL_THREADS"] = str(count)
        settings: dict[str, Any] = dict(neurons=200, images=400, test_images=8, test_every=10**9, progress=False)
        run = db.train("scenes", data=options.data / "scenes", **settings)
        return run.seconds / run.summary()["steps"] * 1e6

    one, two = np.median([[step(2), step(1)] for _ in range(options.repeats)], axis=0)[::-1]
    row("Scenes, `simultaneous`, 200 neurons: one thread against two, us/step", one, two, "1.4")


if __name__ == "__main__":
    given = arguments(__doc__, needs_data=True)
    logging.disable()  # Runs this short are told that they have not learned.
    print("| Case | First | Second | Ratio | Goal |\n|---|---|---|---|---|")
    for part in (own_script, large_networks, stepwise, waiting, threads, timing_map, fits, rivals):
        part(given)
