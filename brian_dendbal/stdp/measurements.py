"""Protocols with a measured change: those that ship with the package, and a user's own from a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Hz, ms, second

from ..data.arrays import existing, reading
from ..data.tables import SUMMARY, named_rows, numbers
from ..description.values import checked, one_of
from ..errors import DendbalError, log, unknown
from .protocol import LAGS, NUMBERS, TRACES, WEIGHTS, Protocol

MAX_CONDITIONS = 500
SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("measured").glob("*.csv"))}
_TIMES, _SHARES = {"ms": ms, "s": second, "sec": second}, {"": 1, "%": 0.01, "percent": 0.01}
# For each column, the units that its heading may name.
_COLUMNS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(NUMBERS, {"": 1}),
    **dict.fromkeys([*TRACES, "dt_j", "dt_k", *LAGS, "lead", "tau", *(f"tau_{trace}" for trace in TRACES)], _TIMES),
    **dict(rate={"hz": Hz}, change=_SHARES, error=_SHARES, condition={"": 1}),
}
_SYNONYMS = {name.lower(): name for name in _COLUMNS} | dict(pre="input", post="neuron", dt="dt_j", delta_t="dt_j")
_SYNONYMS |= dict(frequency="rate", pairings="repeats", depolarization="depolarisation", label="condition")
_SYNONYMS |= dict.fromkeys(["sem", "s_e_m", "se", "s_e", "standard_error"], "error") | dict(name="condition")


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """For each protocol, the measured change of `weight` as a share of its start, and the standard error of that."""

    protocols: Sequence[Protocol]
    change: Any
    error: Any
    labels: Sequence[str] = ()
    weight: str = "F"  # Or "autapse", or "W" for the first partner's.
    credit: str = ""

    def __post_init__(self) -> None:
        protocols = (self.protocols,) if isinstance(self.protocols, Protocol) else tuple(self.protocols)
        if not (1 <= len(protocols) <= MAX_CONDITIONS and all(isinstance(x, Protocol) for x in protocols)):
            raise DendbalError(f"Measurements need from 1 to {MAX_CONDITIONS} protocols.")
        labels = tuple(map(str, () if self.labels is None else self.labels)) or tuple(
            str(number + 1) for number in range(len(protocols))
        )
        try:
            change, error = (
                np.broadcast_to(np.array(x, dtype=float), len(protocols)) for x in (self.change, self.error)
            )
        except (TypeError, ValueError):
            change = None
        if change is None or len(labels) != len(protocols) or np.size(self.change) != len(protocols):
            raise DendbalError(f"{len(protocols)} protocols need as many changes, standard errors and labels.")
        for label in np.array(labels)[~(np.isfinite(change) & np.isfinite(error) & (error > 0))]:
            raise DendbalError(f"Condition '{label}' needs a finite change, and a standard error above zero.")
        if np.abs(change).max() > 5:
            log.warning("A change is a share of the initial weight, so these are over 500%. Divide percentages by 100.")
        elif change.min() > 0.3 and change.max() > 1:
            log.warning("No change is 0 here. If these values are relative to a baseline of 1 or 100%, subtract that.")
        checked("weight", one_of(*WEIGHTS), self.weight)
        vars(self).update(protocols=protocols, change=change, error=error, labels=labels)

    def __repr__(self) -> str:
        return f"<Measurements of {self.weight} in {len(self.protocols)} conditions. {self.credit}".strip() + ">"


def read_measurements(source: str | Path, weight: str = "F") -> Measurements:
    """`source` is "sjostrom2001", "wang2005", "hayama2013", or a CSV file with one condition in each row."""
    shipped = SHIPPED.get(source) if isinstance(source, str) else None
    if not shipped and re.fullmatch(r"\w+", str(source)) and not Path(source).exists():
        raise unknown("data set or file", source, SHIPPED)
    path = shipped or existing(source)
    with reading(path):
        headings, rows = named_rows(path, lambda cell: _column(cell)[0] == "change", "change", MAX_CONDITIONS)
    units, places = _layout(headings, path)
    for line, row in rows[:]:
        if SUMMARY.fullmatch(row[0]) or (line == rows[0][0] and not re.search(r"\d", "".join(row))):
            log.warning(f"{path}: line {line} ('{' '.join(row)[:40].strip()}') is left out as units or a summary.")
            rows.remove((line, row))
    if not rows:
        raise DendbalError(f"{path} has no conditions below its headings.")
    cells = {name: [(line, _filled(row[place])) for line, row in rows] for name, place in places.items()}
    labels = [text or f"line {line}" for line, text in cells.pop("condition", [(line, "") for line, _ in rows])]
    for name in ("change", "error"):
        for line, _ in (cell for cell in cells[name] if not cell[1]):
            raise DendbalError(f"{path}, line {line} has no {name}. Complete or remove that row.")
        if any(marks := [text.endswith("%") for _, text in cells[name]]):
            if not all(marks) and units[name] == 1:
                raise DendbalError(f"{path}: only some values of {name} have a % sign.")
            units[name], cells[name] = 0.01, [(line, text.removesuffix("%").strip()) for line, text in cells[name]]
    if units["change"] != units["error"]:
        raise DendbalError(f"{path}: only one of change and error is in percent. Head both with (%), or neither.")

    single = [(line, text) for name in cells.keys() - {*TRACES} for line, text in cells[name]]
    for line, text in (cell for cell in single if re.search(r"\d\s+[\d-]", cell[1])):
        raise DendbalError(f"{path}, line {line}: '{text}' must be one number. Several spikes go into neuron_ms.")
    mark = next((x for x in ",." if any(x in text for _, text in single)), "")
    words = {
        (name, line): _spike_times(text, mark, f"{path}, line {line}") if name in TRACES else [text]
        for name, column in cells.items()
        for line, text in column
        if text
    }
    parsed = iter(numbers([(line, word) for (_, line), found in words.items() for word in found], path).ravel())
    fields: dict[int, dict[str, Any]] = {line: {} for line, _ in rows}
    for (name, line), found in words.items():
        values = np.array([next(parsed) for _ in found]) * units[name]
        fields[line][name] = values if name in TRACES else values[0]
    change, error = ([given.pop(name) for given in fields.values()] for name in ("change", "error"))
    if np.abs(change).max() > 5 and units["change"] == 1:
        raise DendbalError(
            f"{path}: a change of {max(change, key=abs):g} looks like percent. Head both columns with (%)."
        )
    protocols = [_protocol(given, places, f"{path}, line {line}") for line, given in fields.items()]
    credit = path.read_text("utf-8").partition("\n")[0].removeprefix("# ") if shipped else path.name
    return Measurements(protocols, change, error, labels, weight, credit)


def _column(heading: str) -> tuple[str, str]:
    """The name and the unit in "input_ms", "Input (ms)" and the like."""
    words = re.findall(r"[^\W_]+|%", heading.lower().replace("δ", "delta "))
    unit = words.pop() if len(words) > 1 and any(words[-1] in units for units in _COLUMNS.values()) else ""
    return _SYNONYMS.get(name := "_".join(words), name), unit


def _layout(headings: list[str], path: Path) -> tuple[dict[str, Any], dict[str, int]]:
    """The unit and the place of each known column."""
    units, places = dict[str, Any](), dict[str, int]()
    for place, heading in enumerate(headings):
        name, unit = _column(heading)
        if name not in _COLUMNS:
            known = next((x for x in _SYNONYMS if len(x) > 2 and name.startswith(f"{x}_")), None)
            if known or len(name) > 4 and "Did you mean" in str(unknown("column", name, _COLUMNS)):
                raise DendbalError(f"{path}: {unknown('column', heading, [*_COLUMNS])} Rename or remove it.")
            if name:
                log.warning(f"{path}: column '{heading}' is left out.")
        elif name in places:
            raise DendbalError(f"{path}: both '{headings[places[name]]}' and '{heading}' give {name}.")
        elif unit not in _COLUMNS[name]:
            example = next(iter(_COLUMNS[name]))
            raise DendbalError(
                f"{path}: the unit of '{heading}' is unclear. Head it {f'{name}_{example}'.rstrip('_')}."
            )
        else:
            units[name], places[name] = _COLUMNS[name][unit], place
    for name in sorted({"error", "repeats", "rate"} - places.keys()):
        raise DendbalError(f"{path} has no column {name.replace('rate', 'rate_hz')}. It has: {', '.join(headings)}.")
    if places.keys() & {"dt_j", "dt_k"} and places.keys() & {*TRACES}:
        raise DendbalError(f"{path} gives both timings from the input's spike and spike times. Keep one kind.")
    return units, places


def _filled(text: str) -> str:
    return "" if text.lower() in ("na", "n/a", "nan", "none", "-") else text.removeprefix("±").strip()


def _spike_times(text: str, mark: str, place: str) -> list[str]:
    """`mark` is the decimal mark of the table's other numbers, if they have one."""
    separator = r"\s*;\s*|,?\s+" if mark == "," else r"\s*[;,]\s*|\s+"
    words = re.split(separator, text.strip("[]() "))
    if any(re.match(r"0\d", word) for word in words) or (
        mark != "," and re.search(r"\d,\d{3}\b" if mark else r"\d,\d", text)
    ):
        raise DendbalError(
            f"{place}: '{text}' may be one time or several. Use decimal points, and spaces between times."
        )
    return words


def _protocol(fields: dict[str, Any], columns: Any, place: str) -> Protocol:
    for name in sorted({"repeats", "rate"} - fields.keys()):
        raise DendbalError(f"{place} has no {name}. Complete or remove that row.")
    if "dt_j" in columns or "dt_k" in columns:
        fields |= dict(input=0 * ms, neuron=fields.pop("dt_j", ()), inhibition=fields.pop("dt_k", ()))
    try:
        return Protocol(F=fields.pop("F", 1.0), **fields)
    except DendbalError as error:
        raise DendbalError(f"{place}: {error}") from None
