"""An experiment as data, and its spikes on the grid of time steps."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Hz, Quantity, get_dimensions, ms, second

from ..errors import DendbalError, unknown
from ..spec import values
from ..spec.values import checked

WEIGHTS = ("F", "W", "autapse")
TRACES = ("input", "neuron", "inhibition")
MAX_SPIKES = 10_000_000
_weight = values.quantity(1, "a number without a unit", low=-np.inf)


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol:
    """One pairing of spikes, and how it is repeated. Times may be negative and in any order.

    `inhibition` is one partner's spike times, or a list of lists with one for each partner.
    """

    input: Any = ()
    neuron: Any = ()
    inhibition: Any = ()
    repeats: int = 1
    rate: Quantity = field(default_factory=lambda: 1 * Hz)
    F: float = 0.5
    W: Any = -0.5  # One value for all partners, or one each.
    autapse: float | None = None  # By default -F**2, its value in balance.
    evolve: bool | Collection[str] = False  # True, or some of "F", "W" and "autapse". The rest are held.
    tau: Quantity = field(default_factory=lambda: 10 * ms)
    tau_input: Quantity | None = None
    tau_neuron: Quantity | None = None
    tau_inhibition: Quantity | None = None
    amplitude_input: float = 1.0
    amplitude_neuron: float = 1.0
    amplitude_inhibition: float = 1.0

    def __post_init__(self) -> None:
        checks = dict(repeats=values.whole(1), rate=values.frequency, F=_weight, tau=values.duration)
        checks |= {f"tau_{trace}": values.optional(values.duration) for trace in TRACES}
        checks |= {f"amplitude_{trace}": values.non_negative for trace in TRACES}
        for name, check in (checks | {"autapse": values.optional(_weight)}).items():
            object.__setattr__(self, name, checked(name, check, getattr(self, name)))
        trains = self._trains
        if not 0 < sum(map(len, trains)) * self.repeats <= MAX_SPIKES:
            raise DendbalError(f"A protocol needs from 1 to {MAX_SPIKES:,} spikes, with its repeats.")
        self._weights(len(trains) - 2)
        for name in self._evolving() - set(WEIGHTS):
            raise unknown("weight in evolve:", name, WEIGHTS)

    @cached_property
    def _trains(self) -> list[np.ndarray]:
        """In seconds: the input's, the neuron's, then each partner's."""
        partners = self.inhibition
        nested = isinstance(partners, list | tuple) and any(isinstance(x, list | tuple) or np.ndim(x) for x in partners)
        if not nested and getattr(partners, "ndim", 1) < 2:
            partners = [partners] if len(_seconds("inhibition", partners)) else []
        named = [("input", self.input), ("neuron", self.neuron), *(("inhibition", x) for x in partners)]
        return [_seconds(name, times) for name, times in named]

    def _weights(self, partners: int) -> list[float]:
        """The autapse, then each partner's W."""
        given = list(self.W) if np.ndim(self.W) else [self.W] * max(partners, 1)
        if np.ndim(self.W) and len(given) != partners:
            raise DendbalError(f"W has {len(given)} values, but there are {partners} inhibitory partners.")
        autapse = -(self.F**2) if self.autapse is None else self.autapse
        return [autapse, *[checked("W", _weight, weight) for weight in given][:partners]]

    def _evolving(self) -> set[str]:
        if isinstance(self.evolve, bool):
            return set(WEIGHTS if self.evolve else ())
        return {self.evolve} if isinstance(self.evolve, str) else set(self.evolve)


def pairing_grid(dt_j: Quantity, dt_k: Quantity | None = None, **common: Any) -> list[Protocol]:
    """The input at zero, the neuron at each `dt_j`, and a partner at each `dt_k`, which varies fastest."""
    partners = [()] if dt_k is None else list(_seconds("dt_k", dt_k, ordered=False) * second)
    return [
        Protocol(input=0 * ms, neuron=neuron, inhibition=partner, **common)
        for neuron in _seconds("dt_j", dt_j, ordered=False) * second
        for partner in partners
    ]


def nearest_step(steps: Any) -> np.ndarray:
    """Halves all go up, even if rounding errors have left them a little low, so that intervals are kept."""
    return np.floor(steps + 0.5 + 1e-7 + 1e-15 * np.abs(steps)).astype(np.int64)


class Timeline:
    """A protocol in whole steps of `dt` seconds. Each list runs over the input, the neuron and the partners."""

    def __init__(self, protocol: Protocol, dt: float) -> None:
        trains = protocol._trains
        self.steps = [nearest_step(times / dt) for times in trains]
        self.rounding = max(
            np.abs(steps * dt - times).max(initial=0) for steps, times in zip(self.steps, trains, strict=True)
        )
        self.kinds = [TRACES[min(index, 2)] for index in range(len(trains))]
        taus = [getattr(protocol, f"tau_{kind}") for kind in self.kinds]
        self.taus = [float(protocol.tau if tau is None else tau) for tau in taus]
        self.amplitudes = [getattr(protocol, f"amplitude_{kind}") for kind in self.kinds]
        self.weights, self.evolving = protocol._weights(len(trains) - 2), protocol._evolving()
        self.first = min(int(steps[0]) for steps in self.steps if len(steps))
        self.span = max(int(steps[-1]) for steps in self.steps if len(steps)) - self.first + 1
        self.period, self.repeats = 1 / float(protocol.rate) / dt, protocol.repeats

    def spikes(self, repeats: int, period: float) -> list[np.ndarray]:
        """Each train with its repeats, counted from the first spike."""
        starts = nearest_step(np.arange(repeats) * period) - self.first
        trains = [np.sort(np.add.outer(starts, steps), axis=None) for steps in self.steps]
        for kind, train in zip(self.kinds, trains, strict=True):
            if len(train) > 1 and not np.diff(train).all():
                raise DendbalError(
                    f"Two spikes of the {kind} fall into one time step. Remove one, or lower dt or the rate."
                )
        return trains


def _seconds(name: str, times: Any, ordered: bool = True) -> np.ndarray:
    items = times if isinstance(times, list | tuple) else [times]
    for item in items:
        is_time = isinstance(item, Quantity) and get_dimensions(item) == second.dim
        if not (is_time or (isinstance(item, int | float) and item == 0)) or not np.isfinite(np.asarray(item)).all():
            raise DendbalError(
                f"The spike times of {name} must be finite, with a unit, such as [0, 5]*ms, not {times!r}."
            )
    seconds = np.concatenate([np.zeros(0), *(np.asarray(item, dtype=float).ravel() for item in items)])
    return np.sort(seconds) if ordered else seconds
