"""Spike-timing experiments on one dendritic compartment, with the rules that training uses."""

from .protocol import Protocol, pairing_grid
from .results import Changes, Trial
from .simulation import record, simulate

__all__ = ["Changes", "Protocol", "Trial", "pairing_grid", "record", "simulate"]
