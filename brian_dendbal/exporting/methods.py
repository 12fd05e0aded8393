"""The `method` argument with which plain Brian2 integrates each object as the package does."""

from dataclasses import dataclass

import numpy as np
from brian2 import Equations
from brian2.core.namespace import DEFAULT_UNITS
from brian2.devices.device import runtime_device
from brian2.utils.stringtools import get_identifiers

from ..description.strings import as_code, evaluate, symbolic
from ..network.builder import Builder, integrator_of
from ..network.code import NetworkCode
from ..network.generate import write_code
from ..network.integration import Variables, variables_of
from ..network.plan import Plan
from ..standalone.device import private_device


@dataclass(frozen=True)
class Method:
    """The name of one of Brian2's methods, or else the statements of one step."""

    text: str
    is_brians: bool


def stock_methods(code: NetworkCode, images: np.ndarray) -> dict[str, Method]:
    """The method of each object that has equations to integrate at every step.

    Which method applies is for Brian2 to say, so the network is built. That also checks its units.
    """
    methods = {}
    with private_device(runtime_device, {"codegen.target": "numpy"}):
        built = Builder(write_code(code.plan, len(images)), images)
        for part in built.code.parts():
            made = built.objects[part.name]
            if not made.equations.diff_eq_names:
                continue
            variables = variables_of(made)
            step = integrator_of(part).choose(made.equations, variables)
            if step.needs_lookups:
                methods[part.name] = Method(step.statements, is_brians=False)
            elif isinstance(step.method, str):
                methods[part.name] = Method(step.method, is_brians=True)
            elif _has_constant_leaks(made.equations, variables, code.plan):
                methods[part.name] = Method("exponential_euler", is_brians=True)
            else:
                methods[part.name] = Method(step.statements, is_brians=False)
    return methods


def _has_constant_leaks(equations: Equations, variables: Variables, plan: Plan) -> bool:
    """Whether each variable leaks at a fixed rate other than zero, by which exponential_euler divides."""
    fixed = {**plan.values, **plan.namespace, "dt": plan.parameters.dt}
    known = {name: float(value) for name, value in fixed.items() if not callable(value) and name not in plan.schedules}
    for name, rate in equations.get_substituted_expressions(variables):
        leak = symbolic(rate.code).diff(symbolic(name))
        if not get_identifiers(as_code(leak)) <= {*known, *DEFAULT_UNITS} or evaluate(as_code(leak), known) == 0:
            return False
    return True
