"""Refuse equations that their method of integration would get wrong, and warn if Euler's method is coarse for them.

The equations are judged by their slopes where a run starts: in silence, with each variable at its start value.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy
from brian2.core.namespace import DEFAULT_UNITS

from ..circuit.strings.integration import MAX_COUPLED
from ..circuit.strings.parsed import EVENT_DRIVEN, Strings, as_code, evaluate, names_in, symbolic
from ..circuit.strings.slopes import Rates, are_linear, are_relaxations, coupled, influences, slope
from ..support.equality import same
from ..support.errors import DendbalError
from ..support.notices import notice
from ..support.part_name import PartName
from .parts.checks import dendrite_place
from .parts.plan import POTENTIALS, Plan
from .parts.voltage import published_dt
from .state.given_start import given_start, start_array
from .state.variables import state_variables

FEWEST_STEPS = 10  # Per time constant. Euler's method then shortens it by 5%.
MOST_UNITS = 10_000  # Of a part whose units have values of their own, eigenvalues are found for this many.
_ROUNDING = 1e-9
_SILENCE = {symbolic(name): sympy.S.Zero for name in (*POTENTIALS, "x_i", "z_j", "z_k", "z")}


@dataclass(frozen=True)
class _Equations:
    """Differential equations of one part that are integrated together."""

    owner: str
    place: str  # What a message calls the part.
    strings: Strings
    rates: Rates
    method: str  # "exact", "relaxation", "euler", or EVENT_DRIVEN.
    advice: str = ""
    is_chosen: bool = False  # Whether the user has asked for this method.
    unnoticed: frozenset[str] = frozenset()  # The variables whose time constants may be short without a notice.


def check_integration(plan: Plan) -> None:
    """Check the differential equations of each neuron, dendrite and rule, with the plan's values."""
    steps = [published_dt(population.neuron.lines.values()) for population in plan.neurons if population.neuron]
    for equations in _all_equations(plan):
        if any(same(step, plan.parameters.dt, _ROUNDING) for step in steps):  # Its error is then a part of the model.
            equations = replace(equations, unnoticed=frozenset(equations.rates))
        if equations.method == "exact":
            _check_size(equations)
        elif equations.rates:
            for values in _extreme_values(plan):
                _check_slopes(plan, equations, _slopes_per_step(plan, equations, values))


def _all_equations(plan: Plan) -> Iterator[_Equations]:
    """The equations of each part, with the method that `integration` will choose for them."""
    for population in plan.neurons:
        assert population.neuron
        rates, place = _rates(population.neuron), f"the neuron of '{population.name}'"
        if population.method in (None, "exact", "linear") and are_linear(rates):
            yield _Equations(population.name, place, population.neuron, rates, "exact")
        elif population.method in (None, "euler"):
            advice = "Lower dt, or give the neuron another `method`, such as 'exponential_euler' or 'rk4'."
            yield _Equations(population.name, place, population.neuron, rates, "euler", advice, bool(population.method))
        for dendrites in population.dendrites.values():
            rates, place = _rates(dendrites.strings), f"the {dendrite_place(population.name, dendrites.kind)}"
            method = "exact" if are_linear(rates) else "relaxation" if are_relaxations(rates) else "euler"
            yield _Equations(dendrites.name, place, dendrites.strings, rates, method, "Lower dt.")
    for projection in plan.projections:
        rule, place = projection.rule, f"the {projection.name} rule"
        rates = _rates(rule)
        event_driven = {name: rates.pop(name) for name in rule.flagged(EVENT_DRIVEN) if name in rates}
        advice = "Lower dt, or if it reads no signal, mark it (event-driven), which is exact."
        unnoticed = {projection.weight}
        if "v_plus" in rates:
            from ..circuit.parts.voltage_rules import CLOPATH, CLOPATH_DT  # Checking its rules would slow each start.

            if plan.parameters.dt == CLOPATH_DT and CLOPATH.constants.keys() <= rule.reads:
                unnoticed.add("v_plus")  # Clopath's constants were fitted with this step.
        stepped = {name: rate for name, rate in rates.items() if name not in projection.past_values}
        yield _Equations(projection.name, place, rule, stepped, "euler", advice, unnoticed=frozenset(unnoticed))
        linked = {name: event_driven[name] for name in coupled(event_driven)}
        yield _Equations(projection.name, place, rule, linked, EVENT_DRIVEN)


def _rates(strings: Strings) -> dict[str, sympy.Expr]:
    return {name: strings.inlined(code, as_integrated=True) for name, code in sorted(strings.derivatives.items())}


def _check_size(equations: _Equations) -> None:
    count = len(coupled(equations.rates))
    if count > MAX_COUPLED:
        raise DendbalError(
            f"The linear equations of {equations.place} couple {count} variables, and the limit is {MAX_COUPLED}."
        )


def _extreme_values(plan: Plan) -> list[dict[str, np.ndarray]]:
    """The constants in SI units. With schedules, they come twice: at their lowest factors, and at their highest."""
    given = {**plan.namespace, **plan.values, "dt": plan.parameters.dt}
    values = {name: np.asarray(value, dtype=float) for name, value in given.items() if not callable(value)}
    return [
        values | {name: values[name] * extreme(factors.values()) for name, factors in plan.schedules.items()}
        for extreme in ((min, max) if plan.schedules else (max,))
    ]


def _slopes_per_step(plan: Plan, equations: _Equations, constants: Mapping[str, np.ndarray]) -> np.ndarray:
    """dt times the slope of each rate by each variable, as units x rates x variables. NaN stands for unknown."""
    silence = {name: zero for name, zero in _SILENCE.items() if name.name not in equations.strings.variables}
    slopes = [slope(rate, name).xreplace(silence) for rate in equations.rates.values() for name in equations.rates]
    read = set().union(*map(names_in, slopes))
    values = {**constants, **{x: _start(plan, equations.owner, x) for x in read & {*equations.strings.variables}}}
    values |= dict.fromkeys(read - values.keys() - DEFAULT_UNITS.keys(), np.nan)
    entries = np.broadcast_arrays(*(_value(each, values) for each in slopes))
    size = len(equations.rates)
    per_step = np.stack(entries, axis=-1).reshape(-1, size, size) * float(plan.parameters.dt)
    return np.where(np.isfinite(per_step), per_step, np.nan)


def _start(plan: Plan, owner: str, name: str) -> np.ndarray | float:
    """A variable's start value for each unit. Unless it is given, a weight's is unknown, and any other is zero."""
    variable = next((x for x in state_variables(plan).values() if (x.owner, x.name) == (owner, name)), None)
    given = given_start(plan, owner, name)
    if PartName.of(owner, name) in plan.fixed:
        return given
    if variable is None or (given is None and variable.is_weight):
        return np.nan
    return 0.0 if given is None else variable.pack(start_array(plan.keys.alias(variable.key), variable, given))


def _value(term: sympy.Expr, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
    """A term's value for each unit. It is unknown if the term calls a table or a user's function."""
    if term == 0:
        return np.zeros(())
    try:
        return evaluate(as_code(term), {name: np.asarray(value, float) for name, value in values.items()})
    except NameError:
        return np.full((), np.nan)


def _check_slopes(plan: Plan, equations: _Equations, slopes: np.ndarray) -> None:
    """Judge each set of variables that act on each other. Their eigenvalues do not depend on the other variables."""
    names, sources = list(equations.rates), influences(equations.rates)
    if equations.method == EVENT_DRIVEN:
        _check_event_driven(equations, _known(slopes))
        return
    loops = {tuple(other for other in names if other in sources[name] and name in sources[other]) for name in names}
    leaks = dict(zip(names, np.nan_to_num(-slopes.diagonal(axis1=1, axis2=2)).max(axis=0, initial=0), strict=True))
    for name in names if equations.method == "euler" else ():
        is_copy = "dt" in names_in(slope(equations.rates[name], name)) and abs(leaks[name] - 1) < _ROUNDING
        if is_copy:
            loops = {loop for loop in loops if name not in loop}
        else:
            _check_leak(plan, equations, name, leaks[name])
    for loop in sorted(loops):
        if len(loop) > 1 and not equations.is_chosen:
            places = [names.index(name) for name in loop]
            _check_loop(equations, loop, _known(slopes[:, places][:, :, places]))


def _known(slopes: np.ndarray) -> np.ndarray:
    """The matrices without unknown entries, or an even sample of them if they are many."""
    known = slopes[~np.isnan(slopes).any(axis=(1, 2))]
    return known[:: len(known) // MOST_UNITS + 1]


def _check_leak(plan: Plan, equations: _Equations, name: str, leak: float) -> None:
    """Refuse a time constant of one step or less, and warn of one below ten steps."""
    if leak * FEWEST_STEPS <= 1 + _ROUNDING:
        return
    message = (
        f"{name} in {equations.place} has a time constant of {1 / leak:.2g} steps, too few for Euler's method. "
        f"{equations.advice}"
    )
    if leak > 1 - _ROUNDING and not equations.is_chosen:
        raise DendbalError(message)
    if name not in equations.unnoticed:
        notice("euler_step", message)


def _check_loop(equations: _Equations, loop: tuple[str, ...], slopes: np.ndarray) -> None:
    """Refuse variables that do not grow by their equations, if they would grow from step to step."""
    change = slopes
    if equations.method == "relaxation":  # Each row is scaled by exprel of its own leak.
        change = slopes * evaluate("exprel(leak)", {"leak": slopes.diagonal(axis1=1, axis2=2)})[:, :, None]
    exponents, factors = np.linalg.eigvals(slopes), 1 + np.linalg.eigvals(change)
    is_stable = (exponents.real <= _ROUNDING * np.abs(exponents).max(axis=1, keepdims=True)).all(axis=1)
    if (is_stable & (np.abs(factors).max(axis=1) > 1 + _ROUNDING)).any():
        raise DendbalError(
            f"{' and '.join(loop)} in {equations.place} act on each other too fast for Euler's method: they would grow "
            f"from step to step, which their equations do not. {equations.advice}"
        )


def _check_event_driven(equations: _Equations, slopes: np.ndarray) -> None:
    """Refuse values for which Brian2's solution divides by zero, or takes the root of a negative number."""
    names, sources = list(equations.rates), influences(equations.rates)
    own = [slope(equations.rates[name], name) for name in names]
    has_loop = any(name in sources[other] for name in names for other in sources[name] - {name})
    exponents = np.linalg.eigvals(slopes) if has_loop else slopes.diagonal(axis1=1, axis2=2)
    is_singular = np.iscomplex(exponents).any()
    for first, second in zip(*np.triu_indices(len(names), 1), strict=True):
        are_linked = names[first] in sources[names[second]] or names[second] in sources[names[first]]
        if are_linked and (has_loop or own[first] != own[second]):  # Brian2 sees it if the two are written alike.
            is_singular |= np.isclose(exponents[:, first], exponents[:, second], rtol=1e-6, atol=0).any()
    if is_singular:
        raise DendbalError(
            f"{' and '.join(names)} in {equations.place} ring or have equal time constants, so they cannot be "
            "event-driven. Give equal time constants one name, or drop the flag."
        )
