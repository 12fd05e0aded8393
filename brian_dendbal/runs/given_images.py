"""The images that a user gives to `encode`, `build` or `export`, as rows of the network's inputs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.contents import Reading
from ..data.inputs import by_input, parameters_for_reading
from ..data.patterns import read_like
from ..data.sources import is_recording
from ..data.stimuli import as_image_rows
from ..description.preparation import Preparation
from ..errors import DendbalError, log
from .result import Run


def input_rows(images: Any, run: Run, own_units: bool | None = None) -> tuple[np.ndarray, dict[str, Any]]:
    """The images as rows of all inputs, and for each input the preparation that was applied to them, or None."""
    given = by_input(tuple(run.shapes), images, "images")
    found = {name: _rows_of_input(each, run, name, own_units) for name, each in given.items()}
    rows = side_by_side({name: rows for name, (rows, _) in found.items()})
    return rows, {name: preparation for name, (_, preparation) in found.items()}


def side_by_side(rows: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rows of all inputs as one array. Without any, it has one empty row."""
    if len({len(each) for each in rows.values()}) > 1:
        counts = " and ".join(f"'{name}' has {len(each):,}" for name, each in rows.items())
        raise DendbalError(f"Row n of every input is shown at the same time, but {counts} rows.")
    return np.hstack(list(rows.values())) if rows else np.zeros((1, 0))


def _rows_of_input(images: Any, run: Run, name: str, own_units: bool | None) -> tuple[np.ndarray, Preparation | None]:
    """One input's images as rows, and the preparation if it was applied to them."""
    preparation, shape = run.config.preparations.get(name), run.shapes[name]
    options = parameters_for_reading(run.config, name)
    if not preparation:
        if own_units:
            why = "`resume` with more_images=1 adds it" if run.config.task == "custom" else "only custom runs have one"
            raise DendbalError(f"own_units needs the preparation, which this run does not hold: {why}.")
        return as_image_rows(images, shape), None
    needs_reading = is_recording(images)
    if own_units or (needs_reading and own_units is None):
        shapes = {preparation.shape, (math.prod(preparation.shape),)}
        if needs_reading or hasattr(images, "columns") or not shapes & {np.shape(images), np.shape(images)[1:]}:
            reading = Reading(options, preparation.read_as, name in run.config.circuit.recorded_inputs)
            images = read_like(images, reading, None, preparation.shape, preparation.headings).values
        return preparation.apply(as_image_rows(images, preparation.shape, expected=np.inf)), preparation
    these = f"The rows for '{name}'" if len(run.shapes) > 1 else "These"
    advice = "Say which they are with own_units=True or own_units=False."
    try:
        rows = as_image_rows(images, shape, expected=np.inf)
    except DendbalError as error:
        raise DendbalError(f"{error} For patterns as you trained on them, use own_units=True.") from None
    if name in run.config.circuit.recorded_inputs:
        return rows, None
    likeliest = max(preparation, preparation.from_unit_range(), key=lambda x: x.evidence(rows))
    if own_units is None and likeliest.evidence(rows) > 0.05:
        if preparation.unit and "centre" in preparation.steps and rows.min() >= 0:  # Centred inputs have signs.
            log.warning(f"{these} are taken as patterns and not as inputs, and are prepared as in training. {advice}")
            return likeliest.apply(rows), likeliest
        log.warning(f"{these} look like patterns in their own units, but are taken as the network's inputs. {advice}")
    return as_image_rows(rows, shape, expected=10 * preparation.size**0.5 or 10), None
