"""Warn about valid models that are probably mistakes, such as a dendrite variable that nothing reads."""

import math

import sympy
from brian2 import TimedArray

from ..description.dependencies import needed_for
from ..description.strings import EVENT_DRIVEN, Strings, is_noise, names_in
from ..description.voltage_rules import CLOPATH, CLOPATH_DT
from ..errors import log
from .checks import dendrite_place
from .plan import Plan, PlannedDendrites, PlannedPopulation, PlannedProjection
from .stepwise import passed_potentials
from .windowed.intervals import Interval, largest_slope
from .windowed.slowness import constant_ranges
from .windowed.terms import degree

FEWEST_STEPS = 10  # Per time constant. Euler's method then shortens it by 5%.


def notice_strings(plan: Plan) -> None:
    """Look at each neuron, dendrite and rule."""
    for population in plan.neurons:
        _notice_neuron(plan, population)
        for dendrites in population.dendrites.values():
            _notice_dendrite(plan, population, dendrites)
            _notice_shared_compartments(plan, dendrites)
            _notice_hidden_feedback(plan, population, dendrites)
    for projection in plan.projections:
        advice = "Lower dt, or if it reads no signal, mark it (event-driven), which is exact."
        exempt = {projection.weight, *projection.rule.flagged(EVENT_DRIVEN), *projection.past_values}
        if plan.parameters.dt == CLOPATH_DT and CLOPATH.constants.keys() <= projection.rule.reads:
            exempt.add("v_plus")  # Clopath's constants were fitted with this step.
        _notice_euler(plan, projection.rule, exempt, f"the {projection.name} rule", advice)


def _notice_neuron(plan: Plan, population: PlannedPopulation) -> None:
    """Warn of a method that has nothing to integrate, and of equations that are too fast for Euler's."""
    neuron, place = population.neuron, f"the neuron of '{population.name}'"
    assert neuron
    if population.method and not neuron.derivatives:
        log.warning(f"method has no effect: {place} has no differential equation.")
    if population.method == "euler":
        _notice_euler(plan, neuron, set(), place, "Lower dt, or choose another method.")
    elif not population.method and not _is_solved_exactly(plan, neuron):
        advice = "Lower dt, give it a `method`, or make the equations linear, with t only within a TimedArray."
        _notice_euler(plan, neuron, set(), place, advice)


def _onto(plan: Plan, group: str) -> list[PlannedProjection]:
    return [projection for projection in plan.projections if projection.group_name == group]


def _notice_dendrite(plan: Plan, population: PlannedPopulation, dendrites: PlannedDendrites) -> None:
    """Warn of variables on which nothing depends, and of equations that are too fast for Euler's method."""
    strings = dendrites.strings
    read = {"u", "output"}.union(*(projection.rule.reads for projection in _onto(plan, dendrites.name)))
    needed = needed_for(read, strings.lines.values())
    if idle := [name for name in strings.lines if name not in needed and not name.startswith("win_")]:
        log.warning(
            f"The dendrite's {', '.join(idle)} has no effect in '{plan.name}': "
            "neither its u, its output nor a rule depends on it."
        )
    if not _relaxes(strings):
        _notice_euler(plan, strings, set(), f"the {dendrite_place(population.name, dendrites.kind)}", "Lower dt.")


def _notice_shared_compartments(plan: Plan, dendrites: PlannedDendrites) -> None:
    """Warn if different sources of F land in the same compartments, each of which is meant for one."""
    driving = [projection for projection in _onto(plan, dendrites.name) if projection.weight == "F"]
    senders = {(projection.source.sender or projection.source).name for projection in driving}
    if len(senders) > 1 and dendrites.compartments > 1:
        log.warning(
            f"{' and '.join(projection.name for projection in driving)} share the {dendrites.compartments} "
            f"compartments of {dendrites.name}, so each sees the other in its u. To keep them apart, give each a kind "
            "of its own: dendrite={'basal': Dendrite(), 'apical': Dendrite()}."
        )


def _notice_hidden_feedback(plan: Plan, population: PlannedPopulation, dendrites: PlannedDendrites) -> None:
    """Warn if the soma's drive or feedback is read, while a dendrite's feedback reaches the soma as drive."""
    strings = dendrites.strings
    has_feedback = any(projection.weight == "W" for projection in _onto(plan, dendrites.name))
    if (
        not has_feedback
        or passed_potentials(strings)
        or "feedback" not in needed_for({"output"}, strings.lines.values())
    ):
        return
    assert population.neuron
    read = population.neuron.reads.union(*(projection.rule.reads for projection in _onto(plan, population.name)))
    read |= {signal.quantity for signal in plan.signals_read(population)}
    if split := read & {"drive", "feedback"}:
        log.warning(
            f"The soma's {min(split)} is read in '{population.name}'. The output of {dendrites.name} is not linear, so "
            "all of it counts as the soma's drive, the inhibition too. To keep inputs apart, give each a kind of "
            "dendrite, and read that by its name."
        )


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
