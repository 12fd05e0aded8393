"""Choose the reader for a file, a folder or an object."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ..support.errors import DendbalError
from ..support.notices import notice
from .readers import arrays, instruments, nwb, pictures, sorters, sound
from .readers.cells import WORKBOOKS, lines_of
from .readers.containers import read_container
from .readers.contents import Request, Signal, Spikes, reading
from .readers.objects import is_frame, read_object
from .readers.tables import read_table

_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".gz", "")


@contextmanager
def opened(source: object, request: Request) -> Iterator[Signal | Spikes]:
    """What a source offers. Its values can be loaded within the block, where any failure becomes a DendbalError."""
    if isinstance(source, Path):
        with reading(source), ExitStack() as stack:
            yield _read_path(source, request, stack)
    else:
        with reading("the patterns", "Give a file, or an array with rows of equal length."):
            yield read_object(source, request)


def is_table(source: object) -> bool:
    """Whether the source is a text file, a workbook or a data frame."""
    if isinstance(source, Path):
        return source.is_file() and source.suffix.lower() in (*_TEXT_ENDINGS, *WORKBOOKS)
    return is_frame(source)


def has_variables(source: object) -> bool:
    """Whether the source is a file whose parts have names."""
    return isinstance(source, Path) and source.suffix.lower() in (*arrays.ENDINGS_WITH_VARIABLES, *WORKBOOKS)


def _read_path(path: Path, request: Request, stack: ExitStack) -> Signal | Spikes:
    settings, ending = request.settings, path.suffix.lower()
    # With an axis, the user asks for one of suite2p's files as a plain matrix.
    if (path.is_dir() or settings.axis is None) and (planes := sorters.suite2p_planes(path)):
        return sorters.read_suite2p(planes, path.stem if path.is_file() else settings.variable or "F")
    if folder := sorters.phy_folder(path):  # Before Neo, since the raw recording often lies in the same folder.
        return sorters.read_phy(folder, request)
    if name := instruments.neo_format(path):
        return instruments.read_with_neo(path, name, request)
    if ending in instruments.EDF_ENDINGS:
        return instruments.read_edf(path, request)
    if settings.variable is not None and not has_variables(path):
        notice("no_effect", f"{path} has no variables, so --set variable={settings.variable} has no effect.")
    if is_table(path):
        return read_table(lines_of(path, settings.variable), request, path)
    if path.is_dir() or ending not in arrays.ENDINGS:
        return _read_pictures_or_sound(path, request)
    if h5py.is_hdf5(path):
        file = stack.enter_context(h5py.File(path))
        if ending == ".nwb" or nwb.is_nwb(file):
            return nwb.read_nwb(file, request, path)
    return read_container(stack.enter_context(arrays.opened_arrays(path)), request, path)


def _read_pictures_or_sound(path: Path, request: Request) -> Signal:
    """Read pictures or WAV files, whichever are more. If all pictures are in subfolders, those are their labels."""
    files = pictures.files_in(path) if path.is_dir() else [path]
    sound_count = sum(file.suffix.lower() == ".wav" for file in files)
    picture_count = sum(file.suffix.lower() in pictures.ENDINGS for file in files)
    if sound_count > picture_count:
        return sound.spectrogram(pictures.with_endings(files, [".wav"], path))
    if not picture_count:
        inner = [file.parent for file in files if file.name in ("spike_times.npy", "iscell.npy", "structure.oebin")]
        raise DendbalError(
            f"{path} is not a table, an array file, NWB, EDF, a file that Neo reads, the output of Phy or suite2p, "
            f"pictures or WAV files. {f'Give a folder within it, such as {inner[0]}.' if inner else 'Save it as one.'}"
        )
    signal = pictures.read_pictures(pictures.with_endings(files, pictures.ENDINGS, path), request.settings)
    folders = [file.relative_to(path).parent.parts for file in signal.files]
    if any(folders) and not all(folders):
        notice("read_as", f"{path} has pictures both in subfolders and beside them, so none has a class.")
    return replace(signal, labels=np.array([parts[0] for parts in folders]) if all(folders) else None)
