"""Start-up time, memory, growth with size, users' own models, threads and sweeps. Run it on a quiet machine.

    python benchmarks/resources.py [startup memory growth own_models hierarchy own_script threads sweep]

It needs psutil. Memory is the peak resident size of the Python process and the simulator together.
"""

import contextlib
import os
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import brian_dendbal as db

HERE = Path(__file__).resolve().parent
PLAIN = db.SCHEMES["simultaneous"]
OWN_MODELS = {
    "the built-in scheme": PLAIN,
    "a decay in the rule for F": PLAIN.variant("own", feedforward=PLAIN.feedforward.replace("(x_i +", "(x_i - F/20 +")),
    "a rectified potential in that rule": PLAIN.variant(
        "rectified", feedforward=PLAIN.feedforward.replace("(u - ", "(clip(u, -1, inf) - ")
    ),
    "a saturating dendrite": PLAIN.variant("saturating", dendrite=db.Dendrite("output = u/(1 + 2*abs(u)) : 1")),
}


def command(arguments: str, copies: int = 1) -> tuple[float, float]:
    """Seconds and peak megabytes of `dendbal ARGUMENTS`. OUT stands for a new name."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        began, peak = time.perf_counter(), 0
        lines = [arguments.replace("OUT", f"{folder}/{copy}").split() for copy in range(copies)]
        quiet: dict[str, Any] = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        processes = [psutil.Popen([sys.executable, "-m", "brian_dendbal", *line], **quiet) for line in lines]
        while any(process.poll() is None for process in processes):
            with contextlib.suppress(psutil.Error):
                family = [processes[0], *(child for child in processes[0].children() if child.name() == "main")]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        if any(process.returncode for process in processes):
            raise SystemExit(f"dendbal {arguments} failed")
        if Path(folder, "0").is_file():
            Path(folder, "0").replace("last.h5")
        return time.perf_counter() - began, peak / 1e6


def microseconds(run: db.Run) -> float:
    return run.seconds / run.summary()["steps"] * 1e6


def patterns(inputs: int) -> np.ndarray:
    """Random patterns in which eight inputs are on, on average."""
    return np.random.default_rng(0).random((500, inputs)) < 8 / inputs


def startup() -> None:
    for scheme in ("somatic", "analytic", "simultaneous"):
        with tempfile.TemporaryDirectory() as cache:
            kept, os.environ["DENDBAL_CACHE"] = os.environ["DENDBAL_CACHE"], cache
            cold, *cached = (command(f"train bars --scheme {scheme} --set images=1 --out OUT")[0] for _ in range(4))
            os.environ["DENDBAL_CACHE"] = kept
        print(f"{scheme}: {cold:.1f} s with a cold build, {statistics.median(cached):.1f} s from the cache")


def memory() -> None:
    command("train bars --scheme analytic --set images=1 --out OUT")
    for scale in (0.1, 1):
        seconds, megabytes = command(f"train bars --scheme analytic --scale {scale} --out OUT")
        print(f"bars, analytic, scale {scale}: {seconds:.0f} s, {megabytes:.0f} MB")


def growth() -> None:
    print("| Scheme | Neurons | Inputs | us/step | MB |\n|---|---|---|---|---|")
    # The runs are long enough for their steps to outweigh the checks of loads, which are frequent at first.
    cases = [("somatic", 20, 128, 40_000), ("somatic", 200, 128, 16_000), ("somatic", 2000, 128, 4000)]
    cases += [("somatic", 200, 1024, 8000), ("somatic", 200, 4096, 4000), ("analytic", 2000, 128, 4000)]
    cases += [("simultaneous", 20, 128, 16_000), ("simultaneous", 80, 128, 4000), ("simultaneous", 200, 128, 2000)]
    for scheme, neurons, inputs, images in cases:
        np.save("patterns.npy", patterns(inputs))
        line = f"train custom --data patterns.npy --scheme {scheme} --out OUT --set neurons={neurons} dt=0.2ms"
        line += f" rate={1000 / neurons}Hz prepare=unit axis=0 test_images=1 test_every={images}"
        command(f"{line} images=1")
        megabytes = command(f"{line} images={images}")[1]
        print(f"| {scheme} | {neurons} | {inputs} | {microseconds(db.load('last.h5')):.2f} | {megabytes:.0f} |")


def own_models() -> None:
    def step(scheme: db.Scheme) -> float:
        return microseconds(db.train("bars", scheme, scale=0.01, test_every=10**9, progress=False))

    steps = np.median([[step(scheme) for scheme in OWN_MODELS.values()] for _ in range(3)], axis=0)
    for name, cost in zip(OWN_MODELS, steps, strict=True):
        print(f"{name}: {cost:.2f} us/step, {cost / steps[0]:.1f} times")


def own_script() -> None:
    for device in ("cpp_standalone", "dendbal_standalone"):
        printed = subprocess.check_output([sys.executable, HERE / "in_script.py", device], text=True)
        build, step = map(float, printed.splitlines()[-1].split())
        print(f"{device}: {build:.1f} s to build, {step:.2f} us/step")


def threads() -> None:
    def step(count: int) -> float:
        os.environ["DENDBAL_THREADS"] = str(count)
        settings: dict[str, Any] = dict(neurons=200, dt="0.2ms", rate="5Hz", images=1000, test_images=1, prepare="unit")
        return microseconds(db.train("custom", data=patterns(128), test_every=10**9, progress=False, **settings))

    two, one = np.median([[step(2), step(1)] for _ in range(3)], axis=0)
    print(f"simultaneous, 200 neurons: {one:.1f} us/step on one thread, {two:.1f} on two: {one / two:.2f} times")


def hierarchy() -> None:
    """The cost of a step with top-down weights on apical dendrites, against two layers without them."""
    folder = HERE.parent / "models"
    circuits = [runpy.run_path(str(folder / f"{name}.py"))["circuit"] for name in ("hierarchy", "two_layers")]
    seconds = [[db.train("bars", x, scale=0.03, progress=False).seconds for x in circuits] for _ in range(5)]
    print(f"{np.median([with_top_down / without for with_top_down, without in seconds]):.2f} times")


def sweep() -> None:
    single = "train bars --scheme analytic --scale 0.5 --out OUT"
    command(f"{single} --set images=1")
    alone, together = (command(single, copies)[0] for copies in (1, 2))
    one, two = (
        command(f"sweep bars --scheme analytic --scale 0.5 --seeds 4 --jobs {jobs} --out OUT")[0] for jobs in (1, 2)
    )
    print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times; two plain runs: {2 * alone / together:.2f}")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (startup, memory, growth, own_models, hierarchy, own_script, threads, sweep)
    }
    if not set(sys.argv[1:]) <= set(parts):
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["DENDBAL_CACHE"] = f"{scratch}/builds"
        for name in sys.argv[1:] or parts:
            print(f"\n{name}", flush=True)
            parts[name]()
