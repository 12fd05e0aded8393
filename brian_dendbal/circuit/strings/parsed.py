"""Brian2 strings taken apart, so that they can be checked, rewritten and put together again."""

import ast
import functools
import itertools
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, Equations
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import DIFFERENTIAL_EQUATION, PARAMETER, SUBEXPRESSION, SingleEquation
from brian2.parsing.rendering import NumpyNodeRenderer
from brian2.parsing.sympytools import str_to_sympy, sympy_to_str
from brian2.units.fundamentalunits import Dimension
from brian2.utils.stringtools import get_identifiers, word_substitute

from ...support.errors import DendbalError
from . import syntax
from .syntax import Statement

DRAWS = {"rand", "randn", "poisson"}
ONCE_A_STEP, EVENT_DRIVEN = "constant over dt", "event-driven"
BASE_UNITS = dict(m="metre", kg="kilogram", s="second", A="amp", K="kelvin", mol="mole", cd="candle")


@dataclass(frozen=True)
class Line:
    """One equation. `unit` may be "integer" or "boolean"."""

    name: str
    kind: str = PARAMETER
    code: str = ""
    unit: str = "1"
    flags: tuple[str, ...] = ()

    def __str__(self) -> str:
        left = {DIFFERENTIAL_EQUATION: "d{}/dt = ", SUBEXPRESSION: "{} = ", PARAMETER: "{}"}[self.kind]
        flags = f" ({', '.join(self.flags)})" if self.flags else ""
        return f"{left.format(self.name)}{self.code} : {self.unit}{flags}"


class Strings:
    """The equations of a neuron, a dendrite or a rule, with its threshold and its blocks of statements.

    Brian2 simplifies rand() - rand() to zero, so such draws get variables of their own here.
    """

    def __init__(self, equations: str, threshold: str = "", **blocks: str) -> None:
        own = zlib.crc32(repr((equations, threshold, blocks)).encode())  # A synapse also sees its target's names.
        self._names = (f"win_draw_{own}_{number}" for number in itertools.count())
        self.generated: set[str] = set()  # The names given to draws, and to temporaries that start with _.
        self.lines: dict[str, Line] = {}
        self._whole = {line.name for line in parse(equations) if line.unit == "integer"}
        for line in parse(equations):
            shared, code = tuple({"shared"} & {*line.flags}), with_real_clips(line.code, self._whole)
            code = self._drawn_before(code, 1 if line.kind == DIFFERENTIAL_EQUATION else 2, shared)
            self.lines[line.name] = replace(line, code=code)
        self.threshold = self._drawn_before(with_real_clips(syntax.condition(threshold), self._whole), 2, ())
        self.blocks = {name: list(self._statements(code)) for name, code in blocks.items()}

        self.derivatives = {x.name: x.code for x in self.lines.values() if x.kind == DIFFERENTIAL_EQUATION}
        self.variables = sorted(name for name, line in self.lines.items() if line.kind != SUBEXPRESSION)
        statements = [statement for block in self.blocks.values() for statement in block]
        self.written = {name for name, _, _ in statements}
        self.set_by_synapses: set[str] = set()  # Of a neuron or a dendrite. The planner finds them.
        codes = [self.threshold, *(line.code for line in self.lines.values()), *(code for *_, code in statements)]
        self.reads = get_identifiers(" ".join(codes)) | {name for name, operator, _ in statements if operator != "="}

    def _drawn_before(self, code: str, least: int, flags: tuple[str, ...]) -> str:
        """If the code has at least `least` draws, give each a line that is computed once a step, and read that."""
        code, draws = _name_draws(code, least, self._names)
        self.generated.update(draws)
        for name, call in draws.items():
            self.lines[name] = Line(name, SUBEXPRESSION, call, "1", (ONCE_A_STEP, *flags))
        return code

    def _statements(self, code: str) -> Iterator[Statement]:
        """A block's statements, rewritten so that they mean the same on every target."""
        for name, operator, expression in self._with_new_temporaries(syntax.statements(code)):
            expression, draws = _name_draws(with_real_clips(expression, self._whole), 2, self._names)
            self.generated.update(draws)
            yield from ((draw, "=", call) for draw, call in draws.items())
            if name in self._whole:
                operator, expression = _truncated((name, operator, expression))
            elif operator in ("%=", "//=", "**="):  # C++ does not have these for real numbers.
                operator, expression = "=", new_value((name, operator, expression))
            # On the numpy target, `a = b` shares an array, so that a later `b += 1` would change both.
            is_array = expression == "z" or (expression in self.lines and self.lines[expression].unit != "boolean")
            if is_array and operator == "=":
                expression = f"+{expression}"
            yield name, operator, expression

    def _with_new_temporaries(self, statements: Sequence[Statement]) -> Iterator[Statement]:
        """The statements with a name for each value of a temporary. The last value keeps the user's name.

        In Brian2 a temporary has the type and the shape of its first value, so `a = 0; a += x` would not give x.
        """
        names: dict[str, str] = {}
        for place, (name, operator, code) in enumerate(statements):
            is_lasting = name in self.lines or name in ("z", "lastspike") or name.startswith("win_")
            if name in names and operator != "=":
                operator, code = "=", new_value((name, operator, code))
            code = word_substitute(code, names)
            if not is_lasting and operator == "=":
                names[name] = name
                if any(later == name for later, _, _ in statements[place + 1 :]):
                    names[name] = f"win_temporary_{place}_of_{name}_"
                elif name.startswith("_"):  # A temporary such as _idx would take the place of Brian2's own.
                    names[name] = f"win_temporary{name}"
                self.generated |= {names[name]} - {name}
            yield names.get(name, name), operator, code

    def flagged(self, flag: str) -> list[str]:
        """The names of the lines that have this flag."""
        return [name for name, line in self.lines.items() if flag in line.flags]

    def inlined(self, code: str, as_integrated: bool = False) -> sympy.Expr:
        """The code in SymPy, with subexpressions written out. Those that draw or round keep their names.

        `as_integrated` keeps all that are constant over dt, as a method of integration sees the code.
        """
        definitions = {}
        for name in get_identifiers(code) & self.lines.keys():
            line = self.lines[name]
            draws_or_rounds = line.unit == "integer" or get_identifiers(line.code) & DRAWS
            kept = ONCE_A_STEP in line.flags and (as_integrated or draws_or_rounds)
            if line.kind == SUBEXPRESSION and not kept:
                definitions[str_to_sympy(name)] = self.inlined(line.code, as_integrated)
        return symbolic(code).xreplace(definitions)

    def calls(self, function: str) -> bool:
        """Whether any equation or statement calls a function of this name."""
        return function in self.reads and bool(re.search(rf"\b{function}\s*\(", repr(self)))

    def rewritten(self, rewrite: Callable[[str, bool], str]) -> "Strings":
        """A copy with each expression rewritten. `rewrite` also gets whether it stands in a statement."""
        lines = [replace(line, code=rewrite(line.code, False)) if line.code else line for line in self.lines.values()]
        blocks = {
            name: [(variable, operator, rewrite(code, True)) for variable, operator, code in block]
            for name, block in self.blocks.items()
        }
        return self.with_parts(lines, blocks)

    def with_generated(self, lines: Sequence[Line]) -> "Strings":
        """A copy with further lines, whose names are the package's."""
        if taken := {line.name for line in lines} & {*self.lines, *self.written}:
            raise DendbalError(f"A rule cannot define '{min(taken)}': that name is taken.")
        copy = self.with_parts([*self.lines.values(), *lines], self.blocks)
        copy.generated.update(line.name for line in lines)
        return copy

    def with_subexpressions_written_out(self, names: Set[str]) -> "Strings":
        """A copy in which no expression reads one of `names` through a subexpression."""
        codes = {line.name: line.code for line in self.lines.values() if line.kind == SUBEXPRESSION}

        def written_out(code: str, _: bool = False) -> str:
            inner = {name: f"({written_out(codes[name])})" for name in get_identifiers(code) & codes.keys()}
            return word_substitute(code, {name: text for name, text in inner.items() if get_identifiers(text) & names})

        return self.rewritten(written_out)

    def with_parts(self, lines: Iterable[Line], blocks: Mapping[str, list[Statement]]) -> "Strings":
        """A copy with other lines and statements."""
        texts = {name: join(block) for name, block in blocks.items()}
        copy = Strings("\n".join(map(str, lines)), self.threshold, **texts)
        copy.generated |= self.generated
        copy.set_by_synapses |= self.set_by_synapses
        return copy

    def equations(self) -> str:
        return "\n".join(map(str, self.lines.values()))

    def __repr__(self) -> str:
        return repr((self.equations(), self.threshold, self.blocks))


@functools.cache
def parse(equations: str) -> tuple[Line, ...]:
    """The equations as lines, with their units in base units."""
    syntax.equations(equations)  # Brian2 evaluates what it is given.
    return tuple(map(_line, Equations(equations).values()))


def as_text(equations: str | Equations) -> str:
    """Brian2's Equations as text. Anything else is returned as it is."""
    return "\n".join(str(_line(x)) for x in equations.values()) if isinstance(equations, Equations) else equations


def _line(equation: SingleEquation) -> Line:
    """One of Brian2's equations as a line."""
    code = " ".join(equation.expr.code.split()) if equation.expr else ""
    kind = unit_text(equation.dim) if equation.var_type == "float" else equation.var_type
    return Line(equation.varname, equation.type, code, kind, tuple(equation.flags))


def unit_text(dimensions: Dimension) -> str:
    """A unit as a product of base units, as it can stand in an equation."""
    powers = {name: float(dimensions.get_dimension(symbol)) for symbol, name in BASE_UNITS.items()}
    return "*".join(name if power == 1 else f"{name}**{power:.17g}" for name, power in powers.items() if power) or "1"


def _name_draws(code: str, least: int, names: Iterator[str]) -> tuple[str, dict[str, str]]:
    """If the code has at least `least` draws, the code with a new name for each, and {name: draw}."""
    draws: dict[str, str] = {}

    class Namer(ast.NodeTransformer):
        """Replaces each draw by a name."""

        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            if getattr(node.func, "id", "") not in DRAWS:
                return node
            name = next(names)
            draws[name] = ast.unparse(node)
            return ast.Name(name)

    if len(re.findall(rf"\b(?:{'|'.join(DRAWS)})\s*\(", code)) < least:
        return code, draws
    return ast.unparse(Namer().visit(ast.parse(code.strip(), mode="eval"))), draws


def _truncated(statement: Statement) -> tuple[str, str]:
    """The operator and the code with which a statement on an integer variable gives on every target what C++ gives."""
    name, operator, code = statement
    tree = syntax.expression(code)
    is_whole = code.isdigit() or (isinstance(tree, ast.Call) and ast.unparse(tree.func) == "int")
    if is_whole and operator in ("=", "+=", "-=", "*="):  # A constant is a float, even if its value is whole.
        return operator, code
    if operator == "/=":  # Brian2 multiplies by the inverse, with which 49/49 would fall short of 1.
        return "=", f"int((1 + 1e-14)*{name}/({code}))"
    if operator == "%=":
        return "=", f"int(sign({name})*(abs({name}) % abs({code})))"
    if operator == "**=":  # NumPy refuses a whole number to a negative power.
        return "=", f"int((1.0*{name})**({code}))"
    return "=", f"int{new_value(statement)}"


def _may_be_whole(node: ast.AST, whole: Set[str]) -> bool:
    """Whether Brian2 may give an expression an integer type. `whole` are the part's own integer variables."""
    if isinstance(node, ast.Name):
        is_of_neuron = node.id.endswith("_j") and node.id not in ("z_j", "u_j", "T_j")
        return is_of_neuron or node.id in {*whole, "i", "N", "t_in_timesteps"}
    if isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        keeps_type = function == "abs" and _may_be_whole(node.args[0], whole)
        return keeps_type or function in ("int", "sign", "timestep", "poisson")
    if isinstance(node, ast.BinOp):
        return not isinstance(node.op, ast.Div) and all(_may_be_whole(x, whole) for x in (node.left, node.right))
    if isinstance(node, ast.UnaryOp):
        return not isinstance(node.op, ast.Not) and _may_be_whole(node.operand, whole)
    return type(getattr(node, "value", 0.0)) is int


def with_real_clips(code: str, whole: Set[str]) -> str:
    """The code with each whole number that is clipped made real. Brian2's C++ would round the limits to whole ones."""
    return _with_real_clips(code, frozenset(whole)) if "clip" in code else code


@functools.lru_cache(maxsize=1024)
def _with_real_clips(code: str, whole: frozenset[str]) -> str:
    tree = ast.parse(code.strip(), mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and ast.unparse(node.func) == "clip"]
    of_whole_numbers = [call for call in calls if call.args and _may_be_whole(call.args[0], whole)]
    for call in of_whole_numbers:
        call.args[0] = ast.BinOp(ast.Constant(1.0), ast.Mult(), call.args[0])
    return ast.unparse(tree) if of_whole_numbers else code


def join(statements: list[Statement]) -> str:
    """The statements as text, one to a line."""
    return "\n".join(" ".join(statement) for statement in statements)


def new_value(statement: Statement) -> str:
    """The code for the value that a statement leaves in its variable."""
    name, operator, code = statement
    return f"({code})" if operator == "=" else f"({name} {operator[:-1]} ({code}))"


@functools.lru_cache(maxsize=4096)
def symbolic(code: str) -> sympy.Expr:
    """The expression in SymPy."""
    syntax.expression(code)  # SymPy would evaluate any quoted text in it.
    return sympy.S(str_to_sympy(code))


def as_code(expression: sympy.Expr) -> str:
    """A SymPy expression as a Brian2 string."""
    # SymPy writes 1/n as n**(-1), which NumPy refuses for a whole n.
    return re.sub(r"\*\*\s*\(-(\d+)\)", r"**(-\1.0)", sympy_to_str(expression))


def names_in(expression: sympy.Expr) -> set[str]:
    return {symbol.name for symbol in expression.free_symbols}


def is_noise(name: str) -> bool:
    """Whether reading this name draws a random number."""
    return name in DRAWS or name == "xi" or name.startswith("xi_")


def evaluate(code: str, values: Mapping[str, Any]) -> np.ndarray:
    """An expression's value in SI units, by NumPy."""
    syntax.expression(code)  # So it can reach nothing but the names below.
    # Python would compute a power of its own whole numbers exactly, however long that takes.
    values = {name: np.float64(value) if type(value) is int else value for name, value in values.items()}
    if "**" in code:  # NumPy's whole numbers have no negative powers, and overflow in silence.
        values |= {name: 1.0 * x for name, x in values.items() if isinstance(x, np.ndarray) and x.dtype.kind == "i"}
    with np.errstate(all="ignore"):
        code = NumpyNodeRenderer().render_expr(code)
        return np.asarray(eval(code, {"__builtins__": {}, **_numpy_names(), **values}), dtype=float)


@functools.cache
def _numpy_names() -> dict[str, Any]:
    """Brian2's units, constants and functions, as plain numbers and NumPy's functions."""
    names = {name: float(unit) for name, unit in DEFAULT_UNITS.items()}
    names |= {name: constant.value for name, constant in DEFAULT_CONSTANTS.items()}
    functions: dict[str, Any] = {name: getattr(np, name, x.pyfunc) for name, x in DEFAULT_FUNCTIONS.items()}
    functions |= {"int": lambda x: np.trunc(np.asarray(x, dtype=float)), "logical_not": np.logical_not}
    return names | functions | {"_numpy": np}
