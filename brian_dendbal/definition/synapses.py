"""The paper's learning rules, and where the weights start.

A synapse of F adds F*x_i to its target's `drive`, and one of W adds W*z_k to its `feedback`. A rule reads the
potential u of the soma or the compartment that it is on, and the trace z_j of that neuron.
"""

import numpy as np

# The decoder's estimate of a pixel is the sum of D*z_k, and its u is the pixel less that estimate.
DECODER = "dD/dt = eta_D*z_k*u : 1"

# Inhibition learns to balance the potential, at the soma or on each dendrite.
BALANCE = "dW/dt = -eta_W*z_k*u : 1"

# With balance at the soma, F can only follow the input.
HEBBIAN = "dF/dt = eta_F*z_j*(x_i - F*z_j) : 1"

# A balanced dendrite's u is F times its input's coding error, so F can learn from that error, in one of three ways.
_INVERSE = "inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1"
SIMULTANEOUS = f"dF/dt = eta_F*z_j*(x_i + (u - F*x_i)*inverse_F) : 1\n{_INVERSE}"
SLOW = "dF/dt = eta_F*(I/F - F) : 1\ndI/dt = eta_I*z_j*u : 1"
WITH_DECAY = f"dF/dt = eta_F*(z_j*u*inverse_F - weight_decay*F) : 1\n{_INVERSE}"
BALANCE_WITH_DECAY = "dW/dt = -eta_W*(z_k*u + weight_decay*W) : 1"

# SIMULTANEOUS for inputs that share a compartment. docs/model.md derives it.
CLUSTERED = (
    "dF/dt = eta_F*z_j*(x_i + (u - drive)*inverse_F) : 1\n"
    "inverse_F = F/clip(sqrt(sum_F2), 1e-150, inf)/clip(sqrt(sum_F2), F_min, inf) : 1"
)

# A rule that reads one of these gets it, unless the user defines that name.
BUILT_IN_CONSTANTS = {"F_min": 0.002, "weight_decay": 0.005}

# Weights start at zero. Those of SLOW and WITH_DECAY start here, since their rules would never leave zero.
SMALL_START = 0.001


def tied_weights(decoder: np.ndarray) -> np.ndarray:
    """The analytic scheme has no rules of its own. Its F is the decoder's D^T, and this is its W."""
    return -np.einsum("ji,ki->jk", decoder.T, decoder.T)


def random_weights(normal: np.ndarray) -> np.ndarray:
    """F for `random_start`, from standard normal numbers."""
    return np.expm1(np.maximum(0, 0.3 * normal - 0.2))
