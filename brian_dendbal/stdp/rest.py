"""Work out what the variables of a compartment and its rules do in silence, once all traces have decayed.

The planner uses this to decide when a trial may end, and which steps and repeats it may skip.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy
from brian2.parsing.sympytools import sympy_to_str
from brian2.utils.stringtools import get_identifiers

from ..description.strings import EVENT_DRIVEN, Strings, evaluate, is_noise, names_in, symbolic
from ..network.plan import Plan
from ..network.windowed.terms import degree

# Functions with a finite slope everywhere, and logical operators.
_SMOOTH = {"exp", "expm1", "exprel", "sin", "cos", "sinh", "cosh", "tanh", "atan", "Abs", "clip", "And", "Or", "Not"}
_SILENCE = {symbolic(name): sympy.S.Zero for name in ("x_i", "z_j", "z_k", "drive", "feedback")}
_TIME_NAMES = {"t", "t_in_timesteps", "lastupdate"}


@dataclass(frozen=True)
class Settling:
    """How some variables, and all that their derivatives depend on, settle in silence."""

    slowest: float  # The longest time constant of those that decay to a resting value, in seconds.
    is_still: bool  # Once those have decayed, no variable changes.
    unsettled: list[str]  # The variables that could not be shown to settle, except weights that merely drift.
    returns: bool  # The resting values equal the initial values.


class Rest:
    """The behaviour in silence of the rules in `plan`, whose constants have the `known` values in SI units.

    A variable counts as settling if, in silence, it belongs to a stable linear system with known coefficients.
    """

    results: Settling  # For the variables that keep their changes, such as the weights.
    everything: Settling  # For all variables that change.
    is_random: bool  # An equation or a statement draws random numbers.
    is_timeless: bool  # No equation or statement reads the time or draws random numbers.
    steps_are_timeless: bool  # The same, for the equations alone.
    depends: list[str]  # The names whose values this analysis may depend on.
    forgets: bool  # Apart from the weights, every variable returns to its start after a pairing.

    def __init__(self, plan: Plan, known: Mapping[str, float]) -> None:
        dendrite = plan.projections[0].dendrite
        assert dendrite
        parts = {"dendrite": dendrite} | {projection.name: projection.rule for projection in plan.projections}
        self._dt = known["dt"]
        self._known = {"win_depolarisation": np.zeros(())} | {name: np.asarray(value) for name, value in known.items()}
        self._weights = {symbolic(f"{projection.name}_{projection.weight}") for projection in plan.projections}
        self._starts: dict[sympy.Symbol, float] = {}
        self._rates: dict[sympy.Symbol, sympy.Expr] = {}  # The derivative of each clock-driven variable.
        changing = self._collect_variables(plan, parts)
        self._silent_rates = {variable: rate.xreplace(_SILENCE) for variable, rate in self._rates.items()}

        lasting = {variable for variable in changing if self._silent_rates.get(variable, 0) == 0} | self._weights
        self.results = self._settling(lasting)
        self.everything = self._settling(changing)
        self.forgets = lasting == self._weights and self.everything.returns and not self.everything.unsettled
        non_weights = self._rates.keys() - self._weights
        self.depends = sorted({name for variable in non_weights for name in names_in(self._silent_rates[variable])})

        read_anywhere = {name for part in parts.values() for name in part.reads}
        equations = " ".join(line.code for part in parts.values() for line in part.lines.values())
        random = {
            name for name in read_anywhere if is_noise(name) or not getattr(plan.namespace.get(name), "stateless", True)
        }
        time_dependent = random | _TIME_NAMES
        self.is_random = bool(random)
        self.is_timeless = not read_anywhere & time_dependent
        self.steps_are_timeless = not get_identifiers(equations) & time_dependent

    def _collect_variables(self, plan: Plan, parts: Mapping[str, Strings]) -> set[sympy.Symbol]:
        """Note each variable's start and derivative, and return the variables that can change.

        Each is renamed to owner_name, as two rules may use the same name. One that never changes counts as known.
        """
        dendrite = parts["dendrite"]
        dendrite_terms = {symbolic(name): dendrite.inlined(name) for name in dendrite.lines}
        renamed: dict[sympy.Symbol, sympy.Symbol] = {}
        changing = set()
        for owner, strings in parts.items():
            renamed |= {symbolic(name): symbolic(f"{owner}_{name}") for name in strings.variables}
            for name in strings.variables:
                variable = renamed[symbolic(name)]
                start = plan.circuit.initial.get(name, 0)
                self._starts[variable] = 0.0 if isinstance(start, str) else float(np.mean(start))
                if name in strings.derivatives and name not in strings.flagged(EVENT_DRIVEN):
                    rate = strings.inlined(strings.derivatives[name])
                    self._rates[variable] = rate.xreplace(dendrite_terms).xreplace(renamed)
                if name in strings.derivatives or name in strings.written:
                    changing.add(variable)
                elif variable not in self._weights:
                    self._known[variable.name] = np.asarray(self._starts[variable])
        return changing

    def _settling(self, variables: set[sympy.Symbol]) -> Settling:
        """Analyse how these variables settle."""
        variables = self._with_dependencies(variables)
        slowest, resting = self._solve_linear(self._linear_subsystem(variables))
        at_rest = _SILENCE | {
            variable: sympy.Float(value) if value else sympy.S.Zero for variable, value in resting.items()
        }
        drifting = {variable for variable in variables - resting.keys() if self._rates[variable].xreplace(at_rest) != 0}
        lagging = {variable for variable in variables if not _settles_with_traces(self._rates[variable], at_rest)}
        unsettled = (drifting - self._weights) | lagging
        return Settling(
            slowest=slowest,
            is_still=not drifting and not lagging,
            unsettled=sorted(variable.name.partition("_")[2] for variable in unsettled),
            returns=all(np.isclose(self._starts[name], value, rtol=1e-9, atol=0) for name, value in resting.items()),
        )

    def _with_dependencies(self, variables: set[sympy.Symbol]) -> set[sympy.Symbol]:
        """Return those of the variables that are clock-driven, and all such that they depend on in silence."""
        found = variables & self._rates.keys()
        while True:
            read = {symbol for variable in found for symbol in self._silent_rates[variable].free_symbols}
            added = (read & self._rates.keys()) - found
            if not added:
                return found
            found |= added

    def _linear_subsystem(self, variables: set[sympy.Symbol]) -> list[sympy.Symbol]:
        """Return the variables that act on their own derivative, and form a linear system with known coefficients."""
        system = [variable for variable in variables - self._weights if self._silent_rates[variable].has(variable)]
        system.sort(key=str)
        while True:  # Dropping one variable leaves those that read it with an unknown coefficient.
            linear = [variable for variable in system if self._coefficients(variable, system) is not None]
            if len(linear) == len(system):
                return system
            system = linear

    def _solve_linear(self, system: list[sympy.Symbol]) -> tuple[float, dict[sympy.Symbol, float]]:
        """Return a linear system's longest time constant and its resting values, or 0 and none if it is unstable."""
        if not system:
            return 0.0, {}
        rows = np.array([self._coefficients(variable, system) for variable in system])
        matrix = rows[:, :-1]
        constant_terms = rows[:, -1]
        eigenvalues = np.linalg.eigvals(matrix)
        # Either method of integration may be used, so the slower decay of the two counts.
        exact_growth = eigenvalues.real.max()
        euler_growth = np.log(np.abs(1 + eigenvalues * self._dt).max() + 1e-300) / self._dt
        decay_rate = -max(exact_growth, euler_growth)
        if decay_rate > 0:
            return 1 / decay_rate, dict(zip(system, np.linalg.solve(matrix, -constant_terms), strict=True))
        return 0.0, {}

    def _coefficients(self, variable: sympy.Symbol, system: list[sympy.Symbol]) -> list[float] | None:
        """Return the coefficients of `system` in a variable's silent derivative, and then the constant term.

        The result is None unless the derivative is affine and each coefficient is a known, finite number.
        """
        rate = self._silent_rates[variable]
        if degree(rate, {other.name for other in system}) > 1:
            return None
        slopes = [rate.diff(other) for other in system]
        constant_term = rate.xreplace(dict.fromkeys(system, sympy.S.Zero))
        try:
            row = [float(evaluate(sympy_to_str(part), self._known)) for part in (*slopes, constant_term)]
        except NameError:
            return None
        return row if np.isfinite(row).all() else None


def _settles_with_traces(expression: sympy.Basic, at_rest: Mapping[sympy.Symbol, sympy.Expr]) -> bool:
    """Whether an expression nears its resting value as fast as the traces do. sqrt(z) and int(z > 0) do not."""
    if expression.is_Atom or not expression.free_symbols & at_rest.keys():
        return True
    if not all(_settles_with_traces(argument, at_rest) for argument in expression.args):
        return False
    function = type(expression).__name__
    argument = expression.args[0]
    if expression.is_Add or expression.is_Mul or function in _SMOOTH:
        return True
    if function == "int_":  # A condition was checked above, as an argument. For a number, int is constant near zero.
        return not isinstance(argument, sympy.Expr) or argument.xreplace(at_rest) == 0
    if expression.is_Pow and expression.exp.is_number and expression.exp >= 1:
        return True
    # The others have a step or an infinite slope at one point, so they must not come to rest there.
    if expression.is_Relational:
        return (expression.lhs - expression.rhs).xreplace(at_rest) != 0
    if expression.is_Pow or function in ("log", "sign"):
        return argument.xreplace(at_rest) != 0
    return False
