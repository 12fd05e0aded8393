"""Refuse, with its place, what a circuit's strings cannot mean."""

import math
import numbers
from collections.abc import Collection

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, Function, Group, TimedArray
from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers

from ..description.circuit import Circuit, Projection
from ..description.parameters import CHECKS, RATES
from ..description.serial import MissingFunction
from ..description.strings import EVENT_DRIVEN, Strings, is_noise, names_in, parse
from ..errors import DendbalError, unknown
from .plan import Plan, PlannedProjection

POTENTIALS = {"u", "drive", "feedback"}
_BUILT_IN = {*DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS, *DEFAULT_UNITS, "t", "dt", "t_in_timesteps", "du", "logit"}
_TAKEN = {*_BUILT_IN, *POTENTIALS, *CHECKS, "x_i", "z_j", "z_k", "x", "x_hat", "z", "T", "D", "i", "j", "N"}
_TAKEN |= {"learning", "du_final", "sum_F2", "image_number", "lastspike", "not_refractory", "soma_index"}


def check_circuit(circuit: Circuit) -> None:
    """Its constants, and the names in `initial`."""
    everywhere = {"T", "z", "D", "du", "W", "W_dendritic"}
    for part in circuit.parts().values():
        texts = [getattr(part, name, None) for name in ("rule", "neuron", "dendrite") if not isinstance(part, Group)]
        own = {x.name for text in texts if text for x in parse(text.equations) if x.kind != "subexpression"}
        everywhere |= own
        for name in part.initial.keys() - own if isinstance(part, Projection) else ():
            raise unknown(f"variable in `initial` of {part.name}:", name, sorted(own))
    for name in circuit.initial.keys() - everywhere - {"F"}:
        raise unknown("variable in `initial`:", name, sorted(everywhere))
    local = {key: value for part in circuit.projections for key, value in part.constants.items()}
    for name, value in [*circuit.constants.items(), *local.items()]:
        if name not in RATES or name in circuit.constants:
            _check_name(name, f"Scheme '{circuit.name}'")
        if isinstance(value, MissingFunction):
            raise DendbalError(
                f"This run needs the function '{name}', and a file holds no code. "
                f"In Python, give `resume` or `load` the argument functions={{'{name}': ...}}."
            )
        if isinstance(value, Function) and name in local:
            raise DendbalError(f"Give the function '{name}' in the circuit's constants, not in a projection's.")
        number = (
            isinstance(value, numbers.Real | np.bool_ | np.ndarray)
            and not getattr(value, "ndim", 0)
            and math.isfinite(value)
        )
        finite_table = not isinstance(value, TimedArray) or np.isfinite(value.values).all()
        if not (number or isinstance(value, Function) and finite_table):
            raise DendbalError(
                f"{name} in scheme '{circuit.name}' must be a finite number, a finite TimedArray or a Brian2 "
                f"Function, not {value!r}."
            )


def check_plan(plan: Plan) -> None:
    constants = {*plan.values, *plan.namespace}
    for population in plan.populations:
        if population.has_soma and population.neuron:
            place = f"neuron of '{population.name}'"
            _check_own(population.neuron, place, constants, {"T"})
            _check_writes(population.neuron, place, {"z", "lastspike"}, constants)
        if population.dendrite:
            place = f"dendrite of '{population.name}'"
            _check_own(population.dendrite, place, constants, {"u"})
            for name in (x for x in population.dendrite.lines if x.endswith(("_pre", "_post"))):
                raise DendbalError(f"Rename {name} in the {place}: to a synapse, that ending names one of its sides.")
            for name in ("u", "output"):
                if population.dendrite.lines[name].unit != "1":
                    raise DendbalError(f"{name} in the {place} must have no unit. Divide it by one, such as mV.")
            _check_reads(population.dendrite, place, {"drive", "feedback", "z_j", *constants, *population.local})
    for projection in plan.projections:
        _check_link(projection, constants)


def signals_of(projection: PlannedProjection) -> set[str]:
    """The activity that its rule may read."""
    dendrite = projection.dendrite.lines if projection.dendrite else {}
    return {projection.signal, "z_j", *POTENTIALS, *dendrite}


def _check_link(projection: PlannedProjection, constants: set[str]) -> None:
    rule, place = projection.rule, f"{projection.name} rule"
    if projection.source.is_images and projection.weight != "F":
        raise DendbalError(f"The {place} must define F, because its source is the images.")
    if rule.lines[projection.weight].unit != "1" or "shared" in rule.lines[projection.weight].flags:
        raise DendbalError(f"{projection.weight} in the {place} must have the unit 1, and cannot be shared.")
    if rule.blocks.get("on_pre") and projection.source.neuron is None:
        raise DendbalError(
            f"The {place} has on_pre, but its source has no spikes. Use a Poisson input, or a group that fires."
        )
    signals = signals_of(projection) | ({"sum_F2"} if projection.weight == "F" else set())
    _check_own(rule, place, constants | signals, {projection.weight})
    _check_reads(rule, place, signals | constants | {*projection.target.local, "lastupdate"})
    _check_writes(rule, place, set(), signals | constants)
    for name in sorted(rule.written - rule.lines.keys()):
        if name in _seen_by_synapses(projection):
            raise DendbalError(
                f"The {place} sets {name}, which belongs to a neuron or to Brian2, and a rule changes only its own "
                "variables. If it is meant as a temporary, rename it."
            )
    for name in rule.flagged(EVENT_DRIVEN):
        for signal in sorted(names_in(rule.inlined(rule.derivatives.get(name, "0"))) & {*signals, "du"}):
            raise DendbalError(
                f"{name} in the {place} cannot be event-driven: it reads {signal}, which keeps changing."
            )


def _seen_by_synapses(projection: PlannedProjection) -> set[str]:
    """The names that Brian2 takes, in a synapse's statement, for a variable of its source, its target or its own."""
    target = projection.dendrite if projection.on_dendrites else projection.target.neuron
    of_target = {*target.lines} if target else set()
    of_source = {*projection.source.neuron.lines} if projection.source.neuron else set()
    sided = {f"{name}_post" for name in of_target | _TAKEN} | {f"{name}_pre" for name in of_source | _TAKEN}
    return of_target | sided | {"delay", "lastupdate", "N_incoming", "N_outgoing"}


def _check_name(name: str, owner: str, taken: Collection[str] = ()) -> None:
    reserved = name in _TAKEN or name in taken or is_noise(name) or name.startswith(("win_", "in_transit_", "_"))
    if reserved or not (name.isascii() and name.isidentifier()):
        raise DendbalError(f"{owner} cannot define '{name}': that name is taken or invalid.")


def _check_own(strings: Strings, place: str, taken: set[str], given: set[str]) -> None:
    for name in strings.lines.keys() - given:
        if not name.startswith("win_draw_"):
            _check_name(name, f"The {place}", taken)


def _check_reads(strings: Strings, place: str, offered: set[str]) -> None:
    temporary = strings.written - strings.lines.keys()
    in_equations = get_identifiers(" ".join(line.code for line in strings.lines.values()))
    known = offered | strings.lines.keys()
    for name in sorted(((strings.reads - temporary) | in_equations) - known - _BUILT_IN):
        if not is_noise(name):
            raise unknown(f"name in the {place}:", name, sorted(x for x in known if not x.startswith("win_")))


def _check_writes(strings: Strings, place: str, writable: set[str], others: set[str]) -> None:
    """Brian2 takes an unknown name on the left for a temporary, so a misspelt one would change nothing."""
    for block in strings.blocks.values():
        for index, (name, operator, _) in enumerate(block):
            if name in strings.variables or name in writable:
                continue
            if name in _TAKEN or name in others or name in strings.lines:
                raise DendbalError(f"The {place} cannot change {name}, which is given or computed anew at each step.")
            if not name.startswith(("win_draw_", "win_temporary_")):
                _check_name(name, f"The {place}")
            assigned = any(earlier == name for earlier, _, _ in block[:index]) or operator == "="
            if not (assigned and any(name in get_identifiers(code) for *_, code in block[index + 1 :])):
                raise unknown(f"variable that the {place} changes:", name, strings.variables)
        unset = strings.written - strings.lines.keys() - writable
        for name, _, code in block:
            for temporary in sorted(get_identifiers(code) & unset):
                raise DendbalError(f"The {place} reads {temporary} before it sets it. Declare it, if it is to last.")
            unset.discard(name)
