"""Protocols with a measured change: those that ship with the package, and a user's own from a table."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from brian2 import Hz, Quantity, ms, second

from ..data.arrays import existing, reading
from ..data.tables import SUMMARY, Row, named_rows, parse_numbers
from ..description.values import checked, one_of
from ..errors import DendbalError, log, unknown
from .protocol import LAGS, NUMBERS, TRACES, WEIGHTS, Protocol

MAX_CONDITIONS = 500
SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("measured").glob("*.csv"))}

Unit: TypeAlias = Quantity | float
Column = list[tuple[int, str]]  # Each row's line number and cell.

_TIME_UNITS = {"ms": ms, "s": second, "sec": second}
_SHARE_UNITS = {"": 1, "%": 0.01, "percent": 0.01}
_TIME_COLUMNS = [*TRACES, "dt_j", "dt_k", *LAGS, "lead", "tau", *(f"tau_{trace}" for trace in TRACES)]
# For each column, the units that its heading may name.
_COLUMNS: dict[str, dict[str, Unit]] = {
    **dict.fromkeys(NUMBERS, {"": 1}),
    **dict.fromkeys(_TIME_COLUMNS, _TIME_UNITS),
    "rate": {"hz": Hz},
    "change": _SHARE_UNITS,
    "error": _SHARE_UNITS,
    "condition": {"": 1},
}
# The column that each lower-case heading means.
_SYNONYMS = {
    **{name.lower(): name for name in _COLUMNS},
    "pre": "input",
    "post": "neuron",
    "dt": "dt_j",
    "delta_t": "dt_j",
    "frequency": "rate",
    "pairings": "repeats",
    "depolarization": "depolarisation",
    "label": "condition",
    **dict.fromkeys(["sem", "s_e_m", "se", "s_e", "standard_error"], "error"),
    "name": "condition",
}


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """For each protocol, the measured change of `weight` as a share of its start, and the standard error of that."""

    protocols: Sequence[Protocol]
    change: Any  # This and `error` may be given as lists, and are stored as arrays.
    error: Any
    labels: Sequence[str] = ()
    weight: str = "F"  # Or "autapse", or "W" for the first partner's.
    credit: str = ""

    def __post_init__(self) -> None:
        protocols = (self.protocols,) if isinstance(self.protocols, Protocol) else tuple(self.protocols)
        if not (1 <= len(protocols) <= MAX_CONDITIONS and all(isinstance(item, Protocol) for item in protocols)):
            raise DendbalError(f"Measurements need from 1 to {MAX_CONDITIONS} protocols.")
        count = len(protocols)
        labels = () if self.labels is None else tuple(map(str, self.labels))
        if not labels:
            labels = tuple(str(number + 1) for number in range(count))
        change = _one_for_each(self.change, count)
        error = _one_for_each(self.error, count)  # One error may stand for all, but one change may not.
        if change is None or error is None or len(labels) != count or np.size(self.change) != count:
            raise DendbalError(f"{count} protocols need as many changes, standard errors and labels.")
        is_valid = np.isfinite(change) & np.isfinite(error) & (error > 0)
        if not is_valid.all():
            label = labels[is_valid.argmin()]
            raise DendbalError(f"Condition '{label}' needs a finite change, and a standard error above zero.")
        if np.abs(change).max() > 5:
            log.warning("A change is a share of the initial weight, so these are over 500%. Divide percentages by 100.")
        elif change.min() > 0.3 and change.max() > 1:
            log.warning("No change is 0 here. If these values are relative to a baseline of 1 or 100%, subtract that.")
        checked("weight", one_of(*WEIGHTS), self.weight)
        vars(self).update(protocols=protocols, change=change, error=error, labels=labels)

    def __repr__(self) -> str:
        return f"<Measurements of {self.weight} in {len(self.protocols)} conditions. {self.credit}".strip() + ">"


def _one_for_each(numbers: object, count: int) -> np.ndarray | None:
    """Return one number or `count` numbers as an array of `count`, and anything else as None."""
    try:
        return np.broadcast_to(np.array(numbers, dtype=float), count)
    except (TypeError, ValueError):
        return None


def read_measurements(source: str | Path, weight: str = "F") -> Measurements:
    """Read "sjostrom2001", "wang2005", "hayama2013", or a CSV file with one condition in each row."""
    shipped = SHIPPED.get(source) if isinstance(source, str) else None
    if not shipped and re.fullmatch(r"\w+", str(source)) and not Path(source).exists():
        raise unknown("data set or file", source, SHIPPED)
    path = shipped or existing(source)
    with reading(path):
        headings, rows = named_rows(path, _is_change_heading, "change", MAX_CONDITIONS)
    units, places = _layout(headings, path)
    rows = _condition_rows(rows, path)

    columns = {name: [(line, _cleaned(row[place])) for line, row in rows] for name, place in places.items()}
    label_column = columns.pop("condition", [(line, "") for line, _ in rows])
    labels = [text or f"line {line}" for line, text in label_column]
    for name in ("change", "error"):
        columns[name], units[name] = _share_column(name, columns[name], units[name], path)
    if units["change"] != units["error"]:
        raise DendbalError(f"{path}: only one of change and error is in percent. Head both with (%), or neither.")

    fields_by_line = _parse_columns(columns, units, path)
    change = [fields.pop("change") for fields in fields_by_line.values()]
    error = [fields.pop("error") for fields in fields_by_line.values()]
    if np.abs(change).max() > 5 and units["change"] == 1:
        raise DendbalError(
            f"{path}: a change of {max(change, key=abs):g} looks like percent. Head both columns with (%)."
        )
    protocols = [_protocol(fields, places, f"{path}, line {line}") for line, fields in fields_by_line.items()]
    # The first line of a shipped file is a comment that cites its source.
    credit = path.read_text("utf-8").partition("\n")[0].removeprefix("# ") if shipped else path.name
    return Measurements(protocols, change, error, labels, weight, credit)


def _parse_heading(heading: str) -> tuple[str, str]:
    """Split a heading such as "input_ms" or "Input (ms)" into the column's name and its unit."""
    words = re.findall(r"[^\W_]+|%", heading.lower().replace("δ", "delta "))
    has_unit = len(words) > 1 and any(words[-1] in units for units in _COLUMNS.values())
    unit = words.pop() if has_unit else ""
    name = "_".join(words)
    return _SYNONYMS.get(name, name), unit


def _is_change_heading(heading: str) -> bool:
    name, _ = _parse_heading(heading)
    return name == "change"


def _layout(headings: list[str], path: Path) -> tuple[dict[str, Unit], dict[str, int]]:
    """Check the headings, and return the unit and the position of each known column."""
    units: dict[str, Unit] = {}
    places: dict[str, int] = {}
    for place, heading in enumerate(headings):
        name, unit = _parse_heading(heading)
        if name not in _COLUMNS:
            if _resembles_known_column(name):
                raise DendbalError(f"{path}: {unknown('column', heading, [*_COLUMNS])} Rename or remove it.")
            if name:
                log.warning(f"{path}: column '{heading}' is left out.")
        elif name in places:
            raise DendbalError(f"{path}: both '{headings[places[name]]}' and '{heading}' give {name}.")
        elif unit not in _COLUMNS[name]:
            usual_unit = next(iter(_COLUMNS[name]))
            example = f"{name}_{usual_unit}" if usual_unit else name
            raise DendbalError(f"{path}: the unit of '{heading}' is unclear. Head it {example}.")
        else:
            units[name] = _COLUMNS[name][unit]
            places[name] = place
    for name, heading in (("error", "error"), ("rate", "rate_hz"), ("repeats", "repeats")):
        if name not in places:
            raise DendbalError(f"{path} has no column {heading}. It has: {', '.join(headings)}.")
    if places.keys() & {"dt_j", "dt_k"} and places.keys() & set(TRACES):
        raise DendbalError(f"{path} gives both timings from the input's spike and spike times. Keep one kind.")
    return units, places


def _resembles_known_column(name: str) -> bool:
    """Whether an unknown column is probably a known one with a wrong unit or a typo, and so must not be ignored."""
    if any(len(known) > 2 and name.startswith(f"{known}_") for known in _SYNONYMS):
        return True
    return len(name) > 4 and "Did you mean" in str(unknown("column", name, _COLUMNS))


def _condition_rows(rows: list[Row], path: Path) -> list[Row]:
    """Drop summary rows, and rows without a digit, such as one of units, above the first condition."""
    kept: list[Row] = []
    for line, row in rows:
        has_digit = re.search(r"\d", "".join(row))
        if SUMMARY.fullmatch(row[0]) or (not kept and not has_digit):
            log.warning(f"{path}: line {line} ('{' '.join(row)[:40].strip()}') is left out as units or a summary.")
        else:
            kept.append((line, row))
    if not kept:
        raise DendbalError(f"{path} has no conditions below its headings.")
    return kept


def _cleaned(cell: str) -> str:
    """Return a cell without a leading ±, or "" if it marks a missing value."""
    if cell.lower() in ("na", "n/a", "nan", "none", "-"):
        return ""
    return cell.removeprefix("±").strip()


def _share_column(name: str, column: Column, unit: Unit, path: Path) -> tuple[Column, Unit]:
    """Check that the column of changes or of errors is complete. Return it without % signs, and its unit."""
    for line, text in column:
        if not text:
            raise DendbalError(f"{path}, line {line} has no {name}. Complete or remove that row.")
    in_percent = [text.endswith("%") for _, text in column]
    if not any(in_percent):
        return column, unit
    if not all(in_percent) and unit == 1:
        raise DendbalError(f"{path}: only some values of {name} have a % sign.")
    return [(line, text.removesuffix("%").strip()) for line, text in column], 0.01


def _parse_columns(columns: dict[str, Column], units: dict[str, Unit], path: Path) -> dict[int, dict[str, Any]]:
    """Convert the cells to values with units, as {line: {column: value}}. Empty cells are left out."""
    single_numbers = [cell for name in columns.keys() - set(TRACES) for cell in columns[name]]
    for line, text in single_numbers:
        if re.search(r"\d\s+[\d-]", text):
            raise DendbalError(f"{path}, line {line}: '{text}' must be one number. Several spikes go into neuron_ms.")
    decimal_mark = next((mark for mark in ",." if any(mark in text for _, text in single_numbers)), "")

    words_by_cell = {}
    for name, column in columns.items():
        for line, text in column:
            if text and name in TRACES:
                words_by_cell[name, line] = _split_spike_times(text, decimal_mark, f"{path}, line {line}")
            elif text:
                words_by_cell[name, line] = [text]
    # All numbers are parsed in one call, so that one decimal mark holds for the whole table.
    all_words = [(line, word) for (_, line), words in words_by_cell.items() for word in words]
    numbers = iter(parse_numbers(all_words, path).ravel())

    fields_by_line: dict[int, dict[str, Any]] = {line: {} for line, _ in columns["change"]}
    for (name, line), words in words_by_cell.items():
        values = np.array([next(numbers) for _ in words]) * units[name]
        fields_by_line[line][name] = values if name in TRACES else values[0]
    return fields_by_line


def _split_spike_times(text: str, decimal_mark: str, place: str) -> list[str]:
    """Split a cell into spike times. `decimal_mark` is that of the table's other numbers, or "" if they show none."""
    separator = r"\s*;\s*|,?\s+" if decimal_mark == "," else r"\s*[;,]\s*|\s+"
    words = re.split(separator, text.strip("[]() "))
    if decimal_mark == ",":
        has_doubtful_comma = False
    elif decimal_mark == ".":
        has_doubtful_comma = bool(re.search(r"\d,\d{3}\b", text))  # It may separate thousands.
    else:
        has_doubtful_comma = bool(re.search(r"\d,\d", text))  # It may also be a decimal comma.
    has_leading_zero = any(re.match(r"0\d", word) for word in words)  # As in "1 000".
    if has_doubtful_comma or has_leading_zero:
        raise DendbalError(
            f"{place}: '{text}' may be one time or several. Use decimal points, and spaces between times."
        )
    return words


def _protocol(fields: dict[str, Any], columns: Collection[str], place: str) -> Protocol:
    """Make one row's protocol. Timings dt_j and dt_k count from an input spike at zero, and F is 1 by default."""
    for name in ("rate", "repeats"):
        if name not in fields:
            raise DendbalError(f"{place} has no {name}. Complete or remove that row.")
    if "dt_j" in columns or "dt_k" in columns:
        fields |= dict(input=0 * ms, neuron=fields.pop("dt_j", ()), inhibition=fields.pop("dt_k", ()))
    try:
        return Protocol(F=fields.pop("F", 1.0), **fields)
    except DendbalError as error:
        raise DendbalError(f"{place}: {error}") from None
