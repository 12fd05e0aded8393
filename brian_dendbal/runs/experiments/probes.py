"""What an experiment may record, by the names that users give it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import Equations

from ...circuit.parameters.values import with_unit
from ...circuit.strings.parsed import EVENT_DRIVEN, Strings
from ...plan.parts.plan import POTENTIALS, Plan, Probe
from ...support.errors import DendbalError, unknown
from ...support.part_name import PartName
from ...support.sparse import indices_of, places_in
from ..results.recording import SPIKES

MAX_ELEMENTS = 50_000_000  # In one sample.


@dataclass(frozen=True)
class Place:
    """An input, a population's somas, a kind of dendrite or a projection, with the unit of each of its variables."""

    part: str
    shape: tuple[int, ...]
    units: Mapping[str, str]
    shared: frozenset[str] = frozenset()  # The variables with one value for all.
    event_driven: frozenset[str] = frozenset()
    existing: np.ndarray | None = None  # The indices of its synapses or compartments, if it is sparse.


@dataclass(frozen=True)
class Selection:
    """The elements of a variable that are recorded."""

    probe: Probe
    indices: np.ndarray  # Their places in Brian2's flat array, in the shape of one sample. -1 is one that is absent.
    unit: str

    def as_recorded(self, samples: np.ndarray) -> Any:
        """Trials x flat samples as trials x samples x the selection's axes, with the variable's unit or type."""
        values = samples.reshape(len(samples), -1, *self.indices.shape)
        if (self.indices < 0).any():
            np.copyto(values, 0, where=self.indices < 0)
        if self.unit in ("integer", "boolean"):
            return values.astype(int if self.unit == "integer" else bool)
        return values if self.unit == "1" else with_unit(values, Equations(f"x : {self.unit}")["x"].dim)


def places_of(plan: Plan) -> dict[str, Place]:
    """Each place under its name, such as "low" or "low.basal"."""
    places = {}
    for population in plan.populations:
        name, shape = population.name, (population.size,)
        if population.is_images:
            offered = ["x", "x_hat", "u"] if name in plan.circuit.decoded_inputs else ["x"]
            places[name] = Place(name, shape, dict.fromkeys(offered, "1"))
        elif not population.sender:
            offered = [*sorted(POTENTIALS), *population.outputs] if population.has_soma else []
            places[name] = _place(name, shape, population.neuron, [*(["z"] if population.has_signal else []), *offered])
        for kind, dendrites in population.dendrites.items():
            of_dendrites = (*shape, dendrites.compartments)
            places[f"{name}.{kind}"] = _place(dendrites.name, of_dendrites, dendrites.strings, ["drive", "feedback"])
    for projection in plan.projections:
        if not projection.is_symmetric:
            signal = [projection.signal] if projection.source.has_signal else []
            places[projection.name] = _place(projection.name, projection.shape, projection.rule, signal)
    return {name: replace(place, existing=plan.wiring.get(place.part)) for name, place in places.items()}


def _place(part: str, shape: tuple[int, ...], strings: Strings | None, given: Iterable[str]) -> Place:
    strings = strings or Strings("")
    units = {
        name: line.unit
        for name, line in strings.lines.items()
        if not name.startswith("win_") and "summed" not in line.flags
    }
    shared, event_driven = (frozenset(strings.flagged(flag)) for flag in ("shared", EVENT_DRIVEN))
    return Place(part, shape, dict.fromkeys(given, "1") | units, shared, event_driven)


def place_named(places: Mapping[str, Place], name: object) -> Place | None:
    """A place by its name, or by that of its part in a state, such as "low_basal"."""
    return next((place for key, place in places.items() if name in (key, place.part)), None)


def selections_of(plan: Plan, variables: Any) -> tuple[dict[str, Selection], list[str]]:
    """The selection of each of the user's variables, and the Poisson units whose spikes are asked for."""
    if variables is None:
        variables = [f"{plan.main_population.name}.{potential}" for potential in ("drive", "feedback")]
    if not isinstance(variables, str | Iterable):
        raise DendbalError(f"variables must be names such as 'neurons.u', or {{name: index}}, not {variables!r}.")
    pairs = variables.items() if isinstance(variables, Mapping) else [(x, None) for x in _listed(variables)]
    places, selections, poisson = places_of(plan), {}, []
    spiking = [each.name for each in plan.populations if each.has_threshold or each.pixels_of]
    for name, index in pairs:
        where, variable = PartName(name).part, PartName(name).name
        place = place_named(places, where)
        if place and variable in place.units:
            selections[name] = _selection(name, place, variable, index)
        elif variable == SPIKES and where in spiking:
            if index is not None and index is not Ellipsis:
                raise DendbalError(f"The spikes of all of '{where}' are recorded. Give {name} no index.")
            poisson += [where] if plan.population(where).pixels_of and where not in poisson else []
        else:
            known = [f"{key}.{each}" for key, place in places.items() for each in place.units]
            raise unknown("variable to record:", name, [*known, *(f"{each}.{SPIKES}" for each in spiking)])
    return selections, poisson


def _listed(names: str | Iterable[Any]) -> list[Any]:
    return [names] if isinstance(names, str) else list(names)


def _selection(name: str, place: Place, variable: str, index: Any) -> Selection:
    if variable in place.event_driven:
        raise DendbalError(f"{name} is event-driven, so it is up to date only at spikes. To record it, drop that flag.")
    shape = () if variable in place.shared else place.shape
    # Views of each axis's index cost no memory, however many elements there could be.
    axes = [chosen(name, np.broadcast_to(axis, shape), index) for axis in np.indices(shape, sparse=True)]
    if axes and not 0 < axes[0].size <= MAX_ELEMENTS:
        raise DendbalError(
            f"The index of {name} chooses {'nothing' if not axes[0].size else f'over {MAX_ELEMENTS:,} elements'}. "
            "Give variables={name: index}."
        )
    indices = np.asarray(indices_of(tuple(axes), shape)) if axes else chosen(name, np.zeros((), int), index)
    if axes and place.existing is not None:
        if not len(place.existing):
            raise DendbalError(f"{name} cannot be recorded: {place.part} has no synapses.")
        indices = places_in(place.existing, indices)
    return Selection(Probe(place.part, variable, indices.size), indices, place.units[variable])


def chosen(name: str, elements: np.ndarray, index: Any) -> np.ndarray:
    """The elements that a user's NumPy index chooses. None chooses all."""
    try:
        return np.asarray(elements if index is None else elements[index])
    except (IndexError, TypeError, ValueError) as error:
        raise DendbalError(f"The index for {name} does not fit its shape {elements.shape}: {error}.") from None
