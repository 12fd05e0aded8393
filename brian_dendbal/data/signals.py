"""Load the chosen inputs of a signal over the chosen interval, at the chosen rate, and check them."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from brian2 import Hz, second

from ..circuit.parameters.reading import Reading
from ..support.errors import DendbalError
from ..support.notices import notice
from .axes import colours_last
from .dataset import About, Dataset, changed
from .names import chosen_inputs
from .readers.contents import Request, Signal, Trial, check_size, known_rate, part_within, samples_within
from .readers.tables import chosen_columns

VALUES_AT_ONCE = 2**21  # A file is loaded in blocks, so that memory is needed only for what is kept.


def load_signal(signal: Signal, request: Request, labels: np.ndarray | None, source: object) -> Dataset:
    """Load an oriented signal, with its trials one after another. `labels` are those of all its patterns."""
    settings, shape = request.settings, signal.trials[0].values.shape[1:]
    if not math.prod(shape):
        raise DendbalError(f"{source} has no inputs. Give two or more patterns.")
    if any(trial.values.shape[1:] != shape for trial in signal.trials):
        raise DendbalError(f"The trials of {source} differ in their number of inputs.")
    rate = known_rate(signal.rate, settings, source)
    if not rate and (settings.interval or settings.pattern_seconds) and signal.trials[0].times is None:
        raise DendbalError(f"{source} has no clock for an interval or a new rate. Give its `sampling_rate` too.")
    ratio = _ratio(rate, settings, source)
    places, names, units = _inputs(signal, request, source)
    parts = [_rows_within(trial, rate, settings) for trial in signal.trials]
    counts = [math.ceil((part.stop - part.start) * ratio) for part in parts]
    check_size((sum(counts), *(shape if places is None else [len(places)])), source)
    if not sum(counts):
        raise DendbalError(f"{source} has no patterns{' in the interval' if settings.interval else ''}.")

    blocks: list[np.ndarray] = []
    times, kept_rows, first_row = [], [], 0
    for trial, part, count in zip(signal.trials, parts, counts, strict=True):
        if count:
            blocks += _blocks(_loader(trial, places, source), part, math.prod(shape), ratio)
            times.append(_times(trial, part, rate, ratio, source))
            if labels is not None:
                kept_rows.append(first_row + part.start + np.arange(count) * ratio.denominator // ratio.numerator)
        first_row += len(trial.values)
    values = colours_last(np.concatenate(blocks) if len(blocks) > 1 else blocks[0])
    data = Dataset(
        _reshaped(values, settings.shape, source),
        None if labels is None else labels[np.concatenate(kept_rows)],
        names=names,
        units=units,
        sampling_rate=rate and float(rate * ratio) * Hz,
        times=None if times[0] is None else np.concatenate(times) * second,  # type: ignore[arg-type]
        trials=np.repeat(np.arange(len(counts)), counts) if len(counts) > 1 else None,
    )
    # A table's rate does not set the speed of a run, unless the user has asked for a rate.
    is_recording = signal.kind in ("array", "table") and (settings.sampling_rate or settings.pattern_seconds)
    about = About("recording" if is_recording else signal.kind, signal.how)
    return _checked(changed(data, about), settings, source)


def _ratio(rate: float | None, settings: Reading, source: object) -> Fraction:
    """The new sampling rate over the old one."""
    if not settings.pattern_seconds:
        return Fraction(1)
    ratio = Fraction(1 / (rate * settings.pattern_seconds)).limit_denominator(10_000) if rate else Fraction(0)
    if not rate or not 1e-4 <= ratio <= 1000:
        raise DendbalError(f"{source} can be resampled only from an even rate, to between 1e-4 and 1,000 times that.")
    return ratio if ratio <= 1 else 1 / (1 / ratio).limit_denominator(10_000)


def _inputs(signal: Signal, request: Request, source: object) -> tuple[list[int] | None, tuple, tuple]:
    """The places of the chosen inputs in a flat pattern, or None for all, with their names and their units."""
    settings, width = request.settings, math.prod(signal.trials[0].values.shape[1:])
    names = signal.names if len(signal.names) == width else ()
    units = signal.units * width if len(signal.units) == 1 else signal.units
    of_training = request.like.headings if request.like and request.must_match else ()
    places: Any = range(width)
    if of_training and len({*names}) == width and {*of_training} <= {*names}:
        places = [place for place, name in enumerate(names) if name in of_training]
    else:
        if settings.columns and not signal.has_chosen_columns:
            places = chosen_columns(settings.columns, [(name,) for name in names] or [()] * width, source)
        if settings.names or settings.quality or settings.skip_nan or signal.verdicts:
            names = names or tuple(map(str, range(width)))  # Their positions are all the names that they have.
            verdicts = [signal.verdicts[place] for place in places if signal.verdicts]
            places = [places[x] for x in chosen_inputs([names[place] for place in places], verdicts, request, source)]
    names, units = (tuple(each[place] for place in places) if any(each) else () for each in (names, units))
    return None if places == range(width) or places == [*range(width)] else places, names, units


def _rows_within(trial: Trial, rate: float | None, settings: Reading) -> slice:
    """The rows of a trial that lie in the interval."""
    if settings.interval is None:
        return slice(0, len(trial.values))
    if trial.times is None:
        return samples_within(trial.start, rate or 1, len(trial.values), settings)
    limits = np.array(settings.limits) - 1e-4 / (rate or 1e5)  # Rounding must not decide about a sample on a limit.
    near = part_within(trial.times, *limits)
    first, last = near.start + np.searchsorted(trial.times[near], limits)
    return slice(int(first), int(last))


def _times(trial: Trial, part: slice, rate: float | None, ratio: Fraction, source: object) -> np.ndarray | None:
    """The time of each pattern that is made of these rows, in seconds."""
    start = trial.start + part.start / (rate or 1)
    if trial.times is not None:
        times = np.asarray(trial.times[part], dtype=float)
        start, steps = times[0], np.diff(times)
        if not (steps >= 0).all():
            raise DendbalError(f"The times of {source} do not rise.")
        uneven = np.count_nonzero(np.abs(steps * rate - 1) > 0.5) if rate else 0
        if uneven and ratio != 1:
            raise DendbalError(f"{source} has {uneven:,} gap(s). To resample it, choose an `interval` without any.")
        if uneven:
            notice("read_as", f"{source} has {uneven:,} gap(s) or uneven steps. Its samples are shown evenly spaced.")
        if ratio == 1:
            return times
    return start + np.arange(math.ceil((part.stop - part.start) * ratio)) / float(rate * ratio) if rate else None


def _loader(trial: Trial, places: list[int] | None, source: object) -> Callable[[int, int], np.ndarray]:
    """A function that loads the chosen inputs from one row up to another."""

    def load(first: int, last: int) -> np.ndarray:
        values = np.asarray(trial.values[first:last])
        if values.dtype.kind not in "biuf":
            raise DendbalError(f"{source} holds {values.dtype} values. Give an array of real numbers.")
        if places is not None:
            return colours_last(values).reshape(len(values), -1)[:, places]
        return values if values.flags.writeable else values.copy()  # It may still be mapped from its file.

    return load


def _blocks(load: Callable[[int, int], np.ndarray], part: slice, width: int, ratio: Fraction) -> Iterator[np.ndarray]:
    """The rows of `part`, block by block. Resampled blocks overlap by SciPy's filter, so they join without a seam."""
    up, down = ratio.numerator, ratio.denominator
    margin = 0 if ratio == 1 else (10 * max(up, down) // (up * down) + 1) * down
    length = max(VALUES_AT_ONCE // width // down * down, 4 * margin, 1)
    # The filter lets a trace of any constant through as ripple, and a resting potential is a large one.
    level = load(part.start, part.start + 1).astype(float) if margin else 0
    for first in range(part.start, part.stop, length):
        last, before = min(first + length, part.stop), min(margin, first - part.start)
        values = load(first - before, min(last + margin, part.stop))
        if margin:
            from scipy.signal import resample_poly  # Slow to import.

            values = level + resample_poly(values - level, up, down, padtype="edge")
            values = values[before * up // down :][: math.ceil((last - first) * ratio)].copy()
        yield values


def _reshaped(values: np.ndarray, shape: tuple[int, ...] | None, source: object) -> np.ndarray:
    """Apply the setting `shape`, and refuse patterns that are neither rows nor images."""
    if values.shape[3:] not in ((), (3,)):
        raise DendbalError(f"{source} has shape {values.shape}. Give rows, grey images or images of three colours.")
    if shape and shape != values.shape[1:]:
        if values.ndim > 2 or values.shape[1] != math.prod(shape):
            raise DendbalError(
                f"{source} has patterns of shape {values.shape[1:]}, which shape = {shape} does not fit."
            )
        return values.reshape(len(values), *shape)
    return values


def _checked(data: Dataset, settings: Reading, source: object) -> Dataset:
    """Leave out inputs that are all NaN if that is wanted, and refuse any other NaN, and infinite values."""
    if data.patterns.dtype.kind != "f":
        return data
    rows = data.patterns.reshape(len(data.patterns), -1)
    has_values = ~np.isnan(rows).all(axis=0)
    if settings.skip_nan and has_values.any() and not has_values.all():
        empty = np.compress(~has_values, data.names)
        notice("left_out", f"{source}: {len(empty)} input(s) are all NaN and left out: {', '.join(empty[:10])}")
        names, units = (tuple(np.compress(has_values[: len(x)], x).tolist()) for x in (data.names, data.units))
        rows = rows[:, has_values]
        data = changed(data, patterns=rows, names=names, units=units)
    largest = min(1e100, float(np.finfo(rows.dtype).max))  # Values are squared and summed.
    is_bad = ~((rows <= largest) & (rows >= -largest))  # NaN fails every comparison.
    if is_bad.any():
        first = f"the first in pattern {is_bad.argmax() // rows.shape[1]} (counted from 0)"
        advice = "Fill in or remove them, or choose an `interval` without any."
        if not has_values.all() and not settings.skip_nan:
            advice = f"To leave out the {np.count_nonzero(~has_values)} input(s) that are all NaN, --set skip_nan=true."
        raise DendbalError(f"{source} has {is_bad.sum()} NaN or infinite value(s), {first}. {advice}")
    return data
