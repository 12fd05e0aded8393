"""What an experiment does to a network: add to potentials, silence neurons, and scale weights."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from brian2 import TimedArray, get_dimensions

from ...circuit.parts.state_keys import TIED_KEY, State
from ...definition.synapses import tied_weights
from ...plan.parts.plan import Plan, Stimulation
from ...plan.state.start import check_weights
from ...plan.state.variables import state_variables
from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from ...support.sparse import coordinates_of
from ..results.timing import Timing
from .probes import Place, chosen, place_named, places_of

Table = Callable[[np.ndarray], np.ndarray]  # From the numbers of the simulator's images to the table's rows.


def by_part(argument: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise DendbalError(f"{argument} must be {{name: value}}, not {given!r}.")
    return given or {}


def tables_of(plan: Plan, stimulate: Mapping[str, Any], timing: Timing, stimuli: int) -> dict[Stimulation, Table]:
    """For each stimulated group of somas or dendrites, what is added to its drive."""
    somas = {population.name: population for population in plan.neurons}
    places = {name: place for name, place in places_of(plan).items() if name.partition(".")[0] in somas}
    tables: dict[Stimulation, Table] = {}
    for name, given in stimulate.items():
        place = place_named(places, name)
        if place is None:
            raise unknown("population or kind of dendrite to stimulate:", name, places)
        if any(other.group == place.part for other in tables):
            raise DendbalError(f"stimulate names {place.part} twice.")
        if name in somas and not {"u", "drive"} & somas[name].neuron.reads:  # type: ignore[union-attr]
            notice("no_effect", f"The stimulus is added to u and drive, which the neuron of '{name}' does not read.")
        is_timed = isinstance(given, TimedArray)
        stimulation = Stimulation(place.part, len(_units_of(place)[0]), timing.piece if is_timed else 1)
        tables[stimulation] = (
            _timed(name, given, place, timing) if is_timed else _held(name, given, place, timing, stimuli)
        )
    return tables


def _held(name: str, given: Any, place: Place, timing: Timing, stimuli: int) -> Table:
    """Offsets that last for as long as their stimulus is shown. While the network settles, they are as its image."""
    offsets = _numbers(f"The stimulus for {name}", given)
    if offsets.ndim == len(place.shape):
        offsets = offsets[None]
    offsets = _broadcast(f"The stimulus for {name}", offsets, (stimuli, *place.shape))
    units = _units_of(place)

    def rows(images: np.ndarray) -> np.ndarray:
        shown = np.where(images < 0, -1 if timing.blank else 0, timing.stimulus_at(images * timing.piece))
        return offsets[shown[:, None], *units] * (shown >= 0)[:, None]

    return rows


def _timed(name: str, given: TimedArray, place: Place, timing: Timing) -> Table:
    """A TimedArray, whose time is the trial's. As in Brian2, its first and last rows also hold before and after."""
    values, size = _numbers(f"The stimulus for {name}", given.values, given), math.prod(place.shape)
    if values.shape[1:] not in ((), (1,), (size,)):
        raise DendbalError(f"The TimedArray for {name} needs one column, or {size:,}, not {values.shape[1]:,}.")
    values = np.broadcast_to(values.reshape(len(values), -1), (len(values), size))
    columns = np.ravel_multi_index(_units_of(place), place.shape)

    def rows(images: np.ndarray) -> np.ndarray:
        steps = (images[:, None] * timing.piece + np.arange(timing.piece)).ravel()
        at = np.floor(steps * (float(timing.parameters.dt) / given.dt) + 1e-6).clip(0, len(values) - 1).astype(int)
        return values[at[:, None], columns]

    return rows


def _units_of(place: Place) -> tuple[np.ndarray, ...]:
    """The neuron, and on dendrites the compartment, of each unit of the group."""
    return coordinates_of(np.arange(math.prod(place.shape)) if place.existing is None else place.existing, place.shape)


def _numbers(what: str, given: Any, with_unit: Any = None) -> np.ndarray:
    try:
        numbers = np.asarray(given, dtype=float)
        is_plain = get_dimensions(given if with_unit is None else with_unit).is_dimensionless
    except (TypeError, ValueError):
        raise DendbalError(f"{what} must be a number or an array of numbers.") from None
    if not is_plain or not np.isfinite(numbers).all():
        raise DendbalError(f"{what} must be finite, and have no unit.")
    return numbers


def _broadcast(what: str, numbers: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A number, or an array with all axes, of which any may have the length 1."""
    fits = numbers.ndim == len(shape) and all(
        given in (1, wanted) for given, wanted in zip(numbers.shape, shape, strict=False)
    )
    if numbers.ndim and not fits:
        raise DendbalError(f"{what} has the shape {numbers.shape}, and needs {shape}. Any axis may also have length 1.")
    return np.broadcast_to(numbers, shape)


def silenced_neurons(plan: Plan, silence: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For each population, 1 for the neurons that may not fire."""
    sizes = {each.name: each.size for each in plan.populations if each.has_threshold or each.pixels_of}
    masks = {}
    for name, index in silence.items():
        if name not in sizes:
            raise unknown("population to silence:", name, sizes)
        masks[name] = np.zeros(sizes[name])
        masks[name][chosen(name, np.arange(sizes[name]), index)] = 1
    return masks


def scaled(state: State, plan: Plan, scale: Mapping[str, Any]) -> State:
    """The state with the weights of some projections multiplied."""
    variables = state_variables(plan)
    keys = {each.owner: key for key, each in variables.items() if each.is_weight and key != TIED_KEY}
    state = dict(state)
    for name, factor in scale.items():
        if name not in keys:
            raise unknown("projection to scale:", name, keys)
        what, variable = f"The factor for {name}", variables[keys[name]]
        factors = _broadcast(what, _numbers(what, factor), variable.shape)
        state[keys[name]] = variable.unpack(variable.pack(state[keys[name]]) * variable.pack(factors))
        if TIED_KEY in state and keys[name] == "D":
            state[TIED_KEY] = tied_weights(state["D"])
    check_weights(state, plan)
    return state
