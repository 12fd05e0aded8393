"""A trained network with plain dendrites as point neurons that fire the same spikes."""

from dataclasses import replace

import numpy as np

from ..description.circuit import Circuit
from ..description.config import Config
from ..description.parts import Population, Projection, names_in_strings
from ..description.pruning import DRIVE_ONLY
from ..description.schemes import SCHEMES, Scheme
from ..description.sparse import SparseArray, nonzero
from ..description.state_keys import MASK, TIED_KEY, State
from ..description.strings import parse
from ..errors import DendbalError
from ..network.weights import at_soma, effective_weights, transmits, weights_of


def as_point_neurons(config: Config, state: State) -> tuple[Config, State]:
    """The configuration and the state with each neuron's dendritic weights summed on its soma."""
    circuit = config.circuit
    populations = circuit.populations
    for population in populations:
        _check_plain(population, circuit)
    acting = [projection for projection in circuit.projections if transmits(projection)]
    dropped = {population[kind].name for population in populations for kind in population.kinds}
    dropped |= {projection.name for projection in circuit.projections}
    new_state = {key: array for key, array in state.items() if key.partition(".")[0] not in dropped}

    scheme: Scheme | Circuit
    if isinstance(config.scheme, Scheme):  # A scheme stays one, so that its state keeps its short keys.
        scheme = _somatic_scheme(config.scheme)
        weights = effective_weights(state, circuit)
        new_state.pop(TIED_KEY, None)
        new_state |= {"feedforward.F": weights["F"], "somatic.W": weights["W"]}
    else:
        scheme = replace(circuit, name=_title(circuit.name), projections=[_with_somatic_rule(each) for each in acting])
        for population in populations:
            scheme = scheme.with_population(replace(population, dendrite=None, compartments=None))
        for projection in acting:
            new_state |= _summed_variables(projection, state)
        scheme = _for_somatic_rules(scheme, circuit)

    parameters = replace(config.parameters, compartments=None, pruned=0)
    new = replace(config, scheme=scheme, parameters=parameters)
    settable = {name for name in new.circuit.own_values() if not name.endswith(".compartments")}
    overrides = {name: value for name, value in config.overrides.items() if name in settable}
    schedule = {name: factors for name, factors in config.schedule.items() if "." not in name or name in settable}
    return replace(new, overrides=overrides, schedule=schedule), new_state


def _check_plain(population: Population, circuit: Circuit) -> None:
    """Refuse dendrites that do more than pass their sum on, or whose sum is read apart from the rest."""
    lines = {str(line) for dendrite in population.kinds.values() for line in parse(dendrite.equations)}
    rules = [each.rule for each in circuit.projections if each.target.name == population.name]
    read = names_in_strings([population.neuron, *rules])
    is_read = any({kind, f"{kind}_j"} & read - circuit.constants.keys() for kind in population.kinds)
    if lines - {DRIVE_ONLY} or is_read:
        raise DendbalError(
            f"Only a network with plain dendrites has point neurons that fire the same spikes, and those of "
            f"'{population.name}' {'are read by name' if is_read else 'have equations'}."
        )


def _title(name: str) -> str:
    return f"{name}, inhibition on the soma"


def _somatic_scheme(old: Scheme) -> Scheme:
    somatic = SCHEMES["somatic"]
    return replace(somatic, name=_title(old.name), neuron=old.neuron, constants=old.constants, input=old.input)


def _with_somatic_rule(projection: Projection) -> Projection:
    """A rule on dendrites would read the soma's potential, so it gives way to that of the somatic scheme."""
    if not projection.on_dendrites:
        return projection
    somatic = SCHEMES["somatic"]
    rule = somatic.feedforward if projection.weight == "F" else somatic.somatic
    return replace(projection, rule=rule, clustered=None, constants={}, initial={})


def _for_somatic_rules(new: Circuit, old: Circuit) -> Circuit:
    """Give the circuit the somatic scheme's rates, and leave out the starts of what went with the dendrites."""
    if not any(projection.on_dendrites for projection in old.projections):
        return new
    kept = {"T", "z", "D", "du", "F"}
    return replace(new, preset="somatic", initial={name: value for name, value in new.initial.items() if name in kept})


def _summed_variables(projection: Projection, state: State) -> State:
    """A projection's part of the state once it is on the soma."""
    if not projection.on_dendrites:
        return {key: array for key, array in state.items() if key.startswith(f"{projection.name}.")}
    found = {f"{projection.name}.{projection.weight}": at_soma(weights_of(state, projection))}
    if projection.connect is not None:
        mask = at_soma(state[f"{projection.name}.{MASK}"])
        found[f"{projection.name}.{MASK}"] = SparseArray(mask.shape, nonzero(mask), np.ones(len(nonzero(mask))))
    return found
