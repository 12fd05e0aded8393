"""Warn about valid models that are probably mistakes, such as a dendrite variable that nothing reads."""

import math

import sympy
from brian2 import TimedArray

from ..description.dependencies import needed_for
from ..description.strings import EVENT_DRIVEN, Strings, is_noise, names_in
from ..errors import log
from .plan import Plan, PlannedPopulation
from .windowed.intervals import Interval, largest_slope
from .windowed.slowness import constant_ranges
from .windowed.terms import degree

FEWEST_STEPS = 10  # Per time constant. Euler's method then shortens it by 5%.


def notice_strings(plan: Plan) -> None:
    """Warn of dendrite variables that nothing reads, and of equations that are too fast for Euler's method."""
    for population in plan.populations:
        if idle := _idle_lines(plan, population):
            log.warning(
                f"The dendrite's {', '.join(idle)} has no effect in '{plan.name}': "
                "neither its u, its output nor a rule depends on it."
            )
        if population.neuron and not _is_solved_exactly(plan, population.neuron):
            advice = "Lower dt, or make the equations linear, with t only within a TimedArray."
            _notice_euler(plan, population.neuron, set(), f"the neuron of '{population.name}'", advice)
        if population.dendrite and not _relaxes(population.dendrite):
            _notice_euler(plan, population.dendrite, set(), f"the dendrite of '{population.name}'", "Lower dt.")
    for projection in plan.projections:
        advice = "Lower dt, or if it reads no signal, mark it (event-driven), which is exact."
        exempt = {projection.weight, *projection.rule.flagged(EVENT_DRIVEN)}
        _notice_euler(plan, projection.rule, exempt, f"the {projection.name} rule", advice)


def _idle_lines(plan: Plan, population: PlannedPopulation) -> list[str]:
    """The dendrite's variables on which nothing depends."""
    lines = population.dendrite.lines if population.dendrite else {}
    read = {"u", "output"}.union(*(x.rule.reads for x in plan.projections if x.on_dendrites and x.target is population))
    needed = needed_for(read, lines.values())
    return [name for name in lines if name not in needed and not name.startswith("win_")]


def _is_solved_exactly(plan: Plan, neuron: Strings) -> bool:
    """Whether a soma's equations are linear, free of noise, and read the time only through tables."""
    for code in neuron.derivatives.values():
        rate = neuron.inlined(code)
        if degree(rate, neuron.derivatives.keys()) > 1 or any(map(is_noise, names_in(rate))):
            return False
        calls = rate.atoms(sympy.Function)
        tables = [call for call in calls if isinstance(plan.namespace.get(type(call).__name__), TimedArray)]
        if "t" in names_in(rate.xreplace({call: sympy.Dummy() for call in tables})):
            return False
    return True


def _relaxes(dendrite: Strings) -> bool:
    """Whether each of a dendrite's equations is linear in its own variable and free of noise."""
    rates = {name: dendrite.inlined(code) for name, code in dendrite.derivatives.items()}
    return all(degree(rate, {name}) <= 1 and not any(map(is_noise, names_in(rate))) for name, rate in rates.items())


def _notice_euler(plan: Plan, strings: Strings, exempt: set[str], place: str, advice: str) -> None:
    """Warn of variables that leak too fast for Euler's method. Their scale is unknown, so each is taken at zero."""
    for name in sorted(strings.derivatives.keys() - exempt):
        ranges = constant_ranges(plan, strings.reads, {}) | {name: Interval(0.0, 0.0)}
        rate = strings.inlined(strings.derivatives[name])
        leak = largest_slope(rate, name, ranges, jumps=False) * float(plan.parameters.dt)
        if math.isfinite(leak) and leak * FEWEST_STEPS > 1 + 1e-9:
            log.warning(
                f"{name} in {place} has a time constant of {1 / leak:.2g} steps, too few for Euler's method. {advice}"
            )
