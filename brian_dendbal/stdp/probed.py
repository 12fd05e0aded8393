"""The part of a circuit that a protocol probes: one compartment with its rule for F and its rule for W."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from brian2 import Quantity, ms
from brian2.utils.stringtools import word_substitute

from ..description import values
from ..description.circuit import Circuit
from ..description.config import check_constant
from ..description.equality import same
from ..description.parameters import RATES, Parameters
from ..description.parts import ONLY_KIND, Dendrite, Population, Projection, Rule, as_rule, names_in_strings
from ..description.presets import LEARNING
from ..description.reference_rules import RULES
from ..description.schemes import SCHEMES, Scheme, as_circuit, find_scheme
from ..description.settings import Settings, general_name
from ..description.state_keys import StateKeys
from ..description.strings import Strings, join, parse
from ..errors import DendbalError, explained, log, unknown
from ..network.checks import check_circuit
from ..network.plan import POTENTIALS, Plan, PlannedProjection, Value
from ..network.planner import plan_circuit

CELLS = "cells"
Network = Scheme | Circuit


def as_network(given: str | Scheme | Circuit | Rule) -> Network:
    """The scheme or circuit that is meant. A rule alone takes the place of the paper's rule for its weight."""
    if isinstance(given, str) and given not in SCHEMES and given not in RULES:
        raise unknown("scheme or rule", given, [*SCHEMES, *RULES])
    name = "rule"
    if isinstance(given, str) and given in RULES:
        name, given = given, RULES[given]
    if not isinstance(given, Rule):
        return find_scheme(given)
    with explained("the rule"):
        is_excitatory = "F" in {line.name for line in parse(given.equations)}
    if is_excitatory:
        return SCHEMES["somatic"].variant(name, feedforward=given)
    return SCHEMES["simultaneous"].variant(name, dendritic=given)


def probed_projections(circuit: Circuit) -> tuple[Projection, Projection]:
    """The main population's projection of F and its projection of W. With dendrites, those on the dendrites."""
    neurons = circuit.main_population
    if neurons.tied:
        raise DendbalError(
            f"The {circuit.name} scheme has no local rule to probe. 'simultaneous' follows its gradient."
        )
    targets = [neurons[kind].name for kind in neurons.kinds] or [neurons.name]
    ends = {(each.target.name, each.weight) for each in circuit.projections}
    with_both = [name for name in targets if {(name, "F"), (name, "W")} <= ends]
    if len(with_both) > 1:
        raise DendbalError(
            f"A protocol probes one kind of dendrite, and {' and '.join(with_both)} both have F and W. "
            "Give it a circuit with one of them."
        )
    target = (with_both or targets)[0]
    found = []
    for weight, does in (("F", "excites"), ("W", "inhibits")):
        options = [each for each in circuit.projections if each.target.name == target and each.weight == weight]
        if not options:
            place = "dendrite" if neurons.dendrite else "soma"
            raise DendbalError(f"A protocol {does} the {place}, for which scheme '{circuit.name}' has no rule.")
        if any(each.rule != options[0].rule or _own_values(each) != _own_values(options[0]) for each in options):
            raise DendbalError(
                f"A protocol probes one rule for {weight}, but {' and '.join(each.name for each in options)} have "
                "different ones. Give it a circuit with one of them."
            )
        if as_rule(options[0].rule).delivers:
            raise DendbalError(
                f"A protocol has no short-term plasticity, and the {options[0].name} rule has `delivers`."
            )
        found.append(options[0])
    return found[0], found[1]


def _own_values(projection: Projection) -> dict[str, Value]:
    """A projection's own learning rates and constants, by their general names."""
    own = {"eta": projection.eta, **projection.constants}
    return {general_name(projection, key): value for key, value in own.items() if value is not None}


def protocol_values(network: Network, settings: Mapping[str, object]) -> dict[str, Value]:
    """The learning rates and constants: those of the bars task, then the probed projections' own, then `settings`."""
    circuit = as_circuit(network)
    preset = LEARNING["bars"].get(circuit.preset, {})
    found = {name: preset.get(name, 5e-5) / ms for name in RATES} | dict(circuit.constants)
    excitatory, inhibitory = probed_projections(circuit)
    for own, other in ((excitatory, inhibitory), (inhibitory, excitatory)):
        for name, value in _own_values(own).items():
            others = _own_values(other).get(name, found.get(name))
            if name in _reads(other) and not same(value, others):
                raise DendbalError(
                    f"{own.name} and {other.name} have different values of {name}, and a protocol has one. Rename one."
                )
    found |= _own_values(excitatory) | _own_values(inhibitory)
    for name, value in settings.items():
        if name not in found:
            raise unknown("setting", name, found)
        if name in RATES:
            found[name] = values.checked(name, values.learning_rate, value)
        else:
            found[name] = check_constant(name, found[name], value)
    return found


def _reads(projection: Projection) -> set[str]:
    rule = as_rule(projection.rule)
    with explained(f"the {projection.name} rule"):
        return Strings(rule.equations, on_pre=rule.on_pre, on_post=rule.on_post).reads


def with_values(network: Network, fitted: Mapping[str, Value]) -> Network:
    """The scheme or circuit with other values of its constants, also where a probed projection has its own."""
    network = replace(network, constants={name: fitted[name] for name in network.constants})
    if isinstance(network, Scheme):
        return network
    probed = probed_projections(network)
    projections = []
    for projection in network.projections:
        if any(projection.target == each.target and projection.weight == each.weight for each in probed):
            eta = None if projection.eta is None else fitted[f"eta_{projection.weight}"]
            projection = replace(projection, eta=eta, constants={name: fitted[name] for name in projection.constants})
        projections.append(projection)
    return replace(network, projections=projections)


def one_trial(network: Network, constants: Mapping[str, Value], dt: Quantity, depolarised: bool) -> Plan:
    """The checked plan of one neuron with one compartment. The first projection excites it, and the second inhibits."""
    check_circuit(as_circuit(network))  # The parts that are not probed may be misspelt too.
    circuit = _one_compartment(as_circuit(network), constants)
    rates: dict[str, Quantity] = {name: constants[name] for name in RATES}
    # Each protocol brings its own tau and spikes. These values only suit any dt.
    parameters = Parameters(neurons=1, dt=dt, tau=dt, presentation=dt, fade=0 * dt, rate=0.5 / dt, **rates)
    plan = plan_circuit(Settings(circuit, parameters), StateKeys(circuit, are_short=False), shapes={})
    cell, projections = plan.main_population, plan.projections
    read = cell.dendrites[ONLY_KIND].strings.reads.union(*(projection.rule.reads for projection in projections))
    if lacking := read & {"rate", "eta_du", "du_final"}:
        raise DendbalError(f"A protocol has no value for {min(lacking)}. Read a constant in its place.")
    if depolarised:
        projections = tuple(map(_depolarised, projections))
    return replace(
        plan,
        populations=(cell,),
        projections=tuple(replace(projection, compartment=None) for projection in projections),
        values={name: value for name, value in plan.values.items() if name in constants},
        namespace={name: value for name, value in plan.namespace.items() if name != "tau"},
    )


def _one_compartment(circuit: Circuit, constants: Mapping[str, Value]) -> Circuit:
    """A circuit of one neuron with the probed rules on its only compartment. It is their source, too."""
    probed = probed_projections(circuit)
    dendrite = Dendrite(probed[0].dendrite.equations if probed[0].dendrite else "")
    cell = Population(CELLS, 1, dendrite=dendrite)
    projections = [
        Projection(cell, cell.dendrites, each.rule, name=name, weight=each.weight)
        for each, name in zip(probed, ("feedforward", "dendritic" if probed[0].dendrite else "somatic"), strict=True)
    ]
    variables = {line.name for line in parse(dendrite.equations)}
    variables |= {line.name for each in probed for line in parse(as_rule(each.rule).equations)}
    _refuse_neuron_signals(
        circuit.main_population, [dendrite, *(each.rule for each in projections)], {*variables, *constants}
    )
    initial = {name: value for name, value in circuit.initial.items() if name in variables}
    for each in probed:
        of_parts = {key.partition(".")[::2]: value for key, value in circuit.initial.items()}
        own = {name: value for (part, name), value in of_parts.items() if part in (each.name, each.target.name)}
        for name, value in {**each.initial, **own}.items():
            if name in variables and name not in ("F", "W") and not same(initial.setdefault(name, value), value):
                raise DendbalError(f"`initial` gives {name} two values, and a protocol has one. Rename one variable.")
        initial |= {each.weight: 0} if each.weight in {*each.initial, *own} else {}  # Each protocol has its own.
    others = {name: value for name, value in constants.items() if name not in RATES}
    return Circuit(circuit.name, projections, decode=None, constants=others, initial=initial)


def _refuse_neuron_signals(neurons: Population, parts: Iterable[object], own: set[str]) -> None:
    """A protocol forces its spikes, so of the neuron it has only the trace."""
    of_neuron = {"T", "lastspike", "not_refractory", *POTENTIALS, *neurons.kinds}
    of_neuron |= {line.name for line in parse(neurons.neuron.equations)}
    if lacking := names_in_strings(parts) & {f"{name}_j" for name in of_neuron} - own:
        raise DendbalError(f"A protocol has no value for {min(lacking)}. Read a constant in its place.")


def _depolarised(projection: PlannedProjection) -> PlannedProjection:
    """The projection with a rule that sees the protocol's depolarisation added to u."""
    rule, dendrite = projection.rule, projection.dendrite
    assert dendrite
    if "u" not in rule.reads and rule.reads & {"drive", "feedback", *dendrite.lines}:
        log.warning(f"The depolarisation is added to u, which the {projection.name} rule does not read.")
    shifted = {"u": "(u + win_depolarisation)"}
    blocks = {name: word_substitute(join(block), shifted) for name, block in rule.blocks.items()}
    return replace(projection, rule=Strings(word_substitute(rule.equations(), shifted), **blocks))


def notice_unread(single: Plan, settings: Iterable[str]) -> None:
    """Warn of each learning rate or constant that the user has set, and that nothing in a protocol reads."""
    parts = [single.projections[0].dendrite, *(projection.rule for projection in single.projections)]
    for name in settings:
        if not any(part and name in part.reads for part in parts):
            log.warning(f"{name} has no effect: no rule of '{single.name}' that a protocol probes reads it.")
