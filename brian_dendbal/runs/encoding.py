"""Present images with all plasticity off: to test during training, or to use a trained network."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity

from ..description.config import Config, presentations_in
from ..description.state_keys import State
from ..description.values import checked, seed_number
from ..errors import DendbalError
from ..network.planner import make_plan
from ..standalone.simulator import Simulator
from .building import prepare_network
from .given_images import input_rows
from .response import Encoding, encoding_of, spikes_of
from .result import Run, require
from .trained_state import continued

LEARNING_NOISE, OBSERVING_NOISE, SETTLING_NOISE = 4, 5, 9
SETTLING_TAUS = 5


def encode(
    run: Run | Config,
    images: Any = None,
    seed: int = 0,
    *,
    own_units: bool | None = None,
    duration: Quantity | None = None,
) -> Encoding:
    """A trained network's spikes for new images: one per row, or a stack. With several inputs, {name: images}.

    They are inputs, as `held_out_images` gives them. With `own_units` they are patterns in any form that the custom
    task reads, and are prepared as its own were. `reconstructions` then come back in those units. If it is left
    unset, images that look like such patterns get a notice. A circuit without inputs runs for `duration`.
    A configuration in place of the run gives the untrained network.
    """
    config = run if isinstance(run, Config) else require(Run, run).config
    seed = checked("seed", seed_number, seed)
    if (duration is None) != bool(config.circuit.inputs):
        raise DendbalError("Give images to a network with inputs, and a duration to one without.")
    if isinstance(run, Run):
        plan = make_plan(config, run.image_shape)
        (rows, preparations), state = input_rows(images, run, own_units), continued(run, plan)
    elif own_units:
        raise DendbalError("own_units needs a run, which holds the preparation.")
    else:
        (plan, rows, state), preparations = prepare_network(config, images), {}
    if duration is not None:
        rows = np.zeros((presentations_in(duration, config.parameters), 0))
    position, settles = (run.images, run.settles) if isinstance(run, Run) else (0, True)
    with Simulator(plan) as simulator:
        response = observe(simulator, state, rows, position, config, seed, settles)
    first = preparations.pop(next(iter(plan.shapes), ""), None)
    return replace(response, preparation=first, other_preparations=preparations)


def observe(
    simulator: Simulator, state: State, images: np.ndarray, position: int, config: Config, seed: int, settles: bool
) -> Encoding:
    """The response to images from silent traces, with the clock at image `position`. The simulator's state changes."""
    parameters, shapes = config.parameters, simulator.plan.shapes
    silence = {key: np.zeros(()) for key, variable in simulator.variables.items() if variable.is_activity}
    simulator.set_state(state | silence)
    settling = _settle(simulator, state, images[0], position, config, seed) if settles else {}
    key, parts = noise_key(OBSERVING_NOISE, seed), []
    for start in range(0, len(images), simulator.capacity):
        rows = np.arange(start, min(start + simulator.capacity, len(images)) + 1) % len(images)
        parts.append(simulator.observe(images[rows], position + start, key, start))
    steps = parameters.presentation_steps
    losses, spikes = {}, {}
    for name in config.circuit.decoded_inputs:
        losses[name] = math.fsum(errors[name] for errors, _ in parts) / (len(images) * math.prod(shapes[name]) * steps)
    for population in config.circuit.populations:
        name = population.name
        fired, neurons = np.vstack([of_part[name] for _, of_part in parts]).T
        spikes[name] = spikes_of(config, name, fired - position * steps, neurons.astype(np.int32), settling.get(name))
    return encoding_of(config, shapes, images, spikes, state, losses)


def _settle(
    simulator: Simulator, state: State, image: np.ndarray, position: int, config: Config, seed: int
) -> dict[str, np.ndarray]:
    """Hold the first image until the burst has passed that silent traces, which inhibit nothing, would allow.

    The clock then goes back to where it was. Returns each population's spikes, as rows of a negative step and a neuron.
    """
    parameters = config.decoded_parameters()
    steps, dt = parameters.presentation_steps, float(parameters.dt)
    count = min(math.ceil(SETTLING_TAUS * float(parameters.tau) / dt / steps), simulator.capacity)
    rows = np.tile(image, (count + 1, 1))
    _, spikes = simulator.observe(rows, position, noise_key(SETTLING_NOISE, seed), 0)
    times = simulator.state(key for key, variable in simulator.variables.items() if variable.drift)
    for key in times:
        variable = simulator.variables[key]
        # A value from before the settling fits the clock in any case.
        times[key] = state[key] if math.isnan(variable.drift) else variable.rewound(times[key], count * steps * dt)
    simulator.set_state(times)
    return {name: fired - [(position + count) * steps, 0] for name, fired in spikes.items()}


def noise_key(stream: int, seed: int) -> int:
    """The number from which the simulator derives the noise of each presentation."""
    return int(np.random.SeedSequence([stream, seed]).generate_state(1, np.uint64)[0])
