"""A neuron: its potential u, its noisy threshold T, and the trace z of its spikes."""

import math

import numpy as np

# Of a soma and of each dendritic compartment. A dendrite's own equations may replace either line.
POTENTIAL = "drive + feedback"
DENDRITE_OUTPUT = "u"

# Escape noise. The condition holds with the probability sig((u - T)/du).
THRESHOLD = "u > T + du*logit(rand())"

# By this much the noise level du falls in a step.
ANNEALING = "eta_du*dt*(du - du_final)"

# With one spike per step, a neuron whose threshold holds fires only if no other such neuron has a larger margin.
MARGIN = "u - T"

TRACE_DECAY = "exp(-dt/{tau})"


def logit(p: np.ndarray | float) -> np.ndarray | float:
    """The inverse of the logistic function sig. SciPy has it too, but its import would slow every start."""
    return np.log(p / (1 - p))


def trace_decay(dt: float, tau: float) -> float:
    """The share of a trace that is left after one step: TRACE_DECAY as a number."""
    return math.exp(-dt / tau)


def trace_statements(decay: str, amplitude: str) -> tuple[str, str]:
    """The statements for every step, and for a spike that arrives. A neuron's spike has the amplitude 1."""
    return f"z *= {decay}", f"z += {amplitude}"


def homeostasis(eta_T: str, rate: str) -> tuple[str, str]:
    """The statements for a spike, and for every step. They cancel if the neuron fires at its target rate."""
    return f"T += {eta_T}*dt", f"T -= {eta_T}*dt*{rate}*dt"


def first_noise_level(du_start: float, du_final: float, eta_du: float) -> float:
    """Where du starts. Without annealing, that is where it ends."""
    return du_start if eta_du else du_final


def first_threshold(du: float, spike_probability: np.ndarray | float) -> np.ndarray | float:
    """Where T starts: at u = 0, the neuron then fires with this probability in each step."""
    return -du * logit(spike_probability)
