"""An experiment as data, and its spikes on the grid of time steps."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Hz, Quantity, ms, second

from ..description import values
from ..description.values import Check, checked, optional
from ..errors import DendbalError, unknown
from .trains import MAX_SPIKES, nearest_step, seconds

WEIGHTS = ("F", "W", "autapse")
TRACES = ("input", "neuron", "inhibition")
LAGS = ("inhibition_after_input", "inhibition_after_neuron")
MAX_SPAN = 10**12  # Steps.
_ONCE_A_SECOND, _TAU = 1 * Hz, 10 * ms
_number = values.quantity(1, "a number without a unit", low=-np.inf)
# The fields that are one number each.
NUMBERS: dict[str, Check] = {
    **dict(repeats=values.whole(1), rate=values.frequency, F=_number, W=_number, autapse=optional(_number)),
    **dict(tau=values.duration, depolarisation=_number, lead=optional(values.time_span)),
    **{f"tau_{trace}": optional(values.duration) for trace in TRACES},
    **{f"amplitude_{trace}": values.non_negative for trace in TRACES},
    **dict.fromkeys(LAGS, optional(values.quantity(ms, "a time with its unit, such as 5ms", low=-np.inf))),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol:
    """One pairing of spikes, and how it is repeated. Times may be negative and in any order.

    `inhibition` is one partner's spike times, or a list of lists with one for each partner.
    """

    input: Any = ()
    neuron: Any = ()
    inhibition: Any = ()
    inhibition_after_input: Quantity | None = None  # A further partner fires this long after each input spike.
    inhibition_after_neuron: Quantity | None = None
    repeats: int = 1
    rate: Quantity = field(default_factory=_ONCE_A_SECOND.copy)
    F: float = 0.5
    W: Any = -0.5  # One value for all partners, or one each.
    autapse: float | None = None  # By default -F**2, its value in balance.
    depolarisation: float = 0.0  # Added to the potential u that the rules read.
    lead: Quantity | None = None  # The trial starts this long before its first spike.
    evolve: bool | Collection[str] = False  # True, or some of "F", "W" and "autapse". The rest are held.
    tau: Quantity = field(default_factory=_TAU.copy)
    tau_input: Quantity | None = None
    tau_neuron: Quantity | None = None
    tau_inhibition: Quantity | None = None
    amplitude_input: float = 1.0
    amplitude_neuron: float = 1.0
    amplitude_inhibition: float = 1.0

    def __post_init__(self) -> None:
        for name, check in NUMBERS.items():
            if (value := getattr(self, name)) is not getattr(Protocol, name, ()) and (
                name != "W" or not (isinstance(value, list | tuple) or np.ndim(value))
            ):
                object.__setattr__(self, name, checked(name, check, value))
        if not 0 < sum(map(len, self._trains)) * self.repeats <= MAX_SPIKES:
            raise DendbalError(f"A protocol needs from 1 to {MAX_SPIKES:,} spikes, with its repeats.")
        self._weights()
        for name in self._evolving() - set(WEIGHTS):
            raise unknown("weight in evolve:", name, WEIGHTS)

    @cached_property
    def _trains(self) -> list[np.ndarray]:
        """In seconds: the input's, the neuron's, then each partner's."""
        given = self.inhibition
        nested = isinstance(given, list | tuple) and any(isinstance(x, list | tuple) or np.ndim(x) for x in given)
        if nested or getattr(given, "ndim", 1) > 1:
            partners = [seconds("inhibition", times) for times in given]
        else:
            partners = [times] if len(times := seconds("inhibition", given)) else []
        cells, lags = [seconds("input", self.input), seconds("neuron", self.neuron)], (getattr(self, x) for x in LAGS)
        return [*cells, *partners, *(x + float(lag) for x, lag in zip(cells, lags, strict=True) if lag is not None)]

    def _weights(self) -> list[float]:
        """The autapse, then each partner's W."""
        autapse, partners = -(self.F**2) if self.autapse is None else self.autapse, len(self._trains) - 2
        if isinstance(self.W, float):
            return [autapse, *[self.W] * partners]
        if len(self.W) != partners:
            raise DendbalError(f"W has {len(self.W)} values, but there are {partners} inhibitory partners.")
        return [autapse, *(checked("W", _number, weight) for weight in self.W)]

    def _evolving(self) -> set[str]:
        if not isinstance(self.evolve, Collection):
            return set(WEIGHTS if self.evolve else ())
        return {self.evolve} if isinstance(self.evolve, str) else set(self.evolve)


def pairing_grid(dt_j: Quantity, dt_k: Quantity | None = None, **common: Any) -> list[Protocol]:
    """The input at zero, the neuron at each `dt_j`, and a partner at each `dt_k`, which varies fastest."""
    for name in common.keys() & {*TRACES}:
        raise DendbalError(f"A grid sets the spike times, so it takes no {name}. Make a list of Protocols.")
    neurons = list(seconds("dt_j", dt_j, ordered=False) * second)
    partners = [()] if dt_k is None else list(seconds("dt_k", dt_k, ordered=False) * second)
    if not (neurons and partners):
        return []
    first = Protocol(input=0 * ms, neuron=neurons[0], inhibition=partners[0], **common)
    fields, grid = {name: getattr(first, name) for name in Protocol.__annotations__}, []
    for neuron, partner in itertools.product(neurons, partners):
        grid.append(object.__new__(Protocol))  # The checks of the first hold for all, and would take most of the time.
        vars(grid[-1]).update(fields, neuron=neuron, inhibition=partner)
    return grid


class Timeline:
    """A protocol in whole steps of `dt` seconds. Each list runs over the input, the neuron and the partners."""

    def __init__(self, protocol: Protocol, dt: float) -> None:
        trains, self.period, self.repeats = protocol._trains, 1 / float(protocol.rate) / dt, protocol.repeats
        times = np.concatenate(trains) / dt
        if np.abs(times).max() + self.period * self.repeats + float(protocol.lead or 0) / dt > MAX_SPAN:
            raise DendbalError(f"A protocol is over the limit of {MAX_SPAN:.0e} steps, with its silence.")
        steps, ends = nearest_step(times), [*itertools.accumulate(map(len, trains), initial=0)]
        self.steps = [steps[start:end] for start, end in itertools.pairwise(ends)]
        self.rounding = np.abs(steps - times).max() * dt
        self.first = int(steps.min())
        self.span = int(steps.max()) - self.first + 1
        self.kinds = [TRACES[min(index, 2)] for index in range(len(trains))]
        taus = [getattr(protocol, f"tau_{kind}") for kind in TRACES]
        self.taus = {kind: float(protocol.tau if x is None else x) for kind, x in zip(TRACES, taus, strict=True)}
        self.amplitudes = [getattr(protocol, f"amplitude_{kind}") for kind in self.kinds]
        self.weights, self.evolving = protocol._weights(), protocol._evolving()

    def spikes(self, repeats: int) -> list[np.ndarray]:
        """Each train with its repeats."""
        trains = self.steps
        if repeats > 1:
            starts = nearest_step(np.arange(repeats) * self.period)
            trains = [np.sort(np.add.outer(starts, steps), axis=None) for steps in trains]
        for kind, train in zip(self.kinds, trains, strict=True):
            if len(train) > 1 and not np.diff(train).all():
                raise DendbalError(
                    f"Two spikes of the {kind} fall into one time step. Remove one, or lower dt or the rate."
                )
        return trains
