"""The synapses through which coupled compartments feel each other. circuit/parts/coupling.py has the equation."""

import numpy as np

from ...circuit.parts.coupling import spread
from .plan import PlannedDendrites


def cable_name(dendrites: PlannedDendrites) -> str:
    return f"win_{dendrites.name}_cable"


def _joined(dendrites: PlannedDendrites) -> tuple[np.ndarray, ...]:
    """The receiving and the sending compartment of each pair on one branch, ordered by the first."""
    return np.nonzero(np.equal.outer(dendrites.branches, dendrites.branches))


def cable_wiring(dendrites: PlannedDendrites, neurons: int) -> dict[str, np.ndarray | str]:
    """The arguments of `connect`. Each pair of compartments has a band of synapses, with one for each neuron."""
    targets, sources = (np.add.outer(ends * neurons, np.arange(neurons)).ravel() for ends in _joined(dendrites))
    return {"i": sources, "j": targets}


def cable_weights(dendrites: PlannedDendrites, coupling: np.ndarray, neurons: int) -> np.ndarray:
    """For each of those synapses, the share of its source's input that is axial current in its target."""
    return np.repeat(spread(coupling)[_joined(dendrites)], neurons)
