"""Recognise and read a table with one spike in each row: its time, and its unit."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import DendbalError, log
from .spike_trains import SpikeTrains, check_count, in_seconds, names_units, seconds_per_unit, spike_trains
from .tables import SAMPLE_ROWS, SUMMARY, VALUE, parse_numbers, split_rows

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
        if len(units) > 1:  # Beside a unit's own column, these number the rows.
            units = [heading for heading in units if heading.lower() not in ("id", "i")]
        if times and units:
            break
    else:
        return None
    others = [heading for heading in chosen if heading not in (*times, *units)]
    values = [heading for heading in others if not _ABOUT_A_SPIKE.fullmatch(heading)]
    if values and units[0].lower() in ("id", "i"):  # Patterns, with a time and a row's number.
        return None
    if values or len(times) > 1 or len(units) > 1:
        raise DendbalError(
            f"{source} has a time and a unit in each row, and also {(values or [*times[1:], *units[1:]])[0]}. "
            f"If the rows are spikes on one clock, --set columns={times[0]},{units[0]}. If they are patterns, name "
            "their columns so."
        )
    if others:
        log.warning(f"{source} is read as spikes, without its column {', '.join(map(repr, others))}.")
    check_count(len(lines) - 2, source)

    time_place, unit_place = headings.index(times[0]), headings.index(units[0])
    time_cells, unit_cells = [], []
    for line, cells in rows:
        if cells == headings or SUMMARY.fullmatch(cells[0]):
            continue
        if not max(time_place, unit_place) < len(cells) <= len(headings) or not cells[unit_place]:
            raise DendbalError(f"{source}, line {line} is not one spike with its unit. The file may be truncated.")
        time_cells.append((line, cells[time_place] or "(empty)"))
        unit_cells.append((line, cells[unit_place]))
    if not time_cells:
        raise DendbalError(f"{source} has no spikes below its headings.")
    seconds = in_seconds(parse_numbers(time_cells, source).ravel(), times[0], source)
    are_numbers = all(map(VALUE.fullmatch, {cell for _, cell in unit_cells}))
    names = parse_numbers(unit_cells, source).ravel() if are_numbers else np.array([cell for _, cell in unit_cells])
    return spike_trains(seconds, names, source)


def refuse_unnamed_spikes(values: np.ndarray, source: object) -> None:
    """Refuse two columns that are sorted times beside a few whole numbers, or such numbers in order beside times."""
    if values.ndim != 2 or values.shape[1] != 2 or len(values) < 50 or values.dtype.kind != "f":
        return
    for times, units in (values.T, values.T[::-1]):
        are_units = not np.any(units % 1) and 3 <= len(np.unique(units)) <= len(units) / 4
        rise_within_units = np.all((np.diff(times) >= 0) | (np.diff(units) > 0))
        if are_units and np.any(times % 1) and rise_within_units:
            raise DendbalError(
                f"{source} looks like spikes: a time and a unit in each row. Head its columns time_s and unit, or give "
                "(indices, times*second). If they are patterns, --set columns=0:2."
            )
