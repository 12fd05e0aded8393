"""Protocols with a measured change: those that ship with the package, and a user's own from a table."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import ms

from ...circuit.parameters.values import checked, one_of
from ...data.readers.cells import SUMMARY, NoHeadings, Row, named_rows, parse_numbers
from ...data.readers.contents import existing, reading
from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from .headings import COLUMNS, EXAMPLE, Unit, layout, parse_heading
from .protocol import TRACES, WEIGHTS, Protocol

MAX_CONDITIONS, MAX_CELLS = 500, 20_000
SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("measured").glob("*.csv"))}

Column = list[tuple[int, str]]  # Each row's line number and cell.


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """For each protocol, the measured change of `weight` as a share of its start, and the standard error of that.

    >>> pairings = stdp.pairing_grid([2, 10, 30]*ms, repeats=60, F=1)
    >>> measured = stdp.Measurements(pairings, change=[0.5, 0.2, 0.03], error=0.04)
    """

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
            notice(
                "read_as",
                "A change is a share of the initial weight, so these are over 500%. Divide percentages by 100.",
            )
        elif change.min() > 0.3 and change.max() > 1:
            notice(
                "read_as",
                "No change is 0 here. If these values are relative to a baseline of 1 or 100%, subtract that.",
            )
        checked("weight", one_of(*WEIGHTS), self.weight)
        vars(self).update(protocols=protocols, change=change, error=error, labels=labels)

    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> "Measurements":
        """Some of the conditions, as a NumPy index chooses them."""
        chosen = np.atleast_1d(np.arange(len(self.protocols))[index])
        protocols, labels = ([items[number] for number in chosen] for items in (self.protocols, self.labels))
        return Measurements(protocols, self.change[chosen], self.error[chosen], labels, self.weight, self.credit)

    def __repr__(self) -> str:
        return f"<Measurements of {self.weight} in {len(self.protocols)} conditions. {self.credit}".strip() + ">"


def _one_for_each(numbers: object, count: int) -> np.ndarray | None:
    """Return one number or `count` numbers as an array of `count`, and anything else as None."""
    try:
        return np.broadcast_to(np.array(numbers, dtype=float), count)
    except (TypeError, ValueError):
        return None


def read_measurements(source: str | Path, weight: str = "F") -> Measurements:
    """Read a shipped data set by its name, or a table with one condition in each row, or one cell and no error.

    >>> len(stdp.read_measurements("sjostrom2001").change)
    10
    """
    shipped = SHIPPED.get(source) if isinstance(source, str) else None
    if not shipped and re.fullmatch(r"\w+", str(source)) and not Path(source).exists():
        raise unknown("data set or file", source, SHIPPED)
    path = shipped or existing(source)
    with reading(path):
        headings, rows = _table(path)
    units, places = layout(headings, path)
    rows = _condition_rows(rows, path)

    columns = {name: [(line, _cleaned(row[place])) for line, row in rows] for name, place in places.items()}
    texts = {name: dict(columns.pop(name, [])) for name in ("condition", "cell", "voltage_file")}
    measured = "ratio" if "ratio" in places else "change"
    for name in sorted(places.keys() & {measured, "error"}):
        columns[name], units[name] = _share_column(name, columns[name], units[name], path)
    if units.get("error", units[measured]) != units[measured]:
        raise DendbalError(f"{path}: only one of {measured} and error is in percent. Head both with (%), or neither.")

    fields_by_line = _parse_columns(columns, units, path)
    given = np.array([fields.pop(measured) for fields in fields_by_line.values()])
    if np.abs(given).max() > (20 if measured == "ratio" else 5) and units[measured] == 1:
        raise DendbalError(
            f"{path}: a {measured} of {max(given, key=abs):g} looks like percent. Head its column, and the error's, "
            "with (%), or with (% of baseline) if 100 stands for no change."
        )
    if measured == "ratio" and given.min() < 0:
        raise DendbalError(f"{path}: a ratio of after to before cannot be negative. If 0 is no change, head it change.")
    change = given - 1 if measured == "ratio" else given
    for line, name in texts["voltage_file"].items():
        if name and fields_by_line[line].setdefault("voltage", path.parent / name) != path.parent / name:
            raise DendbalError(f"{path}, line {line} has both a clamp and a voltage_file.")

    lines = list(fields_by_line)
    if "error" in places:
        error = np.array([fields.pop("error") for fields in fields_by_line.values()])
    else:
        groups = _cells_by_condition(fields_by_line, texts["condition"])
        lines, change, error = [lines[cells[0]] for cells in groups], *_mean_and_error(change, groups, path)
    if len(lines) > MAX_CONDITIONS:
        raise DendbalError(f"{path} must have from 1 to {MAX_CONDITIONS} conditions, not {len(lines):,}.")
    protocols = [_protocol(fields_by_line[line], places, f"{path}, line {line}") for line in lines]
    labels = [texts["condition"].get(line) or f"line {line}" for line in lines]
    # The first line of a shipped file is a comment that cites its source.
    credit = path.read_text("utf-8").partition("\n")[0].removeprefix("# ") if shipped else path.name
    return Measurements(protocols, change, error, labels, weight, credit)


def _table(path: Path) -> tuple[list[str], list[Row]]:
    """The headings and the rows. The header is the row with the changes' heading, or else with any known one."""
    try:
        return named_rows(path, lambda cell: parse_heading(cell)[0] in ("change", "ratio"), EXAMPLE, MAX_CELLS)
    except NoHeadings:
        return named_rows(path, lambda cell: parse_heading(cell)[0] in COLUMNS, EXAMPLE, MAX_CELLS)


def _cells_by_condition(fields_by_line: dict[int, dict[str, Any]], labels: dict[int, str]) -> list[list[int]]:
    """The numbers of the rows that have the same protocol and label. Labels that all differ are the cells' names."""
    are_names = len(set(labels.values())) == len(labels)
    groups: dict[object, list[int]] = {}
    for number, (line, fields) in enumerate(fields_by_line.items()):
        values = [
            (name, x if isinstance(x, Path) else tuple(np.sort(np.asarray(x), None))) for name, x in fields.items()
        ]
        groups.setdefault(("" if are_names else labels[line], frozenset(values)), []).append(number)
    return list(groups.values())


def _mean_and_error(change: np.ndarray, groups: list[list[int]], path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each condition's mean over its cells, and the standard error of that."""
    counts, means = np.array([len(cells) for cells in groups]), np.array([change[cells].mean() for cells in groups])
    squares = np.array([(change[cells] - change[cells[0]]).var() * len(cells) for cells in groups])
    # The scatter of two cells says little, and a mean with a tiny error would decide the whole fit.
    has_own = (counts > 2) & (squares > 0)
    if squares.any():
        common, origin = squares.sum() / (counts - 1).sum(), "the scatter within all conditions"
    else:
        common, origin = change.var(ddof=1) if len(change) > 1 else 0, "the scatter of all rows"
    if not common:
        raise DendbalError(f"{path} has no column error, and its rows show no scatter. Add one, or give each cell.")
    notice(
        "read_as",
        f"{path} has no column error, so its {len(change)} rows are taken as single cells in {len(groups)} conditions."
        + ("" if has_own.all() else f" Those with fewer than three different cells get their error from {origin}."),
    )
    return means, np.sqrt(np.where(has_own, squares / np.maximum(counts - 1, 1), common) / counts)


def _condition_rows(rows: list[Row], path: Path) -> list[Row]:
    """Drop summary rows, and rows without a digit, such as one of units, above the first condition."""
    kept: list[Row] = []
    for line, row in rows:
        has_digit = re.search(r"\d", "".join(row))
        if SUMMARY.fullmatch(row[0]) or (not kept and not has_digit):
            notice(
                "left_out", f"{path}: line {line} ('{' '.join(row)[:40].strip()}') is left out as units or a summary."
            )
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

    fields_by_line: dict[int, dict[str, Any]] = {line: {} for line, _ in columns["repeats"]}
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
