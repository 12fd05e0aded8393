"""Ordinary Brian2 objects that promise a regular shape, which lets the package's device do without index arrays."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
from brian2 import Equations, Expression, Function, NeuronGroup, Synapses, TimedArray
from brian2.equations.equations import SingleEquation
from brian2.groups.group import CodeRunner
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException
from brian2.utils.stringtools import get_identifiers

from ..description.strings import as_code, symbolic


def log_odds(p: Any) -> Any:
    """scipy.special.logit, whose import would slow every start."""
    return np.log(p / (1 - p))


logit = Function(log_odds, arg_units=[1], return_unit=1)
logit.implementations.add_implementation("numpy", log_odds)
logit.implementations.add_implementation("cpp", "inline double logit(double p) { return log(p/(1 - p)); }")
logit.implementations.add_implementation("cython", "cdef double logit(double p):\n    return log(p/(1 - p))")


class Quiet:
    win_runners: frozenset[str] = frozenset()  # The names of the package's own code on this object.

    def __del__(self) -> None:
        """Brian2 warns of objects that never ran, such as those of a model that is only printed."""


class Units(Quiet, NeuronGroup):
    """If they are dendrites, unit i belongs to the neuron i % win_neurons."""

    win_neurons = 0


class PlainSynapses(Quiet, Synapses):
    pass


class RowSynapses(PlainSynapses):
    """Each source, in order, contacts `win_row` consecutive targets, which belong to `win_neurons` neurons."""

    win_row = 0
    win_neurons = 0
    win_active_only: tuple[str, ...] = ()  # How the names start of code that may leave out silent sources.
    win_sealed = False  # Then there are no index arrays, and the device keeps the variables `win_before_...`.
    win_tied = False  # The weights are symmetric.
    win_replay = ""  # The dendrites at whose replay all of these synapses' work is done.
    win_summed = ""  # The synapses that hold the sum over each neuron's compartments.

    def connect(self, *args: Any, **options: Any) -> None:
        if self._connect_called:  # A script adds synapses of its own.
            self.win_row = 0
        super().connect(*args, **options)


class ConvergingSynapses(PlainSynapses):
    """One synapse from each source i to the target i % N_post."""


class OnEvent(CodeRunner):
    """`run_on_event`, which Brian2 allows only once for each event."""

    def __init__(self, group: NeuronGroup, event: str, code: str, **schedule: Any) -> None:
        space = f"_{event}space"
        options = dict(needed_variables=[space], template_kwds={"eventspace_variable": group.variables[space]})
        super().__init__(group, "reset", code, clock=group.clock, check_units=False, **options, **schedule)
        self.event = event
        group.contained_objects.append(self)


def relaxation(equations: Any, variables: Any = None, method_options: Any = None, alone: bool = False) -> str:
    """Each variable relaxes exactly, with all else as it is in this step. Brian2's formulas give 0/0 without a leak.

    With `alone`, only where that is the exact solution: no equation reads another's variable, or the time.
    """
    steps, own = [], equations.diff_eq_names
    for name, rate in equations.get_substituted_expressions(variables):
        leak = symbolic(rate.code).diff(symbolic(name))
        if equations.is_stochastic or leak.has(symbolic(name)) or (alone and rate.identifiers & ({"t", *own} - {name})):
            raise UnsupportedEquationsException(f"d{name}/dt is no plain relaxation.")
        steps.append(f"_{name} = {name} + dt*exprel(dt*({as_code(leak)}))*({rate.code})")
    return "\n".join([*steps, *(f"{name} = _{name}" for name in sorted(own))])


def lone_relaxation(equations: Any, variables: Any = None, method_options: Any = None) -> str:
    return relaxation(equations, variables, alone=True)


def _with_tables_looked_up(equations: Equations, variables: Any) -> tuple[Equations, str]:
    """Replace each TimedArray call that depends on t by a name, and return the statements that set these names.

    Brian2 takes a table for constant within a step only if its argument is a bare t. With t % period, it would give up
    the exact solution.
    """
    names: dict[str, str] = {}

    class Namer(ast.NodeTransformer):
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


def first_method(*methods: Any, then: str = "") -> Callable[..., str]:
    """The first integration method that applies, without Brian2's notice. `then` follows each step."""

    def integrate(equations: Any, variables: Any = None, method_options: Any = None) -> str:
        equations, lookups = _with_tables_looked_up(equations, variables)
        for method in methods:
            try:
                return f"{lookups}\n{StateUpdateMethod.apply_stateupdater(equations, variables, method)}\n{then}"
            except UnsupportedEquationsException:
                if method == methods[-1]:
                    raise
        raise ValueError("There are no methods to choose from.")

    return integrate


def assign(group: Any, name: str, values: Any) -> None:
    """In SI units, and also if the variable is named like one of the group's attributes."""
    group.variables[name].get_addressable_value(name, group).set_item(slice(None), values, namespace={})
