"""Choose inputs by their names and by a sorter's verdict, and match them with those of a trained run."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from ..circuit.parameters.preparation import Preparation
from ..support.errors import DendbalError, unknown
from ..support.notices import notice
from .dataset import Dataset, changed
from .readers.contents import Request, Spikes

REJECTED = ("noise", "no cell")
_PREFIXES = {"": 1, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELT_OUT = {"volts?": "V", "amperes?": "A", "met(er|re)s?": "m", "milli": "m", "micro": "u", "pico": "p"}


def chosen_inputs(names: Sequence[str], verdicts: Sequence[str], request: Request, source: object) -> list[int]:
    """The places of the inputs that the settings `names` and `quality` keep. One that is named in full always is."""
    settings, of_training = request.settings, request.like.headings if request.like else ()
    places = list(range(len(names)))
    if settings.names:
        places = list(dict.fromkeys(place for item in settings.names for place in _matching(item, names, source)))
    had_all = request.like and not of_training and request.like.shape == (len(places),)
    if settings.quality == ("all",) or not (settings.quality or (verdicts and not had_all)):
        return places
    if strangers := set(settings.quality or ()) - {*verdicts}:
        known = ", ".join(sorted({*verdicts, "all"}))
        raise DendbalError(f"{source} has no input of the quality '{min(strangers)}'. Choose from: {known}.")
    accepted = settings.quality or {*verdicts} - {*REJECTED}
    named = {*(settings.names or ()), *of_training}
    kept = [place for place in places if verdicts[place] in accepted or names[place] in named]
    counts = Counter(verdicts[place] for place in {*places} - {*kept})
    marks = " and ".join(f"{count} marked '{verdict}'" for verdict, count in sorted(counts.items()))
    if not kept:
        raise DendbalError(f"{source} has only inputs that are left out: {marks}. To keep them, --set quality=all.")
    if counts and not request.must_match:
        notice("left_out", f"{source}: of {len(places)} inputs, {marks} are left out. quality=all keeps them.")
    return kept


def _matching(item: str, names: Sequence[str], source: object) -> list[int]:
    """The places of one name, or of all that fit a pattern such as "cell_*"."""
    places = [place for place, name in enumerate(names) if name == item]
    places = places or [place for place, name in enumerate(names) if fnmatchcase(name, item)]
    if not places:
        raise DendbalError(f"{source}: {unknown('input', item, names[:200])}")
    return places


def with_units(spikes: Spikes, names: Sequence[str]) -> Spikes:
    """Only the spikes of these units, which are numbered in this order. A unit that is not there has none."""
    places = {name: place for place, name in enumerate(names)}
    numbers = np.array([places.get(name, -1) for name in spikes.names], dtype=np.int64)
    is_kept = numbers[spikes.units] >= 0
    trials = None if spikes.trials is None else spikes.trials[is_kept]
    times, units = spikes.times[is_kept], numbers[spikes.units[is_kept]]
    return replace(spikes, times=times, units=units, trials=trials, names=tuple(names), verdicts=(), observed=None)


def matched_spikes(spikes: Spikes, request: Request) -> Spikes:
    """The spikes with the units that a run was trained on. Those that do not fire here keep their inputs."""
    names = request.like.headings if request.like else ()
    strangers = [name for name in spikes.names if name not in names]
    if len(strangers) == len(spikes.names):
        if names and request.must_match:
            raise _other_names(spikes.names, names)
        return spikes
    if strangers:
        notice("left_out", f"{len(strangers)} unit(s) had no input in training and are left out: {strangers[0]}, ...")
    return with_units(spikes, names)


def matched(data: Dataset, request: Request) -> Dataset:
    """The patterns with the inputs of a trained run, in their order and their units. Without names, position counts."""
    like = request.like
    if like is None:
        return data
    names = like.headings
    if data.names and len(data.names) + len(names) > 2 and len({*names}) == len(names) > 0 and data.names != names:
        places = {name.casefold(): place for place, name in enumerate(data.names)}
        places |= {name: place for place, name in enumerate(data.names)}
        order = [places.get(name, places.get(name.casefold())) for name in names]
        if None not in order:
            rows = data.patterns.reshape(len(data.patterns), -1)[:, order].reshape(-1, *like.shape)
            data = changed(data, patterns=rows, names=names, units=data.units and tuple(data.units[x] for x in order))
        elif request.must_match:
            raise _other_names(data.names, names)
    if data.patterns.shape[1:] not in (like.shape, (math.prod(like.shape),)):
        if request.must_match:
            shape = data.patterns.shape[1:]
            raise DendbalError(f"These patterns have the shape {shape}, and those of training {like.shape}.")
        return data
    if (
        request.must_match
        and like.rate
        and data.sampling_rate
        and abs(float(data.sampling_rate) / like.rate - 1) > 0.01
    ):
        raise DendbalError(
            f"These patterns come at {float(data.sampling_rate):g} Hz, and those of training at {like.rate:g} Hz. "
            f"Give read(data, resample={like.rate:g}*Hz), or its `patterns` to show them at another speed."
        )
    return _in_units_of(like, data, request.must_match) if like.units and data.units else data


def _other_names(found: Sequence[str], of_training: Sequence[str]) -> DendbalError:
    missing = next(name for name in of_training if name not in found)
    return DendbalError(
        f"Inputs are matched by name, and these lack '{missing}' of training: they are {', '.join(found[:5])}, ... "
        "Rename them, or give read(data).patterns to take them in their order."
    )


def _in_units_of(like: Preparation, data: Dataset, must_match: bool) -> Dataset:
    """Convert each input whose unit differs from that in training by a prefix, as mV does from V."""
    factors = []
    for unit, wanted in zip(data.units, like.units, strict=True):
        (size, base), (wanted_size, wanted_base) = _split_unit(unit), _split_unit(wanted)
        if base != wanted_base and base and wanted_base and must_match:
            raise DendbalError(f"These patterns are in {unit}, and those of training in {wanted}.")
        factors.append(size / wanted_size if base == wanted_base else 1)
    if set(factors) == {1}:
        return data
    return changed(data, patterns=data.patterns * np.reshape(factors, data.patterns.shape[1:]), units=like.units)


def _split_unit(unit: str) -> tuple[float, str]:
    """The size and the base of a unit, such as (0.001, "V"). For free text such as "a.u.", the base is empty."""
    for word, symbol in _SPELT_OUT.items():
        unit = re.sub(word, symbol, unit, flags=re.I)
    found = re.fullmatch(r"(.?)([VASTm])", unit.strip())
    return (_PREFIXES[found[1]], found[2]) if found and found[1] in _PREFIXES else (1, "")
