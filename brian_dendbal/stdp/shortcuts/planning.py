"""What has to be simulated of each protocol, and what is shown not to matter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from brian2 import TimedArray, second
from brian2.utils.stringtools import get_identifiers

from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.intervals import Interval
from ...plan.parts.plan import Plan, PlannedProjection
from ...plan.stability import check_integration
from ...support.errors import DendbalError
from ...support.notices import notice
from ..protocols.clamp import SampledVoltage, sampled
from ..protocols.compartment import has_neuron, reads_voltage, spikes_early
from ..protocols.protocol import MAPPING, Protocol, Timeline
from ..protocols.trains import nearest_step
from .gaps import summed_rates
from .rest import Rest
from .silence import Silence

TAIL_TAUS = 20  # After this, a trace is below 3e-9 of its peak.
DU = 0.1  # For rules that read the noise level.


@dataclass(frozen=True)
class TrialPlan:
    """What is simulated of one protocol, in steps of its own time."""

    protocol: Protocol
    timeline: Timeline
    repeats: int  # The blocks that are simulated. One may stand for many equal ones.
    first: int
    end: int
    patience: int  # This many steps after a spike, one long step leads to the next stop.
    pre_delays: tuple[int, int]  # Of the rules for F and for W, in steps.

    @property
    def factor(self) -> int:
        """How many of the protocol's blocks each simulated one stands for."""
        return self.timeline.repeats // self.repeats

    @property
    def spike_count(self) -> int:
        """The number of spikes and of the voltage's onsets, known before they are written out."""
        return self.repeats * (sum(map(len, self.timeline.steps)) + len(self.timeline.onsets))

    @cached_property
    def spikes(self) -> list[np.ndarray]:
        """The steps at which the input, the neuron and each partner fire."""
        return self.timeline.spikes(self.repeats)

    @cached_property
    def onsets(self) -> np.ndarray:
        """The steps at which the voltage begins anew."""
        return self.timeline.all_onsets(self.repeats)

    @cached_property
    def stops(self) -> np.ndarray:
        """The steps with a spike, with one that is felt late or with an onset, and then the end."""
        inputs, *inhibiting = self.spikes
        delayed = [(inputs, self.pre_delays[0]), *((train, self.pre_delays[1]) for train in inhibiting)]
        late = [train + delay for train, delay in delayed if delay]
        steps = np.concatenate([*self.spikes, *late, self.onsets, [self.end]])
        steps.sort()
        is_new = np.ones(len(steps), bool)  # For a map of many short trials, np.unique would take much of the time.
        is_new[1:] = steps[1:] != steps[:-1]
        return steps[is_new]

    @cached_property
    def work(self) -> int:
        """The number of steps, long or short."""
        stops, most = self.stops, self.patience + 1
        in_gaps = min(stops[0] - self.first, most) + np.minimum(stops[1:] - stops[:-1] - 1, most).sum()
        return int(in_gaps) + len(stops) - 1


def notice_large_changes(single: Plan, protocols: Sequence[Protocol], weight: str, shares: np.ndarray) -> None:
    """Warn if a weight that does not evolve would change much, and its rule depends on it.

    `shares` are the changes of `weight`, each divided by its start.
    """
    projection = single.projections[0 if weight == "F" else 1]
    rule = projection.rule
    codes = [*rule.derivatives.values(), *(code for block in rule.blocks.values() for _, _, code in block)]
    if not needed_for(get_identifiers(" ".join(codes)), rule.lines.values()) & {
        projection.weight,
        "u",
        projection.potential,
    }:
        return
    if any(abs(share) > 0.5 and weight not in each._evolving() for share, each in zip(shares, protocols, strict=True)):
        notice(
            "protocol",
            f"{weight} is held, but its changes add up to over half of it, and its rule depends on it. "
            f"With evolve='{weight}' the rule sees them.",
        )


@dataclass(frozen=True)
class PlannedTrial:
    """A plan, with the values that differ between trials of the same plan."""

    plan: TrialPlan
    starts: Mapping[tuple[str, str], float]  # By part and name, the variables that start at rest.
    rest: Rest  # After its last spike.


class TrialPlanner:
    """Plans trials. It leaves out steps that have a closed sum, silence, and repeats that are all alike."""

    def __init__(
        self,
        single: Plan,
        protocols: Sequence[Protocol],
        ranges: Mapping[str, Sequence[float]],
        shortcuts: bool = True,
        trusts_neuron: bool = True,
    ) -> None:
        """`single` is the plan of one trial. `ranges` has the ends of each value that a fit is yet to choose."""
        taus = np.unique([float(protocol.tau) for protocol in protocols])
        for tau in {taus[0], taus[-1]}:
            check_integration(replace(single, namespace={**single.namespace, "tau": tau * second}))
        self.single, self.silence = single, Silence(single)
        self.shortcuts, self.trusts_neuron = shortcuts, trusts_neuron
        self.dt = float(single.parameters.dt)
        self.known = {name: float(value) for name, value in single.values.items()} | {"dt": self.dt, "du": DU}
        self.evolving = {name for protocol in protocols for name in protocol._evolving()}
        self.has_neuron = has_neuron(single)
        self._refractory, self._spikes_early = single.main_population.refractory, spikes_early(single)
        self._always_at_rest = self.has_neuron or reads_voltage(single)
        self._rests: dict[tuple[float | None, ...], Rest] = {}
        self._plans: dict[tuple[object, ...], TrialPlan] = {}
        self._voltages: dict[object, SampledVoltage] = {}
        self.voltages = list(dict.fromkeys(filter(None, map(self.voltage_of, protocols))))
        # For each rule, its changes over a whole gap between spikes, if both rules have such a closed form.
        may_sum = shortcuts and self.silence.steps_are_timeless and not self.has_neuron
        self.sums = self._closed_sums(protocols, ranges) if may_sum else None
        if unsettled := self.rest(protocols[0], {}).results.unsettled:
            notice(
                "protocol",
                f"It is not shown that the changes of {' and '.join(unsettled)} die away with the traces. "
                "Each trial ends one period, 1/rate, after its last pairing began, or once its traces have decayed.",
            )
        follows = "win_depolarisation" in self.silence.depends and not self._always_at_rest
        if follows and any(protocol.lead is None and protocol.voltage is None for protocol in protocols):
            notice(
                "protocol",
                "A variable follows the depolarisation, which begins at the first spike. `lead` starts it sooner.",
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

    def voltage_of(self, protocol: Protocol) -> SampledVoltage | None:
        """A protocol's voltage on the grid of steps. Protocols with the same voltage share it."""
        if protocol.voltage is None:
            return None
        key = protocol.voltage if isinstance(protocol.voltage, TimedArray) else float(protocol.voltage)  # type: ignore[arg-type]
        if key not in self._voltages:
            self._voltages[key] = sampled(protocol.voltage, self.dt)
        return self._voltages[key]

    def rest(self, protocol: Protocol, constants: Mapping[str, float], sample: int = -1) -> Rest:
        """What the variables do in silence, with these constants and while one `sample` of the voltage lasts."""
        voltage = self.voltage_of(protocol)
        starts_at_rest = self._always_at_rest or bool(voltage)
        known = {**self.known, **constants} if self.silence.depends else self.known
        if self.silence.depends:
            known |= {"tau": float(protocol.tau), "win_depolarisation": protocol.depolarisation}
            known |= {"win_has_voltage": bool(voltage), "win_given_voltage": voltage.volts[sample] if voltage else 0.0}
            known |= {f"win_{name}": float(getattr(protocol, name)) for name in MAPPING}
        key = (starts_at_rest, *map(known.get, self.silence.depends))
        if key not in self._rests:
            self._rests[key] = Rest(self.silence, known, starts_at_rest, self.trusts_neuron)
        return self._rests[key]

    def trial(self, protocol: Protocol, constants: Mapping[str, float]) -> PlannedTrial:
        """Plan a protocol's trial. Trials whose constants give the same time course share their plan."""
        rest = self.rest(protocol, constants)
        starts = rest.starts if protocol.voltage is None else self.rest(protocol, constants, sample=0).starts
        key = (protocol, rest.results, rest.everything, rest.forgets)
        if key not in self._plans:
            self._plans[key] = self._plan(protocol, rest)
        return PlannedTrial(self._plans[key], starts, rest)

    def forget(self) -> None:
        """Free the memory that earlier trials take, once there are many."""
        if len(self._plans) + len(self._rests) > 5000:
            self._plans, self._rests = {}, {}

    def _plan(self, protocol: Protocol, rest: Rest) -> TrialPlan:
        """Choose how many of a protocol's blocks are simulated, and when its trial begins and ends."""
        voltage, silence = self.voltage_of(protocol), self.silence
        timeline = Timeline(protocol, self.dt, voltage, early=int(self._spikes_early and not voltage))
        excitatory, inhibitory = (projection.pre_delay_steps for projection in self.single.projections)
        span = timeline.span + max(excitatory, inhibitory)
        longest_trace = max(timeline.taus[kind] for kind in timeline.kinds)
        # The steps until the changes have died away, and until everything has.
        tail, settling = (
            math.ceil((TAIL_TAUS * max(longest_trace, each.slowest) + silence.lateness) / self.dt)
            for each in (rest.results, rest.everything)
        )

        are_apart = not protocol.lead and silence.is_timeless and timeline.period >= span + settling
        # A rule that goes on changing sees periods of whole steps, which differ unless the period is a whole number.
        are_equally_long = rest.everything.is_still or abs(timeline.period - round(timeline.period)) < 1e-6
        returns = rest.forgets and not timeline.evolving and (not voltage or voltage.volts[0] == voltage.volts[-1])
        repeats = 1 if self.shortcuts and are_apart and are_equally_long and returns else timeline.repeats

        last_block: float = span + (tail if repeats == timeline.repeats else settling)
        if not rest.results.is_still:
            last_block = max(last_block, timeline.period)
        first = timeline.first - (int(nearest_step(float(protocol.lead) / self.dt)) if protocol.lead else 0)
        end = timeline.first + int(nearest_step((repeats - 1) * timeline.period + last_block))

        if self.sums:
            patience = timeline.trace_steps
        elif self.shortcuts and rest.everything.is_still and silence.steps_are_timeless:
            patience = timeline.trace_steps + settling
        else:
            patience = end - first
        if self._refractory:
            self._check_refractory(timeline)
        return TrialPlan(protocol, timeline, repeats, first, end, patience, (excitatory, inhibitory))

    def _check_refractory(self, timeline: Timeline) -> None:
        refractory, intervals = self._refractory, np.diff(timeline.spikes(min(timeline.repeats, 1000))[1])
        if (intervals < math.floor(refractory / self.dt + 1e-3)).any():
            raise DendbalError(
                f"The neuron is to fire twice within {intervals.min() * self.dt * 1000:g} ms, but it is refractory for "
                f"{refractory * 1000:g} ms."
            )
