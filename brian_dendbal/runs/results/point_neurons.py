"""A trained network with plain dendrites as point neurons that fire the same spikes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...circuit.config import Config
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.local_wiring import Patches
from ...circuit.parts.parts import Dendrite, Neuron, Poisson, Population, Projection, Rule, as_rule, names_in_strings
from ...circuit.parts.pruning import DRIVE_ONLY, somatic_copies
from ...circuit.parts.schemes import SCHEMES, Scheme, as_circuit
from ...circuit.parts.state_keys import MASK, TIED_KEY, State
from ...circuit.parts.tools import SOURCES, Tool
from ...circuit.strings.parsed import Strings, is_noise, parse
from ...plan.state.weights import at_soma, effective_weights, transmits, weights_of
from ...support.part_name import PartName
from ...support.sparse import SparseArray, nonzero

SOMATIC = SCHEMES["somatic"]
# It sees the projections that move to the soma. Their rules give way to the somatic scheme's, which have no `delivers`.
POINT_NEURONS = Tool(
    "with_somatic_inhibition",
    {
        Projection: "source target rule name eta constants initial connect weight clustered delay same_input",
        Rule: "equations on_pre on_post bounds constants pre_delay on_image",
        Population: "name size neuron dendrite compartments rate tau du eta_T tied one_spike_per_step",
        Neuron: "equations threshold reset refractory method on_image",
        Dendrite: "equations compartments coupling",
        **SOURCES,
    },
)


def as_point_neurons(config: Config, state: State) -> tuple[Config, State]:
    """The configuration and the state with each neuron's dendritic weights summed on its soma."""
    _check_movable(config)
    if isinstance(config.scheme, Scheme):  # A scheme stays one, so that its state keeps its short keys.
        return _scheme_as_points(config, config.scheme, state)
    return _circuit_as_points(config, state)


def _check_movable(config: Config) -> None:
    """Refuse a network whose spikes depend on more of its dendrites than their summed weights."""
    circuit = config.circuit
    for population in circuit.populations:
        _check_plain(population, circuit)
    for projection in (each for each in circuit.projections if _gives_up_its_rule(each, config)):
        if not projection.adds_to_potential:
            raise POINT_NEURONS.refusal(Projection, "weight", projection.name, "Only F and W can move to the soma.")
        if transmits(projection):
            POINT_NEURONS.check(projection, advice="Summed weights would not transmit the same.")
        if _draws([projection.rule, projection.clustered]) and _draws_after_the_move(config):
            advice = "It draws random numbers, so without it the rest of the network would draw other ones."
            raise POINT_NEURONS.refusal(Projection, "rule", projection.name, advice)


def _draws(parts: list[Any]) -> bool:
    return any(map(is_noise, names_in_strings(parts)))


def _draws_after_the_move(config: Config) -> bool:
    """Whether a part that stays uses Brian2's random numbers. The escape noise has a generator of its own."""
    projections = config.circuit.projections
    parts: list[Any] = [each.rule for each in projections if not _gives_up_its_rule(each, config)]
    for neuron in (population.neuron for population in config.circuit.populations):
        parts += [
            neuron.equations,
            neuron.reset,
            neuron.on_image,
            (neuron.threshold or "").replace("logit(rand())", ""),
        ]
    return _draws(parts) or any(isinstance(each.source, Poisson) for each in projections)


def _check_plain(population: Population, circuit: Circuit) -> None:
    """Refuse dendrites that do more than pass their sum on, or whose sum is read apart from the rest."""
    lines = {str(line) for dendrite in population.kinds.values() for line in parse(dendrite.equations)}
    if lines - {DRIVE_ONLY}:
        advice = "Only plain dendrites have point neurons that fire the same spikes."
        raise POINT_NEURONS.refusal(Dendrite, "equations", population.name, advice)
    rules = [each.rule for each in circuit.projections if each.target.name == population.name]
    read = names_in_strings([population.neuron, *rules]) - circuit.constants.keys()
    if any({kind, f"{kind}_j"} & read for kind in population.kinds):
        advice = "It needs plain dendrites, and these are read by name."
        raise POINT_NEURONS.refusal(Population, "dendrite", population.name, advice)


def _gives_up_its_rule(projection: Projection, config: Config) -> bool:
    """Whether a projection is on dendrites. In a scheme, the copy that pruning makes of one counts too."""
    has_copies = config.parameters.pruned and isinstance(config.scheme, Scheme)
    copies = somatic_copies(as_circuit(config.scheme)).values() if has_copies else ()
    return projection.on_dendrites or projection.name in copies


def _scheme_as_points(config: Config, old: Scheme, state: State) -> tuple[Config, State]:
    """A scheme whose projections are "feedforward" and "somatic". The latter is the W that reached the soma."""
    circuit = config.circuit
    kept = [each for each in circuit.projections if not _gives_up_its_rule(each, config)]
    rules: dict[str, Any] = {"feedforward": SOMATIC.feedforward, "somatic": SOMATIC.somatic}
    rules |= {each.name: getattr(old, each.name) for each in kept}
    scheme = replace(
        old,
        **rules,
        name=_title(old.name),
        dendrite=None,
        dendritic=None,
        clustered=None,
        initial=_starts_left(old.initial, circuit, kept),
        preset="somatic",
    )
    new_state = _without_dendrites(state, circuit, kept)
    new_state.pop(TIED_KEY, None)
    weights = effective_weights(state, circuit)
    new_state |= {"feedforward.F": weights["F"], "somatic.W": weights["W"]}
    if config.parameters.pruned:  # The correlations served only the ranking.
        new_state.pop("somatic.C", None)
    if f"feedforward.{MASK}" in state:
        new_state[f"feedforward.{MASK}"] = state[f"feedforward.{MASK}"]

    overrides = dict(config.overrides)
    if any(each.name == "dendritic" and transmits(each) for each in circuit.projections):
        new_state = {key.replace("dendritic_delayed.", "somatic_delayed."): x for key, x in new_state.items()}
        if "dendritic.delay" in overrides:
            overrides[PartName("somatic.delay")] = overrides["dendritic.delay"]
    return _configured(replace(config, overrides=overrides), scheme, config.parameters.radius), new_state


def _circuit_as_points(config: Config, state: State) -> tuple[Config, State]:
    """A circuit with the projections that reached the somas, under their names. It holds the masks of `radius`."""
    old = config.circuit
    kept = [each for each in old.projections if not each.on_dendrites]
    new_state, projections = _without_dendrites(state, old, kept), []
    for projection in filter(transmits, old.projections):
        name = projection.name
        if projection.connect is not None and (projection.on_dendrites or isinstance(projection.connect, Patches)):
            joined = at_soma(state[f"{name}.{MASK}"])
            new_state[f"{name}.{MASK}"] = SparseArray(joined.shape, nonzero(joined), np.ones(len(nonzero(joined))))
            projection = replace(projection, connect=new_state[f"{name}.{MASK}"])
        if projection.on_dendrites:
            new_state[f"{name}.{projection.weight}"] = at_soma(weights_of(state, projection))
            rule = SOMATIC.feedforward if projection.weight == "F" else SOMATIC.somatic
            projection = replace(projection, rule=rule, clustered=None, constants={}, initial={})
        projections.append(projection)

    circuit = replace(old, name=_title(old.name), projections=projections)
    _check_same_groups(old, circuit)
    for population in old.populations:
        circuit = circuit.with_population(replace(population, dendrite=None, compartments=None))
    if len(kept) < len(old.projections):
        circuit = replace(circuit, preset="somatic", initial=_starts_left(old.initial, old, kept))
    return _configured(config, circuit, radius=None), new_state


def _check_same_groups(old: Circuit, new: Circuit) -> None:
    """Refuse to lose an input or a population along with a projection that only shaped learning."""
    lost = old.parts().keys() - new.parts().keys() - {each.name for each in old.projections}
    if lost or new.inputs != old.inputs or new.main_population.name != old.main_population.name:
        dropped = next(each for each in old.projections if not transmits(each))
        advice = "It does not reach the soma, and without it the circuit would have other inputs or populations."
        raise POINT_NEURONS.refusal(Projection, "source", dropped.name, advice)


def _configured(config: Config, scheme: Scheme | Circuit, radius: int | None) -> Config:
    """The configuration of the point neurons, with the settings and the schedules that still have a part."""
    parameters = replace(config.parameters, compartments=None, pruned=0, radius=radius)
    settable = {name for name in as_circuit(scheme).own_values() if name.name != "compartments"}
    overrides = {name: value for name, value in config.overrides.items() if name in settable}
    schedule = {name: factors for name, factors in config.schedule.items() if not name.part or name in settable}
    return replace(config, scheme=scheme, parameters=parameters, overrides=overrides, schedule=schedule)


def _without_dendrites(state: State, circuit: Circuit, kept: list[Projection]) -> State:
    """The state without the variables of dendrites, and of all projections but the `kept` ones."""
    gone = {population[kind].name for population in circuit.populations for kind in population.kinds}
    gone |= {each.name for each in circuit.projections} - {each.name for each in kept}
    gone |= {each.delayed_name for each in circuit.projections if not transmits(each)}
    return {key: array for key, array in state.items() if PartName(key).part not in gone}


def _starts_left(initial: Mapping[str, Any], circuit: Circuit, kept: list[Projection]) -> dict[str, Any]:
    """The entries of `initial` that name a variable of the neurons, the decoders or a `kept` projection."""
    equations = {each.name: each.neuron.equations for each in circuit.populations}
    equations |= {each.name: as_rule(each.rule).equations for each in kept}
    variables = {"T", "z", "D", "du", "F"}.union(*(Strings(text).variables for text in equations.values()))
    owners = {*equations, *(decoder.name for decoder in circuit.decoders)}
    return {key: value for key, value in initial.items() if key in variables or PartName(key).part in owners}


def _title(name: str) -> str:
    return f"{name}, inhibition on the soma"
