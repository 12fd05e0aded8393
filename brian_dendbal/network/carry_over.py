"""A trained network's state for another plan: the same circuit again, or one that is like it."""

import itertools
import math

import numpy as np
from brian2.utils.stringtools import get_identifiers

from ..description.circuit import Circuit, Poisson, Population, Projection
from ..description.equality import same
from ..description.state_keys import TIED_KEY, State
from ..errors import DendbalError, log
from .plan import DIGITS_PER_WORD, Plan, PlannedPopulation
from .start import constrained, initial_state, integrator_at_rest
from .state import StateVariable, state_variables
from .weights import effective_weights, input_projections, recurrent_projections, tied_weights, transmits


def missing_from(trained: State, plan: Plan) -> list[str]:
    """The variables of a network that a trained state lacks and that follow from no others, by users' keys."""
    return [
        plan.keys.alias(key)
        for key, variable in state_variables(plan).items()
        if key not in trained and key != TIED_KEY and variable.name != "not_refractory"
    ]


def carried_over(trained: State, plan: Plan, seed: int, elapsed: float = 0.0) -> State:
    """A fresh state with the values that a trained one has under the same keys. The forms may differ.

    `elapsed` is the trained network's time in seconds, if the clock starts again.
    """
    variables = state_variables(plan)
    if TIED_KEY in variables and TIED_KEY not in trained:
        trained = trained | {TIED_KEY: tied_weights(trained["D"])}
    for key, variable in variables.items():  # Before any array of the new network's size is made.
        if variable.is_weight or key in trained:
            _check_array(plan.keys.alias(key), variable, trained.get(key))
    state = initial_state(plan, seed)
    for key in variables.keys() & trained.keys():
        state[key] = variables[key].rewound(trained[key], elapsed)
        if elapsed and math.isnan(variables[key].drift):
            log.warning(
                f"{plan.keys.alias(key)} was computed from t, which now starts again at zero. `resume` keeps the clock."
            )
    for population in plan.populations:
        if population.has_soma:
            state |= _spikes_in_transit(trained, state, plan, population)
    return constrained(state, plan)


def _check_array(name: str, variable: StateVariable, array: np.ndarray | None) -> None:
    if array is None or np.shape(array) != variable.shape:
        raise DendbalError(
            f"The trained network does not fit: this one's {name} has the shape {variable.shape}. "
            "Use the same projections, and the same numbers of neurons, inputs and compartments."
        )
    if not np.isfinite(array).all():
        raise DendbalError(f"The trained network's {name} has values that are not finite.")


def _spikes_in_transit(trained: State, state: State, plan: Plan, population: PlannedPopulation) -> State:
    """Spikes on their way keep their age. Those that are older than a shorter delay have arrived in the trace."""
    assert population.tau
    found: State = {}
    trace, waiting = f"{population.name}.z", population.delay_steps - 1
    for number in itertools.count():
        word = f"{population.name}.in_transit_{number}"
        if word not in trained:
            break
        ages = number * DIGITS_PER_WORD + np.arange(DIGITS_PER_WORD)
        has_spike = np.asarray(trained[word], dtype=np.int64)[:, None] >> np.arange(DIGITS_PER_WORD) & 1
        has_arrived = ages >= waiting
        if (has_spike & has_arrived).any():
            decayed = np.exp(-np.abs(ages - waiting) * float(plan.parameters.dt) / population.tau)
            found[trace] = found.get(trace, state[trace]) + has_spike @ (decayed * has_arrived)
            if word in state:
                found[word] = has_spike @ (2.0 ** np.arange(DIGITS_PER_WORD) * ~has_arrived)
    return found


def translated(trained: State, old: Circuit, plan: Plan) -> State:
    """The state of the circuit `old` under the keys of the plan's circuit.

    1. Parts are paired by name, or else by their place in the wiring.
    2. A mask is kept only if its `connect` is the same.
    3. Weights that the old circuit lacks are derived from its F, W and D, where that gives the same network.
    """
    names = _paired_parts(old, plan.circuit)
    state = {}
    for key, array in trained.items():
        owner, dot, variable = key.partition(".")
        if not dot or key == TIED_KEY:
            state[key] = array
        elif owner in names:
            state[f"{names[owner]}.{variable}"] = array

    new_parts = plan.circuit.parts()
    for before in old.projections:
        after = new_parts[names[before.name]] if before.name in names else None
        if isinstance(after, Projection) and not _has_same_mask(before, old, after, plan.circuit):
            state.pop(f"{after.name}.connected", None)
            if after.connect is not None:
                log.warning(f"{after.name} has another `connect` now. Trained weights outside its mask are dropped.")

    derived = _derived_weights(trained, old, plan, paired=set(names.values()))
    replaced = {"F", "W"} if plan.decoded.tied else {key.partition(".")[2] for key in derived}
    for before in old.projections:
        if before.name not in names and before.weight not in replaced:
            log.warning(f"The trained weights of {before.name} are dropped: this circuit has no such projection.")
    state |= derived
    for projection in plan.projections:
        weights = state.get(f"{projection.name}.F") if projection.weight == "F" else None
        if weights is not None and weights.shape == projection.shape:
            for name, array in integrator_at_rest(plan, projection, weights).items():
                state.setdefault(f"{projection.name}.{name}", array)
    return state


def _paired_parts(old: Circuit, new: Circuit) -> dict[str, str]:
    """For each part of the old circuit that the new one has too, its new name."""
    old_parts, new_parts = old.parts(), new.parts()
    names = {
        name: name for name in old_parts.keys() & new_parts.keys() if type(old_parts[name]) is type(new_parts[name])
    }

    def pair_if_unique(before: list[str], after: list[str]) -> None:
        before = [name for name in before if name not in names]
        after = [name for name in after if name not in names.values()]
        if len(before) == len(after) == 1:
            names[before[0]] = after[0]

    def of_kind(circuit: Circuit, kind: type) -> list[str]:
        return [name for name, part in circuit.parts().items() if isinstance(part, kind)]

    pair_if_unique([old.decode.name], [new.decode.name])
    for kind in (Population, Poisson):
        pair_if_unique(of_kind(old, kind), of_kind(new, kind))
    old_places = {each.name: _place(each, names) for each in old.projections}
    new_places = {each.name: _place(each, {name: name for name in new_parts}) for each in new.projections}
    for place in set(old_places.values()):
        pair_if_unique(*([name for name in found if found[name] == place] for found in (old_places, new_places)))
    populations = [name for name in of_kind(old, Population) if name in names]
    return names | {f"{name}_dendrites": f"{names[name]}_dendrites" for name in populations}


def _place(projection: Projection, names: dict[str, str]) -> tuple[str | None, str | None, bool, str]:
    """A projection's source, target and weight, under the new circuit's names. All inputs count as one source."""
    source = names.get(projection.source_name) if isinstance(projection.source, Population) else ""
    return source, names.get(projection.population.name), projection.on_dendrites, projection.weight


def _has_same_mask(before: Projection, old: Circuit, after: Projection, new: Circuit) -> bool:
    read = get_identifiers(before.connect) & old.constants.keys() if isinstance(before.connect, str) else set()
    return same(before.connect, after.connect) and all(same(old.constants[x], new.constants.get(x)) for x in read)


def _derived_weights(trained: State, old: Circuit, plan: Plan, paired: set[str]) -> State:
    """Weights for the decoded population's new projections, from the old circuit's F, W and D."""
    decoder, weights = trained["D"], effective_weights(trained, old)
    had_F = old.decode.tied or bool(input_projections(old, len(decoder)))
    had_W = old.decode.tied or bool(recurrent_projections(old))
    feedforward, recurrent = input_projections(plan.circuit, plan.inputs), recurrent_projections(plan.circuit)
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
        elif had_F and plan.decoded.compartments == len(decoder):
            found[f"{projection.name}.W"] = -weights["F"][:, :, None] * decoder
    return found
