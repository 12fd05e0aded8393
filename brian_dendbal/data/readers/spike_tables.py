"""Recognise and read a table with one spike in each row: its time, and its unit."""

import re
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice
from .spike_trains import SpikeTrains, check_count, in_seconds, names_units, seconds_per_unit, spike_trains
from .tables import SAMPLE_ROWS, SUMMARY, VALUE, Row, parse_numbers, split_rows

# What sorters and simulators write beside a spike's time and unit.
_ABOUT_A_SPIKE = re.compile(
    r"|unnamed: 0|index|id|#|(spike[ _]?)?(amp|depth|chan|electrode|tetrode|probe|shank|popul|area|region|group).*"
    r"|(ks)?label|quality",
    re.I,
)


def read_spike_table(lines: list[str], columns: tuple[str, ...] | None, source: Path | str) -> SpikeTrains | None:
    """The spikes, if the headings, or those among them that `columns` names, are a time and a unit. Else None."""
    rows = split_rows(lines, lambda cell: seconds_per_unit(cell) is not None, header_in_comment=True)
    for _, headings in islice(rows, SAMPLE_ROWS):
        if any(map(VALUE.fullmatch, headings)):
            return None
        chosen = [x for x in headings if not columns or x.lower() in map(str.lower, columns)]
        times = [heading for heading in chosen if seconds_per_unit(heading) is not None]
        units = [heading for heading in chosen if names_units(heading)]
        if len(units) > 1:  # Beside a unit's own column, these number the rows or say where it was recorded.
            units = [x for x in units if x.lower() != "i" and not _ABOUT_A_SPIKE.fullmatch(x)] or units
        if times and units:
            break
    else:
        return None
    time_place, unit_place = headings.index(times[0]), headings.index(units[0])
    head = list(islice(rows, SAMPLE_ROWS))
    if head and time_place < len(head[0][1]) and seconds_per_unit(f"time {head[0][1][time_place]}"):  # A row of units.
        time_name = f"{times[0]} {head.pop(0)[1][time_place]}"
        time_name = times[0] if seconds_per_unit(times[0]) else time_name
    else:
        time_name = times[0]
    if _is_signal(_numbers_in(head, time_place), _numbers_in(head, unit_place), f"{times[0]} {units[0]}"):
        return None
    others = [heading for heading in chosen if heading not in (*times, *units)]
    numeric = {x for _, cells in head for x, cell in zip(headings, cells, strict=False) if VALUE.fullmatch(cell)}
    values = [x for x in others if (x in numeric or "trial" in x.lower()) and not _ABOUT_A_SPIKE.fullmatch(x)]
    if values and units[0].lower() in ("id", "i"):  # Patterns, with a time and a row's number.
        return None
    if values or len(times) > 1 or len(units) > 1:
        raise DendbalError(
            f"{source} has a time and a unit in each row, and also {(values or [*times[1:], *units[1:]])[0]}. "
            f"If the rows are spikes on one clock, --set columns={times[0]},{units[0]}. If they are patterns, name "
            "their columns so."
        )
    if any(others):
        notice("left_out", f"{source} is read as spikes, without its column {', '.join(map(repr, others))}.")
    check_count(len(lines) - 2, source)

    time_cells, unit_cells = [], []
    for line, cells in chain(head, rows):
        if cells == headings or SUMMARY.fullmatch(cells[0]):
            continue
        if not max(time_place, unit_place) < len(cells) <= len(headings) or not cells[unit_place]:
            raise DendbalError(f"{source}, line {line} is not one spike with its unit. The file may be truncated.")
        time_cells.append((line, cells[time_place] or "(empty)"))
        unit_cells.append((line, cells[unit_place]))
    if not time_cells:
        raise DendbalError(f"{source} has no spikes below its headings.")
    seconds = in_seconds(parse_numbers(time_cells, source).ravel(), time_name, source)
    are_numbers = all(map(VALUE.fullmatch, {cell for _, cell in unit_cells}))
    names = parse_numbers(unit_cells, source).ravel() if are_numbers else np.array([cell for _, cell in unit_cells])
    return spike_trains(seconds, names, source)


def _numbers_in(rows: list[Row], place: int) -> np.ndarray:
    """A column's values in these rows, or none if they are not all numbers."""
    with suppress(DendbalError, IndexError):
        return parse_numbers([(line, cells[place]) for line, cells in rows], "").ravel() if rows else np.zeros(0)
    return np.zeros(0)


def _are_even(times: np.ndarray) -> bool:
    """Whether they rise in equal steps, as the samples of a signal do, up to their rounding."""
    steps = np.diff(times)
    return len(steps) >= 5 and bool(np.abs(steps - steps.mean()).max() < 0.3 * steps.mean())


def _is_signal(times: np.ndarray, units: np.ndarray, headings: str) -> bool:
    """Whether a column such as `neuron` or `channel` holds what was measured there, and not which one fired."""
    return not re.search("spike|unit|clu|id", headings, re.I) and (bool(np.any(units % 1)) or _are_even(times))


def _may_be_units(values: np.ndarray) -> bool:
    """Whether they are a few whole numbers that repeat."""
    return len(values) >= 50 and not np.any(values % 1) and 3 <= len(np.unique(values)) <= len(values) / 4


def _unnamed_spikes(source: object, columns: str) -> DendbalError:
    return DendbalError(
        f"{source} looks like spikes: a time and a unit in each row. Head its columns time_s and unit, or give "
        f"(indices, times*second). If they are patterns, --set columns={columns}."
    )


def refuse_units_beside_times(lines: list[str], kept: np.ndarray, source: object) -> None:
    """Refuse a table whose only column of data may be units, and that has uneven times beside it."""
    if not _may_be_units(kept):
        return
    rows = [row for row in islice(split_rows(lines), SAMPLE_ROWS) if any(map(VALUE.fullmatch, row[1]))][1:]
    columns = [_numbers_in(rows, place) for place in range(len(rows[0][1]))]
    if any(np.any(column % 1) and not _are_even(column) for column in columns):
        raise _unnamed_spikes(source, "NAME")


def refuse_unnamed_spikes(values: np.ndarray, source: object) -> None:
    """Refuse two columns or rows that are units, and uneven times that rise throughout or within each unit."""
    if values.ndim != 2 or min(values.shape) != 2 or values.dtype.kind != "f":
        return
    pair = values if len(values) == 2 else values.T
    for times, units in (pair, pair[::-1]):
        rise = np.all((np.diff(times) >= 0) | (np.diff(units) > 0))
        if rise and _may_be_units(units) and np.any(times % 1) and not _are_even(times):
            raise _unnamed_spikes(source, "0:")
