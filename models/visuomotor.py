"""Visuomotor mismatch as explaining away (Mikulasch, Rudelt and Priesemann 2023), here with local rules.

Visual and motor neurons together explain the optic flow. The motor neurons see only the movement, and learn to balance
the visual neurons' dendrites. So the visual neurons are left with the flow that the movement does not predict.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, ms, second

import brian_dendbal as db

errors, balance = db.SCHEMES["simultaneous"].feedforward, db.SCHEMES["simultaneous"].dendritic

flow, movement = db.Input("flow"), db.Input("movement")
visual = db.Population(
    "visual", 12, rate=8 * Hz, du=0.05, eta_T=5e-4 / ms, dendrite=db.Dendrite(), one_spike_per_step=True
)
motor = db.Population(
    "motor", 2, rate=30 * Hz, du=0.1, eta_T=5e-5 / ms, dendrite=db.Dendrite(), one_spike_per_step=True
)
circuit = db.Circuit(
    "visuomotor",
    [
        db.Projection(flow, visual.dendrites, errors, name="seeing", initial="clip(sqrt(0.2)*randn(), 0, inf)"),
        db.Projection(visual, visual.dendrites, balance),
        db.Projection(motor, visual.dendrites, balance, name="predicting"),
        db.Projection(movement, motor.dendrites, errors, initial="0.35*(2*int(i == j) - 1)"),
        db.Projection(motor, motor.dendrites, balance),
    ],
    decode={flow: [visual, motor], movement: [motor]},
)
SETTINGS = dict(prepare="none", dt=0.2 * ms, images=50_000, eta_F=3e-4 / ms, eta_D=3e-4 / ms, eta_W=6e-4 / ms)
SETTINGS["schedule"] = {"visual.eta_T": {40_000: 0.03}, "motor.eta_T": {40_000: 0.6}}


def by_sign(flows: np.ndarray, movements: np.ndarray) -> dict[str, np.ndarray]:
    """Both inputs, with a pixel for each sign of each value."""
    signed = {"flow": flows, "movement": movements}
    return {name: np.maximum(np.dstack([x, -x]), 0).reshape(len(x), -1) for name, x in signed.items()}


def experience(count: int = 20_000) -> dict[str, np.ndarray]:
    """The flow at each of three places equals the movement, and now and then is one more or one less."""
    rng = np.random.default_rng(0)
    movements = rng.choice([-1.0, 1.0], (count, 1))
    return by_sign(movements + rng.choice([-1, 0, 1], (count, 3), p=[0.1, 0.8, 0.1]), movements)


def mismatch_rates(run: db.Run) -> np.ndarray:
    """In Hz, as conditions x visual neurons. The movement is +1, and the flow in the middle is 0, 1 or 2."""
    stimuli = by_sign(np.array([[1.0, middle, 1.0] for middle in (0, 1, 2)]), np.ones((3, 1)))
    recording = db.record(run, stimuli, [], presentation=5 * second, own_units=False)
    return recording.tuning("visual") / Hz


if __name__ == "__main__":
    run = db.train(circuit, data=experience(), **SETTINGS)
    print(f"loss of the flow {run.losses['flow']:.3f}")
    plt.plot(["too little", "as predicted", "too much"], mismatch_rates(run), "o-")
    plt.gca().set(xlabel="optic flow", ylabel="rate of each visual neuron (Hz)")
    plt.show()
