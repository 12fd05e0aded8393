"""What a run counts about its held weights, and the warnings that follow.

Slowed windows and large changes are counted in images: a window of a quarter of a presentation adds a quarter.
"""

from collections.abc import Mapping
from dataclasses import dataclass

TOO_FAST = "too fast for held weights"
LARGE_CHANGE = 0.1  # In one window, and relative to a variable that is larger than one.

SLOWED = "slowed"  # A burst of spikes lowered a learning rate.
OUT_OF_RANGE = "out_of_range"  # A name left the range over which a rule is shown to be slow.
JUMPED = "jumped"  # A synapse made a large change. It is the mean over the synapses.
# The share of a run that each may take without a warning. Rare bursts of spikes are harmless.
TOLERATED = {SLOWED: 0.05, OUT_OF_RANGE: 0.0, JUMPED: 0.01}


@dataclass(frozen=True)
class Counter:
    """Where the network counts one kind of event."""

    kind: str
    projection: str
    group: str
    variable: str
    per_image: int  # What the variable, summed over the group, gains for each unit of the counter.

    @property
    def key(self) -> str:
        """Its name in `Run.counters`."""
        return f"{self.kind}_in_{self.projection}" if self.projection else self.kind


def counter_warnings(counters: Mapping[str, float], images: float) -> list[str]:
    """What to tell the user after learning from this many images."""
    warnings = []
    for key, count in counters.items():
        kind, _, projection = key.partition("_in_")
        share = count / images if images else 0.0
        if kind in TOLERATED and share > TOLERATED[kind]:
            warnings.append(counter_warning(kind, projection, f"{share:.0%}"))
    return warnings


def counter_warning(kind: str, projection: str, share: str) -> str:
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
        f"What the {projection} rule reads left the range over which it is shown to be slow, so it may have been "
        f"{TOO_FAST}. print(build(...)) gives the range. Shorten `window`, or use form='stepwise'."
    )
