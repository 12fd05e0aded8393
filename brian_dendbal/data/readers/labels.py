"""Read the labels of patterns from a file of their own or from an array."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...support.errors import DendbalError
from . import arrays, pictures
from .cells import VALUE, lines_of, split_rows
from .contents import dense, reading
from .headings import LABEL

Labelled = tuple[np.ndarray, np.ndarray | None]  # Patterns as rows, and their labels if they have any.
FileLabels = np.ndarray | Sequence[str] | dict[str, str]

_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d*)?([eE][+-]?\d+)?", re.ASCII)


def read_labels(path: Path) -> FileLabels:
    """Read a file of labels. They come in the file's order, or as {file name: label} if a table names pictures."""
    if path.suffix.lower() not in arrays.ENDINGS:
        return _labels_in_table(_read_cells(path), path)
    with arrays.opened_arrays(path) as stored:
        if len(stored) != 1:
            raise DendbalError(f"{path} must hold the labels alone, but it has: {', '.join(stored)}.")
        return next(iter(stored.values())).load(path)


def _read_cells(path: Path) -> list[list[str]]:
    """Split a text file of labels into rows of cells."""
    with reading(path):
        lines = lines_of(path)
        beginning = "".join(lines[:50])
        delimiter = next((mark for mark in "\t;,|" if mark in beginning), " ")
        rows = [cells for _, cells in split_rows(lines, header_in_comment=True, delimiter=delimiter)]
    if len(rows) > 1 and delimiter == " " and not VALUE.fullmatch(rows[-1][0]):
        # The labels are names, so a space is part of one, unless it follows a picture's name.
        rows = [cells if _is_picture(cells[0]) else [" ".join(cells)] for cells in rows]
    return rows


def _labels_in_table(rows: list[list[str]], path: Path) -> FileLabels:
    """Find the labels in a table: its only row, its one-hot rows, or one of its columns."""
    if len(rows) <= 1:
        return rows[0] if rows else []
    first_row = rows[0]
    width = len(rows[-1])
    has_data = any(VALUE.fullmatch(cell) or _is_picture(cell) for cell in first_row)
    is_header = first_row[0] == "" or (first_row not in rows[1:] and not has_data)
    body = rows[1:] if is_header else rows
    if any(len(cells) != width for cells in body):
        raise DendbalError(f"The rows of {path} differ in length. Give each pattern one label.")

    columns = list(zip(*body, strict=True))
    # Headings are matched from the right, because a column of row names may have none.
    headed = zip(reversed(columns), reversed(first_row), strict=False)
    label_columns = [column for column, heading in headed if LABEL.fullmatch(heading)]
    file_columns = [column for column in columns if all(map(_is_picture, column))]
    if not label_columns and width > 1 and all(_is_zero_or_one(cell) for cells in body for cell in cells):
        return np.array(body, dtype=float)
    is_key_and_label = width == 2 and (file_columns == columns[:1] or len(set(columns[0])) == len(body))
    if len(label_columns) != 1 and width != 1 and not is_key_and_label:
        raise DendbalError(f"{path} has {width} columns. Head one of them 'label'.")
    labels = (label_columns or columns)[-1]
    return dict(zip(file_columns[0], labels, strict=True)) if file_columns else labels


def _is_picture(name: str) -> bool:
    return Path(name).suffix.lower() in pictures.ENDINGS


def _is_zero_or_one(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and float(cell) in (0, 1)


def labels_of_files(labels: dict[str, str], files: Sequence[Path]) -> list[str]:
    """Look up each file's label. A key may include folders, and the longest that matches the path's end is used."""
    by_parts = {Path(name.replace("\\", "/")).parts: label for name, label in labels.items()}
    found = []
    for file in files:
        endings = [file.parts[first:] for first in range(len(file.parts))]
        matches = [ending for ending in endings if ending in by_parts]
        if not matches:
            raise DendbalError(f"The labels name pictures, but not {file}.")
        found.append(by_parts[matches[0]])
    return found


def as_classes(labels: ArrayLike) -> np.ndarray:
    """Convert labels to a vector of strings. A one-hot row becomes the position of its 1."""
    with reading("the labels", "Give one for each pattern."):
        labels = np.squeeze(dense(labels, "The labels"))
        if labels.ndim == 2 and np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all():
            labels = labels.argmax(axis=1)
        if labels.ndim > 1:
            raise DendbalError(f"The labels have the shape {labels.shape}. Give one for each pattern.")
        return np.array([_as_text(label) for label in np.ravel(labels).tolist()])


def for_users(classes: np.ndarray) -> np.ndarray:
    """Labels as whole numbers if they all are such, and otherwise as the text that they are."""
    are_whole = all(re.fullmatch(r"0|-?[1-9]\d{0,14}", str(name), re.ASCII) for name in np.unique(classes))
    return classes.astype(np.int64) if are_whole else classes.copy()


def _as_text(label: object) -> str:
    """Write one label as text, so that 1, 1.0 and "1" are the same class."""
    text = arrays.as_text(label).strip()
    return f"{float(text):.17g}" if _NUMBER.fullmatch(text) else text
