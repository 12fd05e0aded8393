"""The custom task: split and prepare a user's patterns, and choose from them the settings left open."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..circuit.config import Config
from ..circuit.parameters.parameters import Parameters
from ..circuit.parameters.preparation import Preparation
from ..circuit.parameters.prepared_images import origin_of
from ..circuit.parameters.presets import Inputs, for_samples
from ..circuit.parameters.reading import Reading
from ..circuit.parts.signs import is_defined_below_zero, takes_signs
from ..circuit.precedence import parameters_for
from ..support.errors import DendbalError
from ..support.notices import notice
from ..support.streams import Stream
from .dataset import Dataset, kind_of, summary
from .preparing import fitted, measured, sample_of, steps_of, unit_range
from .readers.labels import Labelled
from .reading import absolute_paths, like_of


class Start(NamedTuple):
    """How an input was prepared in the run to start from. The paper's tasks have neither."""

    preparation: Preparation | None
    recipe: str | None


def load_custom(config: Config, name: str, data: Dataset, start: Start | None) -> tuple[Config, Labelled, Labelled]:
    """Return the completed configuration, the training rows and the test rows of the input `name`.

    `config.given` holds the user's settings until the configuration has been completed from the data.
    """
    if len(data.patterns) < 2:
        raise DendbalError(f"The data has {summary(data)}. Give two or more patterns.")
    parameters = config.parameters
    if config.given is not None and (_is_sound(data) or _interval(data)):  # Their defaults affect the split.
        inputs = _with_timing(Inputs(is_sound=_is_sound(data)), data)
        parameters = parameters_for("custom", config.circuit, config.scale, config.given, inputs)
    if data.test and "test_share" in config.chosen and config.given is not None:
        notice("no_effect", "test_share has no effect: the data has a test set of its own.")
    (training_rows, training_labels), (test_rows, test_labels) = _split(data, parameters)

    if config.given is not None:
        config = _completed(config, name, config.given, data, sample_of(training_rows), start)
    preparation = config.preparations.get(name)
    if preparation is None:  # A stored run may have only its recipe.
        preparation = _with_description(unit_range(data.patterns, str(parameters.prepare)), data)
    _check_fits(preparation, data)
    test_inputs = preparation.apply(test_rows[: parameters.test_images])
    training_inputs = preparation.apply(training_rows)
    check_signs(config, name, preparation, training_inputs)
    check_signs(config, name, preparation, test_inputs)
    config = replace(config, preparations={**config.preparations, name: preparation})
    return config, (training_inputs, training_labels), (test_inputs, test_labels)


def refuse_prepared(data: object, kept: Preparation | None) -> None:
    """Refuse images from the package where they would be prepared twice, or unlike the rest of the data.

    `kept` is the preparation that is taken over from the run to start from.
    """
    given = data if isinstance(data, Dataset) else Dataset(data)
    origin, test_origin = origin_of(given.patterns), origin_of(given.test)
    if given.test is not None and (origin is None) != (test_origin is None):
        raise DendbalError(
            "Of the patterns and the test set, only one has been prepared by the package. Give both in the same "
            "units, or np.array(...) of the prepared one if they are."
        )
    if kept and origin and any(map(kept.acts_like, origin)):
        raise DendbalError(
            "These images have been prepared for the run to start from, and would be prepared again. "
            "Give the patterns in your own units, or set prepare=none."
        )


def check_signs(config: Config, name: str, preparation: Preparation, inputs: np.ndarray) -> None:
    """Refuse new patterns below the minimum that was subtracted, if the network cannot simulate negative inputs."""
    if "shift" in preparation.steps and inputs.min() < 0 and not is_defined_below_zero(config.circuit, name):
        raise DendbalError(
            f"Some of these patterns lie below the minimum of the run's data, and the input '{name}' cannot be "
            "negative. Raise them with np.maximum(patterns, data.min(axis=0)), or train with prepare=compress+scale, "
            "which subtracts nothing."
        )


def _is_sound(data: Dataset) -> bool:
    return kind_of(data) == "sound"


def _interval(data: Dataset) -> float | None:
    """The seconds for which a recording's pattern is shown by default. Tables and sound have defaults of their own."""
    if not data.sampling_rate or kind_of(data) in ("table", "sound"):
        return None
    return float(f"{1 / float(data.sampling_rate):.9g}")


def _with_timing(inputs: Inputs, data: Dataset) -> Inputs:
    settings = data.about and data.about.settings or Reading()
    return inputs._replace(interval=_interval(data), are_counts=kind_of(data) == "spikes" and not settings.smoothing)


def _completed(
    config: Config, name: str, given: Mapping[str, Any], data: Dataset, sample: np.ndarray, start: Start | None
) -> Config:
    """Choose the preparation, and then the parameters that the user has not set, from a sample of the patterns.

    Weights that were learned from some inputs must go on getting those, so the preparation of `start` is kept.
    """
    if name in config.circuit.recorded_inputs:
        if given.get("prepare", "none") != "none":
            raise DendbalError("Recorded units fire the spikes as they are, so they take no `prepare`.")
        given = {**given, "prepare": "none"}
    # Such as a teacher or a reward. Neither a loss nor the default parameters follow from it.
    is_side_signal = name not in (config.circuit.inputs[0], *config.circuit.decoded_inputs)
    recipe = given.get("prepare") or "auto"
    has_signs = bool(data.patterns.min() < 0)
    may_only_rescale = "prepare" not in given and not has_signs and not _is_sound(data)

    if start and start.preparation and "prepare" not in given:
        preparation = start.preparation
        recipe = start.recipe or "unit"
        _check_fits(preparation, data)
    elif start and may_only_rescale:
        recipe = start.recipe or "unit"
        preparation = unit_range(data.patterns, recipe)
    elif recipe in ("unit", "bytes"):
        if has_signs:
            raise DendbalError(f"prepare={recipe} is for patterns without negative values. Leave it out.")
        preparation = unit_range(data.patterns, recipe)
    else:
        if recipe == "auto" and not all(takes_signs(scheme, name) for scheme in (config.scheme, *config.peers)):
            recipe = "positive"
        preparation = _fitted_to_recipe(recipe, data, sample)
        if is_side_signal and "prepare" not in given and not has_signs and "centre" in preparation.steps:
            notice(
                "input_size",
                f"The input '{name}' is centred and scaled, so its zeros become negative. If its values matter as "
                f"they are, as those of a reward do, write Input('{name}', prepare='none'). If not, write 'auto'.",
            )

    inputs = _with_timing(measured(preparation, sample, _is_sound(data)), data)
    if not inputs.size and not is_side_signal:
        raise DendbalError("The training patterns hold only zeros, so there is nothing to learn. Check the data.")
    settings = {**given, "prepare": recipe, **absolute_paths(config.parameters)}
    keeps_defaults = not inputs.size
    if keeps_defaults and inputs.interval and "presentation" not in given:
        settings = for_samples(inputs, {"dt": config.parameters.dt}) | settings
    parameters = parameters_for("custom", config.circuit, config.scale, settings, None if keeps_defaults else inputs)
    _warn_of_other_size(preparation, inputs)
    _warn_of_timing(data, parameters, given)

    preparation = _with_description(replace(preparation, size=inputs.size), data)
    return replace(config, parameters=parameters, preparations={name: preparation}, given=None)


def _fitted_to_recipe(recipe: str, data: Dataset, sample: np.ndarray) -> Preparation:
    """Fit the steps of a recipe to the sample. Patterns that are all the same are only scaled."""
    # The test patterns count too, so that subtracting the minimum leaves none of them negative.
    sets = [each.patterns.reshape(len(each.patterns), -1) for each in (data, data.test) if each]
    lowest = np.min([rows.min(axis=0) for rows in sets], axis=0).astype(float)
    steps = steps_of(recipe, sample, lowest, _is_sound(data))
    if steps and (sample == sample[0]).all():  # Centring would leave nothing.
        steps = ("scale",)
    return fitted(steps, data.patterns.shape[1:], sample, lowest)


def _warn_of_timing(data: Dataset, parameters: Parameters, given: Mapping[str, Any]) -> None:
    """Warn if a recording is not shown at its own speed although it was meant to be, or is sampled very fast."""
    interval = _interval(data)
    if not interval or "presentation" in given:
        return
    shown = parameters.presentation_steps * float(parameters.dt)
    if abs(shown / interval - 1) > 0.01:
        notice("rounded", f"A sample of {interval * 1000:.4g} ms is shown for {shown * 1000:.4g} ms, in whole steps.")
    if interval < 1e-3:
        notice(
            "input_size",
            f"At {1 / interval:.0f} Hz, samples change much faster than neurons can follow. Set "
            "resample=1kHz or less, or slow the recording down with presentation=5ms fade=5ms.",
        )


def _warn_of_other_size(preparation: Preparation, inputs: Inputs) -> None:
    """Warn if a preparation taken from another run gives much weaker or stronger inputs than it gave there."""
    if not preparation.size:  # A new preparation has no size yet.
        return
    ratio = inputs.size / preparation.size
    if not 0.2 < ratio < 5:
        notice(
            "input_size",
            f"Prepared as for the run to start from, these patterns have {ratio:.2g} times "
            "the squared length of its own. If their units differ, set prepare=auto.",
        )


def _check_fits(preparation: Preparation, data: Dataset) -> None:
    """Refuse patterns with another number of values than the preparation was made for."""
    if data.patterns[0].size != np.prod(preparation.shape):
        raise DendbalError(
            f"This is not the data that the run was trained on: a pattern has the shape {data.patterns.shape[1:]}, "
            f"and not {preparation.shape}."
        )


def _with_description(preparation: Preparation, data: Dataset) -> Preparation:
    """Add the inputs' names, units and rate to a preparation, and put a summary of the data before its description."""
    like = like_of(data)
    steps = preparation.description.rpartition("; ")[2]  # Without the summary of another run's patterns.
    description = f"{summary(data)}; {steps}"
    return replace(preparation, headings=like.headings, units=like.units, rate=like.rate, description=description)


def _split(data: Dataset, parameters: Parameters) -> tuple[Labelled, Labelled]:
    """Return the training rows and the test rows. Without a test set, `test_share` of the patterns is held out."""

    def select(source: Dataset, chosen: slice | np.ndarray) -> Labelled:
        rows = source.patterns.reshape(len(source.patterns), -1)
        labels = None if source.labels is None else source.labels[chosen]
        return rows[chosen], labels

    def order_of(source: Dataset) -> np.ndarray:
        count = len(source.patterns)
        if _is_sound(source) and source.trials is not None and not parameters.shuffle:
            return _with_files_shuffled(source.trials, np.arange(source.trials[-1] + 1))
        if parameters.shuffle:  # Files are often sorted by class.
            return np.random.default_rng([Stream.TEST_IMAGES]).permutation(count)
        return np.arange(count)

    if data.test:
        return select(data, slice(None)), select(data.test, order_of(data.test))
    if _is_sound(data) and data.trials is not None:
        training, test = _split_by_files(data.trials, parameters.test_share)
        return select(data, training), select(data, test)
    order = order_of(data)
    held_out = int(np.clip(round(len(order) * parameters.test_share), 1, len(order) - 1))
    return select(data, order[:-held_out]), select(data, order[-held_out:])


def _split_by_files(file_numbers: np.ndarray, test_share: float) -> tuple[np.ndarray, np.ndarray]:
    """The frames to train and to test on. Names are often sorted by class, so each stretch of files gives one test."""
    files = np.arange(file_numbers[-1] + 1)
    count = int(np.clip(round(len(files) * test_share), 1, len(files) - 1))
    rng = np.random.default_rng([Stream.TEST_IMAGES])
    tested = np.array([rng.choice(stretch) for stretch in np.array_split(files, count)])
    return _with_files_shuffled(file_numbers, np.setdiff1d(files, tested)), _with_files_shuffled(file_numbers, tested)


def _with_files_shuffled(file_numbers: np.ndarray, files: np.ndarray) -> np.ndarray:
    """The frames of these files, each file's in their order."""
    starts = np.searchsorted(file_numbers, np.arange(file_numbers[-1] + 2))
    shuffled = np.random.default_rng([Stream.TEST_IMAGES, 1]).permutation(files)
    return np.concatenate([np.arange(starts[file], starts[file + 1]) for file in shuffled])
