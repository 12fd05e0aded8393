"""Spike-timing experiments on one dendritic compartment, with the rules that training uses."""

from .fitted import Fit
from .fitting import fit
from .measurements import Measurements, read_measurements
from .protocol import Protocol, pairing_grid
from .results import Changes, Trial
from .simulation import record, simulate
from .trains import jittered, poisson_train

__all__ = [
    "Changes",
    "Fit",
    "Measurements",
    "Protocol",
    "Trial",
    "fit",
    "jittered",
    "pairing_grid",
    "poisson_train",
    "read_measurements",
    "record",
    "simulate",
]
