"""Which rows and columns of a table are patterns. What is left out is always told."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..description.parameters import Parameters
from ..errors import DendbalError, log, unknown
from .arrays import check_size
from .tables import SAMPLE, SUMMARY, VALUE, Row, lines_of, numbers, split

_UNIT = r"(?:[ _/]*(?:\(.*\)|\[.*\])|[ _/]+(?:in )?(?:[mµμun]?s|m?secs?|(?:milli)?seconds|min|minutes|h|hours|days))?"
CLASS = re.compile(r"(?:labels?|class(?:es)?|target|digit|category|species|condition)(?:[ _]?(?:id|name|label))?", re.I)
_INDEX = re.compile(rf"unnamed: 0|index|id|#|name|file(?:name)?|(?:times?|time[ _]?stamps?|date|datetime){_UNIT}", re.I)
_MAYBE_TIME = re.compile(rf"(?:t|secs?|seconds|ms|frame|sample|trial){_UNIT}", re.I)  # If it also never falls.
_FORMAT_1 = re.compile(r"unnamed: 0|index|id|#|labels?|class|target|digit|name|time|timestamp|date", re.I)
_RANGE = re.compile(r"-?\d{1,9}|(-?\d{1,9})?:(-?\d{1,9})?")


def _counts(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _rises(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.all(np.diff(values) > 0))


def _take_header(head: list[Row], width: int, header: bool | None, path: Any) -> list[tuple[str, ...]]:
    """Remove titles and headings from the top of `head`. Returns each column's, such as a name and a unit."""
    names: list[list[str]] = []
    while head:
        line, cells = head[0]
        numeric = any(map(VALUE.fullmatch, cells))
        title = len(cells) < min(width, 3) and not VALUE.fullmatch(cells[0])
        corner = (
            CLASS.fullmatch(cells[0])
            or _INDEX.fullmatch(cells[0])
            or (not cells[0] and cells[1:3] in (["0", "1"], ["1", "2"]))
        )
        numbered = not names and (corner if header is None else header)
        if numeric and not title and not numbered:
            break
        if (numeric and not header) or len(cells) != width:
            log.warning(f"{path}: line {line} ('{' '.join(cells)[:40]}') is taken as a heading.")
        if len(cells) >= width - 1 and not title:
            names.append(["-"] * (width - len(cells)) + cells)  # R leaves out the corner
        del head[0]
    return [tuple(row[j] for row in names if j < len(row)) for j in range(max([width, *map(len, names[-1:])]))]


def chosen_columns(wanted: Sequence[str], names: Sequence[tuple[str, ...]], path: Any) -> list[int]:
    """Each of `wanted` is a heading, a number from 0, or a range as in Python."""
    found, every = [], range(len(names))
    for item in wanted:
        headed = [j for j in every if item.lower() in map(str.lower, names[j])]
        ends = [int(x) if x else None for x in item.split(":")] if _RANGE.fullmatch(item) else []
        if ends and all(-len(names) <= (end or 0) < len(names) + place for place, end in enumerate(ends)):
            counted = [*every[slice(*ends)]] if len(ends) > 1 else [every[ends[0] or 0]]
            if headed and headed != counted:
                exact = f"{headed[0]}:{headed[0] + 1}"
                raise DendbalError(f"{path}: {item} is both a heading and another column's number. Write {exact}.")
            headed = counted
        if not headed and (ends or not any(names)):
            raise DendbalError(f"{path} has columns 0 to {len(names) - 1}, so it has no {item}.")
        if not headed:
            raise DendbalError(f"{path}: {unknown('column', item, [x[0] for x in names[:100]])}")
        found += headed
    return found


def is_plain(heading: str) -> bool:
    return not any(kind.fullmatch(heading) for kind in (CLASS, _INDEX, _MAYBE_TIME))


def read_table(source: Path | str, options: Parameters, labels: str | None, as_format_1: bool) -> tuple[Any, Any, Any]:
    """The numbers, their headings and the labels of a file or of text. Runs of format 1 knew fewer headings."""
    rows, path = split(lines_of(source), commented=not as_format_1), source if isinstance(source, Path) else "The table"
    header, wanted = options.header if isinstance(source, Path) else True, None if options.axis else options.columns
    head = list(islice(rows, SAMPLE))
    widths = Counter(len(cells) for _, cells in head[::-1] if any(map(VALUE.fullmatch, cells)))
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    names = _take_header(head, width, header, path) if width else []
    numeric = [j for j in range(width) if any(VALUE.fullmatch(c[j]) for _, c in head if len(c) > j)]
    classes = [j for j in range(width) if any(map(CLASS.fullmatch, names[j]))]
    text = [j for j in range(width) if j not in numeric and len({c[j] for _, c in head if len(c) > j}) > 1]
    classes = chosen_columns([labels], names, path) if labels else classes or text
    columns = [j for j in numeric if j not in classes and not any(map(_INDEX.fullmatch, names[j]))]
    if as_format_1:
        names = [
            x[-1:] if any(map(_FORMAT_1.fullmatch, x[-1:])) or x[-1:] == ("",) else ("-",) * bool(x) for x in names
        ]
        columns = [j for j in numeric if not any(map(_FORMAT_1.fullmatch, names[j]))]
    columns = [j for j in columns if j or names[0][:1] != ("",)]
    if wanted:
        columns = [j for j in chosen_columns(wanted, names, path) if not (labels and j in classes)]
        classes = [j for j in classes if j not in columns]
    if not columns:
        raise DendbalError(f"{path} holds no rows of plain numbers. Save one pattern per row, as CSV.")
    body, found = [], []
    # Under a heading, a last column that is no data may be empty.
    least, most = max(columns) + 1 if any(names) else width, len(names)
    for line, cells in chain(head, rows):
        if not least <= len(cells) <= most:
            raise DendbalError(
                f"{path}, line {line} has {len(cells)} value(s) where other rows have {width}. Its last value is "
                "missing, the rows are ragged, or the file is truncated: complete or remove that row."
            )
        if SUMMARY.fullmatch(cells[0]):
            log.warning(f"{path}: line {line} ('{cells[0]}') is left out as a summary.")
        else:
            body.append((line, "\t".join([cells[j] or "(empty)" for j in columns])))
            found += [cells[j] if j < len(cells) else "" for j in classes[:1]]
        check_size((len(body), width), path)
    table, has_names = numbers(body, path, "; for a header, use --set header=true"), any(names)
    if header is None and not has_names and len(table) > 1:
        # Numbered columns, or a rising axis such as frequencies that stands out from the data.
        first, top = table[0], table[1:].max()
        scale = _rises(first) and (first[-1] > 2 * top > 0 or (len(first) > 7 and not _rises(table[1])))
        scale |= not as_format_1 and not np.any(first % 1) and np.median(first) > 10 * np.abs(table[1:]).max() > 0
        if scale or (_counts(first) and (len(first) > 2 or np.any(table % 1) or top > 1)):
            raise DendbalError(
                f"{path}, line {body[0][0]} ({first[0]:g}, {first[1]:g}, ...) may be a header or a pattern. "
                "Say which with --set header=true or --set header=false."
            )
    if width == 2 and not has_names and not np.any(table % 1):
        log.warning(f"{path} is read as two columns of integers. Use points if its commas are decimal marks.")
    if not wanted:
        table, columns = _without_axes(table, columns, names, classes if labels else (), path)
    return table, tuple(names[j][0] for j in columns if names[j]), found if len(classes) == 1 else None


def _without_axes(
    table: np.ndarray, columns: list[int], names: list[tuple[str, ...]], told: Any, path: Any
) -> tuple[np.ndarray, list[int]]:
    def is_axis(place: int) -> bool:
        values, headed = table[:, place], any(map(_MAYBE_TIME.fullmatch, names[columns[place]]))
        return (headed and bool(np.all(np.diff(values) >= 0) and np.ptp(values))) or (not place and _counts(values))

    if len(table) > 2 and (kept := [place for place in range(len(columns)) if not is_axis(place)]):
        table, columns = table[:, kept] if len(kept) < len(columns) else table, [columns[place] for place in kept]

    def name(j: int) -> str:
        return f"'{names[j][0]}'" if any(names[j][:1]) else f"{j} (counted from 0)"

    if left_out := sorted({*range(len(names))} - {*columns, *told}):
        log.warning(f"{path}: left out as index, time or labels: column {', '.join(map(name, left_out[:10]))}.")
    n = len(columns) - 1
    for j, others in ((0, table[:, 1:]), (n, table[:, :-1])) if n else ():
        # Classes beside fractions or beside a square image, or a time axis.
        column, square = table[:, j], n > 15 and math.isqrt(n) ** 2 == n
        classes = (
            not np.any(column % 1)
            and column.max() > 1
            and (square or bool(np.any(others[:SAMPLE] % 1)) or others.max() <= 1)
        )
        if classes or (len(column) > 7 and _rises(column)):
            rest = f"{columns[0]}:{columns[j]}" if j else f"{columns[1]}:{columns[-1] + 1}"
            advice = f"If it holds labels or times, --set labels={columns[j]} or --set columns={rest}."
            log.warning(f"{path}: column {name(columns[j])} is kept as data. {advice}")
    return table, columns
