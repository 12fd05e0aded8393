"""Find the patterns, their labels or the spikes among the arrays of a NumPy, HDF5, AnnData or MATLAB file."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice
from . import headings
from .arrays import Stored, as_text
from .contents import Lazy, Request, Signal, Spikes, Trial, check_size, dense, full_name, named, only_choice
from .sorters import suite2p_plane
from .tables import unnamed_spikes

_LABEL_VARIABLE = re.compile(r"(.*[./])?(y|labels?|class(es)?|targets?)", re.I)
_TIMES = re.compile(r"(frame_?)?(t|times?|timestamps)(_m?s)?", re.I)
Arrays = dict[str, Stored]


def read_container(stored: Arrays, request: Request, path: Path) -> Signal | Spikes:
    """Read what `variable` names. Without it, the file must leave only one choice."""
    settings, is_anndata = request.settings, path.suffix.lower() == ".h5ad"
    variable = None if "" in stored else settings.variable or ("X" if is_anndata and "X" in stored else None)
    if {"F", "iscell"} <= stored.keys() and settings.axis is None:  # suite2p's Fall.mat.
        return suite2p_plane(stored[named(stored, variable or "F", path)].values, stored["iscell"].values, "", path)
    label_name = None
    if settings.labels:
        label_name = full_name(stored, f"obs/{settings.labels}") or full_name(stored, settings.labels)
    numeric = {name: array for name, array in stored.items() if array.is_numeric and name != label_name}
    wanted = variable or _only_variable(numeric, request, path)
    items = [wanted] if wanted in numeric else wanted.split(",")
    names = [item if item in numeric else named(numeric, item, path) for item in items]

    if spikes := _spikes(stored, names, request, path):
        return spikes
    first = stored[names[0]]
    if first.is_vector and not settings.columns and headings.SPIKE_TIMES.fullmatch(names[0] or path.stem):
        raise unnamed_spikes(path, "0:")
    is_channel = first.is_vector and names != [""] and not is_anndata
    signal = _as_channels(stored, names, path) if is_channel or names[1:] else _as_signal(first, names[0], path)
    if signal.axis is None:
        signal = replace(signal, axis=_time_axis(stored, signal.trials[0].values.shape))
    if is_anndata:
        is_by_gene = names[0] == "X" or names[0].startswith("layers/")
        genes = stored["var/_index"].load(path) if is_by_gene and "var/_index" in stored else ()
        signal = replace(signal, kind="recording", axis=0, names=tuple(map(as_text, genes)))
    if not settings.labels:
        label_name = _label_variable(stored, names)
    return replace(signal, labels=stored[label_name].load(path) if label_name else None)


def _last_part(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def _only_variable(numeric: Arrays, request: Request, path: Path) -> str:
    """The one matrix or the one set of spikes. Vectors beside them are labels or times, and without them channels."""
    numeric = dict({array.identity or name: (name, array) for name, array in numeric.items()}.values())  # Not twice.
    matrices = {name: array for name, array in numeric.items() if array.is_matrix or array.cells}
    lengths = {name: max(array.values.shape) for name, array in numeric.items() if array.is_vector}
    offers = {name: _described(array) for name, array in matrices.items()}
    for time in (name for name in lengths if headings.seconds_per_unit(_last_part(name)) is not None):
        group = time.removesuffix(_last_part(time))
        beside = {_last_part(x): x for x in lengths if lengths[x] == lengths[time] and x == group + _last_part(x)}
        _, units = headings.times_and_units(beside)
        if not matrices or "spike" in time.lower():
            units = [unit for unit in units if not np.any(numeric[beside[unit]].values[:1000] % 1)]
            offers |= {f"{time},{beside[unit]}": "spikes" for unit in units}
    if offers:
        width = math.prod(request.like.shape) if request.like else 0
        fitting = [name for name, array in matrices.items() if width in _pattern_sizes(array.values.shape)]
        has_trials = any(array.cells and array.is_matrix for array in matrices.values())  # They always compete.
        return only_choice(offers, path, () if has_trials else fitting)

    most = max(lengths.values(), default=0)
    longest = [name for name, length in lengths.items() if length == most]
    has_x = any(_last_part(name).lower() == "x" for name in longest)
    kept = [x for x in longest if headings.is_data(_last_part(x)) and (has_x or not _LABEL_VARIABLE.fullmatch(x))]
    if len(longest) < 2 or not kept or any("spike" in name.lower() for name in longest):
        return only_choice({name: _described(array) for name, array in numeric.items()}, path)
    notice("read_as", f"{path} holds no matrix, so {', '.join(kept[:10])} are its channels.")
    return ",".join(kept)


def _described(array: Stored) -> str:
    return " x ".join(map(str, array.values.shape)) + (f", in a cell of {len(array.cells)}" if array.cells else "")


def _pattern_sizes(shape: tuple[int, ...]) -> tuple[int, int]:
    return math.prod(shape[1:]), math.prod(shape[:-1])


def _spikes(stored: Arrays, names: list[str], request: Request, path: Path) -> Spikes | None:
    """The spikes, if these are vectors that are named as their times and their units, or a cell with each unit's."""
    first, short = stored[names[0]], _last_part(names[0])
    if first.cells and not first.is_matrix and "spike" in names[0].lower() and len(names) == 1:
        trains = [dense(cell[...], path).ravel() for cell in first.cells]
        spikes = headings.from_trains(trains, range(1, len(trains) + 1), path)
        if headings.seconds_per_unit(short) is not None:
            return replace(spikes, times=headings.in_seconds(spikes.times, short, request, path))
    columns = {f"{_last_part(name)} {stored[name].unit}".strip(): stored[name] for name in names}
    times, units = headings.times_and_units(columns)
    if len(times) != 1 or not units or np.any(columns[units[0]].values[:1000] % 1):
        return None
    if not request.settings.variable:  # The vectors beside them may say where and in which trial each spike was.
        group = names[0].removesuffix(short)
        beside = {name.removeprefix(group): x for name, x in stored.items() if x.values.shape == first.values.shape}
        columns |= {x: beside[x] for x in beside if headings.SITE.fullmatch(x) or headings.TRIAL.fullmatch(x)}
    if not all(x in (*times, units[0]) or headings.SITE.fullmatch(x) or headings.TRIAL.fullmatch(x) for x in columns):
        return None
    return headings.spikes_in_columns([*columns], lambda x: columns[x].load(path).ravel(), "variable", request, path)


def _as_signal(array: Stored, name: str, path: Path) -> Signal:
    """One array. A cell of matrices holds trials, and a cell of vectors is the matrix that has them as its rows."""
    parts = [cell for cell in array.cells if math.prod(cell.shape)] or [array.values]
    if array.cells and not array.is_matrix:
        if len({math.prod(cell.shape) for cell in array.cells}) > 1:
            raise DendbalError(f"{path}: the vectors in {name} differ in length. Call spike times spike_times_s.")
        check_size((len(parts), *array.values.shape), path)
        parts = [np.array([np.ravel(cell[...]) for cell in parts])]
    return Signal([Trial(part) for part in parts], "array", axis=None, units=(array.unit,) if array.unit else ())


def _time_axis(stored: Arrays, shape: tuple[int, ...]) -> int | None:
    """The one axis of a matrix that is as long as a vector of times beside it."""
    lengths = {max(x.values.shape) for name, x in stored.items() if x.is_vector and _TIMES.fullmatch(_last_part(name))}
    axes = [axis for axis, length in enumerate(shape) if length in lengths]
    return axes[0] if len(shape) == 2 and len(axes) == 1 else None


def _as_channels(stored: Arrays, names: list[str], path: Path) -> Signal:
    """Vectors of one length, side by side."""
    vectors = {name: stored[name].values for name in names}
    if not all(stored[name].is_vector for name in names) or len({max(x.shape) for x in vectors.values()}) > 1:
        raise DendbalError(f"{path}: to be channels, {', '.join(names)} must be vectors of one length.")

    def load(rows: slice) -> np.ndarray:
        parts = [x[tuple(rows if length > 1 else slice(None) for length in x.shape)] for x in vectors.values()]
        return np.column_stack([np.ravel(part) for part in parts])

    values = Lazy((max(vectors[names[0]].shape), len(vectors)), load)
    return Signal([Trial(values)], names=tuple(vectors), units=tuple(stored[name].unit for name in vectors))


def _label_variable(stored: Arrays, used: list[str]) -> str | None:
    """Find the one vector that is named as the patterns' labels: y_train for x_train, or else y, labels or the like."""

    def is_coordinate(name: str) -> bool:
        """A y that stands apart from the patterns, or beside a vector x."""
        group, beside = name[:-1], [stored.get(name[:-1] + letter) for letter in "xX"]
        is_apart = bool(group) and not used[0].startswith(group)
        return _last_part(name).lower() == "y" and (is_apart or any(x and x.is_vector for x in beside))

    with_y = re.sub(r"x(?=_|train|test)|(?<=_)x$", "y", used[0], flags=re.I)
    counterparts = (with_y.lower(), used[0].replace("images", "labels").lower())
    # AnnData's `var` describes the inputs.
    others = [x for x in stored if x not in used and not is_coordinate(x) and not x.startswith(("var/", "raw/var/"))]
    names = [x for x in others if x.lower() in counterparts] or [x for x in others if _LABEL_VARIABLE.fullmatch(x)]
    vectors = [name for name in names if stored[name].is_vector]
    return vectors[0] if len(vectors) == 1 else None
