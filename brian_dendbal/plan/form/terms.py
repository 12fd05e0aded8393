"""Split a rule's equations into terms that can be summed over a window."""

import functools
import itertools
import math
from collections.abc import Set
from dataclasses import dataclass

import sympy
from brian2.parsing.sympytools import sympy_to_str

from ...circuit.strings.parsed import names_in, symbolic
from ..parts.checks import signals_of
from ..parts.plan import POTENTIALS, PlannedProjection

MAX_TERMS = 200


class NeedsSteps(Exception):
    """A projection cannot be windowed. The message gives the reason."""


class NotShownSlow(NeedsSteps):
    """The reason is that its rule may be too fast."""


@dataclass(frozen=True)
class Term:
    """One term of a derivative: coefficient * source**power * local.

    `coefficient` is constant within a window. `local` changes, but is the same for all synapses of a compartment.
    """

    coefficient: sympy.Expr
    power: int
    local: sympy.Expr

    @property
    def is_driven(self) -> bool:
        """Whether it reads anything that changes within a window."""
        return bool(self.power) or self.local != 1


@functools.lru_cache(256)
def terms(projection: PlannedProjection, variable: str) -> list[Term]:
    """The derivative of one of the rule's variables, with one term for each function of the signals."""
    rule, dendrite = projection.rule, projection.dendrite
    expression = rule.inlined(rule.derivatives[variable])
    local = {*POTENTIALS, *projection.neuron_signals, "du", "t", "t_in_timesteps"}
    if dendrite and projection.dendrites:
        local |= {*dendrite.lines, *projection.dendrites.neuron_signals}
        names = names_in(expression) & dendrite.lines.keys()
        expression = expression.xreplace({symbolic(name): dendrite.inlined(name) for name in names})
    else:
        expression = expression.xreplace({symbolic("u"): symbolic("drive + feedback")})
    computed = names_in(expression) & rule.lines.keys() - {*rule.variables}
    if computed:
        raise NeedsSteps(f"{min(computed)} is computed at each step")
    unknown = names_in(expression) & signals_of(projection) - {*local, projection.signal}
    if unknown:
        raise NeedsSteps(f"it is not known how {min(unknown)} changes within a window")
    return split_terms(expression, projection.signal, local, {*rule.variables, "sum_F2"})


def split_terms(expression: sympy.Expr, signal: str, local: Set[str], own: Set[str]) -> list[Term]:
    """The terms of an expression. `signal` is the source's name, `local` the compartment's and `own` the synapse's."""
    return list(_split(expression, signal, frozenset(local), frozenset(own)))


@functools.lru_cache(256)
def _split(expression: sympy.Expr, signal: str, local: frozenset[str], own: frozenset[str]) -> list[Term]:
    source = symbolic(signal)
    coefficients: dict[tuple[int, sympy.Expr], sympy.Expr] = {}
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
                raise NeedsSteps(f"{sympy_to_str(factor)} differs between synapses and changes at each step")
        if power == 2 and rest != 1:
            raise NeedsSteps(f"{sympy_to_str(product)} has no sum over a window")
        coefficients[power, rest] = coefficients.get((power, rest), 0) + coefficient
    return [Term(sympy.factor_terms(x), power, rest) for (power, rest), x in coefficients.items() if x != 0]


def _products(expression: sympy.Expr, signals: Set[str]) -> list[sympy.Expr]:
    """Multiply out the sums that have signals, but not within functions."""
    if expression.is_Add and names_in(expression) & signals:
        return [product for term in expression.args for product in _products(term, signals)]
    is_square = expression.is_Pow and expression.exp == 2
    if not (expression.is_Mul or is_square):
        return [expression]
    factors = [expression.base] * 2 if is_square else expression.args
    choices = [_products(factor, signals) for factor in factors]
    if math.prod(map(len, choices)) > MAX_TERMS:
        raise NeedsSteps(f"its rule has over {MAX_TERMS} terms")
    return [sympy.Mul(*chosen) for chosen in itertools.product(*choices)]


def degree(expression: sympy.Expr, names: Set[str]) -> float:
    """The expression's degree as a polynomial in `names`, without multiplying it out. Infinite if it is none."""
    if not names_in(expression) & names:
        return 0
    if expression.is_Symbol:
        return 1
    if expression.is_Add:
        return max(degree(part, names) for part in expression.args)
    if expression.is_Mul:
        return sum(degree(part, names) for part in expression.args)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return int(expression.exp) * degree(expression.base, names)
    return math.inf
