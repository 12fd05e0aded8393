"""What a run counts about its windowed projections, and the warnings that follow.

Slowed windows and large changes are counted in images: a window of a quarter of a presentation adds a quarter.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from ..kernels import CONTROL
from ..plan import Plan, PlannedProjection

TOO_FAST = "too fast for held weights"
LARGE_CHANGE = 0.1  # In one window, and relative to a variable that is larger than one.

# Variables of the control group.
ACTIVITY = "win_activity"  # The last window's sum of all squared traces.
SLOWED_WINDOWS = "win_limited"

SLOWED = "slowed"  # A burst of spikes lowered a learning rate.
OUT_OF_RANGE = "out_of_range"  # A name left the range over which a rule is shown to be slow.
JUMPED = "jumped"  # A synapse made a large change. It is the mean over the synapses.
# The share of a run that each may take without a warning. Rare bursts of spikes are harmless.
TOLERATED = {SLOWED: 0.05, OUT_OF_RANGE: 0.0, JUMPED: 0.01}


@dataclass(frozen=True)
class Counter:
    """Where the network counts one kind of event."""

    kind: str
    place: str  # Empty for the whole network, or a projection, or PROJECTION.NAME for a name that its rule reads.
    group: str
    variable: str
    per_image: int  # What the variable, summed over the group, gains for each unit of the counter.

    @property
    def key(self) -> str:
        """Its name in `Run.counters`."""
        return f"{self.kind}_in_{self.place}" if self.place else self.kind


def counters_of(plan: Plan) -> list[Counter]:
    """All that the network counts about its windowed projections."""
    counters = [Counter(SLOWED, "", CONTROL, SLOWED_WINDOWS, plan.windows_per_image)]
    for projection in plan.windowed:
        if projection.checks_changes:
            counters.append(jump_counter(plan, projection))
        counters += [range_counter(projection, name) for name in projection.ranged]
    return counters


def jump_counter(plan: Plan, projection: PlannedProjection) -> Counter:
    """Where a projection's large changes are counted."""
    per_image = plan.windows_per_image * max(plan.count(projection), 1)
    return Counter(JUMPED, projection.name, projection.group_name, f"win_jumped_{projection.name}", per_image)


def range_counter(projection: PlannedProjection, name: str) -> Counter:
    """Where it is counted that one of a projection's `ranged` names is outside its range."""
    group = projection.source.name if name == projection.signal else projection.group_name
    variable = f"win_outside_{projection.ranged.index(name)}_{projection.name}"
    return Counter(OUT_OF_RANGE, f"{projection.name}.{name}", group, variable, 1)


def counter_warnings(counters: Mapping[str, float], images: float) -> list[str]:
    """What to tell the user after learning from this many images."""
    warnings = []
    for key, count in counters.items():
        kind, _, place = key.partition("_in_")
        share = count / images if images else 0.0
        if kind in TOLERATED and share > TOLERATED[kind]:
            warnings.append(counter_warning(kind, place, f"{share:.0%}"))
    return warnings


def counter_warning(kind: str, place: str, share: str) -> str:
    """The warning for one kind of counter. `share` is its part of the run, as text."""
    projection, _, name = place.partition(".")
    if kind == SLOWED:
        return (
            f"In {share} of the windows, learning was {TOO_FAST} and was slowed down. "
            "For the rates as given, shorten `window` or use the stepwise form."
        )
    if kind == JUMPED:
        return (
            f"In {share} of their windows, the {projection} synapses changed by over {LARGE_CHANGE}, which is "
            f"{TOO_FAST}. Shorten `window`, or use form='stepwise'."
        )
    return (
        f"{name or 'A value'} left the range over which the {projection} rule is shown to be slow, so the rule may "
        f"have been {TOO_FAST}. print(build(...)) gives the range. To see whether it matters, compare a short run with "
        "one in form='stepwise'. If they differ, shorten `window`, or use that form."
    )
