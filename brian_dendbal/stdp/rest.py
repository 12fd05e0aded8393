"""What a compartment and its rules are shown to do once the spikes have stopped."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from brian2.parsing.sympytools import sympy_to_str
from brian2.utils.stringtools import get_identifiers

from ..description.strings import EVENT_DRIVEN, evaluate, is_noise, names_in, symbolic
from ..network.plan import Plan
from ..network.windowed.terms import degree

_SMOOTH = {"exp", "expm1", "exprel", "sin", "cos", "sinh", "cosh", "tanh", "atan", "Abs", "clip", "And", "Or", "Not"}
_SILENCE = {symbolic(name): sympy.S.Zero for name in ("x_i", "z_j", "z_k", "drive", "feedback")}


@dataclass(frozen=True)
class Fading:
    """Of some variables, and of all that their changes depend on in silence."""

    slowest: float  # The longest time constant of those that die away, in seconds.
    is_still: bool  # After that, none changes.
    unsettled: list[str]  # Those that are not shown to die away, other than the weights.
    returns: bool  # Those that die away end where they started.


class Rest:
    """A variable dies away if, without signals, it belongs to a stable linear system with known coefficients."""

    def __init__(self, plan: Plan, known: Mapping[str, float]) -> None:
        dendrite, self._dt = plan.populations[0].dendrite, known["dt"]
        assert dendrite
        self._known = {"win_depolarisation": np.zeros(())} | {name: np.asarray(value) for name, value in known.items()}
        self._weights = {symbolic(f"{projection.name}_{projection.weight}") for projection in plan.projections}
        self._rates, self._starts, changing, reads, stepped = {}, {}, set(), set(), set()
        local = {symbolic(name): dendrite.inlined(name) for name in dendrite.lines}
        names = {symbolic(name): symbolic(f"dendrite_{name}") for name in dendrite.variables}
        for owner, strings in {
            "dendrite": dendrite,
            **{projection.name: projection.rule for projection in plan.projections},
        }.items():
            names |= {symbolic(name): symbolic(f"{owner}_{name}") for name in strings.variables}
            reads |= strings.reads
            stepped |= get_identifiers(" ".join(line.code for line in strings.lines.values()))
            for name in strings.variables:
                variable = names[symbolic(name)]
                self._starts[variable] = float(np.mean(plan.start_of(name)))
                if name in strings.derivatives and name not in strings.flagged(EVENT_DRIVEN):
                    self._rates[variable] = strings.inlined(strings.derivatives[name]).xreplace(local).xreplace(names)
                if name in strings.derivatives or name in strings.written:
                    changing.add(variable)
                elif variable not in self._weights:
                    self._known[variable.name] = np.asarray(self._starts[variable])
        self._silent = {name: rate.xreplace(_SILENCE) for name, rate in self._rates.items()}
        lasting = {name for name in changing if self._silent.get(name, 0) == 0} | self._weights
        self.results, self.everything = self._fading(lasting), self._fading(changing)
        random = {x for x in reads if is_noise(x) or not getattr(plan.namespace.get(x), "stateless", True)}
        timed = random | {"t", "t_in_timesteps", "lastupdate"}
        self.is_random, self.is_timeless, self.steps_are_timeless = bool(random), not reads & timed, not stepped & timed
        # The names whose values the above may depend on.
        self.depends = sorted({x for name in self._rates.keys() - self._weights for x in names_in(self._silent[name])})
        # Apart from the weights, every pairing finds all as the first did.
        self.forgets = lasting == self._weights and self.everything.returns and not self.everything.unsettled

    def _fading(self, names: set[Any]) -> Fading:
        names = names & self._rates.keys()
        while more := {x for name in names for x in self._silent[name].free_symbols if x in self._rates} - names:
            names = names | more
        fading = sorted((x for x in names - self._weights if self._silent[x].has(x)), key=str)
        while unproved := [name for name in fading if self._row(name, fading) is None]:
            fading = [name for name in fading if name not in unproved]
        slowest, rest = 0.0, {}
        if fading:
            rows = np.array([self._row(name, fading) for name in fading])
            roots = np.linalg.eigvals(rows[:, :-1])
            # Exact integration decays at the root's rate, and Euler's by a factor at each step.
            speed = -max(roots.real.max(), np.log(np.abs(1 + roots * self._dt).max() + 1e-300) / self._dt)
            if speed > 0:
                slowest, rest = 1 / speed, dict(zip(fading, np.linalg.solve(rows[:, :-1], -rows[:, -1]), strict=True))
        point = _SILENCE | {name: sympy.Float(value) if value else sympy.S.Zero for name, value in rest.items()}
        restless = {name for name in names - rest.keys() if self._rates[name].xreplace(point) != 0}
        steep = {name for name in names if not _is_tame(self._rates[name], point)}
        return Fading(
            slowest=slowest,
            is_still=not restless | steep,
            unsettled=sorted(name.name.partition("_")[2] for name in (restless - self._weights) | steep),
            returns=all(np.isclose(self._starts[name], value, 1e-9, 0) for name, value in rest.items()),
        )

    def _row(self, name: Any, variables: list[Any]) -> list[float] | None:
        """The coefficients of the derivative in silence, if it is affine and each is one known number."""
        rate = self._silent[name]
        if degree(rate, {variable.name for variable in variables}) > 1:
            return None
        parts = [*(rate.diff(other) for other in variables), rate.xreplace(dict.fromkeys(variables, sympy.S.Zero))]
        try:
            row = [float(evaluate(sympy_to_str(part), self._known)) for part in parts]
        except NameError:
            return None
        return row if np.isfinite(row).all() else None


def _is_tame(expression: Any, point: dict[Any, Any]) -> bool:
    """Whether it nears its value at rest as fast as the traces near theirs. sqrt(z) and int(z > 0) do not."""
    if expression.is_Atom or not expression.free_symbols & point.keys():
        return True
    if not all(_is_tame(argument, point) for argument in expression.args):
        return False
    name, first = type(expression).__name__, expression.args[0]
    if expression.is_Add or expression.is_Mul or name in _SMOOTH:
        return True
    if name == "int_":  # Of a condition, or near zero.
        return not isinstance(first, sympy.Expr) or first.xreplace(point) == 0
    if expression.is_Pow and expression.exp.is_number and expression.exp >= 1:
        return True
    edge = expression.lhs - expression.rhs if expression.is_Relational else first
    return (expression.is_Pow or expression.is_Relational or name in ("log", "sign")) and edge.xreplace(point) != 0
