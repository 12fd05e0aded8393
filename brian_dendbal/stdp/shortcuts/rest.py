"""Work out where the variables of a trial come to rest in silence, and how fast, for given values of the constants.

The planner takes a trial's start values and its length from this, and proposes shortcuts that the trial then checks.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np
import sympy
from brian2.parsing.sympytools import sympy_to_str
from brian2.utils.stringtools import get_identifiers

from ...circuit.strings.parsed import evaluate
from ...plan.form.terms import degree
from .silence import Silence

_NEWTON_STEPS = 50
Values = dict[sympy.Symbol, float]


class Rest:
    """The behaviour in silence with the `known` values, which are in SI units.

    A variable has a resting value if it belongs to a stable linear system with known coefficients, or to a neuron with
    a stable resting point.
    """

    tail: float  # The longest time constant, in seconds, of the variables that can still move a weight.
    slowest: float  # The same of all variables.
    starts: dict[tuple[str, str], float]  # By part and name, the variables that start at rest and not at zero.

    def __init__(self, silence: Silence, known: Mapping[str, float], starts_at_rest: bool) -> None:
        self._silence, self._dt = silence, known["dt"]
        fixed = silence.variables.keys() - silence.changing - silence.weights
        self._known = dict(known) | {variable.name: silence.given.get(variable, 0.0) for variable in fixed}
        self._neuron_time, self._of_neuron = self._neuron_at_rest()
        self._known |= {variable.name: value for variable, value in self._of_neuron.items()}
        self.tail, _ = self._settling(silence.lasting)
        self.slowest, resting = self._settling(silence.changing)

        at_start = {x: value for x, value in resting.items() if starts_at_rest and x not in silence.given}
        self.starts = {silence.variables[variable]: value for variable, value in at_start.items()}
        at_start |= silence.given
        if starts_at_rest:
            values = self._known | {x.name: at_start.get(x, 0.0) for x in silence.changing - silence.weights}
            self.starts |= {key: _value(term, values) or 0.0 for key, term in silence.past.items()}

    def _neuron_at_rest(self) -> tuple[float, Values]:
        """The longest time constant near the neuron's resting point, and that point. 0 and none if it has none."""
        system = tuple(self._silence.of_neuron)
        rates = tuple(self._silence.silent_rates[variable] for variable in system)
        read = {symbol.name for rate in rates for symbol in rate.free_symbols} & self._known.keys()
        first = tuple(self._silence.given.get(variable, 0.0) for variable in system)
        found = _resting_point(system, rates, first, frozenset((name, self._known[name]) for name in read))
        slowest = self._slowest(found[1]) if found else 0.0
        return slowest, dict(zip(system, map(_tidy, found[0]), strict=True)) if found and slowest else {}

    def _settling(self, variables: set[sympy.Symbol]) -> tuple[float, Values]:
        """The longest time constant of these variables and of all that they read, and the resting values."""
        silence = self._silence
        variables = silence.with_dependencies(variables) - self._of_neuron.keys()
        slowest, resting = self._solve_linear(self._linear_subsystem(variables))
        others = [self._own_time(variable) for variable in variables - resting.keys() - silence.weights]
        return max(slowest, self._neuron_time, *others), resting | self._of_neuron

    def _own_time(self, variable: sympy.Symbol) -> float:
        """The time constant with which a variable follows a nonlinear input, or 0 if it has none."""
        terms = _affine_parts(self._silence.silent_rates[variable], (variable,))
        slope = _value(terms[0], self._known) if terms else None
        return self._slowest(np.array([[slope]])) if slope else 0.0

    def _linear_subsystem(self, variables: set[sympy.Symbol]) -> dict[sympy.Symbol, list[float]]:
        """The variables that act on their own derivative and form a linear system, each with its known coefficients."""
        rates = self._silence.silent_rates
        system = sorted((x for x in variables - self._silence.weights if x in rates[x].free_symbols), key=_name)
        while True:  # Dropping one variable leaves those that read it with an unknown coefficient.
            rows = {x: [_value(term, self._known) for term in _affine_parts(rates[x], tuple(system))] for x in system}
            linear = {variable: row for variable, row in rows.items() if row and None not in row}
            if len(linear) == len(system):
                return linear  # type: ignore[return-value]
            system = list(linear)

    def _solve_linear(self, system: Mapping[sympy.Symbol, list[float]]) -> tuple[float, Values]:
        """A linear system's longest time constant and its resting values, or 0 and none if it is unstable."""
        rows = np.array(list(system.values()))
        slowest = self._slowest(rows[:, :-1]) if system else 0.0
        if not slowest:
            return 0.0, {}
        return slowest, dict(zip(system, map(_tidy, np.linalg.solve(rows[:, :-1], -rows[:, -1])), strict=True))

    def _slowest(self, slopes: np.ndarray) -> float:
        """The longest time constant of a linear system, or 0 if it is unstable."""
        eigenvalues = np.linalg.eigvals(slopes)
        # Either method may be used, so the slower decay counts. Where Euler's would not decay, it has been refused.
        exact_growth = eigenvalues.real.max()
        factors = np.abs(1 + eigenvalues * self._dt)
        euler_growth = np.log(factors[factors < 1].max(initial=1e-300)) / self._dt
        decay_rate = -max(exact_growth, euler_growth)
        return 1 / decay_rate if decay_rate > 0 else 0.0


def _name(symbol: sympy.Symbol) -> str:
    return symbol.name


def _tidy(value: float) -> float:
    """Without the last digits, which differ between equal solutions."""
    return float(f"{value:.13g}")


# A fit asks for thousands of sets of values, so the work with SymPy is remembered.


@functools.lru_cache(maxsize=4096)
def _affine_parts(rate: sympy.Expr, system: tuple[sympy.Symbol, ...]) -> tuple[sympy.Expr, ...]:
    """The coefficient of each variable and then the constant term, or nothing if the rate is not affine in them."""
    if degree(rate, {variable.name for variable in system}) > 1:
        return ()
    return (*(rate.diff(variable) for variable in system), rate.xreplace(dict.fromkeys(system, sympy.S.Zero)))


@functools.lru_cache(maxsize=4096)
def _code_of(term: sympy.Expr) -> tuple[str, tuple[str, ...]]:
    code = sympy_to_str(term)
    return code, tuple(sorted(get_identifiers(code)))


def _value(term: sympy.Expr, known: Mapping[str, float]) -> float | None:
    """A term's value, if that is a known and finite number."""
    code, names = _code_of(term)
    return _evaluated(code, tuple((name, known[name]) for name in names if name in known))


@functools.lru_cache(maxsize=4096)
def _evaluated(code: str, values: tuple[tuple[str, float], ...]) -> float | None:
    try:
        value = float(evaluate(code, {name: np.float64(value) for name, value in values}))
    except NameError:
        return None
    return value if math.isfinite(value) else None


@functools.lru_cache(maxsize=256)
def _resting_point(
    system: tuple[sympy.Symbol, ...],
    rates: tuple[sympy.Expr, ...],
    first: tuple[float, ...],
    known: frozenset[tuple[str, float]],
) -> tuple[np.ndarray, np.ndarray] | None:
    """Newton's method from the values `first`. Returns the point at which all rates are zero, and their slopes."""

    def rates_at(point: np.ndarray) -> np.ndarray:
        values = dict(known) | {variable.name: value for variable, value in zip(system, point, strict=True)}
        return np.array([_value(rate, values) for rate in rates], dtype=float)  # None becomes NaN.

    point = np.array(first)
    for _ in range(_NEWTON_STEPS if system else 0):
        here, sizes = rates_at(point), np.maximum(1e-6 * np.abs(point), 1e-14)
        slopes = np.array([rates_at(point + step) - rates_at(point - step) for step in np.diag(sizes)]).T / (2 * sizes)
        if not np.isfinite(slopes).all() or not np.isfinite(here).all() or not np.linalg.det(slopes):
            return None
        step = np.linalg.solve(slopes, -here)
        # A variable that only decays stays at exactly zero, whatever rounding errors the others have.
        step[(here == 0) & (np.count_nonzero(slopes, axis=1) == 1)] = 0
        point = point + step
        if (np.abs(step) <= 1e-11 * np.abs(point)).all():
            return point, slopes
    return None
