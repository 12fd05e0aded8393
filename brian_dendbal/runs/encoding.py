"""Present images with all plasticity off: to test during training, or to use a trained network."""

import math

import numpy as np

from ..data.stimuli import as_image_rows
from ..network.blueprint import plan
from ..network.start import carried_over
from ..network.state import State
from ..spec.config import Config
from ..spec.values import checked, seed_number
from ..standalone.simulator import Simulator
from .result import Encoding, Run, has_plain_traces

LEARNING_NOISE, OBSERVING_NOISE = 4, 5


def encode(run: Run, images: np.ndarray, seed: int = 0) -> Encoding:
    """A trained network's spikes for new images: one per row, or a stack, on the training data's scale."""
    blueprint = plan(run.config, run.image_shape)
    rows, seed = as_image_rows(images, run.image_shape), checked("seed", seed_number, seed)
    with Simulator(blueprint) as simulator:
        return observe(
            simulator, carried_over(run.state, blueprint, run.config.seed), rows, run.images, run.config, seed
        )


def observe(
    simulator: Simulator, state: State, images: np.ndarray, position: int, config: Config, seed: int
) -> Encoding:
    """Starts from silent traces, and leaves the simulator's state changed."""
    parameters = config.decoded_parameters()
    silent = {name: np.zeros(()) for name, slot in simulator.slots.items() if slot.is_activity}
    simulator.set_state(state | silent)
    key, parts = noise_key(OBSERVING_NOISE, seed), []
    for start in range(0, len(images), simulator.capacity):
        rows = np.arange(start, min(start + simulator.capacity, len(images)) + 1) % len(images)
        parts.append(simulator.observe(images[rows], position + start, key, start))
    errors, steps, neurons = zip(*parts, strict=True)
    return Encoding(
        images=images,
        spike_steps=np.concatenate(steps) - position * parameters.presentation_steps,
        spike_neurons=np.concatenate(neurons),
        decoder=state["D"],
        parameters=parameters,
        loss=math.fsum(errors) / (images.size * parameters.presentation_steps),
        plain_traces=has_plain_traces(config),
    )


def noise_key(stream: int, seed: int) -> int:
    return int(np.random.SeedSequence([stream, seed]).generate_state(1, np.uint64)[0])
