"""When does the network of models/correction.py stop trusting a wrong prediction, and when does its correction show?

--seeds gives the number of trials. The calcium signal is the correction neuron's spikes through the authors' kernel.
"""

import numpy as np
from brian2 import ms
from experiment import Experiment, model, spike_rows

import brian_dendbal as db

ONSET, END = 6000, 7500  # In steps of 1 ms.
MISMATCHES = {"none": (1, 0, 0), "partial": (0.3, 0.7, 0), "full": (0, 1, 0)}

experiment, correction = Experiment("correction", __doc__, scale=1, seeds=100, paper_seeds=400), model("correction")
lags = np.arange(END) / 1000
kernel = (1 - np.exp(-lags / 0.08)) * np.exp(-lags / 0.4) / 4


def first_time(is_true: np.ndarray) -> float | None:
    """In seconds from the mismatch on, or None for never."""
    return float(is_true[ONSET:END].argmax() / 1000) if is_true[ONSET:END].any() else None


trials, courses, spikes = [], [], []
for name, unexpected in MISMATCHES.items():
    stimuli, count = correction.trial(unexpected), len(experiment.seeds)
    recording = db.record(correction.config, stimuli, {"cells.beta": 0}, trials=count)
    fired = recording["cells.spikes"][:, :END, correction.CORRECTION]
    calcium = [np.convolve(of_trial, kernel)[:END] for of_trial in fired]
    for trial, beta in enumerate(recording["cells.beta"]):
        times = dict(switch_s=first_time(beta == 1), latency_s=first_time(calcium[trial] >= 0.2))
        trials.append({"mismatch": name, "trial": trial, **times, "spikes": fired[trial, ONSET:].sum()})
    if name == "full":
        spikes = [row for row in spike_rows(recording.encodings[0]) if 4 < row["time_s"] < float(END * ms)]
    mean = np.mean(calcium, axis=0)
    courses += [{"mismatch": name, "time_s": (n - ONSET) / 1000, "calcium": mean[n]} for n in range(5500, END, 10)]
experiment.write("trials", trials)
experiment.write("calcium", courses)
experiment.write("spikes", spikes)
