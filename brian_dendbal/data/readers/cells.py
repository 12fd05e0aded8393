"""Split text files and workbooks into rows of cells, and turn cells into numbers, whatever their decimal mark."""

import csv
import gzip
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from ...support.errors import DendbalError
from .contents import library, named, only_choice

Row = tuple[int, list[str]]  # A line number, and the cells of that line.

WORKBOOKS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".xls": "xlrd"}  # With the library that pandas needs.
# A few headings are too little text to tell code pages apart, and numbers are the same in all of them.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
MAX_BYTES = 2_000_000_000
SAMPLE_ROWS = 200  # This many rows at the top decide the layout.
_NUMBER = r"[+-]?(?:(?:[1-9]\d?\d?(?:[{thousands} ']\d\d\d)+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
_WITH_POINT = _NUMBER.format(thousands=",", decimal=".")
_WITH_COMMA = _NUMBER.format(thousands=".", decimal=",")
# A number, or what stands in its place, such as NaN or #DIV/0!. So a bad value is reported, and not skipped as a name.
VALUE = re.compile(rf"[$€£]?({_WITH_POINT}|{_WITH_COMMA}) ?[%$€£]?|[+-]?(nan?|#?n/a|inf|null)|#\S+[!?#]", re.I)
_MISSING = re.compile(r"(?<![^\t])(nan?|#?n/a|null|\(empty\))(?![^\t])", re.I)
SUMMARY = re.compile(r"(grand )?total:?|sum|mean|average", re.I)
_LETTER_EXCEPT_E = re.compile(r"[^\W\d_eE]")
_REPLACED_CHARACTERS = {
    "\ufeff": "",  # Byte-order mark.
    "\u200b": "",  # Zero-width space.
    "\x1a": "",  # DOS's end of file.
    "\xa0": " ",  # No-break space.
    "\u202f": " ",  # Narrow no-break space.
    "\u2212": "-",  # Minus sign.
    "\uff08": "(",  # The brackets of East Asian keyboards.
    "\uff09": ")",
}


class NoHeadings(DendbalError):
    """A table lacks the heading by which its header is recognised."""


def _read_bytes(path: Path) -> bytearray:
    """Read a file of at most MAX_BYTES, and unpack it if it is gzipped."""
    content = bytearray()
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        while max(path.stat().st_size, len(content)) <= MAX_BYTES:
            block = stream.read(2**22)
            if not block:
                return content
            content += block
    raise DendbalError(f"{path} holds more than {MAX_BYTES:,} bytes of text. Save it as .npy.")


def _decoded(content: bytearray) -> str:
    import chardet

    return content.decode(chardet.detect(content, include_encodings=_ENCODINGS)["encoding"] or "utf-8", "replace")


def _sheet_as_text(path: Path, sheet: str | None, is_key: Callable[[str], object]) -> str:
    """One sheet of a workbook as CSV, so that the rules for text files hold for it too. Formulas give their values.

    By default it is the only sheet with a cell that `is_key`.
    """
    pandas = library("pandas", "excel", path)
    library(WORKBOOKS[path.suffix.lower()], "excel", path)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise DendbalError(f"{path} unpacks to more than {MAX_BYTES:,} bytes. Save its numbers as .npy.")
    # The libraries warn of styles and of other parts of a workbook that hold no values.
    with warnings.catch_warnings(action="ignore"), pandas.ExcelFile(path) as book:
        if sheet is None:
            tops = book.parse(None, header=None, nrows=SAMPLE_ROWS, dtype=str, keep_default_na=False)
            filled = [name for name, top in tops.items() if any(is_key(str(x)) for x in top.to_numpy().flat)]
            if not filled and is_key != VALUE.fullmatch:
                return ""
            sheet = only_choice(dict.fromkeys(filled, "a sheet"), path)
        cells = book.parse(named(book.sheet_names, sheet, path), header=None, dtype=object, keep_default_na=False)
    return cells.to_csv(sep="\t", header=False, index=False, na_rep="#N/A")


def lines_of(
    source: Path | str, sheet: str | None = None, is_key: Callable[[str], object] = VALUE.fullmatch
) -> list[str]:
    """Split a text file, a workbook's sheet or a string into lines. Invisible and typographic signs are replaced."""
    text = source
    if isinstance(text, Path):
        text = _sheet_as_text(text, sheet, is_key) if text.suffix.lower() in WORKBOOKS else _decoded(_read_bytes(text))
    if "\0" in text:
        raise DendbalError(f"{source} is not text, or is damaged. Save it as CSV, .npy, .npz or .mat.")
    for old, new in _REPLACED_CHARACTERS.items():
        text = text.replace(old, new)
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Split lines at a known delimiter. Blank rows and empty cells at a row's end are dropped."""
    cleaned = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(cleaned, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = list(map(str.strip, row))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def split_rows(
    lines: list[str], is_key: Callable[[str], bool] | None = None, header_in_comment: bool = False, delimiter: str = ""
) -> Iterator[Row]:
    """Split lines into rows of cells, without comments. The delimiter is guessed unless it is given or declared.

    `is_key` recognises a heading that the table must have. With `header_in_comment`, a comment right above the
    numbers may be their header, as NumPy writes it.
    """
    declared = re.match(r'"?sep=(.)', lines[0], re.I)
    if declared:
        return _rows(["", *lines[1:]], declared[1])
    # Comments are blanked and not removed, so that the line numbers stay right.
    uncommented = ["" if line.startswith("# ") else line for line in lines]
    delimiter = delimiter or _guess_delimiter(uncommented, is_key)
    first = next((number for number, line in enumerate(uncommented) if line.strip()), 0)
    if header_in_comment and first > 0:
        comment = lines[first - 1][2:]
        if _is_header_of(comment, uncommented[first], delimiter):
            uncommented[first - 1] = comment
    return _rows(uncommented, delimiter)


def _guess_delimiter(lines: list[str], is_key: Callable[[str], bool] | None) -> str:
    """Choose the delimiter that yields the key heading or, without `is_key`, that puts most digits into numbers."""
    sample = [line[:2000] for line in islice(filter(str.strip, lines), SAMPLE_ROWS)]
    data_lines = [line for line in sample if not _LETTER_EXCEPT_E.search(line)]
    if not data_lines:  # Every line has words, so skip only the first, which may be a header.
        data_lines = sample[1:] or sample

    def score(delimiter: str) -> int:
        if is_key:
            return any(is_key(cell) for _, row in _rows(sample, delimiter) for cell in row)
        cells = (cell for _, row in _rows(data_lines, delimiter) for cell in row)
        return sum(sum(map(str.isdigit, cell)) for cell in cells if VALUE.fullmatch(cell))

    last_lines = "".join(sample[-3:])
    candidates = [mark for mark in ",;\t|" if mark in last_lines]
    return max([*candidates, " "], key=score)


def _is_header_of(comment: str, line: str, delimiter: str) -> bool:
    """Whether a comment holds no number, and has as many cells as the line of numbers below it."""
    rows = [cells for _, cells in _rows([comment, line], delimiter)]
    if len(rows) != 2:
        return False
    headings, values = rows
    return (
        len(headings) == len(values) and not any(map(VALUE.fullmatch, headings)) and any(map(VALUE.fullmatch, values))
    )


def parse_numbers(rows: list[tuple[int, str]], path: object, advice: str = "", allows_nan: bool = False) -> np.ndarray:
    """Convert rows, each a line number and tab-joined cells, to a matrix. All must have the same decimal mark."""
    if not any(re.search(r"[^0-9.\teE+-]", row) for _, row in rows):
        with suppress(ValueError):  # The usual table needs no slow look at each cell.
            return np.loadtxt((row for _, row in rows), delimiter="\t", ndmin=2)

    if allows_nan:
        rows = [(line, _MISSING.sub("nan", row)) for line, row in rows]
    bad_with_points = _first_mismatch(rows, _WITH_POINT + "|nan" * allows_nan)
    bad_with_commas = _first_mismatch(rows, _WITH_COMMA + "|nan" * allows_nan)
    first_comma = _first_mismatch(rows, "[^,]*")
    if bad_with_points and bad_with_commas:
        place = bad_with_points
        if first_comma and bad_with_points != bad_with_commas:
            place = f"{bad_with_points} (with decimal points) or {bad_with_commas} (with decimal commas)"
        raise DendbalError(f"{path}, {place} is not a number. Replace the value or remove the row{advice}.")
    if first_comma and not bad_with_points and not bad_with_commas:
        raise DendbalError(
            f"{path}, {first_comma} has a decimal comma or a thousands separator. "
            "Save the table with decimal points and without thousands separators."
        )
    # Delete the thousands separators, and turn a decimal comma into a point.
    translation = str.maketrans(",", ".", ". '") if bad_with_points else str.maketrans("", "", ", '")
    return np.loadtxt((row.translate(translation) for _, row in rows), delimiter="\t", ndmin=2)


def _first_mismatch(rows: list[tuple[int, str]], pattern: str) -> str | None:
    """Describe, for a message, the first cell that does not match the pattern. None if all match."""
    matches = re.compile(pattern, re.ASCII).fullmatch
    for line, row in rows:
        for cell in row.split("\t"):
            if not matches(cell):
                return f"line {line}: '{cell[:40]}'"
    return None


def named_rows(
    source: Path | str, is_key: Callable[[str], bool], hint: str, max_rows: int, sheet: str | None = None
) -> tuple[list[str], list[Row]]:
    """Read a table's header, which is its first row with a key heading, and the rows below it padded to its width."""
    path = source if isinstance(source, Path) else "The table"
    rows = split_rows(lines_of(source, sheet, is_key), is_key)
    headings = next((cells for _, cells in islice(rows, SAMPLE_ROWS) if any(map(is_key, cells))), None)
    if headings is None:
        raise NoHeadings(f"{path} has no headings that are known here. {hint}")
    body = [(line, cells) for line, cells in islice(rows, max_rows + 1) if cells != headings]
    if not body or next(rows, None) is not None or len(body) > max_rows:
        raise DendbalError(f"{path} must have from 1 to {max_rows:,} rows below its headings.")
    for line, cells in body:
        if len(cells) > len(headings):
            raise DendbalError(
                f"{path}, line {line} has {len(cells)} values under {len(headings)} headings. "
                "Put a value that contains the separator in quotes."
            )
    return headings, [(line, cells + [""] * (len(headings) - len(cells))) for line, cells in body]
