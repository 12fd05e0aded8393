"""The values of a trained network whose meaning depends on its equations, its constants or its time step.

A synapse's event-driven trace is stored as it was at the last spike, and a time may be counted in steps. Such values
are converted here, so that they stand for the same thing in the new network.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Equations
from brian2.stateupdaters.exact import linear

from ...circuit.parameters.schedule import factor_at
from ...circuit.parts.state_keys import State
from ...circuit.strings import syntax
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import EVENT_DRIVEN, evaluate
from ...support.equality import same
from ...support.errors import DendbalError, explained
from ...support.notices import notice
from ...support.part_name import PartName
from ..parts.plan import DELIVERED, DELIVERED_AT, Plan, PlannedProjection
from ..parts.synapse_ends import ends_of_synapses
from .stored_times import moved, stored_times
from .variables import state_variables


@dataclass(frozen=True)
class Handover:
    """A trained network, and the one that goes on from it."""

    old: Plan
    new: Plan
    images: int  # Those that the old one was trained on.
    names: Mapping[str, str]  # For each part of the old one that the new one has too, its new name.

    @property
    def elapsed(self) -> float:
        """The old clock's time in seconds."""
        return self.images * self.old.parameters.presentation_steps * float(self.old.parameters.dt)

    def new_key(self, key: str) -> str:
        """The key of an old variable in the new state. It is empty if its part has no partner."""
        old = PartName(key)
        return f"{self.names[old.part]}.{old.name}" if old.part in self.names else ""


def convert(state: State, trained: State, handover: Handover) -> None:
    """Convert the values in `state`, which has those of `trained` under the new keys. The clock is still the old."""
    _drop_other_units(state, handover)
    _convert_times(state, handover)
    partners = {handover.names.get(each.name): each for each in handover.old.projections}
    for after in handover.new.projections:
        before = partners.get(after.name)
        if before:
            state |= _traces_at_the_end(trained, before, after, handover)
            state |= _past_values(state, before, after, handover)
        if DELIVERED in after.lasting:
            state |= _delivered(state, before, after, handover)


def _drop_other_units(state: State, handover: Handover) -> None:
    """A variable with another unit is another variable."""
    variables = state_variables(handover.new)
    for key, before in state_variables(handover.old).items():
        after = variables.get(handover.new_key(key))
        if after and after.unit != before.unit and not {after.unit, before.unit} <= {"1", "integer", "boolean"}:
            state.pop(after.key, None)
            notice("start", f"{handover.new.keys.alias(after.key)} has another unit, and starts at its initial value.")


def _convert_times(state: State, handover: Handover) -> None:
    """Give each stored time the scale that it has in the new network. Refuse one that cannot move with the clock."""
    old, elapsed = handover.old, handover.elapsed
    old_drifts, new_drifts = stored_times(old).drifts, stored_times(handover.new).drifts
    variables = state_variables(handover.new)
    for key in state_variables(old):
        new_key = handover.new_key(key)
        if new_key not in state or new_key not in variables:
            continue
        before, after = old_drifts.get(key, 0.0), float(np.nan_to_num(new_drifts.get(new_key, 0.0)))
        if math.isnan(before) and elapsed:
            name = old.keys.alias(key)
            raise DendbalError(
                f"{name} cannot be carried over: it depends on t, which starts again at zero, and not as a plain time "
                "does. Store the time itself, as in `last = t`, and read it only in intervals such as `t - last`. To "
                f"let it start at its initial value, first `del run.state['{name}']`. `resume` keeps the clock."
            )
        if before != after and elapsed:
            scale = after / before if after and before else 1.0
            state[new_key] = moved(state[new_key], (after - scale * before) * elapsed, scale)


def _traces_at_the_end(
    trained: State, before: PlannedProjection, after: PlannedProjection, handover: Handover
) -> State:
    """A rule's event-driven traces as they are at the run's end, if the new rule would take them there otherwise."""
    old, traces = handover.old, before.rule.flagged(EVENT_DRIVEN)
    if not traces or _has_same_traces(before, after, handover):
        return {}
    if "lastupdate" in after.rule.reads:
        raise DendbalError(
            f"The event-driven traces of {after.name} have other equations or constants than in the run to start "
            "from. Bringing them up to date would change `lastupdate`, which the rule reads. Keep that time in a "
            "variable of your own."
        )
    variables = {each.name: each for each in state_variables(old).values() if each.owner == before.name}
    values: dict[str, Any] = {
        name: float(value) * factor_at(handover.images - 1, old.schedules.get(name, {}))
        for name, value in {**old.namespace, **old.values}.items()
        if not callable(value)
    }
    values |= {name: each.pack(trained[each.key]) for name, each in variables.items() if each.key in trained}
    lines = [str(line) for name, line in before.rule.lines.items() if name in _read_by_traces(before)]
    with explained(f"the event-driven traces of {before.name} in the run to start from"):
        values["dt"], step = handover.elapsed - values["lastupdate"], float(old.parameters.dt)
        equations = Equations("\n".join(lines), dt="win_step")
        for name, _, code in syntax.statements(linear(equations, {})):  # The solution that Brian2 applies at a spike.
            values[name] = evaluate(code, values | {"win_step": step})
    values["lastupdate"] = np.full_like(values["dt"], handover.elapsed)
    has_same_unit = [x for x in traces if x in after.rule.lines and after.rule.lines[x].unit == variables[x].unit]
    return {f"{after.name}.{name}": variables[name].unpack(values[name]) for name in [*has_same_unit, "lastupdate"]}


def _read_by_traces(projection: PlannedProjection) -> set[str]:
    """A rule's event-driven traces, and all that their equations read."""
    traces = projection.rule.flagged(EVENT_DRIVEN)
    clock_driven = projection.rule.derivatives.keys() - traces
    return needed_for(traces, [line for line in projection.rule.lines.values() if line.name not in clock_driven])


def _has_same_traces(before: PlannedProjection, after: PlannedProjection, handover: Handover) -> bool:
    """Whether two rules have the same event-driven traces, which read the same constants."""
    described = []
    for plan, projection in ((handover.old, before), (handover.new, after)):
        read = _read_by_traces(projection)
        known = {"dt": plan.parameters.dt, **plan.namespace, **plan.values, **projection.rule.lines}
        described.append({name: (known.get(name), plan.schedules.get(name)) for name in read})
    return same(described[0], described[1])


def _past_values(state: State, before: PlannedProjection, after: PlannedProjection, handover: Handover) -> State:
    """For each value that `late` remembers, the old one that is nearest in time."""
    old_steps_per_step, found = float(handover.new.parameters.dt / handover.old.parameters.dt), {}
    for name, past in after.past_values.items():
        distances = {
            f"{after.name}.{variable}": abs(each.steps - past.steps * old_steps_per_step)
            for variable, each in before.past_values.items()
            if each.name == past.name and f"{after.name}.{variable}" in state
        }
        if distances:
            found[f"{after.name}.{name}"] = state[min(distances, key=distances.__getitem__)]
    return found


def _delivered(state: State, before: PlannedProjection | None, after: PlannedProjection, handover: Handover) -> State:
    """The trace that a synapse with `delivers` keeps, at the run's end, if it is new or its tau has changed."""
    trace, time = (state_variables(handover.new)[f"{after.name}.{name}"] for name in (DELIVERED, DELIVERED_AT))
    source = state.get(f"{after.source.name}.z", ())
    if before and trace.key in state and time.key in state:
        if before.source.tau == after.source.tau or state[trace.key].shape != trace.shape:
            return {}
        since = handover.elapsed - time.pack(state[time.key])
        values = trace.pack(state[trace.key]) * np.exp(-since / before.source.tau)
    elif np.shape(source) == (after.source.size,):
        values = np.asarray(source)[ends_of_synapses(handover.new, after)[0]]
    else:
        return {}
    return {trace.key: trace.unpack(values), time.key: time.unpack(np.full_like(values, handover.elapsed))}
