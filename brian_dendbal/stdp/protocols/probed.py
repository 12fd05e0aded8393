"""What a protocol probes of a scheme, a circuit or a rule: the rule for F and the rule for W, with their values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from brian2 import Quantity, ms

from ...circuit.config import check_constant
from ...circuit.parameters import values
from ...circuit.parameters.parameters import RATES
from ...circuit.parameters.presets import LEARNING
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.fitted import Fitted
from ...circuit.parts.parts import Dendrite, Neuron, Population, Projection, Rule, as_rule, names_in_strings
from ...circuit.parts.reference_rules import RULES
from ...circuit.parts.schemes import SCHEMES, Scheme, as_circuit, find_scheme
from ...circuit.parts.tools import SOURCES, Tool
from ...circuit.parts.voltage_rules import CLOPATH_NEURON
from ...circuit.precedence import own_numbers
from ...circuit.strings.parsed import Strings, parse
from ...plan.parts.plan import Value
from ...plan.parts.voltage import VOLTAGE, published_dt
from ...support.equality import same
from ...support.errors import DendbalError, explained, unknown
from .not_given import is_given
from .protocol import NUMBERS, Protocol
from .trains import DEFAULT_DT

Network = Scheme | Circuit
# A protocol has its own spikes and weights for one compartment, so wiring, sizes, rates and thresholds play no part.
PROTOCOLS = Tool(
    "An STDP protocol",
    {
        Projection: "source target rule name eta constants initial connect weight clustered same_input",
        Rule: "equations on_pre on_post bounds constants pre_delay",
        Population: "name size neuron dendrite compartments rate tau du eta_T tied one_spike_per_step",
        Neuron: "equations threshold reset refractory method",
        Dendrite: "equations compartments",
        **SOURCES,
    },
)
_PLAIN_SYNAPSES = "It has no short-term plasticity, and its times are those at which the spikes reach the synapse."


def as_network(given: str | Scheme | Circuit | Rule, protocols: Sequence[Protocol] = ()) -> Network:
    """The scheme or circuit that is meant. A rule alone takes the place of the paper's rule for its weight.

    If it reads a `voltage` that some of the protocols do not give, it also gets Clopath's neuron.
    """
    if isinstance(given, str) and given not in SCHEMES and given not in RULES:
        raise unknown("scheme or rule", given, [*SCHEMES, *RULES])
    name = "rule"
    if isinstance(given, str) and given in RULES:
        name, given = given, RULES[given]
    if not isinstance(given, Rule):
        return find_scheme(given)
    with explained("the rule"):
        own = {line.name for line in parse(given.equations)}
    parts: dict[str, Any] = {"feedforward" if "F" in own else "dendritic": given}
    if VOLTAGE in names_in_strings([given]) - own - {*given.constants} and any(x.voltage is None for x in protocols):
        parts["neuron"] = CLOPATH_NEURON
    return SCHEMES["somatic" if "F" in own else "simultaneous"].variant(name, **parts)


def time_step(network: Network, given: object) -> Quantity:
    """The checked dt. By default it is the neuron's published one."""
    if given is None:
        return published_dt(parse(as_circuit(network).main_population.neuron.equations)) or DEFAULT_DT
    return values.checked("dt", values.duration, given)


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
        if any(each.rule != options[0].rule or own_numbers(each) != own_numbers(options[0]) for each in options):
            raise DendbalError(
                f"A protocol probes one rule for {weight}, but {' and '.join(each.name for each in options)} have "
                "different ones. Give it a circuit with one of them."
            )
        PROTOCOLS.check(*options, advice=_PLAIN_SYNAPSES)
        found.append(options[0])
    if not neurons.is_spiking:
        raise PROTOCOLS.refusal(Neuron, "threshold", neurons.name, "Its neuron must be one that spikes.")
    for other in (each for each in circuit.projections if each.population.name == neurons.name):
        if not other.adds_to_potential:
            raise PROTOCOLS.refusal(Projection, "weight", other.name, "Its synapses are those of F and W.")
    return found[0], found[1]


def protocol_values(network: Network, settings: Mapping[str, object]) -> dict[str, Value]:
    """The learning rates and constants: those of the bars task, a fit's, the projections' own, and `settings`."""
    circuit = as_circuit(network)
    if taken := circuit.constants.keys() & {"seed", "synapses", "progress", "leave_one_out"}:
        raise DendbalError(f"Rename the constant '{min(taken)}': `simulate` or `fit` has an argument of that name.")
    preset = LEARNING["bars"].get(circuit.preset, {})
    found = {name: preset.get(name, 5e-5) / ms for name in RATES} | dict(circuit.constants)
    fitted = circuit.fitted.values if circuit.fitted else {}
    found |= {name: values.checked(name, values.learning_rate, fitted[name]) for name in RATES if name in fitted}
    excitatory, inhibitory = probed_projections(circuit)
    for own, other in ((excitatory, inhibitory), (inhibitory, excitatory)):
        for name, value in own_numbers(own).items():
            others = own_numbers(other).get(name, found.get(name))
            if name in _reads(other) and not same(value, others):
                raise DendbalError(
                    f"{own.name} and {other.name} have different values of {name}, and a protocol has one. Rename one."
                )
    found |= own_numbers(excitatory) | own_numbers(inhibitory)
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


def takes_fitted(protocol: Protocol, name: str, fitted: Fitted) -> bool:
    """Whether a fitted field replaces a protocol's: if that was not given, or is as it was in the measurements."""
    if name not in (*NUMBERS, "evolve"):
        raise unknown("fitted value", name, NUMBERS)
    value = getattr(protocol, name)
    return not is_given(value) or any(same(value, measured, 1e-9) for measured in fitted.replaced.get(name, ()))


def with_fitted_fields(protocols: Sequence[Protocol], fitted: Fitted | None) -> list[Protocol]:
    """The protocols with the fields that a fit has found."""
    if fitted is None:
        return list(protocols)
    fields = {name: value for name, value in fitted.values.items() if name not in RATES}
    taken = [{x: value for x, value in fields.items() if takes_fitted(each, x, fitted)} for each in protocols]
    return [replace(each, **its) if its else each for each, its in zip(protocols, taken, strict=True)]
