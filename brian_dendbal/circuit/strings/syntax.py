"""The small language in which a model's strings are written: names, numbers, operators and calls of plain names.

Brian2 and SymPy evaluate parts of these strings as Python, and a string may come from a stranger's run file. So every
string is checked here first. Nothing in this module evaluates anything.
"""

import ast
import builtins
import functools
import re
from typing import NamedTuple

from brian2 import DEFAULT_FUNCTIONS
from brian2.equations.equations import EQUATIONS, SUBEXPRESSION
from brian2.parsing.statements import parse_statement
from pyparsing import ParseBaseException

Statement = tuple[str, str, str]  # Variable, operator and expression.

MAX_CHARACTERS = 50_000

_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LOGIC = (ast.BoolOp, ast.And, ast.Or, ast.Not, ast.Compare, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_ALLOWED = (ast.Name, ast.Load, ast.Constant, ast.Call, ast.UAdd, ast.USub, *_ARITHMETIC, *_LOGIC)
_ADVICE: dict[type, str] = {
    ast.Attribute: "Names and functions have no prefix: exp(u), not np.exp(u).",
    ast.BitXor: "A power is written **, not ^.",
    ast.BitAnd: "Write 'and', not &.",
    ast.BitOr: "Write 'or', not |.",
}
_ONLY = "An expression may hold only names, numbers, operators and calls such as exp(u)."
_PYTHONS_OWN = frozenset(vars(builtins)) - {"abs", "int", "max", "min", "pow", "round", "sum"}
# Python adds these to its built-in names only in some sessions.
_PYTHONS_OWN |= {"copyright", "credits", "display", "exit", "get_ipython", "help", "license", "quit"}
_ARGUMENTS = dict.fromkeys(DEFAULT_FUNCTIONS, 1) | {"rand": 0, "randn": 0, "timestep": 2, "clip": 3}


class Refused(ValueError):
    """A string is outside the language, or over a limit. The caller adds where it was found."""


class Equation(NamedTuple):
    """One equation as it was written. A declaration, such as "F : 1", has no code."""

    name: str
    code: str
    unit: str
    is_subexpression: bool


def quoted(code: str) -> str:
    """Enough of some code to find it by."""
    code = " ".join(code.split())
    return f"'{code}'" if len(code) <= 80 else f"'{code[:77]}...'"


def check_length(text: str) -> None:
    if len(text) > MAX_CHARACTERS:
        raise Refused(f"it has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}.")


@functools.lru_cache(maxsize=4096)
def expression(code: str) -> ast.expr:
    """The syntax tree of an expression that keeps to the language. The tree is shared, so do not change it."""
    # Python would read some other alphabets as ASCII, and so find names that a search of the text does not.
    foreign = re.search(r"""[^ -~\t\n\r\f]|["']""", re.sub(r"#[^\r\n]*", "", code.strip()))
    if foreign:
        raise Refused(f"{quoted(code)} has the character {foreign[0]!r}. {_ONLY}")
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise Refused(f"{quoted(code)} is not an expression: {getattr(error, 'msg', error)}.") from None
    except (RecursionError, MemoryError):
        raise Refused(f"{quoted(code)} is nested too deeply.") from None
    for node in ast.walk(tree):
        if not _is_allowed(node):
            raise Refused(f"{quoted(code)} is not allowed. {_ADVICE.get(type(node), _ONLY)}")
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            raise Refused(f"{quoted(code)} chains comparisons. Write a < b and b < c.")
    return tree


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name | ast.Attribute)  # The second is refused in its turn, with advice.
    return isinstance(node, _ALLOWED)


def check_names(code: str, temporaries: frozenset[str] = frozenset()) -> None:
    """Refuse names that would reach into Python or Brian2. `temporaries` are those that earlier statements set."""
    for node in ast.walk(expression(code)):
        if isinstance(node, ast.Name) and node.id.startswith("_") and node.id not in temporaries:
            raise Refused(f"{quoted(code)} uses {node.id}, but names that start with _ are Brian2's own.")
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            _check_call(node.func.id, node.args)


def _check_call(name: str, arguments: list[ast.expr]) -> None:
    if _ARGUMENTS.get(name, len(arguments)) != len(arguments):
        raise Refused(f"{name}() takes {_ARGUMENTS[name]} argument(s), not {len(arguments)}.")
    # Brian2 simplifies a call by trying it in Python, where this name is Python's function whatever the model means by
    # it. A TimedArray such as input(t) is safe: t has no value there, so the attempt ends before the call.
    is_of_time = bool(arguments) and isinstance(arguments[0], ast.Name) and arguments[0].id == "t"
    if name.startswith("_") or (name in _PYTHONS_OWN and not is_of_time):
        raise Refused(f"{name}() is Python's own, and a model cannot call it. If it is yours, give it another name.")


@functools.lru_cache(maxsize=1024)
def equations(text: str) -> tuple[Equation, ...]:
    """Split equations, and check each expression and unit.

    They are split by Brian2's own grammar, so that what is checked is exactly what Brian2 goes on to evaluate.
    """
    try:
        parsed = EQUATIONS.parse_string(text, parse_all=True)
    except ParseBaseException as error:
        raise Refused(
            f"{quoted(error.line)} is not an equation. An equation ends in its unit, as in 'dF/dt = -F/tau : 1'."
        ) from None
    found = []
    for item in parsed:
        code, unit = " ".join(item.get("expression", "").split()), item["unit"].strip()
        if "expression" in item:
            expression(code)
        if any(isinstance(node, ast.Call) for node in ast.walk(expression(unit))):
            raise Refused(f"the unit {quoted(unit)} calls a function. A unit is a product of powers, such as 1/second.")
        found.append(Equation(item["identifier"], code, unit, item.get_name() == SUBEXPRESSION))
    return tuple(found)


@functools.lru_cache(maxsize=1024)
def statements(text: str) -> tuple[Statement, ...]:
    """Split statements, and check each expression. Brian2 is only ever given these pieces, never the text."""
    found = []
    for line in uncommented(text):
        for statement in filter(str.strip, line.split(";")):
            try:
                name, operator, code, _ = parse_statement(statement)
            except ValueError:
                raise Refused(f"{quoted(statement)} is not a statement such as 'r += 1'.") from None
            expression(code)
            found.append((name, operator, code))
    return tuple(found)


def condition(text: str) -> str:
    """A threshold on one line and without comments, checked. It may be empty."""
    code = " ".join(uncommented(text))
    if code:
        expression(code)
    return code


def uncommented(text: str) -> list[str]:
    """The lines that hold code, without their comments."""
    lines = (line.partition("#")[0].strip() for line in text.splitlines())
    return [line for line in lines if line]
