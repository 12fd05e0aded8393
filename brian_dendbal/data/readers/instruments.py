"""The files of amplifiers and acquisition systems, by Neo, and EDF by edfio."""

import warnings
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import DendbalError
from .contents import Lazy, Request, Signal, Spikes, Trial, check_spike_count, library, named, only_choice
from .headings import from_trains, joined_trials

# Neo's reader for each ending. Its own `get_io` would also open pickles, and one reader downloads a library.
NEO_FILES = {".abf": "Axon", ".axgd": "Axograph", ".axgx": "Axograph", ".edr": "WinEdr", ".wcp": "WinWcp"}
NEO_FILES |= {".smr": "Spike2", ".plx": "Plexon", ".nex": "NeuroExplorer", ".rhd": "Intan", ".rhs": "Intan"}
NEO_FILES |= {".vhdr": "BrainVision", ".trc": "Micromed", ".nev": "Blackrock"}
NEO_FILES |= {f".ns{number}": "Blackrock" for number in range(1, 7)}
# These read the whole folder that has such a file.
NEO_FOLDERS = {".meta": "SpikeGLX", ".oebin": "OpenEphysBinary", ".ncs": "Neuralynx", ".tsq": "Tdt"}
EDF_ENDINGS = (".edf", ".bdf")


def neo_format(path: Path) -> str | None:
    """The name of Neo's reader for a file or a folder."""
    if path.is_file():
        return (NEO_FILES | NEO_FOLDERS).get(path.suffix.lower())
    return next((NEO_FOLDERS[x.suffix] for x in sorted(path.iterdir()) if x.suffix in NEO_FOLDERS), None)


def _chosen_stream(streams: Mapping[str, Sequence[str]], request: Request, path: Path) -> str:
    """The stream that `variable` names, or that has the channels asked for. A stream's channels share one rate."""
    if request.settings.variable:
        return named(streams, request.settings.variable, path)
    wanted = request.settings.names or (request.like.headings if request.like else ())
    fitting = [x for x in streams if wanted and all(any(fnmatchcase(name, y) for name in streams[x]) for y in wanted)]
    return only_choice({stream: ", ".join(names[:8]) for stream, names in streams.items()}, path, fitting)


def read_with_neo(path: Path, name: str, request: Request) -> Signal | Spikes:
    """One stream of signals or the sorted spikes, with each of the file's segments as a trial."""
    is_folder = name in NEO_FOLDERS.values()
    reader = getattr(library("neo.rawio", "neo", path), f"{name}RawIO")
    raw = reader(str(path.parent if is_folder and path.is_file() else path))
    raw.parse_header()
    channels, units = raw.header["signal_channels"], raw.header["spike_channels"]
    by_stream = {str(x["name"]): channels[channels["stream_id"] == x["id"]] for x in raw.header["signal_streams"]}
    unit_names = units["name" if len(set(units["name"])) == len(units) else "id"].tolist()
    streams = {x: each["name"].tolist() for x, each in by_stream.items()} | (
        {"spikes": unit_names} if unit_names else {}
    )
    stream = _chosen_stream(streams, request, path)
    segments = [(block, part) for block in range(raw.block_count()) for part in range(raw.segment_count(block))]
    if stream not in by_stream:
        return _neo_spikes(raw, segments, unit_names, path)
    number, names = list(by_stream).index(stream), tuple(streams[stream])

    def load(segment: tuple[int, int], rows: slice) -> np.ndarray:
        stored = raw.get_analogsignal_chunk(*segment, rows.start, rows.stop, number)
        if len(stored) != rows.stop - rows.start:
            raise DendbalError(f"{path} is truncated. Fetch or save it again.")
        return raw.rescale_signal_raw_to_float(stored, "float64", number)

    trials = []
    for segment in segments:
        values = Lazy((int(raw.get_signal_size(*segment, number)), len(names)), partial(load, segment))
        trials.append(Trial(values, float(raw.get_signal_t_start(*segment, number))))
    rate = float(raw.get_signal_sampling_rate(number))
    return Signal(trials, names=names, units=tuple(by_stream[stream]["units"].tolist()), rate=rate)


def _neo_spikes(raw: Any, segments: list[tuple[int, int]], names: list[str], path: Path) -> Spikes:
    check_spike_count(sum(raw.spike_count(*x, unit) for x in segments for unit in range(len(names))), path)
    trials = []
    for segment in segments:
        stamps = [raw.get_spike_timestamps(*segment, unit, None, None) for unit in range(len(names))]
        trials.append(from_trains([raw.rescale_spike_timestamp(each, "float64") for each in stamps], names, path))
    return joined_trials(trials, [(raw.segment_t_start(*x), raw.segment_t_stop(*x)) for x in segments])


def read_edf(path: Path, request: Request) -> Signal:
    """The channels of one sampling rate. Neo's own reader has a gain that is slightly off the format's."""
    edfio = library("edfio", "edf", path)
    with warnings.catch_warnings():
        # edfio only warns of a file that is cut short. A count of -1 records says that their number is not known.
        warnings.filterwarnings("error", category=UserWarning)
        warnings.filterwarnings("ignore", ".* header indicates -1 ")
        file = (edfio.read_bdf if path.suffix.lower() == ".bdf" else edfio.read_edf)(path, header_encoding="latin-1")
    if file.reserved[3:5] == "+D" and not file.is_continuous:
        raise DendbalError(f"{path} has gaps between its records. Save each continuous part as a file of its own.")
    by_rate: dict[str, list[Any]] = {}
    for channel in file.signals:
        by_rate.setdefault(f"{channel.sampling_frequency:g}Hz", []).append(channel)
    channels = by_rate[_chosen_stream({x: [each.label for each in by_rate[x]] for x in by_rate}, request, path)]
    rate = channels[0].sampling_frequency

    def load(rows: slice) -> np.ndarray:
        return np.column_stack([each.get_data_slice(rows.start / rate, rows.stop / rate) for each in channels])

    values = Lazy((file.num_data_records * channels[0].samples_per_data_record, len(channels)), load)
    names, units = zip(*((each.label, each.physical_dimension) for each in channels), strict=True)
    return Signal([Trial(values)], names=names, units=units, rate=rate)
