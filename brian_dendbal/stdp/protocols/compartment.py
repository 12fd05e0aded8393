"""The plan of one trial: a neuron with one compartment, and the probed rules as they see a protocol."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity
from brian2.utils.stringtools import get_identifiers, word_substitute

from ...circuit.parameters.parameters import RATES, Parameters
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.constants import ROUNDING
from ...circuit.parts.parts import (
    ONLY_KIND,
    Dendrite,
    Neuron,
    Population,
    Projection,
    Rule,
    SpikingInput,
    as_rule,
    names_in_strings,
)
from ...circuit.parts.schemes import as_circuit
from ...circuit.parts.state_keys import StateKeys
from ...circuit.precedence import Settings, start_value
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import DRAWS, Strings, parse
from ...plan.parts.checks import check_circuit
from ...plan.parts.plan import POTENTIALS, Plan, PlannedProjection, Value
from ...plan.parts.voltage import RULES_VOLTAGE, VOLTAGE, published_dt
from ...plan.planner import plan_circuit
from ...plan.state.given_start import given_start, start_array
from ...plan.state.variables import state_variables
from ...support.equality import same
from ...support.errors import DendbalError
from ...support.notices import notice
from .not_given import is_given
from .probed import PROTOCOLS, Network, probed_projections
from .protocol import MAPPING, Protocol

CELLS = "cells"
BASELINE = "voltage_baseline"  # A rule's constant, which a protocol with a voltage replaces by its own.
# What a protocol's voltage makes of u, and what it adds to z_j.
MAPPED_U = "(win_given_voltage - win_voltage_rest)/win_voltage_per_u"
PLATEAU = "win_has_voltage*clip((win_given_voltage - win_voltage_plateau)/win_voltage_per_z, 0, inf)"


def one_trial(network: Network, constants: Mapping[str, Value], dt: Quantity, protocols: Sequence[Protocol]) -> Plan:
    """The checked plan of one neuron with one compartment. The first projection excites it, and the second inhibits."""
    check_circuit(as_circuit(network))  # The parts that are not probed may be misspelt too.
    _check_time_constants(as_circuit(network), protocols)
    circuit = _one_compartment(as_circuit(network), constants)
    rates: dict[str, Quantity] = {name: constants[name] for name in RATES}
    # Each protocol brings its own tau and spikes. These values only suit any dt.
    parameters = Parameters(neurons=1, dt=dt, tau=dt, presentation=dt, fade=0 * dt, rate=0.5 / dt, **rates)
    plan = plan_circuit(Settings(circuit, parameters), StateKeys(circuit, are_short=False), shapes={})
    cell, projections = plan.main_population, plan.projections
    for projection in projections:
        if projection.ends_used:
            advice = f"It has no {min(projection.ends_used)}. Read the neuron's v as v_j, and the source as x_i or z_k."
            raise PROTOCOLS.refusal(Rule, "equations", projection.name, advice)
    assert cell.neuron
    read = cell.dendrites[ONLY_KIND].strings.reads.union(cell.neuron.reads, *(each.rule.reads for each in projections))
    if lacking := read & {"rate", "eta_T", "eta_du", "du_final", "T", "T_j"} - _own_names(plan):
        raise DendbalError(f"A protocol has no value for {min(lacking)}. Read a constant in its place.")
    _notice_ignored_fields(plan, protocols)
    return replace(
        plan,
        circuit=replace(circuit, initial=_start_values(plan)),
        populations=(cell,),
        projections=tuple(replace(_as_rule_sees(each, protocols), compartment=None) for each in projections),
        values={name: value for name, value in plan.values.items() if name in constants},
        namespace={name: value for name, value in plan.namespace.items() if name != "tau"},
    )


def _check_time_constants(circuit: Circuit, protocols: Sequence[Protocol]) -> None:
    """Refuse a part's own tau that the protocols, which set all traces, would replace by another."""
    excitatory, inhibitory = probed_projections(circuit)
    senders = {"tau_input": excitatory.source, "tau_neuron": excitatory.population, "tau_inhibition": inhibitory.source}
    for name, part in senders.items():
        if not isinstance(part, Population | SpikingInput) or part.tau is None:
            continue
        if not all(same(getattr(protocol, name) or protocol.tau, part.tau, ROUNDING) for protocol in protocols):
            advice = f"Its traces have the protocol's time constants. Give the protocol {name} = {part.tau} too."
            raise PROTOCOLS.refusal(type(part), "tau", part.name, advice)


def _own_names(plan: Plan) -> set[str]:
    parts = [plan.projections[0].dendrite, *(projection.rule for projection in plan.projections)]
    return {*plan.circuit.constants, *(name for part in parts if part for name in part.lines)}


def _one_compartment(circuit: Circuit, constants: Mapping[str, Value]) -> Circuit:
    """A circuit of one neuron with the probed rules on its only compartment. It is their source, too."""
    probed, neurons = probed_projections(circuit), circuit.main_population
    kind, others = probed[0].kind, {name: value for name, value in constants.items() if name not in RATES}
    dendrite = Dendrite(probed[0].dendrite.equations if probed[0].dendrite else "")
    rules = [as_rule(each.rule) for each in probed]
    own = {
        *constants,
        *(line.name for text in (dendrite.equations, *(x.equations for x in rules)) for line in parse(text)),
    }
    for projection, rule in zip(probed, rules, strict=True):
        if indices := names_in_strings([rule]) & {"i", "j", "N_pre", "N_post"} - own:
            raise PROTOCOLS.refusal(Rule, "equations", projection.name, f"Its one synapse has no {min(indices)}.")
    neuron = _forced_neuron(neurons, kind, names_in_strings([dendrite, *rules]) - own)
    if kind and kind != ONLY_KIND and f"{kind}_j" not in own:  # The one compartment is all of its kind.
        dendrite, *rules = (_renamed(part, {f"{kind}_j": f"{ONLY_KIND}_j"}) for part in (dendrite, *rules))

    if "x_pre" not in own:  # The source is a neuron here.
        rules[0] = _renamed(rules[0], {"x_pre": "x_i"})
    cell = Population(CELLS, 1, neuron=neuron, dendrite=dendrite)
    names = ("feedforward", "dendritic" if probed[0].dendrite else "somatic")
    projections = [
        Projection(cell, cell.dendrites, rule, name=name, weight=each.weight)
        for each, rule, name in zip(probed, rules, names, strict=True)
    ]
    parts: list[tuple[str, str, Neuron | Dendrite | Rule, Mapping[str, Any]]]
    parts = [(neurons.name, CELLS, neuron, {}), (probed[0].target.name, cell.dendrites.name, dendrite, {})]
    parts += [(each.name, name, rule, each.initial) for each, name, rule in zip(probed, names, rules, strict=True)]
    initial = {}
    for old_name, name, part, its_own in parts:
        for variable in Strings(part.equations).variables:
            value = start_value(circuit, old_name, variable, its_own)
            if value is not None:  # Each protocol has its own weights.
                initial[f"{name}.{variable}"] = 0 if isinstance(part, Rule) and variable in ("F", "W") else value
    return Circuit(circuit.name, projections, decode=None, constants=others, initial=initial)


def _forced_neuron(neurons: Population, kind: str, read: set[str]) -> Neuron:
    """The neuron without its threshold. It is left out if that changes nothing of what is `read`."""
    neuron = neurons.neuron
    strings = Strings(neuron.equations, reset=neuron.reset)
    signals = {f"{name}_j" for name in ("lastspike", "not_refractory", *POTENTIALS, *neurons.kinds, *strings.lines)}
    signals |= {f"{name}_{end}" for name in strings.lines for end in ("pre", "post")}
    has_voltage = VOLTAGE in read and bool(strings.lines)
    if not (read & signals or has_voltage or "z" in strings.written):
        return Neuron(threshold="")
    other_kinds = neurons.kinds.keys() - {kind}
    if lacking := (strings.reads & other_kinds) | (read & {f"{name}_j" for name in other_kinds}):
        raise DendbalError(f"A protocol has one kind of dendrite, and so no value for {min(lacking)}.")
    return _renamed(replace(neuron, threshold=""), {"i": "0", "N": "1", **({kind: ONLY_KIND} if kind else {})})


def _renamed(part: Any, names: Mapping[str, str]) -> Any:
    """A neuron, a dendrite or a rule with other names in its strings."""
    texts = {key: text for key, text in vars(part).items() if key in ("equations", "reset", "on_pre", "on_post")}
    return replace(part, **{key: word_substitute(text, names) for key, text in texts.items()})


def _start_values(plan: Plan) -> dict[str, float]:
    """Each entry of `initial` as one checked number in SI units."""
    found = {}
    for key, variable in state_variables(plan).items():
        given = plan.circuit.initial.get(key)
        if isinstance(given, str) and get_identifiers(given) & DRAWS:
            raise DendbalError(f"All trials of a protocol start alike, so {variable.name} cannot start at '{given}'.")
        if given is not None:
            value = given_start(plan, variable.owner, variable.name)
            value = np.ravel(value)[0] if isinstance(given, str) else value
            found[key] = float(start_array(variable.name, replace(variable, shape=()), value))  # type: ignore[arg-type]
    return found


def _as_rule_sees(projection: PlannedProjection, protocols: Sequence[Protocol]) -> PlannedProjection:
    """The projection with a rule that reads the protocols' voltage, and their depolarisation added to u."""
    has_voltage = [protocol.voltage is not None for protocol in protocols]
    dendrite, seen = projection.dendrite, {}
    assert dendrite
    if any(has_voltage):
        if VOLTAGE in {*projection.rule.lines, *projection.rule.written}:
            raise DendbalError(f"The {projection.name} rule defines `voltage`, which the protocol gives. Drop one.")
        given = {"u": MAPPED_U, RULES_VOLTAGE: "win_given_voltage"}
        given |= {VOLTAGE: "win_given_voltage"} if VOLTAGE in dendrite.lines else {}
        given |= {BASELINE: "win_baseline"} if BASELINE not in projection.rule.lines else {}
        mixed = "({given})" if all(has_voltage) else "(win_has_voltage*{given} + (1 - win_has_voltage)*{own})"
        seen = {name: mixed.format(given=code, own=name) for name, code in given.items()}
        seen["z_j"] = f"(z_j + {PLATEAU})"
    if any(protocol.depolarisation for protocol in protocols):
        seen["u"] = f"({seen.get('u', 'u')} + win_depolarisation)"
    if not seen:
        return projection
    rule = projection.rule.rewritten(lambda code, _: _substituted_at_once(code, seen))
    past = {name: replace(x, name=seen.get(x.name, x.name)) for name, x in projection.past_values.items()}
    return replace(projection, rule=rule, past_values=past)


def _substituted_at_once(code: str, replacements: Mapping[str, str]) -> str:
    """Brian2's function would also replace names within the replacements."""
    return re.sub(r"\b\w+\b", lambda word: replacements.get(word[0], word[0]), code)


def _notice_ignored_fields(plan: Plan, protocols: Sequence[Protocol]) -> None:
    """Warn if the rules do not read what a depolarisation or a voltage changes, or read more than that."""
    has_voltage = any(protocol.voltage is not None for protocol in protocols)
    if has_voltage and VOLTAGE in plan.circuit.constants:
        raise DendbalError("`voltage` is a constant of the scheme, and the protocol gives one too. Rename the first.")
    if not has_voltage and any(is_given(getattr(protocol, name)) for protocol in protocols for name in MAPPING):
        notice("no_effect", f"{', '.join(MAPPING)} have no effect: no protocol has a voltage.")
    for projection in plan.projections:
        rule, dendrite = projection.rule, projection.dendrite
        assert dendrite
        computed = {"drive", "feedback", *dendrite.lines}
        if any(x.depolarisation for x in protocols) and "u" not in rule.reads and rule.reads & computed:
            notice("no_effect", f"The depolarisation is added to u, which the {projection.name} rule does not read.")
        codes = [line.code for name, line in rule.lines.items() if name != RULES_VOLTAGE]
        read = get_identifiers(" ".join([*codes, *(code for block in rule.blocks.values() for *_, code in block)]))
        if has_voltage and (unclamped := read & {*computed, *projection.signals_read} - {"u", "z_j", VOLTAGE}):
            notice("protocol", f"The voltage does not act on {min(unclamped)}, which the {projection.name} rule reads.")
    if has_voltage and not plan.projections[0].rule.reads & {"u", "z_j", VOLTAGE, RULES_VOLTAGE}:
        notice("no_effect", "The voltage has no effect on F, whose rule reads none of voltage, u and z_j.")


def has_neuron(single: Plan) -> bool:
    """Whether the trial runs the neuron's own strings, or lets a rule read more of it than its trace."""
    cell = single.main_population
    assert cell.neuron
    read = {signal.quantity for signal in single.signals_read(single.projections[0].target)}
    return bool(cell.neuron.derivatives or cell.neuron.written or read - {"z"})


def reads_voltage(single: Plan) -> bool:
    """Whether a rule reads the `voltage` that the package gives it."""
    return any(RULES_VOLTAGE in projection.rule.lines for projection in single.projections)


def spikes_early(single: Plan) -> bool:
    """Whether the neuron has a published step. Its peak then follows a step after the reset, at the spike's time."""
    return published_dt(parse(single.circuit.main_population.neuron.equations)) is not None


def is_felt(single: Plan, weight: str) -> bool:
    """Whether any rule depends on F or on W: directly, or through the potentials, the dendrite or the neuron."""
    projection, neuron = single.projections[0 if weight == "F" else 1], single.main_population.neuron
    assert projection.dendrite and neuron
    follows = {"u", projection.potential, *projection.dendrite.lines}
    moves_neuron = bool(neuron.reads & {*POTENTIALS, ONLY_KIND})
    for each in single.projections:
        rule, signals = each.rule, each.signals_read
        codes = [*rule.derivatives.values(), *(code for block in rule.blocks.values() for _, _, code in block)]
        read = needed_for(get_identifiers(" ".join(codes)), rule.lines.values())
        of_soma = {name for name in signals if moves_neuron or signals[name].follows_potentials}
        if read & {projection.weight, *follows, *of_soma}:
            return True
    return False


def only_rules_for(single: Plan, weights: Collection[str]) -> Plan:
    """The plan without the rules of other weights. Those cannot change what these weights do."""
    needed = {"F" if weight == "F" else "W" for weight in weights}
    projections = [
        x if x.weight in needed else replace(x, rule=Strings(f"{x.weight} : 1"), past_values={})
        for x in single.projections
    ]
    return replace(single, projections=tuple(projections))


def evolves_by_default(single: Plan, weight: str) -> set[str]:
    """The measured weight if its own rule depends on it or bounds it, and otherwise nothing."""
    is_bounded = single.projections[0 if weight == "F" else 1].is_constrained
    return {weight} if is_bounded or is_felt(only_rules_for(single, [weight]), weight) else set()


def notice_unread(single: Plan, settings: Iterable[str]) -> None:
    """Warn of each learning rate or constant that the user has set, and that nothing in a protocol reads."""
    parts = [single.main_population.neuron, single.projections[0].dendrite, *(x.rule for x in single.projections)]
    for name in settings:
        if not any(part and name in part.reads for part in parts):
            notice("no_effect", f"{name} has no effect: no rule of '{single.name}' that a protocol probes reads it.")
