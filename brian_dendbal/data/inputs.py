"""The custom task's inputs: each is read and prepared on its own, and their rows are then put side by side."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..circuit.config import Config
from ..circuit.parameters.parameters import Parameters
from ..circuit.parts.parts import READING
from ..support.errors import DendbalError, unknown
from .custom import Start, load_custom
from .readers.labels import Labelled
from .readers.spike_trains import is_by_unit

DataSource = str | dict[str, str]  # The path of the data, or of each input's. It is empty if any was an array.


def by_input(inputs: tuple[str, ...], given: object, what: str = "data") -> dict[str, object]:
    """What a user gives for each input, in their order. An only input needs no name."""
    if not inputs and given is not None:
        raise DendbalError(f"This circuit has no input, so it takes no {what}.")
    if not isinstance(given, Mapping) or is_by_unit(given):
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

    completed, training, test = _load_one(config, first, sources[first], start)
    # So that all inputs hold out the same rows, and put spikes into the same bins.
    shared = {name: getattr(completed.parameters, name) for name in ("shuffle", "dt", "presentation", "fade")}
    preparations = dict(completed.preparations)
    for name in further:
        like_first = replace(config, parameters=replace(config.parameters, **shared), given=_with(config.given, shared))
        of_input, (training_rows, _), (test_rows, _) = _load_one(like_first, name, sources[name], start)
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


def _load_one(config: Config, name: str, data: object, start: Config | None) -> tuple[Config, Labelled, Labelled]:
    """Load one input as if it were the only one, with its own settings and its own preparation."""
    own, is_alone = reading_options(config, name), len(config.circuit.inputs) == 1
    alone = replace(config, parameters=parameters_for_reading(config, name), given=_with(config.given, own))
    try:
        completed, training, test = load_custom(alone, name, data, _start_for(start, config, name) if start else None)
    except DendbalError as error:
        if is_alone:
            raise
        raise DendbalError(f"The input '{name}': {error}") from error
    # An input's own settings must not become those of the run, from which the other inputs take theirs.
    general = {option: getattr(config.parameters, option) for option in own if option != "prepare"}
    return replace(completed, parameters=replace(completed.parameters, **general)), training, test


def _start_for(start: Config, config: Config, name: str) -> Start | None:
    """How the trained run prepared this input, or None if the input is new. The first input may have been renamed."""
    before = start.circuit.inputs
    is_renamed = bool(before) and before[0] not in config.circuit.inputs and name == config.circuit.inputs[0]
    if name not in before and not is_renamed:
        return None
    return Start(start.preparations.get(name if name in before else before[0]), start.parameters.prepare)


def _paths_of(sources: Mapping[str, object]) -> DataSource:
    paths = {name: str(Path(x).expanduser().resolve()) for name, x in sources.items() if isinstance(x, str | Path)}
    if len(paths) < len(sources):
        return ""
    return paths if len(paths) > 1 else next(iter(paths.values()))
