"""Follow a change of the weights through the equations of a neuron and its dendrites.

A rule may read a variable that amplifies what its own weights do. With dv/dt = (300*drive - v)/tau, a rule that reads v
is 300 times as fast as one that reads the drive. A quantity's gain bounds how far it settles from its old value if
the weights move their potential by one.
"""

import math
from collections.abc import Mapping, Set

import sympy
from brian2.equations.equations import SUBEXPRESSION
from brian2.utils.stringtools import get_identifiers

from ...circuit.parts.coupling import AXIAL
from ...circuit.strings.intervals import Interval, largest_slope, slopes
from ...circuit.strings.parsed import Strings, names_in
from ..parts.plan import PlannedPopulation

SOMA = ""  # In place of a kind of dendrite.
Quantity = tuple[str, str]  # The kind of dendrite or SOMA, and a name in its strings.
MOST_ROUNDS = 1000


class Gains:
    """The gains of a population's quantities. `ranges` has those of the names in each part's strings."""

    def __init__(self, population: PlannedPopulation, ranges: Mapping[str, Mapping[str, Interval]]) -> None:
        assert population.neuron
        self.population, self.ranges = population, ranges
        self.strings = {SOMA: population.neuron} | {kind: each.strings for kind, each in population.dendrites.items()}
        self.factors: dict[Quantity, dict[Quantity, float]] = {}  # By how much each follows those that it reads.

    def of(self, quantity: Quantity, kind: str) -> float:
        """The gain for weights on the soma or on this kind of dendrite. It is infinite if no bound is found."""
        self._add(quantity)
        return max(self._settled((kind, potential))[quantity] for potential in ("drive", "feedback"))

    def _add(self, quantity: Quantity) -> None:
        """Find the factors of a quantity, and of all that it follows."""
        if quantity not in self.factors:
            self.factors[quantity] = self._factors_of(*quantity)
            for other in self.factors[quantity]:
                self._add(other)

    def _settled(self, moved: Quantity) -> dict[Quantity, float]:
        """Pass a change of one on until it settles. In a loop that amplifies, it never does."""
        gains = dict.fromkeys(self.factors, 0.0)
        for _ in range(MOST_ROUNDS):
            before = gains
            gains = {
                quantity: (quantity == moved) + sum(x * before[other] for other, x in factors.items() if before[other])
                for quantity, factors in self.factors.items()
            }
            growing = {quantity for quantity in gains if gains[quantity] > before[quantity] * (1 + 1e-9)}
            if not growing:
                break
        return gains | dict.fromkeys(growing, math.inf)

    def _factors_of(self, kind: str, name: str) -> dict[Quantity, float]:
        strings, dendrites = self.strings[kind], self.population.dendrites
        if kind == SOMA and name in dendrites and name not in strings.lines:  # The summed output of one kind.
            return {(name, "output"): dendrites[name].compartments}
        if kind == SOMA and name in ("u", "feedback") and name not in strings.lines:
            return {(SOMA, "drive"): 1}  # A change may reach either potential, so the drive stands for both.
        if kind == SOMA and name == "drive":
            return {(other, "output"): each.compartments for other, each in dendrites.items()}
        if kind != SOMA and name in dendrites[kind].neuron_signals:
            return {(SOMA, dendrites[kind].neuron_signals[name].quantity): 1}
        if name not in strings.lines:
            return {}
        if name == AXIAL and kind != SOMA and dendrites[kind].branches:  # A cable evens out, and does not amplify.
            return {(kind, "drive"): 1, (kind, "feedback"): 1}
        if name in strings.set_by_synapses:  # They may pass on any other neuron's potential.
            return {(SOMA, "drive"): math.inf}
        factors = self._from_equation(kind, strings, name)
        for other in _read_by_statements(strings, name):
            factors[kind, other] = math.inf  # Spikes may add it up.
        return factors

    def _from_equation(self, kind: str, strings: Strings, name: str) -> dict[Quantity, float]:
        """A subexpression follows by its slopes. A variable follows by the slopes of its derivative, over its leak."""
        line, ranges = strings.lines[name], self.ranges[kind]
        expression = strings.inlined(line.code) if line.code else sympy.S.Zero
        leak = 1.0 if line.kind == SUBEXPRESSION else -float(slopes(expression, name, ranges, jumps=False).high.max())
        factors = {}
        for other in names_in(expression) - {name}:
            if slope := largest_slope(expression, other, ranges, jumps=False):
                factors[kind, other] = slope / leak if leak > 0 else math.inf
        return factors


def _read_by_statements(strings: Strings, name: str) -> Set[str]:
    """The other names from which statements compute a variable, also by way of temporaries."""
    statements = [statement for block in strings.blocks.values() for statement in block]
    read = {name}
    for written, _, code in reversed(statements):
        if written == name or (written in read and written not in strings.lines):
            read |= get_identifiers(code)
    return read - {name}
