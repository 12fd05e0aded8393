"""Rewrite a rule with noise into one without, which follows the mean over many synapses. A fit needs that.

Each draw is replaced by its mean. Where a comparison reads a noisy value, its variance is followed too, and
`int(a > b)` becomes the share of a normal distribution for which that holds. This is exact if the rule is linear in
what is noisy. Otherwise it is an approximation, so `fit` checks its result on many synapses.
"""

import ast
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy
from brian2 import Equations, Function
from brian2.equations.equations import DIFFERENTIAL_EQUATION, SUBEXPRESSION
from brian2.utils.stringtools import get_identifiers, word_substitute

from ...circuit.strings.parsed import DRAWS, Line, Strings, as_code, is_noise, names_in, new_value, symbolic, unit_text
from ...circuit.strings.syntax import Statement
from ...plan.parts.plan import Plan
from ...support.errors import DendbalError

SHARE_ABOVE = "win_share_above"


def _share_above(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The share of a normal distribution that lies above zero."""
    from scipy.special import ndtr  # Slow to import.

    return np.where(variance > 0, ndtr(mean / np.sqrt(np.maximum(variance, 1e-300))), mean > 0)


share_above = Function(_share_above, arg_units=[None, None], return_unit=1)
share_above.implementations.add_implementation("numpy", _share_above)
share_above.implementations.add_implementation(
    "cpp",
    f"inline double {SHARE_ABOVE}(double m, double v) {{ return v > 0 ? erfc(-m/sqrt(2*v))/2 : m > 0; }}",
    name=SHARE_ABOVE,
)
share_above.implementations.add_implementation(
    "cython",
    f"from libc.math cimport erfc\ncdef double {SHARE_ABOVE}(double m, double v):\n"
    "    return erfc(-m/(2*v)**0.5)/2 if v > 0 else (1.0 if m > 0 else 0.0)",
    name=SHARE_ABOVE,
)


def without_noise(single: Plan) -> Plan:
    """The plan of one trial with the rules' means in place of the rules."""
    others = {"dendrite": single.projections[0].dendrite, "neuron": single.main_population.neuron}
    for place, strings in others.items():
        if strings and any(map(is_noise, strings.reads)):
            raise DendbalError(f"The {place} of '{single.name}' draws noise. A fit can average only that of a rule.")
    read = {name for part in (*others.values(), *(x.rule for x in single.projections)) if part for name in part.reads}
    if drawing := [name for name in read if not getattr(single.namespace.get(name), "stateless", True)]:
        raise DendbalError(f"The function {min(drawing)} draws noise, whose mean a fit cannot know.")
    projections = [replace(each, rule=_Mean(each.rule).rule()) for each in single.projections]
    return replace(single, projections=tuple(projections), namespace={**single.namespace, SHARE_ABOVE: share_above})


class _Mean:
    """Finds which of a rule's names are noisy, and whose variance is needed."""

    def __init__(self, rule: Strings) -> None:
        sources = {name for name in rule.reads if is_noise(name)}
        self.noisy = _with_readers(sources, rule) - sources
        # Written out, no subexpression stands between a noisy variable and what reads it.
        written_out = rule.with_subexpressions_written_out(sources | self.noisy)
        kept = [x for x in written_out.lines.values() if x.kind != SUBEXPRESSION or x.name not in self.noisy]
        self.given = written_out.with_parts(kept, written_out.blocks)
        self.blocks = {name: _with_draws_in_place(block, self.given) for name, block in self.given.blocks.items()}
        codes = _codes(self.given)
        compared = {name for _, code in codes for call in _comparisons(code) for name in get_identifiers(call)}
        self.followed = compared & self.noisy
        while more := {x for name, code in codes if name in self.followed for x in get_identifiers(code)} & (
            self.noisy - self.followed
        ):
            self.followed |= more

    def rule(self) -> Strings:
        """The rule for the means, with a variance beside each variable that needs one."""
        lines = []
        for line in self.given.lines.values():
            unit = "1" if line.name in self.noisy and line.unit == "integer" else line.unit
            if line.name in self.noisy and unit == "boolean":
                raise DendbalError(f"A fit cannot average the boolean {line.name}. Make it a number, with int().")
            lines.append(replace(line, code=self.mean(line.code) if line.code else "", unit=unit))
            if line.name in self.followed:
                code = self._growth_of_variance(line) if line.kind == DIFFERENTIAL_EQUATION else ""
                lines.append(replace(line, name=_variance(line.name), code=code, unit=_squared(unit)))
        blocks = {name: list(self._statements(block)) for name, block in self.blocks.items()}
        return self.given.with_parts(lines, blocks)

    def _statements(self, block: list[Statement]) -> Iterator[Statement]:
        for name, operator, code in block:
            if name in self.given.lines and self.given.lines[name].unit == "integer" and name in self.noisy:
                code = code.removeprefix("int")  # A mean is no whole number.
            if name not in self.followed:
                yield name, operator, self.mean(code)
                continue
            # Both read the values before the statement.
            yield "win_new_variance_" + name, "=", self.variance(new_value((name, operator, code)))
            yield name, operator, self.mean(code)
            yield _variance(name), "=", "win_new_variance_" + name

    def mean(self, code: str, shifted: str = "", side: int = 0) -> str:
        """The code without noise. The name or the draw number `shifted` is one standard deviation to that `side`."""
        draws, outer = iter(range(10**6)), self

        class Rewriter(ast.NodeTransformer):
            """Replaces draws, noises and comparisons of noisy values."""

            def visit_Name(self, node: ast.Name) -> ast.AST:
                if is_noise(node.id) and node.id not in DRAWS:
                    return _parsed("0*second**-0.5")
                is_shifted = node.id == shifted
                return _parsed(f"{node.id} + {side}*sqrt(abs({_variance(node.id)}))") if is_shifted else node

            def visit_Call(self, node: ast.Call) -> ast.AST:
                function, text = ast.unparse(node.func), ast.unparse(node)
                if _is_comparison(node) and get_identifiers(text) & (outer.noisy | DRAWS):
                    return _parsed(outer.share(node.args[0]))
                if function not in DRAWS:
                    return self.generic_visit(node)
                rate = outer.mean(ast.unparse(node.args[0])) if node.args else ""
                centre, spread = {"rand": ("0.5", 12**-0.5), "randn": ("0.0", 1)}.get(function, (rate, f"sqrt({rate})"))
                return _parsed(f"{centre} + {side}*{spread}" if str(next(draws)) == shifted else centre)

        return ast.unparse(Rewriter().visit(_parsed(code)))

    def variance(self, code: str) -> str:
        """The code for an expression's variance, if all that is noisy in it is independent."""
        draws = sum(isinstance(x, ast.Call) and ast.unparse(x.func) in DRAWS for x in ast.walk(_parsed(code)))
        sources = [*sorted(get_identifiers(code) & self.followed), *map(str, range(draws))]
        terms = [f"((({self.mean(code, x, 1)}) - ({self.mean(code, x, -1)}))/2)**2" for x in sources]
        return " + ".join(terms) or f"0*({self.mean(code)})**2"

    def share(self, comparison: ast.AST) -> str:
        """The code for the share of synapses for which a comparison holds."""
        assert isinstance(comparison, ast.Compare)
        larger, smaller = ast.unparse(comparison.left), ast.unparse(comparison.comparators[0])
        if isinstance(comparison.ops[0], ast.Lt | ast.LtE):
            larger, smaller = smaller, larger
        if smaller == "rand()":
            return f"clip({self.mean(larger)}, 0, 1)"
        if larger == "rand()":
            return f"1 - clip({self.mean(smaller)}, 0, 1)"
        difference = f"({larger}) - ({smaller})"
        return f"{SHARE_ABOVE}({self.mean(difference)}, {self.variance(difference)})"

    def _growth_of_variance(self, line: Line) -> str:
        """The derivative of a variable's variance: its own slope makes it shrink or grow, and each noise adds to it."""
        rate = symbolic(line.code)
        noises = [symbolic(name) for name in sorted(names_in(rate)) if is_noise(name)]
        refusal = DendbalError(f"A fit cannot follow the variance of {line.name}. Give it a smooth equation, with xi.")
        compared = {name for condition in rate.atoms(sympy.Rel) for name in names_in(condition)}
        if line.name in compared or any(map(is_noise, compared)):  # SymPy cannot differentiate a comparison.
            raise refusal
        slope = rate.xreplace(dict.fromkeys(noises, sympy.S.Zero)).diff(symbolic(line.name))
        growth = 2 * slope * symbolic(_variance(line.name)) + sum(rate.diff(noise) ** 2 for noise in noises)
        if growth.has(sympy.Derivative, sympy.Subs) or get_identifiers(line.code) & DRAWS:
            raise refusal
        return self.mean(as_code(growth)) if growth != 0 else f"0*{_variance(line.name)}/second"


def _variance(name: str) -> str:
    return f"win_variance_of_{name}"


def _squared(unit: str) -> str:
    return unit_text(Equations(f"x : {unit}")["x"].dim ** 2)


def _parsed(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def _codes(rule: Strings) -> list[tuple[str, str]]:
    """Each name that an equation or a statement sets, with the code for it."""
    statements = [(statement[0], new_value(statement)) for block in rule.blocks.values() for statement in block]
    return [*((line.name, line.code) for line in rule.lines.values() if line.code), *statements]


def _with_draws_in_place(block: list[Statement], rule: Strings) -> list[Statement]:
    """The statements as the user wrote them, without the names that `Strings` gives to several draws."""
    draws = {name: code for name, _, code in block if name.startswith("win_draw_") and name in rule.generated}
    return [(name, operator, word_substitute(code, draws)) for name, operator, code in block if name not in draws]


def _with_readers(names: set[str], rule: Strings) -> set[str]:
    """The names, and all whose values depend on them."""
    found = set(names)
    while more := {name for name, code in _codes(rule) if get_identifiers(code) & found} - found:
        found |= more
    return found


def _is_comparison(node: ast.AST) -> bool:
    """Whether it has the form int(a > b), with any of the four orders."""
    if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "int" and isinstance(node.args[0], ast.Compare)):
        return False
    return not isinstance(node.args[0].ops[0], ast.Eq | ast.NotEq)


def _comparisons(code: str) -> list[str]:
    return [ast.unparse(node) for node in ast.walk(_parsed(code)) if _is_comparison(node)]
