"""Find the variables that store a time, such as `last` in "last = t/ms". They must move when the clock is set back.

A value's drift is how much it would change if everything had happened one second later. That of t is 1, that of
t/ms is 1000, and that of t - last is 0. NaN stands for a drift that is not one known number, as for t**2.

1. Each variable gets the drift that its statements ask for. One that only counts on, as in "due += 7*ms", gets that of
   what it is compared with.
2. A variable's drift is unknown if one of its statements does not keep to it, or if it is read as an absolute time.
"""

import ast
import math
import operator
import weakref
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from brian2 import TimedArray
from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers

from ...circuit.strings import syntax
from ...circuit.strings.parsed import Strings, evaluate, new_value
from ...support.sparse import Array, SparseArray, values_of
from ..parts.plan import DELIVERED, Plan
from ..parts.pre_post import OF_SENDER

_BRIANS_TIMES = ("lastspike", "lastupdate")
_ROUNDING = {"int", "floor", "ceil"}
_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_MOST_ROUNDS = 10  # A longer chain of variables that copy each other ends as unknown.
# A drift may depend on other values, as that of "is_first*t" does. So it is computed for a few arbitrary choices of
# those. If it is the same for all, as that of "is_first*t + (1 - is_first)*first" is, it is one known number.
_CHOICES = 3


class StoredTimes(NamedTuple):
    """How a network depends on the clock."""

    drifts: Mapping[str, float]  # By the keys of a state. A variable that is missing holds no time.
    # Whether what it does with learning off depends on the time itself, as with a TimedArray, or only on intervals.
    follows_clock: bool


_known: "weakref.WeakKeyDictionary[Plan, StoredTimes]" = weakref.WeakKeyDictionary()  # Each trial asks again.


def stored_times(plan: Plan) -> StoredTimes:
    """The drift of each variable of a network that holds a time."""
    if plan not in _known:
        with np.errstate(all="ignore"):
            _known[plan] = _solve(plan)
    return _known[plan]


def moved(times: Array, shift: float, scale: float = 1.0) -> Array:
    """Stored times, scaled and then shifted. Whole numbers stay whole."""
    before = np.asarray(values_of(times))
    after = before * scale + shift
    if before.dtype.kind == "i":
        after = np.rint(after).astype(before.dtype)
    return times.with_values(after) if isinstance(times, SparseArray) else after


@dataclass(eq=False)
class _Part:
    """The strings of a neuron, a dendrite or a rule."""

    name: str
    strings: Strings
    never_times: set[str]  # Its weight or its threshold, whatever that is computed from.
    acts_in_tests: bool = True
    outputs: tuple[str, ...] = ()  # The subexpressions that it passes on as plain values.
    # The names that stand for another's value: of its neuron or its dendrite, or an earlier one of its own.
    aliases: dict[str, tuple["_Part", str]] = field(default_factory=dict)


def _parts(plan: Plan) -> list[_Part]:
    """All neurons, dendrites and rules, with what they read of each other."""
    parts = {}
    for population in plan.neurons:
        assert population.neuron
        neuron = parts[population.name] = _Part(population.name, population.neuron, {"T", "z"})
        for planned in population.dendrites.values():
            dendrite = parts[planned.name] = _Part(planned.name, planned.strings, set(), outputs=("output",))
            for name, signal in planned.neuron_signals.items():
                dendrite.aliases[name] = neuron, signal.quantity
                if signal.follows_potentials:
                    neuron.aliases[signal.variable] = neuron, signal.quantity
    for projection in plan.projections:
        rule = _Part(projection.name, projection.rule, {projection.weight, DELIVERED})
        rule.acts_in_tests = bool(projection.lasting or projection.ends_changed)
        for name in projection.dendrite.lines.keys() - projection.rule.lines.keys() if projection.dendrite else ():
            rule.aliases[name] = parts[projection.group_name], name
        for name, signal in projection.signals_read.items():
            rule.aliases[name] = parts[projection.target.name], signal.quantity
        for name, variable in projection.ends_used.items():
            if variable.group in parts:
                rule.aliases[name] = parts[variable.group], variable.name
        rule.aliases |= {name: (rule, past.name) for name, past in projection.past_values.items()}
        parts[projection.name] = rule
    return list(parts.values())


def _solve(plan: Plan) -> StoredTimes:
    """Take the two steps of the module's docstring."""
    parts = _parts(plan)
    drifts = {f"{part.name}.{name}": 1.0 for part in parts for name in _BRIANS_TIMES}
    clocks = {
        "t",
        "t_in_timesteps",
        "lastspike_j",
        "lastspike_pre",
        "lastspike_post",
        f"{OF_SENDER}lastspike_pre",
        *_BRIANS_TIMES,
    }
    if not any(part.strings.reads & clocks for part in parts):
        return StoredTimes(drifts, follows_clock=False)

    written = {
        f"{part.name}.{name}": (part, name)
        for part in parts
        for name in part.strings.variables
        if name in (part.strings.written | part.strings.set_by_synapses) - part.never_times
    }
    for _ in range(_MOST_ROUNDS):
        before = dict(drifts)
        for key in written:
            drifts[key] = _wanted_drift(key, *(_Reading(plan, parts, drifts | {key: tried}) for tried in (0, 1)))
        if drifts == before:
            break

    # A variable with a differential equation is a state like any other, unless a statement sets it to a time.
    states = {key for key, (part, name) in written.items() if name in part.strings.derivatives and not drifts[key]}
    while True:
        reading = _Reading(plan, parts, drifts)
        unknown = {key for use in reading.uses if use.drift.any() for key in use.stored}
        unknown |= {key for key, mismatch in reading.statements if key in written and mismatch.any()}
        unknown = {key for key in unknown - states if not math.isnan(drifts[key])}
        if not unknown:
            break
        drifts |= dict.fromkeys(unknown, math.nan)
    for part in parts:
        for name in part.aliases:
            drifts[f"{part.name}.{name}"] = np.nan_to_num(_one_number(reading.of_name(part, name).drift))
    return StoredTimes({key: drift for key, drift in drifts.items() if drift}, reading.follows_clock)


def _wanted_drift(key: str, at_zero: "_Reading", at_one: "_Reading") -> float:
    """The drift of a variable that fits its statements, or else its uses. The readings give it 0 and 1."""
    own = [[mismatch for name, mismatch in each.statements if name == key] for each in (at_zero, at_one)]
    uses = [[use.drift for use in each.uses] for each in (at_zero, at_one)]
    for first, second in [*zip(*own, strict=True), *zip(*uses, strict=True)]:
        drift = _one_number(first / (first - second))
        if math.isfinite(drift):
            return float(f"{drift:.11g}")  # Without the error of the subtraction, 1000 is a whole number again.
    return 0.0


def _one_number(choices: np.ndarray) -> float:
    """The value that all choices give, or NaN."""
    return float(choices[0]) if np.allclose(choices, choices[0], rtol=1e-9, atol=0) else math.nan


class _Drift(NamedTuple):
    """An expression's drift for each choice, and the stored times from which it has that."""

    drift: np.ndarray
    stored: frozenset[str] = frozenset()


def _fixed(drift: float, stored: Iterable[str] = ()) -> _Drift:
    return _Drift(np.full(_CHOICES, float(drift)), frozenset(stored if drift else ()))


def _sum(first: _Drift, second: _Drift, sign: int) -> _Drift:
    """The drift of a sum or a difference, which is zero if only rounding is left."""
    if np.allclose(first.drift, -sign * second.drift, rtol=1e-9, atol=0):
        return _fixed(0)
    return _Drift(first.drift + sign * second.drift, first.stored | second.stored)


class _Reading:
    """One pass over all strings, with given drifts of the variables."""

    def __init__(self, plan: Plan, parts: list[_Part], drifts: Mapping[str, float]) -> None:
        self.drifts, self.dt = drifts, float(plan.parameters.dt)
        self.presentation = plan.parameters.presentation_steps * self.dt
        given = {**plan.values, **plan.namespace, "dt": self.dt}
        self.constants = {x: float(y) for x, y in given.items() if not callable(y) and x not in plan.schedules}
        # These give a signal that varies in time. What was stored of it stays true when the clock moves.
        self.signals = {"sin", "cos", *(name for name, value in given.items() if isinstance(value, TimedArray))}
        self.statements: list[tuple[str, np.ndarray]] = []  # A variable, and its new value's drift less its own.
        self.uses: list[_Drift] = []  # Wherever a time would act as an absolute one.
        self.follows_clock = False
        self._named: dict[tuple[_Part, str], _Drift] = {}  # Subexpressions and temporaries.
        for part in parts:
            self._read(part)

    def _read(self, part: _Part) -> None:
        """Note a part's statements, and its uses of values."""
        self._acts_in_tests, strings = part.acts_in_tests, part.strings
        self._named.clear()  # What this part reads of another counts as a use of its own.
        changes = [code for name, code in strings.derivatives.items() if name not in part.aliases]
        sums = [strings.lines[name].code for name in strings.flagged("summed")]
        for code in filter(None, [strings.threshold, *changes, *sums, *part.outputs]):
            self._use(self._of(part, syntax.expression(code)))
        for block in strings.blocks.values():
            for statement in block:
                name, new = statement[0], self._of(part, syntax.expression(new_value(statement)))
                if name in part.never_times:
                    self._use(new)
                elif name in strings.variables or name in part.aliases:
                    owner, variable = part.aliases.get(name, (part, name))
                    mismatch = _sum(new, self.of_name(part, name), -1).drift
                    self.statements.append((f"{owner.name}.{variable}", mismatch))
                    self.follows_clock |= part.acts_in_tests and bool(mismatch.any())
                else:
                    self._named[part, name] = new

    def _use(self, value: _Drift) -> None:
        self.uses.append(value)
        self.follows_clock |= self._acts_in_tests and bool(value.drift.any())

    def of_name(self, part: _Part, name: str) -> _Drift:
        """The drift of a name in a part's strings."""
        if name in ("t", "t_in_timesteps"):
            return _fixed(1 if name == "t" else 1 / self.dt)
        if name in part.aliases:
            return self.of_name(*part.aliases[name])
        if (part, name) not in self._named and name in part.strings.lines and name not in part.strings.variables:
            self._named[part, name] = self._of(part, syntax.expression(part.strings.lines[name].code))
        key = f"{part.name}.{name}"
        return self._named.get((part, name)) or _fixed(self.drifts.get(key, 0), [key])

    def _of(self, part: _Part, node: ast.AST) -> _Drift:
        """The drift of an expression."""
        if isinstance(node, ast.Name):
            return self.of_name(part, node.id)
        operands = [self._of(part, operand) for operand in _operands(node)]
        if isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
            return _sum(_fixed(0), operands[0], -1 if isinstance(node.op, ast.USub) else 1)
        if isinstance(node, ast.BinOp):
            return self._of_operation(node, *operands)
        if isinstance(node, ast.Call):
            return self._of_call(node, operands)
        if isinstance(node, ast.Compare):
            self._use(_sum(operands[0], operands[1], -1))
        return _fixed(0)

    def _of_operation(self, node: ast.BinOp, left: _Drift, right: _Drift) -> _Drift:
        """Drifts add, and are scaled by what has none. Any other operation on a time gives NaN."""
        if isinstance(node.op, ast.Add | ast.Sub):
            return _sum(left, right, 1 if isinstance(node.op, ast.Add) else -1)
        if not left.drift.any() and not right.drift.any():
            return _fixed(0)
        if isinstance(node.op, ast.Mult) and not left.drift.any():
            return right._replace(drift=right.drift * self._value(node.left))
        if isinstance(node.op, ast.Mult) and not right.drift.any():
            return left._replace(drift=left.drift * self._value(node.right))
        if isinstance(node.op, ast.Div | ast.FloorDiv) and not right.drift.any():
            quotient = left._replace(drift=left.drift / self._value(node.right))
            return quotient if isinstance(node.op, ast.Div) else self._rounded(quotient)
        return _fixed(math.nan, left.stored | right.stored)

    def _of_call(self, node: ast.Call, arguments: list[_Drift]) -> _Drift:
        """Only rounding passes a drift on."""
        function = ast.unparse(node.func)
        if function in _ROUNDING:
            return self._rounded(arguments[0])
        if function == "timestep":
            return self._of_operation(ast.BinOp(node.args[0], ast.FloorDiv(), node.args[1]), *arguments)
        for argument in arguments:
            self._use(argument)
        has_time = any(argument.drift.any() for argument in arguments)
        return _fixed(math.nan if has_time and function not in self.signals else 0)

    def _rounded(self, value: _Drift) -> _Drift:
        """The clock moves by whole presentations. Rounding keeps that move only if it is a whole number."""
        move = _one_number(value.drift) * self.presentation
        is_whole = math.isfinite(move) and math.isclose(move, round(move))
        return value if is_whole else _fixed(math.nan, value.stored)

    def _value(self, node: ast.AST) -> np.ndarray:
        """An expression's value in SI units for each choice. What is not a constant is arbitrary."""
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            return _ARITHMETIC[type(node.op)](self._value(node.left), self._value(node.right))
        code = ast.unparse(node)
        if get_identifiers(code) <= self.constants.keys() | DEFAULT_UNITS.keys():
            return np.full(_CHOICES, evaluate(code, self.constants))
        return np.random.default_rng(zlib.crc32(code.encode())).random(_CHOICES)


def _operands(node: ast.AST) -> list[ast.expr]:
    """The expressions of which one is made."""
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
