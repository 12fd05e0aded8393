"""What the name of a column or a variable says it holds, and the spikes in columns that are named as theirs."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice
from .contents import Request, Spikes, check_spike_count

_UNIT = r"(?:[ _/]*(?:\(.*\)|\[.*\])|[ _/]+(?:in )?(?:[mµμun]?s|m?secs?|(?:milli)?seconds|min|minutes|h|hours|days))?"
LABEL = re.compile(r"(?:labels?|class(?:es)?|target|digit|category|species|condition)(?:[ _]?(?:id|name|label))?", re.I)
INDEX = re.compile(rf"unnamed: 0|index|id|#|name|file(?:name)?|(?:times?|time[ _]?stamps?|date|datetime){_UNIT}", re.I)
# A column with such a heading is a time axis only if its values never fall.
MAYBE_TIME = re.compile(rf"(?:t|secs?|seconds|ms|frame|sample|trial|sweep){_UNIT}", re.I)
SPIKE_TIMES = re.compile(r"(.*[^a-z])?spikes?[ ._]?time.*", re.I)
TRIAL = re.compile(r"(trial|sweep)s?[ _]?(id|idx|index|no|nr|num|number)?", re.I)
# Where a spike was recorded. Many sorters number their units anew in each such place.
SITE = re.compile(r"(spike[ _]?)?(chan|electrode|tetrode|probe|shank|popul|area|region|group|session|animal).*", re.I)
ABOUT_A_SPIKE = re.compile(r"-?|unnamed: 0|index|id|i|#|(spike[ _]?)?(amp|depth).*|(ks)?label|quality", re.I)

_SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
_SECONDS |= {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_TIME_NAME = re.compile(r"(spikes? ?)?(t|ts|times?|time ?stamps?)|spikes?|samples?|spike ?times? ?adj")
_UNIT_NAME = re.compile(
    r"(spike ?)?(units?|clusters?|clu|neurons?|cells?|nodes?|senders?|templates?|channel|electrode)"
    r"( ?(ids?|idx|index|indices|no|nr|num|number|name))?"
    r"|spike ?(ids?|index|indices)|gids?|ids?|i|indices"
)


def _words(name: str) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", name.lower()) if word != "in"]


def seconds_per_unit(name: str) -> float | None:
    """For a name such as "spike_time_ms", its unit in seconds. It is 0 if there is none, and None if it is no time."""
    *words, last = _words(name) or [""]
    if last in _SECONDS and (_TIME_NAME.fullmatch(" ".join(words)) or (not words and last not in ("s", "min"))):
        return _SECONDS[last]
    return 0.0 if _TIME_NAME.fullmatch(" ".join([*words, last])) else None


def names_units(name: str) -> bool:
    """Whether a name is one that the units of spikes have."""
    return bool(_UNIT_NAME.fullmatch(" ".join(_words(name))))


def is_data(name: str) -> bool:
    """Whether nothing in a name suggests labels, an index or a time axis."""
    return not any(pattern.fullmatch(name) for pattern in (LABEL, INDEX, MAYBE_TIME))


def times_and_units(names: Collection[str]) -> tuple[list[str], list[str]]:
    """The names that may be those of spikes' times, and of their units."""
    units = [name for name in names if names_units(name)]
    # Beside a unit's own column, these number the rows or say where it was recorded.
    own = [name for name in units if not ABOUT_A_SPIKE.fullmatch(name) and not SITE.fullmatch(name)]
    return [name for name in names if seconds_per_unit(name) is not None], own or units


def spikes_in_columns(
    names: Sequence[str], column: Callable[[str], np.ndarray], setting: str, request: Request, source: object
) -> Spikes:
    """The spikes in columns with these names: a time, a unit, and perhaps sites and a trial. `column` loads one.

    `setting` is the one that chooses columns. If the user has chosen that of a site, it is a part of each unit's name.
    """
    [time, *_], [unit, *_] = times_and_units(names)
    units = _whole_or_text(column(unit), source)
    for site in [name for name in reversed(names) if SITE.fullmatch(name) and name != unit]:
        joined = np.char.add(np.char.add(_whole_or_text(column(site), source).astype(str), "/"), units.astype(str))
        if getattr(request.settings, setting):
            units = joined
        elif len(np.unique(joined)) > len(np.unique(units)):
            raise DendbalError(
                f"{source} has the same {unit} with more than one {site}. Choose one:\n"
                f"  --set {setting}={time},{site},{unit}  (units are numbered anew for each {site})\n"
                f"  --set {setting}={time},{unit}  (each {unit} is one neuron)"
            )
    spikes = numbered(in_seconds(column(time), time, request, source), units, source)
    trials = [name for name in names if TRIAL.fullmatch(name)]
    return _in_trials(spikes, column(trials[0])) if trials else spikes


def _in_trials(spikes: Spikes, trial_of_each: np.ndarray) -> Spikes:
    """Trials that overlap in time each have a clock of their own. Any others are parts of one recording."""
    names, trials = np.unique(trial_of_each, return_inverse=True)
    if np.count_nonzero(np.diff(trials[np.lexsort((trials, spikes.times))])) < len(names):
        return spikes
    return replace(spikes, spans=np.full((len(names), 2), np.nan), trials=trials)


def in_seconds(times: np.ndarray, name: str, request: Request, source: object) -> np.ndarray:
    """Spike times under a name such as "time_ms". Without a unit, whole numbers count samples."""
    if unit := seconds_per_unit(name):
        return times * unit
    if np.any(times % 1):
        notice("read_as", f"{source}: '{name}' has no unit, and is taken as seconds. If it is not, call it time_ms.")
        return times
    if request.settings.sampling_rate is None:
        raise DendbalError(
            f"{source}: the spike times in '{name}' are whole numbers without a unit, and may count samples. "
            "Give their rate, as in --set sampling_rate=30kHz. If they are milliseconds, that is 1kHz."
        )
    return times / float(request.settings.sampling_rate)


def _whole_or_text(units: np.ndarray, source: object) -> np.ndarray:
    if units.dtype.kind != "f":
        return units
    if not (np.isfinite(units).all() and (units % 1 == 0).all()):
        raise DendbalError(f"{source} needs whole numbers or names for the units of its spikes.")
    return units.astype(np.int64)


def numbered(times: np.ndarray, units: np.ndarray, source: object) -> Spikes:
    """Spikes from the time and the unit of each. The units come in the order of their names or numbers."""
    check_spike_count(np.size(times), source)
    if sum(length > 1 for length in np.shape(times)) > 1 or np.size(times) != np.size(units):
        raise DendbalError(f"{source} needs one time and one unit for each spike.")
    distinct, numbers = np.unique(_whole_or_text(np.ravel(units), source), return_inverse=True)
    if distinct.dtype.kind == "i" and distinct.min(initial=0) < 0:
        notice("read_as", f"{source}: unit {distinct[0]} is kept. If it stands for unsorted spikes, choose `names`.")
    return Spikes(np.ravel(times).astype(float), numbers, tuple(distinct.astype(str).tolist()))


def from_trains(trains: Sequence[np.ndarray], names: Sequence[object], source: object) -> Spikes:
    """Spikes from the times of each unit, in seconds. If the names repeat, the units are known by their positions."""
    check_spike_count(sum(map(len, trains)), source)
    texts = tuple(map(str, names if len(set(names)) == len(names) else range(len(names))))
    units = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    return Spikes(np.concatenate([np.zeros(0), *trains]), units, texts)


def joined_trials(trials: Sequence[Spikes], spans: Sequence[Sequence[float]]) -> Spikes:
    """The spikes of several trials, each with its start and its end. Units are matched by their names."""
    places = {name: place for place, name in enumerate(dict.fromkeys(x for trial in trials for x in trial.names))}
    units = [np.array([places[name] for name in trial.names], int)[trial.units] for trial in trials]
    numbers = np.repeat(np.arange(len(trials)), [len(trial.times) for trial in trials])
    times = np.concatenate([trial.times for trial in trials])
    return Spikes(times, np.concatenate(units), tuple(places), spans=np.array(spans, float), trials=numbers)
