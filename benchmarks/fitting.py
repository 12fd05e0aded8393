"""The time for Fig 2H, and for fits with their leave-one-out errors, with no options. Run it on a quiet machine."""

import os
import subprocess
import sys
import tempfile
import time

import brian_dendbal as db

FREE = {
    "pair": ["A_plus", "A_minus"],
    "triplet": ["A2_plus", "A3_plus", "A2_minus", "A3_minus", "tau_x", "tau_y"],
    "clopath": ["A_LTD", "A_LTP", "tau_x", "tau_v_minus"],
    "graupner": ["gamma_d", "gamma_p", "C_input", "C_neuron"],
}

with tempfile.TemporaryDirectory() as folder:
    began = time.perf_counter()
    command = [sys.executable, "-m", "brian_dendbal", "stdp", "--csv", f"{folder}/a.csv", "--out", f"{folder}/a.png"]
    subprocess.run(command, env=os.environ | {"CXX": "none"}, check=True, stdout=subprocess.DEVNULL)
    print(f"Fig 2H without a compiler: {time.perf_counter() - began:.1f} s", flush=True)
    os.environ["DENDBAL_CACHE"] = folder  # So that each fit pays for its build.
    for rule, free in FREE.items():
        for data in ("sjostrom2001", "sjostrom2001_trains"):
            began = time.perf_counter()
            fit = db.stdp.fit(data, rule, free, progress=False)
            print(f"{rule} on {data}: {time.perf_counter() - began:.0f} s, E = {fit.E:.3g}", flush=True)
