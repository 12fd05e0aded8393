"""Tables of numbers in text, as people and spreadsheets save them."""

import codecs
import csv
import gzip
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DendbalError

MAX_BYTES = 2_000_000_000
SAMPLE = 200  # rows that decide the layout
FORM = r"[+-]?(?:(?:[1-9]\d?\d?(?:[{0} ']\d\d\d)+|\d+)(?:[{1}]\d*)?|[{1}]\d+)(?:[eE][+-]?\d+)?"
POINT, COMMA = FORM.format(",", "."), FORM.format(".", ",")
# Also what stands in a number's place, so that a bad value is reported and not skipped as a name.
VALUE = re.compile(rf"[$€£]?({POINT}|{COMMA}) ?[%$€£]?|[+-]?(nan?|#?n/a|inf|null)|#\S+[!?#]", re.I)
SUMMARY = re.compile(r"(grand )?total:?|sum|mean|average", re.I)
Row = tuple[int, list[str]]


def _decode(data: bytearray) -> str:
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


def _content(path: Path) -> bytearray:
    content = bytearray()
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        while max(path.stat().st_size, len(content)) <= MAX_BYTES:
            if not (block := stream.read(2**22)):
                return content
            content += block
    raise DendbalError(f"{path} holds more than {MAX_BYTES:,} bytes of text. Save it as .npy.")


def lines_of(path: Path | str) -> list[str]:
    """Of a file, or of text."""
    text = _decode(_content(path)) if isinstance(path, Path) else path
    if "\0" in text:
        raise DendbalError(f"{path} is not text, or is damaged. Save it as CSV, .npy, .npz or .mat.")
    for old, new in zip("\ufeff\u200b\x1a\xa0\u202f\u2212", ["", "", "", " ", " ", "-"], strict=True):
        text = text.replace(old, new)
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def split(
    given: list[str], is_key: Callable[[str], bool] | None = None, commented: bool = False, delimiter: str = ""
) -> Iterator[Row]:
    """With `commented`, headings may stand in a comment above the numbers, as NumPy writes them."""
    if declared := re.match(r'"?sep=(.)', given[0], re.I):
        return _rows(["", *given[1:]], declared[1])
    lines = ["" if line.startswith("# ") else line for line in given]
    sample = [line[:2000] for line in islice(filter(str.strip, lines), SAMPLE)]
    wordless = [line for line in sample if not re.search(r"[^\W\d_eE]", line)]

    def covered(delimiter: str) -> int:
        """The digits that end up in numbers: all of them only with the right delimiter. A known heading is surer."""
        if is_key:
            return any(is_key(cell) for _, row in _rows(sample, delimiter) for cell in row)
        cells = (cell for _, row in _rows(wordless or sample[len(sample) > 1 :], delimiter) for cell in row)
        return sum(sum(map(str.isdigit, cell)) for cell in cells if VALUE.fullmatch(cell))

    delimiter = delimiter or max((d for d in ",;\t| " if d == " " or d in "".join(sample[-3:])), key=covered)
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    if commented and first:
        pair = [cells for _, cells in _rows([given[first - 1][2:], lines[first]], delimiter)]
        if len({*map(len, pair)}) == 1 and [any(map(VALUE.fullmatch, cells)) for cells in pair] == [False, True]:
            lines[first - 1] = given[first - 1][2:]
    return _rows(lines, delimiter)


def numbers(rows: list[tuple[int, str]], path: Any, advice: str = "") -> np.ndarray:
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
            f"Replace the value or remove the row{advice}."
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
    rows = split(lines_of(path), is_key)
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
