"""Choose for each projection whether its weights are held for a window or computed at every step."""

import math
from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import ArrayLike

from ...description.strings import EVENT_DRIVEN, is_noise
from ...errors import log
from ..plan import Plan, PlannedProjection
from ..state import State, state_variables
from .counters import JUMPED, OUT_OF_RANGE, SLOWED, Counter
from .slowness import Slowness, show_slow
from .terms import NeedsSteps, terms


def choose_work(plan: Plan, form: str) -> Plan:
    """Mark the projections that must be stepped, and give the others what a run needs to check their bounds."""
    projections, values = [], dict(plan.values)
    for projection in plan.projections:
        try:
            if form == "stepwise":
                raise NeedsSteps("the stepwise form was chosen")
            slowness = check_windowed(plan, projection)
        except NeedsSteps as reason:
            projections.append(replace(projection, why_stepwise=str(reason)))
            continue
        projection = replace(projection, ranged=tuple(slowness.ranges), checks_changes=slowness.checks_changes)
        projections.append(projection)
        values |= {projection.range_of(name): size for name, size in slowness.ranges.items()}
        if slowness.speed is not None:
            values[f"win_speed_{projection.name}"] = slowness.speed
    return replace(plan, projections=tuple(projections), values=values)


def check_windowed(
    plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike] | None = None
) -> Slowness:
    """Raise NeedsSteps unless the weights may be held. `current` has values that differ from the planned ones."""
    rule, source = projection.rule, projection.source
    if not (source.is_images or source.is_exponential):
        raise NeedsSteps("its source is neither the images nor a plain trace")
    if source.tied and projection.target.variable:
        raise NeedsSteps("the neurons are tied to it, and its input is not the images")
    if rule.written or rule.flagged(EVENT_DRIVEN):
        raise NeedsSteps("its rule acts on spikes")
    for name in sorted(rule.reads):
        if is_noise(name) or not getattr(plan.namespace.get(name), "stateless", True):
            raise NeedsSteps(f"each synapse draws noise of its own ({name})")
    return show_slow(plan, projection, current or {})


def ranges_for(plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike]) -> dict[str, float]:
    """A held projection's ranges, by their control variables, once a script or an earlier run has set other values.

    Raises NeedsSteps if the rule is then too fast, or needs a range that its network does not check.
    """
    ranges = check_windowed(plan, projection, current).ranges
    unchecked = sorted(ranges.keys() - projection.ranged)
    if unchecked:
        name = unchecked[0]
        raise NeedsSteps(
            f"the {projection.name} rule is shown to be slow only while {name} stays below {ranges[name]:g}"
        )
    return {projection.range_of(name): ranges.get(name, math.inf) for name in projection.ranged}


def for_trained_state(plan: Plan, state: State) -> Plan:
    """Check the held rules again with what a trained network brings that learning does not change."""
    slots, values = state_variables(plan), dict(plan.values)
    for projection in plan.windowed:
        fixed = {*projection.rule.variables} - projection.rule.derivatives.keys()
        current = {
            x.variable: state[key] for key, x in slots.items() if x.projection is projection and x.variable in fixed
        }
        if "du" in projection.rule.reads:
            current["du"] = state["du"]
        try:
            values |= ranges_for(plan, projection, current) if current else {}
        except NeedsSteps as reason:
            log.warning(f"With the values of the trained network, {reason}. Use form='stepwise'.")
    return replace(plan, values=values)


def counters_of(plan: Plan) -> list[Counter]:
    """All that the network counts about its held weights."""
    counters = [Counter(SLOWED, "", "control", "win_limited", plan.windows_per_image)]
    for projection in plan.windowed:
        if projection.checks_changes:
            counters.append(jump_counter(plan, projection))
        counters += dict.fromkeys(range_counter(projection, name) for name in projection.ranged)
    return counters


def jump_counter(plan: Plan, projection: PlannedProjection) -> Counter:
    """Where a projection's large changes are counted."""
    per_image = plan.windows_per_image * math.prod(projection.shape)
    return Counter(JUMPED, projection.name, projection.group_name, f"win_jumped_{projection.name}", per_image)


def range_counter(projection: PlannedProjection, name: str) -> Counter:
    """Where it is counted that one of a projection's `ranged` names is outside its range."""
    group = projection.source.name if name == projection.signal else projection.group_name
    return Counter(OUT_OF_RANGE, projection.name, group, f"win_outside_{projection.name}", 1)


def rests_with_source(plan: Plan, projection: PlannedProjection) -> bool:
    """Whether the rule's equations change nothing while the source is silent, so that its row may be left out."""
    if not projection.source.is_exponential:
        return False
    # A script could set weights outside their bounds, or read a tied W, whose silent rows only the device fills in.
    if not plan.sealed and (projection.target.tied or projection.constrained("W") != "W"):
        return False
    try:
        return all(term.power for name in projection.rule.derivatives for term in terms(projection, name))
    except NeedsSteps:
        return False
