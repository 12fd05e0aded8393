"""Data that is already in Python: Neo's and Brian2's objects, data frames and arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity, SpikeMonitor, get_unit, second

from ...support.errors import DendbalError
from . import headings
from .cells import lines_of
from .contents import Request, Signal, Spikes, Trial, dense, named, only_choice, rate_of
from .tables import names_inputs, read_table

ARRAY = "The array of patterns"
_DERIVED_UNITS = {"kg*m**2/(s**3*A)": "V"}  # Neo's quantities simplify a unit to the base units.


def read_object(given: Any, request: Request) -> Signal | Spikes:
    """Read anything but a path."""
    if _is_neo(given, "Block", "Segment") or (_is_list(given) and _is_neo(given[0], "Segment")):
        return _segments(list(getattr(given, "segments", given if _is_list(given) else [given])), request)
    if _is_neo(given, "SpikeTrain", "AnalogSignal", "IrregularlySampledSignal"):
        given = [given]
    if spikes := _spikes(given):
        return spikes
    if _is_list(given) and all(_is_neo(item, "AnalogSignal", "IrregularlySampledSignal") for item in given):
        return _signals(given)
    if is_frame(given):
        return _frame(given, request)
    if np.ma.is_masked(given):
        raise DendbalError(f"{ARRAY} has masked values. Fill them in, or remove those patterns.")
    return Signal([Trial(dense(given, ARRAY))], "array", axis=None, units=units_of(given))


def units_of(array: Any) -> tuple[str, ...]:
    """The unit of the numbers in an array of Brian2's or of Neo's quantities, or nothing."""
    if hasattr(array, "dimensionality"):
        return (array.dimensionality.string,)
    return (str(get_unit(array.dim)),) if isinstance(array, Quantity) else ()


def is_recording(given: Any) -> bool:
    """Whether it is spikes or an object of Neo's, which cannot be the network's inputs as it is."""
    if is_frame(given):
        return all(headings.times_and_units([*map(str, given.columns), *map(str, given.index.names)]))
    items = given[:2] if isinstance(given, list | tuple) else [given]
    if any(isinstance(item, SpikeMonitor) or _is_neo(item) for item in items) or is_by_unit(given):
        return True
    return isinstance(given, list | tuple) and any(_seconds_of(item) is not None for item in items)


def is_frame(given: object) -> bool:
    return hasattr(given, "to_csv") and hasattr(given, "columns")


def is_by_unit(given: object) -> bool:
    """Whether it maps units to their times, as a SpikeMonitor's `spike_trains` does."""
    return isinstance(given, Mapping) and len(given) > 0 and all(_seconds_of(x) is not None for x in given.values())


def _is_list(given: Any) -> bool:
    return (isinstance(given, list | tuple) or _is_neo(given, "SpikeTrainList", "ObjectList")) and len(given) > 0


def _is_neo(given: object, *kinds: str) -> bool:
    return type(given).__module__.startswith("neo.") and (not kinds or type(given).__name__ in kinds)


def _seconds_of(item: Any) -> np.ndarray | None:
    """A vector or a column of times with Brian2's or Neo's units, in seconds."""
    if getattr(item, "dim", None) is second.dim:
        times = np.asarray(item, dtype=float)
    elif hasattr(item, "dimensionality") and item.units.simplified.dimensionality.string == "s":
        times = np.asarray(item.magnitude, dtype=float) * float(item.units.simplified)
    else:
        return None
    return times.ravel() if times.ndim == 1 or times.shape[1:] == (1,) else None


def _spikes(given: Any) -> Spikes | None:
    """The spikes of a monitor, of indices and times, or of one train for each unit. None for anything else."""
    if isinstance(given, SpikeMonitor):
        given = given.spike_trains()
    if is_by_unit(given):
        return _trains([given[name] for name in sorted(given)], sorted(given))
    if not _is_list(given):
        return None
    first, last = _seconds_of(given[0]), _seconds_of(given[-1])
    if len(given) == 2 and first is not None and last is None:
        return headings.numbered(first, np.asarray(given[1]), "The pair of times and indices")
    if len(given) == 2 and first is None and last is not None:
        return headings.numbered(last, np.asarray(given[0]), "The pair of indices and times")
    return None if first is None else _trains(list(given))


def _trains(trains: Sequence[Any], names: Sequence[object] = ()) -> Spikes:
    """One train for each unit. Neo's bring their names, and the time in which they were recorded."""
    times = [each for each in map(_seconds_of, trains) if each is not None]
    if len(times) < len(trains):
        raise DendbalError("Each spike train needs its unit of time.")
    own_names = [getattr(train, "name", None) if _is_neo(train) else None for train in trains]
    spikes = headings.from_trains(times, names or (own_names if all(own_names) else range(len(times))), "The trains")
    spikes = replace(spikes, is_list=not names)
    if not all(_is_neo(train, "SpikeTrain") for train in trains):
        return spikes
    observed = [(unit, _in_seconds(x.t_start), _in_seconds(x.t_stop)) for unit, x in enumerate(trains)]
    return replace(spikes, observed=np.array(observed))


def _in_seconds(time: Any) -> float:
    return float(time.magnitude) * float(time.units.simplified)


def _segments(segments: list[Any], request: Request) -> Signal | Spikes:
    """The spikes or the signals of Neo's segments, each of which is a trial."""
    parts = {"spikes": "spiketrains", "signals": "analogsignals"}
    offers = {name: f"Neo's {part}" for name, part in parts.items() if any(len(getattr(x, part)) for x in segments)}
    variable, source = request.settings.variable, "The Neo object"
    chosen = (
        named(offers, variable, source) if variable else only_choice(offers, source, ["spikes"] * bool(request.like))
    )
    if chosen == "signals":
        signals = [_signals(segment.analogsignals) for segment in segments]
        if len({(each.names, each.units, each.rate) for each in signals}) > 1:
            raise DendbalError("The Neo segments differ in their channels or their sampling rate. Give one of them.")
        return replace(signals[0], trials=[each.trials[0] for each in signals])
    trials = [_trains(list(segment.spiketrains)) for segment in segments]
    if len(trials) == 1:
        return trials[0]
    if len({frozenset(trial.names) for trial in trials}) > 1:
        raise DendbalError("The Neo segments differ in their units. Give each a train for every unit, or give one.")
    # A trial lasts for as long as all of its units were recorded.
    spans = [(x.observed[:, 1].max(), x.observed[:, 2].min()) for x in trials if x.observed is not None]
    return headings.joined_trials(trials, spans)


def _signals(signals: Sequence[Any]) -> Signal:
    """Neo's signals side by side. They must have the same samples. Several are converted to SI units."""
    first = signals[0]
    times = None if hasattr(first, "sampling_rate") else first.times.rescale("s").magnitude
    clocks = {(len(x), _in_seconds(x.t_start), f"{_in_seconds(x.t_stop):.12g}") for x in signals}
    if len(clocks) > 1:
        raise DendbalError("The Neo signals differ in their length, start or sampling rate. Give those that agree.")
    names, units, columns = [], [], []
    for signal in signals:
        unit = signal.units.simplified if len(signals) > 1 else signal.units
        names += list(signal.array_annotations.get("channel_names", [signal.name] * signal.shape[1]))
        units += [_DERIVED_UNITS.get(unit.dimensionality.string, unit.dimensionality.string)] * signal.shape[1]
        columns.append((signal.simplified if len(signals) > 1 else signal).magnitude)
    rate = float(first.sampling_rate.rescale("Hz")) if times is None else rate_of(times)
    trial = Trial(np.hstack(columns) if len(columns) > 1 else columns[0], _in_seconds(first.t_start), times)
    are_names = all(names) and len(set(names)) == len(names)
    return Signal([trial], names=tuple(map(str, names)) if are_names else (), units=tuple(units), rate=rate)


def _frame(frame: Any, request: Request) -> Signal | Spikes:
    """Take a data frame's values as they are. If columns must be chosen, read it as CSV, by the rules for a file."""
    settings = request.settings
    if is_recording(frame):  # The times or the units of spikes may be its index.
        frame = frame.reset_index([x for x in frame.index.names if x is not None and x not in frame.columns])
    frame = frame.astype({column: int for column, dtype in frame.dtypes.items() if dtype == np.bool_})
    values, names = np.asarray(frame), tuple(map(str, frame.columns))
    is_all_data = values.dtype != object and all(map(headings.is_data, names)) and not is_recording(frame)
    if not is_all_data or settings.labels or settings.columns:
        lines = lines_of(frame.to_csv(index=False))
        found = read_table(lines, request._replace(settings=replace(settings, header=True)), "The table")
    elif settings.axis:
        found = Signal([Trial(values)], "table", None, tuple(map(str, frame.index)))
    else:
        found = Signal([Trial(values)], "table", 0 if names_inputs(names) else None, names)
    unit = headings.seconds_per_unit(str(frame.index.name))
    if isinstance(found, Signal) and unit and frame.index.dtype.kind in "iuf" and not (found.rate or settings.axis):
        times = unit * np.asarray(frame.index)
        if rate := rate_of(times):
            return replace(found, trials=[found.trials[0]._replace(times=times)], axis=0, rate=rate)
    return found
