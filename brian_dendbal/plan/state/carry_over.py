"""A trained network's state for another plan: the same circuit again, or one that is like it."""

from collections.abc import Callable

import numpy as np
from brian2.utils.stringtools import get_identifiers

from ...circuit.parts.circuit import Circuit
from ...circuit.parts.local_wiring import Patches
from ...circuit.parts.parts import Population, SpikingInput
from ...circuit.parts.state_keys import MASK, TIED_KEY, State
from ...definition.synapses import tied_weights
from ...support.equality import same
from ...support.errors import DendbalError
from ...support.notices import notice
from ...support.part_name import PartName
from ...support.sparse import (
    Array,
    SparseArray,
    coordinates_of,
    dense,
    indices_of,
    nonzero,
    places_in,
    taken,
    values_of,
)
from ..parts.plan import Plan, PlannedProjection
from ..parts.wiring import wired
from .conversion import Handover, convert
from .in_transit import carried_spikes
from .start import check_weights, initial_state, integrator_at_rest
from .stored_times import moved, stored_times
from .variables import StateVariable, state_variables
from .weights import effective_weights, input_projections, main_decoder, recurrent_projections, transmits


def missing_from(trained: State, plan: Plan) -> list[str]:
    """The variables of a network that a trained state lacks and that follow from no others, by users' keys."""
    return [
        plan.keys.alias(key)
        for key, variable in state_variables(plan).items()
        if key not in trained and key != TIED_KEY and variable.name != "not_refractory"
    ]


def carried_over(trained: State, plan: Plan, elapsed: float = 0.0) -> State:
    """A fresh state with the values that a trained one has under the same keys. The forms may differ.

    `elapsed` is the trained network's time in seconds, if the clock starts again.
    """
    variables = state_variables(plan)
    for key, variable in variables.items():  # Before any array of the new network's size is made.
        if key in trained:
            _check_array(plan.keys.alias(key), variable, trained[key])
    state, drifts = initial_state(plan), stored_times(plan).drifts
    for key in variables.keys() & trained.keys():
        shift = -np.nan_to_num(drifts.get(key, 0)) * elapsed
        state[key] = _filled_in(variables[key], moved(trained[key], shift) if shift else trained[key], state[key])
    if TIED_KEY in variables and TIED_KEY not in trained:
        state[TIED_KEY] = tied_weights(dense(state["D"]))
    check_weights(state, plan)
    return state


def _filled_in(variable: StateVariable, trained: Array, fresh: Array) -> Array:
    """A variable's trained values, and its fresh ones on the synapses or compartments that are new."""
    values = variable.pack(trained)
    if isinstance(trained, SparseArray) and not np.array_equal(trained.indices, variable.indices):  # type: ignore[arg-type]
        indices = np.arange(len(values)) if variable.indices is None else variable.indices
        values = np.where(places_in(trained.indices, indices) >= 0, values, variable.pack(fresh))
    return variable.unpack(values)


def _check_array(name: str, variable: StateVariable, array: Array) -> None:
    shape = array.shape if isinstance(array, SparseArray) else np.shape(array)
    if shape != variable.shape:
        raise DendbalError(
            f"The trained network does not fit: its {name} has the shape {shape}, and this one's "
            f"{variable.shape}. Use the same numbers of neurons, inputs and compartments, or give the part a new name."
        )
    if not np.isfinite(values_of(array)).all():
        raise DendbalError(f"The trained network's {name} has values that are not finite.")


def translated(trained: State, old_plan: Plan, images: int, plan: Plan) -> tuple[Plan, State]:
    """The state of a network that was trained on `images` images, for another plan, which gets the masks that stay.

    1. Parts are paired by name, or else by their place in the wiring.
    2. A mask is kept only if the projection's wiring is described as before.
    3. Spikes on their way, traces and stored times are converted to the new settings.
    4. Weights that the old circuit lacks are derived from its F, W and D, where that gives the same network.
    5. The other parts are new, which a notice says.
    """
    old = old_plan.circuit
    names = _paired_parts(trained, old, plan)
    keys = {decoder.name: decoder.key for decoder in plan.circuit.decoders}
    state = {keys[names[each.name]]: trained[each.key] for each in old.decoders if each.name in names}
    for key, array in trained.items():
        old_key = PartName(key)
        if key in ("du", TIED_KEY):
            state[key] = array
        elif old_key.part in names and not old_key.name.startswith("in_transit_"):
            state[f"{names[old_key.part]}.{old_key.name}"] = array

    _drop_outdated_masks(state, old_plan, plan, names)
    plan = wired(plan, state)
    state |= carried_spikes(trained, old_plan, plan, names)
    convert(state, trained, Handover(old_plan, plan, images, names))

    derived = _derived_weights(trained, old, plan, names)
    replaced = {"F", "W"} if plan.main_population.tied else {PartName(key).name for key in derived}
    dropped = [each.name for each in old.projections if each.name not in names and each.weight not in replaced]
    for name in [*dropped, *(each.name for each in old.decoders if each.name not in names)]:
        notice("start", f"The trained weights of {name} are dropped: this circuit has no such projection.")
    state |= derived
    _notice_new_parts(state, plan)
    for projection in plan.projections:
        weights = state.get(f"{projection.name}.F") if projection.weight == "F" else None
        if weights is not None and weights.shape == projection.shape:
            for name, array in integrator_at_rest(plan, projection, values_of(weights)).items():
                state.setdefault(
                    f"{projection.name}.{name}",
                    weights.with_values(array) if isinstance(weights, SparseArray) else array,
                )
    return plan, state


def _notice_new_parts(state: State, plan: Plan) -> None:
    """Name the populations and the projections that start untrained. Refuse if all weights do."""
    weights = {each.owner: key for key, each in state_variables(plan).items() if each.is_weight and key != TIED_KEY}
    if weights and not state.keys() & weights.values():
        raise DendbalError(
            f"The trained network has none of the projections of '{plan.name}' ({', '.join(weights)}). "
            "Give those that are to carry over the names that they have there."
        )
    new = [population.name for population in plan.neurons if f"{population.name}.z" not in state]
    new += [name for name, key in weights.items() if key not in state]
    if new:
        notice("start", f"These parts are new, and start untrained: {', '.join(new)}.")


def _paired_parts(trained: State, old: Circuit, plan: Plan) -> dict[str, str]:
    """For each part of the old circuit that the new one has too, its new name."""
    new = plan.circuit
    old_parts, new_parts = old.parts(), new.parts()
    names = {
        name: name for name in old_parts.keys() & new_parts.keys() if type(old_parts[name]) is type(new_parts[name])
    }
    names |= {name: name for name in old.inputs if name in new.inputs}

    def pair_if_unique(before: list[str], after: list[str]) -> None:
        before = [name for name in before if name not in names]
        after = [name for name in after if name not in names.values()]
        if len(before) == len(after) == 1:
            names[before[0]] = after[0]

    def of_kind(circuit: Circuit, kind: type) -> list[str]:
        return [name for name, part in circuit.parts().items() if isinstance(part, kind)]

    pair_if_unique([old.main_population.name], [new.main_population.name])
    pair_if_unique(list(old.inputs[:1]), list(new.inputs[:1]))
    pair_if_unique(of_kind(old, SpikingInput), of_kind(new, SpikingInput))
    for size in {population.size for population in plan.neurons}:
        before = [name for name in of_kind(old, Population) if len(trained.get(f"{name}.z", ())) == size]
        pair_if_unique(before, [population.name for population in plan.neurons if population.size == size])
    for population in (each for each in old.populations if each.name in names):
        after = new_parts[names[population.name]]
        kinds = {population[kind].name: after[kind].name for kind in population.kinds if kind in after.kinds}
        names |= kinds
        if not kinds:  # Such as an only kind that has become the first of several.
            pair_if_unique(*([each[kind].name for kind in each.kinds][:1] for each in (population, after)))

    old_places, new_places = _places(old, names.get), _places(new, lambda name: name)
    for place in set(old_places.values()):
        pair_if_unique(*([name for name in found if found[name] == place] for found in (old_places, new_places)))
    return names


def _places(circuit: Circuit, renamed: Callable[[str], str | None]) -> dict[str, tuple[str | None, ...]]:
    """The source, target and weight of each projection and decoder. Poisson units and groups count as their input."""
    places: dict[str, tuple[str | None, ...]] = {
        each.name: (renamed(each.population.name), renamed(each.input), "D") for each in circuit.decoders
    }
    for each in circuit.projections:
        source = each.source_name
        if not isinstance(each.source, Population):
            source = circuit.input_of(each.source) or next(iter(circuit.inputs), source)
        places[each.name] = (renamed(source), renamed(each.target.name), each.weight)
    return places


def _drop_outdated_masks(state: State, old: Plan, new: Plan, names: dict[str, str]) -> None:
    """Remove from a state the mask of each projection whose wiring is described otherwise than in the old plan."""
    described = {names.get(each.name): _description_of_wiring(old, each) for each in old.projections}
    is_same = {x.name: same(described.get(x.name), _description_of_wiring(new, x)) for x in new.projections}
    # `same_input` follows all synapses of F.
    driving = [[each for each in plan.projections if each.weight == "F"] for plan in (old, new)]
    contacts = [{names.get(x.name): x.compartment for x in driving[0]}, {x.name: x.compartment for x in driving[1]}]
    sees_the_same = contacts[0] == contacts[1] and all(is_same[each.name] for each in driving[1])
    for projection in new.projections:
        name = projection.name
        if name not in described or (is_same[name] and (sees_the_same or not projection.same_input)):
            continue
        if projection.connect is not None and not is_same[name]:
            notice(
                "start", f"{name} has another `connect` or `same_input`. Trained weights outside its mask are dropped."
            )
        mask = state.pop(f"{name}.{MASK}", None)
        for key in [key for key in state if PartName(key).part == name]:
            # A dense array does not say which synapses existed.
            if mask is not None and state[key].shape == mask.shape:
                state[key] = SparseArray(mask.shape, nonzero(mask), taken(state[key], nonzero(mask)))


def _description_of_wiring(plan: Plan, projection: PlannedProjection) -> dict[str, object]:
    """What a projection's own fields say about its synapses."""
    connect = projection.connect
    read = get_identifiers(connect) if isinstance(connect, str) else ()
    return {
        "connect": connect,
        "constants": {name: plan.values.get(projection.own_names.get(name, name)) for name in read},
        "image": list(plan.shapes.values()) if isinstance(connect, Patches) else None,
        "same_input": projection.same_input,
    }


def _derived_weights(trained: State, old: Circuit, plan: Plan, names: dict[str, str]) -> State:
    """Weights for the main population's new projections, from the old circuit's F, W and D."""
    decoder, weights = main_decoder(trained, old), effective_weights(trained, old)
    if names.get(old.main_population.name) != plan.main_population.name:
        return {}
    paired, inputs = set(names.values()), weights["F"].shape[1]
    has_same_input = bool(old.inputs) and names.get(old.inputs[0]) in plan.circuit.inputs[:1]
    had_F = has_same_input and (old.main_population.tied or bool(input_projections(old, inputs)))
    had_W = old.main_population.tied or bool(recurrent_projections(old))
    feedforward, recurrent = input_projections(plan.circuit, inputs), recurrent_projections(plan.circuit)
    planned = {projection.name: projection for projection in plan.projections}
    found = {}
    if had_F and len(feedforward) == 1 and feedforward[0].name not in paired:
        found[f"{feedforward[0].name}.F"] = weights["F"]
    for projection in recurrent:
        # Beside another projection that inhibits, the whole of W would count twice.
        is_alone = not transmits(projection) or sum(map(transmits, recurrent)) == 1
        if projection.name in paired or projection.weight != "W" or not (had_W and is_alone):
            continue
        if not projection.on_dendrites:
            found[f"{projection.name}.W"] = weights["W"]
        elif had_F and decoder is not None and planned[projection.name].compartments == len(decoder):
            found[f"{projection.name}.W"] = _balancing(weights["F"], decoder, plan.wiring.get(projection.name))
    return found


def _balancing(F: Array, D: Array, indices: np.ndarray | None) -> Array:
    """The dendritic weights -F_ji D_ik, for the synapses with these indices or for all."""
    if indices is None:
        return -dense(F)[:, :, None] * dense(D)
    shape = (*F.shape, len(F))
    j, i, k = coordinates_of(indices, shape)
    return SparseArray(shape, indices, -taken(F, indices_of((j, i), F.shape)) * taken(D, indices_of((i, k), D.shape)))
