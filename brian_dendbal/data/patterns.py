"""A user's own patterns in their own units, with labels and a test set, from whatever holds them."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..description.parameters import Parameters
from ..errors import DendbalError, log
from .arrays import check_size, existing
from .axes import oriented
from .labels import as_classes, of_files, read_labels
from .pattern_tables import chosen_columns
from .sources import is_container, is_table, read_source

_TRAINING, _TESTING = ("train", "training"), ("test", "testing", "val", "valid", "validation")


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
    headings: tuple[str, ...] = ()


def read_patterns(data: Any, options: Parameters, as_format_1: bool = False) -> Patterns:
    """`as_format_1` leaves out what runs of that format did not look for, so that they get the same inputs."""
    given = data if isinstance(data, Dataset) else Dataset(data)
    source, labels = given.patterns, options.labels if given.labels is None else given.labels
    test = options.test_data if given.test is None else given.test
    test_labels = options.test_labels if given.test_labels is None else given.test_labels
    source = existing(source) if isinstance(source, str | Path) else source
    if isinstance(source, Path) and source.is_dir() and test is None:
        folders = {x.name.lower(): x for x in source.iterdir() if x.is_dir()}
        if all(halves := [[folders[x] for x in names if x in folders] for names in (_TRAINING, _TESTING)]):
            source, test = halves[0][0], halves[1][0]
    found = _read(source, options, labels, as_format_1=as_format_1)
    if test is None:
        if test_labels is not None:
            raise DendbalError("test_labels needs a test set. Give test_data.")
        return found
    if test_labels is None and is_table(source) and isinstance(labels, str) and not _beside(labels, source).is_file():
        test_labels = labels  # The same column.
    if isinstance(test, str) and is_container(source) and not _beside(test, source).exists():
        test, options = source, replace(options, variable=test)
    test = _beside(test, source) if isinstance(test, str | Path) else test
    return replace(found, test=read_like(test, options, test_labels, found.values.shape[1:], found.headings))


def read_like(source: Any, options: Parameters, labels: Any, shape: tuple[int, ...], headings: Any) -> Patterns:
    """Further patterns, laid out as those of training are. Columns with the same headings may be in another order."""
    found = _read(source, options, labels, shape)
    if headings and found.headings and found.headings != headings:
        if len({*headings}) == len(headings) and {*headings} <= {*found.headings}:
            rows = found.values.reshape(len(found.values), -1)
            return replace(found, values=rows[:, [found.headings.index(name) for name in headings]])
        log.warning("These patterns have other headings than those of training. Their columns are taken in order.")
    if found.values.shape[1:] not in (shape, (math.prod(shape),)):
        raise DendbalError(f"These patterns have the shape {found.values.shape[1:]}, and those of training {shape}.")
    return found


def _beside(name: str | Path, source: Any) -> Path:
    """A file that is not where it is said to be may have moved with the patterns."""
    path = Path(name).expanduser()
    moved = source.parent / path.name if isinstance(source, Path) else path
    return moved if not path.exists() and moved.exists() else path


def _read(source: Any, options: Parameters, labels: Any, like: Any = None, as_format_1: bool = False) -> Patterns:
    """`like` is the shape of the training patterns, if these are others."""
    source = existing(source) if isinstance(source, str | Path) else source
    name = source if isinstance(source, Path) else "The array of patterns"
    if is_file := isinstance(labels, str | Path) and _beside(labels, source).is_file():
        labels = read_labels(existing(_beside(labels, source)))
    wanted = str(labels) if isinstance(labels, str | Path) else None
    found = read_source(source, options, wanted, as_format_1)
    if wanted and found.labels is None:
        raise DendbalError(f"labels = {wanted} names no file, and no column or variable of the patterns.")
    if found.values.dtype.kind not in "biuf":
        raise DendbalError(f"{name} holds {found.values.dtype} values. Give an array of real numbers.")
    check_size(found.values.shape, name)

    if isinstance(labels, dict):
        labels = of_files(labels, found.files) if found.files else [*labels.values()]
    classes: Any = found.labels if labels is None or wanted else labels
    classes = None if classes is None else as_classes(classes)
    axis = options.axis if found.kind in ("array", "table") else 0
    columns = None if found.kind == "table" and not axis else options.columns
    shape = like if like and not columns else options.shape
    values = oriented(found.values, axis, None if as_format_1 else classes, shape, name, least=1 if like else 2)
    values = _shaped(values, columns, options.shape, name)
    if is_file and len(classes) == len(values) + 1 and classes[0] == "0":
        log.warning("There is one label too many, so the first, 0, is taken as the heading that pandas writes.")
        classes = classes[1:]
    if classes is not None and len(classes) != len(values):
        if labels is not None:
            raise DendbalError(f"{name} has {len(values):,} patterns, but there are {len(classes):,} labels.")
        classes = None
    if values.dtype.kind == "f" and (bad := ~(np.abs(values) <= min(1e100, float(np.finfo(values.dtype).max)))).any():
        first = f"the first in pattern {bad.argmax() // bad[0].size} (counted from 0)"
        raise DendbalError(f"{name} has {bad.sum()} NaN or infinite value(s), {first}. Fill in or remove them.")
    headings = found.headings if len(found.headings) == values[0].size and not axis else ()
    return Patterns(values, classes, None, found.kind == "sound", headings)


def _shaped(values: np.ndarray, columns: Any, shape: tuple[int, ...] | None, name: Any) -> np.ndarray:
    if columns:
        rows = values.reshape(len(values), -1)
        values = rows[:, chosen_columns(columns, [()] * rows.shape[1], name)]
    if shape and shape != values.shape[1:]:
        if values.ndim > 2 or values.shape[1] != math.prod(shape):
            raise DendbalError(f"{name} has patterns of shape {values.shape[1:]}, which shape = {shape} does not fit.")
        values = values.reshape(len(values), *shape)
    return values
