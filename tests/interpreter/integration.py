"""One step of differential equations. Each method takes all names at the step's start, and returns the new values."""

import ast
import functools

import numpy as np
import scipy.linalg

from .strings import Expression, names_in


def euler(derivatives, names, dt):
    return {name: names[name] + dt * derivative(names) for name, derivative in derivatives.items()}


def rk4(derivatives, names, dt):
    def slopes(span, direction):
        moved = {name: names[name] + span * direction[name] for name in derivatives} | {"t": names["t"] + span}
        return {name: derivative(names | moved) for name, derivative in derivatives.items()}

    k1 = slopes(0, dict.fromkeys(derivatives, 0))
    k2 = slopes(dt / 2, k1)
    k3 = slopes(dt / 2, k2)
    k4 = slopes(dt, k3)
    return {name: names[name] + dt * (k1[name] + 2 * k2[name] + 2 * k3[name] + k4[name]) / 6 for name in derivatives}


class NotLinear(Exception):
    pass


def coefficient(node, name, variables):
    """The text of the factor of `name` in an expression that is linear in all of `variables`."""
    if not names_in(node) & variables:
        return "0"
    match node:
        case ast.Name():
            return "1" if node.id == name else "0"
        case ast.UnaryOp(op=ast.USub()):
            return f"-({coefficient(node.operand, name, variables)})"
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            left, right = (coefficient(side, name, variables) for side in (node.left, node.right))
            return f"({left}) {'+' if isinstance(node.op, ast.Add) else '-'} ({right})"
        case ast.BinOp(op=ast.Mult()) if not names_in(node.left) & variables:
            return f"({ast.unparse(node.left)})*({coefficient(node.right, name, variables)})"
        case ast.BinOp(op=ast.Mult() | ast.Div()) if not names_in(node.right) & variables:
            sign = "*" if isinstance(node.op, ast.Mult) else "/"
            return f"({coefficient(node.left, name, variables)}){sign}({ast.unparse(node.right)})"
    raise NotLinear


def is_linear(derivative, variables):
    try:
        coefficient(derivative.tree, None, set(variables))
    except NotLinear:
        return False
    return True


class LinearSystem:
    """dx/dt = A x + b, with A and b as they are at the start of the step."""

    def __init__(self, derivatives):
        self.derivatives = derivatives
        self._entries = [
            Expression(coefficient(derivative.tree, name, set(derivatives)))
            for derivative in derivatives.values()
            for name in derivatives
        ]

    def step(self, names, dt):
        """x changes by the integral of exp(A s) over the step, times its present slope. `dt` may be an array."""
        entries = [entry(names) * dt for entry in self._entries]
        if any(np.ndim(entry) for entry in entries):
            means = np.vectorize(_mean_exponential, otypes=[float] * len(entries))(*entries)
        else:
            means = _mean_exponential(*entries)
        means = [means] if len(entries) == 1 else means
        slopes = [derivative(names) for derivative in self.derivatives.values()]
        return {
            name: names[name] + dt * sum(means[row * len(slopes) + n] * slope for n, slope in enumerate(slopes))
            for row, name in enumerate(self.derivatives)
        }


@functools.lru_cache(1000)
def _mean_exponential(*entries):
    """The entries of the mean of exp(M s) for s from 0 to 1. That is a block of the exponential of [[M, 1], [0, 0]]."""
    size = round(len(entries) ** 0.5)
    blocks = np.zeros((2 * size, 2 * size))
    blocks[:size, :size], blocks[:size, size:] = np.reshape(entries, (size, size)), np.eye(size)
    mean = scipy.linalg.expm(blocks)[:size, size:]
    return mean.item() if size == 1 else tuple(mean.flat)


def _are_linear(derivatives):
    return all(is_linear(each, derivatives) for each in derivatives.values())


def for_neuron(derivatives, method):
    """By default linear equations are solved exactly, and others by Euler's method."""
    if method is None and derivatives and _are_linear(derivatives):
        return LinearSystem(derivatives).step
    return functools.partial({None: euler, "euler": euler, "rk4": rk4}[method], derivatives)


def for_dendrite(derivatives):
    """As for a neuron, but if each equation is linear in its own variable, each relaxes with the others held."""
    if _are_linear(derivatives) or not all(is_linear(each, [name]) for name, each in derivatives.items()):
        return for_neuron(derivatives, None)
    systems = [LinearSystem({name: each}) for name, each in derivatives.items()]
    return lambda names, dt: {name: x for system in systems for name, x in system.step(names, dt).items()}
