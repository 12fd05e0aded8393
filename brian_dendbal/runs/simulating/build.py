"""A configuration or a trained run as Brian2 objects, for use in the caller's own script."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Group

from ...circuit.changes import reconfigured
from ...circuit.config import Config, configure
from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.prepared_images import handed_out
from ...circuit.parameters.presets import TASKS
from ...circuit.parameters.values import checked, flag, whole
from ...circuit.parts.circuit import Circuit, Shapes, columns_of
from ...circuit.parts.state_keys import State
from ...circuit.precedence import parameters_for
from ...data.preparing import measured
from ...data.readers.labels import for_users
from ...data.stimuli import Data, Stimuli, load_stimuli
from ...network.assembly import assemble
from ...network.control import IMAGES_BEFORE
from ...plan.parts.plan import Plan
from ...plan.planner import make_plan
from ...plan.populations import UsersInput, default_variable
from ...plan.state.start import initial_state
from ...support.errors import DendbalError
from ..results.run import Run, require
from .given_images import GivenImages, read_images
from .model import Model
from .script_runs import Origin
from .trained_state import restarted, started_from
from .unused_settings import notice_settings

MAX_IMAGE_VALUES = 250_000_000


def build(
    config: Config | Run | Circuit | str,
    images: Any = None,
    *,
    start: Run | None = None,
    source: Group | None = None,
    variable: str | None = "x",
    own_units: bool | None = None,
    **settings: Any,
) -> Model:
    """Make a network's Brian2 objects on the current device, in float64. `start` and `settings` are as for `train`.

    `config` may also be a task, a circuit or a run. A run brings its weights, its settings, and its place in their
    schedules, and a setting that you give then changes only itself.

    The input is either `images`, which are taken as by `encode` and repeat after the last, or `variable` of your own
    group `source`. With `variable=None`, or if the group has no x, it is the trace of the group's spikes, which must be
    on the model's dt. A group's values are shown as they are. If the run's data was prepared, confirm that with
    `own_units=False`. Several inputs take {name: images}, and a circuit without inputs takes nothing.

    The network is stepwise, unless `form="windowed"` is given here or was given to `configure`. That is faster, and
    monitors read the same potentials and traces at any step. But it is then an error to change a windowed weight, a
    rate or a trace within a window. In standalone, code of yours that could do so is refused. The model's dendrites and
    tied neurons have no `external`. It warns if a rule turns out too fast, since only training can go back.

    >>> config = db.configure("bars", "simultaneous")
    >>> model = db.build(config, db.training_images(config, 5), rate=20*Hz)
    >>> model.network.run(10*ms, namespace={})
    """
    is_task = isinstance(config, Circuit) or (isinstance(config, str) and config in TASKS)
    network: Any = configure(config, **settings) if is_task else config  # type: ignore[arg-type]
    run = network if isinstance(network, Run) else None
    if run and start:
        raise DendbalError("Give one run: in place of the configuration, or as `start`.")
    given = replace(run.config) if run else require(Config, network)  # The copy has no `arguments`.
    configuration = given if is_task else reconfigured(given, settings)
    trained = run or (start and require(Run, start))
    # Images are in the units of the data that the weights were trained on.
    known = trained if trained and trained.config.circuit.inputs == configuration.circuit.inputs else None
    if known and not run and configuration.task == "custom":
        configuration = replace(configuration, preparations=known.config.preparations, given=None)
    inputs = _inputs(known or configuration, images, source, own_units)
    if not trained:
        configuration = _for_signed_images(configuration, inputs.rows, inputs.shapes)
    # A script cannot fall back as training does, so it is windowed only on request.
    has_form = settings.get("form") or (not run and "form" in given.chosen)
    planned = configuration if has_form else replace(configuration, form="stepwise")
    signal = None if source is None else (source, default_variable(source) if variable == "x" else variable)
    plan, state = _planned(planned, inputs.shapes, run, start, signal)
    return Model(assemble(plan, inputs.rows, state), Origin(configuration, state, run))


def _inputs(network: Config | Run, images: Any, source: Group | None, own_units: bool | None) -> GivenImages:
    """The checked images, or a blank one if a group takes their place."""
    config = network.config if isinstance(network, Run) else network
    inputs = config.circuit.inputs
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
        return read_images(images, network, own_units)
    if isinstance(network, Run) and len(source) != math.prod(network.image_shape):
        raise DendbalError(f"The source has {len(source)} units, and the run {math.prod(network.image_shape)} inputs.")
    is_prepared = not all(preparation.changes_nothing for preparation in config.preparations.values())
    if own_units or (is_prepared and own_units is None):
        raise DendbalError(
            "A source group drives the network directly, without the preparation of the training data. Give it values "
            "like those of `held_out_images`, and say so with own_units=False."
        )
    shapes = network.shapes if isinstance(network, Run) else {inputs[0]: (len(source),)}
    return GivenImages(np.zeros((1, len(source))), shapes, applied={})


def prepare_network(network: Config | Run, images: GivenImages, form: str | None = None) -> tuple[Config, Plan, State]:
    """The configuration, the plan and the state of a network that runs outside `train`."""
    run = network if isinstance(network, Run) else None
    config = network.config if isinstance(network, Run) else _for_signed_images(network, images.rows, images.shapes)
    config = replace(config, form=form or config.form)
    return config, *_planned(config, images.shapes, run)


def _planned(
    config: Config, shapes: Shapes, run: Run | None, start: Run | None = None, source: UsersInput | None = None
) -> tuple[Plan, State]:
    """The plan and the state of a new network, of one that goes on with `run`, or of one that starts from `start`."""
    if config.parameters.pruned and run is None:
        raise DendbalError("Pruning ranks the weights between segments, so it needs `train`.")
    is_same = run is not None and replace(config, form=run.config.form) == run.config
    plan = make_plan(config, shapes, source, run._circuit_state() if run and is_same else None)
    if not is_same:
        notice_settings(plan, config, run or start, endless=True)
    if start:
        return started_from(start, plan, config)
    if run is None:
        return plan, initial_state(plan)
    plan, state = restarted(run, plan)
    if not is_same and "du" in config.chosen:  # As in `record`, it acts at once.
        state["du"] = np.array(config.parameters.du)
    # The new clock starts at zero, while the schedules go on from where the run was.
    return replace(plan, values={**plan.values, IMAGES_BEFORE: run.images}), state


def _for_signed_images(config: Config, rows: np.ndarray, shapes: Shapes) -> Config:
    """Give a custom configuration the noise that centred patterns need. Its dt stays: a script may rely on it."""
    shape = next(iter(shapes.values()), (0,))
    rows = rows[:, : math.prod(shape)]  # As in training, the first input decides.
    if config.given is None or rows.min(initial=0) >= 0:
        return config
    given = {**config.given, "dt": config.parameters.dt}
    inputs = measured(Preparation((), shape), rows, False)
    return replace(config, parameters=parameters_for("custom", config.circuit, config.scale, given, inputs))


def training_images(
    config: Config, count: int, data: Data = None, download: bool = False, *, labels: bool = False
) -> Any:
    """The first `count` images that `train` would present, as a stack. With several inputs, {name: stack}.

    With `labels`, it returns the images and their labels.

    >>> db.training_images(db.configure("bars"), 5).shape
    (5, 8, 8)
    """
    stimuli = load_stimuli(require(Config, config), data, download)
    count = checked("count", whole(1), count)
    if count * math.prod(stimuli.shape) > MAX_IMAGE_VALUES:
        raise DendbalError(f"count must give at most {MAX_IMAGE_VALUES:,} values, not {count}.")
    images = _as_prepared_stacks(stimuli.training(0, count), stimuli)
    return _with_labels(images, stimuli.training_labels(count)) if checked("labels", flag, labels) else images


def held_out_images(config: Config, data: Data = None, download: bool = False, *, labels: bool = False) -> Any:
    """The images that `train` tests on, as a stack. With several inputs, {name: stack}.

    With `labels`, it returns the images and their labels.

    >>> db.held_out_images(db.configure("bars")).shape
    (1000, 8, 8)
    """
    stimuli = load_stimuli(require(Config, config), data, download)
    images = _as_prepared_stacks(stimuli.test, stimuli)
    return _with_labels(images, stimuli.test_labels) if checked("labels", flag, labels) else images


def _with_labels(images: Any, labels: np.ndarray | None) -> tuple[Any, np.ndarray]:
    if labels is None:
        raise DendbalError("These images have no labels. MNIST has some, and so has data=Dataset(patterns, labels).")
    return images, for_users(labels)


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
