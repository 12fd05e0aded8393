"""The `method` argument with which plain Brian2 integrates each object as the package does."""

from dataclasses import dataclass

import numpy as np
from brian2.core.namespace import DEFAULT_UNITS
from brian2.devices.device import runtime_device
from brian2.utils.stringtools import get_identifiers

from ...circuit.strings.integration import rates_of, size_of_system, variables_of
from ...circuit.strings.parsed import as_code, evaluate
from ...circuit.strings.slopes import Rates, slope
from ...code.passes import write_code
from ...code.stepwise.network_code import Destination, NetworkCode
from ...network.builder import Builder, integrator_of
from ...plan.parts.plan import Plan
from ...standalone.device import private_device

SMALLEST_LEAK = 1e-6  # Per step. Below this, the formula of exponential_euler loses too many digits.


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
        built = Builder(write_code(code.plan, len(images), Destination.EXPORT), images)
        for part in built.code.parts():
            made = built.objects[part.name]
            if not made.equations.diff_eq_names:
                continue
            variables = variables_of(made)
            step = integrator_of(part).choose(made.equations, variables)
            _, rates = rates_of(made.equations, variables)
            if isinstance(step.method, str):
                methods[part.name] = Method(step.method, is_brians=True)
            elif not size_of_system(step.statements) and _has_constant_leaks(rates, code.plan):
                methods[part.name] = Method("exponential_euler", is_brians=True)
            else:
                methods[part.name] = Method(step.statements, is_brians=False)
    return methods


def _has_constant_leaks(rates: Rates, plan: Plan) -> bool:
    """Whether each variable leaks at a fixed rate that is not near zero. exponential_euler divides by it."""
    fixed = {**plan.values, **plan.namespace, "dt": plan.parameters.dt}
    known = {name: float(value) for name, value in fixed.items() if not callable(value) and name not in plan.schedules}
    for name, rate in rates.items():
        leak = as_code(slope(rate, name))
        if not get_identifiers(leak) <= {*known, *DEFAULT_UNITS}:
            return False
        if abs(evaluate(leak, known)) * known["dt"] < SMALLEST_LEAK:
            return False
    return True
