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
from .axes import oriented
from .labels import as_classes, of_files, read_labels
from .pattern_tables import chosen_columns, is_plain, read_table
from .sound import spectrogram

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".gz", "")
_TRAINING, _TESTING = ("train", "training"), ("test", "testing", "val", "valid", "validation")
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
    if test_labels is None and _is_table(source) and isinstance(labels, str) and not _beside(labels, source).is_file():
        test_labels = labels  # The same column.
    if isinstance(test, str) and _is_container(source) and not _beside(test, source).exists():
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


def _is_table(source: Any) -> bool:
    return hasattr(source, "to_csv") or (
        isinstance(source, Path) and source.is_file() and source.suffix.lower() in _TEXT
    )


def _is_container(source: Any) -> bool:
    return isinstance(source, Path) and source.is_file() and source.suffix.lower() in arrays.ENDINGS


def _beside(name: str | Path, source: Any) -> Path:
    """A file that is not where it is said to be may have moved with the patterns."""
    path = Path(name).expanduser()
    moved = source.parent / path.name if isinstance(source, Path) else path
    return moved if not path.exists() and moved.exists() else path


def _read(source: Any, options: Parameters, labels: Any, like: Any = None, as_format_1: bool = False) -> Patterns:
    """`like` is the shape of the training patterns, if these are others."""
    source = existing(source) if isinstance(source, str | Path) else source
    name, labels = (
        source if isinstance(source, Path) else "The array of patterns",
        str(labels) if isinstance(labels, Path) else labels,
    )
    if is_file := isinstance(labels, str) and _beside(labels, source).is_file():
        labels = read_labels(existing(_beside(labels, source)))
    if isinstance(source, Path) and options.variable is not None and source.suffix.lower() not in arrays.ENDINGS[1:]:
        log.warning(f"{name} has no variables, so --set variable={options.variable} has no effect.")
    if np.ma.is_masked(source):
        raise DendbalError(f"{name} has masked values. Fill them in, or remove those patterns.")
    axis, columns, is_given, wanted = (
        options.axis,
        options.columns,
        labels is not None,
        labels if isinstance(labels, str) else None,
    )
    own, headings, is_sound = None, tuple[str, ...](), False
    with reading(name) if isinstance(source, Path) else reading("the patterns", "Give rows of equal length."):
        if hasattr(source, "to_csv") and hasattr(source, "columns"):  # A data frame has headings, as a file does.
            source = source.astype({key: int for key, kind in source.dtypes.items() if kind == np.bool_})
            values, headings = np.asarray(source), tuple(map(str, source.columns))
            if not as_format_1 and (wanted or columns or values.dtype == object or not all(map(is_plain, headings))):
                values, headings, own = read_table(source.to_csv(index=False), options, wanted, False)
                columns = columns if axis else None
        elif not isinstance(source, Path):
            values = dense(source, name)
        elif _is_container(source):
            values, own = _in_container(source, options.variable, wanted, as_format_1)
        elif _is_table(source):
            values, headings, own = read_table(source, options, wanted, as_format_1)
            columns = columns if axis else None
        else:
            values, files, own = _media(source, options.shape)
            axis, is_sound, labels = 0, not files, of_files(labels, files) if isinstance(labels, dict) else labels
    if wanted and own is None:
        raise DendbalError(f"labels = {wanted} names no file, and no column or variable of the patterns.")
    if values.dtype.kind not in "biuf":
        raise DendbalError(f"{name} holds {values.dtype} values. Give an array of real numbers.")
    check_size(values.shape, name)
    labels = own if labels is None or wanted else [*labels.values()] if isinstance(labels, dict) else labels
    labels = None if labels is None else as_classes(labels)
    shape, hint = like if like and not columns else options.shape, None if as_format_1 else labels
    values = _shaped(oriented(values, axis, hint, shape, name, 1 if like else 2), columns, options.shape, name)
    if is_file and len(labels) == len(values) + 1 and labels[0] == "0":
        log.warning("There is one label too many, so the first, 0, is taken as the heading that pandas writes.")
        labels = labels[1:]
    if labels is not None and len(labels) != len(values):
        if is_given:
            raise DendbalError(f"{name} has {len(values):,} patterns, but there are {len(labels):,} labels.")
        labels = None
    if values.dtype.kind == "f" and (bad := ~(np.abs(values) <= min(1e100, float(np.finfo(values.dtype).max)))).any():
        first = f"the first in pattern {bad.argmax() // bad[0].size} (counted from 0)"
        raise DendbalError(f"{name} has {bad.sum()} NaN or infinite value(s), {first}. Fill in or remove them.")
    return Patterns(values, labels, None, is_sound, headings if len(headings) == values[0].size and not axis else ())


def _in_container(path: Path, variable: str | None, labels: str | None, as_format_1: bool) -> tuple[np.ndarray, Any]:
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
        return arrays.fetch(stored, name, path), arrays.fetch(stored, key, path) if key else None


def _media(path: Path, shape: tuple[int, ...] | None) -> tuple[np.ndarray, list[Path], Any]:
    """A stack, each picture's file, and its subfolder if all have one. Sound has neither."""
    files = pictures.files_in(path) if path.is_dir() else [path]
    sounds, shown = (sum(x.suffix.lower() in endings for x in files) for endings in ([".wav"], pictures.ENDINGS))
    if sounds > shown:
        return spectrogram(pictures.of_kind(files, [".wav"], path)), [], None
    if not shown:
        raise DendbalError(
            f"{path} is not a CSV, .npy, .npz, .mat, HDF5, TIFF or WAV file, or a folder of pictures or WAV files. "
            "Save it as one of these."
        )
    stack, files = pictures.read_pictures(pictures.of_kind(files, pictures.ENDINGS, path), shape)
    classes = [file.relative_to(path).parts[:-1][:1] for file in files]
    if any(classes) and not all(classes):
        log.warning(f"{path} has pictures both in subfolders and beside them, so none has a class.")
    return stack, files, np.ravel(classes) if all(classes) else None


def _shaped(values: np.ndarray, columns: Any, shape: tuple[int, ...] | None, name: Any) -> np.ndarray:
    if columns:
        rows = values.reshape(len(values), -1)
        values = rows[:, chosen_columns(columns, [()] * rows.shape[1], name)]
    if shape and shape != values.shape[1:]:
        if values.ndim > 2 or values.shape[1] != math.prod(shape):
            raise DendbalError(f"{name} has patterns of shape {values.shape[1:]}, which shape = {shape} does not fit.")
        values = values.reshape(len(values), *shape)
    return values
