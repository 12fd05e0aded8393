"""Put all inputs of a circuit on one clock, so that row n of each is the same moment."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..support.errors import DendbalError
from .dataset import Dataset, by_trial, changed
from .readers.contents import Spikes
from .spikes import Binning, binned, completed_spans, within


def on_one_clock(inputs: Mapping[str, Dataset | Spikes], binnings: Mapping[str, Binning]) -> dict[str, Dataset]:
    """Cut recordings to the time that all of them cover, and bin spikes there. Other patterns stay as they are."""
    spikes = {name: each for name, each in inputs.items() if isinstance(each, Spikes)}
    others = {name: each for name, each in inputs.items() if isinstance(each, Dataset)}
    signals = {name: each for name, each in others.items() if each.times is not None and each.sampling_rate}
    if len(spikes) + len(signals) > 1:
        widths = {name: 1 / float(each.sampling_rate) for name, each in signals.items()}
        width = _common_width(widths | {name: binnings[name].width for name in spikes})
        signals = _overlapping(signals, list(spikes.values()), width)
        spans = _spans_of(signals, width) if signals and spikes else _shared_spans(spikes, width)
        spikes = {name: _in_spans(each, spans, name) for name, each in spikes.items()}
    found = others | signals | {name: binned(each, binnings[name]) for name, each in spikes.items()}
    return {name: found[name] for name in inputs}


def _common_width(widths: Mapping[str, float]) -> float:
    if max(widths.values()) > 1.001 * min(widths.values()):
        rates = " and ".join(f"'{name}' has {1 / width:g} Hz" for name, width in widths.items())
        raise DendbalError(f"All inputs are on one clock, but {rates}. Give them one rate with `resample`.")
    return next(iter(widths.values()))


def _overlapping(signals: Mapping[str, Dataset], spikes: list[Spikes], width: float) -> dict[str, Dataset]:
    """The samples that all signals have, at times when all spikes were recorded."""
    times = {name: np.asarray(each.times) for name, each in signals.items()}
    starts = [*(x.min() for x in times.values()), *(x.spans[:, 0].min() + width / 2.001 for x in spikes)]
    ends = [*(x.max() for x in times.values()), *(x.spans[:, 1].max() - 1.5 * width / 1.0001 for x in spikes)]
    low, high = np.fmax.reduce([-math.inf, *starts]) - width / 2, np.fmin.reduce([math.inf, *ends]) + width / 2
    masks = {name: (each >= low) & (each < high) for name, each in times.items()}
    kept = [times[name][mask] for name, mask in masks.items()]
    if not all(len(each) == len(kept[0]) > 0 and np.abs(each - kept[0]).max() <= 0.51 * width for each in kept):
        lasting = " and ".join(f"'{name}' lasts from {x.min():g} to {x.max():g} s" for name, x in times.items())
        raise DendbalError(
            f"All inputs are on one clock, but their samples do not fall on the same times: {lasting}. To show row n "
            "of each together all the same, give their `patterns`."
        )
    return {name: _rows(signals[name], mask) for name, mask in masks.items()}


def _rows(data: Dataset, mask: np.ndarray) -> Dataset:
    by_row = {name: getattr(data, name) for name in ("patterns", "labels", "times", "trials")}
    return data if mask.all() else changed(data, **{name: x[mask] for name, x in by_row.items() if x is not None})


def _spans_of(signals: Mapping[str, Dataset], width: float) -> np.ndarray:
    """The start and the end of each of the first signal's trials, so that spikes get one bin for each sample."""
    name, data = next(iter(signals.items()))
    trials = by_trial(np.asarray(data.times), data.trials)
    if any(np.abs(times - times[0] - width * np.arange(len(times))).max() > width / 2 for times in trials):
        raise DendbalError(f"The samples of '{name}' are uneven, so spikes have no bins. Choose an even `interval`.")
    return np.array([(times[0], times[0] + width * len(times)) for times in trials])


def _shared_spans(spikes: Mapping[str, Spikes], width: float) -> np.ndarray:
    """The time in which all of these were recorded, as far as their sources say."""
    if not spikes:
        return np.zeros((0, 2))
    if len({len(each.spans) for each in spikes.values()}) > 1:
        raise DendbalError(f"All inputs are on one clock, but {' and '.join(spikes)} differ in their trials.")
    every = np.array([each.spans for each in spikes.values()])
    spans = np.column_stack([np.fmax.reduce(every[..., 0]), np.fmin.reduce(every[..., 1])])
    first, last = min(x.times.min() for x in spikes.values()), max(x.times.max() for x in spikes.values())
    are_filled = any(each.fills_spans for each in spikes.values()) or last > spans[-1, 1]
    return completed_spans(spans, first, last, width, are_filled)


def _in_spans(spikes: Spikes, spans: np.ndarray, name: str) -> Spikes:
    follow_each_other = len(spikes.spans) == 1 and (spans[1:, 0] >= spans[:-1, 1] - 1e-9).all()
    if len(spikes.spans) != len(spans) and not follow_each_other:
        raise DendbalError(f"All inputs are on one clock, but the trials of '{name}' are not those of the others.")
    kept = within(spikes, spans)
    if not len(kept.times):
        raise DendbalError(
            f"All inputs are on one clock, but '{name}' has no spike from {spans.min():g} to {spans.max():g} s, when "
            "the others were recorded."
        )
    return replace(kept, fills_spans=True)
