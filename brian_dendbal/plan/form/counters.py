"""What a run counts about its windowed projections, and how much of that it tolerates.

Slowed windows and large changes are counted in images: a window of a quarter of a presentation adds a quarter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ...support.errors import DendbalError
from ...support.notices import Notice
from ..parts.kernels import CONTROL
from ..parts.plan import Plan, PlannedProjection

TOO_FAST = "too fast for the windowed form"
LARGE_CHANGE = 0.1  # In one window, and relative to a variable that is larger than one.

# Variables of the control group.
ACTIVITY = "win_activity"  # The last window's sum of all squared traces.
SLOWED_WINDOWS = "win_limited"

SLOWED = "slowed"  # A burst of spikes lowered a learning rate.
OUT_OF_RANGE = "out_of_range"  # A name left the range over which a rule is shown to be slow.
JUMPED = "jumped"  # A synapse made a large change. It is the mean over the synapses.
# The share of a run that each may take. Rare bursts of spikes are harmless, as docs/internals.md shows.
TOLERATED = {SLOWED: 0.001, OUT_OF_RANGE: 0.0, JUMPED: 0.01}
SHORTEST_RUN = 100  # In images. A shorter run tolerates as much as one of this length.


class TooFast(DendbalError):
    """The windowed form has failed for these projections. Training then falls back, and other tools refuse.

    `excess` is the factor by which they are too fast, where that is known.
    """

    def __init__(self, reason: str, projections: tuple[str, ...], excess: float = 1.0) -> None:
        super().__init__(f"The weights cannot be windowed, because {reason}. Use form='stepwise'.")
        self.reason, self.projections, self.excess = reason, projections, excess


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

    def failure(self, plan: Plan) -> TooFast:
        """The error for a count that is not tolerated."""
        blamed = (self.place.partition(".")[0],) if self.place else windowed_learners(plan)
        return TooFast(_what_happened(self.kind, self.place), blamed)


def windowed_learners(plan: Plan) -> tuple[str, ...]:
    """The names of the windowed projections that learn. A tied population's W only follows its decoder."""
    return tuple(each.name for each in plan.windowed if each.rule.derivatives and not each.is_symmetric)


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


def is_tolerated(kind: str, count: float, images: float) -> bool:
    """Whether a run of this many images may have such a count."""
    return count <= TOLERATED.get(kind, math.inf) * max(images, SHORTEST_RUN)


def counter_warnings(counters: Mapping[str, float], images: float) -> list[Notice]:
    """What to tell the user of a network that could not fall back, after it has learned from this many images."""
    warnings = []
    for key, count in counters.items():
        kind, _, place = key.partition("_in_")
        if not is_tolerated(kind, count, images):
            warnings.append(Notice("too_fast", counter_warning(kind, place)))
    return warnings


def counter_warning(kind: str, place: str) -> str:
    """The warning for a count that is not tolerated."""
    return f"Learning may have been {TOO_FAST}: {_what_happened(kind, place)}. Use form='stepwise'."


def _what_happened(kind: str, place: str) -> str:
    projection, _, name = place.partition(".")
    if kind == SLOWED:
        return "bursts of spikes often lowered the learning rates"
    if kind == JUMPED:
        return f"the {projection} synapses often changed by over {LARGE_CHANGE} in one window"
    return f"{name or 'a value'} left the range over which the {projection} rule is shown to be slow"
