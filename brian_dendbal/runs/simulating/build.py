"""A configuration or a trained run as Brian2 objects, for use in the caller's own script."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Group

from ...circuit.config import FORMS, Config
from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.prepared_images import handed_out
from ...circuit.parameters.values import checked, whole
from ...circuit.parts.circuit import Shapes, columns_of
from ...circuit.parts.state_keys import State
from ...circuit.precedence import parameters_for
from ...data.preparing import measured
from ...data.stimuli import Data, Stimuli, load_stimuli
from ...network.control import IMAGES_BEFORE
from ...network.model import Model, assemble
from ...plan.parts.plan import Plan
from ...plan.planner import UsersInput, default_variable, make_plan
from ...plan.state.start import initial_state
from ...support.errors import DendbalError, unknown
from ..results.run import Run, require
from .given_images import GivenImages, read_images
from .trained_state import restarted
from .unused_settings import notice_settings

MAX_IMAGE_VALUES = 250_000_000


def build(
    config: Config | Run,
    images: Any = None,
    *,
    source: Group | None = None,
    variable: str | None = "x",
    own_units: bool | None = None,
    form: str | None = None,
) -> Model:
    """Brian2 objects on the current device, with a run's weights if a run is given.

    The input is either `images`, which repeat after the last, or `variable` of your own group `source`.
    With `variable=None`, or if the group has no x, it is the trace of the group's spikes.
    Several inputs take {name: images}, and a circuit without inputs takes nothing.
    Images are taken as by `encode`. A group is not prepared, so after a preparation it needs `own_units=False`.
    The network is stepwise, unless `form="windowed"` is given here or was given to `configure`.

    >>> config = db.configure("bars", "simultaneous")
    >>> model = db.build(config, db.training_images(config, 5))
    >>> model.network.run(10*ms, namespace={})
    """
    configuration = config.config if isinstance(config, Run) else require(Config, config)
    inputs = configuration.circuit.inputs
    if form is None:  # A script cannot fall back as training does, so it is windowed only on request.
        form = config.form if isinstance(config, Config) and "form" in config.chosen else "stepwise"
    if form not in FORMS:
        raise unknown("form", form, FORMS)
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
        return assemble(*prepare_network(config, read_images(images, config, own_units), form=form))
    if isinstance(config, Run) and len(source) != math.prod(config.image_shape):
        raise DendbalError(f"The source has {len(source)} units, and the run {math.prod(config.image_shape)} inputs.")
    is_prepared = not all(preparation.changes_nothing for preparation in configuration.preparations.values())
    if own_units or (is_prepared and own_units is None):
        raise DendbalError(
            "A source group drives the network directly, without the preparation of the training data. Give it values "
            "like those of `held_out_images`, and say so with own_units=False."
        )
    signal = default_variable(source) if variable == "x" else variable
    shapes = config.shapes if isinstance(config, Run) else {inputs[0]: (len(source),)}
    blank = GivenImages(np.zeros((1, len(source))), shapes, applied={})
    return assemble(*prepare_network(config, blank, source=(source, signal), form=form))


def prepare_network(
    network: Config | Run, images: GivenImages, source: UsersInput | None = None, form: str | None = None
) -> tuple[Plan, np.ndarray, State]:
    """The plan, the rows of images and the state of a network that runs outside `train`."""
    run = network if isinstance(network, Run) else None
    config = network.config if isinstance(network, Run) else network
    if config.parameters.pruned and run is None:
        raise DendbalError("Pruning ranks the weights between segments, so it needs `train`.")
    rows, shapes = images.rows, images.shapes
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
    if config.given is None or rows.min(initial=0) >= 0:
        return config
    given = {**config.given, "dt": config.parameters.dt}
    inputs = measured(Preparation((), shape), rows, False)
    return replace(config, parameters=parameters_for("custom", config.circuit, config.scale, given, inputs))


def training_images(config: Config, count: int, data: Data = None, download: bool = False) -> Any:
    """The first `count` images that `train` would present, as a stack. With several inputs, {name: stack}.

    >>> db.training_images(db.configure("bars"), 5).shape
    (5, 8, 8)
    """
    stimuli = load_stimuli(require(Config, config), data, download)
    count = checked("count", whole(1), count)
    if count * math.prod(stimuli.shape) > MAX_IMAGE_VALUES:
        raise DendbalError(f"count must give at most {MAX_IMAGE_VALUES:,} values, not {count}.")
    return _as_prepared_stacks(stimuli.training(0, count), stimuli)


def held_out_images(config: Config, data: Data = None, download: bool = False) -> Any:
    """The images that `train` tests on, as a stack. With several inputs, {name: stack}.

    >>> db.held_out_images(db.configure("bars")).shape
    (1000, 8, 8)
    """
    stimuli = load_stimuli(require(Config, config), data, download)
    return _as_prepared_stacks(stimuli.test, stimuli)


def _as_prepared_stacks(rows: np.ndarray, stimuli: Stimuli) -> Any:
    """Stacks that `encode` knows to be the network's inputs. Each has the origin of its own input alone."""
    stacks = {}
    for name, columns in columns_of(stimuli.shapes).items():
        prepared = handed_out(rows[:, columns], stimuli.config.preparations, {name: slice(None)})
        stacks[name] = prepared.reshape(-1, *stimuli.shapes[name])
    return _by_name_if_several(stacks)


def as_stacks(rows: np.ndarray, shapes: Shapes) -> Any:
    """Rows as `build` and `encode` take them: a stack for an only input, {name: stack} for several, None for none."""
    stacks = {name: rows[:, columns].reshape(-1, *shapes[name]) for name, columns in columns_of(shapes).items()}
    return _by_name_if_several(stacks)


def _by_name_if_several(stacks: dict[str, np.ndarray]) -> Any:
    return stacks if len(stacks) > 1 else next(iter(stacks.values()), None)
