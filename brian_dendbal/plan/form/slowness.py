"""Show by bounds that a rule is slow enough for the windowed form.

Each term is bounded by interval arithmetic: over all times, a table's values, the constants with their schedules, and
both outcomes of each condition. Its speed is the largest of its size and of its slopes by all that the weights change,
each times its gain. Speed times window must stay below 0.1 if the term has a learning rate, and below 0.02 if not. If a
weight's bounds are less than one apart, its terms must be slower by as much.

The bounds assume a range for each signal, which the run checks:

- A signal that the term is linear in, or a clipped potential, has no scale of its own, and is taken at size one. The
  check fails if bursts lower the learning rates in over 0.1% of the windows.
- Other traces are taken up to 4, and other values up to 1. All ranges of the rule are then doubled together, for as
  long as it stays slow. The check fails if a value leaves its range; the held-out images are checked before training.
- A divisor is taken at size one. For such a term, and for one that is faster than its learning rate, the check fails if
  a synapse changes by over 0.1 in over 1% of its windows.
"""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy
from brian2 import TimedArray
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.sympytools import sympy_to_str
from numpy.typing import ArrayLike

from ...circuit.parts.coupling import AXIAL
from ...circuit.strings.intervals import ONE, Interval, bound, largest_slope
from ...circuit.strings.parsed import Strings, names_in, symbolic
from ...support.sparse import SparseArray
from ..parts.kernels import CONTROL
from ..parts.plan import POTENTIALS, USUAL_TRACE, NeuronSignal, Plan, PlannedPopulation, PlannedProjection
from ..parts.synapse_ends import units
from ..state.given_start import given_start
from .counters import LARGE_CHANGE, TOO_FAST
from .gains import SOMA, Gains
from .terms import NeedsSteps, NotShownSlow, Term, degree, terms

# The most that speed times window may be. A learning rate allows more, since a burst of spikes lowers those rates.
LIMIT, LIMIT_WITH_LEARNING_RATE = 0.02, LARGE_CHANGE
LIMITS_IN_TOTAL = 4  # The terms of one derivative add up.
WIDENINGS = [2.0**power for power in range(1, 21)]
ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Slowness:
    """What the bounds of a slow rule rely on, and so what a run has to check."""

    ranges: Mapping[str, float]  # The absolute value that each of these names must not pass.
    checks_changes: bool  # Whether the size of each window's change has to be checked too.
    speed: float | None  # Of the fastest driven term without a learning rate, in Hz.
    divides: bool = False  # Whether the rule divides by its weight.


@dataclass(frozen=True)
class _Bounded:
    """A term, ready to be bounded."""

    place: str
    variable: str
    expression: sympy.Expr
    ranged: Set[str]  # The names that need a range. The other signals are taken at size one.
    rates: Set[str]
    is_driven: bool
    divides: bool


def show_slow(plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike]) -> Slowness:
    """Raise NeedsSteps unless every term is slow. `current` has values that differ from the planned ones."""
    return _Proof(plan, projection, current).slowness()


class _Proof:
    """The terms of one projection's rule, with the ranges of the names that they read."""

    def __init__(self, plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike]) -> None:
        self.plan, self.projection, self.current = plan, projection, current
        self.window = plan.window_steps * plan.parameters.dt
        self.known = _known_ranges(plan, projection, current)
        self.usual = _usual_sizes(plan, projection, current)
        self.of_dendrite = (projection.dendrite.lines.keys() if projection.dendrite else set()) - self.known.keys()
        self.fixed = {*projection.rule.derivatives, "sum_F2"} - self.known.keys()
        # The weights may change any of the neuron's signals, apart from its trace, through the soma's potential.
        self.of_neuron = _neuron_signals(projection).keys() - self.known.keys() - {"z_j"}
        self.potentials = POTENTIALS | self.of_dendrite | self.of_neuron
        # The traces whose bursts are measured, and lower the learning rates.
        traces = {"z_j": projection.target, projection.signal: projection.source}
        self.traces = {name for name, population in traces.items() if population.is_measured}
        self.terms = [
            self._prepare(name, term) for name in projection.rule.derivatives for term in terms(projection, name)
        ]

    @cached_property
    def sources_per_compartment(self) -> int:
        """The most sources that contact one compartment, or one soma."""
        projection = self.projection
        if projection.is_sparse:
            return int(np.unique(units(self.plan, projection)[1], return_counts=True)[1].max(initial=0))
        return projection.sources if projection.compartment is None else int(np.bincount(projection.compartment).max())

    @cached_property
    def compartments(self) -> int:
        """The most compartments that a neuron has of the kind that the synapses are on."""
        dendrites = self.projection.dendrites
        if dendrites and dendrites.is_sparse:
            return int(np.bincount(self.plan.neurons_of(self.projection.target, dendrites)).max())
        return self.projection.compartments

    @cached_property
    def gains(self) -> dict[str, float]:
        """The gain of each of the dendrite's and the neuron's quantities that a term reads."""
        projection = self.projection
        quantities = {name: (projection.kind, name) for name in self.of_dendrite - POTENTIALS}
        quantities |= {name: (SOMA, _neuron_signals(projection)[name].quantity) for name in self.of_neuron}
        read = quantities.keys() & {name for term in self.terms for name in names_in(term.expression)}
        if not read:
            return {}
        gains = Gains(projection.target, _ranges_by_part(self.plan, projection.target, self.current))
        return {name: gains.of(quantities[name], projection.kind) for name in read}

    def slowness(self) -> Slowness:
        """Show that all terms are slow, over ranges as wide as possible, or raise NeedsSteps."""
        reason = self._why_not_slow(1)
        if reason:
            raise NotShownSlow(reason)
        ranged = sorted({name for term in self.terms for name in term.ranged})
        widening = self._widest() if ranged else math.inf
        without_rate = [self._speed(term, 1) for term in self.terms if term.is_driven and not term.rates]
        return Slowness(
            ranges={name: widening * self.usual[name] for name in ranged if widening < math.inf},
            checks_changes=any(term.divides or self._outruns_its_rate(term) for term in self.terms),
            divides=any(term.divides for term in self.terms),
            speed=max(without_rate, default=None),
        )

    def _widest(self) -> float:
        """The factor by which the usual ranges can be widened while every term stays slow."""
        if not self._why_not_slow(math.inf):
            return math.inf
        widest = 1.0
        for widening in WIDENINGS:
            if self._why_not_slow(widening):
                break
            widest = widening
        return widest

    def _why_not_slow(self, widening: float) -> str:
        """Empty if all terms are slow over the usual ranges times `widening`."""
        totals = dict.fromkeys(self.projection.rule.derivatives, 0.0)
        for term in self.terms:
            speed = self._speed(term, widening)
            share = speed * float(self.window) / (LIMIT_WITH_LEARNING_RATE if term.rates else LIMIT)
            if speed == math.inf:
                return f"{term.place} or its slope has no known bound, and may be {TOO_FAST}"
            if share > ROUNDING:
                return f"{term.place} is {TOO_FAST} with a `window` of {self.window}"
            totals[term.variable] += share
            if totals[term.variable] > LIMITS_IN_TOTAL * ROUNDING:
                return f"the terms in d{term.variable}/dt together are {TOO_FAST} with a `window` of {self.window}"
        return ""

    def _speed(self, term: _Bounded, widening: float) -> float:
        """The largest of the term's size and its slopes."""
        ranges = self.known | {name: self._range(name, term, widening) for name in self.usual}
        speeds = [bound(term.expression, ranges).size / self._room(term.variable)]
        for name in names_in(term.expression) & self.fixed:
            speeds.append(largest_slope(term.expression, name, ranges, jumps=True))
        for name in names_in(term.expression) & self.potentials:
            slope = largest_slope(term.expression, name, ranges, jumps=False)
            if self._adds_up_in(name):  # All of the compartment's weights move it, each by its source's signal.
                slope *= self.sources_per_compartment * ranges[self.projection.signal].size
            if slope:  # A neuron's signal feels the weights of all its compartments.
                slope *= max(self.gains.get(name, 0), self.compartments if name in self.of_neuron else 1)
            speeds.append(slope if slope >= 0 else math.inf)
        return max(speeds)

    def _room(self, variable: str) -> float:
        """The size beside which a change is small: one, or the distance between a weight's bounds if that is less."""
        low, high = self.projection.bounds_as_numbers
        return high - low if variable == self.projection.weight and 0 < high - low < 1 else 1.0

    def _range(self, name: str, term: _Bounded, widening: float) -> Interval:
        size = widening * self.usual[name] if name in term.ranged else 1.0
        if name in self.traces or name == "sum_F2":
            return Interval(0.0, size)
        if name == self.projection.weight:
            return Interval.around(np.clip([-size, size], *self.projection.bounds_as_numbers))
        return Interval(-size, size)

    def _adds_up_in(self, potential: str) -> bool:
        """Whether the weights feed this potential, from sources whose activity is not measured."""
        source = self.projection.source.sender or self.projection.source
        return not source.has_soma and potential in {self.projection.potential, "u", *self.of_dendrite, *self.of_neuron}

    def _outruns_its_rate(self, term: _Bounded) -> bool:
        """Whether the term is faster than its learning rate, so that a burst lowers that rate too little."""
        if not (term.is_driven and term.rates):
            return False
        return self._speed(term, 1) > ROUNDING * max(self.known[name].size for name in term.rates)

    def _prepare(self, variable: str, term: Term) -> _Bounded:
        """Put a term into the form in which it is bounded."""
        projection = self.projection
        signals = symbolic(projection.signal) ** term.power * term.local
        place = f"the term {sympy_to_str(term.coefficient * signals)} in d{variable}/dt"
        # Nothing says that such a variable is of size one, so a function of it could hide a much smaller scale.
        if degree(term.coefficient, projection.rule.derivatives.keys() - {projection.weight}) == math.inf:
            raise NeedsSteps(f"{place} is not a polynomial in the rule's own variables")
        coefficient = term.coefficient
        undivided = self._without_division(coefficient)
        divides = undivided != coefficient
        expression = undivided * _in_terms_of_u(signals)
        return _Bounded(
            place=place,
            variable=variable,
            expression=expression,
            ranged=self._names_that_need_a_range(expression, divides),
            rates=names_in(coefficient) & self.plan.rates,
            is_driven=term.is_driven,
            divides=divides,
        )

    def _names_that_need_a_range(self, expression: sympy.Expr, divides: bool) -> set[str]:
        """The signals and variables that a term is not linear in, and whose size therefore matters."""
        expression = _without_rectification(expression, self.known.keys())
        names, source = names_in(expression), {self.projection.signal}
        responsive = names & (self.fixed | self.potentials)
        linear: set[str] = set()
        if degree(expression, self.traces) <= 2:
            linear |= self.traces
        if degree(expression, responsive) <= 1:
            linear |= responsive if divides else {self.projection.weight, *POTENTIALS}
        if degree(expression, responsive | source) <= 1:
            linear |= source
        ranged = names & self.usual.keys() - linear
        if not divides and any(map(self._adds_up_in, names & self.potentials)):
            ranged |= source
        return ranged

    def _without_division(self, coefficient: sympy.Expr) -> sympy.Expr:
        """Take each division by the weight at a weight of size one.

        The paper's rules divide a potential by the weight that it is proportional to. No bound holds for that near
        zero, so the run checks the actual changes in its place.
        """
        weight = symbolic(self.projection.weight)

        def at_size_one(product: sympy.Expr) -> sympy.Expr:
            factors = sympy.Mul.make_args(product)
            if not any(map(self._divides_by_weight, factors)):
                return product
            plain = (weight, sympy.sign(weight), sympy.Abs(weight))
            quotient = sympy.Mul(*(x for x in factors if x in plain or self._divides_by_weight(x)))
            at_minus_one, at_one = (self._at_weight(quotient, Interval(value, value)) for value in (-1.0, 1.0))
            if at_minus_one.low == at_one.high == 1:  # As for F/F, which may then cancel another term.
                return product / quotient
            return product / quotient * max(at_minus_one.size, at_one.size) * symbolic("win_either_sign")

        if coefficient.is_Add:
            return sympy.Add(*map(self._without_division, coefficient.args))
        factors = [self._without_division(x) if x.is_Add else x for x in sympy.Mul.make_args(coefficient)]
        return at_size_one(sympy.Mul(*factors))

    def _divides_by_weight(self, factor: sympy.Expr) -> bool:
        """Whether the factor is a negative power of something that is small near a weight of zero, and only there."""
        divisor, exponent = factor.as_base_exp()
        changing = names_in(divisor) - self.known.keys()
        if not (exponent.is_negative and changing and changing <= {self.projection.weight, "sum_F2"}):
            return False
        at_zero = self._at_weight(divisor, Interval(0.0, 0.0))
        beyond_one = [self._at_weight(divisor, side) for side in (Interval(-np.inf, -1.0), Interval(1.0, np.inf))]
        return at_zero.size < 0.1 and all(abs(side).low > 0.5 for side in beyond_one)

    def _at_weight(self, expression: sympy.Expr, weight: Interval) -> Interval:
        ranges = self.known | {self.projection.weight: weight, "sum_F2": weight**2}
        read = names_in(expression) | {type(call).__name__ for call in expression.atoms(sympy.Function)}
        ends = frozenset((name, float(x.low), float(x.high)) for name, x in ranges.items() if name in read)
        return _remembered_bound(expression, ends)


@lru_cache(1024)
def _remembered_bound(expression: sympy.Expr, ends: frozenset[tuple[str, float, float]]) -> Interval:
    """A search plans one rule thousands of times, and few of its constants are in a divisor."""
    return bound(expression, {name: Interval(low, high) for name, low, high in ends})


def _without_rectification(expression: sympy.Expr, constants: Set[str]) -> sympy.Expr:
    """Write a potential that is clipped at constants as the potential itself.

    Its slope is at most that of the potential everywhere, and is bounded as such. So it needs a range no more than a
    term that is linear in the potential does.
    """
    unclipped: dict[sympy.Expr, sympy.Expr] = {}
    for call in expression.atoms(sympy.Function):
        if type(call).__name__ == "clip" and names_in(call.args[0]) <= POTENTIALS:
            limits = names_in(call.args[1]) | names_in(call.args[2])
            if limits <= constants:
                unclipped[call] = call.args[0]
    # Each gets a factor of its own, so that nothing cancels.
    return expression.xreplace({call: sympy.Dummy() * potential for call, potential in unclipped.items()})


def _in_terms_of_u(signals: sympy.Expr) -> sympy.Expr:
    """Write drive + feedback as u, if they occur in no other way. One name gives closer bounds than two."""
    rewritten = signals.xreplace({symbolic("feedback"): symbolic("u - drive")})
    return signals if "drive" in names_in(rewritten) or "u" in names_in(signals) else rewritten


def constant_ranges(plan: Plan, read: Set[str], current: Mapping[str, ArrayLike]) -> dict[str, Interval]:
    """The ranges that hold for certain in any part: of the units that it reads, constants, tables, time and noise."""
    parameters, forever = plan.parameters, Interval(0.0, np.inf)
    ranges = {name: Interval.around(DEFAULT_UNITS[name]) for name in read & DEFAULT_UNITS.keys()}
    ranges |= {"t": forever, "t_in_timesteps": forever, "dt": Interval.around(parameters.dt)}
    for name, value in plan.namespace.items():
        if isinstance(value, TimedArray):
            ranges[name] = Interval.around(value.values)
        elif not callable(value):
            ranges[name] = Interval.around(value)
    for name, value in plan.values.items():
        factors = plan.schedules.get(name)
        scheduled = Interval.around([*factors.values()]) if factors else ONE
        ranges[name] = Interval.around(current.get(name, value)) * scheduled
    first_du = _start(plan, CONTROL, "du", current, parameters.du)
    ends = [Interval.around(first_du), Interval.around([parameters.du, parameters.du_start])]
    if "du_final" in ranges:  # An STDP protocol has no annealing.
        ends.append(ranges["du_final"])
    ranges["du"] = Interval(min(float(x.low) for x in ends), max(float(x.high) for x in ends))
    return ranges


def _known_ranges(plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike]) -> dict[str, Interval]:
    """The constant ranges, with those of a rule's variables that nothing changes."""
    read = projection.rule.reads | (projection.dendrite.reads if projection.dendrite else set())
    ranges = constant_ranges(plan, read, current)
    ranges["win_either_sign"] = Interval(-1.0, 1.0)
    for name in {*projection.rule.variables} - projection.rule.derivatives.keys():
        ranges[name] = Interval.around(_start(plan, projection.name, name, current))
    if plan.parameters.pruned:
        ranges["is_pruned"] = Interval(0.0, 1.0)
    for name, line in projection.dendrite.lines.items() if projection.dendrite else ():
        if line.unit == "boolean":
            ranges[name] = Interval(0.0, 1.0)
    for name, signal in _neuron_signals(projection).items():
        if signal.unit == "boolean":
            ranges[name] = Interval(0.0, 1.0)
    return ranges


def _usual_sizes(plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike]) -> dict[str, float]:
    """For each name that changes, the absolute value up to which a term has to be slow at the least."""
    sizes = dict.fromkeys([*POTENTIALS, "sum_F2"], 1.0)
    sizes[projection.signal] = 1.0 if projection.source.is_images else USUAL_TRACE
    starts = {name: _start(plan, projection.name, name, current) for name in projection.rule.derivatives}
    for name, line in projection.dendrite.lines.items() if projection.dendrite else ():
        if line.unit != "boolean":
            starts[name] = _start(plan, projection.group_name, name, current)
    for name, signal in _neuron_signals(projection).items():
        if signal.unit != "boolean":
            starts[name] = _start(plan, projection.target.name, signal.quantity, {})
    sizes |= {name: max(1.0, Interval.around(start).size) for name, start in starts.items()}
    return sizes | {"z_j": USUAL_TRACE}


def fixed_variables(strings: Strings) -> set[str]:
    """The variables of a rule, a neuron or a dendrite that keep their start values."""
    return {*strings.variables} - {
        *strings.derivatives,
        *strings.written,
        *strings.set_by_synapses,
        *strings.flagged("linked"),
        "T",
        AXIAL,
    }


def _ranges_by_part(
    plan: Plan, population: PlannedPopulation, current: Mapping[str, ArrayLike]
) -> dict[str, dict[str, Interval]]:
    """For the soma and each kind of dendrite, the range of each name in its strings.

    A parameter that nothing changes has its given values. All else is taken at its usual size.
    """
    assert population.neuron
    parts = {SOMA: (population.name, population.neuron)}
    parts |= {kind: (dendrites.name, dendrites.strings) for kind, dendrites in population.dendrites.items()}
    found: dict[str, dict[str, Interval]] = {}
    for kind, (owner, strings) in parts.items():
        ranges = dict.fromkeys([*POTENTIALS, *population.outputs], Interval(-1.0, 1.0))
        ranges["z"] = Interval(0.0, USUAL_TRACE)
        ranges |= constant_ranges(plan, strings.reads, current)
        for name in strings.variables:
            start = Interval.around(_start(plan, owner, name, current))
            usual = Interval(-max(1.0, start.size), max(1.0, start.size))
            ranges[name] = start if name in fixed_variables(strings) else usual
        for name, signal in population.dendrites[kind].neuron_signals.items() if kind != SOMA else ():
            ranges[name] = found[SOMA].get(signal.quantity, Interval(-1.0, 1.0))
        found[kind] = ranges
    return found


def _neuron_signals(projection: PlannedProjection) -> dict[str, NeuronSignal]:
    """Those that the rule reads, itself or through its dendrite."""
    return {**projection.signals_read, **(projection.dendrites.neuron_signals if projection.dendrites else {})}


def _start(plan: Plan, owner: str, name: str, current: Mapping[str, ArrayLike], default: float = 0.0) -> ArrayLike:
    """A variable's present value if that is known, or else its start."""
    key = name if owner == CONTROL else f"{owner}.{name}"
    start: object = current[key] if key in current else given_start(plan, owner, name)
    if isinstance(start, SparseArray):
        return start.values if len(start.values) else default
    return default if start is None or not np.size(start) else start  # type: ignore[arg-type, return-value]
