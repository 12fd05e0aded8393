"""The variables that make up a network's state, and how their arrays are laid out.

Arrays are indexed as the paper writes them: F[j, i], W[j, k], dendritic W[j, i, k] and D[i, k].
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...circuit.parts.circuit import ONLY_DECODER
from ...circuit.parts.coupling import AXIAL
from ...circuit.strings.parsed import EVENT_DRIVEN, Strings
from ...support.sparse import Array, SparseArray, dense, taken
from ..parts.kernels import CONTROL
from ..parts.plan import DELIVERED, Plan, PlannedPopulation, PlannedProjection, late_words


@dataclass(frozen=True)
class StateVariable:
    """One array of the state, and where it lives. Brian2 keeps it flat, with the axes in reverse order."""

    owner: str
    name: str
    shape: tuple[int, ...]
    unit: str = "1"
    projection: PlannedProjection | None = None
    indices: np.ndarray | None = field(default=None, compare=False, repr=False)  # Of what exists, if that is not all.

    @property
    def key(self) -> str:
        """Its name in a state."""
        return self.name if self.owner in (CONTROL, ONLY_DECODER) else f"{self.owner}.{self.name}"

    @property
    def dtype(self) -> type:
        return {"integer": np.int32, "boolean": np.bool_}.get(self.unit, np.float64)

    @property
    def is_weight(self) -> bool:
        return self.projection is not None and self.name == self.projection.weight

    @property
    def is_activity(self) -> bool:
        """Whether it is a trace, or spikes on their way into one."""
        return self.name in ("z", DELIVERED) or self.name.startswith("in_transit_")

    def pack(self, array: Array) -> np.ndarray:
        """The array as Brian2 keeps it."""
        if not isinstance(array, SparseArray) and not np.ndim(array) and self.indices is not None:
            return np.full(len(self.indices), array, dtype=self.dtype)
        if self.indices is not None:
            return taken(array, self.indices).astype(self.dtype, copy=False)
        whole = np.asarray(dense(array))
        if whole.shape != self.shape:
            whole = np.broadcast_to(whole, self.shape)
        return whole.astype(self.dtype, copy=False).ravel(order="F")

    def unpack(self, flat: np.ndarray) -> Array:
        """The array in its shape, from Brian2's."""
        if self.indices is not None:
            return SparseArray(self.shape, self.indices, flat)
        return np.reshape(flat, self.shape, order="F")


def state_variables(plan: Plan) -> dict[str, StateVariable]:
    """Everything that carries over from one presentation to the next, by its key. The weights come first."""
    found: list[StateVariable] = []
    for population in plan.populations:
        found += _of_population(plan, population)
    for projection in plan.projections:
        found += _declared_in(projection.rule, projection.name, projection.shape, projection)
        if projection.rule.flagged(EVENT_DRIVEN):
            found.append(StateVariable(projection.name, "lastupdate", projection.shape, "second", projection))
    found = [each for each in found if each.key not in plan.fixed]
    found = [replace(each, indices=plan.wiring.get(each.owner)) if each.shape else each for each in found]
    found.sort(key=lambda variable: not variable.is_weight)
    return {variable.key: variable for variable in (StateVariable(CONTROL, "du", ()), *found)}


def _of_population(plan: Plan, population: PlannedPopulation) -> Iterator[StateVariable]:
    """A population's trace, its spikes in transit, and the variables of its neurons and dendrites."""
    name, shape = population.name, (population.size,)
    if not population.is_images:
        yield from (StateVariable(name, variable, shape) for variable in ("z", *population.transit_words()))
    for steps in plan.pre_delays(population):
        yield from (StateVariable(name, word, shape) for word in late_words(steps))
    if population.refractory:
        yield StateVariable(name, "lastspike", shape, "second")
        if population.neuron and "not_refractory" in population.neuron.reads:
            yield StateVariable(name, "not_refractory", shape, "boolean")
    if population.neuron:
        yield from _declared_in(population.neuron, name, shape)
    for dendrites in population.dendrites.values():
        declared = _declared_in(dendrites.strings, dendrites.name, (*shape, dendrites.compartments))
        yield from (each for each in declared if not (dendrites.branches and each.name == AXIAL))
        for signal in dendrites.neuron_signals.values():
            if signal.follows_potentials:  # The dendrites read the last step's value.
                yield StateVariable(name, signal.variable, shape, signal.unit)


def _declared_in(
    strings: Strings, owner: str, shape: tuple[int, ...], projection: PlannedProjection | None = None
) -> Iterator[StateVariable]:
    """The variables of a neuron's, a dendrite's or a rule's equations."""
    for name in strings.variables:
        line = strings.lines[name]
        if "linked" not in line.flags:
            yield StateVariable(owner, name, () if "shared" in line.flags else shape, line.unit, projection)
