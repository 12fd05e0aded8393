"""Choose for each projection whether it is windowed or computed at every step."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from brian2 import Hz
from numpy.typing import ArrayLike

from ...circuit.parts.state_keys import State
from ...circuit.strings.parsed import EVENT_DRIVEN, is_noise
from ...support.errors import log
from ...support.notices import notice
from ..parts.plan import Plan, PlannedProjection
from ..parts.pre_post import OF_SENDER
from .counters import TooFast, range_counter
from .midpoint import drive_terms
from .slowness import Slowness, fixed_variables, show_slow
from .terms import NeedsSteps, NotShownSlow, terms


def choose_forms(plan: Plan, form: str) -> Plan:
    """Mark the projections that may be windowed, and add the values with which a run checks their bounds."""
    if form == "stepwise":
        reason = "the stepwise form was chosen"
        return replace(plan, projections=tuple(replace(each, why_stepwise=reason) for each in plan.projections))
    plan = with_forms(plan, {})
    for projection in plan.projections:
        _report_form(plan, projection)
    return plan


def with_forms(plan: Plan, stepwise: Mapping[str, str]) -> Plan:
    """Make windowed each projection that may be, apart from those for which `stepwise` has a reason."""
    projections, values = [], dict(plan.values)
    for projection in plan.projections:
        try:
            if projection.name in stepwise:
                raise NeedsSteps(stepwise[projection.name])
            slowness = check_windowed(plan, projection)
        except NeedsSteps as reason:
            is_spike_driven = _changes_only_at_events(projection)
            unchecked = replace(projection, is_windowed=False, ranged=(), checks_changes=False)
            unchecked = replace(unchecked, may_be_too_fast=isinstance(reason, NotShownSlow))
            projections.append(replace(unchecked, why_stepwise=str(reason), is_spike_driven=is_spike_driven))
            continue
        projection = replace(
            projection,
            is_windowed=True,
            ranged=tuple(slowness.ranges),
            checks_changes=slowness.checks_changes,
            divides=slowness.divides,
        )
        projections.append(projection)
        values |= {projection.range_of(name): size for name, size in slowness.ranges.items()}
        if slowness.speed is not None:
            values[speed_of(projection)] = slowness.speed * Hz
    return replace(plan, projections=tuple(projections), values=values)


def _changes_only_at_events(projection: PlannedProjection) -> bool:
    """Whether it adds traces that all decay alike to a potential, with weights that only statements change."""
    is_constant = projection.weight not in projection.rule.derivatives
    return bool(projection.potential) and projection.source.has_one_decay and is_constant


def _report_form(plan: Plan, projection: PlannedProjection) -> None:
    """Say why a projection is stepwise. That is a warning if it may be a mistake, or if it costs much time."""
    if projection.potential and not (projection.is_windowed or projection.is_spike_driven):
        reason = projection.why_stepwise
        text = f"The {projection.name} weights of '{plan.name}' are computed stepwise, because {reason}."
        if projection.may_be_too_fast or len(projection.shape) > 2:
            notice("stepwise", text)
        else:
            log.info(text)


def speed_of(projection: PlannedProjection) -> str:
    """The control variable with the bound on those of a rule's terms that have no learning rate."""
    return f"win_speed_{projection.name}"


def check_windowed(
    plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike] | None = None
) -> Slowness:
    """Raise NeedsSteps unless the projection may be windowed. `current` has values other than the planned ones."""
    rule, source = projection.rule, projection.source
    if not projection.potential:
        raise NeedsSteps("it is an ordinary Brian2 synapse")
    if projection.ends_used:
        raise NeedsSteps(f"its rule uses {min(projection.ends_used).removeprefix(OF_SENDER)}")
    if not (source.is_images or source.is_exponential):
        raise NeedsSteps("its source is neither the images nor a plain trace")
    if source.tied and projection.target.copied_from:
        raise NeedsSteps("the neurons are tied to it, and its input is not the images")
    if rule.written or rule.flagged(EVENT_DRIVEN):
        raise NeedsSteps("its rule acts on spikes" if not rule.blocks.get("on_image") else "its rule has on_image")
    if projection.past_values:
        raise NeedsSteps("its rule reads late values")
    for name in sorted(rule.reads):
        if is_noise(name) or not getattr(plan.namespace.get(name), "stateless", True):
            raise NeedsSteps(f"each synapse draws noise of its own ({name})")
    slowness = show_slow(plan, projection, current or {})
    if slowness.divides:
        drive_terms(projection)
    return slowness


def ranges_for(plan: Plan, projection: PlannedProjection, current: Mapping[str, ArrayLike]) -> dict[str, float]:
    """A windowed projection's ranges, by their control variables, once a script or a run has set other values.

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
    """Bound the windowed rules again with the values of a trained network that learning does not change.

    Raises TooFast if one is then too fast.
    """
    values = dict(plan.values)
    for projection in plan.windowed:
        target = projection.target
        parts = {projection.name: projection.rule, target.name: target.neuron}
        parts |= {dendrites.name: dendrites.strings for dendrites in target.dendrites.values()}
        keys = [f"{owner}.{name}" for owner, strings in parts.items() if strings for name in fixed_variables(strings)]
        keys += ["du"] if "du" in projection.rule.reads else []
        current = {key: state[key] for key in keys if key in state}
        try:
            values |= ranges_for(plan, projection, current) if current else {}
        except NeedsSteps as reason:
            raise TooFast(f"with the values of the trained network, {reason}", (projection.name,)) from None
    return replace(plan, values=values)


def check_image_ranges(plan: Plan, images: np.ndarray) -> None:
    """Raise TooFast if these rows of pixels already leave the range over which a windowed rule is shown to be slow."""
    for projection in plan.windowed:
        first, signal = projection.source.first_column, projection.signal
        if first is not None and signal in projection.ranged:
            largest = np.abs(images[:, first : first + projection.source.size]).max(initial=0)
            if largest > plan.values[projection.range_of(signal)]:
                raise range_counter(projection, signal).failure(plan)


def rests_with_source(projection: PlannedProjection) -> bool:
    """Whether the rule's equations change nothing while the source's trace is zero."""
    if not projection.source.is_exponential:
        return False
    try:
        return all(term.power for name in projection.rule.derivatives for term in terms(projection, name))
    except NeedsSteps:
        return False
