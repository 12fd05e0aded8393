"""A network's state as plain arrays: its names and its layout.

Arrays are indexed as the paper writes them: F[j, i], W[j, k], W_dendritic[j, i, k] and D[i, k].
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..description.circuit import Circuit, Population
from ..description.schemes import Scheme, as_circuit
from ..description.strings import EVENT_DRIVEN, Strings
from ..errors import DendbalError
from .plan import Plan, PlannedProjection
from .stored_times import drifts

State = dict[str, np.ndarray]
WEIGHT_NAMES = ("F", "W", "W_dendritic")  # In a scheme's state, these always mean its weights.
TIED_TOLERANCE = 0.02


@dataclass(frozen=True)
class StateVariable:
    """Where a state array lives. Brian2 keeps it flat, with the axes in reverse order."""

    owner: str
    variable: str
    shape: tuple[int, ...]
    unit: str = "1"
    projection: PlannedProjection | None = None
    drift: float = 0.0  # For a stored time, how much it changes per second if the clock is moved. NaN: unknown.

    @property
    def dtype(self) -> type:
        return {"integer": np.int32, "boolean": np.bool_}.get(self.unit, np.float64)

    @property
    def is_weight(self) -> bool:
        return self.projection is not None and self.variable == self.projection.weight

    @property
    def is_activity(self) -> bool:
        """Whether it is a trace, or spikes on their way into one."""
        return self.variable == "z" or self.variable.startswith("in_transit_")

    def rewound(self, array: np.ndarray, seconds: float) -> np.ndarray:
        """Its values after the clock has been set back. Those of an unknown drift stay as they are."""
        if not self.drift or math.isnan(self.drift):
            return array
        shift = self.drift * seconds
        return array - (round(shift) if self.unit == "integer" else shift)

    def pack(self, array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, self.shape).astype(self.dtype, copy=False).ravel(order="F")

    def unpack(self, flat: np.ndarray) -> np.ndarray:
        return np.reshape(flat, self.shape, order="F")


def state_variables(plan: Plan) -> dict[str, StateVariable]:
    """Everything that carries over from one presentation to the next."""
    slots = {"du": StateVariable("control", "du", ())}
    suffixes = {"dendritic": "_dendritic", f"{plan.decoded}_dendrites": "_dendrites"}
    for slot in sorted(_all_slots(plan), key=lambda slot: not slot.is_weight):
        key = "D" if slot.owner == "decoder" else f"{slot.owner}.{slot.variable}"
        if plan.short_names and (slot.projection or slot.owner in (plan.decoded, *suffixes)):
            key = slot.variable + suffixes.get(slot.owner, "")
            if key in slots or (key in WEIGHT_NAMES and not slot.is_weight):
                key = f"{slot.variable}_{slot.owner}"
        if key in slots:
            raise DendbalError(
                f"{slot.variable} of {slot.owner} and {slots[key].variable} of {slots[key].owner} would both be "
                f"'{key}' in the state. Rename one."
            )
        slots[key] = slot
    return slots


def _all_slots(plan: Plan) -> Iterator[StateVariable]:
    def own(
        owner: str, strings: Strings | None, shape: tuple[int, ...], projection: PlannedProjection | None = None
    ) -> Iterator[StateVariable]:
        if strings is None:
            return
        drift = drifts(strings, plan)
        for name in strings.variables:
            line = strings.lines[name]
            if name != "win_relayed" and "linked" not in line.flags:
                yield StateVariable(
                    owner, name, () if "shared" in line.flags else shape, line.unit, projection, drift[name]
                )

    for population in plan.populations:
        if not population.is_images:
            yield from (
                StateVariable(population.name, name, (population.size,)) for name in ("z", *population.transit_words())
            )
        if population.refractory:
            yield StateVariable(population.name, "lastspike", (population.size,), "second", drift=1.0)
            if population.neuron and "not_refractory" in population.neuron.reads:
                yield StateVariable(population.name, "not_refractory", (population.size,), "boolean")
        yield from own(population.name, population.neuron, (population.size,))
        yield from own(f"{population.name}_dendrites", population.dendrite, (population.size, population.compartments))
    for projection in plan.projections:
        yield from own(projection.name, projection.rule, projection.shape, projection)
        if projection.rule.flagged(EVENT_DRIVEN):
            yield StateVariable(projection.name, "lastupdate", projection.shape, "second", projection, drift=1.0)


def summed_weights(state: State, circuit: Circuit) -> State:
    """The decoded population's weights from the input as F, and from itself as W, if it has such projections."""
    found: State = {}
    for projection in circuit.projections:
        if projection.population.name != circuit.decode.name:
            continue
        weights = state[f"{projection.name}.{projection.weight}"]
        if projection.source_name == circuit.decode.name:
            name = "W"
        elif not isinstance(projection.source, Population) and weights.shape[-1] == len(state["D"]):
            name = "F"
        else:
            continue
        at_soma = weights.sum(axis=1) if weights.ndim > 2 else weights
        found[name] = found[name] + at_soma if name in found else at_soma
    return found


def effective_weights(state: State, scheme: Scheme | Circuit | None = None) -> State:
    """F and W as the decoded population's somas see them. Without synapses from the input, F is D^T."""
    if isinstance(scheme, Circuit):
        found: State = {} if scheme.decode.tied else {"W": np.zeros((state["D"].shape[1],) * 2)}
        state = found | summed_weights(state, scheme) | {"D": state["D"]}
    F = state["F"] if "F" in state else state["D"].T
    if "W" in state:
        return {"F": F, "W": state["W"]}
    if "W_dendritic" in state:
        return {"F": F, "W": state["W_dendritic"].sum(axis=1)}
    return {"F": F, "W": -np.einsum("ji,ki->jk", F, F)}


def outdated_tied_weights(state: State, scheme: Scheme | Circuit) -> str | None:
    """The key of a tied population's W, if it no longer fits D because D was edited.

    W follows each change of D to first order, so a small difference from -D^T D is usual.
    """
    key = "win_tied.W" if isinstance(scheme, Circuit) else "W"
    if key not in state or not as_circuit(scheme).decode.tied:
        return None
    exact = -state["D"].T @ state["D"]
    return key if np.linalg.norm(state[key] - exact) > TIED_TOLERANCE * np.linalg.norm(exact) else None


def prune(state: State, slots: Mapping[str, StateVariable], fraction: float) -> np.ndarray:
    """Mark the given fraction of dendritic weights that matter least. Autapses are never marked."""
    correlation = next(key for key, slot in slots.items() if (slot.owner, slot.variable) == ("somatic", "C"))
    importance = np.abs(state["W_dendritic"] * state[correlation][:, None, :])
    lateral = np.broadcast_to(~np.eye(len(importance), dtype=bool)[:, None, :], importance.shape)
    order = np.argsort(np.where(lateral, importance, np.inf), axis=None, kind="stable")
    marks = np.zeros(importance.shape)
    marks.flat[order[: round(fraction * lateral.sum())]] = 1
    return marks
