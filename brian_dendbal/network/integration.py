"""How the differential equations of somas, dendrites and rules are integrated."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from brian2 import Equations, Expression, Group, TimedArray
from brian2.equations.equations import SingleEquation
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException
from brian2.utils.stringtools import get_identifiers

from ..description.strings import as_code, symbolic

Variables = Mapping[str, object]
Method = str | Callable[..., str]  # One of Brian2's by its name, or a function that writes the statements of a step.


def relaxation(equations: Equations, variables: Variables | None = None, method_options: object = None) -> str:
    """Let each variable relax exactly, with all else as it is in this step.

    This is Brian2's exponential_euler, whose formula gives 0/0 whenever a leak is zero.
    """
    steps = []
    for name, rate in equations.get_substituted_expressions(variables):
        leak = symbolic(rate.code).diff(symbolic(name))
        if equations.is_stochastic or leak.has(symbolic(name)):
            raise UnsupportedEquationsException(f"d{name}/dt is no plain relaxation.")
        steps.append(f"_{name} = {name} + dt*exprel(dt*({as_code(leak)}))*({rate.code})")
    return "\n".join([*steps, *(f"{name} = _{name}" for name in sorted(equations.diff_eq_names))])


def exact_relaxation(equations: Equations, variables: Variables | None = None, method_options: object = None) -> str:
    """The same where it is the exact solution: no equation reads another's variable, or the time."""
    for name, rate in equations.get_substituted_expressions(variables):
        if rate.identifiers & ({"t", *equations.diff_eq_names} - {name}):
            raise UnsupportedEquationsException(f"d{name}/dt does not relax on its own.")
    return relaxation(equations, variables)


SOMA_METHODS: tuple[Method, ...] = (exact_relaxation, "exact", "euler", "heun")
DENDRITE_METHODS: tuple[Method, ...] = (relaxation, "euler", "heun")
RULE_METHODS: tuple[Method, ...] = ("euler", "heun")


@dataclass(frozen=True)
class Integration:
    """The method that applies to some equations, and the statements of one step."""

    method: Method
    statements: str
    needs_lookups: bool  # Whether the method applies only because tables are looked up before the step.


@dataclass(frozen=True)
class Integrator:
    """A `method` for Brian2 that takes the first of `methods` that applies, without Brian2's notice about that."""

    methods: tuple[Method, ...]
    then: str = ""  # A statement that follows each step.

    def __call__(self, equations: Equations, variables: Variables, method_options: object = None) -> str:
        return f"{self.choose(equations, variables).statements}\n{self.then}"

    def choose(self, equations: Equations, variables: Variables) -> Integration:
        """Find the first method that applies, and the statements that it gives."""
        equations, lookups = _with_tables_looked_up(equations, variables)
        for method in self.methods:
            try:
                statements = StateUpdateMethod.apply_stateupdater(equations, variables, method)
            except UnsupportedEquationsException:
                if method == self.methods[-1]:
                    raise
            else:
                return Integration(method, f"{lookups}\n{statements}".strip(), bool(lookups))
        raise ValueError("There are no methods to choose from.")


def variables_of(made: Group) -> Variables:
    """What the names in an object's equations stand for."""
    names = made.equations.names | made.equations.identifiers | {"t", "dt"}
    return made.resolve_all(names - made.equations.stochastic_variables, {}, user_identifiers=set())


def _with_tables_looked_up(equations: Equations, variables: Variables) -> tuple[Equations, str]:
    """Replace each TimedArray call that depends on t by a name, and return the statements that set these names.

    Brian2 takes a table for constant within a step only if its argument is a bare t. With t % period, it would give up
    the exact solution.
    """
    names: dict[str, str] = {}

    class Namer(ast.NodeTransformer):
        """Replaces each lookup by a name."""

        def visit_Call(self, node: ast.Call) -> ast.AST:
            call, read = ast.unparse(node), get_identifiers(ast.unparse(node))
            is_table = isinstance(variables.get(ast.unparse(node.func)), TimedArray)
            if is_table and "t" in read and not read & equations.diff_eq_names:
                return ast.Name(names.setdefault(call, f"win_lookup_{len(names)}"))
            return self.generic_visit(node)

    changed = []
    for name, rate in equations.get_substituted_expressions(variables):
        code = ast.unparse(Namer().visit(ast.parse(rate.code.strip(), mode="eval")))
        old = equations[name]
        changed.append(SingleEquation(old.type, name, old.dim, expr=Expression(code), flags=old.flags))
    if not names or equations.is_stochastic:
        return equations, ""
    return Equations(changed), "\n".join(f"{name} = {call}" for call, name in names.items())
