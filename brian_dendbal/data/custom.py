"""The custom task: a user's patterns are read, split and prepared, and the settings left open follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..description.config import Config, in_units_of_potential, is_tuned
from ..description.parameters import Parameters
from ..description.preparation import Preparation
from ..description.presets import Inputs
from ..description.settings import parameters_for
from ..description.signs import takes_signs
from ..errors import DendbalError, log
from .mnist import Labelled
from .patterns import Patterns, read_patterns
from .preparing import fitted, measured, sample_of, steps_of, unit_range

TEST_STREAM = 2


def load_custom(config: Config, data: Any, start: Config | None) -> tuple[Config, Labelled, Labelled]:
    """The complete configuration, and the training and test inputs. `start` is that of the weights to begin with."""
    if data is None:
        raise DendbalError("The custom task needs your patterns: pass --data FILE, or in Python data=...")
    is_old = _is_format_1(config) or bool(start and _is_format_1(start) and "prepare" not in (config.given or ()))
    patterns, parameters = read_patterns(data, config.parameters, is_old), config.parameters
    if config.given is not None and patterns.is_sound:
        parameters = parameters_for("custom", config.circuit, config.scale, config.given, Inputs(is_sound=True))
    if patterns.test and "test_share" in config.chosen and config.given is not None:
        log.warning("test_share has no effect: the data has a test set of its own.")
    (rows, labels), (tested, test_labels) = _split(patterns, parameters)
    if config.given is not None:
        config = _completed(config, config.given, patterns, sample_of(rows), start)
    preparation = config.preparation or _described(unit_range(patterns.values, as_format_1=True), patterns)
    _check_fits(preparation, patterns)
    tested = preparation.apply(tested[: parameters.test_images])
    return replace(config, preparation=preparation), (preparation.apply(rows), labels), (tested, test_labels)


def _is_format_1(config: Config) -> bool:
    return config.task == "custom" and config.given is None and config.parameters.prepare is None


def _completed(
    config: Config, given: Mapping[str, Any], patterns: Patterns, sample: np.ndarray, start: Config | None
) -> Config:
    """What was tuned for some inputs, by hand or by training, goes on getting those."""
    recipe, has_signs = given.get("prepare") or "auto", bool(patterns.values.min() < 0)
    may_keep = "prepare" not in given and not (has_signs or patterns.is_sound)
    by_hand = may_keep and is_tuned([*given, *config.overrides])
    if start and start.preparation and "prepare" not in given:
        preparation, recipe = start.preparation, start.parameters.prepare or "unit"
        _check_fits(preparation, patterns)
    elif recipe == "unit" and has_signs:
        raise DendbalError("prepare=unit is for patterns without negative values. Leave it out.")
    elif recipe == "unit" or by_hand or (start and may_keep):
        preparation, recipe = unit_range(patterns.values, bool(start and _is_format_1(start))), "unit"
        if by_hand:
            tuned = " and ".join(in_units_of_potential([*given, *config.overrides]))
            log.warning(
                f"As {tuned} is set, the patterns are only scaled to 0 to 1 "
                "(prepare=unit), and dt and the rates are not fitted to them. To keep the automatic preparation, "
                "set prepare=auto as well."
            )
        why = " (prepare=unit, as du or eta_T is set)" * by_hand
        preparation = replace(preparation, description=preparation.description + why)
    else:
        recipe = (
            "positive" if recipe == "auto" and not all(map(takes_signs, (config.scheme, *config.peers))) else recipe
        )
        preparation = fitted(steps_of(recipe, sample, patterns.is_sound), patterns.values.shape[1:], sample)
        if recipe != "none" and (sample == sample[0]).all():  # Centring would leave nothing.
            preparation = fitted(("scale",), preparation.shape, sample)
    if not (inputs := measured(preparation, sample, patterns.is_sound)).size:
        raise DendbalError("The training patterns hold only zeros, so there is nothing to learn. Check the data.")
    given = {**given, "prepare": recipe, **_found_files(config.parameters)}
    parameters = parameters_for(
        "custom", config.circuit, config.scale, given, None if by_hand and recipe == "unit" else inputs
    )
    if preparation.size and not 0.2 < inputs.size / preparation.size < 5:
        log.warning(
            f"Prepared as for the run to start from, these patterns have {inputs.size / preparation.size:.2g} times "
            "the squared length of its own. If their units differ, set prepare=auto."
        )
    unit = 0.0 if has_signs else unit_range(patterns.values, as_format_1=True).spread
    preparation = _described(replace(preparation, size=inputs.size, unit=unit), patterns)
    return replace(config, parameters=parameters, preparation=preparation, given=None)


def _check_fits(preparation: Preparation, patterns: Patterns) -> None:
    if patterns.values[0].size != np.prod(preparation.shape):
        raise DendbalError(
            f"This is not the data that the run was trained on: a pattern has the shape {patterns.values.shape[1:]}, "
            f"and not {preparation.shape}."
        )


def _described(preparation: Preparation, patterns: Patterns) -> Preparation:
    count, *shape = patterns.values.shape
    said = f"{count:,} {'frames of sound' if patterns.is_sound else 'patterns'} of {np.prod(shape):,} inputs"
    said += f" ({' x '.join(map(str, shape))})" * (len(shape) > 1)
    said += f" in {len(np.unique(patterns.labels)):,} classes" if patterns.labels is not None else ""
    said += f", and {len(patterns.test.values):,} to test" if patterns.test else ""
    return replace(
        preparation, headings=patterns.headings, description=f"{said}; {preparation.description.rpartition('; ')[2]}"
    )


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
