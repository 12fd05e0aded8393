"""Which weights may be held for a window. They are held only if each term of their rule is shown to allow it."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from brian2 import Function, TimedArray
from brian2.parsing.sympytools import sympy_to_str
from brian2.utils.stringtools import get_identifiers

from ..spec.strings import EVENT_DRIVEN, evaluate, is_noise, names_in, symbolic
from .checks import POTENTIALS
from .layout import Blueprint, Link

TOO_FAST = "too fast for held weights"
# The most that a term may change its variable within a window, for signals and variables of size one.
# With a learning rate it may do more, since bursts of spikes lower those rates.
LIMIT, LIMIT_WITH_LEARNING_RATE = 0.02, 0.1
MAX_TERMS, PROBES = 200, 512


class NotHeld(Exception):
    """Holds the reason."""


@dataclass(frozen=True)
class Term:
    """coefficient * source**power * local. Only `local`, which is of the compartment, and the source vary."""

    coefficient: Any
    power: int
    local: Any

    @property
    def is_driven(self) -> bool:
        return bool(self.power) or self.local != 1


def choose_work(blueprint: Blueprint, form: str) -> Blueprint:
    links, values = [], dict(blueprint.values)
    for link in blueprint.links:
        try:
            if form == "stepwise":
                raise NotHeld("the stepwise form was chosen")
            values |= check_held(blueprint, link)
            links.append(link)
        except NotHeld as reason:
            links.append(replace(link, stepped=str(reason)))
    return replace(blueprint, links=tuple(links), values=values)


def check_held(blueprint: Blueprint, link: Link, current: Mapping[str, Any] | None = None) -> dict[str, float]:
    """Raises NotHeld. Returns the speed of the driven terms that have no learning rate, as a control value.

    `current` has values that differ from the planned ones.
    """
    rule, source = link.rule, link.source
    if not (source.is_images or source.is_exponential):
        raise NotHeld("its source is neither the images nor a plain trace")
    if source.tied and link.target.variable:
        raise NotHeld("the neurons are tied to it, and its input is not the images")
    if rule.written or rule.flagged(EVENT_DRIVEN):
        raise NotHeld("its rule acts on spikes")
    for name in sorted(rule.reads):
        if is_noise(name) or not getattr(blueprint.namespace.get(name), "stateless", True):
            raise NotHeld(f"each synapse draws noise of its own ({name})")
    probes, speeds = _probes(blueprint, link, current or {}), [0.0]
    window = blueprint.window_steps * blueprint.parameters.dt
    others = [symbolic(name) for name in rule.derivatives if name != link.weight]
    for variable in rule.derivatives:
        for term in terms(link, variable):
            whole = term.coefficient * symbolic(link.signal) ** term.power * term.local
            place = f"the term {sympy_to_str(whole)} in d{variable}/dt"
            if others and not term.coefficient.is_polynomial(*others):
                raise NotHeld(f"{place} is not a polynomial in the rule's own variables")
            speed = _largest(whole, probes, place)
            if "drive" in names_in(whole) and link.weight == "F" and not source.has_soma:
                speed *= source.size / (link.target.compartments if link.on_dendrites else 1)  # They all add up.
            has_rate = bool(names_in(term.coefficient) & blueprint.rates)
            if speed * float(window) > (LIMIT_WITH_LEARNING_RATE if has_rate else LIMIT) * (1 + 1e-9):
                raise NotHeld(f"{place} is {TOO_FAST} with a `window` of {window}")
            speeds += [speed] if term.is_driven and not has_rate else []
    return {f"win_speed_{link.name}": max(speeds)} if len(speeds) > 1 else {}


@functools.lru_cache(256)
def terms(link: Link, variable: str) -> list[Term]:
    """A derivative as a sum, with one term for each function of the signals."""
    rule, dendrite = link.rule, link.target.dendrite if link.on_dendrites else None
    expression, local = rule.inlined(rule.derivatives[variable]), {*POTENTIALS, "z_j", "du", "t", "t_in_timesteps"}
    if dendrite:
        local |= dendrite.lines.keys()
        names = names_in(expression) & dendrite.lines.keys()
        expression = expression.xreplace({symbolic(name): dendrite.inlined(name) for name in names})
    else:
        expression = expression.xreplace({symbolic("u"): symbolic("drive + feedback")})
    for name in sorted(names_in(expression) & rule.lines.keys() - {*rule.variables}):
        raise NotHeld(f"{name} is computed at each step")
    return split(expression, link.signal, local, {*rule.variables, "sum_F2"})


def rests_with_source(blueprint: Blueprint, link: Link) -> bool:
    """Whether the rule's equations change nothing while the source is silent, so that its row may be left out."""
    # A script could set weights outside their bounds, or read a tied W, whose silent rows only the device fills in.
    if not link.source.is_exponential or not blueprint.sealed and (link.target.tied or link.constrained("W") != "W"):
        return False
    try:
        return all(term.power for name in link.rule.derivatives for term in terms(link, name))
    except NotHeld:
        return False


def split(expression: Any, signal: str, local: set[str], own: set[str]) -> list[Term]:
    source, sums = symbolic(signal), dict[tuple[int, Any], Any]()
    for product in _products(expression, {signal, *local}):
        coefficient, power, rest = sympy.S.One, 0, sympy.S.One
        for factor in sympy.Mul.make_args(product):
            base, exponent = factor.as_base_exp()
            if not names_in(factor) & {signal, *local}:
                coefficient *= factor
            elif base == source and exponent in (1, 2):
                power += int(exponent)
            elif not names_in(factor) & {signal, *own}:
                rest *= factor
            else:
                raise NotHeld(f"{sympy_to_str(factor)} differs between synapses and changes at each step")
        if power == 2 and rest != 1:
            raise NotHeld(f"{sympy_to_str(product)} has no sum over a window")
        sums[power, rest] = sums.get((power, rest), 0) + coefficient
    return [Term(sympy.factor_terms(x), power, rest) for (power, rest), x in sums.items() if x != 0]


def _products(expression: Any, signals: set[str]) -> list[Any]:
    """Multiplies out the sums that have signals, but not within functions."""
    if expression.is_Add and names_in(expression) & signals:
        return [product for term in expression.args for product in _products(term, signals)]
    is_square = expression.is_Pow and expression.exp == 2
    if not (expression.is_Mul or is_square):
        return [expression]
    choices = [_products(factor, signals) for factor in ([expression.base] * 2 if is_square else expression.args)]
    if np.prod([len(options) for options in choices], dtype=float) > MAX_TERMS:
        raise NotHeld(f"its rule has over {MAX_TERMS} terms")
    return [sympy.Mul(*factors) for factors in itertools.product(*choices)]


def _probes(blueprint: Blueprint, link: Link, current: Mapping[str, Any]) -> dict[str, Any]:
    """Combinations of the extremes that each name takes, or is expected to."""
    dt, dendrite = float(blueprint.parameters.dt), link.target.dendrite
    options: dict[str, Any] = dict.fromkeys([*POTENTIALS, *(dendrite.lines if dendrite else ())], (-1, 0.5, 1))
    options |= dict.fromkeys(("x_i", "z_j", "z_k"), (0, 0.5, 1))
    options |= dict(sum_F2=[1], du=(0.1, 1), dt=[dt], t=(0, 1, 1e5), t_in_timesteps=(0, 1e5 / dt))
    for name in link.rule.variables:
        start = np.asarray(current.get(name, blueprint.start_of(name, link)), dtype=float)
        ends = (start.min(), start.max())
        options[name] = [-1, 0.5, 1, *(x for x in ends if abs(x) > 1)] if name in link.rule.derivatives else ends
    drawn: dict[str, Any] = {}
    functions: dict[str, Any] = {
        "int": lambda x: np.trunc(x) if np.asarray(x).dtype != bool else 1.0
    }  # Gates are open.
    for name, value in {**blueprint.values, **blueprint.namespace}.items():
        if isinstance(value, TimedArray):
            options[f"win_{name}"] = (value.values.min(), value.values.max())
            functions[name] = lambda *_, name=name: drawn[f"win_{name}"]
        elif isinstance(value, Function):
            functions[name] = np.vectorize(value.pyfunc, otypes=[float])
        else:
            value = float(current.get(name, value))
            options[name] = [value * factor for factor in blueprint.schedules.get(name, {0: 1}).values()]
    rng = np.random.default_rng(0)
    drawn |= {name: rng.choice(np.asarray(values, dtype=float), PROBES) for name, values in options.items()}
    return drawn | functions


def _largest(expression: Any, probes: dict[str, Any], place: str) -> float:
    code = sympy_to_str(expression)
    try:
        sizes = np.abs(evaluate(code, {name: probes[name] for name in get_identifiers(code) & probes.keys()}))
        return float(sizes[~np.isnan(sizes)].max())
    except Exception:  # A user's function may need units, or have no Python form.
        raise NotHeld(f"the size of {place} is not known") from None
