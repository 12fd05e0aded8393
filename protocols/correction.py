"""When does the network of models/correction.py stop trusting a wrong prediction, and when does its correction show?

Each seed is one trial. The calcium signal is the correction neuron's spikes through the authors' kernel.
"""

import numpy as np
from brian2 import ms
from experiment import Experiment, model, spike_rows

import brian_dendbal as db

ONSET, END, MEMORY = 6000, 7500, 500  # In steps of 1 ms.
MISMATCHES = {"none": (1, 0, 0), "partial": (0.3, 0.7, 0), "full": (0, 1, 0)}

experiment, correction = Experiment("correction", __doc__, scale=1, seeds=100, paper_seeds=400), model("correction")
lags = np.arange(END) / 1000
kernel = (1 - np.exp(-lags / 0.08)) * np.exp(-lags / 0.4) / 4


def first_time(is_true: np.ndarray) -> float:
    """In seconds from the mismatch on, or NaN for never."""
    return float(is_true[ONSET:END].argmax() / 1000) if is_true[ONSET:END].any() else np.nan


trials, courses, spikes = [], [], []
for name, unexpected in MISMATCHES.items():
    calcium = []
    for seed in experiment.seeds:
        response = db.encode(correction.config, correction.trial(unexpected), seed)
        errors = np.sum((response.inputs("prediction") - response.estimates()) ** 2, axis=1)
        mean_errors = np.convolve(errors, np.ones(MEMORY) / MEMORY)
        fired = np.bincount(response.spike_steps[response.spike_neurons == correction.CORRECTION], minlength=END)
        calcium.append(np.convolve(fired, kernel)[:END])
        times = dict(switch_s=first_time(mean_errors >= 0.2), latency_s=first_time(calcium[-1] >= 0.2))
        trials.append({"mismatch": name, "seed": seed, **times, "spikes": fired[ONSET:END].sum()})
        if name == "full" and seed == 0:
            spikes = [row for row in spike_rows(response) if 4 < row["time_s"] < float(END * ms)]
    mean = np.mean(calcium, axis=0)
    courses += [{"mismatch": name, "time_s": (n - ONSET) / 1000, "calcium": mean[n]} for n in range(5500, END, 10)]
experiment.write("trials", trials)
experiment.write("calcium", courses)
experiment.write("spikes", spikes)
