"""The custom task's inputs: each is read and prepared on its own, and their rows are then put side by side."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..circuit.config import Config
from ..circuit.parameters.parameters import Parameters
from ..circuit.parameters.reading import Reading
from ..circuit.parameters.spike_rows import MAX_STEPS
from ..circuit.parts.parts import READING
from ..support.errors import DendbalError, unknown
from ..support.notices import notice
from .clock import on_one_clock
from .custom import Start, load_custom, refuse_prepared
from .dataset import Dataset, changed
from .readers.contents import Request, Spikes
from .readers.labels import Labelled
from .readers.objects import is_by_unit
from .reading import Part, default_bin, labelled, read_parts, with_earlier
from .spikes import Binning

DataSource = str | dict[str, str]  # The path of the data, or of each input's. It is empty if any was an array.


def by_input(inputs: tuple[str, ...], given: object, what: str = "data") -> dict[str, object]:
    """What a user gives for each input, in their order. An only input needs no name."""
    if not inputs and given is not None:
        raise DendbalError(f"This circuit has no input, so it takes no {what}.")
    is_sparse = hasattr(given, "toarray")  # One of SciPy's kinds is a dictionary.
    if not isinstance(given, Mapping) or is_sparse or (is_by_unit(given) and not given.keys() & {*inputs}):
        if len(inputs) > 1:
            example = ", ".join(f"'{name}': ..." for name in inputs)
            raise DendbalError(f"This circuit has several inputs. Give {what}={{{example}}}.")
        return dict.fromkeys(inputs, given)
    for name in given:
        if getattr(name, "name", name) not in inputs:
            raise unknown(f"input in `{what}`:", getattr(name, "name", name), inputs)
    named = {getattr(name, "name", name): each for name, each in given.items()}
    if missing := [name for name in inputs if named.get(name) is None]:
        raise DendbalError(f"The mapping of the {what} lacks the input '{missing[0]}'.")
    return {name: named[name] for name in inputs}


def reading_options(config: Config, name: str) -> dict[str, Any]:
    """The settings that an input has of its own for reading and preparing its data."""
    return {x.name: value for x, value in config.settings.own.items() if x.part == name and x.name in READING}


def parameters_for_reading(config: Config, name: str) -> Parameters:
    """The run's parameters with an input's own in their place. Labels belong to the first input."""
    without_labels: dict[str, Any] = {} if name == config.circuit.inputs[0] else {"labels": None}
    return replace(config.parameters, **reading_options(config, name), **without_labels)


@contextmanager
def _naming(name: str, config: Config) -> Iterator[None]:
    """Say in an error which input it is about, if there are several."""
    try:
        yield
    except DendbalError as error:
        if len(config.circuit.inputs) == 1:
            raise
        raise DendbalError(f"The input '{name}': {error}") from error


def read_inputs(
    config: Config, sources: Mapping[str, object], start: Config | None = None, is_new_data: bool = False
) -> dict[str, Dataset]:
    """Read each input's data with its own settings, and put all of them on one clock.

    New data for a trained run, as `encode` takes it, must have the inputs of training, and is read whole.
    """
    requests, parts = {}, {}
    for name, source in sources.items():
        own, like = parameters_for_reading(config, name), config.preparations.get(name)
        settings = with_earlier(own, source, like.reading if like else None)
        if is_new_data:
            settings = with_earlier(own, None, like.reading if like else None)
            settings = replace(settings, interval=None, labels=None, test_data=None, test_labels=None)
        if earlier := _start_for(start, config, name):
            like = earlier.preparation
        requests[name] = Request(settings, like, must_match=is_new_data)
        with _naming(name, config):
            parts[name] = read_parts(source, requests[name])
            if name in config.circuit.recorded_inputs and not isinstance(parts[name][0].found, Spikes):
                raise DendbalError("Recorded units need spike trains, and this data holds none.")

    binnings = {name: _binning(config, name, request, parts) for name, request in requests.items()}
    sets = []
    for number in (0, 1):  # The patterns, and the test sets.
        of_set = {name: each[number] for name, each in parts.items() if len(each) > number}
        aligned = on_one_clock({name: part.found for name, part in of_set.items()}, binnings)
        sets.append({name: labelled(aligned[name], part.labels) for name, part in of_set.items()})
    return {
        name: changed(
            data, data.about and data.about._replace(settings=requests[name].settings), test=sets[1].get(name)
        )
        for name, data in sets[0].items()
    }


def _binning(config: Config, name: str, request: Request, parts: Mapping[str, list[Part]]) -> Binning:
    """How an input's spikes become rows. Unless a setting says otherwise, a bin is a sample of the other inputs."""
    parameters, settings = config.parameters, request.settings
    steps = parameters.presentation_steps
    if name in config.circuit.recorded_inputs:
        if steps > MAX_STEPS or parameters.fade or settings.smoothing:
            raise DendbalError(
                f"Recorded spikes need a presentation of at most {MAX_STEPS} steps, and no fade or smoothing."
            )
        if parameters.pattern_seconds and len(parts) == 1:
            notice("no_effect", "bin and resample have no effect: Recorded units fire each spike in its own step.")
        return Binning(settings, float(parameters.dt) * steps, steps)
    if "double_spikes" in config.chosen and not config.circuit.recorded_inputs:
        notice("no_effect", "double_spikes has no effect: it is for Recorded units.")
    if request.must_match and request.like and request.like.rate:
        return Binning(settings, float(f"{1 / request.like.rate:.15g}"))
    found = [each[0].found for each in parts.values()]
    samples = [1 / float(each.sampling_rate) for each in found if isinstance(each, Dataset) and each.sampling_rate]
    if settings.pattern_seconds or samples:
        return Binning(settings, settings.pattern_seconds or samples[0])
    is_open = config.given is not None and "presentation" not in config.given and not config.circuit.recorded_inputs
    if is_open and isinstance(found[0], Spikes):
        return Binning(settings, default_bin(settings))
    return Binning(settings, float(parameters.presentation))


def load_inputs(config: Config, data: object, start: Config | None) -> tuple[Config, Labelled, Labelled, DataSource]:
    """The completed configuration, the training rows and the test rows of all inputs, and where they came from.

    The first input decides the settings that follow from the data, and has the labels.
    """
    if data is None and len(config.circuit.inputs) == 1:
        raise DendbalError("The custom task needs your patterns: pass --data FILE, or in Python data=...")
    sources = by_input(config.circuit.inputs, data)
    first, *further = sources
    if further and (config.parameters.test_data or config.parameters.test_labels):
        raise DendbalError("test_data does not say which input it is for. Give each a Dataset(patterns, test=...).")
    datasets = read_inputs(config, sources, start)

    completed, training, test = _load_one(config, first, sources[first], datasets[first], start)
    # So that all inputs hold out the same rows.
    shared = {name: getattr(completed.parameters, name) for name in ("shuffle", "dt", "presentation", "fade")}
    preparations = dict(completed.preparations)
    for name in further:
        like_first = replace(config, parameters=replace(config.parameters, **shared), given=_with(config.given, shared))
        of_input, (training_rows, _), (test_rows, _) = _load_one(like_first, name, sources[name], datasets[name], start)
        test_rows = test_rows[: completed.parameters.test_images]
        if (len(training_rows), len(test_rows)) != (len(training[0]), len(test[0])):
            raise DendbalError(
                f"Row n of every input is shown at the same time, but '{first}' has {len(training[0]):,} rows to train "
                f"and {len(test[0]):,} to test, and '{name}' has {len(training_rows):,} and {len(test_rows):,}."
            )
        training, test = (
            (np.hstack([training[0], training_rows]), training[1]),
            (np.hstack([test[0], test_rows]), test[1]),
        )
        preparations[name] = of_input.preparations[name]
    return replace(completed, preparations=preparations), training, test, _paths_of(sources)


def _with(given: Mapping[str, object] | None, more: Mapping[str, object]) -> Mapping[str, object] | None:
    """The user's settings with further ones, unless the configuration is already complete."""
    return None if given is None else {**given, **more}


def _load_one(
    config: Config, name: str, source: object, data: Dataset, start: Config | None
) -> tuple[Config, Labelled, Labelled]:
    """Prepare one input as if it were the only one, with its own settings."""
    own, earlier = reading_options(config, name), _start_for(start, config, name)
    alone = replace(config, parameters=parameters_for_reading(config, name), given=_with(config.given, own))
    with _naming(name, config):
        if config.given is not None:
            refuse_prepared(source, earlier.preparation if earlier and "prepare" not in {*own, *config.given} else None)
        completed, training, test = load_custom(alone, name, data, earlier)
    if config.given is not None or _settings_of(source):  # The run needs them to read its file again.
        preparation = replace(completed.preparations[name], reading=_settings_of(source))
        completed = replace(completed, preparations={**completed.preparations, name: preparation})
    # An input's own settings must not become those of the run, from which the other inputs take theirs.
    general = {option: getattr(config.parameters, option) for option in own if option != "prepare"}
    return replace(completed, parameters=replace(completed.parameters, **general)), training, test


def _start_for(start: Config | None, config: Config, name: str) -> Start | None:
    """How the trained run prepared this input, or None if the input is new. The first input may have been renamed."""
    before = start.circuit.inputs if start else ()
    is_renamed = bool(before) and before[0] not in config.circuit.inputs and name == config.circuit.inputs[0]
    if start is None or (name not in before and not is_renamed):
        return None
    return Start(start.preparations.get(name if name in before else before[0]), start.parameters.prepare)


def _settings_of(source: object) -> Reading | None:
    """The settings that `read` was given, if the user has called it."""
    return source.about.settings if isinstance(source, Dataset) and source.about else None


def has_been_read(data: object) -> bool:
    """Whether any input's data came from `read`. Its patterns may since have been edited, unlike its file."""
    return any(map(_settings_of, data.values() if isinstance(data, Mapping) else [data]))


def _paths_of(sources: Mapping[str, object]) -> DataSource:
    given = {name: x.about.path if isinstance(x, Dataset) and x.about else x for name, x in sources.items()}
    named = {name: x for name, x in given.items() if isinstance(x, str | os.PathLike) and x != ""}
    paths = {name: str(Path(x).expanduser().resolve()) for name, x in named.items()}
    if len(paths) < len(sources):
        return ""
    return paths if len(paths) > 1 else next(iter(paths.values()))
