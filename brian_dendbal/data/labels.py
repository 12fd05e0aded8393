"""The classes of patterns, from a file of their own or from an array."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DendbalError
from . import arrays, pictures
from .pattern_tables import CLASS
from .tables import VALUE, lines_of, split

_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d*)?([eE][+-]?\d+)?", re.ASCII)


def read_labels(path: Path) -> Any:
    """An array, or {file name: label} if a table names pictures."""
    if path.suffix.lower() in arrays.ENDINGS:
        with arrays.opened_arrays(path) as stored:
            if len(stored) != 1:
                raise DendbalError(f"{path} must hold the labels alone, but it has: {', '.join(stored)}.")
            return arrays.fetch(stored, next(iter(stored)), path)
    with arrays.reading(path):
        lines = lines_of(path)
        marked = next((mark for mark in "\t;,|" if mark in "".join(lines[:50])), None)
        rows = [cells for _, cells in split(lines, commented=True, delimiter=marked or " ")]
    if len(rows) <= 1:
        return sum(rows, [])
    if not marked and not VALUE.fullmatch(rows[-1][0]):  # Names with spaces.
        rows = [cells if _is_picture(cells[0]) else [" ".join(cells)] for cells in rows]
    first, width = rows[0], len(rows[-1])
    is_heading = first not in rows[1:] and not any(VALUE.fullmatch(x) or _is_picture(x) for x in first)
    body = rows[is_heading or first[0] == "" :]
    if any(len(cells) != width for cells in body):
        raise DendbalError(f"The rows of {path} differ in length. Give each pattern one label.")
    columns = [*zip(*body, strict=True)]
    named = [x for x, heading in zip(columns[::-1], first[::-1], strict=False) if CLASS.fullmatch(heading)]
    files = [x for x in columns if all(map(_is_picture, x))]
    if not named and width > 1 and all(_NUMBER.fullmatch(x) and float(x) in (0, 1) for cells in body for x in cells):
        return np.array(body, dtype=float)
    is_keyed = width == 2 and (files == columns[:1] or len({*columns[0]}) == len(body))
    if len(named) != 1 and not (width == 1 or is_keyed):
        raise DendbalError(f"{path} has {width} columns. Head one of them 'label'.")
    labels = (named or columns)[-1]
    return dict(zip(files[0], labels, strict=True)) if files else labels


def _is_picture(name: str) -> bool:
    return Path(name).suffix.lower() in pictures.ENDINGS


def of_files(labels: dict[str, str], files: Sequence[Path]) -> list[str]:
    """Names may have any of the folders that hold the file."""
    by_parts = {Path(name.replace("\\", "/")).parts: label for name, label in labels.items()}
    found = []
    for file in files:
        if not (keys := [file.parts[k:] for k in range(len(file.parts)) if file.parts[k:] in by_parts]):
            raise DendbalError(f"The labels name pictures, but not {file}.")
        found.append(by_parts[keys[0]])
    return found


def as_classes(labels: Any) -> np.ndarray:
    """As text, in which 1 and 1.0 are the same. One-hot rows are decoded."""
    with arrays.reading("the labels", "Give one for each pattern."):
        labels = np.squeeze(arrays.dense(labels, "The labels"))
        if labels.ndim == 2 and np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all():
            labels = labels.argmax(axis=1)
        if labels.ndim > 1:
            raise DendbalError(f"The labels have the shape {labels.shape}. Give one for each pattern.")
        words = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in np.ravel(labels).tolist())
        return np.array([f"{float(x):.17g}" if _NUMBER.fullmatch(x) else x for x in map(str.strip, words)])
