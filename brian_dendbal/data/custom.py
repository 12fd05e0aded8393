"""The custom task: read, split and prepare a user's patterns, and choose from them the settings left open."""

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
from .labels import Labelled
from .patterns import Patterns, read_patterns
from .preparing import fitted, measured, sample_of, steps_of, unit_range

TEST_STREAM = 2  # Seeds the choice of the test images.


def load_custom(config: Config, name: str, data: object, start: Config | None) -> tuple[Config, Labelled, Labelled]:
    """Return the completed configuration, the training rows and the test rows of the input `name`.

    `start` is the configuration of the run whose weights this one begins with. `config.given` holds the user's
    settings until the configuration has been completed from the data, and is None after that.
    """
    inherits_format_1 = start is not None and _is_format_1(start) and "prepare" not in (config.given or ())
    patterns = read_patterns(data, config.parameters, as_format_1=_is_format_1(config) or inherits_format_1)

    parameters = config.parameters
    if config.given is not None and patterns.is_sound:  # Sound has defaults of its own, which affect the split.
        parameters = parameters_for("custom", config.circuit, config.scale, config.given, Inputs(is_sound=True))
    if patterns.test and "test_share" in config.chosen and config.given is not None:
        log.warning("test_share has no effect: the data has a test set of its own.")
    (training_rows, training_labels), (test_rows, test_labels) = _split(patterns, parameters)

    if config.given is not None:
        config = _completed(config, name, config.given, patterns, sample_of(training_rows), start)
    preparation = config.preparation or _with_description(unit_range(patterns.values, as_format_1=True), patterns)
    _check_fits(preparation, patterns)
    test_inputs = preparation.apply(test_rows[: parameters.test_images])
    training_inputs = preparation.apply(training_rows)
    return replace(config, preparation=preparation), (training_inputs, training_labels), (test_inputs, test_labels)


def _is_format_1(config: Config) -> bool:
    """Whether this is a custom run from a file of format 1, which stored no preparation."""
    return config.task == "custom" and config.given is None and config.parameters.prepare is None


def _completed(
    config: Config, name: str, given: Mapping[str, Any], patterns: Patterns, sample: np.ndarray, start: Config | None
) -> Config:
    """Choose the preparation, and then the parameters that the user has not set, from a sample of the patterns.

    Weights and settings that were tuned for some inputs must go on getting those. So the preparation of `start` is
    kept, and if the user has set du or eta_T, the patterns are only rescaled to 0 to 1.
    """
    recipe = given.get("prepare") or "auto"
    has_signs = bool(patterns.values.min() < 0)
    may_only_rescale = "prepare" not in given and not has_signs and not patterns.is_sound
    set_names = [*given, *config.overrides]
    is_tuned_by_user = may_only_rescale and is_tuned(set_names)

    if start and start.preparation and "prepare" not in given:
        preparation = start.preparation
        recipe = start.parameters.prepare or "unit"
        _check_fits(preparation, patterns)
    elif recipe == "unit" and has_signs:
        raise DendbalError("prepare=unit is for patterns without negative values. Leave it out.")
    elif recipe == "unit" or is_tuned_by_user or (start and may_only_rescale):
        preparation = unit_range(patterns.values, as_format_1=start is not None and _is_format_1(start))
        recipe = "unit"
        if is_tuned_by_user:
            _warn_only_rescaled(set_names)
            description = f"{preparation.description} (prepare=unit, as du or eta_T is set)"
            preparation = replace(preparation, description=description)
    else:
        if recipe == "auto" and not all(takes_signs(scheme, name) for scheme in (config.scheme, *config.peers)):
            recipe = "positive"
        preparation = _fitted_to_recipe(recipe, patterns, sample)

    inputs = measured(preparation, sample, patterns.is_sound)
    if not inputs.size:
        raise DendbalError("The training patterns hold only zeros, so there is nothing to learn. Check the data.")
    settings = {**given, "prepare": recipe, **_absolute_paths(config.parameters)}
    keeps_defaults = is_tuned_by_user and recipe == "unit"
    parameters = parameters_for("custom", config.circuit, config.scale, settings, None if keeps_defaults else inputs)
    _warn_of_other_size(preparation, inputs)

    unit = 0.0 if has_signs else float(unit_range(patterns.values, as_format_1=True).spread)
    preparation = _with_description(replace(preparation, size=inputs.size, unit=unit), patterns)
    return replace(config, parameters=parameters, preparation=preparation, given=None)


def _fitted_to_recipe(recipe: str, patterns: Patterns, sample: np.ndarray) -> Preparation:
    """Fit the steps of a recipe to the sample. Patterns that are all the same are only scaled."""
    preparation = fitted(steps_of(recipe, sample, patterns.is_sound), patterns.values.shape[1:], sample)
    if recipe != "none" and (sample == sample[0]).all():  # Centring would leave nothing.
        return fitted(("scale",), preparation.shape, sample)
    return preparation


def _warn_only_rescaled(set_names: list[str]) -> None:
    tuned = " and ".join(in_units_of_potential(set_names))
    log.warning(
        f"As {tuned} is set, the patterns are only scaled to 0 to 1 "
        "(prepare=unit), and dt and the rates are not fitted to them. To keep the automatic preparation, "
        "set prepare=auto as well."
    )


def _warn_of_other_size(preparation: Preparation, inputs: Inputs) -> None:
    """Warn if a preparation taken from another run gives much weaker or stronger inputs than it gave there."""
    if not preparation.size:  # A new preparation has no size yet.
        return
    ratio = inputs.size / preparation.size
    if not 0.2 < ratio < 5:
        log.warning(
            f"Prepared as for the run to start from, these patterns have {ratio:.2g} times "
            "the squared length of its own. If their units differ, set prepare=auto."
        )


def _check_fits(preparation: Preparation, patterns: Patterns) -> None:
    """Refuse patterns with another number of values than the preparation was made for."""
    if patterns.values[0].size != np.prod(preparation.shape):
        raise DendbalError(
            f"This is not the data that the run was trained on: a pattern has the shape {patterns.values.shape[1:]}, "
            f"and not {preparation.shape}."
        )


def _with_description(preparation: Preparation, patterns: Patterns) -> Preparation:
    """Add the patterns' headings to a preparation, and put a summary of the patterns before its description."""
    count, *shape = patterns.values.shape
    noun = "frames of sound" if patterns.is_sound else "patterns"
    summary = f"{count:,} {noun} of {np.prod(shape):,} inputs"
    if len(shape) > 1:
        summary += f" ({' x '.join(map(str, shape))})"
    if patterns.labels is not None:
        summary += f" in {len(np.unique(patterns.labels)):,} classes"
    if patterns.test:
        summary += f", and {len(patterns.test.values):,} to test"
    steps = preparation.description.rpartition("; ")[2]  # Without the summary of another run's patterns.
    return replace(preparation, headings=patterns.headings, description=f"{summary}; {steps}")


def _absolute_paths(parameters: Parameters) -> dict[str, str]:
    """Return the settings that name existing files as absolute paths, so that the run resumes from any folder."""
    named = {name: getattr(parameters, name) for name in ("labels", "test_data", "test_labels")}
    paths = {name: Path(text).expanduser() for name, text in named.items() if text}
    return {name: str(path.resolve()) for name, path in paths.items() if path.exists()}


def _split(patterns: Patterns, parameters: Parameters) -> tuple[Labelled, Labelled]:
    """Return the training rows and the test rows. Without a test set, `test_share` of the patterns is held out."""

    def select(source: Patterns, chosen: slice | np.ndarray) -> Labelled:
        rows = source.values.reshape(len(source.values), -1)
        labels = None if source.labels is None else source.labels[chosen]
        return rows[chosen], labels

    def order_of(source: Patterns) -> np.ndarray:
        count = len(source.values)
        if parameters.shuffle:  # Files are often sorted by class.
            return np.random.default_rng([TEST_STREAM]).permutation(count)
        return np.arange(count)

    if patterns.test:
        return select(patterns, slice(None)), select(patterns.test, order_of(patterns.test))
    order = order_of(patterns)
    held_out = int(np.clip(round(len(order) * parameters.test_share), 1, len(order) - 1))
    return select(patterns, order[:-held_out]), select(patterns, order[-held_out:])
