"""A protocol's voltage: a clamp, a TimedArray, or a recorded trace from a table."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray, mV, volt

from ...circuit.parameters import values
from ...support.errors import DendbalError
from .traces import MAX_SAMPLES, chosen_trace, read_traces

LARGEST = 0.5  # In volts. A larger value is in another unit than it says.
_HIGHEST_REST = -0.02

clamp = values.quantity(volt, "a voltage with its unit, such as -40mV", low=-LARGEST, high=LARGEST)


def checked_voltage(given: Any) -> Quantity | TimedArray:
    """A clamp or a trace. A path stands for the trace in that file, and so does a signal of Neo's."""
    if isinstance(given, str):
        given = values.from_text(given)
    if isinstance(given, str | os.PathLike) or hasattr(given, "t_start"):
        given = chosen_trace(
            read_traces(given), "", str(given) if isinstance(given, str | os.PathLike) else "The signal"
        )
    if not isinstance(given, TimedArray):
        if np.ndim(given):
            raise DendbalError("voltage needs the time of its samples. Give TimedArray(samples*mV, dt=0.1*ms).")
        return values.checked("voltage", clamp, given)
    if given.dim != volt.dim or given.values.shape[1:] not in ((), (1,)) or not given.values.size:
        raise DendbalError("A TimedArray for voltage must have one column, with a unit such as mV.")
    if not np.abs(given.values).max() <= LARGEST:
        raise DendbalError(f"The voltage must stay within {LARGEST} V of zero, and have no gaps. Check its unit.")
    return given


def check_baseline(voltage: Quantity | TimedArray) -> None:
    """Refuse a trace whose baseline may have been subtracted. A rule would take its cell to be depolarised."""
    first = voltage.values.flat[0] if isinstance(voltage, TimedArray) else _HIGHEST_REST
    if first > _HIGHEST_REST:
        raise DendbalError(
            f"The trace starts at {1000 * first:.3g} mV, and not near a resting potential. If its baseline was "
            "subtracted, give that as voltage_offset, such as -70mV. If these are true voltages, give 0mV."
        )


@dataclass(frozen=True, eq=False)
class SampledVoltage:
    """A voltage at each step from `first` on. Before and after, it stays at its first and at its last value."""

    first: int
    volts: np.ndarray


def sampled(voltage: Quantity | TimedArray, offset: float, dt: float) -> SampledVoltage:
    """Each step takes the sample within which it begins, as Brian2 reads a TimedArray."""
    if not isinstance(voltage, TimedArray):
        return SampledVoltage(0, np.array([float(voltage) + offset]))
    samples, start = voltage.values.ravel() + offset, getattr(voltage, "start", 0.0)
    changes = np.flatnonzero(np.diff(samples))
    samples = samples[: changes[-1] + 2 if len(changes) else 1]  # A steady end needs no steps of its own.
    first, last = math.floor(start / dt + 1e-6), math.ceil((start + (len(samples) - 1) * voltage.dt) / dt - 1e-6)
    if last - first >= MAX_SAMPLES:
        raise DendbalError(f"The voltage lasts {last - first:,} steps, and the limit is {MAX_SAMPLES:,}. Raise dt.")
    places = np.floor((np.arange(first, last + 1) * dt - start) / voltage.dt + 1e-6).astype(int)
    return SampledVoltage(first, samples[np.clip(places, 0, len(samples) - 1)])


def in_millivolts(voltage: Quantity | TimedArray | None, offset: Quantity | None) -> float | None:
    """A clamp's value for a table or a plot. A trace has none."""
    return float((voltage + (offset or 0 * mV)) / mV) if isinstance(voltage, Quantity) else None
