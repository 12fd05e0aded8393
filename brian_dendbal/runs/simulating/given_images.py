"""The images that a user gives to `encode`, `record`, `build` or `export`, as rows of the network's inputs."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...circuit.config import Config
from ...circuit.parameters import values
from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.prepared_images import MIXED, origin_of, were_handed_out
from ...circuit.parts.circuit import Circuit, Shapes
from ...circuit.parts.parts import as_rule
from ...circuit.strings.parsed import Strings
from ...data.custom import check_signs
from ...data.dataset import Dataset
from ...data.inputs import by_input, read_inputs
from ...data.readers import objects
from ...data.stimuli import as_image_rows
from ...plan.state.users_state import as_stored
from ...support.errors import DendbalError
from ...support.notices import notice
from ..results.run import Run

LARGEST_PIXEL = 30  # Unprepared values above this are far from those that the presets' learning rates suit.
ADVICE = "Give own_units=False if they are the network's inputs, or own_units=True if they are in your data's units."


class GivenImages(NamedTuple):
    """Images as the network gets them."""

    rows: np.ndarray  # Of all inputs, side by side.
    shapes: Shapes
    applied: dict[str, Preparation]  # The preparation of each input that was given in the user's own units.


def read_images(images: Any, network: Run | Config, own_units: bool | None) -> GivenImages:
    """Check the images, and prepare those that are in the user's own units as the training patterns were."""
    config = network.config if isinstance(network, Run) else network
    own_units = values.checked("own_units", values.optional(values.flag), own_units)
    sources, to_prepare = by_input(config.circuit.inputs, images, "images"), {}
    for name, given in sources.items():
        preparation = config.preparations.get(name)
        if preparation and (_are_in_own_units(given, network, name, preparation) if own_units is None else own_units):
            to_prepare[name] = given
    to_read = {name: given for name, given in to_prepare.items() if _must_be_read(given, config.preparations[name])}
    to_prepare |= {name: data.patterns for name, data in read_inputs(config, to_read, is_new_data=True).items()}

    rows, shapes, applied = {}, {}, {}
    for name, given in sources.items():
        preparation = config.preparations.get(name)
        if preparation is None:
            rows[name], shapes[name] = _unprepared_rows(given, network, name, own_units)
            continue
        shapes[name] = preparation.input_shape
        if name in to_prepare:
            patterns = as_image_rows(to_prepare[name], preparation.shape)
            if own_units is None and were_handed_out(patterns, preparation):
                raise DendbalError(f"These images are a plain copy of prepared ones, such as np.array makes. {ADVICE}")
            rows[name], applied[name] = preparation.apply(patterns), preparation
            check_signs(config, name, preparation, rows[name])
        else:
            rows[name] = as_image_rows(given, shapes[name])
    return GivenImages(_side_by_side(rows), shapes, applied)


def _are_in_own_units(images: Any, network: Run | Config, name: str, preparation: Preparation) -> bool:
    """Tell the units from where the images came from: they are the user's own unless the package made them."""
    if is_recording(images):
        return True
    if name in (network.config if isinstance(network, Run) else network).circuit.recorded_inputs:
        return False  # Such an input's own data are spike trains, so an array can only hold its rows.
    if preparation.changes_nothing:
        return True
    origin = origin_of(images)
    if origin is None:
        return not (isinstance(network, Run) and _are_weights(images, network))
    if origin == MIXED:
        raise DendbalError(f"These images combine prepared ones with another array, so their units are open. {ADVICE}")
    if not any(map(preparation.acts_like, origin)):
        raise DendbalError(
            "These images were prepared for other data or another input than this one. Give the patterns themselves, "
            f"or use held_out_images(run.config, data). {ADVICE}"
        )
    return False


def _are_weights(images: object, run: Run) -> bool:
    """Whether the images are a view of the run's weights, as `run.D.T` is. Those are in the network's units."""
    arrays = [array for array in as_stored(run.state).values() if isinstance(array, np.ndarray)]
    return isinstance(images, np.ndarray) and any(np.may_share_memory(images, array) for array in arrays)


def is_recording(images: Any) -> bool:
    """Whether it is a path, a Dataset, spikes or a Neo object, which cannot be the network's inputs as it is."""
    return isinstance(images, str | os.PathLike | Dataset) or objects.is_recording(images)


def _must_be_read(images: Any, preparation: Preparation) -> bool:
    """Whether images in the user's own units are anything but an array of the patterns' shape."""
    if is_recording(images):
        return True
    if _has_shape(images, preparation.shape):
        return hasattr(images, "columns") or bool(preparation.units and objects.units_of(images) and images.ndim > 1)
    if "split" in preparation.steps and _has_shape(images, preparation.input_shape):
        raise DendbalError(f"These images have the shape of the network's inputs, and not of the data. {ADVICE}")
    return True


def _has_shape(images: Any, shape: tuple[int, ...]) -> bool:
    """Whether it is one image of this shape, a stack, or their rows. A flat shape takes any stack of its size."""
    given = _shape_of(images)
    flatten_to_it = len(given) > 2 and (math.prod(given[1:]),) == shape
    return flatten_to_it or bool({shape, (math.prod(shape),)} & {given, given[1:]})


def _shape_of(images: Any) -> tuple[int, ...]:
    try:
        return np.shape(images)
    except ValueError as error:
        raise DendbalError(f"The images are not an array of numbers: {error}") from error


def _unprepared_rows(
    images: Any, network: Run | Config, name: str, own_units: bool | None
) -> tuple[np.ndarray, tuple[int, ...]]:
    """The rows and the shape of an input without a preparation, which gets its images as they are."""
    config = network.config if isinstance(network, Run) else network
    was_prepared = config.task == "custom" and config.given is None
    if was_prepared and (own_units or (own_units is None and not origin_of(images))):
        raise DendbalError(
            "This run does not hold its preparation: `resume` with more_images=1 adds it. "
            "If the images are the network's inputs, give own_units=False."
        )
    if own_units:
        raise DendbalError("own_units=True needs a preparation, which only a run of the custom task has.")
    if isinstance(network, Run):
        shape = network.shapes[name]
    elif is_recording(images):
        raise DendbalError("A configuration has not read any data. `training_images` makes images of a recording.")
    else:
        given = _shape_of(images)
        shape = given[1:] if len(given) > 1 else given or (1,)
    rows = as_image_rows(images, shape)
    largest = np.abs(rows).max()
    if largest > LARGEST_PIXEL and not origin_of(images) and _learns(config.circuit):
        notice("input_size", f"The images reach {largest:g}, but the presets expect values of about 1.")
    return rows, shape


def _learns(circuit: Circuit) -> bool:
    """Whether any F or W is plastic."""
    for projection in (each for each in circuit.projections if each.adds_to_potential):
        rule = as_rule(projection.rule)
        if projection.weight in Strings(rule.equations).derivatives or rule.on_pre or rule.on_post:
            return True
    return any(population.tied for population in circuit.populations)


def _side_by_side(rows: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rows of all inputs as one array. Without any, it has one empty row."""
    if len({len(each) for each in rows.values()}) > 1:
        counts = " and ".join(f"'{name}' has {len(each):,}" for name, each in rows.items())
        raise DendbalError(f"Row n of every input is shown at the same time, but {counts} rows.")
    return np.hstack(list(rows.values())) if rows else np.zeros((1, 0))
