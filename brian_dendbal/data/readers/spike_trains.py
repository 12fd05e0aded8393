"""Spike trains in the forms in which people have them, and the rows that the network is shown of them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Quantity, SpikeMonitor, second

from ...circuit.parameters.parameters import Parameters
from ...circuit.parameters.spike_rows import MAX_STEPS, spike_rows
from ...support.errors import DendbalError
from ...support.notices import notice
from .arrays import MAX_VALUES

MAX_SPIKES = 100_000_000
_TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_TIME_UNITS |= {"us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_TIME_NAME = re.compile(r"(spikes? ?)?(t|ts|times?|time ?stamps?)|spikes?|samples?|spike ?times? ?adj")
_UNIT_NAME = re.compile(
    r"(spike ?)?(units?|clusters?|clu|neurons?|cells?|nodes?|senders?|templates?|channel|electrode)"
    r"( ?(ids?|idx|index|indices|no|nr|num|number|name))?"
    r"|spike ?(ids?|index|indices)|gids?|ids?|i|indices"
)


@dataclass(frozen=True, eq=False)
class SpikeTrains:
    """Each spike's time in seconds and the number of its unit, and the units' names."""

    times: np.ndarray
    units: np.ndarray
    names: tuple[str, ...]


def _words(name: str) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", name.lower()) if word != "in"]


def seconds_per_unit(name: str) -> float | None:
    """For a name such as "spike_time_ms", its unit in seconds. It is 0 if there is none, and None if it is no time."""
    *words, last = _words(name) or [""]
    if last in _TIME_UNITS and (_TIME_NAME.fullmatch(" ".join(words)) or (not words and len(last) > 1)):
        return _TIME_UNITS[last]
    return 0.0 if _TIME_NAME.fullmatch(" ".join([*words, last])) else None


def names_units(name: str) -> bool:
    """Whether a heading, or a variable's name, is one that the units of spikes have."""
    return bool(_UNIT_NAME.fullmatch(" ".join(_words(name))))


def in_seconds(times: np.ndarray, name: str, source: object) -> np.ndarray:
    """Times under a name such as "time_ms". Without a unit they are seconds, unless they look like sample numbers."""
    unit = seconds_per_unit(name)
    if not unit and not np.any(times % 1):
        raise DendbalError(
            f"{source}: the spike times in '{name}' are whole numbers without a unit, and may count samples. "
            "Convert them to seconds, and call them time_s."
        )
    if not unit:
        notice("read_as", f"{source}: '{name}' has no unit, and is taken as seconds. If it is not, call it time_ms.")
    return times * (unit or 1.0)


def spike_trains(times: np.ndarray, units: np.ndarray, source: object, named: Any = ()) -> SpikeTrains:
    """Check spikes, and number their units in the order of their names. `named` are all units, if that is known.

    A table cannot list a unit that never fires. So that all forms give the same inputs, none of them keeps one.
    """
    check_count(np.size(times), source)
    times, units = np.asarray(times, dtype=float), np.asarray(units)
    if times.ndim != 1 or times.shape != units.shape or not len(times):
        raise DendbalError(f"{source} needs one or more spikes, each with one time and one unit.")
    if not np.isfinite(times).all():
        raise DendbalError(f"{source} has spike times that are NaN or infinite. Remove them.")
    if units.dtype.kind == "f" and not (np.isfinite(units).all() and (units % 1 == 0).all()):
        raise DendbalError(f"{source} needs whole numbers or names for the units of its spikes.")
    distinct, numbers = np.unique(units.astype(np.int64) if units.dtype.kind == "f" else units, return_inverse=True)
    if distinct.dtype.kind == "i" and distinct[0] < 0:
        notice("read_as", f"{source}: unit {distinct[0]} is kept. If it stands for unsorted spikes, remove those.")
    if len(named) > len(distinct):
        silent = np.setdiff1d(named, distinct)
        notice("left_out", f"{source}: {len(silent)} unit(s) never fire and get no input, such as {silent[0]}.")
    return SpikeTrains(times, numbers, tuple(map(str, distinct.tolist())))


def check_count(spikes: int, source: object) -> None:
    if spikes > MAX_SPIKES:
        raise DendbalError(f"{source} has {spikes:,} spikes, and the limit is {MAX_SPIKES:,}. Use a part of it.")


def from_objects(given: Any) -> SpikeTrains | None:
    """The spikes of Brian2's monitor, of its indices and times, or of Neo's trains. None for anything else."""
    if isinstance(given, SpikeMonitor):
        return spike_trains(given.t_[:], given.i[:], "The monitor", range(len(given.source)))
    if is_by_unit(given):
        trains = [np.asarray(train, dtype=float) for train in given.values()]
        units = np.repeat([*given], list(map(len, trains)))
        return spike_trains(np.concatenate(trains), units, "The mapping of spike trains", [*given])
    if _is_neo(given, "Block"):
        if len(given.segments) != 1:
            raise DendbalError(f"The Neo block has {len(given.segments)} segments. Give one of them.")
        given = given.segments[0]
    if _is_neo(given, "Segment") and len(given.spiketrains):
        given = given.spiketrains
    given = [given] if _is_neo(given, "SpikeTrain") else list(given) if _is_neo(given, "SpikeTrainList") else given
    if not isinstance(given, list | tuple) or not given:
        return None
    return _from_list(given)


def is_by_unit(given: object) -> bool:
    """Whether it maps numbers of units to their times, as a SpikeMonitor's `spike_trains` does."""
    if not isinstance(given, Mapping) or not given:
        return False
    return all(isinstance(unit, int | np.integer) and _seconds_of(train) is not None for unit, train in given.items())


def _from_list(given: Sequence[Any]) -> SpikeTrains | None:
    """The spikes of a pair of indices and times, or of one train for each unit."""
    trains = [_seconds_of(item) for item in given[:2]]
    if len(given) == 2 and (trains[0] is None) != (trains[1] is None):
        times, indices = (trains[1], given[0]) if trains[0] is None else (trains[0], given[1])
        assert times is not None
        return spike_trains(times, np.asarray(indices), "The pair of indices and times")
    if trains[0] is None:
        return None
    every = [train for train in map(_seconds_of, given) if train is not None]
    if len(every) < len(given):
        raise DendbalError("Each spike train of the list needs its unit of time.")
    units = np.repeat(np.arange(len(every)), [len(train) for train in every])
    return spike_trains(np.concatenate(every), units, "The list of spike trains", range(len(every)))


def _is_neo(given: object, kind: str) -> bool:
    return type(given).__name__ == kind and type(given).__module__.startswith("neo.")


def _seconds_of(item: Any) -> np.ndarray | None:
    """A vector of times with Brian2's or Neo's units, in seconds."""
    if _is_neo(item, "SpikeTrain"):
        return np.asarray(item.times.rescale("s").magnitude, dtype=float)
    if getattr(item, "dim", None) is second.dim and np.ndim(item[...] if isinstance(item, Quantity) else item[:]) == 1:
        return np.asarray(item[:], dtype=float)
    return None


def with_units_of(spikes: SpikeTrains, names: tuple[str, ...]) -> SpikeTrains:
    """The spikes with the units that a run was trained on. Those that do not fire here keep their inputs."""
    places = {name: place for place, name in enumerate(names)}
    numbers = np.array([places.get(name, -1) for name in spikes.names])
    if (numbers < 0).all():
        raise DendbalError(f"None of these spikes' units, such as {spikes.names[0]}, is one of those of training.")
    if (numbers < 0).any():
        stranger = spikes.names[int(numbers.argmin())]
        notice(
            "left_out", f"{(numbers < 0).sum()} unit(s) had no input in training and are left out, such as {stranger}."
        )
    is_kept = numbers[spikes.units] >= 0
    return SpikeTrains(spikes.times[is_kept], numbers[spikes.units[is_kept]], names)


def as_rows(spikes: SpikeTrains, parameters: Parameters, keeps_times: bool) -> tuple[np.ndarray, str]:
    """One row for each presentation, and a phrase that says how it was made.

    A row has each unit's number of spikes. With `keeps_times` it also has their steps, for a spiking source.
    """
    dt, steps = float(parameters.dt), parameters.presentation_steps
    width = dt * steps if keeps_times else float(parameters.presentation)
    first, last = spikes.times.min(), spikes.times.max()
    # The recording begins at zero, unless its times are those of a clock that began long before.
    start = 0.0 if 0 <= first < max(1, 0.1 * (last - first)) else math.floor(first / width + 1e-6) * width
    if ((last - start) / width + 1) * len(spikes.names) > MAX_VALUES:
        raise DendbalError(
            f"{len(spikes.names):,} units over {last - start:,.0f} s in bins of {width * 1000:g} ms are over the limit "
            f"of {MAX_VALUES:,} values. Check the times' unit, or use a part of them or a longer presentation."
        )
    phrase = f"{len(spikes.times):,} spikes from {round(start, 3):.13g} to {round(last, 1):.13g} s"
    if keeps_times:
        if steps > MAX_STEPS or parameters.fade or parameters.smoothing:
            raise DendbalError(
                f"Recorded spikes need a presentation of at most {MAX_STEPS} steps, and no fade or smoothing."
            )
        rows = spike_rows(_places(spikes.times - start, dt), spikes.units, len(spikes.names), steps)
        if merged := len(spikes.times) - int(np.floor(rows).sum()):
            notice(
                "left_out",
                f"{merged:,} spike(s) share a step of {dt * 1000:g} ms with another of their unit, and are lost.",
            )
        return rows, f"{phrase}, each sent in its own step"
    bins = _places(spikes.times - start, width)
    shape = (int(bins.max()) + 1, len(spikes.names))
    if not parameters.smoothing:
        counts = np.bincount(bins * shape[1] + spikes.units, minlength=math.prod(shape))
        return counts.reshape(shape).astype(np.float32), f"{phrase}, counted in bins of {width * 1000:g} ms"
    from scipy.signal import lfilter  # Slow to import.

    tau = float(parameters.smoothing)
    at_end = np.exp(-np.round((bins + 1) * width - (spikes.times - start), 9) / tau)
    added = np.bincount(bins * shape[1] + spikes.units, at_end, math.prod(shape)).reshape(shape)
    traces = lfilter([1], [1, -math.exp(-width / tau)], added, axis=0)
    return traces, f"{phrase}, as traces that decay in {tau * 1000:g} ms, read every {width * 1000:g} ms"


def _places(times: np.ndarray, width: float) -> np.ndarray:
    """The bin of each time. One on a bin's edge belongs to the later bin, even if rounding has left it low."""
    return np.floor(times / width + 1e-6).astype(np.int64)
