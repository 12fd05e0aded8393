"""What the headings of a table of measurements mean, and which of them it needs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from brian2 import Hz, Quantity, ms, mV, second, volt

from ...support.errors import DendbalError, nearest, unknown
from ...support.notices import notice
from .protocol import LAGS, MAPPING, NUMBERS, TRACES

Unit: TypeAlias = Quantity | float

_TIME_UNITS = {"ms": ms, "s": second, "sec": second}
_SHARE_UNITS = {"": 1, "%": 0.01, "percent": 0.01}
_TIME_COLUMNS = [*TRACES, "dt_j", "dt_k", *LAGS, "lead", "tau", *(f"tau_{trace}" for trace in TRACES)]
# For each column, the units that its heading may name.
COLUMNS: dict[str, dict[str, Unit]] = {
    **dict.fromkeys(NUMBERS, {"": 1}),
    **dict.fromkeys(_TIME_COLUMNS, _TIME_UNITS),
    **{name: {"hz": Hz} for name in ("rate", "train_rate")},
    **{name: {"mv": mV, "v": volt} for name in ("voltage", "voltage_offset", *MAPPING)},
    "voltage_file": {"": 1},
    "change": _SHARE_UNITS,
    "ratio": _SHARE_UNITS,
    "error": _SHARE_UNITS,
    "sd": _SHARE_UNITS,
    "n": {"": 1},
    "trace": {"": 1},
    "condition": {"": 1},
    "cell": {"": 1},
}
EXAMPLE = "For example:\ncondition,input_ms,neuron_ms,repeats,rate_hz,change,error\npair,0,10,60,1,0.25,0.05"
CONDITION_IS_A_LABEL = "The column condition only labels rows. For groups, give it another heading, such as drug."
# A heading is a ratio's if it has only such words, and says that 1 or 100% stands for no change.
_RATIO_WORDS = {"change", "weight", "epsp", "epsc", "amplitude", "slope", "of", "to", "in", "over", "%", "percent"}
_SAYS_RATIO = re.compile(
    r"ratio|normali[sz]ed|after (over )?before|(%|percent|of|relative to) baseline|baseline (%|percent)"
)
# Columns that only keep a lab's books. They separate no conditions.
_NOTES = re.compile(
    r"(id|no|index|unnamed|date|day|animal|mouse|rat|slice|file|filename|recording|experiment|experimenter|notes?|comments?|remarks?)"
    r"(_(id|no|number|name|\d+))?"
)
# The column that each lower-case heading means.
_SYNONYMS = {
    **{name.lower(): name for name in COLUMNS},
    "pre": "input",
    "post": "neuron",
    "dt": "dt_j",
    "delta_t": "dt_j",
    "frequency": "rate",
    "pairings": "repeats",
    "depolarization": "depolarisation",
    "label": "condition",
    **dict.fromkeys(["sem", "s_e_m", "se", "s_e", "standard_error"], "error"),
    **dict.fromkeys(["s_d", "std", "stdev", "std_dev", "standard_deviation"], "sd"),
    **dict.fromkeys(["cells", "n_cells", "number_of_cells"], "n"),
    "name": "condition",
    "clamp": "voltage",
    "holding_potential": "voltage",
    "cell_id": "cell",
    "cell_number": "cell",
}


def parse_heading(heading: str) -> tuple[str, str]:
    """Split a heading such as "input_ms" or "Input (ms)" into the column's name and its unit."""
    words = re.findall(r"[^\W_]+|%", heading.lower().replace("δ", "delta "))
    said = _SAYS_RATIO.search(" ".join(words))
    if said:
        others, unit = set(words) - set(said[0].split()), "%" if {"%", "percent"} & {*words} else ""
        if others <= _RATIO_WORDS:
            return "ratio", unit
        rest = _SYNONYMS.get("_".join(word for word in words if word in others - _RATIO_WORDS))
        if rest in ("error", "sd"):
            return rest, unit
    has_unit = len(words) > 1 and any(words[-1] in units for units in COLUMNS.values())
    unit = words.pop() if has_unit else ""
    name = "_".join(words)
    return _SYNONYMS.get(name, name), unit


def layout(
    headings: list[str], path: Path, groups: Sequence[str] | None
) -> tuple[dict[str, Unit], dict[str, int], dict[str, int]]:
    """Check the headings. Returns each known column's unit and position, and the position of each column of groups.

    Those are the columns in `groups`, or by default all unknown ones that are not headed as a lab's notes.
    """
    further: dict[str, int] = {}
    units: dict[str, Unit] = {}
    places: dict[str, int] = {}
    for place, heading in enumerate(headings):
        name, unit = parse_heading(heading)
        if name not in COLUMNS:
            if _resembles_known_column(name) and not {name, heading} & {*(groups or ())}:
                raise DendbalError(f"{path}: {unknown('column', heading, [*COLUMNS])} Rename or remove it.")
            if name and name not in further:
                further[name] = place
            elif name:
                raise DendbalError(f"{path} has two columns '{heading}'.")
        elif name in places:
            raise DendbalError(f"{path}: both '{headings[places[name]]}' and '{heading}' give {name}.")
        elif unit not in COLUMNS[name]:
            usual_unit = next(iter(COLUMNS[name]))
            example = f"{name}_{usual_unit}" if usual_unit else name
            raise DendbalError(f"{path}: the unit of '{heading}' is unclear. Head it {example}.")
        else:
            units[name] = COLUMNS[name][unit]
            places[name] = place
    if "change" in places and "ratio" in places:
        notice("left_out", f"{path}: column '{headings[places.pop('ratio')]}' is left out, as there is one of changes.")
    needed = {
        "change (or ratio, or % of baseline)": {"change", "ratio"},
        "input_ms and neuron_ms (or dt_ms, from the input's spike to the neuron's)": {
            *TRACES,
            "dt_j",
            "dt_k",
            "voltage",
            "voltage_file",
            "trace",
        },
        "repeats": {"repeats"},
        "rate_hz": {"rate"},
    }
    if missing := [heading for heading, names in needed.items() if not names & places.keys()]:
        raise DendbalError(f"{path} has no column {', '.join(missing)}. It has: {', '.join(headings)}. {EXAMPLE}")
    if places.keys() & {"dt_j", "dt_k"} and places.keys() & set(TRACES):
        raise DendbalError(f"{path} gives both timings from the input's spike and spike times. Keep one kind.")
    if groups is None:
        chosen = [name for name in further if not _NOTES.fullmatch(name)]
    else:
        chosen = [parse_heading(str(heading))[0] for heading in groups]
    if "condition" in chosen:
        raise DendbalError(CONDITION_IS_A_LABEL)
    if strangers := {*chosen} - further.keys():
        raise unknown("column of groups", min(strangers), further or ["none"])
    for name in further.keys() - {*chosen}:
        notice("left_out", f"{path}: column '{headings[further[name]]}' is left out.")
    return units, places, {name: further[name] for name in chosen}


def _resembles_known_column(name: str) -> bool:
    """Whether an unknown column is probably a known one with a wrong unit or a typo, and so must not be ignored."""
    prefixes = _SYNONYMS.keys() - {
        "cell",
        "cell_id",
        "cell_number",
        "ratio",
        "clamp",
        "cells",
        "trace",
    }  # Notes on cells start so.
    if any(len(known) > 2 and name.startswith(f"{known}_") for known in prefixes):
        return True
    return len(name) > 4 and nearest(name, COLUMNS) is not None
