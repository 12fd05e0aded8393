"""The sum of a rule's changes over any number of steps without a spike, where it has a closed form.

In such a gap a trace is its first value times q**n. So is a variable that only decays. If every derivative is a
polynomial in these, each of its terms sums to a geometric series. A variable that only adds up dying terms is then
such a polynomial too, and others may read it.
"""

import math
from collections.abc import Mapping
from typing import Any

import sympy
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import SUBEXPRESSION

from ..description.strings import EVENT_DRIVEN, as_code, names_in, symbolic
from ..network.plan import Plan, PlannedProjection
from ..network.windowed.intervals import Interval, bound
from ..network.windowed.terms import degree

MAX_DEGREE, MAX_TERMS = 20, 2000  # A longer polynomial is stepped through.


def summed_rates(
    single: Plan, projection: PlannedProjection, evolves: bool, known: Mapping[str, Interval]
) -> dict[str, str] | None:
    """For each clock-driven variable, the sum of its derivative over the next `win_span` steps.

    `known` has the constants in SI units, with the ranges that they lie in. No equation may read time or noise.
    """
    rule, dendrite = projection.rule, single.populations[0].dendrite
    assert dendrite
    local = {symbolic(name): dendrite.inlined(name) for name in dendrite.lines}
    clocked = [name for name in rule.derivatives if name not in rule.flagged(EVENT_DRIVEN)]
    rates = {name: rule.inlined(rule.derivatives[name]).xreplace(local) for name in clocked}
    rounded = {name for x in (rule, dendrite) for name, line in x.lines.items() if line.kind == SUBEXPRESSION}
    if (
        dendrite.derivatives
        or (evolves and projection.weight in rates)
        or any(names_in(x) & rounded for x in rates.values())
    ):
        return None

    factors: dict[Any, Any] = {}  # For each -log(q), the symbol for q**n.

    def decaying(value: str, speed: str | Any) -> Any:
        speed = symbolic(speed) if isinstance(speed, str) else speed
        return symbolic(value) * factors.setdefault(speed, sympy.Dummy())

    courses = {
        **{name: decaying(name, "win_speed_input") for name in ("x_i", "drive")},
        "z_j": decaying("z_j", "win_speed_neuron"),
        "z_k": decaying("z_k", "win_speed_pre"),
        "feedback": decaying("win_autapse", "win_speed_neuron")
        + decaying("feedback - win_autapse", "win_speed_inhibition"),
    }
    unsolved, dt = set(rates) - {projection.weight}, symbolic("dt")
    for name in sorted(unsolved):
        leak = _leak(rates[name], name, known)
        if leak is not None:
            courses[name] = decaying(name, -sympy.log(1 + leak * dt))
            unsolved.remove(name)

    sums: dict[str, str] = {}
    while ready := [name for name in rates if name not in sums and not names_in(rates[name]) & unsolved]:
        for name in ready:
            course = rates[name].xreplace({symbolic(x): value for x, value in courses.items()})
            if not _is_short_polynomial(course, list(factors.values())):
                return None
            terms, gained = [], symbolic(name)
            for powers, size in _monomials(course, list(factors.values())):
                speed = as_code(sum(map(sympy.Mul, powers, factors)))
                series = f"exprel(-win_span*({speed}))/exprel(-({speed}))" if any(powers) else "1"
                terms.append(f"({as_code(size)})*win_span*{series}")
                left = sympy.Mul(*map(sympy.Pow, factors.values(), powers))
                gained += dt * size * (1 - left) / symbolic(f"-expm1(-({speed}))") if any(powers) else sympy.nan
            sums[name] = " + ".join(terms) if course != 0 else rule.derivatives[name]
            if name in unsolved and not gained.has(sympy.nan):
                courses[name] = gained
                unsolved.remove(name)
    return sums if sums.keys() == rates.keys() else None


def _leak(rate: sympy.Expr, name: str, known: Mapping[str, Interval]) -> sympy.Expr | None:
    """The constant c, if the rate is c times the variable, and each step is shown to shrink it without a new sign."""
    variable = symbolic(name)
    if degree(rate, {name}) != 1 or rate.xreplace({variable: sympy.S.Zero}) != 0:
        return None
    leak = rate.diff(variable)
    units = {unit: Interval.around(DEFAULT_UNITS[unit]) for unit in names_in(leak) & DEFAULT_UNITS.keys()}
    if not names_in(leak) <= {*known, *units}:
        return None
    change = bound(leak * symbolic("dt"), {**units, **known})
    return leak if change.low > -1 and change.high < 0 else None


def _is_short_polynomial(expression: sympy.Expr, symbols: list[sympy.Dummy]) -> bool:
    """Whether it is a polynomial in the symbols that takes little time to multiply out."""
    order = degree(expression, {symbol.name for symbol in symbols})
    return order <= MAX_DEGREE and _most_terms(expression) <= MAX_TERMS


def _most_terms(expression: sympy.Expr) -> float:
    """An upper bound on the number of terms after multiplying out."""
    if expression.is_Add:
        return sum(map(_most_terms, expression.args))
    if expression.is_Mul:
        return math.prod(map(_most_terms, expression.args))
    if not expression.is_Pow:
        return 1
    count = _most_terms(expression.base)
    power = math.ceil(abs(expression.exp)) if expression.exp.is_Rational else 1
    if count > 1 and max(count, power) > MAX_TERMS:
        return math.inf
    return min(math.comb(int(count) + power - 1, power), MAX_TERMS + 1)


def _monomials(polynomial: Any, symbols: list[Any]) -> list[tuple[tuple[int, ...], Any]]:
    """Calls are hidden from SymPy, which refuses a function of a condition, such as int(F > 0), as a coefficient."""
    hidden = {call: sympy.Dummy() for call in polynomial.atoms(sympy.Function)}
    shown = {dummy: call for call, dummy in hidden.items()}
    return [
        (powers, size.xreplace(shown)) for powers, size in sympy.Poly(polynomial.xreplace(hidden), *symbols).terms()
    ]
