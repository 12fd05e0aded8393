"""Sum a rule's changes over a gap between spikes in closed form, so that one long step can cover the gap.

After n steps of a gap, a trace is its first value times q**n, where q = exp(-speed). So is a variable that only
decays. If a derivative is a polynomial in these, each of its terms sums to a geometric series. A variable that only
adds up decaying terms is then such a polynomial too, and so other derivatives may read it.
"""

import math
from collections.abc import Mapping

import sympy
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import SUBEXPRESSION

from ...circuit.strings.intervals import Interval, bound
from ...circuit.strings.parsed import EVENT_DRIVEN, as_code, names_in, symbolic
from ...plan.form.terms import degree
from ...plan.parts.plan import Plan, PlannedProjection

MAX_DEGREE, MAX_TERMS = 20, 2000  # A rule with a longer polynomial is simulated step by step.


def summed_rates(
    single: Plan, projection: PlannedProjection, evolves: bool, known: Mapping[str, Interval]
) -> dict[str, str] | None:
    """For each clock-driven variable, return the code for its derivative's sum over the next `win_span` steps.

    The result is None unless all of them have a closed form. `evolves` says whether the weight changes in the trial.
    `known` has the constants in SI units, with the ranges that they lie in. No equation may read time or noise.
    """
    rule = projection.rule
    dendrite = single.projections[0].dendrite
    assert dendrite
    dendrite_terms = {symbolic(name): dendrite.inlined(name) for name in dendrite.lines}
    clock_driven = [name for name in rule.derivatives if name not in rule.flagged(EVENT_DRIVEN)]
    rates = {name: rule.inlined(rule.derivatives[name]).xreplace(dendrite_terms) for name in clock_driven}
    if dendrite.derivatives or (evolves and projection.weight in rates):
        return None
    # A subexpression that rounds or draws random numbers is not inlined, and has no closed form.
    lines = [*rule.lines.items(), *dendrite.lines.items()]
    subexpressions = {name for name, line in lines if line.kind == SUBEXPRESSION}
    if any(names_in(rate) & subexpressions for rate in rates.values()):
        return None

    gap = _Gap()
    unsolved = set(rates) - {projection.weight}  # The variables whose values during the gap are not yet known.
    for name in sorted(unsolved):
        leak = _leak(rates[name], name, known)
        if leak is not None:
            gap.values[name] = gap.decaying(name, speed=-sympy.log(1 + leak * symbolic("dt")))
            unsolved.remove(name)

    sums: dict[str, str] = {}
    while len(sums) < len(rates):
        ready = [name for name in rates if name not in sums and not names_in(rates[name]) & unsolved]
        if not ready:
            return None
        for name in ready:
            rate = gap.after_n_steps(rates[name])
            if not _is_short_polynomial(rate, gap.symbols):
                return None
            code, value = gap.integrate(name, rate)
            sums[name] = code if rate != 0 else rule.derivatives[name]
            if name in unsolved and not value.has(sympy.nan):
                gap.values[name] = value
                unsolved.remove(name)
    return sums


class _Gap:
    """The values of traces and variables n steps into a gap, as polynomials in one symbol for each q**n."""

    def __init__(self) -> None:
        self._symbol_by_speed: dict[sympy.Expr, sympy.Dummy] = {}
        input_speed = symbolic("win_speed_input")
        neuron_speed = symbolic("win_speed_neuron")
        self.values: dict[str, sympy.Expr] = {
            "x_i": self.decaying("x_i", input_speed),
            "drive": self.decaying("drive", input_speed),
            "z_j": self.decaying("z_j", neuron_speed),
            "z_k": self.decaying("z_k", symbolic("win_speed_pre")),
        }
        # The autapse's part of the feedback decays with the neuron's trace, and the rest with the partners'.
        from_autapse = self.decaying("win_autapse", neuron_speed)
        from_partners = self.decaying("feedback - win_autapse", symbolic("win_speed_inhibition"))
        self.values["feedback"] = from_autapse + from_partners

    @property
    def symbols(self) -> list[sympy.Dummy]:
        return list(self._symbol_by_speed.values())

    def decaying(self, first_value: str, speed: sympy.Expr) -> sympy.Expr:
        """Return `first_value` times the symbol that stands for exp(-speed*n)."""
        return symbolic(first_value) * self._symbol_by_speed.setdefault(speed, sympy.Dummy())

    def after_n_steps(self, expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace({symbolic(name): value for name, value in self.values.items()})

    def integrate(self, name: str, rate: sympy.Expr) -> tuple[str, sympy.Expr]:
        """Sum the polynomial `rate`, which is the derivative of the variable `name`, term by term.

        Returns the code for its sum over `win_span` steps, and the variable's value after n steps. That value is NaN
        if a term does not decay, since the variable then grows with n and is no polynomial in the symbols.
        """
        terms = []
        value = symbolic(name)
        for powers, coefficient in _monomials(rate, self.symbols):
            if any(powers):
                speed = as_code(sum(map(sympy.Mul, powers, self._symbol_by_speed)))
                mean_decay = f"exprel(-win_span*({speed}))/exprel(-({speed}))"
                remaining = sympy.Mul(*map(sympy.Pow, self.symbols, powers))
                value += symbolic("dt") * coefficient * (1 - remaining) / symbolic(f"-expm1(-({speed}))")
            else:
                mean_decay = "1"
                value += sympy.nan
            terms.append(f"({as_code(coefficient)})*win_span*{mean_decay}")
        return " + ".join(terms), value


def _leak(rate: sympy.Expr, name: str, known: Mapping[str, Interval]) -> sympy.Expr | None:
    """Return the constant c if `rate` is c times the variable, and otherwise None.

    It must also be certain that -1 < c*dt < 0, so that each step shrinks the variable and keeps its sign.
    """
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
    """Return an upper bound on the number of terms after multiplying out."""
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


def _monomials(polynomial: sympy.Expr, symbols: list[sympy.Dummy]) -> list[tuple[tuple[int, ...], sympy.Expr]]:
    """Split a polynomial into its terms, each as the powers of the symbols and a coefficient."""
    # SymPy refuses a function of a condition, such as int(F > 0), as a coefficient, so calls are hidden from it.
    dummy_by_call = {call: sympy.Dummy() for call in polynomial.atoms(sympy.Function)}
    call_by_dummy = {dummy: call for call, dummy in dummy_by_call.items()}
    terms = sympy.Poly(polynomial.xreplace(dummy_by_call), *symbols).terms()
    return [(powers, coefficient.xreplace(call_by_dummy)) for powers, coefficient in terms]
