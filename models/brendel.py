"""Twenty neurons learn to code a smooth signal spike by spike (Brendel et al. 2020), at ten times their rates.

Both rules act only at spikes. Inhibition learns to bring each potential back to rest, which makes W a multiple of
-F F^T. The network diverges unless at most one neuron fires in a step.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms, second
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import brian_dendbal as db

cells = db.Population(
    "cells", 20, neuron=db.Neuron(threshold="u > T + 0.01*randn()"), tau=20 * ms, one_spike_per_step=True
)
hebbian = db.Rule("F : 1", on_post="F += eps_F*(0.18*x_i - F)")
balancing = db.Rule("W : 1\nown : 1", on_pre="W -= eps_W*((u + mu*z_j)/0.9 + W + mu*own)")
angles = 2 * np.pi * np.random.default_rng(0).random(20)
circuit = db.Circuit(
    "brendel",
    [
        db.Projection(db.INPUT, cells, hebbian, initial=np.column_stack([np.cos(angles), np.sin(angles)])),
        db.Projection(cells, cells, balancing, initial={"W": "-0.2*rand() - 0.5*int(i == j)", "own": "int(i == j)"}),
    ],
    decode=None,  # The decoder is fitted afterwards.
    constants={"eps_F": 1e-3, "eps_W": 1e-2, "mu": 0.02 / 0.9},
    initial={"T": 0.5},
)
FRAME = 5 * ms  # The signal is smooth, so a straight line between frames follows it.
SETTINGS = dict(prepare="none", dt=1 * ms, presentation=FRAME, fade=FRAME, eta_T=0, duration=1000 * second)


def signal(seconds: int, seed: int) -> np.ndarray:
    """Smoothed noise of two dimensions, through a leak of 50 per second, with a row for each millisecond."""
    noise = np.random.default_rng(seed).normal(size=(1000 * seconds, 2))
    return lfilter([1e-3], [1, -0.95], 2000 * gaussian_filter1d(noise, 30, axis=0), axis=0)


def best_estimate(response: db.Encoding) -> np.ndarray:
    """The input as the least-squares decoder of the traces gives it."""
    return response.traces() @ np.linalg.lstsq(response.traces(), response.inputs(), rcond=None)[0]


if __name__ == "__main__":
    run = db.train(circuit, data=signal(1000, seed=0)[::5], **SETTINGS)
    response = db.encode(run, signal(10, seed=1)[::5], own_units=False)
    x, estimate = response.inputs(), best_estimate(response)
    print(f"the decoder leaves {np.var(x - estimate) / np.var(x):.4f} of the variance")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    left.plot(x[:1000], "k", estimate[:1000])
    left.set(xlabel="time (ms)", ylabel="signal and estimate")
    right.plot((-run.F @ run.F.T).ravel(), run.W.ravel(), ".")
    right.set(xlabel="$-F F^T$", ylabel="W")
    plt.show()
