"""Reading a rule: its variables, whether it is valid, and its expansion in the fast signals."""

import functools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sympy
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, BrianObjectException, Equations, Quantity
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import EquationError
from brian2.parsing.sympytools import str_to_sympy, sympy_to_str
from brian2.units.fundamentalunits import DimensionMismatchError, get_unit
from brian2.utils.stringtools import word_substitute

from ..errors import DendbalError, unknown
from ..spec.parameters import CHECKS, Parameters
from ..spec.schemes import Scheme

RATES = ("eta_T", "eta_F", "eta_I", "eta_W", "eta_D", "eta_C")
# Signals that change within a window. `feedback` is the recurrent part of u = drive + feedback.
SIGNALS = ("x_i", "drive", "z_j", "z_k", "feedback")
_FAST = {*SIGNALS, "u", "t", "du", "rand", "randn", "xi"}
_BUILT_IN = {*DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS, *DEFAULT_UNITS, "t", "dt", "xi", "tau", "du", "logit"}
_TAKEN = {*_FAST, *CHECKS, "x", "x_hat", "z", "T", "D", "i", "j", "N", "learning", "du_final", "sum_F2", "is_pruned"}


class Rule:
    """The equations of one kind of synapse."""

    def __init__(self, text: str) -> None:
        self.parsed = Equations(text)
        self.derivatives = {name: expression.code for name, expression in self.parsed.diff_eq_expressions}
        self.variables = sorted(self.parsed.diff_eq_names | self.parsed.parameter_names)
        self.reads = set(self.parsed.identifiers)
        self._fast_subexpressions: dict[Any, Any] = {}
        for equation in self.parsed.ordered:
            fast = _FAST | {symbol.name for symbol in self._fast_subexpressions}
            if equation.varname in self.parsed.subexpr_names and equation.identifiers & fast:
                self._fast_subexpressions[str_to_sympy(equation.varname)] = self._inlined(equation.expr.code)

    def equations(self, derivatives: Mapping[str, str], flag: str = "", held_only: bool = False) -> str:
        """The rule with other right-hand sides. A variable without one becomes a plain parameter."""
        lines = []
        for name, equation in self.parsed.items():
            unit = self.unit(name)
            if name in derivatives:
                lines.append(f"d{name}/dt = {derivatives[name]} : {unit} {flag}")
            elif name in self.variables:
                lines.append(f"{name} : {unit}")
            elif not (held_only and str_to_sympy(name) in self._fast_subexpressions):
                lines.append(str(equation))
        return "\n".join(lines)

    def unit(self, variable: str) -> str:
        return unit_name(self.parsed[variable].dim)

    def is_driven(self, variable: str) -> bool:
        """Whether the variable's derivative reads any signal."""
        return any(symbol.name in _FAST for symbol in self._inlined(self.derivatives[variable]).free_symbols)

    def is_polynomial(self) -> bool:
        """Whether each derivative that reads a signal is a polynomial in the rule's own variables."""
        own = [str_to_sympy(name) for name in self.derivatives]
        driven = [code for name, code in self.derivatives.items() if self.is_driven(name)]
        return all(str_to_sympy(self.spelled_out(code)).is_polynomial(*own) for code in driven)

    def spelled_out(self, code: str) -> str:
        """The code with the rule's subexpressions written out."""
        expressions = self.parsed.get_substituted_expressions(include_subexpressions=True)
        return word_substitute(code, {name: f"({x.code})" for name, x in expressions if name not in self.derivatives})

    def is_silent_at_rest(self) -> bool:
        """Whether nothing changes while all signals are zero."""
        rest = {str_to_sympy(name): 0 for name in (*SIGNALS, "u")}
        return all(self._inlined(code).subs(rest).is_zero for code in self.derivatives.values())

    def terms(self, variable: str) -> dict[tuple[str, ...], str]:
        """A variable's derivative as {product of signals: coefficient that is constant over a window}."""
        return expand(self._inlined(self.derivatives[variable]))

    def _inlined(self, code: str) -> Any:
        return str_to_sympy(code).xreplace(self._fast_subexpressions)


def unit_name(dimensions: Any) -> str:
    """How a Brian2 equation declares these dimensions."""
    return "1" if dimensions.is_dimensionless else repr(get_unit(dimensions))


class NotWindowable(DendbalError):
    """Holds the term that has no closed sum over a window."""


@functools.cache
def expand(expression: Any) -> dict[tuple[str, ...], str]:
    fast = [str_to_sympy(name) for name in _FAST - {"rand", "randn"}]
    potential = {str_to_sympy("u"): str_to_sympy("drive + feedback")}
    coefficients: dict[tuple[str, ...], Any] = {}
    for term in sympy.Add.make_args(sympy.expand(expression)):
        product = term.as_independent(*fast, as_Add=False)[1] if term != 0 else sympy.S.One
        for part in sympy.Add.make_args(sympy.expand(product.xreplace(potential))):
            number, part = part.as_coeff_Mul()
            powers = {} if part == 1 else part.as_powers_dict()
            simple = all(str(base) in SIGNALS and power in (1, 2) for base, power in powers.items())
            if not simple or sum(powers.values()) > 2 or "rand" in {f.name[:4] for f in _calls(term)}:
                raise NotWindowable(sympy_to_str(term))
            signals = tuple(name for name in SIGNALS for _ in range(powers.get(str_to_sympy(name), 0)))
            coefficients[signals] = coefficients.get(signals, 0) + number * term / product
    return {signals: sympy_to_str(sympy.factor_terms(x)) for signals, x in coefficients.items() if x != 0}


def _calls(term: Any) -> set[Any]:
    return term.atoms(sympy.core.function.AppliedUndef)


def windowing_obstacle(scheme: Scheme, parameters: Parameters, window: Quantity) -> str | None:
    """Why the scheme's weights cannot be held for a window, if they cannot."""
    known = {**scheme.constants, "tau": parameters.tau, **{name: getattr(parameters, name) for name in RATES}}
    for text in filter(None, (scheme.feedforward, scheme.dendritic, scheme.somatic)):
        rule = Rule(text)
        numbers = {**{name: DEFAULT_UNITS[name] for name in rule.reads & DEFAULT_UNITS.keys()}, **known}
        values = {str_to_sympy(name): float(value) for name, value in numbers.items()}
        for variable in rule.derivatives:
            try:
                at_rest = str_to_sympy(rule.terms(variable).get((), "0"))
            except NotWindowable as term:
                return f"the term {term} in d{variable}/dt is not a product of at most two of x, z and u"
            relaxation = at_rest.diff(str_to_sympy(variable)).xreplace(values)
            if sympy.S(relaxation).is_number and abs(relaxation) * float(window) > 0.1:
                return f"{variable} relaxes too fast to be held for a window of {window}"
    return None


@contextmanager
def explained(scheme: Scheme) -> Iterator[None]:
    """Turn Brian2's complaints about a scheme's strings into one short error."""
    try:
        yield
    except (BrianObjectException, DimensionMismatchError, EquationError, SyntaxError) as error:
        cause = error.__cause__ if isinstance(error, BrianObjectException) and error.__cause__ else error
        raise DendbalError(f"Brian2 cannot use scheme '{scheme.name}': {cause}") from error


def check_scheme(scheme: Scheme) -> None:
    """Refuse rules that do not parse, lack their weight, or use a name that is unknown or taken."""
    with explained(scheme):
        own = set(Equations(scheme.neuron.equations).names)
        for part in ("feedforward", "clustered", "dendritic", "somatic"):
            if not getattr(scheme, part):
                continue
            rule = Rule(getattr(scheme, part))
            weight, local = ("W", {"z_k"}) if part in ("dendritic", "somatic") else ("F", {"x_i", "sum_F2"})
            if weight not in rule.derivatives:
                raise DendbalError(f"The {part} rule of scheme '{scheme.name}' must define d{weight}/dt.")
            names = {*local, "z_j", "u", "drive", "feedback", *RATES, *scheme.constants, *rule.parsed.names}
            for name in sorted(rule.reads - names - _BUILT_IN):
                raise unknown(f"name in the {part} rule:", name, sorted(names))
            own |= rule.parsed.names
    for name in sorted(own | scheme.constants.keys()):
        clash = name in _TAKEN | _BUILT_IN or (name in own and name in scheme.constants)
        if clash or name.startswith(("win_", "_")) or not (name.isascii() and name.isidentifier()):
            raise DendbalError(f"Scheme '{scheme.name}' cannot define '{name}': that name is taken or invalid.")
    for name in scheme.initial.keys() - own:
        raise unknown("variable in `initial`:", name, sorted(own))
    for name, value in {**scheme.constants, **scheme.initial}.items():
        if not isinstance(value, int | float | Quantity) or not math.isfinite(value):
            raise DendbalError(f"{name} in scheme '{scheme.name}' must be a finite number, not {value!r}.")
