"""Tables of numbers in text, as people and spreadsheets save them. What is left out is always told."""

import codecs
import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ..errors import DendbalError, log
from .arrays import check_size

MAX_BYTES = 2_000_000_000
SAMPLE = 200  # rows that decide the layout
FORM = r"[+-]?(?:(?:[1-9]\d?\d?(?:[{0} ']\d\d\d)+|\d+)(?:[{1}]\d*)?|[{1}]\d+)(?:[eE][+-]?\d+)?"
POINT, COMMA = FORM.format(",", "."), FORM.format(".", ",")
# Also what stands in a number's place, so that a bad value is reported and not skipped as a name.
VALUE = re.compile(rf"[$€£]?({POINT}|{COMMA}) ?[%$€£]?|[+-]?(nan?|#?n/a|inf|null)|#\S+[!?#]", re.I)
LABEL = re.compile(r"unnamed: 0|index|id|#|labels?|class|target|digit|name|time|timestamp|date", re.I)
Row = tuple[int, list[str]]


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:  # digits are the same in all code pages
        return data.decode("cp1252", "replace")


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Line numbers and cells, without blank rows and trailing delimiters."""
    spaced = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(spaced, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = list(map(str.strip, row))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _split(path: Path, is_key: Callable[[str], bool] | None = None) -> Iterator[Row]:
    if path.stat().st_size > MAX_BYTES:
        raise DendbalError(f"{path} is larger than {MAX_BYTES:,} bytes. Save it as .npy.")
    text = _decode(path.read_bytes())
    if "\0" in text:
        raise DendbalError(f"{path} is not text, or is damaged. Save it as CSV, .npy, .npz or .mat.")
    for old, new in zip("\ufeff\u200b\x1a\xa0\u202f\u2212", ["", "", "", " ", " ", "-"], strict=True):
        text = text.replace(old, new)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if declared := re.match(r'"?sep=(.)', lines[0], re.I):
        return _rows(["", *lines[1:]], declared[1])
    lines = ["" if line.startswith("# ") else line for line in lines]
    sample = [line[:2000] for line in islice(filter(str.strip, lines), SAMPLE)]

    def covered(delimiter: str) -> int:
        """The digits that end up in numbers: all of them only with the right delimiter. A known heading is surer."""
        cells = (cell for _, row in _rows(sample, delimiter) for cell in row)
        if is_key:
            return any(map(is_key, cells))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if VALUE.fullmatch(cell))

    return _rows(lines, max((d for d in ",;\t| " if d == " " or d in "".join(sample[-3:])), key=covered))


def numbers(rows: list[tuple[int, str]], path: Path) -> np.ndarray:
    """Rows of tab-joined cells as numbers, with one decimal mark for the whole table."""

    def misfit(form: str) -> str | None:
        fits = re.compile(form, re.ASCII).fullmatch
        cells = ((line, cell) for line, row in rows for cell in row.split("\t"))
        return next((f"line {line}: '{cell[:40]}'" for line, cell in cells if not fits(cell)), None)

    if not any(re.search(r"[^0-9.\teE+-]", row) for _, row in rows):
        with suppress(ValueError):  # the usual table needs no look at each cell
            return np.loadtxt((row for _, row in rows), delimiter="\t", ndmin=2)
    point, comma, first_comma = misfit(POINT), misfit(COMMA), misfit("[^,]*")
    if point and comma:
        both = f"{point} (with decimal points) or {comma} (with decimal commas)"
        raise DendbalError(
            f"{path}, {both if first_comma and point != comma else point} is not a number. "
            "Replace the value or remove the row; for a header, use --set header=true."
        )
    if first_comma and not point and not comma:
        raise DendbalError(
            f"{path}, {first_comma} has a decimal comma or a thousands separator. "
            "Save the table with decimal points and without thousands separators."
        )
    marks = str.maketrans(",", ".", ". '") if point else str.maketrans("", "", ", '")
    return np.loadtxt((row.translate(marks) for _, row in rows), delimiter="\t", ndmin=2)


def named_rows(path: Path, is_key: Callable[[str], bool], key: str, most: int) -> tuple[list[str], list[Row]]:
    """The first row that has the heading `key`, and the rows of text below it, at its width."""
    rows = _split(path, is_key)
    headings = next((cells for _, cells in islice(rows, SAMPLE) if any(map(is_key, cells))), None)
    if headings is None:
        raise DendbalError(f"{path} has no column headed '{key}'.")
    body = [(line, cells) for line, cells in islice(rows, most + 1) if cells != headings]
    if not body or next(rows, len(body) > most):
        raise DendbalError(f"{path} must have from 1 to {most:,} rows below its headings.")
    for line, cells in body:
        if len(cells) > len(headings):
            raise DendbalError(
                f"{path}, line {line} has {len(cells)} values under {len(headings)} headings. "
                "Put a value that contains the separator in quotes."
            )
    return headings, [(line, cells + [""] * (len(headings) - len(cells))) for line, cells in body]


def _counts(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _rises(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.all(np.diff(values) > 0))


def _take_header(head: list[Row], width: int, header: bool | None, path: Path) -> list[str]:
    """Remove titles and the header from the top of `head`, and return the columns' names."""
    names: list[str] = []
    while head:
        line, cells = head[0]
        numeric = any(map(VALUE.fullmatch, cells))
        title = len(cells) < min(width, 3) and not VALUE.fullmatch(cells[0])
        corner = LABEL.fullmatch(cells[0]) or (not cells[0] and cells[1:3] in (["0", "1"], ["1", "2"]))
        numbered = not names and (corner if header is None else header)
        if numeric and not title and not numbered:
            break
        if (numeric and not header) or len(cells) != width:
            log.warning(f"{path}: line {line} ('{' '.join(cells)[:40]}') is taken as a heading.")
        if len(cells) >= width - 1 and not title:
            names = ["-"] * (width - len(cells)) + cells  # R leaves out the corner
        del head[0]
    return names


def read_table(path: Path, header: bool | None) -> np.ndarray:
    """The numbers of a CSV, TSV or TXT file, without titles, header, index and labels."""
    rows = _split(path)
    head = list(islice(rows, SAMPLE))
    widths = Counter(len(cells) for _, cells in head[::-1] if any(map(VALUE.fullmatch, cells)))
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    name = dict(enumerate(_take_header(head, width, header, path) if width else []))
    columns = [j for j in range(width) if any(VALUE.fullmatch(c[j]) for _, c in head if len(c) > j)]
    columns = [j for j in columns if not LABEL.fullmatch(name.get(j, "")) and (j or name.get(0) != "")]
    if not columns:
        raise DendbalError(f"{path} holds no rows of plain numbers. Save one pattern per row, as CSV.")
    body = []
    for line, cells in chain(head, rows):
        if len(cells) != width:
            raise DendbalError(
                f"{path}, line {line} has {len(cells)} value(s) where other rows have {width}. "
                "The rows are ragged or the file is truncated: complete or remove that row."
            )
        if re.fullmatch(r"(grand )?total:?|sum|mean|average", cells[0], re.I):
            log.warning(f"{path}: line {line} ('{cells[0]}') is left out as a summary.")
        else:
            body.append((line, "\t".join([cells[j] or "(empty)" for j in columns])))
        check_size((len(body), width), path)
    table = numbers(body, path)
    if header is None and not name and len(table) > 1:
        # Numbered columns, or a rising axis such as frequencies that stands out from the data.
        first, top = table[0], table[1:].max()
        scale = _rises(first) and (first[-1] > 2 * top or (len(first) > 7 and not _rises(table[1])))
        if scale or (_counts(first) and (len(first) > 2 or np.any(table % 1) or top > 1)):
            raise DendbalError(
                f"{path}, line {body[0][0]} ({first[0]:g}, {first[1]:g}, ...) may be a header or a pattern. "
                "Say which with --set header=true or --set header=false."
            )
    if len(table) > 2 and len(columns) > 1 and _counts(table[:, 0]):
        table, columns = table[:, 1:], columns[1:]
    if left_out := [f"{j + 1} {name.get(j, '')}".strip() for j in range(width) if j not in columns]:
        log.warning(f"{path}: left out as index or labels: column {', '.join(left_out[:10])}.")
    n = len(columns) - 1
    for j, others in ((0, table[:, 1:]), (n, table[:, :-1])) if n else ():
        # Classes beside fractions or beside a square image, or a time axis.
        column, square = table[:, j], n > 15 and math.isqrt(n) ** 2 == n
        classes = not np.any(column % 1) and column.max() > 1 and (square or others.max() <= 1)
        if classes or (len(column) > 7 and _rises(column)):
            advice = "If it holds labels or times, delete it or head it 'label'."
            log.warning(f"{path}: column {columns[j] + 1} is kept as data. {advice}")
    if width == 2 and not name and not np.any(table % 1):
        log.warning(f"{path} is read as two columns of integers. Use points if its commas are decimal marks.")
    return table
