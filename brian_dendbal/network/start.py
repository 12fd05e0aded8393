"""Where learning starts: from a description's values, or from a trained network."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import Equations, Quantity
from brian2.parsing.sympytools import sympy_to_str

from ..description.schemes import SMALL_START
from ..description.strings import evaluate, names_in, symbolic
from ..errors import DendbalError, explained, log
from .brian_objects import log_odds
from .checks import signals_of
from .plan import DIGITS_PER_WORD, Plan, PlannedProjection
from .state import State, StateVariable, effective_weights, state_variables

_START_STREAM, _MASK_STREAM, _SPREAD_STREAM = 3, 6, 8
_NEVER = -1e4  # The time of the last spike before the first, as in Brian2.


def initial_state(plan: Plan, seed: int) -> State:
    """Zero weights unless the scheme or `random_start` says otherwise, and the target rate at u = 0."""
    parameters, slots = plan.parameters, state_variables(plan)
    du = parameters.du_start if parameters.eta_du else parameters.du
    given = {"du": du, "lastspike": _NEVER, "not_refractory": True, **plan.initial}
    state = {}
    for key, slot in slots.items():
        value = given.get(key, given.get(slot.variable, 0))
        if slot.variable == "T" and not given.keys() & {key, "T"}:
            rate = plan.own_value(slot.owner, "rate", parameters.rate)
            value = -plan.own_value(slot.owner, "du", du) * log_odds(float(rate * parameters.dt))
        state[key] = start_array(
            key, slot, slot.projection.initial.get(slot.variable, value) if slot.projection else value
        )
        if slot.projection and slot.projection.masked and slot.variable == "connected":
            state[key] = _mask(
                slot.projection, plan.values, np.random.default_rng([_MASK_STREAM, seed, *slot.owner.encode()])
            )
    if parameters.random_start:
        state |= _random_weights(plan, state, seed)
    if parameters.start_spread:
        rng = np.random.default_rng([_SPREAD_STREAM, seed])
        for key in (key for key, x in slots.items() if x.is_weight and x.variable == "F"):
            state[key] = rng.normal(state[key], parameters.start_spread)
    return _constrained(state | _tied_weights(state, slots), slots)


def start_array(key: str, slot: StateVariable, value: Any) -> np.ndarray:
    """A bare number is in SI units."""
    if isinstance(value, Quantity) and value.dim != Equations(f"x : {slot.unit}")["x"].dim:
        raise DendbalError(f"The initial value of {key} must be in the unit {slot.unit}, not {value!r}.")
    misshapen = DendbalError(f"The initial value of {key} must be a number, or an array of the shape {slot.shape}.")
    try:
        array = np.asarray(value, dtype=float) if not isinstance(value, str) else np.array(np.nan)
        full = np.broadcast_to(array, slot.shape)
    except (TypeError, ValueError):
        raise misshapen from None
    if array.ndim not in (0, len(slot.shape)):
        raise misshapen
    if not np.isfinite(array).all() or (array.astype(slot.dtype) != array).any():
        raise DendbalError(f"The initial value of {key} must be a finite number of its type, not {value!r}.")
    return full.astype(slot.dtype)


def _mask(projection: PlannedProjection, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
    shape, mask = (projection.target.size, projection.source.size), projection.connect
    with explained(f"the `connect` of {projection.name}"):
        if isinstance(mask, str):
            (j, i), known = np.indices(shape), {name: float(x) for name, x in values.items()}
            mask = evaluate(
                mask, known | dict(i=i, j=j, N_post=shape[0], N_pre=shape[1], rand=lambda _=0: rng.random(shape))
            )
        mask = np.asarray(mask, dtype=float) if np.ndim(mask) else np.full(shape, float(mask))
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise DendbalError(f"`connect` of {projection.name} must be a condition, or booleans of the shape {shape}.")
    return np.broadcast_to(mask[:, None] if len(projection.shape) > 2 else mask, projection.shape).copy()


def _is_tied(slot: StateVariable) -> bool:
    return slot.projection is not None and slot.projection.target.tied


def _tied_weights(state: State, slots: Mapping[str, StateVariable]) -> State:
    return {key: effective_weights({"D": state["D"]})["W"] for key, slot in slots.items() if _is_tied(slot)}


def _constrained(state: State, slots: Mapping[str, StateVariable]) -> State:
    for key, slot in slots.items():
        if slot.is_weight and slot.projection:
            weights = state[key]
            if slot.projection.masked:
                present = state[f"{slot.owner}.connected"] > 0
                state[key], weights = np.where(present, weights, 0), weights[present]
            check_bounds(slot.projection, weights)
    return state


def check_bounds(projection: PlannedProjection, weights: np.ndarray) -> None:
    if projection.bounds != (None, None) and (outside := weights[np.clip(weights, *projection.bounds) != weights]).size:
        raise DendbalError(
            f"{projection.weight} of the {projection.name} rule starts at {outside[0]:g}, outside its bounds {projection.bounds}."
        )


def _random_weights(plan: Plan, state: State, seed: int) -> State:
    if not plan.short_names:
        raise DendbalError("random_start is for schemes. Give a circuit's projections `initial` arrays.")
    normal = np.random.default_rng([_START_STREAM, seed]).normal(size=state["D"].T.shape)
    F = np.expm1(np.maximum(0, 0.3 * normal - 0.2))
    weights = {"D": F.T}
    for projection in plan.projections:
        if projection.weight == "F":
            floored = np.maximum(F, state["F"])  # A rule that follows an integrator may divide by F.
            integrated = followed(plan, projection, floored)
            F = floored if integrated else np.maximum(F, np.minimum(state["F"], SMALL_START))
            weights = {"F": F, **integrated}
        if projection.compartment:
            members = np.equal.outer(np.arange(projection.target.compartments), projection.compartment)
            weights["W_dendritic"] = -np.stack([np.einsum("ji,ki->jk", F[:, m], F[:, m]) for m in members], 1)
    weights["W"] = -np.einsum("ji,ki->jk", F, F)
    return {name: value for name, value in weights.items() if name in state}


def integrator(projection: PlannedProjection) -> str | None:
    """The variable that spikes change for good, if the weight reads no signal and only follows that one."""
    rule = projection.rule
    read = {name: names_in(rule.inlined(code)) for name, code in rule.derivatives.items()}
    others = read.get(projection.weight, set()) & read.keys() - {projection.weight}
    signals = signals_of(projection)
    if len(others) != 1 or read[projection.weight] & signals or projection.weight in rule.written:
        return None
    [name] = others
    return name if read[name] & signals and not read[name] & read.keys() - {projection.weight} else None


def followed(plan: Plan, projection: PlannedProjection, weights: np.ndarray) -> State:
    """If `initial` starts the weight together with its integrator, the value at which other weights are at rest."""
    name = integrator(projection)
    if not name or not {name, projection.weight} <= {*plan.initial, *projection.initial}:
        return {}
    change = projection.rule.inlined(projection.rule.derivatives[projection.weight])
    rest = (-change.subs(symbolic(name), 0) / change.diff(symbolic(name))).cancel()
    values = {key: np.asarray(value, dtype=float) for key, value in plan.values.items()} | {projection.weight: weights}
    return {name: evaluate(sympy_to_str(rest), values) + 0 * weights} if names_in(rest) <= values.keys() else {}


def missing_from(trained: State, plan: Plan) -> list[str]:
    """The variables of a network that a trained state lacks, and that do not follow from the others."""
    slots = state_variables(plan)
    derived = [key for key, slot in slots.items() if slot.variable == "not_refractory" or _is_tied(slot)]
    return [key for key in slots if key not in trained and key not in derived]


def carried_over(trained: State, plan: Plan, seed: int, elapsed: float = 0.0) -> State:
    """A fresh state with the values that a trained network has for it. The schemes and forms may differ.

    `elapsed` is the trained network's time in seconds, if the clock starts again.
    """
    slots, offered = state_variables(plan), dict(trained)
    for key, array in trained.items():
        if key in slots and not np.isfinite(array).all():
            raise DendbalError(f"The trained network's {key} has values that are not finite.")
    _check_shape("D", slots["D"], trained)  # Before any array of the new network's size is made.
    fresh = initial_state(plan, seed)
    for name in ("F", "W"):  # In files of release 0.2.0, a neuron's own variable may stand under a weight's name.
        if np.ndim(offered.get(name, 0)) == 1:
            offered[f"{name}_neurons"] = offered.pop(name)
    if plan.short_names and "z" in trained:
        offered |= effective_weights(offered)
        if "W_dendritic" in fresh.keys() - offered.keys() and fresh["W_dendritic"].shape[1] == len(trained["D"]):
            offered["W_dendritic"] = -offered["F"][:, :, None] * trained["D"]
        for projection in plan.projections:
            offered = (followed(plan, projection, offered["F"]) if projection.weight == "F" else {}) | offered
    # A tied population keeps the W that it has tracked, and otherwise takes it from the decoder.
    offered |= {key: x for key, x in _tied_weights(trained, slots).items() if key not in trained or "F" in trained}
    for key, slot in slots.items():
        if slot.is_weight or key in offered:
            _check_shape(key, slot, offered)
        if key in offered:
            fresh[key] = slot.rewound(offered[key], elapsed)
            if elapsed and math.isnan(slot.drift):
                log.warning(f"{key} was computed from t, which now starts again at zero. `resume` keeps the clock.")
    return _constrained(fresh | _spikes_in_transit(trained, fresh, plan, slots), slots)


def _check_shape(key: str, slot: StateVariable, offered: State) -> None:
    if np.shape(offered.get(key, 0)) != slot.shape:
        raise DendbalError(
            f"The trained network does not fit: this one's {key} has the shape {slot.shape}. "
            "Use the same projections, and the same numbers of neurons, inputs and compartments."
        )


def _spikes_in_transit(trained: State, state: State, plan: Plan, slots: Mapping[str, StateVariable]) -> State:
    """Spikes on their way keep their age. Those that are older than a shorter delay have arrived in the trace."""
    found: State = {}
    for key, slot in slots.items():
        if slot.variable != "z" or not (population := plan.population(slot.owner)).has_soma:
            continue
        prefix, waiting = key.removesuffix("z"), population.delay_steps - 1
        for number in itertools.count():
            word = f"{prefix}in_transit_{number}"
            if word not in trained:
                break
            ages = number * DIGITS_PER_WORD + np.arange(DIGITS_PER_WORD)
            has_spike = np.asarray(trained[word], dtype=np.int64)[:, None] >> np.arange(DIGITS_PER_WORD) & 1
            if (has_spike & (ages >= waiting)).any():
                decayed = np.exp(-np.abs(ages - waiting) * float(plan.parameters.dt) / population.tau)
                found[key] = found.get(key, state[key]) + has_spike @ (decayed * (ages >= waiting))
                if word in slots:
                    found[word] = has_spike @ (2.0 ** np.arange(DIGITS_PER_WORD) * (ages < waiting))
    return found
