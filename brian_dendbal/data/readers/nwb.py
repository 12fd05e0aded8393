"""Read an NWB 2 file by the format's rules: its time series in their physical units, and its sorted units."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from .arrays import check_size, text_attribute
from .contents import Contents
from .spike_trains import SpikeTrains, check_count, spike_trains

if TYPE_CHECKING:
    import h5py

# Their `data` is no signal over time: waveforms, marks, or numbers of images.
_OF_EVENTS = {"SpikeEventSeries", "AnnotationSeries", "IntervalSeries", "IndexSeries", "DecompositionSeries"}


def is_nwb(file: "h5py.File") -> bool:
    return text_attribute(file, "neurodata_type") == "NWBFile" or "nwb_version" in file.attrs


def read_nwb(file: "h5py.File", variable: str | None, labels: str | None, path: Path) -> Contents | SpikeTrains:
    """Read the series or the units that `variable` names. Without it, the file must leave only one choice."""
    if not is_nwb(file) or text_attribute(file, "nwb_version", "2").removeprefix("NWB-").startswith("1"):
        raise DendbalError(f"{path} is not an NWB 2 file. If it is plain HDF5, give it the ending .h5.")
    found = _recordings(file)
    label_series = found.pop(_named(labels, found, path)) if labels else None
    names = [_named(name, found, path) for name in variable.split(",")] if variable else _only_choice(found, path)
    if any("spike_times" in found[name] for name in names):
        if len(names) > 1 or labels:
            raise DendbalError(f"{path}: spikes cannot be joined with a series. Give each an Input of its own.")
        return _units(found[names[0]], f"{path}: {names[0]}")

    groups = [found[name] for name in names]
    check_size((sum(math.prod(group["data"].shape) for group in groups),), path)
    clocks = {(len(group["data"]), _clock(group, path)) for group in groups}
    if len(clocks) > 1 or (len(groups) > 1 and max(group["data"].ndim for group in groups) > 2):
        raise DendbalError(f"{path}: {' and '.join(names)} differ in length, start, rate or shape. Choose one.")
    [(_, (_, interval))], series = clocks, [_values(group, path) for group in groups]
    if len(groups) > 1 and len({text_attribute(group["data"], "unit") for group in groups}) > 1:
        notice("input_size", f"{path}: {' and '.join(names)} differ in their units. Add standardise to `prepare`.")
    values = np.column_stack(series) if series[0].ndim < 3 else series[0]
    headings = tuple(name.rpartition("/")[2] for name in names) if values.shape[1:] == (len(names),) else ()
    classes = None if label_series is None else label_series["data"][()]
    return Contents(values, headings, classes, kind="rows", interval=interval, how=f"from {', '.join(names)}")


def _recordings(file: "h5py.File") -> dict[str, "h5py.Group"]:
    """Each time series of numbers, and each table of units with spikes, by its path."""
    import h5py

    found = {}

    def visit(name: str, item: "h5py.HLObject") -> None:
        kind = text_attribute(item, "neurodata_type")
        if not isinstance(item, h5py.Group) or not kind or kind in _OF_EVENTS or name.startswith("general/"):
            return
        data = item.get("data")
        has_time = kind.endswith("Series") or "timestamps" in item or "starting_time" in item
        is_series = has_time and isinstance(data, h5py.Dataset) and data.dtype.kind in "biuf" and bool(data.shape)
        if (is_series and data.size) or ("spike_times" in item and "spike_times_index" in item):
            found[name] = item

    file.visititems(visit)
    return found


def _named(wanted: str, found: dict[str, "h5py.Group"], path: Path) -> str:
    """The path that a name means. Its first parts may be left out."""
    name = wanted.strip(" /").removesuffix("/data").removesuffix("/spike_times")
    matches = [name] if name in found else [key for key in found if key.endswith(f"/{name}")]
    if len(matches) != 1:
        raise DendbalError(f"{path}: {unknown('or ambiguous series or table of units', wanted, found)}")
    return matches[0]


def _only_choice(found: dict[str, "h5py.Group"], path: Path) -> list[str]:
    """The one recording of several channels or units, or else all series of one channel."""
    wide = [name for name, group in found.items() if "spike_times" in group or group["data"].size > len(group["data"])]
    if not found:
        raise DendbalError(f"{path} holds no time series of numbers, and no units with spike times.")
    if len(wide) > 1:
        raise DendbalError(f"{path} holds {', '.join(list(found)[:20])}. Choose with --set variable=NAME.")
    if wide and len(found) > 1:
        other = next(name for name in found if name not in wide)
        notice("read_as", f"{path}: {wide[0]} is read. For another, such as {other}, --set variable=NAME.")
    return wide or list(found)


def _values(series: "h5py.Group", path: Path) -> np.ndarray:
    """The stored numbers times `conversion` and each channel's own, plus `offset`."""
    data = series["data"]
    gains = np.asarray(series.get("channel_conversion", 1), dtype=float)
    if gains.ndim and gains.shape != (data.shape[1:2] or (1,)):
        raise DendbalError(f"{path}: {series.name} has {gains.size} gains for data of the shape {data.shape}.")
    values = data.astype(float)[()]
    values *= float(data.attrs.get("conversion", 1)) * gains.reshape(-1, *[1] * (data.ndim - 2))
    values += float(data.attrs.get("offset", 0))
    return values


def _clock(series: "h5py.Group", path: Path) -> tuple[float, float | None]:
    """The time of the first sample, and the interval between two if the file says it."""
    if "starting_time" in series:
        rate = float(series["starting_time"].attrs.get("rate", 0))
        return float(series["starting_time"][()]), float(f"{1 / rate:.7g}") if 0 < rate < math.inf else None
    if "timestamps" not in series or len(series["timestamps"]) < 2:
        return 0.0, None
    if len(series["timestamps"]) != len(series["data"]):
        raise DendbalError(f"{path}: {series.name} has not one timestamp for each sample. Time must be its first axis.")
    times = series["timestamps"][()]
    steps = np.diff(times)
    usual = float(np.median(steps))
    if not usual > 0:
        raise DendbalError(f"{path}: the timestamps of {series.name} do not rise.")
    if uneven := int(np.count_nonzero(np.abs(steps - usual) > usual / 2)):
        notice(
            "read_as",
            f"{path}: {series.name} has {uneven:,} gap(s) or uneven steps. Its samples are shown evenly spaced.",
        )
    return float(times[0]), float(f"{usual:.7g}")


def _units(table: "h5py.Group", source: str) -> SpikeTrains:
    """A table of units keeps all spike times in one vector, and for each unit where its own end."""
    check_count(table["spike_times"].size, source)
    ends = table["spike_times_index"][()].astype(np.int64)
    counts, names = np.diff(ends, prepend=0), table["id"][()] if "id" in table else np.arange(len(ends))
    if not len(ends) or counts.min() < 0 or ends[-1] != len(table["spike_times"]) or len(names) != len(ends):
        raise DendbalError(f"{source} is damaged: its index does not fit its spike times.")
    names = names if len(set(names.tolist())) == len(names) else np.arange(len(ends))  # The format allows repeats.
    spikes = spike_trains(table["spike_times"][()], np.repeat(names, counts), source, names)
    if "obs_intervals" in table:
        observed = np.diff(table["obs_intervals"][()]).sum() / len(ends)
        if observed < 0.95 * np.ptp(spikes.times):
            notice(
                "read_as",
                f"{source}: not all units were observed throughout. Outside their intervals they count as silent.",
            )
    return spikes
