"""Choose the reader for a file, a folder or an object, and return its numbers with any headings and labels."""

from pathlib import Path
from typing import Any

import numpy as np
from brian2 import SpikeMonitor, second

from ...support.errors import DendbalError
from ...support.notices import notice
from . import arrays, nwb, pictures, sound
from .containers import read_container
from .contents import Contents, Reading
from .pattern_tables import is_data_heading, read_table
from .spike_tables import read_spike_table, refuse_units_beside_times
from .spike_trains import SpikeTrains, from_objects, is_by_unit, names_units, seconds_per_unit
from .tables import lines_of

_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".gz", "")


def read_source(source: Any, reading: Reading, labels: str | None) -> Contents | SpikeTrains:
    """Read a path, an array, a sparse matrix, a data frame or spikes. `labels` names a column or a variable."""
    if isinstance(source, Path):
        return _read_path(source, reading, labels)
    with arrays.reading("the patterns", "Give a file, or an array with rows of equal length."):
        if recording := from_objects(source) or _read_neo_signals(source):
            return recording
        if np.ma.is_masked(source):
            raise DendbalError("The array of patterns has masked values. Fill them in, or remove those patterns.")
        if is_table(source):
            return _read_data_frame(source, reading, labels)
        return Contents(arrays.dense(source, "The array of patterns"))


def is_recording(source: Any) -> bool:
    """Whether it is a path, spikes or a Neo object, which cannot be the network's inputs as it is."""
    items = source[:2] if isinstance(source, list | tuple) else [source]
    if any(isinstance(item, SpikeMonitor) or type(item).__module__.startswith("neo.") for item in items):
        return True
    if is_table(source) and not isinstance(source, Path):
        return _has_headings_of_spikes(source)
    has_times = isinstance(source, list | tuple) and any(getattr(item, "dim", None) is second.dim for item in items)
    return has_times or is_by_unit(source) or isinstance(source, str | Path)


def _has_headings_of_spikes(frame: Any) -> bool:
    headings = list(map(str, frame.columns))
    return any(map(names_units, headings)) and any(seconds_per_unit(heading) is not None for heading in headings)


def _read_neo_signals(source: Any) -> Contents | None:
    """Neo's analogue signals, or a segment's, side by side. They must have the same samples."""
    source = source.segments[0] if type(source).__name__ == "Block" and len(source.segments) == 1 else source
    if type(source).__name__ == "IrregularlySampledSignal":
        notice("read_as", "The Neo signal is sampled irregularly. Its samples are shown as separate patterns.")
    signals = getattr(source, "analogsignals", source if isinstance(source, list | tuple) else [source])
    if not len(signals) or not all(type(signal).__name__ == "AnalogSignal" for signal in signals):
        return None
    clocks = {(len(x), *(float(time.rescale("s")) for time in (x.t_start, x.sampling_period))) for x in signals}
    if len(clocks) > 1:
        raise DendbalError("The Neo signals differ in their length, start or sampling rate. Give those that agree.")
    values = np.hstack([np.asarray(signal.simplified.magnitude if len(signals) > 1 else signal) for signal in signals])
    return Contents(values, kind="rows", interval=clocks.pop()[2])


def is_table(source: object) -> bool:
    """Whether the source is a text file or a data frame."""
    if isinstance(source, Path):
        return source.is_file() and source.suffix.lower() in _TEXT_ENDINGS
    return hasattr(source, "to_csv") and hasattr(source, "columns")


def is_array_file(source: object) -> bool:
    """Whether the source is a NumPy, HDF5 or MATLAB file."""
    return isinstance(source, Path) and source.is_file() and source.suffix.lower() in arrays.ENDINGS


def _read_path(path: Path, reading: Reading, labels: str | None) -> Contents | SpikeTrains:
    options = reading.options
    if options.variable is not None and path.suffix.lower() not in arrays.ENDINGS_WITH_VARIABLES:
        notice("no_effect", f"{path} has no variables, so --set variable={options.variable} has no effect.")
    with arrays.reading(path):
        if is_array_file(path):
            return _read_nwb(path, reading, labels) or read_container(path, reading, labels)
        if is_table(path):
            return _read_lines(lines_of(path), path, reading, labels)
        return _read_pictures_or_sound(path, reading)


def _read_lines(lines: list[str], path: Path | None, reading: Reading, labels: str | None) -> Contents | SpikeTrains:
    """Read a table of spikes, or of patterns."""
    if spikes := read_spike_table(lines, reading.options.columns, path or "The table"):
        return spikes
    contents = Contents(*read_table(lines, path, reading.options, labels), kind="table")
    if contents.values.shape[1] == 1 and not reading.options.columns:
        refuse_units_beside_times(lines, contents.values[:, 0], path or "The table")
    return contents


def _read_data_frame(frame: Any, reading: Reading, labels: str | None) -> Contents | SpikeTrains:
    """Take a data frame's values as they are. If columns must be chosen, read it as CSV, by the rules for a file."""
    frame = frame.astype({column: int for column, dtype in frame.dtypes.items() if dtype == np.bool_})
    contents = Contents(np.asarray(frame), tuple(map(str, frame.columns)))
    is_all_data = contents.values.dtype != object and all(map(is_data_heading, contents.headings))
    if is_all_data and not (labels or reading.options.columns or _has_headings_of_spikes(frame)):
        return contents
    return _read_lines(lines_of(frame.to_csv(index=False)), None, reading, labels)


def _read_nwb(path: Path, reading: Reading, labels: str | None) -> Contents | SpikeTrains | None:
    """Read the file if it is NWB, by its ending or its contents."""
    import h5py

    if not h5py.is_hdf5(path):
        return None
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        is_nwb = path.suffix.lower() == ".nwb" or nwb.is_nwb(file)
        return nwb.read_nwb(file, reading.options.variable, labels, path) if is_nwb else None


def _read_pictures_or_sound(path: Path, reading: Reading) -> Contents:
    """Read pictures or WAV files, whichever are more. If all pictures are in subfolders, those are their labels."""
    files = pictures.files_in(path) if path.is_dir() else [path]
    sound_count = sum(file.suffix.lower() == ".wav" for file in files)
    picture_count = sum(file.suffix.lower() in pictures.ENDINGS for file in files)
    if sound_count > picture_count:
        files = pictures.with_endings(files, [".wav"], path)
        for file in files:
            sound.check_whole(file)
        frames, numbers = sound.spectrogram(files)
        return Contents(frames, kind="sound", file_numbers=numbers)
    if not picture_count:
        raise DendbalError(
            f"{path} is not a CSV, .npy, .npz, .mat, HDF5, NWB, TIFF or WAV file, or a folder of pictures or WAV "
            "files. Save it as one of these."
        )
    files = pictures.with_endings(files, pictures.ENDINGS, path)
    contents = pictures.read_pictures(files, reading.options.shape)
    folders = [file.relative_to(path).parent.parts for file in contents.files]
    if any(folders) and not all(folders):
        notice("read_as", f"{path} has pictures both in subfolders and beside them, so none has a class.")
    return contents._replace(labels=np.array([parts[0] for parts in folders]) if all(folders) else None)
