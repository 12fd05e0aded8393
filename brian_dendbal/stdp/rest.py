"""What a compartment and its rules are shown to do once the spikes have stopped."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from brian2.parsing.sympytools import sympy_to_str

from ..network.layout import Blueprint
from ..spec.strings import evaluate, is_noise, symbolic

_SMOOTH = {"exp", "expm1", "exprel", "sin", "cos", "sinh", "cosh", "tanh", "atan", "Abs", "clip"}
_SILENCE = {symbolic(name): sympy.S.Zero for name in ("x_i", "z_j", "z_k", "drive", "feedback")}


@dataclass(frozen=True)
class Rest:
    slowest: float  # The longest time constant of the variables that die away, in seconds.
    unsettled: list[str]  # What is not shown to die away, other than the weights and what only sums.
    is_still: bool  # Nothing changes at rest.
    is_timeless: bool  # Nothing reads the time or draws noise.
    forgets: bool  # Apart from the weights, every pairing finds all as the first did.


def rest_of(blueprint: Blueprint, tau: float) -> Rest:
    """A variable dies away if, without signals, it belongs to a stable linear system with known coefficients."""
    links, (rates, starts, lasting, numbers) = blueprint.links, _system(blueprint, tau)
    weights = {symbolic(f"{link.name}_{link.weight}") for link in links}
    at_rest = {name: rate.xreplace(_SILENCE) for name, rate in rates.items()}
    moving = [name for name, rate in at_rest.items() if name not in weights and rate != 0]
    fading = [name for name in moving if at_rest[name].has(name)]
    while unproved := [name for name in fading if _row(at_rest[name], fading, numbers) is None]:
        fading = [name for name in fading if name not in unproved]
    slowest, rest = 0.0, {}
    if fading:
        rows, dt = np.array([_row(at_rest[name], fading, numbers) for name in fading]), float(blueprint.parameters.dt)
        roots = np.linalg.eigvals(rows[:, :-1])
        # Exact integration decays at the root's rate, and Euler's by a factor for each step.
        speed = min(-roots.real.max(), -np.log(np.abs(1 + roots * dt).max() + 1e-300) / dt)
        if speed > 0:
            slowest, rest = 1 / speed, dict(zip(fading, np.linalg.solve(rows[:, :-1], -rows[:, -1]), strict=True))
    point = _SILENCE | {name: sympy.Float(value) if value else sympy.S.Zero for name, value in rest.items()}
    after = {name: rate.xreplace(point) for name, rate in rates.items() if name not in rest}
    steep = [name for name, rate in rates.items() if not _is_tame(rate, point)]
    restless = [name for name, rate in after.items() if rate != 0 and name not in weights]
    strings = [link.rule for link in links] + [layer.dendrite for layer in blueprint.layers if layer.dendrite]
    read = set().union(*(x.reads for x in strings))
    varying = {"t", "t_in_timesteps", "lastupdate"}
    varying |= {
        name for name in read if is_noise(name) or not getattr(blueprint.namespace.get(name), "stateless", True)
    }
    return Rest(
        slowest=slowest,
        unsettled=sorted({str(name).partition("_")[2] for name in (*restless, *steep)}),
        is_still=not steep and all(rate == 0 for rate in after.values()),
        is_timeless=not read & varying,
        forgets=not steep
        and lasting <= weights | rest.keys()
        and all(np.isclose(starts[x], rest[x], 1e-9, 0) for x in rest),
    )


def _system(blueprint: Blueprint, tau: float) -> tuple[dict[Any, Any], dict[Any, float], set[Any], dict[str, Any]]:
    """Derivatives, start values, all that changes, and known values. A variable's name starts with its owner's."""
    dendrite, links = blueprint.layers[0].dendrite, blueprint.links
    assert dendrite
    numbers = {name: np.asarray(x, dtype=float) for name, x in {**blueprint.values, "tau": tau}.items()}
    numbers["dt"] = np.asarray(float(blueprint.parameters.dt))
    local = {symbolic(name): dendrite.inlined(name) for name in dendrite.lines}
    shared = {symbolic(name): symbolic(f"dendrite_{name}") for name in dendrite.variables}
    rates, starts, lasting = {}, {}, set()
    for owner, strings, link in [("dendrite", dendrite, None), *((link.name, link.rule, link) for link in links)]:
        own = {symbolic(name): symbolic(f"{owner}_{name}") for name in strings.variables}
        for name in strings.variables:
            variable = own[symbolic(name)]
            starts[variable] = float(np.mean(blueprint.start_of(name)))
            if name in strings.derivatives:
                rates[variable] = strings.inlined(strings.derivatives[name]).xreplace(local).xreplace(shared | own)
            if name in strings.derivatives or name in strings.written:
                lasting.add(variable)
            elif not (link and name == link.weight):
                numbers[variable.name] = np.asarray(starts[variable])
    return rates, starts, lasting, numbers


def _row(rate: Any, variables: list[Any], numbers: Mapping[str, np.ndarray]) -> list[float] | None:
    """The coefficients of an affine function, if each is one known number."""
    if not rate.is_polynomial(*variables):
        return None
    row = []
    for part in [*(rate.diff(name) for name in variables), rate.xreplace(dict.fromkeys(variables, sympy.S.Zero))]:
        try:
            values = np.unique(evaluate(sympy_to_str(sympy.S(part)), numbers))
        except NameError:
            return None
        if len(values) > 1 or not np.isfinite(values[0]):
            return None
        row.append(float(values[0]))
    return row


def _is_tame(expression: Any, point: dict[Any, Any]) -> bool:
    """Whether it nears its value at rest as fast as the traces near theirs. sqrt(z) and int(z > 0) do not."""
    if expression.is_Atom or not expression.free_symbols & point.keys():
        return True
    if not all(_is_tame(argument, point) for argument in expression.args):
        return False
    name = type(expression).__name__
    if expression.is_Add or expression.is_Mul or name in {*_SMOOTH, "And", "Or", "Not"}:
        return True
    if name == "int_":  # Of a condition, or near zero.
        return not isinstance(expression.args[0], sympy.Expr) or expression.args[0].xreplace(point) == 0
    if expression.is_Pow and expression.exp.is_number and expression.exp >= 1:
        return True
    edge = expression.lhs - expression.rhs if expression.is_Relational else expression.args[0]
    return (expression.is_Pow or expression.is_Relational or name in ("log", "sign")) and edge.xreplace(point) != 0
