"""A network's state as plain arrays: its names and its layout.

Arrays are indexed as the paper writes them: F[j, i], W[j, k], W_dendritic[j, i, k] and D[i, k].
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from brian2.utils.stringtools import get_identifiers

from ..spec.circuit import Circuit, Population
from ..spec.schemes import Scheme
from ..spec.strings import EVENT_DRIVEN, Strings
from .layout import Blueprint, Link

State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Slot:
    """Where a state array lives. Brian2 keeps it flat, with the axes in reverse order."""

    owner: str
    variable: str
    shape: tuple[int, ...]
    unit: str = "1"
    link: Link | None = None
    clock: str = ""  # Statements set it to t ("copies"), or to something that "uses" t.

    @property
    def dtype(self) -> type:
        return {"integer": np.int32, "boolean": np.bool_}.get(self.unit, np.float64)

    @property
    def is_weight(self) -> bool:
        return self.link is not None and self.variable == self.link.weight

    @property
    def is_activity(self) -> bool:
        """Whether it is a trace, or spikes on their way into one."""
        return self.variable == "z" or self.variable.startswith("in_transit_")

    def pack(self, array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, self.shape).astype(self.dtype, copy=False).ravel(order="F")

    def unpack(self, flat: np.ndarray) -> np.ndarray:
        return np.reshape(flat, self.shape, order="F")


def state_slots(blueprint: Blueprint) -> dict[str, Slot]:
    """Everything that carries over from one presentation to the next."""
    slots = {"du": Slot("control", "du", ())}
    for slot in sorted(_all_slots(blueprint), key=lambda slot: not slot.is_weight):
        key = "D" if slot.owner == "decoder" else f"{slot.owner}.{slot.variable}"
        if blueprint.short_names and (slot.link or slot.owner.startswith(blueprint.decoded)):
            suffix = {"dendritic": "_dendritic", f"{blueprint.decoded}_dendrites": "_dendrites"}.get(slot.owner, "")
            # Two kinds of synapse may each have a variable of this name.
            key = slot.variable + (suffix if slot.variable + suffix not in slots else f"_{slot.owner}")
        slots[key] = slot
    return slots


def _all_slots(blueprint: Blueprint) -> Iterator[Slot]:
    def own(owner: str, strings: Strings | None, shape: tuple[int, ...], link: Link | None = None) -> Iterator[Slot]:
        for line in (strings.lines[name] for name in strings.variables) if strings else ():
            if strings and line.name != "win_relayed" and "linked" not in line.flags:
                timed = {
                    (op, code)
                    for x in strings.blocks.values()
                    for name, op, code in x
                    if name == line.name and "t" in get_identifiers(code)
                }
                clock = "copies" if timed == {("=", "t")} else "uses" if timed and line.unit == "second" else ""
                yield Slot(owner, line.name, () if "shared" in line.flags else shape, line.unit, link, clock)

    for layer in blueprint.layers:
        if not layer.is_images:
            yield from (Slot(layer.name, name, (layer.size,)) for name in ("z", *layer.transit_words()))
        if layer.refractory:
            yield Slot(layer.name, "lastspike", (layer.size,), "second", clock="copies")
            if layer.neuron and "not_refractory" in layer.neuron.reads:
                yield Slot(layer.name, "not_refractory", (layer.size,), "boolean")
        yield from own(layer.name, layer.neuron, (layer.size,))
        yield from own(f"{layer.name}_dendrites", layer.dendrite, (layer.size, layer.compartments))
    for link in blueprint.links:
        yield from own(link.name, link.rule, link.shape, link)
        if link.rule.flagged(EVENT_DRIVEN):
            yield Slot(link.name, "lastupdate", link.shape, "second", link, "copies")


def effective_weights(state: State, scheme: Scheme | Circuit | None = None) -> State:
    """F and W as the decoded population's somas see them. Without synapses from the input, F is D^T."""
    if isinstance(scheme, Circuit):
        found: State = {} if scheme.decode.tied else {"W": np.zeros((state["D"].shape[1],) * 2)}
        for projection in scheme.projections:
            source, weights = projection.source, state[f"{projection.name}.{projection.weight}"]
            from_input = not isinstance(source, Population) and weights.shape[-1] == len(state["D"])
            name = "W" if projection.source_name == scheme.decode.name else "F" if from_input else ""
            if name and projection.population.name == scheme.decode.name:
                found[name] = found.get(name, 0) + (weights.sum(axis=1) if weights.ndim > 2 else weights)
        state = found | {"D": state["D"]}
    F = state["F"] if "F" in state else state["D"].T
    if "W" in state:
        return {"F": F, "W": state["W"]}
    if "W_dendritic" in state:
        return {"F": F, "W": state["W_dendritic"].sum(axis=1)}
    return {"F": F, "W": -np.einsum("ji,ki->jk", F, F)}


def prune(state: State, fraction: float) -> np.ndarray:
    """Mark the given fraction of dendritic weights that matter least. Autapses are never marked."""
    importance = np.abs(state["W_dendritic"] * state["C"][:, None, :])
    lateral = np.broadcast_to(~np.eye(len(importance), dtype=bool)[:, None, :], importance.shape)
    order = np.argsort(np.where(lateral, importance, np.inf), axis=None, kind="stable")
    marks = np.zeros(importance.shape)
    marks.flat[order[: round(fraction * lateral.sum())]] = 1
    return marks
