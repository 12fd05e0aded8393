"""A protocol's voltage: a clamp, a TimedArray, or a recorded trace from a table."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray, mV, second, volt

from ...circuit.parameters import values
from ...data.readers.cells import named_rows, parse_numbers
from ...data.readers.contents import existing, reading
from ...support.errors import DendbalError

MAX_SAMPLES = 10_000_000  # In a file, and in steps of dt over all traces of one call.
LARGEST = 0.5  # In volts. A larger value is in another unit than it says.
_TIME_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_VOLTAGE_UNITS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6}
_EXAMPLE = "Head two columns as in 'time_ms,voltage_mV'."

clamp = values.quantity(volt, "a voltage with its unit, such as -40mV", low=-LARGEST, high=LARGEST)


class RecordedTrace(TimedArray):
    """A TimedArray whose first sample is at the time `start`, in seconds."""

    start = 0.0


def checked_voltage(given: Any) -> Quantity | TimedArray:
    """A clamp or a trace. A path stands for the trace in that file."""
    if isinstance(given, str):
        given = values.from_text(given)
    if isinstance(given, str | os.PathLike):
        given = read_trace(existing(Path(given)))
    if not isinstance(given, TimedArray):
        if np.ndim(given):
            raise DendbalError("voltage needs the time of its samples. Give TimedArray(samples*mV, dt=0.1*ms).")
        return values.checked("voltage", clamp, given)
    if given.dim != volt.dim or given.values.shape[1:] not in ((), (1,)) or not given.values.size:
        raise DendbalError("A TimedArray for voltage must have one column, with a unit such as mV.")
    if not np.abs(given.values).max() <= LARGEST:
        raise DendbalError(f"The voltage must stay within {LARGEST} V of zero, and have no gaps. Check its unit.")
    return given


def read_trace(path: Path) -> RecordedTrace:
    """Read a table of evenly spaced times, which count from the protocol's zero, and of voltages."""
    with reading(path):
        headings, rows = named_rows(path, _is_voltage_heading, _EXAMPLE, MAX_SAMPLES)
    places, scales = [], []
    for what, units in (("time", _TIME_UNITS), ("voltage", _VOLTAGE_UNITS)):
        found = [place for place, heading in enumerate(headings) if _unit(heading) in units]
        if len(found) != 1:
            raise DendbalError(f"{path} has {len(found)} columns with a unit of {what}, and needs one. {_EXAMPLE}")
        places += found
        scales.append(units[_unit(headings[found[0]])])
    cells = [(line, "\t".join(row[place] or "(empty)" for place in places)) for line, row in rows]
    times, voltages = (parse_numbers(cells, path) * scales).T
    interval = (times[-1] - times[0]) / max(len(times) - 1, 1)
    # Times that were rounded for printing may be off by a share of the interval, but a missing row is off by more.
    is_uneven = np.abs(np.diff(times) - interval) > 0.3 * interval
    if not interval > 0 or is_uneven.any():
        place = f", line {rows[np.abs(np.diff(times) - interval).argmax() + 1][0]}" if len(rows) > 1 else ""
        raise DendbalError(f"{path}{place}: a trace needs two or more times that rise in even steps.")
    trace = RecordedTrace(voltages * volt, dt=interval * second)
    trace.start = float(times[0])
    return trace


def _is_voltage_heading(cell: str) -> bool:
    return _unit(cell) in _VOLTAGE_UNITS and not re.search(r"[;\t|]", cell)  # Or the row was split at the wrong mark.


def _unit(heading: str) -> str:
    """The last word of a heading such as "Vm (mV)", if it has a word before it."""
    words = re.findall(r"[^\W_]+", heading.lower().replace("μ", "µ"))
    return words[-1] if len(words) > 1 else ""


@dataclass(frozen=True, eq=False)
class SampledVoltage:
    """A voltage at each step from `first` on. Before and after, it stays at its first and at its last value."""

    first: int
    volts: np.ndarray


def sampled(voltage: Quantity | TimedArray, dt: float) -> SampledVoltage:
    """Each step takes the sample within which it begins, as Brian2 reads a TimedArray."""
    if not isinstance(voltage, TimedArray):
        return SampledVoltage(0, np.array([float(voltage)]))
    samples, start = voltage.values.ravel(), getattr(voltage, "start", 0.0)
    changes = np.flatnonzero(np.diff(samples))
    samples = samples[: changes[-1] + 2 if len(changes) else 1]  # A steady end needs no steps of its own.
    first, last = math.floor(start / dt + 1e-6), math.ceil((start + (len(samples) - 1) * voltage.dt) / dt - 1e-6)
    if last - first >= MAX_SAMPLES:
        raise DendbalError(f"The voltage lasts {last - first:,} steps, and the limit is {MAX_SAMPLES:,}. Raise dt.")
    places = np.floor((np.arange(first, last + 1) * dt - start) / voltage.dt + 1e-6).astype(int)
    return SampledVoltage(first, samples[np.clip(places, 0, len(samples) - 1)])


def in_millivolts(voltage: Quantity | TimedArray | None) -> float | None:
    """A clamp's value for a table or a plot. A trace has none."""
    return float(voltage / mV) if isinstance(voltage, Quantity) else None
