"""Efficient coding by excitatory and inhibitory neurons (Koren, Blanco Malerba, Schwalger and Panzeri, eLife 99545).

The excitatory cells code a leaky integral x of a stimulus s, and the inhibitory cells code their estimate. Nothing
learns: each weight is the overlap of two cells' tuning.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms, second

import brian_dendbal as db

rng, beta = np.random.default_rng(0), 14
w_E, w_I = (rng.normal(size=(count, 3)) for count in (400, 100))
w_E, w_I = (length * w / np.linalg.norm(w, axis=1, keepdims=True) for length, w in ((1, w_E), (3, w_I)))

features = db.Neuron("ds/dt = -s/tau + 2*sqrt(2/tau)*xi : 1\ndtarget/dt = -target/tau + s/ms : 1", threshold=None)
stimulus = db.Population("stimulus", 3, neuron=features)
neuron = db.Neuron(
    """dV/dt = -V/tau + heard/ms + 5*sqrt(2/tau)*xi : 1
    heard : 1
    theta : 1 (constant)""",
    threshold="V > theta",
    reset="V -= beta",
)
excitatory, inhibitory = db.Population("exc", 400, neuron=neuron), db.Population("inh", 100, neuron=neuron)
raises, lowers = db.Rule("J : 1", on_pre="V_post += J"), db.Rule("J : 1", on_pre="V_post -= J")
circuit = db.Circuit(
    "koren",
    [
        db.Projection(stimulus, excitatory, "w : 1\nheard_post = w*s_pre : 1 (summed)", initial=w_E),
        db.Projection(excitatory, inhibitory, raises, initial=np.maximum(0, w_I @ w_E.T)),
        db.Projection(inhibitory, excitatory, lowers, initial=np.maximum(0, w_E @ w_I.T)),
        db.Projection(inhibitory, inhibitory, lowers, initial=np.maximum(0, w_I @ w_I.T)),
    ],
    decode=None,
    constants={"beta": beta},
    initial={"exc.theta": (1**2 + beta) / 2, "inh.theta": (3**2 + beta) / 2},
)
config = db.configure(circuit, dt=0.02 * ms, tau=10 * ms)

if __name__ == "__main__":
    duration = 10 * second
    recording = db.record(config, variables=["stimulus.target", "exc.z", "inh.z"], duration=duration, every=1 * ms)
    for name in ("exc", "inh"):
        rate = recording.counts(name).sum(axis=1).mean() / float(duration)
        variation = np.nanmean(db.measures.irregularity(recording, name))
        print(f"{name}: {rate:.2f} Hz, coefficient of variation {variation:.2f}")
    figure, axes = plt.subplots(figsize=(9, 3.5), layout="constrained")
    axes.plot(recording["stimulus.target"][0, :500, 0], "k", label="target")
    axes.plot(recording["exc.z"][0, :500] @ w_E[:, 0], label="estimate of the excitatory cells")
    axes.plot(recording["inh.z"][0, :500] @ w_I[:, 0], label="estimate of the inhibitory cells")
    axes.set(xlabel="time (ms)", ylabel="first feature")
    axes.legend()
    plt.show()
