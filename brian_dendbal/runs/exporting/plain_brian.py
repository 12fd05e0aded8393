"""Export a network as a folder with a plain Brian2 script and its arrays."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...circuit.config import Config
from ...code.passes import write_objects
from ...code.stepwise.network_code import Destination
from ...data.stimuli import Data, load_stimuli
from ...plan.parts.checks import check_images
from ...plan.planner import with_named_times
from ...support.errors import DendbalError
from ...support.files import as_path, output_in, write_atomically
from ...support.notices import notice
from ..results.run import Run, require
from ..simulating.build import as_stacks, prepare_network
from ..simulating.given_images import read_images
from .script import ARRAYS_FILE, write_script

SCRIPT_FILE = "model.py"
SHOWN_IMAGES = 10


def export(
    network: Run | Config,
    out: str | Path,
    images: Any = None,
    *,
    data: Data = None,
    download: bool = False,
    overwrite: bool = False,
    own_units: bool | None = None,
) -> Path:
    """Write model.py and arrays.npz into the folder `out`, and return the script's path.

    The script needs only Brian2, NumPy and matplotlib. It builds the stepwise network with its plasticity, shows it the
    `images` and draws a raster. By default the images are a run's stored ones, or the first that a configuration would
    train on. Images that you give are taken as by `encode`.

    As in the paper, the escape probability and the step of T are per time step. Delays and recorded spikes are counted
    in steps, so a script with those refuses another `dt`. Schedules go on from where the run was, and pruned weights
    keep their marks. A Function of your own, and a Brian2 group as a source, are refused.

    >>> db.export(db.configure("bars", "somatic"), "plain_brian").name
    'model.py'
    """
    if not isinstance(network, Run):
        require(Config, network)
    folder = as_path(out)
    if folder.exists() and not folder.is_dir():
        raise DendbalError(f"{folder} is a file. Give the name of a folder.")
    script, arrays = (output_in(folder, name, overwrite) for name in (SCRIPT_FILE, ARRAYS_FILE))
    if images is None and isinstance(network, Run) and not network.is_tested:
        images, own_units = as_stacks(_images_for_untested(network), network.shapes), False
    elif images is None and isinstance(network, Run):
        images, own_units = as_stacks(network.sample.images[:SHOWN_IMAGES], network.shapes), False
    elif isinstance(network, Config) and (images is None or data is not None):
        stimuli = load_stimuli(network, data, download)
        network = stimuli.config  # For the custom task, it has the preparation and the settings that suit the data.
        if images is None:
            images, own_units = as_stacks(stimuli.training(0, SHOWN_IMAGES), stimuli.shapes), False
    given = read_images(images, network, own_units)
    config, plan, state = prepare_network(network, given, form="stepwise")
    rows = given.rows if plan.inputs else np.zeros((SHOWN_IMAGES, 0))  # These only say for how long the script runs.
    check_images(plan, rows)
    text, stored = write_script(
        write_objects(with_named_times(plan, config), len(rows), Destination.EXPORT), rows, state
    )

    buffer = io.BytesIO()
    np.savez_compressed(buffer, **stored)  # type: ignore[arg-type]
    write_atomically(arrays, buffer.getbuffer())
    write_atomically(script, text.encode())
    return script


def _images_for_untested(run: Run) -> np.ndarray:
    """Rows for a run that has no sample: the first of its task, or blank ones if the data was the script's."""
    if run.config.task == "bars":
        return load_stimuli(run.config, None).training(0, SHOWN_IMAGES)
    if run.shapes:
        notice("no_effect", "This run has no stored images, so the script shows blank ones. Give `images`.")
    return np.zeros((SHOWN_IMAGES, math.prod(run.image_shape)))
