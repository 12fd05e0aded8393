"""A network's state as plain arrays: its names, its layout, and where learning starts.

Arrays are indexed as the paper writes them: F[j, i], W[j, k], W_dendritic[j, i, k] and D[i, k].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Equations

from ..errors import DendbalError
from .blueprint import Blueprint
from .rules import Rule

State = dict[str, np.ndarray]
_START_STREAM = 3


@dataclass(frozen=True)
class Slot:
    """Where a state array lives. Brian2 keeps it flat, with the axes in reverse order."""

    owner: str
    variable: str
    shape: tuple[int, ...]

    def pack(self, array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, self.shape).ravel(order="F")

    def unpack(self, flat: np.ndarray) -> np.ndarray:
        return np.reshape(flat, self.shape, order="F")


def log_odds(p: Any) -> Any:
    """scipy.special.logit, whose import would slow every start."""
    return np.log(p / (1 - p))


def state_slots(blueprint: Blueprint) -> dict[str, Slot]:
    """Everything that carries over from one presentation to the next."""
    scheme, inputs, count = blueprint.scheme, blueprint.inputs, blueprint.parameters.neurons
    windowed = blueprint.form == "windowed"
    slots = {
        "du": Slot("control", "du", ()),
        "z": Slot("neurons", "win_c" if windowed else "z", (count,)),
        "D": Slot("decoder", "D", (inputs, count)),
    }
    own = Equations(scheme.neuron.equations)
    names = ["T", *sorted(own.diff_eq_names | own.parameter_names), *transit_words(blueprint)]
    names += [] if scheme.neuron.refractory is None else ["lastspike"]
    slots |= {name: Slot("neurons", name, (count,)) for name in names}
    for owner, suffix, shape in (
        ("feedforward", "", (count, inputs)),
        ("somatic", "", (count, count)),
        ("dendritic", "_dendritic", (count, blueprint.compartments, count)),
    ):
        for name in Rule(getattr(scheme, owner) or "").variables:
            # Two kinds of synapse may each have a variable of this name.
            key = name + suffix if name + suffix not in slots else f"{name}_{owner}"
            slots[key] = Slot(owner, name, shape)
    if scheme.analytic and windowed:
        slots["W"] = Slot("somatic", "W", (count, count))
    return slots


def transit_words(blueprint: Blueprint) -> dict[str, int]:
    """The variables that hold spikes in transit as binary digits, with the number of steps in each."""
    steps, digits = blueprint.parameters.delay_steps - 1, 50  # A float holds 53 digits exactly.
    return {f"in_transit_{start // digits}": min(digits, steps - start) for start in range(0, steps, digits)}


def initial_state(blueprint: Blueprint, seed: int) -> State:
    """Zero weights unless the scheme or `random_start` says otherwise, and the target rate at u = 0."""
    parameters, slots = blueprint.parameters, state_slots(blueprint)
    du = parameters.du_start if parameters.eta_du else parameters.du
    start = {"du": du, "T": -du * log_odds(parameters.spike_probability), "lastspike": -1e4}
    start |= blueprint.scheme.initial
    state = {name: np.full(slot.shape, float(start.get(slot.variable, 0))) for name, slot in slots.items()}
    if parameters.random_start:
        normal = np.random.default_rng([_START_STREAM, seed]).normal(size=state["D"].T.shape)
        F = np.expm1(np.maximum(0, 0.3 * normal - 0.2))
        if "I" in state:  # The slow rule divides by F.
            F = np.maximum(F, state["F"])
        weights = {"D": F.T} if blueprint.scheme.analytic else {"F": F, "I": F**2}
        weights["W"] = -np.einsum("ji,ki->jk", F, F)
        if blueprint.compartments:
            member = np.eye(blueprint.compartments)[blueprint.compartment_of_input()]
            weights["W_dendritic"] = -np.stack([np.einsum("ji,ki->jk", F[:, m], F[:, m]) for m in member.T > 0], 1)
        state |= {name: value for name, value in weights.items() if name in state}
    return state


def carried_over(trained: State, fresh: State) -> State:
    """`fresh`, with the values that a trained network has for it. The schemes and forms may differ."""
    offered = trained | effective_weights(trained)
    if "F" not in fresh:  # The analytic scheme's W follows from its decoder.
        offered["W"] = effective_weights({"D": trained["D"]})["W"] if "F" in trained else offered["W"]
    if "W_dendritic" in fresh and "W_dendritic" not in trained and fresh["W_dendritic"].shape[1] == len(trained["D"]):
        offered["W_dendritic"] = -offered["F"][:, :, None] * trained["D"]
    offered.setdefault("I", offered["F"] ** 2)
    for name in ("D", "W_dendritic"):
        if name in fresh and np.shape(offered.get(name, 0)) != fresh[name].shape:
            raise DendbalError(
                f"The trained network does not fit: this one's {name} has the shape {fresh[name].shape}. "
                "Use the same numbers of neurons, inputs and compartments."
            )
    return {name: offered.get(name, array) for name, array in fresh.items()}


def effective_weights(state: State) -> State:
    """F and W as the soma sees them, whichever weights the scheme stores."""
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
