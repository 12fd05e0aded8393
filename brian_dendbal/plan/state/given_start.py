"""The values that `initial` gives to a variable: a number, an array or a Brian2 expression."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, Equations, Quantity, get_dimensions
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant
from brian2.parsing.expressions import parse_expression_dimensions
from brian2.utils.stringtools import get_identifiers, word_substitute
from numpy.typing import ArrayLike

from ...circuit.strings.parsed import evaluate
from ...support.errors import DendbalError, explained, unknown
from ...support.sparse import Array, SparseArray, coordinates_of, values_of
from ...support.streams import Stream
from ..parts.plan import Plan
from .variables import StateVariable, state_variables


def given_start(plan: Plan, owner: str, name: str) -> Any:
    """What `initial` gives to a part's variable, with an expression evaluated. None if it gives nothing."""
    given = plan.given_start(owner, name)
    if not isinstance(given, str):
        return given
    variable = next((x for x in state_variables(plan).values() if (x.owner, x.name) == (owner, name)), None)
    return _evaluated(plan, variable, given) if variable else None


def _evaluated(plan: Plan, variable: StateVariable, code: str) -> Any:
    """An expression's value for each element. Its draws depend only on the seed and on the variable's name."""
    place = f"the initial value of {plan.keys.alias(variable.key)}"
    code = word_substitute(code.strip(), _own_names(plan, variable))
    constants = {name: value for name, value in {**plan.namespace, **plan.values}.items() if not callable(value)}
    constants["dt"] = plan.parameters.dt
    indices = _indices(variable)
    built_in = {*DEFAULT_UNITS, *DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS} - {"poisson", "timestep"}
    if strangers := get_identifiers(code) - {*constants, *indices, *built_in}:
        raise unknown(f"name in {place}:", min(strangers), [*indices, *constants, "rand", "randn"])

    rng = np.random.default_rng([Stream.INITIAL_VALUES, plan.seed, *variable.key.encode()])
    shape = variable.shape if variable.indices is None else variable.indices.shape
    draws = {"rand": lambda _=0: rng.random(shape), "randn": lambda _=0: rng.normal(size=shape)}
    with explained(place):
        numbers = {name: DEFAULT_UNITS[name] for name in get_identifiers(code) & DEFAULT_UNITS.keys()}
        numbers |= constants | dict.fromkeys(indices, 1)
        known = {name: Constant(name, float(x), get_dimensions(x)) for name, x in numbers.items()}
        dimensions = parse_expression_dimensions(code, {**DEFAULT_FUNCTIONS, **DEFAULT_CONSTANTS, **known})
        plain = {name: float(x) for name, x in constants.items()}
        values = evaluate(code, plain | _of_each_neuron(plan, variable, plain, indices) | indices | draws)
    if dimensions != _dimensions_of(variable):
        raise DendbalError(f"'{code}', {place}, must be in the unit {variable.unit}.")
    values = np.broadcast_to(values, shape)
    return values if variable.indices is None else variable.unpack(values)


def _own_names(plan: Plan, variable: StateVariable) -> dict[str, str]:
    """The control variables for the values that the variable's part has of its own."""
    if variable.projection:
        return dict(variable.projection.own_names)
    for population in plan.populations:
        if variable.owner in (population.name, *(each.name for each in population.dendrites.values())):
            return dict(population.own_names)
    return {}


def _of_each_neuron(
    plan: Plan, variable: StateVariable, means: Mapping[str, float], indices: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """The values that differ between neurons, for the neuron of each of the variable's elements."""
    found = {}
    for population in plan.neurons if indices else ():
        parts = [population.name, *(each.name for each in population.dendrites.values())]
        if variable.owner in parts or (variable.projection and variable.projection.target is population):
            for value in population.shares:
                name, neurons = population.name_of(value), indices.get("j", indices["i"])
                found[name] = means[name] * np.asarray(plan.per_neuron(population, value))[neurons]
    return found


def _indices(variable: StateVariable) -> dict[str, ArrayLike]:
    """On synapses, i is the source and j the target neuron. On dendrites, i is the compartment and j the neuron."""
    if not variable.shape:
        return {}
    axes = (
        np.indices(variable.shape, sparse=True)
        if variable.indices is None
        else coordinates_of(variable.indices, variable.shape)
    )
    if variable.projection:
        return {"i": axes[-1], "j": axes[0], "N_pre": variable.shape[-1], "N_post": variable.shape[0]}
    if len(axes) == 2:
        return {"i": axes[1], "j": axes[0], "N": variable.shape[1]}
    return {"i": axes[0], "N": variable.shape[0]}


def _dimensions_of(variable: StateVariable) -> object:
    return Equations(f"x : {variable.unit}")["x"].dim


def start_array(name: str, variable: StateVariable, value: Any) -> Array:
    """A checked start value in the variable's shape. A bare number is in SI units. `name` is for the errors."""
    if isinstance(value, Quantity) and value.dim != _dimensions_of(variable):
        raise DendbalError(f"The initial value of {name} must be in the unit {variable.unit}, not {value!r}.")
    misshapen = f"The initial value of {name} must be a number, or an array of the shape {variable.shape}."
    try:
        array = (
            value if isinstance(value, SparseArray) else np.asarray(np.nan if isinstance(value, str) else value, float)
        )
        full = array if isinstance(array, SparseArray) or not array.ndim else np.broadcast_to(array, variable.shape)
    except (TypeError, ValueError):
        raise DendbalError(misshapen) from None
    if array.ndim not in (0, len(variable.shape)) or full.shape not in ((), variable.shape):
        raise DendbalError(misshapen)
    numbers = values_of(array)
    if not np.isfinite(numbers).all() or (numbers.astype(variable.dtype) != numbers).any():
        raise DendbalError(
            f"The initial value of {name} must be a finite number of its type, not {reprlib.repr(value)}."
        )
    return variable.unpack(variable.pack(full).copy())
