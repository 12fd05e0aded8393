"""Seconds until a script has run its first image, from `build` and from the plain baseline. Run it on a quiet machine.

Each case is a new process with an empty cache, and one compiler job at a time.
"""

import subprocess
import sys
import tempfile
import time

import brian2 as b2
from baseline import baseline_network

import brian_dendbal as db


def first_run(side: str, target: str, folder: str) -> float:
    config = db.configure("bars", "simultaneous")
    images = db.training_images(config, 2)
    b2.prefs.codegen.target = "numpy"
    run = db.build(config, images).to_run()
    run.F[:] = run.D[:] = run.state["W_dendritic"][:] = 0.01  # Both sides then have weights to set.
    began = time.perf_counter()
    if target == "cython":
        b2.prefs.codegen.target, b2.prefs.codegen.runtime.cython.cache_dir = target, folder
    else:
        b2.set_device(target, directory=folder, with_output=False)
        b2.prefs.devices.cpp_standalone.extra_make_args_unix = []
    network, names = baseline_network(run, images) if side == "baseline" else (db.build(run, images).network, {})
    network.run(config.parameters.presentation, namespace=names)
    return time.perf_counter() - began


if sys.argv[1:]:
    with tempfile.TemporaryDirectory() as scratch:
        print(first_run(sys.argv[1], sys.argv[2], scratch))
else:
    print("| Target | Baseline, s | `build`, s | Ratio |\n|---|---|---|---|")
    for name in ("cython", "cpp_standalone"):
        plain, ours = (
            float(subprocess.check_output([sys.executable, __file__, x, name])) for x in ("baseline", "ours")
        )
        print(f"| {name} | {plain:.0f} | {ours:.0f} | {ours / plain:.2f} |")
