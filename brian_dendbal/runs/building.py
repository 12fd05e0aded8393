"""A configuration or a trained run as Brian2 objects, for use in the caller's own script."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Group

from ..data.inputs import by_input
from ..data.preparing import measured
from ..data.sources import is_recording
from ..data.stimuli import Data, as_image_rows, load_stimuli
from ..description.circuit import Shapes, columns_of
from ..description.config import Config, is_tuned
from ..description.preparation import Preparation
from ..description.settings import parameters_for
from ..description.state_keys import State
from ..description.values import checked, whole
from ..errors import DendbalError
from ..network.control import IMAGES_BEFORE
from ..network.model import Model, assemble
from ..network.plan import Plan
from ..network.planner import UsersInput, default_variable, make_plan
from ..network.start import initial_state
from .given_images import input_rows, side_by_side
from .result import Run, require
from .trained_state import restarted
from .unused_settings import notice_settings

MAX_IMAGE_VALUES = 250_000_000


def build(
    config: Config | Run, images: Any = None, *, source: Group | None = None, variable: str | None = "x"
) -> Model:
    """Brian2 objects on the current device, with a run's weights if a run is given.

    The input is either `images`, which repeat after the last, or `variable` of your own group `source`.
    With `variable=None`, or if the group has no x, it is the trace of the group's spikes.
    Several inputs take {name: images}, and a circuit without inputs takes nothing.
    """
    inputs = (config.config if isinstance(config, Run) else require(Config, config)).circuit.inputs
    if inputs and (images is None) == (source is None):
        raise DendbalError("Give either images or a source group. `training_images` makes a task's images.")
    if source is not None and len(inputs) != 1:
        raise DendbalError(
            f"`source` takes the place of an only input, and this circuit has {len(inputs)}. "
            "Make your group the source of a Projection."
        )
    if isinstance(images, Group) or not isinstance(source, Group | None):
        raise DendbalError("Give an array as `images`, and a Brian2 group as `source`.")
    if source is None:
        return assemble(*prepare_network(config, images))
    if isinstance(config, Run) and len(source) != math.prod(config.image_shape):
        raise DendbalError(f"The source has {len(source)} units, and the run {math.prod(config.image_shape)} inputs.")
    signal = default_variable(source) if variable == "x" else variable
    return assemble(*prepare_network(config, np.zeros((1, len(source))), source=(source, signal)))


def prepare_network(
    network: Config | Run, images: Any, source: UsersInput | None = None, form: str | None = None
) -> tuple[Plan, np.ndarray, State]:
    """The plan, the rows of images and the state of a network that runs outside `train`."""
    run = network if isinstance(network, Run) else None
    config = network.config if isinstance(network, Run) else network
    if config.parameters.pruned and run is None:
        raise DendbalError("Pruning ranks the weights between segments, so it needs `train`.")
    if run and source is None:
        shapes, rows = run.shapes, input_rows(images, run)[0]
    else:
        given = by_input(config.circuit.inputs, images, "images")
        if any(map(is_recording, given.values())):
            raise DendbalError("A configuration has not read any data. `training_images` makes images of a recording.")
        shapes = run.shapes if run else {name: np.atleast_2d(np.asarray(x)).shape[1:] for name, x in given.items()}
        rows = side_by_side({name: as_image_rows(given[name], shape) for name, shape in shapes.items()})
    config = replace(_for_signed_images(config, rows, shapes), form=form or config.form)
    plan = make_plan(config, shapes, source, run._circuit_state() if run else None)
    if run is None:
        notice_settings(plan, config, endless=True)
        return plan, rows, initial_state(plan)
    # The new clock starts at zero, while the schedules go on from where the run was.
    plan, state = restarted(run, plan)
    return replace(plan, values={**plan.values, IMAGES_BEFORE: run.images}), rows, state


def _for_signed_images(config: Config, rows: np.ndarray, shapes: Shapes) -> Config:
    """Give a custom configuration the noise that centred patterns need. Its dt stays: a script may rely on it."""
    shape = next(iter(shapes.values()), (0,))
    rows = rows[:, : math.prod(shape)]  # As in training, the first input decides.
    if config.given is None or rows.min(initial=0) >= 0 or is_tuned([*config.given, *config.overrides]):
        return config
    given = {**config.given, "dt": config.parameters.dt}
    inputs = measured(Preparation((), shape), rows, False)
    return replace(config, parameters=parameters_for("custom", config.circuit, config.scale, given, inputs))


def training_images(config: Config, count: int, data: Data = None, download: bool = False) -> Any:
    """The first `count` images that `train` would present, as a stack. With several inputs, {name: stack}."""
    stimuli = load_stimuli(require(Config, config), data, download)
    count = checked("count", whole(1), count)
    if count * math.prod(stimuli.shape) > MAX_IMAGE_VALUES:
        raise DendbalError(f"count must give at most {MAX_IMAGE_VALUES:,} values, not {count}.")
    return as_stacks(stimuli.training(0, count), stimuli.shapes)


def held_out_images(config: Config, data: Data = None, download: bool = False) -> Any:
    """The images that `train` tests on, as a stack. With several inputs, {name: stack}."""
    stimuli = load_stimuli(require(Config, config), data, download)
    return as_stacks(stimuli.test, stimuli.shapes)


def as_stacks(rows: np.ndarray, shapes: Shapes) -> Any:
    """Rows as `build` and `encode` take them: a stack for an only input, {name: stack} for several, None for none."""
    stacks = {name: rows[:, columns].reshape(-1, *shapes[name]) for name, columns in columns_of(shapes).items()}
    return stacks if len(stacks) > 1 else next(iter(stacks.values()), None)
