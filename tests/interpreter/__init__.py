"""A NumPy interpreter of circuits, written from the manual. It is the reference of the generated comparison.

It takes every step for every synapse, and has no noise. Of the package it uses only the public classes that describe
a circuit, and of Brian2 the parser of equations and the values of units. Values are plain numbers in SI units.

`network.py` has the order of a step, and `parts.py` what each part does in it. `wiring.py` says which synapses
exist, `strings.py` gives a string its value, and `integration.py` takes a step of differential equations.
`starting.py` has the rules of `start=`.
"""

from .network import Network
from .starting import SpikeIsLost, take_over

__all__ = ["Network", "SpikeIsLost", "take_over"]
