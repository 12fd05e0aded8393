"""Find the patterns, their labels or the spikes among the arrays of a NumPy, HDF5, AnnData or MATLAB file."""

import math
import re
from pathlib import Path

import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice
from . import arrays
from .contents import Contents, Reading
from .pattern_tables import is_data_heading
from .spike_trains import SpikeTrains, in_seconds, names_units, seconds_per_unit, spike_trains

_LABEL_VARIABLE = re.compile(r"(.*[./])?(y|labels?|class(es)?|targets?)", re.I)
Stored = dict[str, arrays.StoredArray]


def read_container(path: Path, reading: Reading, labels: str | None) -> Contents | SpikeTrains:
    """Read the patterns and the labels, or the spikes, from a NumPy, HDF5, AnnData or MATLAB file."""
    with arrays.opened_arrays(path) as stored:
        variable = reading.options.variable if "" not in stored else None
        is_anndata = path.suffix.lower() == ".h5ad"
        label_name = None
        if labels:
            label_name = arrays.full_name(stored, f"obs/{labels}") if is_anndata else None
            label_name = label_name or arrays.full_name(stored, labels)
        candidates = {name: array for name, array in stored.items() if name != label_name}
        if is_anndata and not variable and "X" not in stored:
            raise DendbalError(f"{path} has no matrix X. Choose a layer with --set variable=NAME.")
        vectors = _chosen_vectors(candidates, variable, path)
        if spikes := _spikes_in(stored, vectors, path):
            return spikes
        if vectors:
            contents, name = _as_channels(stored, vectors, path, is_chosen=bool(variable)), vectors[0]
        else:
            name = arrays.choose(candidates, variable, path)
            contents = Contents(arrays.fetch(stored, name, path), kind="rows" if is_anndata else "array")
        if not labels:
            label_name = _guess_label_variable(stored, name)
            label_name = None if label_name and label_name in contents.headings else label_name
        return contents._replace(labels=arrays.fetch(stored, label_name, path) if label_name else None)


def _is_vector(array: arrays.StoredArray) -> bool:
    return math.prod(array.shape) == max(array.shape, default=0) > 1


def _last_part(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def _chosen_vectors(stored: Stored, variable: str | None, path: Path) -> list[str]:
    """The vectors that `variable` lists. Without it: those of spikes, or the longest if there is no matrix."""
    numeric = {name: array for name, array in stored.items() if array.is_numeric}
    if variable:
        is_list = "," in variable and not arrays.full_name(stored, variable)
        return [arrays.choose(stored, name.strip(), path) for name in variable.split(",")] if is_list else []
    vectors = [name for name, array in numeric.items() if _is_vector(array)]
    times = [name for name in vectors if seconds_per_unit(_last_part(name)) is not None]
    units = [name for name in vectors if names_units(_last_part(name))]
    pairs = [(time, unit) for time in times for unit in units if numeric[time].shape == numeric[unit].shape]
    has_matrix = any(sum(length > 1 for length in array.shape) > 1 for array in numeric.values())
    pairs = [(time, unit) for time, unit in pairs if not np.any(arrays.fetch(stored, unit, path) % 1)]
    if pairs and (not has_matrix or "spike" in pairs[0][0].lower()):
        if len(pairs) > 1 or has_matrix:
            raise DendbalError(
                f"{path} holds spikes, and other data too. Choose with --set variable={','.join(pairs[0])}, or with "
                "the name of a matrix."
            )
        return list(pairs[0])
    longest = max((max(numeric[name].shape) for name in vectors), default=0)
    chosen = [name for name in vectors if max(numeric[name].shape) == longest]
    return chosen if len(chosen) > 1 and not has_matrix else []


def _spikes_in(stored: Stored, names: list[str], path: Path) -> SpikeTrains | None:
    """The spikes, if these are two vectors that are named as their times and their units."""
    times = [name for name in names if seconds_per_unit(_last_part(name)) is not None]
    units = [name for name in names if names_units(_last_part(name))]
    if len(names) != 2 or not times or not units or np.any(arrays.fetch(stored, units[0], path) % 1):
        return None
    seconds = in_seconds(
        arrays.fetch(stored, times[0], path).ravel(), f"{_last_part(times[0])} {stored[times[0]].unit}".strip(), path
    )
    return spike_trains(seconds, arrays.fetch(stored, units[0], path).ravel(), path)


def _as_channels(stored: Stored, names: list[str], path: Path, is_chosen: bool) -> Contents:
    """Vectors of one length side by side. Unless the user has chosen them, times and labels are left out."""
    if not is_chosen:
        has_x = any(_last_part(name).lower() == "x" for name in names)
        kept = [x for x in names if is_data_heading(_last_part(x)) and (has_x or not _LABEL_VARIABLE.fullmatch(x))]
        if not kept or any("spike" in name.lower() for name in names):
            raise DendbalError(
                f"{path} holds no matrix. Choose its channels with --set variable={','.join(names[:3])}."
            )
        notice(
            "read_as",
            f"{path} holds no matrix, so {', '.join(kept[:10])} are its channels. To choose, --set variable=A,B.",
        )
        names = kept
    if not all(_is_vector(stored[name]) for name in names) or len({max(stored[name].shape) for name in names}) > 1:
        raise DendbalError(f"{path}: to be channels, {', '.join(names)} must be vectors of one length.")
    arrays.check_size((max(stored[names[0]].shape), len(names)), path)
    values = np.column_stack([arrays.fetch(stored, name, path).ravel() for name in names])
    return Contents(values, tuple(names), kind="rows")


def _guess_label_variable(stored: Stored, patterns_name: str) -> str | None:
    """Find the one vector that is named as the patterns' labels: y_train for x_train, or else y, labels or the like."""

    def is_coordinate(name: str) -> bool:
        """A y that stands apart from the patterns, or beside a vector x."""
        group, beside = name[:-1], [stored.get(name[:-1] + letter) for letter in "xX"]
        is_apart = bool(group) and not patterns_name.startswith(group)
        return _last_part(name).lower() == "y" and (is_apart or any(x and _is_vector(x) for x in beside))

    with_y = re.sub(r"x(?=_|train|test)|(?<=_)x$", "y", patterns_name, flags=re.I)
    counterparts = (with_y.lower(), patterns_name.replace("images", "labels").lower())
    others = [name for name in stored if name != patterns_name]
    # AnnData's `var` describes the inputs.
    others = [name for name in others if not is_coordinate(name) and not name.startswith(("var/", "raw/var/"))]
    names = [name for name in others if name.lower() in counterparts]
    if not names:
        names = [name for name in others if _LABEL_VARIABLE.fullmatch(name)]
    vectors = [name for name in names if math.prod(stored[name].shape) == max(stored[name].shape, default=0)]
    return vectors[0] if len(vectors) == 1 else None
