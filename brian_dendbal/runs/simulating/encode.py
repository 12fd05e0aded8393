"""A network's response to new images, with all plasticity off."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity

from ...circuit.config import Config, presentations_in
from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.values import checked, seed_number
from ...circuit.parts.state_keys import State
from ...plan.parts.plan import Plan
from ...plan.planner import make_plan
from ...standalone.simulator import Simulator
from ...support.errors import DendbalError
from ..results.encoding import Encoding
from ..results.run import Run, require
from .build import prepare_network
from .given_images import read_images
from .trained_state import continued
from .trial import observe


class Subject(NamedTuple):
    """A trained or a new network, ready to be shown the user's images."""

    plan: Plan
    state: State
    rows: np.ndarray  # Of all inputs.
    preparations: dict[str, Preparation]  # Of each input whose images were in the user's own units.
    position: int  # The images that it has been trained on.


def encode(
    run: Run | Config,
    images: Any = None,
    seed: int = 0,
    *,
    own_units: bool | None = None,
    duration: Quantity | None = None,
) -> Encoding:
    """Return a network's spikes for new images: one in each row, or a stack. With several inputs, {name: images}.

    Plasticity is off. A configuration in place of the run gives the untrained network, and a circuit without inputs
    runs for `duration`.

    Where an array came from says which units it is in, and `reconstructions` come back in the same ones:

    - Your own array, or anything that `read` takes, is prepared as in training.
    - Arrays from the package are shown as they are: `training_images`, `held_out_images`, an encoding's `images`,
      `inputs()` or `estimates()`, and views of the weights such as `run.D.T`. So are their slices, copies, stacks and
      lists, and their arithmetic with each other, with numbers or with boolean masks.
    - Refused until you give `own_units` are such images combined with another array, as in `prepared + noise`, a plain
      copy such as `np.array(prepared)`, and images that were prepared for other data.

    The package's arrays are a subclass of NumPy's that carries this mark. New numbers that are computed from a plain
    copy or by another library, and a file from another process, lack it: give `own_units=False` for them. The paper's
    tasks, and a configuration that has not read its data, have no preparation.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> db.encode(run, np.eye(64)[:4]).counts().shape
    (4, 16)
    """
    config, seed = config_of(run), checked("seed", seed_number, seed)
    count = None if duration is None else presentations_in(duration, config.parameters)
    subject = subject_of(run, config, images, own_units, count)
    with Simulator(subject.plan) as simulator:
        response = observe(simulator, subject.state, subject.rows, subject.position, config, seed)
    return replace(response, preparations=subject.preparations)


def config_of(network: Run | Config) -> Config:
    return network if isinstance(network, Config) else require(Run, network).config


def subject_of(
    network: Run | Config, config: Config, images: Any, own_units: bool | None, count: int | None
) -> Subject:
    """Plan a network by `config`, and check the images. Without inputs, it gets `count` empty ones."""
    if bool(count) == bool(config.circuit.inputs):
        raise DendbalError("Give images to a network with inputs, and a duration to one without.")
    given = read_images(images, network, own_units)
    if isinstance(network, Run):
        plan = make_plan(config, network.image_shape, state=network._circuit_state())
        subject = Subject(plan, continued(network, plan), given.rows, given.applied, network.images)
    else:
        _, plan, state = prepare_network(config, given)
        subject = Subject(plan, state, given.rows, given.applied, position=0)
    return subject._replace(rows=np.zeros((count, 0))) if count else subject
