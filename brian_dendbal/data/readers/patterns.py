"""Read a user's patterns in their own units, with labels and a test set, from a file, a folder or an array."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice
from .arrays import check_size, existing
from .axes import oriented
from .contents import Contents, Reading
from .labels import as_classes, labels_of_files, read_labels
from .pattern_tables import chosen_columns
from .sources import is_array_file, is_table, read_source
from .spike_tables import refuse_unnamed_spikes
from .spike_trains import SpikeTrains, as_rows, with_units_of

_TRAINING_FOLDERS = ("train", "training")
_TEST_FOLDERS = ("test", "testing", "val", "valid", "validation")


@dataclass(frozen=True, eq=False)
class Dataset:
    """Patterns with their labels, or with a test set of their own. Each is an array or a path.

    >>> data = db.Dataset(np.eye(4).repeat(10, axis=0), labels=np.arange(4).repeat(10))
    >>> db.training_images(db.configure("custom"), 5, data).shape
    (5, 4)
    """

    patterns: object
    labels: object = None
    test: object = None
    test_labels: object = None


@dataclass(frozen=True, eq=False)
class Patterns:
    """Patterns that have been read and checked, but not yet prepared. The first axis of `values` counts them."""

    values: np.ndarray
    labels: np.ndarray | None = None
    test: "Patterns | None" = None
    kind: str = "array"  # As in Contents, like the fields below.
    headings: tuple[str, ...] = ()
    file_numbers: np.ndarray | None = None
    interval: float | None = None
    how: str = ""

    @property
    def is_sound(self) -> bool:
        return self.kind == "sound"


def read_patterns(data: object, reading: Reading) -> Patterns:
    """Read the patterns, and their labels and test set if there are any. A Dataset's fields override the options."""
    options = reading.options
    given = data if isinstance(data, Dataset) else Dataset(data)
    source = given.patterns
    labels = options.labels if given.labels is None else given.labels
    test = options.test_data if given.test is None else given.test
    test_labels = options.test_labels if given.test_labels is None else given.test_labels
    if isinstance(source, str | Path):
        source = existing(source)
        if source.is_dir() and test is None:
            source, test = _training_and_test_folders(source)

    training = _read(source, reading, labels)
    if test is None:
        if test_labels is not None:
            raise DendbalError("test_labels needs a test set. Give test_data.")
        return training

    if test_labels is None and is_table(source) and isinstance(labels, str) and not _find(labels, source).is_file():
        test_labels = labels  # It names a column, which the test set has too.
    if isinstance(test, str) and is_array_file(source) and not _find(test, source).exists():
        reading = replace(reading, options=replace(options, variable=test))  # Another variable of the same file.
        test = source
    if isinstance(test, str | Path):
        test = _find(test, source)
    return replace(training, test=read_like(test, reading, test_labels, training.values.shape[1:], training.headings))


def read_like(
    source: object, reading: Reading, labels: object, shape: tuple[int, ...], headings: tuple[str, ...]
) -> Patterns:
    """Read further patterns to match the `shape` and `headings` of training. Columns are matched by their headings."""
    found = _read(source, reading, labels, shape, headings)
    if headings and found.headings and found.headings != headings:
        are_unique = len(set(headings)) == len(headings)
        if are_unique and set(headings) <= set(found.headings):
            rows = found.values.reshape(len(found.values), -1)
            return replace(found, values=rows[:, [found.headings.index(name) for name in headings]])
        notice(
            "read_as", "These patterns have other headings than those of training. Their columns are taken in order."
        )
    if found.values.shape[1:] not in (shape, (math.prod(shape),)):
        raise DendbalError(f"These patterns have the shape {found.values.shape[1:]}, and those of training {shape}.")
    return found


def _training_and_test_folders(folder: Path) -> tuple[Path, Path | None]:
    """Return subfolders such as train/ and test/ if there are both, and otherwise the folder itself and None."""
    subfolders = {path.name.lower(): path for path in folder.iterdir() if path.is_dir()}
    training = [subfolders[name] for name in _TRAINING_FOLDERS if name in subfolders]
    test = [subfolders[name] for name in _TEST_FOLDERS if name in subfolders]
    if training and test:
        return training[0], test[0]
    return folder, None


def _find(name: str | Path, source: object) -> Path:
    """Return a file's path. If it is missing, look beside the patterns, since it may have been moved with them."""
    path = Path(name).expanduser()
    if isinstance(source, Path) and not path.exists():
        moved = source.parent / path.name
        if moved.exists():
            return moved
    return path


def _read(
    source: object,
    reading: Reading,
    labels: Any,
    training_shape: tuple[int, ...] | None = None,
    training_headings: tuple[str, ...] = (),
) -> Patterns:
    """Read and check one set of patterns. `training_shape` is given for any set but that of training.

    `labels` is None, a file, the name of a column or a variable, {file name: label}, or the labels themselves.
    """
    if isinstance(source, str | Path):
        source = existing(source)
    name = source if isinstance(source, Path) else "The array of patterns"
    has_label_file = isinstance(labels, str | Path) and _find(labels, source).is_file()
    if has_label_file:
        labels = read_labels(existing(_find(labels, source)))
    label_name = str(labels) if isinstance(labels, str | Path) else None

    options = reading.options
    contents = read_source(source, reading, label_name)
    if isinstance(contents, SpikeTrains):
        spikes = with_units_of(contents, training_headings) if training_headings else contents
        rows, how = as_rows(spikes, options, reading.keeps_spike_times)
        contents = Contents(rows, spikes.names, kind="spikes", interval=float(options.presentation), how=how)
        options = replace(options, columns=None)  # They have chosen the table's time and unit.
    elif reading.keeps_spike_times:
        raise DendbalError(
            f"Recorded units need spike trains, and {name if isinstance(source, Path) else 'this array'} holds none."
        )
    elif options.smoothing and not training_shape:
        notice("no_effect", "smoothing has no effect: it is for spike trains.")
    if label_name and contents.labels is None:
        raise DendbalError(f"labels = {label_name} names no file, and no column or variable of the patterns.")
    if contents.values.dtype.kind not in "biuf":
        raise DendbalError(f"{name} holds {contents.values.dtype} values. Give an array of real numbers.")
    check_size(contents.values.shape, name)
    classes = _classes(contents, None if label_name else labels)

    if contents.kind in ("array", "table") and not (options.columns or training_shape):
        refuse_unnamed_spikes(contents.values, name)
    axis = options.axis if contents.kind in ("array", "table") else 0
    if contents.kind in ("rows", "spikes") and options.axis:
        raise DendbalError(f"axis = {options.axis} does not apply: the format of {name} says which axis is time.")
    columns = None if contents.kind == "table" and not axis else options.columns  # `read_table` has chosen them.
    shape = training_shape if training_shape and not columns else options.shape
    min_patterns = 1 if training_shape else 2
    values = oriented(contents.values, axis, classes, shape, name, min_patterns)
    values = _select_and_reshape(values, columns, options.shape, name)

    if classes is not None and has_label_file and len(classes) == len(values) + 1 and classes[0] == "0":
        notice("read_as", "There is one label too many, so the first, 0, is taken as the heading that pandas writes.")
        classes = classes[1:]
    if classes is not None and len(classes) != len(values):
        if labels is not None:
            raise DendbalError(f"{name} has {len(values):,} patterns, but there are {len(classes):,} labels.")
        classes = None  # The user did not ask for these labels, so they were a wrong guess.
    _check_finite(values, name)
    headings = contents.headings if len(contents.headings) == values[0].size and not axis else ()
    return Patterns(
        values, classes, None, contents.kind, headings, contents.file_numbers, contents.interval, contents.how
    )


def _classes(contents: Contents, labels: Any) -> np.ndarray | None:
    """Return the given labels as strings or, if none are given, those that came with the patterns."""
    if labels is None:
        labels = contents.labels
    elif isinstance(labels, dict):
        labels = labels_of_files(labels, contents.files) if contents.files else list(labels.values())
    return None if labels is None else as_classes(labels)


def _select_and_reshape(
    values: np.ndarray, columns: tuple[str, ...] | None, shape: tuple[int, ...] | None, name: object
) -> np.ndarray:
    """Apply the settings `columns` and `shape`. The columns have no headings here, so they are chosen by number."""
    if columns:
        rows = values.reshape(len(values), -1)
        no_headings = [()] * rows.shape[1]
        values = rows[:, chosen_columns(columns, no_headings, name)]
    if shape and shape != values.shape[1:]:
        if values.ndim > 2 or values.shape[1] != math.prod(shape):
            raise DendbalError(f"{name} has patterns of shape {values.shape[1:]}, which shape = {shape} does not fit.")
        values = values.reshape(len(values), *shape)
    return values


def _check_finite(values: np.ndarray, name: object) -> None:
    """Refuse NaN and infinite values. Values above 1e100 count as infinite, since they are squared and summed."""
    if values.dtype.kind != "f":
        return
    largest = min(1e100, float(np.finfo(values.dtype).max))
    is_bad = ~(np.abs(values) <= largest)  # NaN fails every comparison.
    if is_bad.any():
        first = f"the first in pattern {is_bad.argmax() // is_bad[0].size} (counted from 0)"
        raise DendbalError(f"{name} has {is_bad.sum()} NaN or infinite value(s), {first}. Fill in or remove them.")
