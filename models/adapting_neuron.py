"""A change to the neuron: a refractory period, and an adaptation current that each spike adds to."""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms

import brian_dendbal as db

neuron = db.Neuron(
    equations="dadaptation/dt = -adaptation/tau_adaptation : 1",
    threshold="u - adaptation > T + du*logit(rand())",
    reset="adaptation += adaptation_step",
    refractory=4 * ms,
)
adapting = db.SCHEMES["simultaneous"].variant(
    "adapting", neuron=neuron, constants={"tau_adaptation": 100 * ms, "adaptation_step": 0.05}
)

run = db.train("bars", adapting, scale=0.1)
response = db.encode(run, db.held_out_images(run.config))
intervals = [np.diff(response.spike_times[response.spike_neurons == j] / ms) for j in range(len(run.F))]
shortest = np.concatenate(intervals).min()
print(f"loss {run.loss:.4f}; shortest interval between a neuron's spikes: {shortest:.0f} ms")
db.plot(run)
plt.show()
