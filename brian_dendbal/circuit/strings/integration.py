"""How the differential equations of somas, dendrites and rules are integrated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy
from brian2 import Equations, Function, Group
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException
from brian2.utils.stringtools import get_identifiers, word_substitute

from .matrix_functions import matrix_functions
from .parsed import as_code, names_in, symbolic
from .slopes import Rates, are_linear, are_relaxations, coupled, influences, slope

Variables = Mapping[str, object]
Method = str | Callable[..., str]  # One of Brian2's by its name, or a function that writes the statements of a step.

MAX_COUPLED = 40  # Variables in one linear system. The code of a step grows as their square.
PHI, ENTRY = "win_phi_{}", "win_entry_{}"  # The matrix functions, by their size.


def relaxation(equations: Equations, variables: Variables, method_options: object = None) -> str:
    """Let each variable relax exactly, with all else as it is in this step.

    This is Brian2's exponential_euler, whose formula gives 0/0 whenever a leak is zero.
    """
    codes, rates = rates_of(equations, variables)
    if not are_relaxations(rates):
        raise UnsupportedEquationsException("Each equation must be linear in its own variable, and have no noise.")
    return _step({name: _relaxed(name, rates[name], codes[name]) for name in rates})


def exact(equations: Equations, variables: Variables, method_options: object = None) -> str:
    """Solve dx/dt = A x + b over one step, as x += dt*phi(dt*A) @ (A x + b). For one variable, phi is exprel."""
    codes, rates = rates_of(equations, variables)
    if not are_linear(rates):
        raise UnsupportedEquationsException("The equations must be linear in their variables, and have no noise.")
    system = coupled(rates)
    new = {name: _relaxed(name, rates[name], codes[name]) for name in rates if name not in system}
    statements = [f"win_rate_of_{name} = {codes[name]}" for name in system]
    changes: dict[str, list[str]] = {name: [] for name in system}
    for case, (condition, rates_then) in enumerate(_cases({name: rates[name] for name in system})):
        statements += _phi_statements(rates_then, case, variables)
        for name, sources in influences(rates_then).items():
            row = f"win_matrix_{case}_{system.index(name)}"
            terms = [f"{row}_{system.index(source)}*win_rate_of_{source}" for source in sorted(sources)]
            changes[name].append(f"{condition}*({' + '.join(terms)})")
    new |= {name: " + ".join([name, *changes[name]]) for name in system}
    return "\n".join([*statements, _step(new)])


def rates_of(equations: Equations, variables: Variables) -> tuple[dict[str, str], Rates]:
    """Each variable's derivative with subexpressions written out, as code and in SymPy."""
    codes = {name: rate.code for name, rate in equations.get_substituted_expressions(variables)}
    return codes, {name: symbolic(code) for name, code in codes.items()}


def _relaxed(name: str, rate: sympy.Expr, code: str) -> str:
    """The code for a variable's value after one step of its own linear equation."""
    return f"{name} + dt*exprel(dt*({as_code(slope(rate, name))}))*({code})"


def _step(new: Mapping[str, str]) -> str:
    """Statements that compute all new values, and only then set the variables."""
    return "\n".join([*(f"_{name} = {code}" for name, code in new.items()), *(f"{x} = _{x}" for x in sorted(new))])


def _cases(rates: Rates) -> list[tuple[str, Rates]]:
    """The rates outside and within the refractory period, each with the factor that selects it, or just the rates.

    Two matrices for all neurons cost far less than one for each.
    """
    switch = symbolic("int(not_refractory)")
    if not any(rate.has(switch) for rate in rates.values()):
        return [("dt", rates)] if rates else []
    factors = {sympy.S.One: "dt*int(not_refractory)", sympy.S.Zero: "dt*(1 - int(not_refractory))"}
    return [(factor, {x: rate.xreplace({switch: on}) for x, rate in rates.items()}) for on, factor in factors.items()]


def _phi_statements(rates: Rates, case: int, variables: Variables) -> list[str]:
    """Statements that set win_matrix_CASE_ROW_COLUMN to each entry of phi(dt*A) that is not always zero."""
    names, size = list(rates), len(rates)
    slopes = [slope(rate, name) for rate in rates.values() for name in names]
    is_shared = all(getattr(variables.get(name), "scalar", False) for each in slopes for name in names_in(each))
    slot = str(case) if is_shared else f"2*i + {case}"
    entries = ", ".join("0.0" if each == 0 else f"dt*({as_code(each)})" for each in slopes)
    matrix = f"win_matrix_{case}"
    statements = [f"{matrix} = {PHI.format(size)}({slot}, {entries})"]
    for row, sources in enumerate(influences(rates).values()):
        for column in sorted(map(names.index, sources)):
            statements.append(f"{matrix}_{row}_{column} = {ENTRY.format(size)}({matrix}, {row * size + column})")
    return statements


def functions_up_to(count: int) -> dict[str, Function]:
    """All that the statements of `exact` may call, in a group with this many differential equations."""
    functions = {}
    for size in range(2, min(count, MAX_COUPLED) + 1):
        functions[PHI.format(size)], functions[ENTRY.format(size)] = matrix_functions(size)
    return functions


def size_of_system(statements: str) -> int:
    """The number of coupled variables that these statements of a step solve for, which may be 0."""
    called = get_identifiers(statements)
    return next((size for size in range(2, MAX_COUPLED + 1) if PHI.format(size) in called), 0)


SOMA_METHODS: tuple[Method, ...] = (exact, "euler", "heun")
DENDRITE_METHODS: tuple[Method, ...] = (exact, relaxation, "euler", "heun")
RULE_METHODS: tuple[Method, ...] = ("euler", "heun")
# In place of those of Brian2's methods whose formulas divide by zero for some values.
OWN_METHODS: Mapping[str, Method] = {"exact": exact, "linear": exact, "exponential_euler": relaxation}


@dataclass(frozen=True)
class Integration:
    """The method that applies to some equations, and the statements of one step."""

    method: Method
    statements: str


@dataclass(frozen=True)
class Integrator:
    """A `method` for Brian2 that takes the first of `methods` that applies, without Brian2's notice about that."""

    methods: tuple[Method, ...]
    then: str = ""  # A statement that follows each step.

    def __call__(self, equations: Equations, variables: Variables, method_options: object = None) -> str:
        return f"{self.choose(equations, variables).statements}\n{self.then}"

    def choose(self, equations: Equations, variables: Variables) -> Integration:
        """Find the first method that applies, and the statements that it gives."""
        for method in self.methods:
            try:
                statements = StateUpdateMethod.apply_stateupdater(equations, variables, method)
            except UnsupportedEquationsException:
                if method == self.methods[-1]:
                    raise
            else:
                # The new value of a variable `idx` would be _idx, which is the index of Brian2's loop.
                renamed = {f"_{name}": f"win_new_{name}" for name in equations.diff_eq_names}
                return Integration(method, word_substitute(statements, renamed).strip())
        raise ValueError("There are no methods to choose from.")


def variables_of(made: Group) -> Variables:
    """What the names in an object's equations stand for."""
    names = made.equations.names | made.equations.identifiers | {"t", "dt"}
    return made.resolve_all(names - made.equations.stochastic_variables, {}, user_identifiers=set())
