"""Choose for each projection whether its weights are held for a window or computed at every step."""

import math
from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import ArrayLike

from ..errors import log
from ..spec.strings import EVENT_DRIVEN, is_noise
from .counters import JUMPED, OUT_OF_RANGE, SLOWED, Counter
from .layout import Blueprint, Link
from .slowness import Slowness, show_slow
from .state import State, state_slots
from .terms import NotHeld, terms


def choose_work(blueprint: Blueprint, form: str) -> Blueprint:
    """Mark the projections that must be stepped, and give the others what a run needs to check their bounds."""
    links, values = [], dict(blueprint.values)
    for link in blueprint.links:
        try:
            if form == "stepwise":
                raise NotHeld("the stepwise form was chosen")
            slowness = check_held(blueprint, link)
        except NotHeld as reason:
            links.append(replace(link, stepped=str(reason)))
            continue
        link = replace(link, ranged=tuple(slowness.ranges), checks_changes=slowness.checks_changes)
        links.append(link)
        values |= {link.range_of(name): size for name, size in slowness.ranges.items()}
        if slowness.speed is not None:
            values[f"win_speed_{link.name}"] = slowness.speed
    return replace(blueprint, links=tuple(links), values=values)


def check_held(blueprint: Blueprint, link: Link, current: Mapping[str, ArrayLike] | None = None) -> Slowness:
    """Raise NotHeld unless the weights may be held. `current` has values that differ from the planned ones."""
    rule, source = link.rule, link.source
    if not (source.is_images or source.is_exponential):
        raise NotHeld("its source is neither the images nor a plain trace")
    if source.tied and link.target.variable:
        raise NotHeld("the neurons are tied to it, and its input is not the images")
    if rule.written or rule.flagged(EVENT_DRIVEN):
        raise NotHeld("its rule acts on spikes")
    for name in sorted(rule.reads):
        if is_noise(name) or not getattr(blueprint.namespace.get(name), "stateless", True):
            raise NotHeld(f"each synapse draws noise of its own ({name})")
    return show_slow(blueprint, link, current or {})


def ranges_for(blueprint: Blueprint, link: Link, current: Mapping[str, ArrayLike]) -> dict[str, float]:
    """A held projection's ranges, by their control variables, once a script or an earlier run has set other values.

    Raises NotHeld if the rule is then too fast, or needs a range that its network does not check.
    """
    ranges = check_held(blueprint, link, current).ranges
    unchecked = sorted(ranges.keys() - link.ranged)
    if unchecked:
        name = unchecked[0]
        raise NotHeld(f"the {link.name} rule is shown to be slow only while {name} stays below {ranges[name]:g}")
    return {link.range_of(name): ranges.get(name, math.inf) for name in link.ranged}


def for_trained_state(blueprint: Blueprint, state: State) -> Blueprint:
    """Check the held rules again with what a trained network brings that learning does not change."""
    slots, values = state_slots(blueprint), dict(blueprint.values)
    for link in blueprint.held:
        fixed = {*link.rule.variables} - link.rule.derivatives.keys()
        current = {x.variable: state[key] for key, x in slots.items() if x.link is link and x.variable in fixed}
        if "du" in link.rule.reads:
            current["du"] = state["du"]
        try:
            values |= ranges_for(blueprint, link, current) if current else {}
        except NotHeld as reason:
            log.warning(f"With the values of the trained network, {reason}. Use form='stepwise'.")
    return replace(blueprint, values=values)


def counters_of(blueprint: Blueprint) -> list[Counter]:
    """All that the network counts about its held weights."""
    counters = [Counter(SLOWED, "", "control", "win_limited", blueprint.windows_per_image)]
    for link in blueprint.held:
        if link.checks_changes:
            counters.append(jump_counter(blueprint, link))
        counters += dict.fromkeys(range_counter(link, name) for name in link.ranged)
    return counters


def jump_counter(blueprint: Blueprint, link: Link) -> Counter:
    """Where a projection's large changes are counted."""
    per_image = blueprint.windows_per_image * math.prod(link.shape)
    return Counter(JUMPED, link.name, link.site, f"win_jumped_{link.name}", per_image)


def range_counter(link: Link, name: str) -> Counter:
    """Where it is counted that one of a projection's `ranged` names is outside its range."""
    group = link.source.name if name == link.signal else link.site
    return Counter(OUT_OF_RANGE, link.name, group, f"win_outside_{link.name}", 1)


def rests_with_source(blueprint: Blueprint, link: Link) -> bool:
    """Whether the rule's equations change nothing while the source is silent, so that its row may be left out."""
    if not link.source.is_exponential:
        return False
    # A script could set weights outside their bounds, or read a tied W, whose silent rows only the device fills in.
    if not blueprint.sealed and (link.target.tied or link.constrained("W") != "W"):
        return False
    try:
        return all(term.power for name in link.rule.derivatives for term in terms(link, name))
    except NotHeld:
        return False
