"""What has to be simulated of each protocol, and what is shown not to matter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from brian2.utils.stringtools import get_identifiers

from ..errors import log
from ..network.plan import Plan, PlannedProjection
from ..network.windowed.intervals import Interval
from .gaps import summed_rates
from .protocol import Protocol, Timeline
from .rest import Rest
from .trains import nearest_step

TAIL_TAUS = 20  # After this, a trace is below 3e-9 of its peak.
DU = 0.1  # For rules that read the noise level.


@dataclass(frozen=True)
class TrialPlan:
    """What is simulated of one protocol, in steps of its own time."""

    protocol: Protocol
    timeline: Timeline
    repeats: int  # Those that are simulated. One pairing may stand for many equal ones.
    first: int
    end: int
    patience: int  # This many steps after a spike, one long step leads to the next stop.

    @property
    def factor(self) -> int:
        """How many of the protocol's pairings each simulated one stands for."""
        return self.protocol.repeats // self.repeats

    @property
    def spike_count(self) -> int:
        """The number of spikes, known before they are written out."""
        return self.repeats * sum(map(len, self.timeline.steps))

    @cached_property
    def spikes(self) -> list[np.ndarray]:
        """The steps at which the input, the neuron and each partner fire."""
        return self.timeline.spikes(self.repeats)

    @cached_property
    def stops(self) -> np.ndarray:
        """The steps with a spike, and then the end."""
        return np.unique(np.concatenate([*self.spikes, [self.end]]))

    @cached_property
    def work(self) -> int:
        """The number of steps, long or short."""
        gaps = np.diff(self.stops, prepend=self.first - 1) - 1
        return int(np.minimum(gaps, self.patience + 1).sum()) + len(self.stops) - 1


def notice_large_changes(single: Plan, protocols: Sequence[Protocol], weight: str, shares: np.ndarray) -> None:
    """Warn if a weight that does not evolve would change much, and its rule depends on it.

    `shares` are the changes of `weight`, each divided by its start.
    """
    projection = single.projections[0 if weight == "F" else 1]
    rule = projection.rule
    codes = [*rule.derivatives.values(), *(code for block in rule.blocks.values() for _, _, code in block)]
    subexpressions = rule.lines.keys() - {*rule.variables}
    if not get_identifiers(" ".join(codes)) & {projection.weight, "u", projection.potential, *subexpressions}:
        return
    if any(abs(share) > 0.5 and weight not in each._evolving() for share, each in zip(shares, protocols, strict=True)):
        log.warning(
            f"{weight} is held, but its changes add up to over half of it, and its rule depends on it. "
            f"With evolve='{weight}' the rule sees them."
        )


class TrialPlanner:
    """Plans trials. It leaves out steps that have a closed sum, silence, and repeats that are all alike."""

    def __init__(
        self, single: Plan, protocols: Sequence[Protocol], ranges: Mapping[str, Sequence[float]], shortcuts: bool = True
    ) -> None:
        """`single` is the plan of one trial. `ranges` has the ends of each value that a fit is yet to choose."""
        self.single = single
        self.shortcuts = shortcuts
        self.dt = float(single.parameters.dt)
        self.known = {name: float(value) for name, value in single.values.items()} | {"dt": self.dt, "du": DU}
        self.evolving = {name for protocol in protocols for name in protocol._evolving()}
        self._rests: dict[tuple[float | None, ...], Rest] = {}
        self._usual = Rest(single, self.known | {"tau": float(protocols[0].tau)})
        # For each rule, its changes over a whole gap between spikes, if both rules have such a closed form.
        self.sums = self._closed_sums(protocols, ranges) if shortcuts and self._usual.steps_are_timeless else None
        if unsettled := self._usual.results.unsettled:
            log.warning(
                f"It is not shown that the changes of {' and '.join(unsettled)} die away with the traces. "
                "Each trial ends one period, 1/rate, after its last pairing began, or once its traces have decayed."
            )
        if "win_depolarisation" in self._usual.depends and any(protocol.lead is None for protocol in protocols):
            log.warning(
                "A variable follows the depolarisation, which begins at the first spike. `lead` starts it sooner."
            )

    def _closed_sums(
        self, protocols: Sequence[Protocol], ranges: Mapping[str, Sequence[float]]
    ) -> list[dict[str, str] | None] | None:
        known = {name: Interval.around(value) for name, value in self.known.items()}
        known["tau"] = Interval.around([float(protocol.tau) for protocol in protocols])
        known |= {name: Interval.around(ends) for name, ends in ranges.items()}
        sums = [summed_rates(self.single, each, self.evolves(each), known) for each in self.single.projections]
        return None if None in sums else sums

    def evolves(self, projection: PlannedProjection) -> bool:
        """Whether any protocol lets this projection's weights change."""
        return bool(self.evolving & ({"F"} if projection.weight == "F" else {"W", "autapse"}))

    def rest(self, protocol: Protocol, constants: Mapping[str, float]) -> Rest:
        """What the rules do after the last spike, with a protocol's values and these constants."""
        if not self._usual.depends:
            return self._usual
        known = {**self.known, "tau": float(protocol.tau), "win_depolarisation": protocol.depolarisation, **constants}
        key = tuple(known.get(name) for name in self._usual.depends)
        if key not in self._rests:
            self._rests[key] = Rest(self.single, known)
        return self._rests[key]

    def plan(self, protocol: Protocol, rest: Rest) -> TrialPlan:
        """Choose how many of a protocol's pairings are simulated, and when its trial begins and ends."""
        timeline = Timeline(protocol, self.dt)
        longest_trace = max(timeline.taus[kind] for kind in timeline.kinds)
        # The steps until the changes have died away, and until everything has.
        tail = math.ceil(TAIL_TAUS * max(longest_trace, rest.results.slowest) / self.dt)
        settling = math.ceil(TAIL_TAUS * max(longest_trace, rest.everything.slowest) / self.dt)

        are_apart = not protocol.lead and rest.is_timeless and timeline.period >= timeline.span + settling
        # A rule that goes on changing sees periods of whole steps, which differ unless the period is a whole number.
        are_equally_long = rest.everything.is_still or abs(timeline.period - round(timeline.period)) < 1e-6
        are_alike = self.shortcuts and are_apart and are_equally_long and rest.forgets and not timeline.evolving
        repeats = 1 if are_alike else protocol.repeats

        last_pairing: float = timeline.span + (tail if repeats == protocol.repeats else settling)
        if not rest.results.is_still:
            last_pairing = max(last_pairing, timeline.period)
        first = timeline.first - int(nearest_step(float(protocol.lead or 0) / self.dt))
        end = timeline.first + int(nearest_step((repeats - 1) * timeline.period + last_pairing))

        if self.sums:
            patience = 0
        elif self.shortcuts and rest.everything.is_still and rest.steps_are_timeless:
            patience = settling
        else:
            patience = end - first
        return TrialPlan(protocol, timeline, repeats, first, end, patience)
