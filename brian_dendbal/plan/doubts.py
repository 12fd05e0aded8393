"""Warn about valid models that are probably mistakes, such as a dendrite variable that nothing reads."""

from ..circuit.strings.dependencies import needed_for
from ..support.notices import notice
from .parts.neuron_signals import passed_potentials
from .parts.plan import Plan, PlannedDendrites, PlannedPopulation, PlannedProjection


def notice_strings(plan: Plan) -> None:
    """Look at each neuron and dendrite."""
    for population in plan.neurons:
        _notice_idle_method(population)
        for dendrites in population.dendrites.values():
            _notice_idle_variables(plan, dendrites)
            _notice_shared_compartments(plan, dendrites)
            _notice_hidden_feedback(plan, population, dendrites)


def _notice_idle_method(population: PlannedPopulation) -> None:
    """Warn of a method that has nothing to integrate."""
    assert population.neuron
    if population.method and not population.neuron.derivatives:
        notice("no_effect", f"method has no effect: the neuron of '{population.name}' has no differential equation.")


def _onto(plan: Plan, group: str) -> list[PlannedProjection]:
    return [projection for projection in plan.projections if projection.group_name == group]


def _notice_idle_variables(plan: Plan, dendrites: PlannedDendrites) -> None:
    """Warn of a dendrite's variables on which nothing depends."""
    strings = dendrites.strings
    read = {"u", "output"}.union(*(projection.rule.reads for projection in _onto(plan, dendrites.name)))
    read |= {variable.name for each in _onto(plan, dendrites.name) for variable in each.ends_used.values()}
    needed = needed_for(read, strings.lines.values())
    if idle := [name for name in strings.lines if name not in needed and not name.startswith("win_")]:
        notice(
            "no_effect",
            f"The dendrite's {', '.join(idle)} has no effect in '{plan.name}': "
            "neither its u, its output nor a rule depends on it.",
        )


def _notice_shared_compartments(plan: Plan, dendrites: PlannedDendrites) -> None:
    """Warn if different sources of F land in the same compartments, each of which is meant for one."""
    driving = [projection for projection in _onto(plan, dendrites.name) if projection.weight == "F"]
    senders = {(projection.source.sender or projection.source).name for projection in driving}
    if len(senders) > 1 and dendrites.compartments > 1:
        notice(
            "wiring",
            f"{' and '.join(projection.name for projection in driving)} share the {dendrites.compartments} "
            f"compartments of {dendrites.name}, so each sees the other in its u. To keep them apart, give each a kind "
            "of its own: dendrite={'basal': Dendrite(), 'apical': Dendrite()}.",
        )


def _notice_hidden_feedback(plan: Plan, population: PlannedPopulation, dendrites: PlannedDendrites) -> None:
    """Warn if the soma's drive or feedback is read, while a dendrite's feedback reaches the soma as drive."""
    strings = dendrites.strings
    has_feedback = any(projection.weight == "W" for projection in _onto(plan, dendrites.name))
    if (
        not has_feedback
        or passed_potentials(strings, bool(dendrites.branches))
        or "feedback" not in needed_for({"output"}, strings.lines.values())
    ):
        return
    assert population.neuron
    read = population.neuron.reads.union(*(projection.rule.reads for projection in _onto(plan, population.name)))
    read |= {signal.quantity for signal in plan.signals_read(population)}
    if split := read & {"drive", "feedback"}:
        notice(
            "wiring",
            f"The soma's {min(split)} is read in '{population.name}'. The output of {dendrites.name} is not linear, so "
            "all of it counts as the soma's drive, the inhibition too. To keep inputs apart, give each a kind of "
            "dendrite, and read that by its name.",
        )
