"""Spike-timing experiments on one dendritic compartment, with the rules that training uses."""

from .engine.results import Changes, Trial
from .engine.simulation import record, simulate
from .fits.design import design
from .fits.fitted import Fit, Prediction
from .fits.fitting import fit
from .fits.ranking import Ranking, compare
from .protocols.measurements import Measurements
from .protocols.protocol import Protocol, pairing_grid
from .protocols.tables import read_measurements
from .protocols.traces import read_traces
from .protocols.trains import jittered, poisson_train

__all__ = [
    "Changes",
    "Fit",
    "Measurements",
    "Prediction",
    "Protocol",
    "Ranking",
    "Trial",
    "compare",
    "design",
    "fit",
    "jittered",
    "pairing_grid",
    "poisson_train",
    "read_measurements",
    "read_traces",
    "record",
    "simulate",
]
