"""Read recorded voltage traces from a table, from any file of signals that `db.read` knows, or from Neo's objects."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray, second, volt

from ...circuit.parameters import values
from ...circuit.parameters.reading import Reading
from ...data.axes import oriented
from ...data.readers.cells import named_rows, parse_numbers
from ...data.readers.contents import Request, Signal, check_size, existing, known_rate, reading
from ...data.readers.objects import is_frame
from ...data.sources import is_table, opened
from ...support.errors import DendbalError, unknown

MAX_SAMPLES = 10_000_000  # In a file, and in steps of dt over all traces of one call.
_TIME_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_VOLTAGE_UNITS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6}
_CURRENT_UNITS = ("amp", "amperes", "pa", "na")
_OF_CONDITIONS = re.compile(r"(input|pre|neuron|post|inhibition|dt|δt|delta|lead|tau)(\b|_)", re.I)
_SETTINGS = ("variable", "sampling_rate", "axis", "trial_axis", "header")
_EXAMPLE = (
    "Head two columns as in 'time_ms,voltage_mV'. Without such headings, give read_traces a sampling_rate and a unit."
)


class RecordedTrace(TimedArray):
    """A TimedArray whose first sample is at the time `start`, in seconds."""

    start = 0.0


def read_traces(source: Any, *, unit: Quantity | None = None, **settings: Any) -> dict[str, TimedArray]:
    """Return each voltage trace of a source by its name: that of its column or channel, or the number of its sweep.

    A table needs evenly spaced times and headings with units, as in `time_ms,control_mV,drug_mV`. Its times count from
    the protocol's zero and may be negative, and a column may end early. Of a recording such as ABF or NWB, each sweep
    of a channel of voltage is a trace, and begins at zero.

    `unit` and `sampling_rate` are for a source that does not say them. `variable`, `axis`, `trial_axis` and `header`
    are as for `db.read`.

    >>> samples = np.array([[-70, -70], [-30, -50], [-70, -70]])
    >>> traces = stdp.read_traces(samples, unit=b2.mV, sampling_rate=100*Hz)
    >>> protocol = stdp.Protocol(input=0*ms, voltage=traces["1"])
    """
    if strangers := settings.keys() - {*_SETTINGS}:
        raise unknown("setting for traces:", min(strangers), ["unit", *_SETTINGS])
    scale = None if unit is None else float(values.checked("unit", values.quantity(volt, "such as mV", above=0), unit))
    if isinstance(source, Mapping):
        return {
            str(name): x
            if isinstance(x, TimedArray)
            else chosen_trace(read_traces(x, unit=unit, **settings), "", f"'{name}'")
            for name, x in source.items()
        }
    source, chosen = existing(Path(source)) if isinstance(source, str | os.PathLike) else source, Reading(**settings)
    name = str(source) if isinstance(source, Path) else "The source of the traces"
    if is_table(source) and chosen.sampling_rate is None:
        return _in_columns(source, chosen.variable, scale, name)
    request = Request(replace(chosen, skip_nan=True, axis=0 if is_table(source) and not chosen.axis else chosen.axis))
    with opened(source, request) as found:
        if not isinstance(found, Signal):
            raise DendbalError(f"{name} holds spikes. Choose its signals with `variable`.")
        return _in_signal(oriented(found, request, None, name), chosen, scale, name)


def chosen_trace(traces: Mapping[str, TimedArray], name: str, place: str) -> TimedArray:
    """The trace of this name, or without a name the only one."""
    if not name and len(traces) != 1:
        raise DendbalError(
            f"{place} has {len(traces)} columns with a unit of voltage, or sweeps, and one is needed: "
            f"{', '.join(list(traces)[:10])}. Choose it from stdp.read_traces, or in a table's column trace."
        )
    name = name if name in traces else _without_unit(name).removesuffix(".0")  # A data frame may write 3 as 3.0.
    if name and name not in traces:
        raise DendbalError(f"{place}: {unknown('trace', name, list(traces)[:100])}")
    return traces[name] if name else next(iter(traces.values()))


def _in_columns(source: Any, sheet: str | None, scale: float | None, name: str) -> dict[str, TimedArray]:
    """The traces of a table with a column of evenly spaced times."""
    with reading(name):
        text = source.to_csv(sep="\t", index=source.index.name is not None) if is_frame(source) else source
        headings, rows = named_rows(text, _is_time_heading, _EXAMPLE, MAX_SAMPLES, sheet)
    clocks = [place for place, heading in enumerate(headings) if _is_time_heading(heading)]
    if len(clocks) != 1:
        raise DendbalError(f"{name} has {len(clocks)} columns with a unit of time, and needs one. {_EXAMPLE}")
    scales = {x: _volts(_unit(heading), scale) for x, heading in enumerate(headings) if heading and x not in clocks}
    places = [place for place in scales if scales[place]]
    if not places:
        raise DendbalError(f"{name} has no column with a unit of voltage. {_EXAMPLE}")
    cells = [(line, "\t".join(row[place] or "(empty)" for place in clocks + places)) for line, row in rows]
    times, *columns = parse_numbers(cells, name, allows_nan=True).T
    times = times * _TIME_UNITS[_unit(headings[clocks[0]])]
    interval = _even_interval(times, [f"{name}, line {line}" for line, _ in rows])
    names = [_without_unit(headings[place]) for place in places]
    if len(set(names)) < len(names):
        names = [str(number) for number in range(len(names))]
    return {
        label: _trace(samples * scales[place], float(times[0]), interval, f"{name}, trace '{label}'")
        for label, place, samples in zip(names, places, columns, strict=True)
    }


def _in_signal(signal: Signal, settings: Reading, scale: float | None, name: str) -> dict[str, TimedArray]:
    """The traces of each channel of voltage in each sweep."""
    rate, shape = known_rate(signal.rate, settings, name), signal.trials[0].values.shape
    if not rate or len(shape) != 2:
        raise DendbalError(f"{name} must hold samples x traces, with a clock. If it has none, give its sampling_rate.")
    check_size((sum(len(trial.values) for trial in signal.trials), shape[1]), name)
    channels = signal.names or [str(number) for number in range(shape[1])]
    units = signal.units * (shape[1] if len(signal.units) == 1 else 1) or [_unit(channel) for channel in channels]
    # If the format states a channel's unit, the user's does not make that channel a voltage.
    places = [x for x, unit in enumerate(units) if not (signal.units and unit) or _volts(unit.lower(), None)]
    scales = {place: found for place in places if (found := _volts(units[place].lower(), scale))}
    if not scales:
        raise DendbalError(f"{name} has no channel with a unit of voltage. Give read_traces its unit, such as unit=mV.")
    traces = {}
    for number, trial in enumerate(signal.trials):
        samples, start = np.asarray(trial.values[0 : len(trial.values)], dtype=float), trial.start
        if trial.times is not None:
            times = np.asarray(trial.times[0 : len(samples)], dtype=float)
            _even_interval(times, [name] * len(times))
            start = float(times[0])
        for place, factor in scales.items():
            label = _without_unit(channels[place])
            if len(signal.trials) > 1:
                label, start = str(number) if len(scales) == 1 else f"{label}/{number}", 0.0
            traces[label] = _trace(samples[:, place] * factor, start, 1 / rate, f"{name}, trace '{label}'")
    return traces


def _even_interval(times: np.ndarray, places: list[str]) -> float:
    """The time from one sample to the next. `places` names each sample for a message."""
    interval = (times[-1] - times[0]) / max(len(times) - 1, 1)
    # Times that were rounded for printing may be off by a share of the interval, but a missing row is off by more.
    misses = np.abs(np.diff(times, prepend=times[0] - interval) - interval)
    if not interval > 0 or not misses.max() <= 0.3 * interval:
        raise DendbalError(f"{places[misses.argmax()]}: a trace needs two or more times that rise in even steps.")
    return float(interval)


def _trace(volts: np.ndarray, start: float, interval: float, place: str) -> RecordedTrace:
    """A trace from its samples, which may end in empty cells."""
    count = int(np.isfinite(volts).sum())
    if not count or not np.isfinite(volts[:count]).all():
        raise DendbalError(f"{place} has a gap, or no samples. Only its end may be empty.")
    trace = RecordedTrace(volts[:count] * volt, dt=interval * second)
    trace.start = start
    return trace


def _volts(stated: str, given: float | None) -> float:
    """A channel's unit in volts: the one that it states, or else the user's. It is 0 for what is no voltage."""
    own = _VOLTAGE_UNITS.get(stated.replace("μ", "µ"))
    if own and given and not np.isclose(own, given):
        raise DendbalError(f"The traces are in {stated}, and not in unit = {given * volt}.")
    return own or (0.0 if stated in _CURRENT_UNITS else given or 0.0)


def _is_time_heading(cell: str) -> bool:
    is_whole = not re.search(r"[;\t|]|,.*,", cell)  # Or the row was split at the wrong mark.
    # The conditions, which may be another sheet of the same workbook, have times too.
    return is_whole and _unit(cell) in _TIME_UNITS and not _OF_CONDITIONS.match(cell)


def _unit(heading: str) -> str:
    """The last word of a heading such as "Vm (mV)", if it has a word before it."""
    words = re.findall(r"[^\W_]+", heading.lower().replace("μ", "µ"))
    return words[-1] if len(words) > 1 else ""


def _without_unit(heading: str) -> str:
    """Such as "control" for "control (mV)"."""
    return re.sub(r"[\W_]+[^\W_]+\W*$", "", heading) if _unit(heading) in _VOLTAGE_UNITS else heading
