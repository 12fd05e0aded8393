"""The values of Brian2 strings, with NumPy arrays for their names."""

import ast
import functools

import brian2 as b2
import numpy as np
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import parse_string_equations

BUILT_IN = {name: float(unit) for name, unit in DEFAULT_UNITS.items()}
BUILT_IN |= {
    name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "sign", "abs", "pi", "inf")
}
BUILT_IN |= dict(clip=lambda x, low, high: np.minimum(np.maximum(x, low), high), int=lambda x: np.trunc(1.0 * x))
BUILT_IN |= dict(_and=np.logical_and, _or=np.logical_or, _not=np.logical_not)


def plain(constant):
    """A constant without its unit: a number, or a function of numbers."""
    if isinstance(constant, b2.TimedArray):
        rows, interval = np.asarray(constant.values), float(constant.dt)
        return lambda t, *column: rows[(min(int(t / interval + 1e-6), len(rows) - 1), *column)]
    if isinstance(constant, b2.Function):
        return constant.pyfunc
    return float(constant)


class _ForArrays(ast.NodeTransformer):
    """Writes subexpressions out, and `and`, `or` and `not` as the functions that take arrays."""

    def __init__(self, subexpressions):
        self.subexpressions = subexpressions

    def visit_Name(self, node):
        if node.id in self.subexpressions:
            return self.visit(ast.parse(self.subexpressions[node.id], mode="eval").body)
        return node

    def visit_BoolOp(self, node):
        function = ast.Name("_and" if isinstance(node.op, ast.And) else "_or")
        return functools.reduce(lambda a, b: ast.Call(function, [a, b], []), map(self.visit, node.values))

    def visit_UnaryOp(self, node):
        if isinstance(node.op, ast.Not):
            return ast.Call(ast.Name("_not"), [self.visit(node.operand)], [])
        return self.generic_visit(node)

    def visit_Call(self, node):
        if node.func.id == "late":  # It takes the name, and not the present value.
            node.args[0] = ast.Constant(node.args[0].id)
        return self.generic_visit(node)


class Expression:
    """Call it with a dictionary of the names that it reads."""

    def __init__(self, text, subexpressions=None):
        self.tree = _ForArrays(subexpressions or {}).visit(ast.parse(text.strip(), mode="eval").body)
        self.names = names_in(self.tree)
        self._code = compile(ast.unparse(self.tree), text, "eval")

    def __call__(self, names):
        return eval(self._code, BUILT_IN, names)


def names_in(tree):
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


class Statements:
    """Assignments that run in their order, for some of a part's elements."""

    def __init__(self, text, subexpressions):
        self._assignments = []
        for line in ast.parse("\n".join(line.strip() for line in text.splitlines())).body:
            if isinstance(line, ast.AugAssign):
                name, value = line.target.id, ast.BinOp(line.target, line.op, line.value)
            else:
                name, value = line.targets[0].id, line.value
            self._assignments.append((name, Expression(ast.unparse(value), subexpressions)))
        self.names = {name for name, _ in self._assignments}

    def run(self, variables, others, where):
        """Change `variables` where `where` holds. Any other name that is set is a temporary."""
        names = others | variables
        for name, expression in self._assignments:
            names[name] = expression(names)
            if name in variables:
                names[name] = variables[name] = np.where(where, names[name], variables[name])


class Equations:
    """A part's equations by their kind. A subexpression that is constant over dt is stored as each step begins."""

    def __init__(self, text, **defaults):
        lines = parse_string_equations(text).values()
        texts = {line.varname: line.expr.code for line in lines if line.type == "subexpression"}
        stored = {line.varname for line in lines if "constant over dt" in line.flags}
        self.defined = {line.varname for line in lines}
        self.variables = [line.varname for line in lines if line.type != "subexpression"]
        self.summed = [line.varname for line in lines if "summed" in line.flags]
        self.gated = {line.varname for line in lines if "unless refractory" in line.flags}
        self.in_volts = {line.varname for line in lines if line.dim == b2.volt.dim}
        self.written_out = defaults | {name: text for name, text in texts.items() if name not in stored}
        self.subexpressions = {name: self.expression(name) for name in self.written_out}
        self.stored = {name: Expression(texts[name], defaults | texts) for name in stored}
        self.derivatives, self.event_driven = {}, {}
        for line in lines:
            if line.type == "differential equation":
                kind = self.event_driven if "event-driven" in line.flags else self.derivatives
                is_gated = "unless refractory" in line.flags
                kind[line.varname] = self.expression(f"({line.expr.code}){'*int(not_refractory)' * is_gated}")

    def expression(self, text):
        return Expression(text, self.written_out)

    def statements(self, text):
        return Statements(text, self.written_out)
