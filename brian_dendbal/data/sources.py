"""The numbers in a file, a folder or an object, by its kind, with what else it says of them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..description.parameters import Parameters
from ..errors import DendbalError, log
from . import arrays, pictures
from .pattern_tables import is_plain, read_table
from .sound import spectrogram

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".gz", "")
_LABELS = re.compile(r"(.*[./])?(y|labels?|class(es)?|targets?)", re.I)


class Found(NamedTuple):
    values: np.ndarray
    headings: tuple[str, ...] = ()
    labels: Any = None
    kind: str = "array"  # Or "table", whose columns are already chosen, "pictures" or "sound".
    files: Sequence[Path] = ()  # Each picture's.


def read_source(source: Any, options: Parameters, labels: str | None, as_format_1: bool) -> Found:
    """`labels` names a column or a variable."""
    if isinstance(source, Path):
        if options.variable is not None and source.suffix.lower() not in arrays.ENDINGS[1:]:
            log.warning(f"{source} has no variables, so --set variable={options.variable} has no effect.")
        with arrays.reading(source):
            if is_container(source):
                return _in_container(source, options.variable, labels, as_format_1)
            if is_table(source):
                return Found(*read_table(source, options, labels, as_format_1), kind="table")
            return _media(source, options.shape)
    if np.ma.is_masked(source):
        raise DendbalError("The array of patterns has masked values. Fill them in, or remove those patterns.")
    with arrays.reading("the patterns", "Give a file, or an array with rows of equal length."):
        if not is_table(source):
            return Found(arrays.dense(source, "The array of patterns"))
        frame = source.astype({key: int for key, kind in source.dtypes.items() if kind == np.bool_})
        found = Found(np.asarray(frame), tuple(map(str, frame.columns)))
        is_all_data = found.values.dtype != object and all(map(is_plain, found.headings))
        if as_format_1 or (is_all_data and not (labels or options.columns)):
            return found
        return Found(*read_table(frame.to_csv(index=False), options, labels, False), kind="table")


def is_table(source: Any) -> bool:
    """A text file or a data frame."""
    if isinstance(source, Path):
        return source.is_file() and source.suffix.lower() in _TEXT
    return hasattr(source, "to_csv") and hasattr(source, "columns")


def is_container(source: Any) -> bool:
    return isinstance(source, Path) and source.is_file() and source.suffix.lower() in arrays.ENDINGS


def _in_container(path: Path, variable: str | None, labels: str | None, as_format_1: bool) -> Found:
    with arrays.opened_arrays(path) as stored:
        key = arrays.find(stored, labels) if labels else None
        offered = {name: x for name, x in stored.items() if name != key and (x.is_plain or not as_format_1)}
        name = arrays.choose(offered, None if "" in stored else variable, path)
        if not labels and not as_format_1:  # Those of x_train are y_train.
            twins = [re.sub(r"x(?=_|train|test)|(?<=_)x$", "y", name, flags=re.I), name.replace("images", "labels")]
            named = [x for x in stored if x != name and x.lower() in map(str.lower, twins)]
            keys = named or [x for x in stored if x != name and _LABELS.fullmatch(x)]
            keys = [x for x in keys if math.prod(stored[x].shape) == max(stored[x].shape, default=0)]
            key = keys[0] if len(keys) == 1 else None
        return Found(arrays.fetch(stored, name, path), labels=arrays.fetch(stored, key, path) if key else None)


def _media(path: Path, shape: tuple[int, ...] | None) -> Found:
    """A picture's subfolder is its class, if all have one."""
    files = pictures.files_in(path) if path.is_dir() else [path]
    sounds, shown = (sum(x.suffix.lower() in endings for x in files) for endings in ([".wav"], pictures.ENDINGS))
    if sounds > shown:
        return Found(spectrogram(pictures.of_kind(files, [".wav"], path)), kind="sound")
    if not shown:
        raise DendbalError(
            f"{path} is not a CSV, .npy, .npz, .mat, HDF5, TIFF or WAV file, or a folder of pictures or WAV files. "
            "Save it as one of these."
        )
    stack, files = pictures.read_pictures(pictures.of_kind(files, pictures.ENDINGS, path), shape)
    classes = [file.relative_to(path).parts[:-1][:1] for file in files]
    if any(classes) and not all(classes):
        log.warning(f"{path} has pictures both in subfolders and beside them, so none has a class.")
    return Found(stack, (), np.ravel(classes) if all(classes) else None, "pictures", files)
