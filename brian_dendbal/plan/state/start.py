"""The state from which a new network starts learning."""

import math

import numpy as np
from brian2.parsing.sympytools import sympy_to_str
from numpy.typing import ArrayLike

from ...circuit.parts.state_keys import MASK, TIED_KEY, State
from ...circuit.strings.parsed import evaluate, names_in, symbolic
from ...definition.neurons import first_threshold
from ...definition.synapses import SMALL_START, random_weights, tied_weights
from ...support.errors import DendbalError
from ...support.sparse import Array, SparseArray, dense, values_of
from ...support.streams import Stream
from ..parts.checks import signals_of
from ..parts.plan import Plan, PlannedProjection
from ..parts.wiring import masks_of
from .given_start import given_start, start_array
from .variables import StateVariable, state_variables
from .weights import input_projections, recurrent_projections

_NEVER = -1e4  # The time of the last spike before the first, as in Brian2.


def initial_state(plan: Plan) -> State:
    """Zero weights unless the circuit or `random_start` says otherwise, and the target rate at u = 0."""
    parameters, seed, variables = plan.parameters, plan.seed, state_variables(plan)
    state = {
        key: start_array(plan.keys.alias(key), variable, _start_value(plan, variable))
        for key, variable in variables.items()
    }
    state |= masks_of(plan)
    if parameters.random_start:
        state |= {
            key: variables[key].unpack(variables[key].pack(x)) for key, x in _random_weights(plan, state, seed).items()
        }
    if parameters.start_spread:
        rng = np.random.default_rng([Stream.START_SPREAD, seed])
        for key, variable in variables.items():
            if variable.is_weight and variable.name == "F":
                state[key] = _spread(state[key], parameters.start_spread, rng)
    if TIED_KEY in state:
        state[TIED_KEY] = tied_weights(dense(state["D"]))
    check_weights(state, plan)
    return state


def _spread(weights: Array, deviation: float, rng: np.random.Generator) -> Array:
    """The weights with normal noise. A mask does not change what the remaining synapses draw."""
    if not isinstance(weights, SparseArray):
        return rng.normal(weights, deviation)
    neurons, sources = weights.coordinates
    values, order = weights.values.copy(), np.argsort(neurons, kind="stable")
    for synapses in np.split(order, np.searchsorted(neurons[order], np.arange(1, len(weights)))):
        values[synapses] += rng.normal(0, deviation, weights.shape[1])[sources[synapses]]
    return weights.with_values(values)


def _start_value(plan: Plan, variable: StateVariable) -> ArrayLike:
    """What `initial` gives to a variable, or else its default."""
    given = given_start(plan, variable.owner, variable.name)
    if given is not None or variable.projection:
        return 0 if given is None else given
    parameters = plan.parameters
    du = parameters.first_du
    if variable.name == "T":
        population = plan.population(variable.owner)
        rate = plan.values[population.name_of("rate")]
        probability = float(rate * parameters.dt) * plan.per_neuron(population, "rate")
        return first_threshold(plan.values.get(population.name_of("du"), du), probability)
    return {"du": du, "lastspike": _NEVER, "not_refractory": True}.get(variable.name, 0)


def check_weights(state: State, plan: Plan) -> None:
    """Refuse weights outside their bounds."""
    for projection in plan.projections:
        if projection.is_constrained:
            check_bounds(projection, values_of(state[f"{projection.name}.{projection.weight}"]))


def check_bounds(projection: PlannedProjection, weights: np.ndarray) -> None:
    low, high = projection.bounds_as_numbers
    outside = weights[(weights < low) | (weights > high)]
    if outside.size:
        raise DendbalError(
            f"{projection.weight} of the {projection.name} rule starts at {outside[0]:g}, "
            f"outside its bounds {projection.bounds}."
        )


def _random_weights(plan: Plan, state: State, seed: int) -> State:
    """Random weights from the first input to the main population, with recurrent weights that balance them."""
    if any(projection.same_input for projection in plan.projections):
        raise DendbalError(
            "random_start draws weights from every input, so it takes no radius or same_input. Set start_spread."
        )
    main, inputs = plan.main_population, math.prod(next(iter(plan.shapes.values()), (0,)))
    normal = np.random.default_rng([Stream.RANDOM_START, seed]).normal(size=(main.size, inputs))
    F = random_weights(normal)
    if main.tied:
        return {"D": F.T}
    planned = {projection.name: projection for projection in plan.projections}
    found = [planned[each.name] for each in input_projections(plan.circuit, inputs) if each.weight == "F"]
    if len(found) != 1:
        raise DendbalError(
            f"random_start needs one projection of F from the input to '{main.name}', and there are "
            f"{len(found)}. Give the projections an `initial`, such as '0.1*rand()'."
        )
    [feedforward] = found
    key = f"{feedforward.name}.F"
    floored = np.maximum(F, dense(state[key]))  # A rule that follows an integrator may divide by F.
    weights = integrator_at_rest(plan, feedforward, floored)
    F = floored if weights else np.maximum(F, np.minimum(dense(state[key]), SMALL_START))
    if feedforward.is_sparse:
        F = F * dense(state[f"{feedforward.name}.{MASK}"])
    weights = {f"{feedforward.name}.{name}": array for name, array in weights.items()} | {key: F}
    for each in recurrent_projections(plan.circuit):
        if each.weight == "W" and each.kind == feedforward.kind and feedforward.compartment:
            members = np.equal.outer(np.arange(feedforward.compartments), feedforward.compartment)
            weights[f"{each.name}.W"] = np.stack([tied_weights(F[:, member].T) for member in members], axis=1)
        elif each.weight == "W" and not each.on_dendrites:
            weights[f"{each.name}.W"] = tied_weights(F.T)
    return weights


def integrator(projection: PlannedProjection) -> str | None:
    """The variable that sums the signals, if the weight reads no signal and only follows that one, as F follows I."""
    rule, weight, signals = projection.rule, projection.weight, signals_of(projection)
    read = {name: names_in(rule.inlined(code)) for name, code in rule.derivatives.items()}
    others = read.keys() - {weight}
    followed = read.get(weight, set()) & others
    if len(followed) != 1 or read[weight] & signals or weight in rule.written:
        return None
    [name] = followed
    return name if read[name] & signals and not read[name] & others else None


def integrator_at_rest(plan: Plan, projection: PlannedProjection, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The integrator's value at which these weights stay as they are, if `initial` starts the two together."""
    name = integrator(projection)
    if not name or any(plan.given_start(projection.name, each) is None for each in (name, projection.weight)):
        return {}
    change = projection.rule.inlined(projection.rule.derivatives[projection.weight])
    rest = (-change.subs(symbolic(name), 0) / change.diff(symbolic(name))).cancel()
    known = {key: np.asarray(value, dtype=float) for key, value in plan.values.items()} | {projection.weight: weights}
    if not names_in(rest) <= known.keys():
        return {}
    return {name: np.broadcast_to(evaluate(sympy_to_str(rest), known), weights.shape).copy()}
