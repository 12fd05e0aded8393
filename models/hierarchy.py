"""Two levels with top-down prediction, after Mikulasch, Rudelt, Wibral and Priesemann 2023.

Basal dendrites hold the error of the level below, as in the paper. An apical compartment holds the prediction from
above less the neuron's own trace. That error teaches the top-down weights, and reaches the soma with a gain.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, ms

import brian_dendbal as db

errors, balance = db.SCHEMES["simultaneous"].feedforward, db.SCHEMES["simultaneous"].dendritic

apical = db.Dendrite("u = feedback - z_j : 1\noutput = gain*u : 1", compartments=1)
low = db.Population("low", 16, dendrite={"basal": db.Dendrite(), "apical": apical})
high = db.Population("high", 8, dendrite=db.Dendrite(), tau=20 * ms, rate=10 * Hz)
circuit = db.Circuit(
    "hierarchy",
    [
        db.Projection(db.INPUT, low["basal"], errors, name="pixels"),
        db.Projection(low, low["basal"], balance, name="lateral"),
        db.Projection(low, high.dendrites, errors, name="up", eta=5e-5 / ms),
        db.Projection(high, high.dendrites, balance),
        db.Projection(high, low["apical"], balance, name="down", eta=5e-5 / ms),
    ],
    decode=low,
    constants={"gain": 0.5},
)
# The upper level waits until the lower has found its bars, and is heard once it has learned to predict.
SCHEDULE = {"up.eta": {0: 0, 400_000: 1}, "down.eta": {0: 0, 400_000: 1}, "gain": {0: 0, 700_000: 1}}


def weight_cosine(run: db.Run) -> float:
    """The cosine between the top-down and the bottom-up weights."""
    up, down = run.state["up.F"].T, run.state["down.W"][:, 0]
    return float(np.sum(up * down) / (np.linalg.norm(up) * np.linalg.norm(down) or 1))


if __name__ == "__main__":
    run = db.train("bars", circuit, scale=0.1, schedule=SCHEDULE)
    print(f"loss {run.loss:.4f}, {db.bar_match(run)[1]} bars, cosine of the weights {weight_cosine(run):.3f}")
    db.plot(run)
    plt.show()
