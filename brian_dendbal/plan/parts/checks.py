"""Validate the constants and the strings of a circuit. Each error names the rule, the neuron or the dendrite."""

import math
import numbers
from collections.abc import Collection

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, Function, TimedArray
from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers

from ...circuit.parameters.parameters import RATES
from ...circuit.parameters.spike_rows import are_spike_rows
from ...circuit.parts.circuit import Circuit, columns_of
from ...circuit.parts.parts import ONLY_KIND, as_rule
from ...circuit.precedence import STRUCTURE
from ...circuit.serial import MissingFunction
from ...circuit.strings.parsed import EVENT_DRIVEN, Strings, is_noise, names_in
from ...support.errors import DendbalError, unknown
from .plan import (
    DELIVERED,
    DELIVERED_AT,
    POTENTIALS,
    EndVariable,
    Plan,
    PlannedDendrites,
    PlannedPopulation,
    PlannedProjection,
)
from .short_term import SHARE

# What any string may read.
BUILT_IN = {*DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS, *DEFAULT_UNITS, "t", "dt", "t_in_timesteps", "du", "logit"}
# What no user may define.
_TAKEN = {
    *BUILT_IN,
    *POTENTIALS,
    *RATES,
    *STRUCTURE,
    "eta_du",
    "rate",
    "tau",
    "x_i",
    "z_j",
    "z_k",
    "x",
    "x_hat",
    "z",
    "T",
    "D",
    "i",
    "j",
    "N",
}
_TAKEN |= {"learning", "du_final", "sum_F2", "image_number", "lastspike", "not_refractory", "soma_index"}


def check_circuit(circuit: Circuit) -> None:
    """Check the names of the parts, those in each `initial`, and the constants."""
    for name in [*circuit.parts(), *circuit.inputs]:
        if name == "win" or name.startswith("win_"):  # The names of a part's objects go on with an underscore.
            raise DendbalError(f"Rename the part '{name}': names that start with win_ are the package's.")
    _check_initial(circuit)
    of_projections = {name: value for each in circuit.projections for name, value in each.constants.items()}
    for name, value in [*circuit.constants.items(), *of_projections.items()]:
        if name not in RATES or name in circuit.constants:
            _check_name(name, f"Scheme '{circuit.name}'")
        if isinstance(value, MissingFunction):
            raise DendbalError(
                f"This run needs the function '{name}', and a file holds no code. "
                f"In Python, give `resume` or `load` the argument functions={{'{name}': ...}}."
            )
        if isinstance(value, Function) and name in of_projections:
            raise DendbalError(f"Give the function '{name}' in the circuit's constants, not in a projection's.")
        if not _is_valid_constant(value):
            raise DendbalError(
                f"{name} in scheme '{circuit.name}' must be a finite number, a finite TimedArray or a Brian2 "
                f"Function, not {value!r}."
            )


def _check_initial(circuit: Circuit) -> None:
    """Refuse a start value for a variable that no part has."""
    variables = {decoder.name: {"D"} for decoder in circuit.decoders}  # By part.
    for population in circuit.populations:
        of_spikes = {"T", "z"} if population.is_spiking else set()
        variables[population.name] = {*of_spikes, *Strings(population.neuron.equations).variables}
        for kind, dendrite in population.kinds.items():
            variables[population[kind].name] = {*Strings(dendrite.equations).variables}
    for projection in circuit.projections:
        rules = [as_rule(rule) for rule in (projection.rule, projection.clustered) if rule]
        own = variables[projection.name] = {name for rule in rules for name in Strings(rule.equations).variables}
        if DELIVERED in own:
            raise DendbalError(
                f"The {projection.name} rule cannot define '{DELIVERED}': that name is taken or invalid."
            )
        if strangers := projection.initial.keys() - own:
            raise unknown(f"variable in `initial` of {projection.name}:", min(strangers), sorted(own))
    plain = {"du", "W", "W_dendritic"}.union(*variables.values())
    of_parts = {f"{part}.{name}" for part, names in variables.items() for name in names}
    if strangers := circuit.initial.keys() - plain - of_parts - {"F"}:
        raise unknown("variable in `initial`:", min(strangers), sorted(of_parts if "." in min(strangers) else plain))


def _is_valid_constant(value: object) -> bool:
    if isinstance(value, Function):
        return not isinstance(value, TimedArray) or bool(np.isfinite(value.values).all())
    return (
        isinstance(value, numbers.Real | np.bool_ | np.ndarray)
        and getattr(value, "ndim", 0) == 0
        and math.isfinite(value)
    )


def check_plan(plan: Plan) -> None:
    """Check what the strings of each neuron, dendrite and rule define, read and write."""
    constants = {*plan.values, *plan.namespace}
    for population in plan.neurons:
        _check_neuron(population, constants)
        for dendrites in population.dendrites.values():
            _check_dendrite(population, dendrites, constants)
    for projection in plan.projections:
        _check_source(projection)
        _check_rule(projection, constants, plan.circuit.inputs)
    _check_sums(plan)


def _check_neuron(population: PlannedPopulation, constants: set[str]) -> None:
    """Check what a population's neuron defines, reads and writes, and the names of its kinds of dendrite."""
    neuron, place = population.neuron, f"neuron of '{population.name}'"
    assert neuron
    for kind in population.outputs:
        is_sided = kind.endswith(("_pre", "_post"))
        _check_name(kind, f"As a kind of dendrite, '{population.name}'", [kind] if is_sided else constants)
    given = constants | {*population.outputs}
    _check_defined(neuron, place, given, allowed={"T"} if population.has_threshold else {"x"})
    if population.has_threshold:
        offered, unlisted = given | POTENTIALS | {"z"}, _TAKEN
    else:
        offered, unlisted = given | POTENTIALS, _TAKEN - {"z", "T", "x", "lastspike", "not_refractory"}
        _check_signal(population)
    _check_reads(neuron, place, offered, unlisted)
    _check_reads(
        Strings("", population.margin), f"one_spike_per_step of '{population.name}'", offered | {*neuron.lines}
    )
    _check_writes(neuron, place, {"z", "lastspike"} if population.has_threshold else set(), given)
    if of_spikes := {"z", "lastspike"} & {name for name, _, _ in neuron.blocks.get("on_image", [])}:
        raise DendbalError(f"The on_image of the {place} cannot change {min(of_spikes)}, which follows the spikes.")


def _check_signal(population: PlannedPopulation) -> None:
    """Refuse an x of units that do not spike if it is not known as a step begins, when their synapses read it."""
    x = population.signals.get("x_j")
    if x and (x.unit != "1" or x.follows_potentials):
        raise DendbalError(
            f"x is the signal that '{population.name}' sends. It must have no unit, and follow the unit's variables "
            "alone, as with 'dx/dt = (tanh(u) - x)/(5*ms) : 1'."
        )


def dendrite_place(population: str, kind: str) -> str:
    """What an error message calls a kind of dendrite."""
    return f"dendrite of '{population}'" if kind == ONLY_KIND else f"{kind} dendrite of '{population}'"


def _check_dendrite(population: PlannedPopulation, dendrites: PlannedDendrites, constants: set[str]) -> None:
    """Check what one kind of dendrite defines and reads."""
    dendrite, place = dendrites.strings, dendrite_place(population.name, dendrites.kind)
    _check_defined(dendrite, place, constants, allowed={"u"})
    for name, line in dendrite.lines.items():
        if name.endswith(("_pre", "_post")):
            raise DendbalError(f"Rename {name} in the {place}: to a synapse, that ending names one of its sides.")
        if name in ("u", "output") and line.unit != "1":
            raise DendbalError(f"{name} in the {place} must have no unit. Divide it by one, such as mV.")
    _check_reads(dendrite, place, {"drive", "feedback", *population.signals, *constants}, dendrites.neuron_signals)


def signals_of(projection: PlannedProjection) -> set[str]:
    """The activity that a projection's rule may read."""
    of_dendrite = projection.dendrite.lines if projection.dendrite else {}
    of_source = [projection.signal] if projection.source.has_signal else []
    return {*of_source, *projection.neuron_signals, *POTENTIALS, *of_dendrite, *projection.ends}


def _check_source(projection: PlannedProjection) -> None:
    """Check that a source has the signal and the spikes that its synapses need."""
    source, place = projection.source, f"{projection.name} rule"
    if source.is_images and projection.weight == "W":
        raise DendbalError(f"The {place} must define F, because its source is the images.")
    if projection.potential and not source.has_signal:
        raise DendbalError(
            f"'{source.name}' does not spike, so it has no trace for the weights {projection.weight} of "
            f"{projection.name}. Give its Neuron a signal such as 'x = r : 1', or write a rule with a summed variable."
        )
    if projection.rule.blocks.get("on_pre") and not source.has_spikes:
        raise DendbalError(
            f"The {place} has on_pre, but its source has no spikes. Use a Poisson input, Recorded units, or a group "
            "that fires."
        )
    if projection.rule.blocks.get("on_post") and not projection.target.has_spikes:
        raise DendbalError(f"The {place} has on_post, but '{projection.target.name}' does not spike.")


def _check_sums(plan: Plan) -> None:
    """Refuse a summed variable that is no plain variable of the target, or that something else changes too."""
    summing: dict[EndVariable, str] = {}
    for projection in plan.projections:
        of_target = projection.dendrite or projection.target.neuron
        for name in projection.rule.flagged("summed"):
            variable = projection.ends.get(name)
            is_declared = variable and variable.is_settable and name.endswith("_post")
            if not (variable and of_target and is_declared) or variable.name in of_target.derivatives:
                bare = name.removesuffix("_post").removesuffix("_pre")
                raise DendbalError(
                    f"The {projection.name} rule cannot sum into {name}. That needs NAME_post, with a NAME that "
                    f"{projection.group_name} declares without an equation, as in "
                    f"'{bare if bare not in _TAKEN else 'current'} : {projection.rule.lines[name].unit}'."
                )
            if summing.setdefault(variable, projection.name) != projection.name:
                raise DendbalError(
                    f"{summing[variable]} and {projection.name} both sum into {variable.name} of {variable.group}. "
                    "As in Brian2, give each a variable of its own."
                )


def _check_rule(projection: PlannedProjection, constants: set[str], inputs: Collection[str]) -> None:
    """Check what a rule defines, reads and writes."""
    rule, weight, place = projection.rule, projection.weight, f"{projection.name} rule"
    if projection.potential and rule.lines[weight].unit != "1":
        raise DendbalError(
            f"{weight} in the {place} must have the unit 1, since it adds to the {projection.potential}. A weight of "
            "another name, such as w, may have any unit."
        )
    if weight and "shared" in rule.lines[weight].flags:
        raise DendbalError(f"{weight} in the {place} is a weight, and cannot be shared.")
    signals = signals_of(projection) | ({"sum_F2"} if weight == "F" else set())
    of_dendrites = {*projection.dendrites.neuron_signals} if projection.dendrites else set()
    _check_defined(
        rule,
        place,
        constants | signals | of_dendrites,
        allowed={
            *rule.flagged("summed"),
            *([weight] if projection.potential else []),
            *({DELIVERED, DELIVERED_AT} & projection.lasting),
        },
    )
    undefined = rule.reads - rule.written - rule.lines.keys() - signals - constants - BUILT_IN
    for name in inputs:
        if {name, f"{name}_j"} & undefined and projection.source.name != name:
            raise DendbalError(
                f"The {place} cannot read the input '{name}' itself. Project it onto a kind of dendrite of the "
                "receiving neurons, such as 'modulator', and read that as modulator_j."
            )
    _check_reads(rule, place, signals | constants | {"lastupdate"})
    settable = {name for name, variable in projection.ends.items() if variable.is_settable and name.endswith("_post")}
    if foreign := (rule.written - rule.lines.keys() - settable) & _seen_by_synapses(projection) - POTENTIALS:
        raise DendbalError(
            f"The {place} sets {min(foreign)}. A rule changes only its own variables, and as NAME_post those that its "
            "target's equations declare. If it is meant as a temporary, rename it."
        )
    _check_writes(rule, place, settable | ({SHARE} if DELIVERED in projection.lasting else set()), signals | constants)
    for name in rule.flagged(EVENT_DRIVEN):
        if changing := names_in(rule.inlined(rule.derivatives.get(name, "0"))) & {*signals, "du"}:
            raise DendbalError(
                f"{name} in the {place} cannot be event-driven: it reads {min(changing)}, which keeps changing."
            )


_TAKEN_AT_ENDS = {f"{name}_{end}" for name in _TAKEN for end in ("pre", "post")}


def _seen_by_synapses(projection: PlannedProjection) -> set[str]:
    """The names that Brian2 takes, in a synapse's statement, for a variable of its source, its target or its own."""
    target = projection.dendrite if projection.on_dendrites else projection.target.neuron
    of_target = {*target.lines} if target else set()
    of_target.update(projection.dendrites.neuron_signals if projection.dendrites else projection.target.outputs)
    of_source = {*projection.source.neuron.lines} if projection.source.neuron else set()
    sided = {f"{name}_post" for name in of_target} | {f"{name}_pre" for name in of_source} | _TAKEN_AT_ENDS
    return of_target | sided | {*projection.ends} | {"delay", "lastupdate", "N_incoming", "N_outgoing"}


def _check_name(name: str, owner: str, taken: Collection[str] = ()) -> None:
    is_reserved = name in _TAKEN or name in taken or is_noise(name) or name.startswith(("win_", "in_transit_", "_"))
    if is_reserved or not (name.isascii() and name.isidentifier()):
        raise DendbalError(f"{owner} cannot define '{name}': that name is taken or invalid.")


def _check_defined(strings: Strings, place: str, taken: set[str], allowed: set[str]) -> None:
    """Refuse a variable or a subexpression whose name is taken."""
    for name in sorted(strings.lines.keys() - allowed - strings.generated):
        _check_name(name, f"The {place}", taken)


def _check_reads(strings: Strings, place: str, offered: set[str], unlisted: Collection[str] = ()) -> None:
    """Refuse a name that is neither the strings' own, nor built in, nor offered. `unlisted` ones are let through."""
    temporaries = strings.written - strings.lines.keys()
    in_equations = get_identifiers(" ".join(line.code for line in strings.lines.values()))
    known = offered | strings.lines.keys()
    for name in sorted(((strings.reads - temporaries) | in_equations) - known - BUILT_IN):
        if not is_noise(name) and name not in unlisted:
            raise unknown(f"name in the {place}:", name, sorted(x for x in known if not x.startswith("win_")))


def _check_writes(strings: Strings, place: str, writable: set[str], others: set[str]) -> None:
    """Refuse a statement that sets what is given, or a temporary that is not first set and then read.

    Brian2 takes an unknown name on the left for a temporary, so a misspelt one would change nothing.
    """
    for block in strings.blocks.values():
        for index, (name, operator, _) in enumerate(block):
            if name in strings.variables or name in writable:
                continue
            if name in _TAKEN or name in others or name in strings.lines:
                raise DendbalError(f"The {place} cannot change {name}, which is given or computed anew at each step.")
            if name not in strings.generated:
                _check_name(name, f"The {place}")
            is_set = operator == "=" or any(earlier == name for earlier, _, _ in block[:index])
            is_read_later = any(name in get_identifiers(code) for _, _, code in block[index + 1 :])
            if not (is_set and is_read_later):
                raise unknown(
                    f"variable that the {place} changes:", name, [*strings.variables, *sorted(writable - {SHARE})]
                )
        unset = strings.written - strings.lines.keys() - writable
        for name, _, code in block:
            if too_early := get_identifiers(code) & unset:
                raise DendbalError(
                    f"The {place} reads {min(too_early)} before it sets it. Declare it, if it is to last."
                )
            unset.discard(name)


def check_images(plan: Plan, rows: np.ndarray) -> None:
    """Refuse pixels that cannot be the rates of a Poisson input, or that hold no spikes for Recorded units."""
    for name in plan.circuit.recorded_inputs:
        if not are_spike_rows(rows[:, columns_of(plan.shapes)[name]], plan.parameters.presentation_steps):
            raise DendbalError(
                f"The input '{name}' takes spike trains, or the rows that `training_images` and `held_out_images` make "
                "of them with the same dt and presentation."
            )
    for population in plan.populations:
        if population.pixels_of and "rate" in population.own_names:
            images = rows[:, columns_of(plan.shapes)[population.pixels_of]]
            name = population.name_of("rate")
            rate = plan.values[name] * max(plan.schedules.get(name, {0: 1}).values())
            if images.min() < 0 or images.max() * rate * plan.parameters.dt > 1:
                raise DendbalError(
                    f"Pixels from {images.min():g} to {images.max():g} cannot set the rates of '{population.name}': "
                    f"they must not be negative, and at {rate} must give at most one spike per step."
                )
