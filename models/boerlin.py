"""Spikes carry out a linear system, dx/dt = A x + c (Boerlin, Machens and Denève 2013).

Each neuron's voltage is its share of the error of the estimate G z. A spike corrects that error at once, through fast
synapses. Slow synapses feed the estimate back as the system's own dynamics.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, TimedArray, ms, second
from scipy.signal import lsim

import brian_dendbal as db

N, lambda_d, mu, nu = 100, 10, 1e-6, 1e-5  # Rates are per second.
directions = np.array([np.cos(2 * np.pi * np.arange(N) / N), np.sin(2 * np.pi * np.arange(N) / N)])
SYSTEMS = {
    "integrator": (np.zeros((2, 2)), 0.1 * directions),
    "oscillator": (np.array([[-4.8, -22.4], [40, 0]]), 0.03 * directions),
}
commands = np.zeros((2000, 2))  # A row for each millisecond.
commands[100:300, 0], commands[1000:1100, 0] = 25, -30


def network(A: np.ndarray, G: np.ndarray) -> db.Circuit:
    """The circuit for the dynamics A, with the decoding weights G."""
    command = db.Population("command", 2, neuron=db.Neuron("c = commanded(t, i) : Hz", threshold=None))
    neuron = db.Neuron(
        """dV/dt = -lambda_V*V + told + slow + sigma*xi : 1
        told : Hz
        slow : Hz
        theta : 1 (constant)""",
        threshold="V > theta",
    )
    cells = db.Population("cells", N, neuron=neuron, tau=second / lambda_d, one_spike_per_step="V - theta")
    fast = G.T @ G + mu * lambda_d**2 * np.eye(N)
    slow = G.T @ (A + lambda_d * np.eye(2)) @ G
    return db.Circuit(
        "boerlin",
        [
            db.Projection(command, cells, "w : 1\ntold_post = w*c_pre : Hz (summed)", initial=G.T),
            db.Projection(cells, cells, db.Rule("w : 1", on_pre="V_post -= w"), name="fast", initial=fast),
            db.Projection(cells, cells, "w : Hz\nslow_post = w*z_pre : Hz (summed)", name="slow", initial=slow * Hz),
        ],
        decode=None,
        constants={"lambda_V": 20 * Hz, "sigma": 1e-3 / second**0.5, "commanded": TimedArray(commands * Hz, 1 * ms)},
        initial={"theta": (nu * lambda_d + mu * lambda_d**2 + np.sum(G**2, axis=0)) / 2},
    )


def simulate(A: np.ndarray, G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The system's true course, and the network's estimate of it."""
    config = db.configure(network(A, G), dt=0.1 * ms)
    recording = db.record(config, variables=["cells.z"], duration=len(commands) * ms, every=1 * ms)
    times = np.arange(len(commands)) / 1000
    return lsim((A, np.eye(2), np.eye(2), np.zeros((2, 2))), commands, times)[2], recording["cells.z"][0] @ G.T


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    for axes, (name, system) in zip(panels, SYSTEMS.items(), strict=True):
        x, estimate = simulate(*system)
        print(f"{name}: R^2 = {1 - np.sum((x - estimate) ** 2) / np.sum(x**2):.4f}")
        axes.plot(estimate)
        axes.plot(x, "k", linewidth=0.7)
        axes.set(title=name, xlabel="time (ms)", ylabel="x (black) and its estimate")
    plt.show()
