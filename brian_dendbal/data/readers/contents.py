"""What each reader is asked and what it returns, and the checks that all of them share."""

import functools
import importlib
import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np

from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.reading import Reading
from ...support.errors import DendbalError, unknown

MAX_VALUES = 250_000_000  # 2 GB as float64
MAX_SPIKES = 100_000_000
Kind = Literal["array", "table", "recording", "pictures", "sound", "spikes"]


class Request(NamedTuple):
    """How a source is to be read."""

    settings: Reading
    like: Preparation | None = None  # That of a run which the data is for. Its shape and its names settle doubts.
    must_match: bool = False  # Whether data with other names, units or rates than `like` is refused.


@dataclass(frozen=True)
class Lazy:
    """An array that is still in its file. Indexing it loads only that part, if the format allows."""

    shape: tuple[int, ...]
    load: Callable[[Any], Any]

    def __getitem__(self, index: Any) -> Any:
        return self.load(index)

    def __len__(self) -> int:
        return self.shape[0]


def loaded_at_once(shape: tuple[int, ...], load: Callable[[], Any], source: object) -> Lazy:
    """An array of a format that has no partial reading. It is loaded at its first use, unless it is too large."""

    @functools.cache
    def whole() -> np.ndarray:
        check_size(shape, source)
        return dense(load(), source)

    return Lazy(shape, lambda index: whole()[index])


class Trial(NamedTuple):
    """One stretch of a signal: a sweep, a trial, or all of it."""

    values: Any  # An array, or anything that has a shape and can be sliced as one.
    start: float = 0.0  # The time of the first sample, in seconds.
    times: Any = None  # That of each sample, if the source lists them.


@dataclass(frozen=True, eq=False)
class Signal:
    """Patterns or samples as a source offers them."""

    trials: Sequence[Trial]
    kind: Kind = "recording"
    axis: int | None = 0  # The axis that counts the patterns, or None if the format does not say.
    names: tuple[str, ...] = ()  # Of the inputs.
    units: tuple[str, ...] = ()
    verdicts: tuple[str, ...] = ()  # What a sorter says of each input, such as "noise".
    rate: float | None = None  # In Hz.
    labels: Any = None
    files: Sequence[Path] = ()  # The file of each picture.
    how: str = ""  # A phrase about what was read.
    has_chosen_columns: bool = False  # Whether the reader has already applied the setting `columns`.


@dataclass(frozen=True, eq=False)
class Spikes:
    """Each spike's time in seconds and the number of its unit, and the units' names."""

    times: np.ndarray
    units: np.ndarray
    names: tuple[str, ...]
    verdicts: tuple[str, ...] = ()
    # Each trial's start and end, or NaN where the source does not say, and the trial of each spike.
    spans: np.ndarray = field(default_factory=lambda: np.full((1, 2), np.nan))
    trials: np.ndarray | None = None
    is_list: bool = False  # Whether the units have positions of their own, beside any names.
    fills_spans: bool = False  # Whether the rows go on to a span's end, and not only to the last spike.
    observed: np.ndarray | None = None  # Rows of a unit, and the start and the end of a time in which it was recorded.


def check_size(shape: Sequence[float], source: object) -> None:
    """Refuse an array of more than MAX_VALUES values."""
    if math.prod(shape) > MAX_VALUES:
        raise DendbalError(
            f"{source} is too large: shape {tuple(shape)}, above {MAX_VALUES:,} values. Use a part of it. Of a "
            "recording, `interval`, `names` and `resample` choose one."
        )


def check_spike_count(count: int, source: object) -> None:
    if count > MAX_SPIKES:
        raise DendbalError(f"{source} has {count:,} spikes, and the limit is {MAX_SPIKES:,}. Choose an `interval`.")


def dense(array: Any, source: object) -> np.ndarray:
    """Convert a list, an array or a sparse matrix to a NumPy array, after checking its size."""
    check_size(np.shape(array), source)
    if hasattr(array, "check_format"):  # SciPy would use a sparse matrix's indices without checking them.
        array.check_format()
    return array.toarray() if hasattr(array, "toarray") else np.asarray(array)


def part_within(times: Any, low: float, high: float, places: range | None = None) -> slice:
    """The part of `times[places]` that holds all from `low` to `high` and a little more. It loads only a few times.

    Sorters leave spikes slightly out of order, hence the margin. Times that do not rise at all are taken whole.
    """
    places = range(len(times)) if places is None else places
    margin = 1000
    if len(places) <= 10 * margin or (low, high) == (-math.inf, math.inf):
        return slice(places.start, places.stop)
    probes = [times[place].item() for place in places[:: len(places) // 50]]
    if probes != sorted(probes):
        return slice(places.start, places.stop)
    first, last = (bisect_left(places, limit, key=lambda place: times[place].item()) for limit in (low, high))
    part = places[max(0, first - margin) : last + margin]
    return slice(part.start, part.stop)


def samples_within(start: float, rate: float, count: int, settings: Reading) -> slice:
    """Those of `count` evenly spaced samples that lie in the interval. Its start belongs to it, and its end not."""
    first, last = np.ceil(np.clip((np.array(settings.limits) - start) * rate - 1e-4, 0, count))
    return slice(int(first), int(last))


def rate_of(times: np.ndarray) -> float | None:
    """The sampling rate in Hz, if most of these times rise in even steps. Gaps and rounding are allowed."""
    times = np.asarray(times, dtype=float)
    if len(times) < 2:
        return None
    steps = np.diff(times)
    if not np.abs(times - np.linspace(times[0], times[-1], len(times))).max() < 0.45 * steps.mean():  # It has gaps.
        steps = steps[np.abs(steps - np.median(steps)) < 0.5 * np.median(steps)]
    return float(f"{1 / steps.mean():.9g}") if len(steps) > (len(times) - 1) / 2 else None


def known_rate(stated: float | None, settings: Reading, source: object) -> float | None:
    """The sampling rate in Hz. The setting may supply it or correct it slightly, but not contradict the source."""
    if settings.sampling_rate is None:
        return stated
    if stated and abs(float(settings.sampling_rate) / stated - 1) > 0.01:
        raise DendbalError(
            f"{source} was sampled at {stated:g} Hz, and not at sampling_rate = {settings.sampling_rate}. "
            "To get patterns at another rate, set `resample` or `bin`."
        )
    return float(settings.sampling_rate)


def full_name(names: Collection[str], name: str) -> str | None:
    """The one of `names` that `name` means, or None. A struct or a group may be left out if that is unique."""
    name = name.strip(" /")
    matches = [name] if name in names else [key for key in names if key.endswith((f".{name}", f"/{name}"))]
    return matches[0] if len(matches) == 1 else None


def named(names: Collection[str], name: str, source: object) -> str:
    """The same, with an error in place of None."""
    found = full_name(names, name)
    if found is None:
        raise DendbalError(f"{source}: {unknown('or ambiguous variable', name, list(names)[:100])}")
    return found


def only_choice(offers: Mapping[str, str], source: object, fitting: Collection[str] = ()) -> str:
    """The one thing that a source offers, or else the one of `fitting`. `offers` describes each by its name."""
    for choices in (offers, fitting):
        if len(choices) == 1:
            return next(iter(choices))
    if not offers:
        raise DendbalError(f"{source} holds no array of numbers, no time series and no spikes that can be read.")
    listed = [f"  --set variable={name}  ({what})" for name, what in list(offers.items())[:30]]
    listed += [f"  and {len(offers) - 30} more"] * (len(offers) > 30)
    raise DendbalError("\n".join([f"{source} holds several things. Choose one:", *listed]))


def library(module: str, extra: str, source: object) -> ModuleType:
    """Import the library of a format. If it is missing, say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DendbalError(
            f"Reading {source} needs the extra '{extra}': pip install {module.partition('.')[0]}"
        ) from error


@contextmanager
def reading(path: object, remedy: str = "If it is truncated or damaged, fetch or save it again.") -> Iterator[None]:
    """Turn any exception in the block into a DendbalError that names `path`. Decoders raise nearly every type."""
    try:
        yield
    except DendbalError:
        raise
    except Exception as error:
        raise DendbalError(f"Cannot read {path} ({str(error) or type(error).__name__}). {remedy}") from error


def existing(path: str | Path) -> Path:
    """Return the path with ~ expanded. Refuse a path that does not exist, and an empty file."""
    with reading(path, "Check the path given with --data."):
        path = Path(path).expanduser()
        if not path.exists():
            raise DendbalError(f"{path} does not exist. Check the path given with --data.")
        if path.is_file() and not path.stat().st_size:
            raise DendbalError(f"{path} is empty. Fetch or save it again.")
    return path
