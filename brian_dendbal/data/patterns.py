"""A user's own patterns in their own units, with labels and a test set, from whatever holds them."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DendbalError, log
from ..spec.parameters import Parameters
from . import arrays, pictures
from .arrays import check_size, dense, existing, reading
from .pattern_tables import chosen_columns, read_labels, read_table
from .sound import spectrogram

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".gz", "")
_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d*)?([eE][+-]?\d+)?", re.ASCII)
_LABELS = re.compile(r"(.*[./])?(y|labels?|class(es)?|targets?)", re.I)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Patterns with their labels, or with a test set of their own. Each is an array or a path."""

    patterns: Any
    labels: Any = None
    test: Any = None
    test_labels: Any = None


@dataclass(frozen=True, eq=False)
class Patterns:
    """`values` has the patterns along its first axis."""

    values: np.ndarray
    labels: Any = None
    test: "Patterns | None" = None
    is_sound: bool = False


def read_patterns(data: Any, options: Parameters) -> Patterns:
    given = data if isinstance(data, Dataset) else Dataset(data)
    source, labels = given.patterns, options.labels if given.labels is None else given.labels
    test = options.test_data if given.test is None else given.test
    test_labels = options.test_labels if given.test_labels is None else given.test_labels
    source = existing(source) if isinstance(source, str | Path) else source
    if isinstance(source, Path) and source.is_dir() and test is None:
        halves = {x.name.lower(): x for x in source.iterdir() if x.is_dir() and not x.name.startswith((".", "__"))}
        if {"train", "test"} <= halves.keys():
            source, test = halves["train"], halves["test"]
    found = _read(source, options, labels)
    if test is None:
        if test_labels is not None:
            raise DendbalError("test_labels needs a test set. Give test_data.")
        return found
    is_table = isinstance(source, Path) and source.is_file() and source.suffix.lower() in _TEXT
    if test_labels is None and is_table and isinstance(labels, str) and not _beside(labels, source).is_file():
        test_labels = labels  # The same column.
    if isinstance(test, str) and _is_container(source) and not _beside(test, source).exists():
        test, options = source, replace(options, variable=test)
    tested = _read(_beside(test, source) if isinstance(test, str | Path) else test, options, test_labels, found)
    if tested.values.shape[1:] not in (shape := found.values.shape[1:], (math.prod(shape),)):
        raise DendbalError(f"The test patterns have the shape {tested.values.shape[1:]}, and the others {shape}.")
    return replace(found, test=tested)


def _is_container(source: Any) -> bool:
    return isinstance(source, Path) and source.is_file() and source.suffix.lower() in arrays.ENDINGS


def _beside(name: str | Path, source: Any) -> Path:
    """A file that is not where it is said to be may have moved with the patterns."""
    path = Path(name).expanduser()
    moved = source.parent / path.name if isinstance(source, Path) else path
    return moved if not path.exists() and moved.exists() else path


def _read(source: Any, options: Parameters, labels: Any, training: Patterns | None = None) -> Patterns:
    """A test set is laid out as its `training` patterns are."""
    name, axis, columns, own = "The array of patterns", options.axis, options.columns, None
    labels = str(labels) if isinstance(labels, Path) else labels
    if isinstance(labels, str) and (file := _beside(labels, source)).is_file():
        labels = _labels_in(existing(file))
    is_sound, wanted = False, labels if isinstance(labels, str) else None
    if isinstance(source, str | Path):
        name, source = str(source), existing(source)
        if options.variable is not None and (not _is_container(source) or source.suffix.lower() == ".npy"):
            log.warning(f"{name} has no variables, so --set variable={options.variable} has no effect.")
        with reading(name):
            if _is_container(source):
                values, own = _in_container(source, options.variable, wanted)
            elif source.is_file() and source.suffix.lower() in _TEXT:
                values, own = read_table(source, options.header, None if axis else columns, wanted)
                columns = columns if axis else None
            else:
                values, own, is_sound = _media(source, options.shape)
                axis = 0
    else:
        if np.ma.is_masked(source):
            raise DendbalError(f"{name} has masked values. Fill them in, or remove those patterns.")
        with reading("the patterns", "Give a file, or an array with rows of equal length."):
            if hasattr(source, "to_csv") and hasattr(source, "columns"):  # A data frame has headings, as a file does.
                values, own = read_table(source.to_csv(index=False), True, columns, wanted)
                columns = None
            else:
                values = dense(source, name)
    if wanted and own is None:
        raise DendbalError(f"labels = {wanted} names no file, and no column or variable of the patterns.")
    if values.dtype.kind not in "biuf":
        raise DendbalError(f"{name} holds {values.dtype} values. Give an array of real numbers.")
    check_size(values.shape, name)
    is_given, labels = labels is not None, own if labels is None or wanted else labels
    labels = None if labels is None else _as_classes(labels)
    shape = training.values.shape[1:] if training and not columns else options.shape
    values = _shaped(_orient(values, axis, labels, shape, name, 1 if training else 2), columns, options.shape, name)
    if labels is not None and len(labels) != len(values):
        if is_given:
            raise DendbalError(f"{name} has {len(values):,} patterns, but there are {len(labels):,} labels.")
        labels = None
    if values.dtype.kind == "f" and (bad := ~(np.abs(values) <= min(1e100, float(np.finfo(values.dtype).max)))).any():
        first = f"the first in pattern {bad.argmax() // bad[0].size} (counted from 0)"
        raise DendbalError(f"{name} has {bad.sum()} NaN or infinite value(s), {first}. Fill in or remove them.")
    return Patterns(values, labels, None, is_sound)


def _in_container(path: Path, variable: str | None, labels: str | None) -> tuple[np.ndarray, Any]:
    with arrays.opened_arrays(path) as stored:
        name = arrays.choose(stored, None if "" in stored else variable, path)
        if labels:
            key = arrays.find(stored, labels)
        else:  # Those of x_train are y_train.
            twins = [re.sub(r"x(?=_|train|test)|(?<=_)x$", "y", name, flags=re.I), name.replace("images", "labels")]
            named = [x for x in stored if x != name and x.lower() in map(str.lower, twins)]
            keys = named or [x for x in stored if x != name and _LABELS.fullmatch(x)]
            keys = [x for x in keys if math.prod(stored[x].shape) == max(stored[x].shape, default=0)]
            key = keys[0] if len(keys) == 1 else None
        return arrays.fetch(stored, name, path), arrays.fetch(stored, key, path) if key else None


def _media(path: Path, shape: tuple[int, ...] | None) -> tuple[np.ndarray, Any, bool]:
    files = pictures.files_in(path) if path.is_dir() else [path]
    sounds, shown = (sum(x.suffix.lower() in endings for x in files) for endings in ([".wav"], pictures.ENDINGS))
    if sounds > shown:
        return spectrogram(pictures.of_kind(files, [".wav"], path)), None, True
    if not shown:
        raise DendbalError(
            f"{path} is not a CSV, .npy, .npz, .mat, HDF5, TIFF or WAV file, or a folder of pictures or WAV files. "
            "Save it as one of these."
        )
    files = pictures.of_kind(files, pictures.ENDINGS, path)
    return *pictures.read_pictures(files, path if path.is_dir() else path.parent, shape), False


def _labels_in(path: Path) -> np.ndarray:
    if not _is_container(path):
        return read_labels(path)
    with arrays.opened_arrays(path) as stored:
        if len(stored) != 1:
            raise DendbalError(f"{path} must hold the labels alone, but it has: {', '.join(stored)}.")
        return arrays.fetch(stored, next(iter(stored)), path)


def _as_classes(labels: Any) -> np.ndarray:
    """As text, in which 1 and 1.0 are the same."""
    with reading("the labels", "Give one for each pattern."):
        labels = np.squeeze(dense(labels, "The labels"))
        if labels.ndim == 2 and np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all():
            labels = labels.argmax(axis=1)
        if labels.ndim > 1:
            raise DendbalError(f"The labels have the shape {labels.shape}. Give one for each pattern.")
        words = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in np.ravel(labels).tolist())
        return np.array([f"{float(x):.17g}" if _NUMBER.fullmatch(x) else x for x in map(str.strip, words)])


def _orient(data: np.ndarray, axis: int | None, labels: Any, shape: Any, name: str, least: int) -> np.ndarray:
    """The patterns along axis 0, colours along the last, and no axis of length 1 such as a grey channel."""
    given = data.shape
    if axis is None:
        data = data.squeeze() if data.ndim > 2 and (least > 1 or len(data) > 1) else data
        axis = _counting_axis(data.shape, labels, shape, f"{name} has shape {given}") if len(data.shape) > 1 else 0
    elif not -data.ndim <= axis < data.ndim:
        raise DendbalError(f"{name} has shape {given} and no axis {axis}. Count from 0 in --set axis=K.")
    data = np.moveaxis(data, axis, 0) if data.ndim else data
    if data.ndim > 2:
        data = data.squeeze(tuple(k for k in range(1, data.ndim) if data.shape[k] == 1))
    if data.ndim == 4 and data.shape[3] != 3 and data.shape[1] == 3:
        data = np.moveaxis(data, 1, 3)
    if data.ndim == 4 and data.shape[3] == 4 and not np.ptp(data[..., 3].astype(float)):  # Nothing is transparent.
        data = data[..., :3]
    if data.ndim < 2 or data.shape[3:] not in ((), (3,)) or len(data) < least or not data.size:
        raise DendbalError(
            f"{name} has shape {given}. Give two or more patterns: rows, grey images or images of three colours."
        )
    return data


def _counting_axis(sizes: tuple[int, ...], labels: Any, shape: Any, has: str) -> int:
    first, last = sizes[0], sizes[-1]
    if labels is not None and first != last and len(labels) in (first, last) and len({*labels}) <= len(labels) / 2:
        if len(labels) == last:
            log.warning(f"{has} and {last:,} labels, so its last axis counts the patterns.")
        return 0 if len(labels) == first else -1
    if shape and (fits := [math.prod(x) == math.prod(shape) for x in (sizes[1:], sizes[:-1])]).count(True) == 1:
        return 0 if fits[0] else -1
    if len(sizes) == 2:
        if last > first > 1:
            log.warning(f"{has}, and is read as {first:,} patterns. If its columns are the patterns, --set axis=1.")
        return 0
    # Evident only if the images are square or have colours, and the count is first or last.
    at_start, at_end = sizes[-3] == sizes[-2], sizes[-2] == last
    if len(sizes) > 3:
        at_start, at_end = sizes[2] == 3 and last != 3, last in (3, 4) or sizes[1] == 3
    elif last in (3, 4) and min(sizes[:2]) > 4:
        if not at_start:
            raise DendbalError(f"{has}, like one colour picture. For patterns of a few values a row, --set axis=0.")
        log.warning(f"{has}, like one colour picture, and is read as {last} patterns along its last axis.")
    if at_start == at_end:
        raise DendbalError(
            f"{has}, so it is unclear which axis counts the patterns, or whether they are grey or colour images. "
            "Say so with --set axis=K: 0 for the first, -1 for the last."
        )
    return -1 if at_start else 0


def _shaped(values: np.ndarray, columns: Any, shape: tuple[int, ...] | None, name: str) -> np.ndarray:
    if columns:
        rows = values.reshape(len(values), -1)
        values = rows[:, chosen_columns(columns, [()] * rows.shape[1], name)]
    if shape and shape != values.shape[1:]:
        if values.ndim > 2 or values.shape[1] != math.prod(shape):
            raise DendbalError(f"{name} has patterns of shape {values.shape[1:]}, which shape = {shape} does not fit.")
        values = values.reshape(len(values), *shape)
    return values
