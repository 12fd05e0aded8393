"""Choose the reader for a file, a folder or an object, and return its numbers with any headings and labels."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ..description.parameters import Parameters
from ..errors import DendbalError, log
from . import arrays, pictures
from .pattern_tables import is_data_heading, read_table
from .sound import spectrogram

_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".gz", "")
_LABEL_VARIABLE = re.compile(r"(.*[./])?(y|labels?|class(es)?|targets?)", re.I)


class Contents(NamedTuple):
    """What a source holds, before it is known which axis counts the patterns."""

    values: np.ndarray
    headings: tuple[str, ...] = ()
    labels: np.ndarray | list[str] | None = None
    kind: Literal["array", "table", "pictures", "sound"] = "array"  # A table's columns have already been chosen.
    files: Sequence[Path] = ()  # The file of each picture.


def read_source(source: Any, options: Parameters, labels: str | None, as_format_1: bool) -> Contents:
    """Read a path, an array, a sparse matrix or a data frame. `labels` names a column or a variable."""
    if isinstance(source, Path):
        return _read_path(source, options, labels, as_format_1)
    if np.ma.is_masked(source):
        raise DendbalError("The array of patterns has masked values. Fill them in, or remove those patterns.")
    with arrays.reading("the patterns", "Give a file, or an array with rows of equal length."):
        if is_table(source):
            return _read_data_frame(source, options, labels, as_format_1)
        return Contents(arrays.dense(source, "The array of patterns"))


def is_table(source: object) -> bool:
    """Whether the source is a text file or a data frame."""
    if isinstance(source, Path):
        return source.is_file() and source.suffix.lower() in _TEXT_ENDINGS
    return hasattr(source, "to_csv") and hasattr(source, "columns")


def is_array_file(source: object) -> bool:
    """Whether the source is a NumPy, HDF5 or MATLAB file."""
    return isinstance(source, Path) and source.is_file() and source.suffix.lower() in arrays.ENDINGS


def _read_path(path: Path, options: Parameters, labels: str | None, as_format_1: bool) -> Contents:
    if options.variable is not None and path.suffix.lower() not in arrays.ENDINGS_WITH_VARIABLES:
        log.warning(f"{path} has no variables, so --set variable={options.variable} has no effect.")
    with arrays.reading(path):
        if is_array_file(path):
            return _read_array_file(path, options.variable, labels, as_format_1)
        if is_table(path):
            return Contents(*read_table(path, options, labels, as_format_1), kind="table")
        return _read_pictures_or_sound(path, options.shape)


def _read_data_frame(frame: Any, options: Parameters, labels: str | None, as_format_1: bool) -> Contents:
    """Take a data frame's values as they are. If columns must be chosen, read it as CSV, by the rules for a file."""
    frame = frame.astype({column: int for column, dtype in frame.dtypes.items() if dtype == np.bool_})
    contents = Contents(np.asarray(frame), tuple(map(str, frame.columns)))
    is_all_data = contents.values.dtype != object and all(map(is_data_heading, contents.headings))
    if as_format_1 or (is_all_data and not labels and not options.columns):
        return contents
    return Contents(*read_table(frame.to_csv(index=False), options, labels, as_format_1=False), kind="table")


def _read_array_file(path: Path, variable: str | None, labels: str | None, as_format_1: bool) -> Contents:
    """Read the patterns and the labels from a NumPy, HDF5 or MATLAB file."""
    with arrays.opened_arrays(path) as stored:
        label_name = arrays.full_name(stored, labels) if labels else None
        candidates = {name: array for name, array in stored.items() if name != label_name}
        if as_format_1:  # Those runs did not look at sparse matrices or into structs.
            candidates = {name: array for name, array in candidates.items() if array.is_plain}
        has_names = "" not in stored
        name = arrays.choose(candidates, variable if has_names else None, path)
        if not labels and not as_format_1:
            label_name = _guess_label_variable(stored, name)
        values = arrays.fetch(stored, name, path)
        return Contents(values, labels=arrays.fetch(stored, label_name, path) if label_name else None)


def _guess_label_variable(stored: dict[str, arrays.StoredArray], patterns_name: str) -> str | None:
    """Find the one vector that is named as the patterns' labels: y_train for x_train, or else y, labels or the like."""
    with_y = re.sub(r"x(?=_|train|test)|(?<=_)x$", "y", patterns_name, flags=re.I)
    counterparts = (with_y.lower(), patterns_name.replace("images", "labels").lower())
    others = [name for name in stored if name != patterns_name]
    names = [name for name in others if name.lower() in counterparts]
    if not names:
        names = [name for name in others if _LABEL_VARIABLE.fullmatch(name)]
    vectors = [name for name in names if math.prod(stored[name].shape) == max(stored[name].shape, default=0)]
    return vectors[0] if len(vectors) == 1 else None


def _read_pictures_or_sound(path: Path, shape: tuple[int, ...] | None) -> Contents:
    """Read pictures or WAV files, whichever are more. If all pictures are in subfolders, those are their labels."""
    files = pictures.files_in(path) if path.is_dir() else [path]
    sound_count = sum(file.suffix.lower() == ".wav" for file in files)
    picture_count = sum(file.suffix.lower() in pictures.ENDINGS for file in files)
    if sound_count > picture_count:
        return Contents(spectrogram(pictures.with_endings(files, [".wav"], path)), kind="sound")
    if not picture_count:
        raise DendbalError(
            f"{path} is not a CSV, .npy, .npz, .mat, HDF5, TIFF or WAV file, or a folder of pictures or WAV files. "
            "Save it as one of these."
        )
    stack, files = pictures.read_pictures(pictures.with_endings(files, pictures.ENDINGS, path), shape)
    folders = [file.relative_to(path).parent.parts for file in files]
    if any(folders) and not all(folders):
        log.warning(f"{path} has pictures both in subfolders and beside them, so none has a class.")
    labels = np.array([parts[0] for parts in folders]) if all(folders) else None
    return Contents(stack, labels=labels, kind="pictures", files=files)
