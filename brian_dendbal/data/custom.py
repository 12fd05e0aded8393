"""The custom task: a user's patterns are read, split and prepared, and the settings left open follow from them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DendbalError
from ..spec.config import Config, is_tuned, parameters_for
from ..spec.parameters import Parameters
from ..spec.preparation import Preparation
from .mnist import Labelled
from .patterns import Patterns, read_patterns
from .preparing import fitted, sample_of, size_of, steps_of, takes_signs, unit_range

TEST_STREAM = 2


def load_custom(config: Config, data: Any, start: Config | None) -> tuple[Config, Labelled, Labelled]:
    """The complete configuration, and the training and test inputs. `start` is that of the weights to begin with."""
    if data is None:
        raise DendbalError("The custom task needs your patterns: pass --data FILE.")
    patterns, given = read_patterns(data, config.parameters), config.given
    is_open = config.preparation is None and given is not None
    parameters = config.parameters
    if is_open and patterns.is_sound:
        parameters = parameters_for("custom", config.scheme, config.scale, given or {}, 0, sound=True)
    train, test = _split(patterns, parameters)
    preparation, shape = config.preparation, patterns.values.shape[1:]
    if given is not None and is_open:
        sample, has_signs = sample_of(train[0]), bool(patterns.values.min() < 0)
        recipe = given.get("prepare") or "auto"
        # What was tuned for inputs from 0 to 1, by hand or by training, goes on getting those.
        keeps_range = not (has_signs or patterns.is_sound or "prepare" in given)
        keeps_range &= bool(start or is_tuned([*given, *config.overrides]))
        if start and start.preparation and "prepare" not in given:
            preparation, recipe = start.preparation, start.parameters.prepare or "unit"
        elif keeps_range or recipe == "unit":
            if has_signs:
                raise DendbalError("prepare=unit is for patterns without negative values. Leave it out.")
            preparation, recipe = unit_range(patterns.values), "unit"
        else:
            recipe = "positive" if recipe == "auto" and not takes_signs(config.scheme) else recipe
            preparation = fitted(steps_of(recipe, sample, patterns.is_sound), shape, sample)
        _check_fits(preparation, shape)
        if (
            not (size := size_of(preparation, sample))
            or not np.ptp(patterns.values, axis=0).any()
            and preparation.steps
        ):
            raise DendbalError("The training patterns are all the same, so there is nothing to learn. Check the data.")
        done = preparation.description.rpartition("; ")[2]
        done += " (with du or eta_T set, prepare=unit is the default)" * (keeps_range and not start)
        preparation = replace(preparation, size=size, description=f"{_what(patterns, preparation)}; {done}")
        by_hand = is_tuned([*given, *config.overrides]) and recipe == "unit"
        given = {**given, "prepare": recipe} | _found_files(parameters)
        chosen = parameters_for("custom", config.scheme, config.scale, given, 0 if by_hand else size, patterns.is_sound)
        config = replace(config, parameters=chosen)
    elif preparation is None:  # A run of format 1, which divided all small whole numbers by 255.
        preparation = unit_range(patterns.values, least_for_bytes=1)
        preparation = replace(preparation, description=f"{_what(patterns, preparation)}; {preparation.description}")
    _check_fits(preparation, shape)
    config, tested = replace(config, preparation=preparation, given=None), test[0][: parameters.test_images]
    return config, (preparation.apply(train[0]), train[1]), (preparation.apply(tested), test[1])


def _check_fits(preparation: Preparation, shape: tuple[int, ...]) -> None:
    if np.prod(shape) != np.prod(preparation.shape):
        raise DendbalError(
            f"This is not the data that the run was trained on: a pattern has the shape {shape}, "
            f"and not {preparation.shape}."
        )


def _what(patterns: Patterns, preparation: Preparation) -> str:
    count, *shape = patterns.values.shape
    said = f"{count:,} {'frames of sound' if patterns.is_sound else 'patterns'} of {np.prod(shape):,} inputs"
    said += f" ({' x '.join(map(str, shape))})" * (len(shape) > 1)
    said += f" in {len(np.unique(patterns.labels)):,} classes" if patterns.labels is not None else ""
    return said + (f", and {len(patterns.test.values):,} to test" if patterns.test else "")


def _found_files(parameters: Parameters) -> dict[str, str]:
    """In full, so that the run resumes from any folder."""
    named = {name: getattr(parameters, name) for name in ("labels", "test_data", "test_labels")}
    paths = {name: Path(text).expanduser() for name, text in named.items() if text}
    return {name: str(path.resolve()) for name, path in paths.items() if path.exists()}


def _split(patterns: Patterns, parameters: Parameters) -> tuple[Labelled, Labelled]:
    def part(source: Patterns, chosen: Any) -> Labelled:
        rows = source.values.reshape(len(source.values), -1)
        return rows[chosen], None if source.labels is None else source.labels[chosen]

    def order(source: Patterns) -> np.ndarray:
        """Files are often sorted by class."""
        count = len(source.values)
        return np.random.default_rng([TEST_STREAM]).permutation(count) if parameters.shuffle else np.arange(count)

    if patterns.test:
        return part(patterns, slice(None)), part(patterns.test, order(patterns.test))
    count, mixed = len(patterns.values), order(patterns)
    held_out = int(np.clip(round(count * parameters.test_share), 1, count - 1))
    return part(patterns, mixed[:-held_out]), part(patterns, mixed[-held_out:])
