"""Describe an STDP experiment as a Protocol, and put its spikes on the grid of time steps."""

import itertools
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Hz, Quantity, TimedArray, ms, mV, second

from ...circuit.parameters import values
from ...circuit.parameters.values import Check, checked, optional
from ...plan.parts import voltage as mapping
from ...support.errors import DendbalError, unknown
from .clamp import SampledVoltage, check_baseline, checked_voltage, clamp
from .not_given import NotGiven, default_quantity, not_given
from .trains import MAX_SPIKES, nearest_step, seconds

WEIGHTS = ("F", "W", "autapse")
TRACES = ("input", "neuron", "inhibition")
LAGS = ("inhibition_after_input", "inhibition_after_neuron")
MAX_TRIALS = 1_000_000
MAX_SPAN = 10**12  # The most steps that a protocol may last.
# How a protocol's voltage becomes the paper's u and z_j. By default a plateau begins where Clopath's potentiation does.
MAPPING = dict(voltage_rest=mapping.REST, voltage_per_u=mapping.PER_U)
MAPPING |= dict(voltage_plateau=-45.3 * mV, voltage_per_z=mapping.PER_Z)
_voltage_step = values.quantity(mV, "a positive voltage with its unit, such as 20mV", above=0)
_number = values.quantity(1, "a number without a unit", low=-np.inf)
# The fields of a Protocol that are one number each, with their checks.
NUMBERS: dict[str, Check] = {
    "repeats": values.whole(1),
    "rate": values.frequency,
    "trains": values.whole(1),
    "train_rate": values.frequency,
    **dict(voltage_rest=clamp, voltage_per_u=_voltage_step, voltage_plateau=clamp, voltage_per_z=_voltage_step),
    "voltage_offset": optional(clamp),
    "F": _number,
    "W": _number,
    "autapse": optional(_number),
    "tau": values.duration,
    "depolarisation": _number,
    "lead": optional(values.time_span),
    **{f"tau_{trace}": optional(values.duration) for trace in TRACES},
    **{f"amplitude_{trace}": values.non_negative for trace in TRACES},
    **dict.fromkeys(LAGS, optional(values.quantity(ms, "a time with its unit, such as 5ms", low=-np.inf))),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol:
    """One pairing of spikes, and how it is repeated.

    - `input`, `neuron`: spike times in one pairing. They may be negative, in any order, or absent.
    - `inhibition`: one partner's spike times, or a list of lists with one for each partner.
    - `inhibition_after_input`, `inhibition_after_neuron`: a further partner fires this long after each such spike.
    - `repeats`, `rate`: the pairings, and how often they come. `trains`, `train_rate`: how often all those come.
    - `F`, `W`, `autapse`: the first weights. `W` is one value or one for each partner. `autapse` is by default -F**2.
    - `evolve`: True, or some of "F", "W" and "autapse". The other weights are frozen: their change is summed but not
      applied, and they meet their bounds only at the end. By default the measured weight evolves.
    - `depolarisation`: a steady value that is added to the `u` which the rules read.
    - `lead`: how long before its first spike the trial starts, with the depolarisation. Changes in that time count.
    - `tau`, or `tau_input`, `tau_neuron`, `tau_inhibition`: the decay of all traces, or of one kind.
    - `amplitude_input`, `amplitude_neuron`, `amplitude_inhibition`: what a spike adds to its trace.
    - `voltage`: a clamp, or a trace as a TimedArray, a signal of Neo's or a file. A trace counts from the protocol's
      zero, and begins anew with each pairing. It is at its first value before the first, and at its last after its end.
    - `voltage_offset`: added to the voltage. A trace that starts above -20 mV needs it: its resting potential if that
      was subtracted, or else 0 mV.

    A recorded voltage already contains the inputs, so it replaces the paper's `u`. A plateau stands for the neuron's
    own activity, as the paper's discussion suggests. The defaults of these four fields are our choice, and can be
    fitted::

        u = (voltage - voltage_rest)/voltage_per_u
        z_j = the trace of the neuron's spikes + max(voltage - voltage_plateau, 0)/voltage_per_z

    The voltage acts on nothing else. A rule's constant `voltage_baseline` becomes the trace's first value, or for a
    clamp `voltage_rest`.

    >>> triplet = stdp.Protocol(input=0*ms, neuron=[-10, 10]*ms, repeats=60, rate=1*Hz)
    """

    input: Quantity | Sequence[Quantity] = ()
    neuron: Quantity | Sequence[Quantity] = ()
    inhibition: Quantity | Sequence[Quantity] = ()
    inhibition_after_input: Quantity | None = None  # A further partner fires this long after each input spike.
    inhibition_after_neuron: Quantity | None = None
    repeats: int = not_given(1)
    rate: Quantity = default_quantity(1 * Hz)
    trains: int = not_given(1)  # The `repeats` make one train, and this many trains come at `train_rate`.
    train_rate: Quantity = default_quantity(0.1 * Hz)
    # A clamp, or a trace over the time of one pairing: a TimedArray, or the path of a table.
    voltage: Quantity | TimedArray | str | os.PathLike[str] | None = None
    voltage_offset: Quantity | None = None  # Added to it, such as the resting potential to a trace that starts at zero.
    # With a voltage, u is (voltage - voltage_rest)/voltage_per_u. What exceeds voltage_plateau, over voltage_per_z, is
    # added to z_j.
    voltage_rest: Quantity = default_quantity(MAPPING["voltage_rest"])
    voltage_per_u: Quantity = default_quantity(MAPPING["voltage_per_u"])
    voltage_plateau: Quantity = default_quantity(MAPPING["voltage_plateau"])
    voltage_per_z: Quantity = default_quantity(MAPPING["voltage_per_z"])
    F: float = not_given(0.5)
    W: float | Sequence[float] | np.ndarray = not_given(-0.5)  # One value for all partners, or one each.
    autapse: float | None = None  # By default -F**2, its value in balance.
    depolarisation: float = not_given(0.0)  # Added to the potential u that the rules read.
    lead: Quantity | None = None  # The trial starts this long before its first spike.
    # The weights that change during the trial: True for all, or some of "F", "W" and "autapse". The others stay at
    # their start, and their changes are only added up. By default, the weight whose change is asked for evolves.
    evolve: bool | Collection[str] | None = None
    tau: Quantity = default_quantity(10 * ms)
    tau_input: Quantity | None = None
    tau_neuron: Quantity | None = None
    tau_inhibition: Quantity | None = None
    amplitude_input: float = not_given(1.0)
    amplitude_neuron: float = not_given(1.0)
    amplitude_inhibition: float = not_given(1.0)

    def __post_init__(self) -> None:
        for name, check in NUMBERS.items():
            value = getattr(self, name)
            # Defaults are valid, and a check would drop their mark. The second test is for a default of None.
            is_default = isinstance(value, NotGiven) or value is getattr(Protocol, name, ())
            if is_default or (name == "W" and _is_sequence(value)):  # `_weights` checks a W for each partner.
                continue
            object.__setattr__(self, name, checked(name, check, value))
        if self.voltage is not None:
            object.__setattr__(self, "voltage", checked_voltage(self.voltage))
            if self.voltage_offset is None:
                check_baseline(self.voltage)
            self._check_clock()
        events = sum(map(len, self._spike_times)) + (self.voltage is not None)
        if not 0 < events * self.pairings <= MAX_SPIKES:
            raise DendbalError(f"A protocol needs from 1 to {MAX_SPIKES:,} spikes, with its repeats.")
        if self.trains > 1 and (self.repeats - 1) * self.train_rate >= self.rate:
            raise DendbalError(f"{self.repeats} pairings at {self.rate} do not fit in trains at {self.train_rate}.")
        self._weights()  # Called for its checks.
        unknown_weights = self._evolving() - set(WEIGHTS)
        if unknown_weights:
            raise unknown("weight in evolve:", next(iter(unknown_weights)), WEIGHTS)

    def _check_clock(self) -> None:
        """Refuse a trace that is still on the clock of a long recording, and so would meet none of the spikes."""
        start, spikes = getattr(self.voltage, "start", 0.0), np.concatenate(self._spike_times)
        if start > 0 and len(spikes) and start - spikes.max() > max(self.voltage.dt * len(self.voltage.values), 0.1):  # type: ignore[union-attr]
            raise DendbalError(
                f"The trace starts at {start:g} s, long after the spikes. Count both from the same zero, as with "
                "signal.time_shift(-signal.t_start)."
            )

    @property
    def pairings(self) -> int:
        """Their number in all trains."""
        return self.repeats * self.trains

    @cached_property
    def _spike_times(self) -> list[np.ndarray]:
        """The spike times of one pairing in seconds: the input's, the neuron's, and then each partner's."""
        partners = self._partner_trains()
        input_times = seconds("input", self.input)
        neuron_times = seconds("neuron", self.neuron)
        if self.inhibition_after_input is not None:
            partners.append(input_times + float(self.inhibition_after_input))
        if self.inhibition_after_neuron is not None:
            partners.append(neuron_times + float(self.inhibition_after_neuron))
        return [input_times, neuron_times, *partners]

    def _partner_trains(self) -> list[np.ndarray]:
        """Return the field `inhibition` as one array of seconds for each partner."""
        given = self.inhibition
        is_nested_list = isinstance(given, list | tuple) and any(map(_is_sequence, given))
        if is_nested_list or getattr(given, "ndim", 1) > 1:
            return [seconds("inhibition", times) for times in given]
        times = seconds("inhibition", given)
        return [times] if len(times) else []

    def _weights(self) -> list[float]:
        """Return the initial inhibitory weights: the autapse, and then each partner's W."""
        autapse = -(self.F**2) if self.autapse is None else self.autapse
        partners = len(self._spike_times) - 2
        if isinstance(self.W, float):
            return [autapse] + [self.W] * partners
        if len(self.W) != partners:
            raise DendbalError(f"W has {len(self.W)} values, but there are {partners} inhibitory partners.")
        return [autapse] + [checked("W", _number, weight) for weight in self.W]

    def _evolving(self, default: Collection[str] = ()) -> set[str]:
        """Return the field `evolve` as a set of names."""
        if self.evolve is None:
            return set(default)
        if isinstance(self.evolve, str):
            return {self.evolve}
        if isinstance(self.evolve, Collection):
            return set(self.evolve)
        return set(WEIGHTS) if self.evolve else set()


def baseline(protocol: Protocol) -> float:
    """The voltage at rest, in volts: the first value of a trace, or else voltage_rest."""
    if isinstance(protocol.voltage, TimedArray):
        return float(protocol.voltage.values.flat[0]) + float(protocol.voltage_offset or 0)
    return float(protocol.voltage_rest)


def _is_sequence(value: Any) -> bool:
    """Whether it is a list, a tuple or an array, and not a single number."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def pairing_grid(dt_j: Quantity, dt_k: Quantity | None = None, **common: Any) -> list[Protocol]:
    """Make a protocol for each timing: the input at zero, the neuron at each `dt_j`, and a partner at each `dt_k`.

    `dt_k` varies fastest. `common` holds other fields of Protocol, which are the same in all.

    >>> len(stdp.pairing_grid([-10, 0, 10]*ms, [5, 15]*ms, repeats=60))
    6
    """
    spike_fields = common.keys() & set(TRACES)
    if spike_fields:
        name = next(iter(spike_fields))
        raise DendbalError(f"A grid sets the spike times, so it takes no {name}. Make a list of Protocols.")
    count = len(seconds("dt_j", dt_j)) * (1 if dt_k is None else len(seconds("dt_k", dt_k)))
    if count > MAX_TRIALS:
        raise DendbalError(f"A grid of {count:,} pairings is over the limit of {MAX_TRIALS:,} trials.")
    neuron_times = list(seconds("dt_j", dt_j, ordered=False) * second)
    partner_times = [()] if dt_k is None else list(seconds("dt_k", dt_k, ordered=False) * second)
    if not neuron_times or not partner_times:
        return []
    first = Protocol(input=0 * ms, neuron=neuron_times[0], inhibition=partner_times[0], **common)
    fields = {name: getattr(first, name) for name in Protocol.__annotations__}
    grid = []
    for neuron, partner in itertools.product(neuron_times, partner_times):
        # Bypass __init__: the checks of the first protocol hold for all, and would take most of the time.
        protocol = object.__new__(Protocol)
        vars(protocol).update(fields, neuron=neuron, inhibition=partner)
        grid.append(protocol)
    return grid


class Timeline:
    """A protocol in whole steps of `dt` seconds, as equal blocks: its trains, or if it has only one, its pairings.

    `steps`, `kinds` and `amplitudes` have an entry for the input, one for the neuron, and one for each partner.
    The neuron's spikes are forced `early` steps before their times.
    """

    def __init__(self, protocol: Protocol, dt: float, voltage: SampledVoltage | None = None, early: int = 0) -> None:
        times, has_trains = protocol._spike_times, protocol.trains > 1
        between_pairings = 1 / float(protocol.rate) / dt
        # The steps from one block to the next, not rounded.
        self.period = 1 / float(protocol.train_rate) / dt if has_trains else between_pairings
        self.repeats = protocol.trains if has_trains else protocol.repeats
        exact_steps = np.concatenate(times) / dt
        furthest = np.abs(exact_steps).max(initial=abs(voltage.first) if voltage else 0)
        if furthest + self.period * self.repeats + float(protocol.lead or 0) / dt > MAX_SPAN:
            raise DendbalError(f"A protocol is over the limit of {MAX_SPAN:.0e} steps, with its silence.")

        steps = nearest_step(exact_steps)
        self.rounding = np.abs(steps - exact_steps).max(initial=0) * dt  # The furthest that a spike was moved.
        boundaries = itertools.accumulate(map(len, times), initial=0)
        self.pairing = [steps[start:end] for start, end in itertools.pairwise(boundaries)]
        self.voltage = voltage
        self.steps = [self.pairing[0], self.pairing[1] - early, *self.pairing[2:]]  # The spikes of one block.
        self.onsets = np.array([voltage.first] if voltage else [], dtype=np.int64)  # Where its voltage begins anew.
        if has_trains:
            *self.steps, self.onsets = _repeated([*self.steps, self.onsets], protocol.repeats, between_pairings)
        everything = steps
        if has_trains or voltage or early:
            everything = np.concatenate([*self.steps, self.onsets, self.onsets + self.trace_steps])
        self.first = int(everything.min())
        self.span = int(everything.max()) - self.first + 1
        self.is_cut = protocol.pairings > 1 and self.trace_steps > (
            between_pairings if protocol.repeats > 1 else self.period
        )

        self.kinds = ["input", "neuron"] + ["inhibition"] * (len(times) - 2)
        self.amplitudes = [getattr(protocol, f"amplitude_{kind}") for kind in self.kinds]
        self.taus: dict[str, float] = {}
        for kind in TRACES:
            tau = getattr(protocol, f"tau_{kind}")
            self.taus[kind] = float(protocol.tau if tau is None else tau)
        self.weights = protocol._weights()

    @property
    def trace_steps(self) -> int:
        """For how many steps the voltage goes on changing."""
        return len(self.voltage.volts) - 1 if self.voltage else 0

    def spikes(self, repeats: int) -> list[np.ndarray]:
        """Return the steps at which the input, the neuron and each partner fire in `repeats` blocks."""
        trains = _repeated(self.steps, repeats, self.period)
        for kind, train in zip(self.kinds, trains, strict=True):
            if len(train) > 1 and not np.diff(train).all():
                raise DendbalError(
                    f"Two spikes of the {kind} fall into one time step. Remove one, or lower dt or the rate."
                )
        return trains

    def all_onsets(self, repeats: int) -> np.ndarray:
        """The steps at which the voltage begins anew in `repeats` blocks."""
        return np.unique(_repeated([self.onsets], repeats, self.period)[0]) if self.voltage else self.onsets


def _repeated(trains: list[np.ndarray], repeats: int, period: float) -> list[np.ndarray]:
    if repeats == 1:
        return trains
    starts = nearest_step(np.arange(repeats) * period)
    return [np.sort(np.add.outer(starts, steps), axis=None) for steps in trains]
