"""A configuration or a trained run as Brian2 objects, for use in the caller's own script."""

import math
from dataclasses import replace

import numpy as np
from brian2 import Group

from ..data.preparing import measured
from ..data.stimuli import Data, as_image_rows, load_stimuli
from ..description.config import Config, is_tuned, parameters_for
from ..description.preparation import Preparation
from ..description.values import checked, whole
from ..errors import DendbalError
from ..network.model import Model, assemble
from ..network.planner import default_variable, make_plan
from ..network.start import initial_state
from .encoding import input_rows
from .result import Run, require
from .unused_settings import notice_settings

MAX_IMAGE_VALUES = 250_000_000


def build(
    config: Config | Run, images: np.ndarray | None = None, *, source: Group | None = None, variable: str | None = "x"
) -> Model:
    """Brian2 objects on the current device, with a run's weights if a run is given.

    The input is either `images`, which repeat after the last, or `variable` of your own group `source`.
    With `variable=None`, or if the group has no x, it is the trace of the group's spikes.
    """
    run, config = (config, config.config) if isinstance(config, Run) else (None, require(Config, config))
    if (images is None) == (source is None):
        raise DendbalError("Give either images or a source group. `training_images` makes a task's images.")
    if isinstance(images, Group) or not isinstance(source, Group | None):
        raise DendbalError("Give an array as `images`, and a Brian2 group as `source`.")
    if run and source is not None and len(source) != len(run.D):
        raise DendbalError(f"The source has {len(source)} units, and the run {len(run.D)} inputs.")
    if config.parameters.pruned and run is None:
        raise DendbalError("Pruning ranks the weights between segments, so it needs `train`.")
    if source is not None:
        variable = default_variable(source) if variable == "x" else variable
        images = np.zeros((1, len(source)))
    shape = run.image_shape if run else np.atleast_2d(np.asarray(images)).shape[1:]
    rows = input_rows(images, run)[0] if run and source is None else as_image_rows(images, shape)
    if config.given is not None and rows.min() < 0 and not is_tuned([*config.given, *config.overrides]):
        # Centred patterns need their own noise. A script may already rely on the step.
        given, inputs = {**config.given, "dt": config.parameters.dt}, measured(Preparation((), shape), rows, False)
        config = replace(config, parameters=parameters_for("custom", config.scheme, config.scale, given, inputs))
    plan = make_plan(config, shape, None if source is None else (source, variable))
    if run is None:
        notice_settings(plan, config, endless=True)
    state = run.restarted(plan, config.seed) if run else initial_state(plan, config.seed)
    # The new clock starts at zero, while the schedules go on from where the run was.
    plan = replace(plan, values={**plan.values, "win_images_before": run.images if run else 0})
    return assemble(plan, rows, state, config.scheme)


def training_images(config: Config, count: int, data: Data = None, download: bool = False) -> np.ndarray:
    """The first `count` images that `train` would present, as a stack."""
    stimuli = load_stimuli(require(Config, config), data, download)
    count = checked("count", whole(1), count)
    if count * math.prod(stimuli.shape) > MAX_IMAGE_VALUES:
        raise DendbalError(f"count must give at most {MAX_IMAGE_VALUES:,} values, not {count}.")
    return stimuli.training(0, count).reshape(count, *stimuli.shape)


def held_out_images(config: Config, data: Data = None, download: bool = False) -> np.ndarray:
    """The images that `train` tests on, as a stack."""
    stimuli = load_stimuli(require(Config, config), data, download)
    return stimuli.test.reshape(-1, *stimuli.shape)
