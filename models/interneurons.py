"""Interneurons carry the dendritic balance. Coding neurons inhibit only themselves, which is their reset."""

import matplotlib.pyplot as plt
from brian2 import Hz, ms

import brian_dendbal as db

errors = db.SCHEMES["simultaneous"].feedforward
hebbian = "dF/dt = eta_F*z_j*(x_i - F*z_j) : 1"  # x_i is the source's signal: here a coding neuron's trace.
balance = "dW/dt = -eta_W*z_k*u : 1"

coding = db.Population("coding", dendrite=db.Dendrite())
inhibitory = db.Population("inhibitory", size=8, rate=15 * Hz, du=0.1)
interneurons = db.Circuit(
    "interneurons",
    [
        db.Projection(db.INPUT, coding.dendrites, errors),
        db.Projection(inhibitory, coding.dendrites, balance, name="inhibition"),
        db.Projection(coding, coding.dendrites, balance, connect="i == j", name="autapses"),
        db.Projection(coding, inhibitory, hebbian, eta=5e-5 / ms, name="excitation"),
        db.Projection(inhibitory, inhibitory, balance, eta=1e-4 / ms, name="mutual"),
    ],
    decode=coding,
    constants={"F_min": 0.002},
)

run = db.train("bars", interneurons, size=4, p=0.7, scale=0.1)
print(f"loss {run.loss:.4f}; single bars found: {db.bar_match(run)[1]} of 8")
print("excitation of each interneuron by each coding neuron:", run.state["excitation.F"].round(1), sep="\n")
db.plot(run)
plt.show()
