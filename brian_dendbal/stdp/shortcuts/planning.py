"""Plan what is simulated of each protocol. Skipping silence or repeats is a proposal, which each trial then checks."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from brian2 import TimedArray, second

from ...circuit.strings.intervals import Interval
from ...plan.parts.plan import Plan, PlannedProjection
from ...plan.stability import check_integration
from ...support.errors import DendbalError
from ...support.notices import notice
from ..protocols.clamp import SampledVoltage, sampled
from ..protocols.compartment import has_neuron, is_felt, reads_voltage, spikes_early
from ..protocols.protocol import MAPPING, Protocol, Timeline, baseline
from ..protocols.trains import nearest_step
from .gaps import summed_rates
from .rest import Rest
from .silence import Silence

TAIL_TAUS = 20  # After this, a trace is below 3e-9 of its peak.
FEW_STEPS = 2000  # A protocol that takes no more has all its repeats simulated.
DU = 0.1  # For rules that read the noise level.


class Shortcuts(NamedTuple):
    """What a trial may leave out."""

    silence: bool = True
    repeats: bool = True
    is_rough: bool = False  # Then it waits far less for traces to decay, and ends with them. That serves a search.

    def within(self, others: "Sequence[Shortcuts]") -> "Shortcuts":
        """Those of these shortcuts that all the others allow too."""
        every = [self, *others]
        return self._replace(silence=all(x.silence for x in every), repeats=all(x.repeats for x in every))


ALL, NONE, ROUGH = Shortcuts(), Shortcuts(silence=False, repeats=False), Shortcuts(is_rough=True)
_ROUGH_TAUS, _ROUGH_TAIL_TAUS = 7, 4


@dataclass(frozen=True)
class TrialPlan:
    """What is simulated of one protocol, in steps of its own time."""

    protocol: Protocol
    timeline: Timeline
    evolving: set[str]
    repeats: int  # The blocks that are simulated. The last one stands for any that are left out.
    first: int
    end: int
    patience: int  # This many steps after a spike, one long step leads to the next stop.
    pre_delays: tuple[int, int]  # Of the rules for F and for W, in steps.

    @property
    def left_out(self) -> int:
        """The number of blocks that are not simulated."""
        return self.timeline.repeats - self.repeats

    @property
    def typical(self) -> list[int]:
        """The first step of the last simulated block, and that of the block that would follow it."""
        starts = nearest_step(np.array([self.repeats - 1, self.repeats]) * self.timeline.period)
        return [min(self.timeline.first + int(start), self.end) for start in starts]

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
        """The steps with a spike, a spike that is felt late or an onset, the typical block's ends, and the end."""
        inputs, *inhibiting = self.spikes
        delayed = [(inputs, self.pre_delays[0]), *((train, self.pre_delays[1]) for train in inhibiting)]
        late = [train + delay for train, delay in delayed if delay]
        steps = np.concatenate([*self.spikes, *late, self.onsets, [self.end], self.typical if self.left_out else []])
        steps = steps.astype(np.int64)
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


@dataclass(frozen=True)
class PlannedTrial:
    """A plan, with the values that differ between trials of the same plan."""

    plan: TrialPlan
    starts: Mapping[tuple[str, str], float]  # By part and name, the variables that start at rest.


class TrialPlanner:
    """Plans trials. It leaves out steps that have a closed sum, silence, and repeats that are all alike."""

    def __init__(
        self,
        single: Plan,
        protocols: Sequence[Protocol],
        ranges: Mapping[str, Sequence[float]],
        evolving: Collection[str] = (),
        may_skip: bool = True,
    ) -> None:
        """`single` is the plan of one trial. `ranges` has the ends of each value that a fit is yet to choose.

        `evolving` are the weights that evolve in a protocol that does not say which.
        """
        taus = np.unique([float(protocol.tau) for protocol in protocols])
        for tau in {taus[0], taus[-1]}:
            check_integration(replace(single, namespace={**single.namespace, "tau": tau * second}))
        self.single, self.silence = single, Silence(single)
        self._may_skip, self._by_default = may_skip, evolving
        self.dt = float(single.parameters.dt)
        self.known = {name: float(value) for name, value in single.values.items()} | {"dt": self.dt, "du": DU}
        self.evolving = {name for protocol in protocols for name in protocol._evolving(evolving)}
        self._felt = {weight for weight in self.evolving if is_felt(single, weight)}
        self.has_neuron = has_neuron(single)
        self._refractory, self._spikes_early = single.main_population.refractory, spikes_early(single)
        self._always_at_rest = self.has_neuron or reads_voltage(single)
        self._rests: dict[tuple[float | None, ...], Rest] = {}
        self._plans: dict[tuple[object, ...], TrialPlan] = {}
        self._voltages: dict[object, SampledVoltage] = {}
        self.voltages = list(dict.fromkeys(filter(None, map(self.voltage_of, protocols))))
        # For each rule, its changes over a whole gap between spikes, if both rules have such a closed form.
        may_sum = may_skip and self.silence.steps_are_timeless and not self.has_neuron
        self.sums = self._closed_sums(protocols, ranges) if may_sum else None
        # Whether any trial may take a shortcut that needs a check.
        self.is_watched = may_skip and (not self.sums or any(map(_has_many_steps, protocols)))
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
        offset = float(protocol.voltage_offset or 0)
        if (key, offset) not in self._voltages:
            self._voltages[key, offset] = sampled(protocol.voltage, offset, self.dt)
        return self._voltages[key, offset]

    def rest(self, protocol: Protocol, constants: Mapping[str, float], sample: int = -1) -> Rest:
        """What the variables do in silence, with these constants and while one `sample` of the voltage lasts."""
        voltage = self.voltage_of(protocol)
        starts_at_rest = self._always_at_rest or bool(voltage)
        known = {**self.known, **constants} if self.silence.depends else self.known
        if self.silence.depends:
            known |= {"tau": float(protocol.tau), "win_depolarisation": protocol.depolarisation}
            known |= {"win_has_voltage": bool(voltage), "win_given_voltage": voltage.volts[sample] if voltage else 0.0}
            known |= {f"win_{name}": float(getattr(protocol, name)) for name in MAPPING}
            known |= {"win_baseline": baseline(protocol)}
        key = (starts_at_rest, *map(known.get, self.silence.depends))
        if key not in self._rests:
            self._rests[key] = Rest(self.silence, known, starts_at_rest)
        return self._rests[key]

    def trial(self, protocol: Protocol, constants: Mapping[str, float], shortcuts: Shortcuts = ALL) -> PlannedTrial:
        """Plan a protocol's trial. Trials whose constants give the same time course share their plan."""
        rest = self.rest(protocol, constants)
        key = (protocol, rest.tail, rest.slowest, shortcuts)
        if key not in self._plans:
            self._plans[key] = self._plan(protocol, rest, shortcuts if self._may_skip else NONE)
        plan = self._plans[key]
        # One pairing that stands for all starts as most of them do: after the end of the trace, and not before it.
        if protocol.voltage is not None and not (plan.repeats == 1 and plan.left_out):
            rest = self.rest(protocol, constants, sample=0)
        return PlannedTrial(plan, rest.starts)

    def forget(self) -> None:
        """Free the memory that earlier trials take, once there are many."""
        if len(self._plans) + len(self._rests) > 5000:
            self._plans, self._rests = {}, {}

    def _plan(self, protocol: Protocol, rest: Rest, shortcuts: Shortcuts) -> TrialPlan:
        """Choose how many of a protocol's blocks are simulated, and when its trial begins and ends."""
        voltage, silence = self.voltage_of(protocol), self.silence
        timeline = Timeline(protocol, self.dt, voltage, early=int(self._spikes_early and not voltage))
        if self._refractory:
            self._check_refractory(timeline)
        excitatory, inhibitory = (projection.pre_delay_steps for projection in self.single.projections)
        span, period = timeline.span + max(excitatory, inhibitory), timeline.period
        lead = int(nearest_step(float(protocol.lead) / self.dt)) if protocol.lead else 0
        longest_trace = max(timeline.taus[kind] for kind in timeline.kinds)

        def steps_of(taus: float, tau: float) -> int:
            return math.ceil((taus * max(longest_trace, tau) + silence.lateness) / self.dt)

        # The check takes a variable's last step to go on for the whole silence, so a longer one needs a smaller step.
        taus = max(TAIL_TAUS, math.log(1e9 * max(period, span, lead) / steps_of(1, rest.slowest)))
        is_rough = shortcuts.is_rough and not self.sums
        settling = steps_of(_ROUGH_TAUS if is_rough else taus, rest.slowest)
        tail = steps_of(_ROUGH_TAIL_TAUS if is_rough else TAIL_TAUS, rest.tail)
        skips = shortcuts.silence and silence.steps_are_timeless

        repeats, evolving = timeline.repeats, protocol._evolving(self._by_default)
        # Periods of whole steps differ unless the period is a whole number. That is harmless only in a still silence.
        are_alike = abs(period - round(period)) < 1e-6 or (skips and not self.sums and span + settling + 2 < period)
        may_repeat = shortcuts.repeats and silence.is_timeless and not evolving & self._felt and span <= period
        if may_repeat and are_alike and (not self.sums or _has_many_steps(protocol)):
            needs_no_run_up = is_rough and span + settling <= period
            repeats = min(repeats, 1 if needs_no_run_up else 1 + math.ceil(settling / period))

        last_block = span + tail if is_rough and repeats in (1, timeline.repeats) else max(span + tail, period)
        first, end = timeline.first - lead, timeline.first + int(nearest_step((repeats - 1) * period + last_block))
        patience = timeline.trace_steps + (0 if self.sums else settling if skips else end - first)
        return TrialPlan(protocol, timeline, evolving, repeats, first, end, patience, (excitatory, inhibitory))

    def shortened(self, trial: PlannedTrial) -> PlannedTrial:
        """The trial up to where its traces have decayed, which may be before its last period is over."""
        if not self.silence.steps_are_timeless:
            return trial
        plan, timeline = trial.plan, trial.plan.timeline
        tau = max(self.rest(plan.protocol, {}).tail, *(timeline.taus[kind] for kind in timeline.kinds))
        last_block = timeline.span + max(plan.pre_delays) + (TAIL_TAUS * tau + self.silence.lateness) / self.dt
        end = timeline.first + int(nearest_step((plan.repeats - 1) * timeline.period + math.ceil(last_block - 1e-6)))
        return replace(trial, plan=replace(plan, end=min(end, plan.end)))

    def _check_refractory(self, timeline: Timeline) -> None:
        refractory, intervals = self._refractory, np.diff(timeline.spikes(min(timeline.repeats, 1000))[1])
        if (intervals < math.floor(refractory / self.dt + 1e-3)).any():
            raise DendbalError(
                f"The neuron is to fire twice within {intervals.min() * self.dt * 1000:g} ms, but it is refractory for "
                f"{refractory * 1000:g} ms."
            )


def _has_many_steps(protocol: Protocol) -> bool:
    """Whether its repeats are worth leaving out, even if each gap between spikes takes one step."""
    if protocol.pairings < 3:
        return False
    spikes = sum(map(len, protocol._spike_times))
    return isinstance(protocol.voltage, TimedArray) or 2 * spikes * protocol.pairings > FEW_STEPS
