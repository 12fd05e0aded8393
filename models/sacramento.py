"""Apical dendrites carry the errors of backpropagation (Sacramento, Costa, Bengio and Senn 2018).

Rate neurons in layers of 6, 12 and 2 learn a nonlinear function. A teacher nudges the output. Interneurons learn to
predict the output and to cancel it on the hidden cells' apical dendrites, so what is left there is the error.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms
from scipy.special import expit

import brian_dendbal as db


def layer(name: str, size: int, g_top: str, attenuation: float) -> db.Population:
    """Cells whose soma is pulled towards a basal dendrite, and with the conductance g_top towards `top`."""
    equations = f"""dv/dt = (-g_leak*v + g_basal*(basal - v) + {g_top}*(top + lateral - v))/ms : 1
        r = 1/(1 + exp(-v)) : 1
        error = r - 1/(1 + exp(-{attenuation}*basal)) : 1
        basal : 1
        top : 1
        lateral : 1"""
    return db.Population(name, size, neuron=db.Neuron(equations, threshold=None))


def synapses(source: str, onto: str, change: str = "") -> str:
    """A rule that sums weight times source into a dendrite. Any change passes a low-pass filter of 30 ms."""
    weight = f"dw/dt = eta*delta : 1\nddelta/dt = ({change} - delta)/(30*ms) : 1" if change else "w : 1"
    return f"{weight}\n{onto}_post = w*{source}_pre : 1 (summed)"


rng = np.random.default_rng(0)
A, B, X = 3 * rng.uniform(-1, 1, (4, 6)), 3 * rng.uniform(-1, 1, (2, 4)), rng.uniform(-1, 1, (5000, 6))
Y = expit(X @ A.T) @ B.T
Y -= Y.mean(axis=0)
up, down, first = rng.uniform(-1, 1, (2, 12)), 3 * rng.uniform(-1, 1, (12, 2)), rng.uniform(-1, 1, (12, 6))

x, y = db.Input("x"), db.Input("y")
hidden = layer("hidden", 12, "g_apical", 1 / 1.9)
out, inter = layer("out", 2, "g_teacher", 1 / 1.1), layer("inter", 2, "g_nudge", 1 / 1.1)
from_input, from_hidden = synapses("x", "basal", "error_post*x_pre"), synapses("r", "basal", "error_post*r_pre")
cancelling = synapses("r", "lateral", "-(top_post + lateral_post)*r_pre")
circuit = db.Circuit(
    "sacramento",
    [
        db.Projection(x, hidden, from_input, name="first", weight="w", initial=first, eta=0.1 / ms),
        db.Projection(hidden, out, from_hidden, weight="w", initial=up, eta=0.01 / ms),
        db.Projection(hidden, inter, from_hidden, weight="w", initial=up, eta=0.02 / ms),
        db.Projection(out, hidden, synapses("r", "top"), initial=down),
        db.Projection(inter, hidden, cancelling, weight="w", initial=-down, eta=1e-4 / ms),
        db.Projection(out, inter, synapses("v", "top"), connect="i == j", initial=1),
        db.Projection(y, out, synapses("x", "top"), connect="i == j", initial=1),
    ],
    decode=None,
    constants={"g_leak": 0.1, "g_basal": 1, "g_apical": 0.8, "g_nudge": 0.8, "g_teacher": 0.8},
)
SETTINGS = dict(prepare="none", dt=0.25 * ms, presentation=50 * ms, fade=5 * ms, images=10_000)


def answers(settings: dict) -> np.ndarray:
    """The trained output for 500 new inputs, without the teacher."""
    run = db.train(circuit, data={"x": X[500:], "y": Y[500:]}, **SETTINGS, **settings)
    recording = db.record(run, {"x": X[:500], "y": Y[:500]}, ["out.v"], every=10 * ms, g_teacher=0)
    return recording["out.v"][0, 4::5]  # After 40 ms of each input.


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained", sharey=True)
    cases = {"all layers learn": {}, "the hidden layer is frozen": {"first.eta": 0 / ms}}
    for axes, (name, settings) in zip(panels, cases.items(), strict=True):
        found = answers(settings)
        print(f"{name}: {np.mean((found - Y[:500]) ** 2) / Y.var():.3f} of the variance is left")
        axes.plot(Y[:500], found, ".", markersize=3)
        axes.set(title=name, xlabel="target", ylabel="output")
    plt.show()
