"""A scheme's rules on one compartment, and what has to be simulated of each protocol."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import ms
from brian2.utils.stringtools import get_identifiers, word_substitute

from ..description import values
from ..description.circuit import Rule, as_rule
from ..description.config import check_constant
from ..description.parameters import RATES, Parameters
from ..description.presets import LEARNING
from ..description.reference_rules import RULES
from ..description.schemes import SCHEMES, Scheme, as_circuit, find_scheme
from ..description.strings import Strings, parse
from ..errors import DendbalError, explained, log, unknown
from ..network.checks import check_circuit, check_plan
from ..network.notices import notice_strings
from ..network.plan import Plan, PlannedPopulation, PlannedProjection
from ..network.planner import dendrite_strings, split_functions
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


def as_scheme(given: str | Scheme | Rule) -> Scheme:
    """A rule alone takes the place of the paper's rule for its weight."""
    if isinstance(given, str) and given not in SCHEMES and given not in RULES:
        raise unknown("scheme or rule", given, [*SCHEMES, *RULES])
    name, rule = (given, RULES.get(given)) if isinstance(given, str) else ("rule", given)
    if isinstance(rule, Rule):
        with explained("the rule"):
            is_excitatory = "F" in {line.name for line in parse(rule.equations)}
        base, part = ("somatic", "feedforward") if is_excitatory else ("simultaneous", "dendritic")
        return SCHEMES[base].variant(name, **{part: rule})
    found = find_scheme(given)  # type: ignore[arg-type]
    if not isinstance(found, Scheme):
        raise DendbalError("A protocol probes the rules of a scheme, not a circuit. Give the rules to `variant`.")
    if not found.feedforward:
        raise DendbalError(f"The {found.name} scheme has no local rule to probe. 'simultaneous' follows its gradient.")
    if found.dendrite and not found.dendritic:
        raise DendbalError(f"A protocol inhibits the dendrite, for which scheme '{found.name}' has no rule.")
    return found


def scheme_values(scheme: Scheme, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The learning rates are those of the bars task, unless the settings say otherwise."""
    preset = LEARNING["bars"].get(scheme.preset, {})
    names = {name: preset.get(name, 5e-5) / ms for name in RATES} | dict(scheme.constants)
    for name, value in settings.items():
        if name not in names:
            raise unknown("setting", name, names)
        is_rate = name in RATES
        names[name] = (
            values.checked(name, values.learning_rate, value) if is_rate else check_constant(scheme, name, value)
        )
    return names


def notice_unread(single: Plan, settings: Iterable[str]) -> None:
    """Warn of each learning rate or constant that the user has set, and that nothing in a protocol reads."""
    parts = [single.populations[0].dendrite, *(projection.rule for projection in single.projections)]
    for name in settings:
        if not any(part and name in part.reads for part in parts):
            log.warning(f"{name} has no effect: no rule of '{single.name}' that a protocol probes reads it.")


def notice_large_changes(single: Plan, protocols: Sequence[Protocol], weight: str, shares: np.ndarray) -> None:
    """`shares` are the changes of `weight` over its start."""
    projection, name = single.projections[weight != "F"], "F" if weight == "F" else "W"
    codes = [
        *projection.rule.derivatives.values(),
        *(code for block in projection.rule.blocks.values() for _, _, code in block),
    ]
    feels = any(
        get_identifiers(code)
        & {
            name,
            "u",
            "drive" if weight == "F" else "feedback",
            *projection.rule.lines.keys() - {*projection.rule.variables},
        }
        for code in codes
    )
    if feels and any(abs(x) > 0.5 and weight not in y._evolving() for x, y in zip(shares, protocols, strict=True)):
        log.warning(
            f"{weight} is held, but its changes add up to over half of it, and its rule depends on it. "
            f"With evolve='{weight}' the rule sees them."
        )


def one_trial(scheme: Scheme, constants: dict[str, Any], dt: Any, depolarised: bool) -> Plan:
    """The scheme's strings, checked. The first projection is the input's, and the second inhibits."""
    circuit = as_circuit(scheme)
    check_circuit(circuit)
    dendrite = dendrite_strings(scheme.dendrite.equations if scheme.dendrite else "")
    local = dict.fromkeys(["tau", "win_depolarisation"])
    cells = PlannedPopulation("cells", 1, neuron=Strings(""), dendrite=dendrite, compartments=1, local=local)
    projections = []
    for projection in (circuit.projections[0], circuit.projections[-1]):
        rule = as_rule(projection.rule)
        # A rule's own u is refused below, by its name.
        shifted = {"u": "(u + win_depolarisation)"} if depolarised and "u" not in Strings(rule.equations).lines else {}
        equations, on_pre, on_post = (word_substitute(x, shifted) for x in (rule.equations, rule.on_pre, rule.on_post))
        strings = Strings(equations, on_pre=on_pre, on_post=on_post)
        projections.append(
            PlannedProjection(
                projection.name, cells, cells, True, strings, projection.weight, rule.bounds, why_stepwise="forced"
            )
        )
        if depolarised and "u" not in strings.reads and strings.reads & {"drive", "feedback", *dendrite.lines}:
            log.warning(f"The depolarisation is added to u, which the {projection.name} rule does not read.")
    numbers, functions = split_functions(constants)
    parameters = replace(Parameters(), dt=dt, tau=dt, presentation=dt, fade=0 * dt, rate=0.5 / dt)
    plan = Plan(scheme.name, parameters, (cells,), tuple(projections), numbers, functions, initial=circuit.initial)
    check_plan(plan)
    notice_strings(plan)
    return plan


class TrialPlanner:
    """Leaves out what is shown not to matter: steps that have a closed sum, silence, and repeats that are all alike."""

    def __init__(
        self, single: Plan, protocols: Sequence[Protocol], ranges: Mapping[str, Sequence[float]], shortcuts: bool = True
    ) -> None:
        """`ranges` has the ends of what is yet to be chosen for each trial."""
        self.single, self.shortcuts, self.dt = single, shortcuts, float(single.parameters.dt)
        self.known = {name: float(value) for name, value in single.values.items()} | {"dt": self.dt, "du": DU}
        self.evolving = {name for protocol in protocols for name in protocol._evolving()}
        self._rests: dict[tuple[Any, ...], Rest] = {}
        self._usual = Rest(single, self.known | {"tau": float(protocols[0].tau)})
        taus = {"tau": [float(protocol.tau) for protocol in protocols]}
        known = {name: Interval.around(value) for name, value in self.known.items()}
        known |= {name: Interval.around(ends) for name, ends in {**taus, **ranges}.items()}
        self.sums = None
        if shortcuts and self._usual.steps_are_timeless:
            sums = [
                summed_rates(single, projection, self.evolves(projection), known) for projection in single.projections
            ]
            self.sums = None if None in sums else sums
        if unsettled := self._usual.results.unsettled:
            log.warning(
                f"It is not shown that the changes of {' and '.join(unsettled)} die away with the traces. "
                "Each trial ends one period, 1/rate, after its last pairing began, or once its traces have decayed."
            )
        if "win_depolarisation" in self._usual.depends and any(x.lead is None for x in protocols):
            log.warning(
                "A variable follows the depolarisation, which begins at the first spike. `lead` starts it sooner."
            )

    def evolves(self, projection: PlannedProjection) -> bool:
        return bool(self.evolving & ({"F"} if projection.weight == "F" else {"W", "autapse"}))

    def rest(self, protocol: Protocol, constants: Mapping[str, float]) -> Rest:
        if not self._usual.depends:
            return self._usual
        known = {**self.known, "tau": float(protocol.tau), "win_depolarisation": protocol.depolarisation, **constants}
        if (key := tuple(known.get(name) for name in self._usual.depends)) not in self._rests:
            self._rests[key] = Rest(self.single, known)
        return self._rests[key]

    def plan(self, protocol: Protocol, rest: Rest) -> TrialPlan:
        timeline = Timeline(protocol, self.dt)
        traces = max(timeline.taus[kind] for kind in timeline.kinds)
        tail, settling = (
            math.ceil(TAIL_TAUS * max(traces, x.slowest) / self.dt) for x in (rest.results, rest.everything)
        )
        apart = (
            self.shortcuts and not protocol.lead and rest.is_timeless and timeline.period >= timeline.span + settling
        )
        still = rest.everything.is_still
        # A rule that goes on changing sees periods of whole steps, which differ unless the period is one.
        even = still or abs(timeline.period - round(timeline.period)) < 1e-6
        repeats = 1 if apart and even and rest.forgets and not timeline.evolving else protocol.repeats
        last = max(
            timeline.span + (tail if repeats == protocol.repeats else settling),
            0 if rest.results.is_still else timeline.period,
        )
        end = timeline.first + int(nearest_step((repeats - 1) * timeline.period + last))
        first = timeline.first - int(nearest_step(float(protocol.lead or 0) / self.dt))
        skips = self.shortcuts and still and rest.steps_are_timeless
        patience = 0 if self.sums else settling if skips else end - first
        return TrialPlan(protocol, timeline, repeats, first, end, patience)
