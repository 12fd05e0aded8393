"""Spike-timing experiments on one dendritic compartment, with the rules that training uses."""

from .engine.results import Changes, Trial
from .engine.simulation import record, simulate
from .fits.fitted import Fit
from .fits.fitting import fit
from .protocols.measurements import Measurements, read_measurements
from .protocols.protocol import Protocol, pairing_grid
from .protocols.trains import jittered, poisson_train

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
