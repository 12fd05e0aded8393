"""Mismatch responses as corrections (van Driel, Rudelt, Priesemann and Mikulasch 2023). Nothing is learned.

Six neurons code a cause of three dimensions. Their basal dendrites hold the error of the sensory input, and their
apical ones that of a prediction. While the prediction has recently been right, both count alike. After a mismatch the
network stops trusting it, and the neuron with the opposite decoder fires to take the wrong prediction back.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms, second
from scipy.signal import lfilter

import brian_dendbal as db

D = 0.15 * np.hstack([np.eye(3), -np.eye(3)])
CORRECTION = 3  # The neuron whose decoder is -A.
FRAME, MEMORY, MISMATCH_AT = 10 * ms, 500 * ms, 6 * second

# The mean squared error of the prediction over MEMORY gains the present error, and loses the one that is MEMORY old.
senses, prediction, old_prediction = db.Input("senses"), db.Input("prediction"), db.Input("old_prediction")
summing, squaring = db.Dendrite(compartments=1), db.Dendrite("output = u**2 : 1")
cells = db.Population(
    "cells",
    6,
    dendrite={"basal": summing, "apical": summing, "error": squaring, "old_error": squaring},
    neuron=db.Neuron(
        """dmean_error/dt = (error - old_error)/memory : 1
        beta = 1 + 299*int(mean_error < 0.2) : 1""",
        threshold="300*basal + beta*apical - (300 + beta)*0.15**2/2 > T + du*logit(rand())",
    ),
    tau=200 * ms,
    du=1,
)
estimate = np.broadcast_to(D, (6, 3, 6))  # Each neuron has a compartment for each dimension.
circuit = db.Circuit(
    "correction",
    [
        db.Projection(senses, cells["basal"], "F : 1", initial=D.T),
        db.Projection(cells, cells["basal"], "W : 1", initial=-(D.T @ D)[:, None]),
        db.Projection(prediction, cells["apical"], "F : 1", initial=D.T),
        db.Projection(cells, cells["apical"], "W : 1", initial=-(D.T @ D)[:, None]),
        db.Projection(prediction, cells["error"], "F : 1", initial=1),
        db.Projection(cells, cells["error"], "W : 1", initial=-estimate),
        db.Projection(old_prediction, cells["old_error"], "F : 1", initial=1),
        db.Projection(cells, cells["old_error"], "W : 1", initial=-estimate, delay=MEMORY + 1 * ms),
    ],
    decode={senses: [cells]},
    constants={"memory": MEMORY},
    initial={"D": D, "T": -2.61 - np.log(0.001)},
)
config = db.configure(circuit, dt=1 * ms, presentation=FRAME, fade=FRAME, eta_T=0)


def trial(unexpected: tuple[float, float, float]) -> dict[str, np.ndarray]:
    """A and C alternate every 1.5 s, and are predicted 0.1 s early. At 6 s, `unexpected` comes in place of A."""
    frames = np.arange(751)  # The last frame fades back into the first, and is not looked at.
    actual, expected = (np.eye(3)[(frames + lead) // 150 % 2 * 2] for lead in (0, 10))
    actual[round(MISMATCH_AT / FRAME) :] = unexpected
    kept = np.exp(-FRAME / (200 * ms))
    actual, expected = (lfilter([0, 1 - kept], [1, -kept], rows, axis=0) for rows in (actual, expected))
    old = np.pad(expected, ((round(MEMORY / FRAME), 0), (0, 0)))[: len(frames)]
    return {"senses": actual, "prediction": expected, "old_prediction": old}


if __name__ == "__main__":
    response = db.encode(config, trial((0, 1, 0)))
    time = np.arange(7500) / 1000
    figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
    top.plot(time, response.estimates()[:7500], label=["A", "B", "C"])
    top.set(ylabel="estimate", title="At 6 s, B comes in place of the predicted A")
    top.legend()
    db.plots.draw_raster(bottom, np.asarray(response.spike_times), response.spike_neurons, 6)
    bottom.set_xlim(0, 7.49)
    plt.show()
