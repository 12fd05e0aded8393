"""What a search pays for each candidate: `train` on 4 x 4 bars, again and again with other constants.

    python benchmarks/repeated.py [CALLS]

It prints the CPU time of a call outside the simulator and within it, the builds, and how the memory has grown.
"""

import logging
import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import brian_dendbal as db

RULE = "dF/dt = eta_F*z_j*(a*x_i + b*(u - F*x_i)*inverse_F) : 1\ninverse_F = sign(F)/clip(abs(F), F_min, inf) : 1"
SCHEME = db.SCHEMES["simultaneous"].variant("searched", feedforward=RULE, constants={"a": 1.0, "b": 1.0})
CASES: dict[str, dict[str, Any]] = {
    "20,000 images, tested at the end": dict(scale=0.02, test_every=1_000_000),
    "20,000 images, 20 tests": dict(scale=0.02),
}


def seconds_of(scheme: db.Scheme, settings: dict[str, Any]) -> tuple[float, float]:
    """The CPU time of one call in this process, and in its children."""
    a, b = rng.uniform(0.8, 1, 2)
    children, own = resource.getrusage(resource.RUSAGE_CHILDREN), time.process_time()
    db.train("bars", scheme, size=4, a=a, b=b, progress=False, **settings)
    own, after = time.process_time() - own, resource.getrusage(resource.RUSAGE_CHILDREN)
    return own, after.ru_utime + after.ru_stime - children.ru_utime - children.ru_stime


def megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


logging.getLogger("brian_dendbal").setLevel(logging.ERROR)
calls, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, np.random.default_rng(0)
with tempfile.TemporaryDirectory() as cache:
    os.environ["DENDBAL_CACHE"] = cache
    for name, settings in CASES.items():
        outside, within = 1000 * np.median([seconds_of(SCHEME, settings) for _ in range(20)], axis=0)
        print(f"{name}: {outside:.0f} ms outside the simulator, {within:.0f} ms within")
    sizes = []
    for _ in range(calls):
        seconds_of(SCHEME, dict(images=200, test_every=200, test_images=50))
        sizes.append(megabytes())
    builds = sum(path.is_dir() for path in Path(cache).iterdir())
    growth = ", ".join(f"{sizes[place]:.1f}" for place in np.linspace(0, calls - 1, 5).astype(int))
    print(f"{calls:,} short calls more: {builds} build in all, and {growth} MB at each quarter")
