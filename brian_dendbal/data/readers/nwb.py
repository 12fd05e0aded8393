"""Read an NWB 2 file by its schema: the time series in their physical units, and the sorted units.

This uses h5py. PyNWB refuses a whole file for one missing description, and takes seconds to start.
"""

import math
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice
from .arrays import as_text, members, reachable, text_attribute
from .contents import Lazy, Request, Signal, Spikes, Trial, check_spike_count, named, only_choice, part_within, rate_of
from .headings import from_trains
from .sorters import cell_verdicts

# Their `data` is no signal over time: waveforms, marks, or numbers of images.
_EVENTS = {"SpikeEventSeries", "AnnotationSeries", "IntervalSeries", "IndexSeries", "DecompositionSeries"}
_SWEEPS = {"PatchClampSeries", "CurrentClampSeries", "VoltageClampSeries", "IZeroClampSeries"}
_BEHAVIOUR = {"SpatialSeries", "BehavioralTimeSeries", "BehavioralEvents", "PupilTracking"}
Groups = dict[str, h5py.Group]


def is_nwb(file: h5py.File) -> bool:
    return _type(file) == "NWBFile" or "nwb_version" in file.attrs


def read_nwb(file: h5py.File, request: Request, path: Path) -> Signal | Spikes:
    """Read the series or the units that `variable` names. Without it, the file must leave only one choice."""
    if not is_nwb(file) or text_attribute(file, "nwb_version", "2").removeprefix("NWB-").startswith("1"):
        raise DendbalError(f"{path} is not an NWB 2 file. If it is plain HDF5, give it the ending .h5.")
    settings = request.settings
    found = {name: item for name, item in members(file).items() if _is_recording(name, item)}
    labels = found.pop(named(found, settings.labels, path))["data"][()] if settings.labels else None
    wanted = settings.variable or _only_variable(file, found, request, path)
    groups = {name: found[name] for item in wanted.split(",") for name in _meant(item, found, path)}
    (name, first), *others = groups.items()
    if any("spike_times" in group for group in groups.values()):
        if others or settings.labels:
            raise DendbalError(f"{path}: spikes cannot be joined with a series. Give each an Input of its own.")
        return _units(first, request, f"{path}: {name}")
    series = [_series(group, name, path) for name, group in groups.items()]
    joined = _joined(series, are_sweeps=len({*map(_electrode, groups.values())}) == 1 and bool(_electrode(first)))
    if joined is None:
        raise DendbalError(f"{path}: {' and '.join([*groups][:5])} differ in length, start, rate or shape. Choose one.")
    return replace(joined, labels=labels, how=f"from {wanted if len(wanted) < 80 else f'{len(groups)} series'}")


def _type(item: h5py.HLObject) -> str:
    return text_attribute(item, "neurodata_type")


def _is_recording(name: str, item: h5py.HLObject | None) -> bool:
    """Whether it is a time series of numbers, or a table of units with spikes. Its data may be a broken link."""
    if not isinstance(item, h5py.Group) or _type(item) in ("", *_EVENTS) or name.startswith("general/"):
        return False
    if "data" not in item:
        return "spike_times" in item and "spike_times_index" in item
    data = item.get("data")
    has_time = _type(item).endswith("Series") or "timestamps" in item or "starting_time" in item
    has_numbers = isinstance(data, h5py.Dataset) and data.dtype.kind in "biuf" and data.shape and data.size
    return has_time and bool(data is None or has_numbers)


def _meant(wanted: str, found: Groups, path: Path) -> list[str]:
    """The paths that a name means. Their first parts may be left out, and a * at its end stands for any rest."""
    name = wanted.strip(" /").removesuffix("/data").removesuffix("/spike_times")
    matches = [key for key in found if name.endswith("*") and f"/{name[:-1]}" in f"/{key}"]
    return matches or [named(found, name, path)]


def _electrode(group: h5py.Group) -> tuple[str, h5py.Group] | None:
    """What the sweeps of one patch-clamp recording share."""
    return (_type(group), group.get("electrode")) if _type(group) in _SWEEPS else None


def _only_variable(file: h5py.File, found: Groups, request: Request, path: Path) -> str:
    """The one recording, apart from what the format marks as behaviour or as a stimulus.

    The sweeps of one electrode are one recording, and so are the single channels that share a clock and a group.
    """
    distinct = dict({group: (name, group) for name, group in found.items()}.values())  # A link is no further choice.
    sets: dict[object, list[str]] = {}
    for name, group in distinct.items():
        is_channel = group.get("data") is not None and group["data"].size == len(group["data"])
        key = (name.rpartition("/")[0], len(group["data"]), *_clock(group)) if is_channel else name
        sets.setdefault(_electrode(group) or key, []).append(name)
    offers, widths, of_brain, typed = {}, {}, [], []
    for names in sets.values():
        variable, first = ",".join(names), found[names[0]]
        data = first.get("data")
        widths[variable] = len(names) * math.prod(data.shape[1:]) if data is not None else len(first.get("id", "ab"))
        offers[variable] = f"{_type(first)}, {widths[variable]} wide"
        kinds = {_type(first), _type(file[names[0].rpartition("/")[0] or "/"])}
        if not (kinds & _BEHAVIOUR or names[0].startswith(("stimulus/", "processing/behavior/"))):
            of_brain.append(variable)
            typed += [variable] * (_type(first) != "TimeSeries")
    # A lone plain series, such as the running speed, does not compete with what the format knows as neural data.
    rivals = [name for name in of_brain if name in typed or widths[name] > 1] if typed else of_brain
    if request.like and len(rivals) > 1:
        rivals = [name for name in rivals if widths[name] == math.prod(request.like.shape)]
    chosen = only_choice(offers, path, rivals)
    if others := [name.partition(",")[0] for name in offers if name != chosen]:
        notice("left_out", f"{path} also has {', '.join(others[:10])}. To read one of those, --set variable=NAME.")
    return chosen


def _clock(series: h5py.Group) -> tuple[float, float | None]:
    """The time of the first sample, and the sampling rate if the file says it."""
    if "starting_time" in series:
        rate = float(series["starting_time"].attrs.get("rate", 0))
        return float(series["starting_time"][()]), rate if 0 < rate < math.inf else None
    times = series["timestamps"][:100_000] if "timestamps" in series else np.zeros(1)
    return float(times[0]), rate_of(times)


def _series(series: h5py.Group, name: str, path: Path) -> Signal:
    """One series. Its values are the stored numbers times `conversion` and each channel's own, plus `offset`."""
    source = f"{path}: {name}"
    for link in {"data", "timestamps"} & set(series):
        reachable(series.get(link), f"{source}/{link}")[:0]  # Refuses a broken one.
    data, times = series["data"], None if "starting_time" in series else series.get("timestamps")
    names, verdicts = _channels(series)
    if data.ndim == 2 and len(data) == len(names) != data.shape[1]:  # Against the schema, but its table is clear.
        data = Lazy(data.shape[::-1], lambda rows: series["data"][:, rows].T)
    shape = (len(data), *(data.shape[1:] or (1,)))
    gains, attributes = np.asarray(series.get("channel_conversion", 1), dtype=float), series["data"].attrs
    if gains.ndim and gains.shape != shape[1:2]:
        raise DendbalError(f"{source} has {gains.size} gains for data of the shape {data.shape}.")
    if times is not None and len(times) != len(data):
        raise DendbalError(f"{source} has not one timestamp for each sample. Time must be its first axis.")
    factor = float(attributes.get("conversion", 1)) * gains.reshape(-1, *[1] * (len(shape) - 2))
    offset = float(attributes.get("offset", 0))
    values = Lazy(shape, lambda rows: data[rows].astype(float).reshape(-1, *shape[1:]) * factor + offset)

    if shape[1:] == (1,):
        names, verdicts = (name.rpartition("/")[2],), ()
    elif shape[1:] != (len(names),):
        names, verdicts = (), ()
    (start, rate), units = _clock(series), (text_attribute(series["data"], "unit"),)
    return Signal([Trial(values, start, times)], names=names, units=units, verdicts=verdicts, rate=rate)


def _channels(series: h5py.Group) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The ids of a series' electrodes or regions, which are rows of another table, and any verdicts of suite2p's."""
    region = series.get("electrodes", series.get("rois"))
    if region is None or "table" not in region.attrs:
        return (), ()
    table, rows = region.file[region.attrs["table"]], region[()]
    verdicts = cell_verdicts(table["iscell"][()][rows]) if "iscell" in table else ()
    return tuple(map(str, table["id"][()][rows])), verdicts


def _joined(series: list[Signal], are_sweeps: bool) -> Signal | None:
    """Sweeps one after another, or other series side by side. None if they do not fit together."""
    first, trials = series[0], [each.trials[0] for each in series]
    if len({each.rate for each in series}) > 1:
        return None
    if are_sweeps or len(series) == 1:
        return replace(first, trials=sorted(trials, key=lambda trial: trial.start))
    if len({(len(x.values), x.start) for x in trials}) > 1 or any(len(x.values.shape) > 2 for x in trials):
        return None
    widths = [trial.values.shape[1] for trial in trials]
    values = Lazy((len(trials[0].values), sum(widths)), lambda rows: np.hstack([x.values[rows] for x in trials]))
    names = tuple(name for each in series for name in each.names)
    units = tuple(unit for each, width in zip(series, widths, strict=True) for unit in each.units * width)
    names = names if len(set(names)) == sum(widths) else ()
    verdicts = tuple(x for each in series for x in each.verdicts) if all(each.verdicts for each in series) else ()
    return replace(first, trials=[trials[0]._replace(values=values)], names=names, units=units, verdicts=verdicts)


def _units(table: h5py.Group, request: Request, source: str) -> Spikes:
    """A table of units keeps all spike times in one vector, and for each unit where its own end."""
    times, ends = reachable(table.get("spike_times"), source), table["spike_times_index"][()].astype(np.int64)
    ids = table["id"][()] if "id" in table else np.arange(len(ends))
    if request.settings.interval is None:
        check_spike_count(len(times), source)
    if not len(ends) or np.diff(ends, prepend=0).min() < 0 or ends[-1] != len(times) or len(ids) != len(ends):
        raise DendbalError(f"{source} is damaged: its index does not fit its spike times.")
    order = np.argsort(ids) if len(set(ids)) == len(ids) else np.arange(len(ids))  # The format allows repeats.
    starts = np.append(0, ends)
    parts = [part_within(times, *request.settings.limits, range(starts[row], ends[row])) for row in order]
    check_spike_count(sum(part.stop - part.start for part in parts), source)
    spikes = from_trains([times[part] for part in parts], ids[order].tolist(), source)
    if "quality" in table and h5py.check_string_dtype(table["quality"].dtype):
        spikes = replace(spikes, verdicts=tuple(map(as_text, table["quality"][()][order])))
    if "obs_intervals" in table and "obs_intervals_index" in table:
        counts = np.diff(table["obs_intervals_index"][()].astype(np.int64), prepend=0)
        observed = np.column_stack([np.repeat(np.argsort(order), counts), table["obs_intervals"][()]])
        spikes = replace(spikes, observed=observed if len(observed) else None)
    return spikes
