"""Find the headings of a table, and read its rows as patterns or as spikes."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from . import headings
from .cells import SAMPLE_ROWS, SUMMARY, VALUE, Row, parse_numbers, split_rows
from .contents import Request, Signal, Spikes, Trial, check_size, rate_of

Headings = Sequence[tuple[str, ...]]  # For each column, its cell in each header row, such as a name and a unit.
_NUMBER_OR_RANGE = re.compile(r"-?\d{1,9}|(-?\d{1,9})?:(-?\d{1,9})?")
# Such headings only count the columns, which may be inputs as well as moments.
_COUNTING = re.compile(r"|(t|time|frame|sample|bin|v|x|var|col|column)?[ _.=]?-?[\d.,]+ ?m?s?", re.I)


@dataclass(frozen=True)
class Table:
    """A table whose first rows have been looked at. The others can be read once."""

    source: object
    headings: Headings
    width: int  # The usual number of cells in a row.
    head: list[Row]
    rest: Iterator[Row]

    def first_cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.head if len(cells) > column]

    def first_numbers(self, column: int) -> np.ndarray:
        """Those of them that are numbers, or nothing if they cannot be read."""
        with suppress(DendbalError):
            if cells := [(0, cell) for cell in self.first_cells(column) if VALUE.fullmatch(cell)]:
                return parse_numbers(cells, "").ravel()
        return np.zeros(0)

    def has_numbers(self, column: int) -> bool:
        return _matches(VALUE, self.first_cells(column))

    def is_headed(self, column: int, pattern: re.Pattern[str]) -> bool:
        return _matches(pattern, self.headings[column])

    def title(self, column: int) -> str:
        """Name a column in a message: by its heading, or else by its number."""
        return f"'{self.headings[column][0]}'" if any(self.headings[column][:1]) else f"{column} (counted from 0)"

    def body(self, numbers: list[int], texts: list[int], may_lack: bool) -> tuple[list[tuple[int, str]], np.ndarray]:
        """Each row's line and tab-joined cells of the columns `numbers`, and the cells of `texts` by column."""
        joined, kept = [], []
        # Under a header, a row may end early if the cells that it lacks are not data.
        fewest = 1 if may_lack else max(numbers) + 1 if any(self.headings) else self.width
        header = [column[0] for column in self.headings if column]
        for line, cells in chain(self.head, self.rest):
            if not fewest <= len(cells) <= len(self.headings):
                raise DendbalError(
                    f"{self.source}, line {line} has {len(cells)} value(s) where other rows have {self.width}. Its "
                    "last value is missing, the rows are ragged, or the file is truncated: complete or remove that row."
                )
            if SUMMARY.fullmatch(cells[0]):
                notice("left_out", f"{self.source}: line {line} ('{cells[0]}') is left out as a summary.")
            elif cells != header or VALUE.fullmatch(cells[-1]):  # Files that were joined repeat their header.
                cells = cells + [""] * (len(self.headings) - len(cells))
                joined.append((line, "\t".join([cells[column] or "(empty)" for column in numbers])))
                kept += [cells[column] for column in texts]
                check_size((len(joined), self.width), self.source)
        if not joined:
            raise DendbalError(f"{self.source} has no rows of data.")
        return joined, np.array(kept, dtype=object).reshape(len(joined), len(texts)).T


def read_table(lines: list[str], request: Request, source: object) -> Signal | Spikes:
    """Read the lines of a text file, a sheet or a data frame. The first rows decide the layout."""
    rows = split_rows(lines, header_in_comment=True)
    head = list(islice(rows, SAMPLE_ROWS))
    lengths = Counter(len(cells) for _, cells in head if _matches(VALUE, cells))
    width = max(lengths, key=lambda length: (lengths[length], length), default=0)
    names = _take_header(head, width, request.settings.header, source) if width else []
    table = Table(source, names, width, head, rows)
    return _spikes(table, request) or _patterns(table, request)


def _take_header(head: list[Row], width: int, header: bool | None, source: object) -> Headings:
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
            notice("read_as", f"{source}: line {line} ('{' '.join(cells)[:40]}') is taken as a heading.")
        if header_rows and len(cells) < width and any(headings.seconds_per_unit(f"time {x}") for x in cells):
            header_rows.append(cells + [""] * (width - len(cells)))  # A row of units, whose last cells are empty.
        elif len(cells) >= width - 1 and not is_title:
            header_rows.append(["-"] * (width - len(cells)) + cells)  # R writes no heading above the row names.
        del head[0]
    count = max([width, *map(len, header_rows)])
    return [tuple(row[column] for row in header_rows if column < len(row)) for column in range(count)]


def _starts_like_header(cells: list[str]) -> bool:
    """Whether a row begins as a header of numbered columns does: "label,0,1", "id,0,1" or ",0,1"."""
    if not cells[0]:
        return cells[1:3] in (["0", "1"], ["1", "2"])
    return bool(headings.LABEL.fullmatch(cells[0]) or headings.INDEX.fullmatch(cells[0]))


def _role(column: tuple[str, ...]) -> str:
    """The heading that says what a column holds. A time gets the unit that stands below it."""
    for heading, below in zip(column, [*column[1:], ""], strict=False):
        if headings.seconds_per_unit(heading) is not None:
            return f"{heading} {below}" if below and headings.seconds_per_unit(f"{heading} {below}") else heading
        if headings.names_units(heading):
            return heading
    return column[-1] if column else ""


def _spikes(table: Table, request: Request) -> Spikes | None:
    """The spikes, if the headings, or those among them that `columns` names, are a time and a unit."""
    wanted, source = request.settings.columns, table.source
    chosen = chosen_columns(wanted, table.headings, source) if wanted else range(len(table.headings))
    places = {_role(table.headings[column]): column for column in chosen}
    times, units = headings.times_and_units(places)
    if not times or not units or (wanted and not {table.headings[places[times[0]]][0].lower()} & _lower(wanted)):
        return None
    # A column such as `neuron` or `channel` may hold what was measured there, and not which one fired.
    is_signal = np.any(table.first_numbers(places[units[0]]) % 1) or _are_even(table.first_numbers(places[times[0]]))
    if is_signal and not re.search("spike|unit|clu|id", f"{times[0]} {units[0]}", re.I):
        return None
    used = [x for x in places if x in (*times, *units) or headings.SITE.fullmatch(x) or headings.TRIAL.fullmatch(x)]
    others = [name for name in places if name not in used]
    values = [name for name in others if table.has_numbers(places[name]) and not headings.ABOUT_A_SPIKE.fullmatch(name)]
    if values and units[0].lower() in ("id", "i"):  # Patterns, with a time and a row's number.
        return None
    if further := [*values, *times[1:], *units[1:]]:
        raise DendbalError(
            f"{source} has a time and a unit in each row, and also {further[0]}. If the rows are spikes on one clock, "
            f"--set columns={table.headings[places[times[0]]][0]},{units[0]}. If they are patterns, name their columns."
        )
    if any(others):
        notice("left_out", f"{source} is read as spikes, without its column {', '.join(map(repr, others))}.")

    body, texts = table.body([places[times[0]]], [places[name] for name in used], may_lack=False)
    lines = [line for line, _ in body]

    def column(name: str) -> np.ndarray:
        if name == times[0]:
            return parse_numbers(body, source).ravel()
        cells = texts[used.index(name)]
        if name == units[0] and not cells.all():
            line = lines[cells.tolist().index("")]
            raise DendbalError(f"{source}, line {line} is not one spike with its unit. The file may be truncated.")
        if name != units[0] and not all(cell.isdecimal() for cell in set(cells)):
            return cells.astype(str)
        are_numbers = all(map(VALUE.fullmatch, set(cells)))
        return parse_numbers(list(zip(lines, cells, strict=True)), source).ravel() if are_numbers else cells.astype(str)

    return headings.spikes_in_columns(used, column, "columns", request, source)


def _lower(names: Iterable[str]) -> set[str]:
    return {name.lower() for name in names}


def _patterns(table: Table, request: Request) -> Signal:
    """The columns of data, with the labels and the times that stand beside them."""
    settings, source, names = request.settings, table.source, table.headings
    wanted = None if settings.axis else settings.columns  # If patterns are columns, their inputs are chosen later.
    label_columns = chosen_columns([settings.labels], names, source) if settings.labels else _label_columns(table)
    named_labels = label_columns if settings.labels else []
    numeric = [column for column in range(table.width) if table.has_numbers(column) and column not in label_columns]
    columns = [column for column in numeric if not table.is_headed(column, headings.INDEX)]
    if 0 in columns and names[0][:1] == ("",):  # pandas's index has an empty heading.
        columns.remove(0)
    if wanted:
        columns = [column for column in chosen_columns(wanted, names, source) if column not in named_labels]
        label_columns = [column for column in label_columns if column not in columns]
    if not columns:
        raise DendbalError(f"{source} holds no rows of plain numbers. Save one pattern per row, as CSV.")

    time_columns = [column for column in numeric if headings.seconds_per_unit(_role(names[column]))][:1]
    body, texts = table.body(columns, [*label_columns[:1], *time_columns], may_lack=settings.skip_nan)
    advice = "; for a header, use --set header=true, and for columns that are all NaN, --set skip_nan=true"
    values = parse_numbers(body, source, advice, allows_nan=settings.skip_nan)
    if settings.header is None and not any(names) and len(values) > 1 and _first_row_may_be_header(values):
        first_values = ", ".join(f"{value:g}" for value in values[0, :2])
        raise DendbalError(
            f"{source}, line {body[0][0]} ({first_values}, ...) may be a header or a pattern. "
            "Say which with --set header=true or --set header=false."
        )
    if table.width == 2 and not any(names) and _are_whole(values):
        notice("read_as", f"{source} is read as two columns of integers. Use points if its commas are decimal marks.")
    if not wanted:
        values, columns = _without_index_columns(table, values, columns)
        _refuse_spike_times(table, values, columns)
        _tell_of_doubtful_columns(table, values, columns, named_labels)

    labels = texts[0].tolist() if len(label_columns) == 1 else None
    if settings.axis:  # Each row is an input, and the text before it is its name.
        row_names = tuple(labels) if labels and not settings.labels and len(set(labels)) == len(labels) else ()
        return Signal([Trial(values)], "table", None, row_names, labels=None if row_names else labels)
    input_names = _names_of([names[column] for column in columns])
    trials, rate = _on_clock(values, texts[-1], _role(names[time_columns[0]])) if time_columns else ([], None)
    axis = 0 if rate or wanted or names_inputs(input_names) else None
    trials = trials or [Trial(values)]
    return Signal(trials, "table", axis, input_names, rate=rate, labels=labels, has_chosen_columns=True)


def names_inputs(names: Sequence[str]) -> bool:
    """Whether headings show that the columns are the inputs."""
    return not all(map(_COUNTING.fullmatch, names))


def _names_of(columns: Headings) -> tuple[str, ...]:
    """Of several header rows, the first that tells all columns apart."""
    rows = list(zip(*columns, strict=False))
    return next((row for row in rows if all(row) and len(set(row)) == len(row)), rows[0] if rows else ())


def _on_clock(values: np.ndarray, cells: np.ndarray, heading: str) -> tuple[list[Trial], float | None]:
    """The trials and the sampling rate, if a column of times rises evenly. Where it falls, a new trial begins."""
    with suppress(DendbalError):  # Such as a time of day, which is left out and no clock.
        times = parse_numbers([(0, cell or "(empty)") for cell in cells], "").ravel()
        times *= headings.seconds_per_unit(heading) or 1.0
        if rate := rate_of(times):
            starts = np.flatnonzero(np.diff(times) < 0) + 1
            pieces = zip(np.split(values, starts), np.split(times, starts), strict=True)
            return [Trial(rows, times=their_times) for rows, their_times in pieces], rate
    return [], None


def chosen_columns(wanted: Sequence[str], names: Headings, source: object) -> list[int]:
    """Return the numbers of the `wanted` columns. Each item is a heading, a number from 0, or a range as in Python."""
    chosen = []
    for item in wanted:
        by_heading = [column for column, cells in enumerate(names) if item.lower() in _lower([*cells, _role(cells)])]
        is_numeric = _NUMBER_OR_RANGE.fullmatch(item)
        by_number = _columns_by_number(item, len(names)) if is_numeric else None
        if by_heading and by_number is not None and by_heading != by_number:
            exact = f"{by_heading[0]}:{by_heading[0] + 1}"
            raise DendbalError(f"{source}: {item} is both a heading and another column's number. Write {exact}.")
        columns = by_heading or by_number
        if not columns:
            if is_numeric or not any(names):
                raise DendbalError(f"{source} has columns 0 to {len(names) - 1}, so it has no {item}.")
            raise DendbalError(f"{source}: {unknown('column', item, [cells[0] for cells in names[:100]])}")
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


def _label_columns(table: Table) -> list[int]:
    """Return the columns that are headed as labels or, if there are none, the columns of text that varies."""
    columns = range(table.width)
    headed = [column for column in columns if table.is_headed(column, headings.LABEL)]
    return headed or [x for x in columns if not table.has_numbers(x) and len(set(table.first_cells(x))) > 1]


def _first_row_may_be_header(values: np.ndarray) -> bool:
    """Whether the first row looks like column numbers, or like an axis such as frequencies, and not like the rest."""
    first, largest = values[0], values[1:].max()
    if _rises(first) and (first[-1] > 2 * largest > 0 or (len(first) > 7 and not _rises(values[1]))):
        return True
    if _are_whole(first) and np.median(first) > 10 * np.abs(values[1:]).max() > 0:
        return True
    # A first row of just 0, 1 is an ordinary pattern in a binary table.
    return _counts_up(first) and bool(len(first) > 2 or not _are_whole(values) or largest > 1)


def _without_index_columns(table: Table, values: np.ndarray, columns: list[int]) -> tuple[np.ndarray, list[int]]:
    """Drop the time axes, and a first column that counts the rows. `columns` are the values' numbers in the file."""

    def is_index(place: int) -> bool:
        column = values[:, place]
        if table.is_headed(columns[place], headings.MAYBE_TIME) and np.all(np.diff(column) >= 0) and np.ptp(column):
            return True
        return place == 0 and _counts_up(column)

    kept = [place for place in range(len(columns)) if not is_index(place)]
    if len(values) <= 2 or len(kept) in (0, len(columns)):
        return values, columns
    return values[:, kept], [columns[place] for place in kept]


def _tell_of_doubtful_columns(table: Table, values: np.ndarray, columns: list[int], label_columns: list[int]) -> None:
    """Say which columns are left out, and whether the first or the last one kept looks like labels or like times."""
    if left_out := sorted(set(range(len(table.headings))) - {*columns, *label_columns}):
        listed = ", ".join(map(table.title, left_out[:10]))
        notice("left_out", f"{table.source}: left out as index, time or labels: column {listed}.")
    for place, others in ((0, slice(1, None)), (-1, slice(-1))) if len(columns) > 1 else ():
        if _looks_like_labels_or_times(values[:, place], values[:, others]):
            rest = f"{columns[others][0]}:{columns[others][-1] + 1}"
            advice = f"If it holds labels or times, --set labels={columns[place]} or --set columns={rest}."
            notice("read_as", f"{table.source}: column {table.title(columns[place])} is kept as data. {advice}")


def _looks_like_labels_or_times(column: np.ndarray, others: np.ndarray) -> bool:
    """Whether a column rises throughout, or holds whole numbers beside a square image, fractions or values up to 1."""
    if _are_whole(column) and column.max() > 1:
        count = others.shape[1]
        is_square_image = count > 15 and math.isqrt(count) ** 2 == count
        if is_square_image or not _are_whole(others[:SAMPLE_ROWS]) or others.max() <= 1:
            return True
    return len(column) > 7 and _rises(column)


def _refuse_spike_times(table: Table, values: np.ndarray, columns: list[int]) -> None:
    """Refuse columns that are headed as spike times, and an only column of units with uneven times beside it."""
    samples = map(table.first_numbers, range(table.width))
    are_units = len(columns) == 1 and _may_be_units(values[:, 0])
    are_times = all(table.is_headed(column, headings.SPIKE_TIMES) for column in columns)
    if are_times or (are_units and any(np.any(sample % 1) and not _are_even(sample) for sample in samples)):
        raise unnamed_spikes(table.source, "NAME")


def refuse_unnamed_spikes(values: np.ndarray, source: object) -> None:
    """Refuse a column of rising sample numbers, and two columns or rows that are units and their uneven times."""
    vectors = values.T if values.shape[1] <= 2 else values
    if values.dtype.kind not in "iuf" or vectors.shape[1] < 50 or (len(vectors) == 1 and values.dtype.kind == "f"):
        return
    for times, units in zip(vectors.astype(float), vectors[::-1].astype(float), strict=True):
        are_times = (np.any(times % 1) or len(np.unique(times)) > len(times) / 2) and not _are_even(times)
        rise = np.all((np.diff(times) >= 0) | (np.diff(units) > 0))  # Throughout, or within each unit.
        if are_times and rise and (len(vectors) == 1 or _may_be_units(units)):
            raise unnamed_spikes(source, "0:")


def unnamed_spikes(source: object, columns: str) -> DendbalError:
    return DendbalError(
        f"{source} looks like spikes, which need a time and a unit each. Give two columns headed time_s and unit, or "
        f"(indices, times*second). If they are patterns, --set columns={columns}."
    )


def _matches(pattern: re.Pattern[str], cells: Iterable[str]) -> bool:
    """Whether any of the cells matches the pattern in full."""
    return any(map(pattern.fullmatch, cells))


def _counts_up(values: np.ndarray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _rises(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.all(np.diff(values) > 0))


def _are_whole(values: np.ndarray) -> bool:
    return not np.any(values % 1)


def _are_even(times: np.ndarray) -> bool:
    """Whether they rise in equal steps, as the samples of a signal do, up to their rounding."""
    steps = np.diff(times)
    return len(steps) >= 5 and bool(np.abs(steps - steps.mean()).max() < 0.3 * steps.mean())


def _may_be_units(values: np.ndarray) -> bool:
    """Whether they are a few whole numbers that repeat."""
    return len(values) >= 50 and _are_whole(values) and 3 <= len(np.unique(values)) <= len(values) / 4
