"""Decide which rows and columns of a table are patterns, and warn of those that are left out."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...circuit.parameters.parameters import Parameters
from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from .arrays import check_size
from .tables import SAMPLE_ROWS, SUMMARY, VALUE, Row, parse_numbers, split_rows

Headings = list[tuple[str, ...]]  # For each column, its cell in each header row, such as a name and a unit.

_UNIT = r"(?:[ _/]*(?:\(.*\)|\[.*\])|[ _/]+(?:in )?(?:[mµμun]?s|m?secs?|(?:milli)?seconds|min|minutes|h|hours|days))?"
LABEL_HEADING = re.compile(
    r"(?:labels?|class(?:es)?|target|digit|category|species|condition)(?:[ _]?(?:id|name|label))?", re.I
)
_INDEX_HEADING = re.compile(
    rf"unnamed: 0|index|id|#|name|file(?:name)?|(?:times?|time[ _]?stamps?|date|datetime){_UNIT}", re.I
)
# A column with such a heading is a time axis only if its values never fall.
_MAYBE_TIME_HEADING = re.compile(rf"(?:t|secs?|seconds|ms|frame|sample|trial){_UNIT}", re.I)
_NUMBER_OR_RANGE = re.compile(r"-?\d{1,9}|(-?\d{1,9})?:(-?\d{1,9})?")


def read_table(
    lines: list[str], file: Path | None, options: Parameters, labels: str | None
) -> tuple[np.ndarray, tuple[str, ...], list[str] | None]:
    """Read the lines of a file, or of a data frame's CSV text. Return its numbers, their headings and the labels.

    `labels` names the column of labels.
    """
    path = file or "The table"
    header = options.header if file else True
    wanted = None if options.axis else options.columns  # If patterns are columns, their inputs are chosen later.

    # The first rows decide the layout.
    rows = split_rows(lines, header_in_comment=True)
    head = list(islice(rows, SAMPLE_ROWS))
    width = _usual_width(head)
    names = _take_header(head, width, header, path) if width else []
    numeric = [column for column in range(width) if any(map(VALUE.fullmatch, _cells_in(head, column)))]
    label_columns = chosen_columns([labels], names, path) if labels else _guess_label_columns(head, width, names)

    unlabelled = [column for column in numeric if column not in label_columns]
    columns = [column for column in unlabelled if not _matches(_INDEX_HEADING, names[column])]
    if 0 in columns and names[0][:1] == ("",):  # pandas writes its index under an empty heading.
        columns.remove(0)
    named_labels = label_columns if labels else []
    if wanted:
        columns = [column for column in chosen_columns(wanted, names, path) if column not in named_labels]
        label_columns = [column for column in label_columns if column not in columns]
    if not columns:
        raise DendbalError(f"{path} holds no rows of plain numbers. Save one pattern per row, as CSV.")

    body, row_labels = _read_body(chain(head, rows), width, names, columns, label_columns, path)
    if not body:
        raise DendbalError(f"{path} has no rows of data.")
    table = parse_numbers(body, path, "; for a header, use --set header=true")
    has_header = any(names)
    if header is None and not has_header and len(table) > 1 and _first_row_may_be_header(table):
        line, _ = body[0]
        first_values = ", ".join(f"{value:g}" for value in table[0, :2])
        raise DendbalError(
            f"{path}, line {line} ({first_values}, ...) may be a header or a pattern. "
            "Say which with --set header=true or --set header=false."
        )
    if width == 2 and not has_header and _are_whole(table):
        notice("read_as", f"{path} is read as two columns of integers. Use points if its commas are decimal marks.")
    if not wanted:
        table, columns = _without_index_columns(table, columns, names)
        _warn_of_left_out_columns([*columns, *named_labels], names, path)
        _warn_of_doubtful_columns(table, columns, names, path)
    headings = tuple(names[column][0] for column in columns if names[column])
    return table, headings, row_labels if len(label_columns) == 1 else None


def chosen_columns(wanted: Sequence[str], names: Sequence[tuple[str, ...]], path: object) -> list[int]:
    """Return the numbers of the `wanted` columns. Each item is a heading, a number from 0, or a range as in Python."""
    chosen = []
    for item in wanted:
        by_heading = [column for column, headings in enumerate(names) if item.lower() in map(str.lower, headings)]
        is_numeric = _NUMBER_OR_RANGE.fullmatch(item)
        by_number = _columns_by_number(item, len(names)) if is_numeric else None
        if by_heading and by_number is not None and by_heading != by_number:
            exact = f"{by_heading[0]}:{by_heading[0] + 1}"
            raise DendbalError(f"{path}: {item} is both a heading and another column's number. Write {exact}.")
        columns = by_heading or by_number
        if not columns:
            if is_numeric or not any(names):
                raise DendbalError(f"{path} has columns 0 to {len(names) - 1}, so it has no {item}.")
            raise DendbalError(f"{path}: {unknown('column', item, [headings[0] for headings in names[:100]])}")
        chosen += columns
    return chosen


def _columns_by_number(item: str, count: int) -> list[int] | None:
    """Return the columns that a number or a range such as "1:65" means, or None if it lies outside the table."""
    every = range(count)
    if ":" not in item:
        return [every[int(item)]] if -count <= int(item) < count else None
    start, stop = (int(end) if end else None for end in item.split(":"))
    if -count <= (start or 0) < count and -count <= (stop or 0) <= count:
        return list(every[start:stop])
    return None


def is_data_heading(heading: str) -> bool:
    """Whether nothing in a heading suggests labels, an index or a time axis."""
    return not any(pattern.fullmatch(heading) for pattern in (LABEL_HEADING, _INDEX_HEADING, _MAYBE_TIME_HEADING))


def _matches(pattern: re.Pattern[str], cells: Iterable[str]) -> bool:
    """Whether any of the cells matches the pattern in full."""
    return any(map(pattern.fullmatch, cells))


def _cells_in(rows: list[Row], column: int) -> list[str]:
    return [cells[column] for _, cells in rows if len(cells) > column]


def _counts_up(values: np.ndarray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _rises(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.all(np.diff(values) > 0))


def _are_whole(values: np.ndarray) -> bool:
    return not np.any(values % 1)


def _usual_width(rows: list[Row]) -> int:
    """Return the most common length of the rows that hold a number. In a tie, the longest wins."""
    counts = Counter(len(cells) for _, cells in rows if _matches(VALUE, cells))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _take_header(head: list[Row], width: int, header: bool | None, path: object) -> Headings:
    """Remove titles and header rows from the top of `head`, and return each column's headings.

    `header` is the user's word on whether a first row that holds numbers is a header.
    """
    header_rows: list[list[str]] = []
    while head:
        line, cells = head[0]
        has_numbers = _matches(VALUE, cells)
        is_title = len(cells) < min(width, 3) and not VALUE.fullmatch(cells[0])
        is_first_header = not header_rows and (_starts_like_header(cells) if header is None else header)
        if has_numbers and not is_title and not is_first_header:
            break
        if (has_numbers and not header) or len(cells) != width:
            notice("read_as", f"{path}: line {line} ('{' '.join(cells)[:40]}') is taken as a heading.")
        if len(cells) >= width - 1 and not is_title:
            padding = ["-"] * (width - len(cells))  # R writes no heading above the row names.
            header_rows.append(padding + cells)
        del head[0]
    count = max(width, len(header_rows[-1])) if header_rows else width
    return [tuple(row[column] for row in header_rows if column < len(row)) for column in range(count)]


def _starts_like_header(cells: list[str]) -> bool:
    """Whether a row begins as a header of numbered columns does: "label,0,1", "id,0,1" or ",0,1"."""
    if not cells[0]:
        return cells[1:3] in (["0", "1"], ["1", "2"])
    return bool(LABEL_HEADING.fullmatch(cells[0]) or _INDEX_HEADING.fullmatch(cells[0]))


def _guess_label_columns(head: list[Row], width: int, names: Headings) -> list[int]:
    """Return the columns that are headed as labels or, if there are none, the columns of text that varies."""
    headed = [column for column in range(width) if _matches(LABEL_HEADING, names[column])]
    if headed:
        return headed
    text_columns = [column for column in range(width) if not _matches(VALUE, _cells_in(head, column))]
    return [column for column in text_columns if len(set(_cells_in(head, column))) > 1]


def _read_body(
    rows: Iterable[Row], width: int, names: Headings, columns: list[int], label_columns: list[int], path: object
) -> tuple[list[tuple[int, str]], list[str]]:
    """Return each row's line number and tab-joined data cells, and each row's label. Summary rows are left out."""
    body = []
    labels = []
    # Under a header, a row may end early if the cells that it lacks are not data.
    min_cells = max(columns) + 1 if any(names) else width
    for line, cells in rows:
        if not min_cells <= len(cells) <= len(names):
            raise DendbalError(
                f"{path}, line {line} has {len(cells)} value(s) where other rows have {width}. Its last value is "
                "missing, the rows are ragged, or the file is truncated: complete or remove that row."
            )
        if SUMMARY.fullmatch(cells[0]):
            notice("left_out", f"{path}: line {line} ('{cells[0]}') is left out as a summary.")
        else:
            body.append((line, "\t".join([cells[column] or "(empty)" for column in columns])))
            if label_columns:
                labels.append(cells[label_columns[0]] if label_columns[0] < len(cells) else "")
        check_size((len(body), width), path)
    return body, labels


def _first_row_may_be_header(table: np.ndarray) -> bool:
    """Whether the first row looks like column numbers, or like an axis such as frequencies, and not like the rest."""
    first = table[0]
    largest = table[1:].max()
    if _rises(first):
        ends_far_above = first[-1] > 2 * largest > 0
        rises_alone = len(first) > 7 and not _rises(table[1])
        if ends_far_above or rises_alone:
            return True
    if _are_whole(first) and np.median(first) > 10 * np.abs(table[1:]).max() > 0:
        return True
    # A first row of just 0, 1 is an ordinary pattern in a binary table.
    return _counts_up(first) and bool(len(first) > 2 or not _are_whole(table) or largest > 1)


def _without_index_columns(table: np.ndarray, columns: list[int], names: Headings) -> tuple[np.ndarray, list[int]]:
    """Drop the time axes, and a first column that counts the rows. `columns` are the table's numbers in the file."""

    def is_index(place: int) -> bool:
        values = table[:, place]
        if _matches(_MAYBE_TIME_HEADING, names[columns[place]]) and np.all(np.diff(values) >= 0) and np.ptp(values):
            return True
        return place == 0 and _counts_up(values)

    if len(table) <= 2:
        return table, columns
    kept = [place for place in range(len(columns)) if not is_index(place)]
    if not kept or len(kept) == len(columns):
        return table, columns
    return table[:, kept], [columns[place] for place in kept]


def _column_name(column: int, names: Headings) -> str:
    """Name a column in a message: by its heading, or else by its number."""
    return f"'{names[column][0]}'" if any(names[column][:1]) else f"{column} (counted from 0)"


def _warn_of_left_out_columns(used: list[int], names: Headings, path: object) -> None:
    left_out = sorted(set(range(len(names))) - set(used))
    if left_out:
        listed = ", ".join(_column_name(column, names) for column in left_out[:10])
        notice("left_out", f"{path}: left out as index, time or labels: column {listed}.")


def _warn_of_doubtful_columns(table: np.ndarray, columns: list[int], names: Headings, path: object) -> None:
    """Warn if the first or the last data column looks like labels or like a time axis."""
    if len(columns) == 1:
        return

    def warn(column: int, other_columns: str) -> None:
        advice = f"If it holds labels or times, --set labels={column} or --set columns={other_columns}."
        notice("read_as", f"{path}: column {_column_name(column, names)} is kept as data. {advice}")

    if _looks_like_labels_or_times(table[:, 0], table[:, 1:]):
        warn(columns[0], f"{columns[1]}:{columns[-1] + 1}")
    if _looks_like_labels_or_times(table[:, -1], table[:, :-1]):
        warn(columns[-1], f"{columns[0]}:{columns[-1]}")


def _looks_like_labels_or_times(column: np.ndarray, others: np.ndarray) -> bool:
    """Whether a column rises throughout, or holds whole numbers beside a square image, fractions or values up to 1."""
    if _are_whole(column) and column.max() > 1:
        count = others.shape[1]
        is_square_image = count > 15 and math.isqrt(count) ** 2 == count
        if is_square_image or not _are_whole(others[:SAMPLE_ROWS]) or others.max() <= 1:
            return True
    return len(column) > 7 and _rises(column)
