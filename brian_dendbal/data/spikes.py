"""Choose the units and the time of spike trains, and make the rows that the network is shown of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import Hz, second

from ..circuit.parameters.reading import Reading
from ..circuit.parameters.spike_rows import spike_rows
from ..support.errors import DendbalError
from ..support.notices import notice
from .dataset import About, Dataset, changed
from .names import chosen_inputs, matched_spikes, with_units
from .readers.contents import MAX_VALUES, Request, Spikes

OBSERVED_SHARE = 0.95  # A unit that was recorded for less of the time would count as silent for the rest.
MOST_STEPS_LATE = 4  # For a Recorded spike that finds its step taken.


class Binning(NamedTuple):
    """How spikes become rows."""

    settings: Reading
    width: float  # Of a bin, in seconds.
    steps: int = 0  # For Recorded units, the steps in a bin.


def chosen_spikes(spikes: Spikes, request: Request, source: object) -> Spikes:
    """The spikes of the chosen units in the chosen interval. A unit that has none gets no input."""
    settings = request.settings
    if not np.isfinite(spikes.times).all():
        raise DendbalError(f"{source} has spike times that are NaN or infinite. Remove them.")
    if settings.axis or settings.trial_axis is not None:
        raise DendbalError(f"axis and trial_axis do not apply: {source} holds spikes.")
    trained = {*request.like.headings} if request.like and request.must_match else set()
    if trained and spikes.is_list and all(map(str.isdecimal, trained)) and not trained & {*spikes.names}:
        # Training had a list without names, so position counts.
        spikes = replace(spikes, names=tuple(map(str, range(len(spikes.names)))))
    if trained & {*spikes.names}:
        request = request._replace(settings=replace(settings, names=None, quality=None))  # Training has chosen.
    places = chosen_inputs(spikes.names, spikes.verdicts, request, source) if spikes.names else []
    if spikes.observed is not None:
        spikes = _while_observed(spikes, places, source)
    spikes = cut(spikes, *settings.limits)
    if spikes.observed is not None and settings.quality != ("all",):
        places = _observed_throughout(spikes, places, settings, source)
    counts = np.bincount(spikes.units, minlength=len(spikes.names))
    silent = [spikes.names[place] for place in places if not counts[place]]
    if len(silent) == len(places):
        raise DendbalError(f"{source} has no spikes{' in the interval' if settings.interval else ''}.")
    if silent and not request.must_match:
        notice("left_out", f"{source}: {len(silent)} unit(s) never fire and get no input, such as {silent[0]}.")
    return matched_spikes(with_units(spikes, [spikes.names[place] for place in places if counts[place]]), request)


def _while_observed(spikes: Spikes, places: list[int], source: object) -> Spikes:
    """Make a trial of each stretch of time in which any of these units was recorded."""
    assert spikes.observed is not None
    starts, stops = spikes.observed[np.isin(spikes.observed[:, 0], places), 1:].T
    if not len(starts):
        return replace(spikes, observed=None)
    order = np.argsort(starts)
    starts, stops = starts[order], np.maximum.accumulate(stops[order])
    has_gap = starts[1:] > stops[:-1]
    spans = np.column_stack([starts[np.append(True, has_gap)], stops[np.append(has_gap, True)]])
    kept = within(spikes, spans)
    if outside := np.isin(spikes.units, places).sum() - np.isin(kept.units, places).sum():
        notice("left_out", f"{source}: {outside:,} spike(s) lie outside the time that it says was observed.")
    return kept


def _observed_throughout(spikes: Spikes, places: list[int], settings: Reading, source: object) -> list[int]:
    """The units that were recorded for nearly all of the time, and any that are named in full."""
    assert spikes.observed is not None
    units, limits = spikes.observed[:, 0].astype(int), np.clip(spikes.observed[:, 1:], *settings.limits)
    seconds = np.bincount(units, np.diff(limits).ravel(), len(spikes.names))
    needed = OBSERVED_SHARE * np.diff(spikes.spans).clip(0).sum()
    kept = [x for x in places if seconds[x] >= needed or x not in units or spikes.names[x] in (settings.names or ())]
    if brief := [spikes.names[place] for place in places if place not in kept]:
        text = f"{source}: {len(brief)} unit(s), such as {brief[0]}, were not observed throughout"
        advice = "Choose an `interval` in which they were, or count the rest as silence with quality=all."
        if not kept:
            raise DendbalError(f"{text}, and no other is left. {advice}")
        notice("left_out", f"{text} and are left out. {advice}")
    return kept


def cut(spikes: Spikes, low: float, high: float) -> Spikes:
    """The spikes from `low` up to `high`. A recording is not made longer: silence after its end is no data."""
    spans = spikes.spans.copy()
    if low > -math.inf:
        spans[:, 0] = np.fmax(spans[:, 0], low)
    has_end = high <= np.fmax.reduce([*spans[:, 1], spikes.times.max(initial=-math.inf)]) + 1e-9
    if has_end:
        spans[:, 1] = np.fmin(spans[:, 1], high)
    return replace(within(spikes, spans), fills_spans=spikes.fills_spans or has_end)


def within(spikes: Spikes, spans: np.ndarray) -> Spikes:
    """The spikes in these spans: one for each of their trials, or any number in a row if they have only one."""
    trials = spikes.trials if len(spans) > 1 else None
    if trials is None and len(spans) > 1:
        trials = (np.searchsorted(spans[:, 0], spikes.times, "right") - 1).clip(0)
    starts, stops = spans[0 if trials is None else trials].T
    is_kept = ~((spikes.times < starts - 1e-9) | (spikes.times > stops + 1e-9))  # An open end, which is NaN, keeps all.
    trials = None if trials is None else trials[is_kept]
    return replace(spikes, times=spikes.times[is_kept], units=spikes.units[is_kept], trials=trials, spans=spans)


def completed_spans(spans: np.ndarray, first: float, last: float, width: float, are_filled: bool) -> np.ndarray:
    """The spans with a number at each end, for spikes from `first` to `last`.

    Without a stated start, bins begin at zero, unless the clock began long before the spikes. A single recording
    ends with the bin of its last spike, unless it is to be filled.
    """
    starts, stops = spans.T
    is_late = first < 0 or first >= max(1, 0.1 * (last - first))
    starts = np.where(np.isnan(starts), _places(first, 0, width) * width if is_late else 0, starts)
    after_last = starts + (_places(last, starts, width) + 1) * width
    is_stated = ~np.isnan(stops) & (are_filled or len(spans) > 1)
    return np.column_stack([starts, np.where(is_stated, stops, after_last)])


def binned(spikes: Spikes, binning: Binning) -> Dataset:
    """One row for each bin, with each unit's count or trace. For Recorded units it also has the spikes' steps."""
    width, unit_count = binning.width, len(spikes.names)
    first, last = spikes.times.min(), spikes.times.max()
    starts, stops = completed_spans(spikes.spans, first, last, width, spikes.fills_spans).T
    if (stops - starts).clip(0).sum() / width * unit_count > MAX_VALUES:
        raise DendbalError(
            f"{unit_count:,} units over {(stops - starts).sum():,.0f} s in bins of {width * 1000:g} ms are over the "
            f"limit of {MAX_VALUES:,} values. Check the times' unit, or choose an `interval` or a longer `bin`."
        )
    counts = _places(stops, starts, width).clip(0)  # A last bin that the end cuts short would count too few.
    offsets, trials = np.cumsum(counts) - counts, 0 if spikes.trials is None else spikes.trials
    steps = binning.steps or 1
    places = _places(spikes.times, starts[trials], width / steps).clip(0)
    is_kept = places < counts[trials] * steps
    if not is_kept.any():
        raise DendbalError(f"No whole bin of {width * 1000:g} ms holds a spike. Choose a shorter `bin`.")
    to_end = np.round((places + 1) * width - (spikes.times - starts[trials]), 9) if binning.settings.smoothing else None
    places, units = (places + offsets[trials] * steps)[is_kept], spikes.units[is_kept]

    shape = (int(counts.sum()), unit_count)
    if binning.steps:
        places, units = _one_in_each_step(places, units, spikes.names, shape[0] * steps, binning)
        rows, how = spike_rows(places, units, unit_count, steps, shape[0]), "each sent in its own step"
    elif to_end is None:
        rows = np.bincount(places * unit_count + units, minlength=math.prod(shape)).reshape(shape).astype(np.float32)
        how = f"counted in bins of {width * 1000:g} ms"
    else:
        from scipy.signal import lfilter  # Slow to import.

        tau = float(binning.settings.smoothing or 0)
        added = np.bincount(places * unit_count + units, np.exp(-to_end[is_kept] / tau), math.prod(shape))
        of_trials = [each for each in np.split(added.reshape(shape), offsets[1:]) if len(each)]
        rows = np.concatenate([lfilter([1], [1, -math.exp(-width / tau)], each, axis=0) for each in of_trials])
        how = f"as traces that decay in {tau * 1000:g} ms, read every {width * 1000:g} ms"
    rows.flags.writeable = False  # A run bins the spikes anew, so an edit would be lost.

    numbers = np.repeat(np.arange(len(counts)), counts)
    times = starts[numbers] + (np.arange(shape[0]) - offsets[numbers]) * width
    about = f"{len(places):,} spikes from {round(times.min(), 3):.13g} to {round(last, 1):.13g} s, {how}"
    data = Dataset(rows, names=spikes.names, sampling_rate=Hz / width, times=times * second)
    return changed(data, About("spikes", about, spikes), trials=numbers if len(counts) > 1 else None)


def _one_in_each_step(
    steps: np.ndarray, units: np.ndarray, names: tuple[str, ...], count: int, how: Binning
) -> tuple[np.ndarray, np.ndarray]:
    """A unit can fire once in a step. A further spike takes the next free one, or is merged if the user says so."""
    stride = count + len(steps)  # So far apart that no unit's spikes can push another's.
    wanted = np.sort(units * stride + steps)
    if how.settings.double_spikes == "merge":
        return np.divmod(np.unique(wanted), stride)[::-1]
    order, units = np.arange(len(wanted)), wanted // stride
    free = np.maximum.accumulate(wanted - order) + order
    following = np.searchsorted(units, units, "right") - 1 - order  # They need room before the recording ends.
    free = np.minimum(free, units * stride + count - 1 - following)
    moves, step = np.abs(free - wanted), how.width / how.steps * 1000
    if moves.max() > MOST_STEPS_LATE or (free < units * stride).any():
        raise DendbalError(
            f"Unit {names[units[moves.argmax()]]} fires so densely that a spike would come {moves.max() * step:g} ms "
            f"late, with one in each step of {step:g} ms. Lower dt, leave it out with `quality` or `names`, or count "
            "the spikes of a step as one with double_spikes=merge."
        )
    if moves.any():
        notice(
            "rounded",
            f"{np.count_nonzero(moves):,} spike(s) share a step with another of their unit, and move by up to "
            f"{moves.max() * step:g} ms. If the sorter has counted them twice, set double_spikes=merge.",
        )
    return free - units * stride, units


def _places(times: np.ndarray | float, start: np.ndarray | float, width: float) -> np.ndarray:
    """The bin of each time. One on a bin's edge belongs to the later bin, even if rounding has left it low."""
    slack = max(1e-6, 2 * np.spacing(np.abs(times).max()) / width)
    return np.floor(np.clip((np.asarray(times) - start) / width + slack, -(2.0**62), 2.0**62)).astype(np.int64)
