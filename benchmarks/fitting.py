"""The time for Fig 2H, and for fits with their leave-one-out errors, with no options. Run it on a quiet machine.

python benchmarks/fitting.py [WORKBOOK]    (your copy of Letzkus's traces; see protocols/stdp_rules.py)
"""

import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from brian2 import ms, mV

import brian_dendbal as db

EXPERIMENT = Path(__file__).resolve().parent.parent / "protocols" / "experiment.py"
FREE = {
    "pair": ["A_plus", "A_minus"],
    "triplet": ["A2_plus", "A3_plus", "A2_minus", "A3_minus", "tau_x", "tau_y"],
    "clopath": ["A_LTD", "A_LTP", "tau_x", "tau_v_minus"],
    "graupner": ["gamma_d", "gamma_p", "C_input", "C_neuron"],
}
# The bounds of Meissner-Bernard et al.
AMPLITUDE = 1e-5 / (mV * ms), 1e-2 / (mV * ms)
ALL_NINE = dict(A_LTP=AMPLITUDE, A_LTD=AMPLITUDE, theta_plus=(5 * mV, 30 * mV), theta_0=(2.5 * mV, 15 * mV))
ALL_NINE |= dict(tau_x=(2 * ms, 30 * ms), tau_plus=(2 * ms, 60 * ms), tau_minus=(2 * ms, 60 * ms))
ALL_NINE |= dict(b=(50 * mV * ms, 5e4 * mV * ms), tau_veto=(2 * ms, 100 * ms))

with tempfile.TemporaryDirectory() as folder:
    began = time.perf_counter()
    command = [sys.executable, "-m", "brian_dendbal", "stdp", "--csv", f"{folder}/a.csv", "--out", f"{folder}/a.png"]
    subprocess.run(command, env=os.environ | {"CXX": "none"}, check=True, stdout=subprocess.DEVNULL)
    print(f"Fig 2H without a compiler: {time.perf_counter() - began:.1f} s", flush=True)
    for rule, free in FREE.items():
        for data in ("sjostrom2001", "sjostrom2001_trains"):
            began = time.perf_counter()
            fit = db.stdp.fit(data, rule, free, progress=False)
            print(f"{rule} on {data}: {time.perf_counter() - began:.0f} s, E = {fit.E:.3g}", flush=True)
for workbook in sys.argv[1:]:
    traces = runpy.run_path(str(EXPERIMENT))["letzkus"](Path(workbook))
    for values in (["A_LTP", "A_LTD"], ALL_NINE):
        began = time.perf_counter()
        fit = db.stdp.fit(traces, "meissner_bernard", values, leave_one_out=True, progress=False)
        errors = f"E = {fit.E:.3g}, left out {fit.leave_one_out_E:.3g}"
        print(f"meissner_bernard with {len(values)} free: {time.perf_counter() - began:.0f} s, {errors}", flush=True)
