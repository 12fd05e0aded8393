"""Read measurements from a table: a text file, a workbook, a data frame, or one of those that ship with the package."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import TimedArray, ms

from ...data.readers.cells import SUMMARY, WORKBOOKS, NoHeadings, Row, named_rows, parse_numbers
from ...data.readers.contents import existing, reading
from ...data.readers.objects import is_frame
from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from .headings import COLUMNS, EXAMPLE, Unit, layout, parse_heading
from .measurements import MAX_CONDITIONS, Measurements, group_name
from .not_given import not_given
from .protocol import TRACES, Protocol
from .traces import chosen_trace, read_traces

MAX_CELLS = 20_000
SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("measured").glob("*.csv"))}

Source = Any  # Measurements, the name of a data set, a path or a data frame.
Column = list[tuple[int, str]]  # Each row's line number and cell.
Fields = dict[int, dict[str, Any]]  # For each line, its values by the names of their columns.


def as_measurements(given: Source, weight: str = "F") -> Measurements:
    """Measurements as they are, and any table of them read."""
    return given if isinstance(given, Measurements) else read_measurements(given, weight)


def read_measurements(
    source: Source,
    weight: str = "F",
    *,
    variable: str | None = None,
    traces: Any = None,
    groups: str | Sequence[str] | None = None,
) -> Measurements:
    """Read a shipped data set by its name, or a data frame, a workbook or a text table. These are its columns:

    - `change`, `error`: the change as a share of the first weight, so 0 for none, and its standard error. Head both
      with `(%)` for percent. With `weight="W"`, it is that of the first partner's weight.
    - `ratio`, or a heading with `% of baseline`: in place of `change`, if 1 or 100 stands for none.
    - `SD`, `n`: in place of `error`, the standard deviation between cells and their number.
    - `repeats`, `rate_hz`: the pairings, and how often they come.
    - `input_ms`, `neuron_ms`, `inhibition_ms`: spike times, with spaces between them. Or `dt_ms`, the time from the
      input's spike to the neuron's, and `dt_k_ms` to the inhibitory one.
    - `voltage_mv`, `voltage_file`, `trace`: a clamp, a trace's file from the table's folder, and a trace's name.
      Without a file, that is one of the `traces`, or of another sheet.
    - `condition`: a label. Any other number of a `Protocol` may be a column too. F is 1 unless it is given.
    - Any other, such as `drug`: its entries are groups, which are never averaged over. Columns such as `cell`, `date`,
      `animal` and `notes` are ignored. To choose the columns of groups yourself, list them in `groups`.

    Without errors, each row is one cell. Rows with the same protocol, groups and label are then a condition, with their
    mean and its error. One with fewer than three cells gets the scatter within all conditions. If no condition has two
    cells, there are no errors. If several sheets have changes, `variable` names one.

    >>> len(stdp.read_measurements("sjostrom2001").change)
    10
    """
    if not isinstance(source, str | Path) and not is_frame(source):
        raise DendbalError(
            "Give Measurements(protocols, change, error), a data frame, or the name of a data set or a file."
        )
    shipped = SHIPPED.get(source) if isinstance(source, str) else None
    if (
        not shipped
        and isinstance(source, str | Path)
        and re.fullmatch(r"\w+", str(source))
        and not Path(source).exists()
    ):
        raise unknown("data set or file", source, SHIPPED)
    file = None if is_frame(source) else shipped or existing(source)
    path = file or Path("The table")
    with reading(path):
        headings, rows = _table(file or _as_text(source), variable)
    units, places, group_places = layout(headings, path, [groups] if isinstance(groups, str) else groups)
    rows = _condition_rows(rows, path)

    columns = {name: [(line, _cleaned(row[place])) for line, row in rows] for name, place in places.items()}
    texts = {name: dict(columns.pop(name, [])) for name in ("condition", "cell", "voltage_file", "trace")}
    entries = {name: {line: group_name(_cleaned(row[x])) for line, row in rows} for name, x in group_places.items()}
    measured = "ratio" if "ratio" in places else "change"
    for name in sorted(places.keys() & {measured, "error", "sd"}):
        columns[name], units[name] = _share_column(name, columns[name], units[name], path)
        if name != measured and units[name] != units[measured]:
            raise DendbalError(
                f"{path}: only one of {measured} and {name} is in percent. Head both with (%), or neither."
            )

    fields_by_line = _parse_columns(columns, units, path)
    change = _changes(np.array([fields.pop(measured) for fields in fields_by_line.values()]), measured, units, path)
    error = _errors(fields_by_line, places, path)
    _add_voltages(fields_by_line, texts, traces, file, path)
    lines = list(fields_by_line)
    if error is None:
        cells = _cells_by_condition(fields_by_line, texts["condition"], entries)
        lines, change, error = [lines[numbers[0]] for numbers in cells], *_mean_and_error(change, cells, path)
    if len(lines) > MAX_CONDITIONS:
        advice = f" If {', '.join(entries)} do not separate conditions, say which do with `groups`." if entries else ""
        raise DendbalError(f"{path} must have from 1 to {MAX_CONDITIONS} conditions, not {len(lines):,}.{advice}")
    protocols = [_protocol(fields_by_line[line], places, f"{path}, line {line}") for line in lines]
    by_condition = {name: [by_line[line] for line in lines] for name, by_line in entries.items()}
    names = [texts["condition"].get(line) or texts["trace"].get(line, "") for line in lines]
    results = {measured, "error", "sd", "n"}
    of_protocol = {headings[places[name]]: dict(column) for name, column in columns.items() if name not in results}
    labels = _labels(names, lines, [*entries.items(), *of_protocol.items()])
    # The first line of a shipped file is a comment that cites its source.
    credit = path.read_text("utf-8").partition("\n")[0].removeprefix("# ") if shipped else path.name
    return Measurements(protocols, change, error, labels, weight, credit, by_condition)


def _labels(names: list[str], lines: list[int], columns: list[tuple[str, dict[int, str]]]) -> list[str]:
    """Label each condition by its name, then by the columns in which conditions differ, and at last by its line."""
    labels: list[tuple[str, ...]] = [(name,) if name else () for name in names]
    differing = [(heading, cells) for heading, cells in columns if len({cells[line] for line in lines}) > 1]
    line_numbers = {line: str(line) for line in lines}
    for heading, cells in [*differing, ("line", line_numbers)]:
        if all(labels) and len(set(labels)) == len(labels):
            break
        labels = [(*label, f"{heading} {cells[line]}") for label, line in zip(labels, lines, strict=True)]
    return [", ".join(label) for label in labels]


def _as_text(frame: Any) -> str:
    """A data frame as the text of a table. An index that has a name is one of its columns."""
    if any(hasattr(cell, "dim") or hasattr(cell, "units") for cell in frame.to_numpy(dtype=object).flat):
        raise DendbalError("Give a data frame plain numbers, with their unit in the heading, and traces as `traces`.")
    return frame.to_csv(sep="\t", index=any(name is not None for name in frame.index.names))


def _table(source: Path | str, sheet: str | None) -> tuple[list[str], list[Row]]:
    """The headings and the rows. The header is the row with the changes' heading, or else with any known one."""
    try:
        return named_rows(source, lambda cell: parse_heading(cell)[0] in ("change", "ratio"), EXAMPLE, MAX_CELLS, sheet)
    except NoHeadings:
        return named_rows(source, lambda cell: parse_heading(cell)[0] in COLUMNS, EXAMPLE, MAX_CELLS, sheet)


def _changes(given: np.ndarray, measured: str, units: Mapping[str, Unit], path: Path) -> np.ndarray:
    """The checked column of changes or of ratios, as changes."""
    if np.abs(given).max() > (20 if measured == "ratio" else 5) and units[measured] == 1:
        raise DendbalError(
            f"{path}: a {measured} of {max(given, key=abs):g} looks like percent. Head its column, and the error's, "
            "with (%), or with (% of baseline) if 100 stands for no change."
        )
    if measured == "ratio" and given.min() < 0:
        raise DendbalError(f"{path}: a ratio of after to before cannot be negative. If 0 is no change, head it change.")
    return given - 1 if measured == "ratio" else given


def _errors(fields_by_line: Fields, columns: Collection[str], path: Path) -> np.ndarray | None:
    """Take each row's standard error out of its fields: as it is given, or from SD and n. None if there is neither."""
    given = {name: np.array([x.pop(name, np.nan) for x in fields_by_line.values()]) for name in ("error", "sd", "n")}
    if "error" in columns or "sd" not in columns:
        return given["error"] if "error" in columns else None
    is_count = (given["n"] >= 2) & (given["n"] % 1 == 0)
    if not is_count.all():
        line = list(fields_by_line)[is_count.argmin()]
        raise DendbalError(
            f"{path}, line {line} has an SD, and so needs its number of cells, 2 or more, in a column n."
        )
    return given["sd"] / np.sqrt(given["n"])


def _add_voltages(
    fields_by_line: Fields, texts: Mapping[str, Mapping[int, str]], traces: Any, file: Path | None, path: Path
) -> None:
    """Give each row the trace that it names: one of its voltage_file, of `traces`, or of the table's own workbook."""
    if traces is not None and not any(texts["trace"].values()):
        raise DendbalError(f"{path} needs a column trace, which names each row's trace.")
    known: dict[str, Mapping[str, Any]] = {}
    for line, fields in fields_by_line.items():
        name, where = texts["trace"].get(line, ""), texts["voltage_file"].get(line, "")
        if not name and not where:
            continue
        if "voltage" in fields:
            raise DendbalError(f"{path}, line {line} has both a clamp and a voltage_file or a trace.")
        if where not in known:
            if not where and traces is None and not (file and file.suffix.lower() in WORKBOOKS):
                raise DendbalError(f"{path}, line {line} names a trace. Give its voltage_file, or give `traces`.")
            known[where] = read_traces(path.parent / where if where else file if traces is None else traces)
        fields["voltage"] = chosen_trace(known[where], name, f"{path}, line {line}")


def _cells_by_condition(
    fields_by_line: Fields, labels: Mapping[int, str], groups: Mapping[str, Mapping[int, str]]
) -> list[list[int]]:
    """The numbers of the rows with the same protocol, groups and label. Labels that all differ are the cells' names."""
    are_names = len(set(labels.values())) == len(labels)
    found: dict[object, list[int]] = {}
    for number, (line, fields) in enumerate(fields_by_line.items()):
        values = [
            (name, x if isinstance(x, TimedArray) else tuple(np.sort(np.asarray(x), None)))
            for name, x in fields.items()
        ]
        entries = tuple(by_line[line] for by_line in groups.values())
        found.setdefault(("" if are_names else labels[line], entries, frozenset(values)), []).append(number)
    return list(found.values())


def _mean_and_error(change: np.ndarray, groups: list[list[int]], path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each condition's mean over its cells, and the standard error of that."""
    counts, means = np.array([len(cells) for cells in groups]), np.array([change[cells].mean() for cells in groups])
    squares = np.array([(change[cells] - change[cells[0]]).var() * len(cells) for cells in groups])
    # The scatter of two cells says little, and a mean with a tiny error would decide the whole fit.
    has_own = (counts > 2) & (squares > 0)
    # The scatter between conditions is the effect itself, and so is no measure of the noise.
    common = squares.sum() / (counts - 1).sum() if squares.any() else np.nan
    origin = "the scatter within all conditions" if squares.any() else "a fit's residuals"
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


def _parse_columns(columns: dict[str, Column], units: dict[str, Unit], path: Path) -> Fields:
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

    fields_by_line: Fields = {line: {} for line, _ in columns["repeats"]}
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
        return Protocol(F=fields.pop("F", not_given(1.0)), **fields)
    except DendbalError as error:
        raise DendbalError(f"{place}: {error}") from None
