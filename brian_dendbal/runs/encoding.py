"""Present images with all plasticity off: to test during training, or to use a trained network."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.stimuli import as_image_rows
from ..errors import DendbalError, log
from ..network.blueprint import plan
from ..network.start import carried_over
from ..network.state import State
from ..spec.config import Config
from ..spec.values import checked, seed_number
from ..standalone.simulator import Simulator
from .result import Encoding, Run, has_plain_traces

LEARNING_NOISE, OBSERVING_NOISE = 4, 5


def encode(run: Run, images: np.ndarray, seed: int = 0, *, own_units: bool = False) -> Encoding:
    """A trained network's spikes for new images: one per row, or a stack.

    They are inputs, as `held_out_images` gives them. With `own_units` they are patterns like those that the custom
    task read, and are prepared as those were. `reconstructions` then come back in those units.
    """
    blueprint, preparation = plan(run.config, run.image_shape), run.config.preparation
    seed = checked("seed", seed_number, seed)
    if not own_units:
        rows = input_rows(images, run)
    elif preparation:
        rows = preparation.apply(as_image_rows(images, preparation.shape, expected=np.inf))
    else:
        remedy = (
            "`resume` with more_images=1 adds it" if run.config.task == "custom" else "only the custom task has one"
        )
        raise DendbalError(f"own_units needs the preparation, which this run does not hold: {remedy}.")
    with Simulator(blueprint) as simulator:
        state = carried_over(run.state, blueprint, run.config.seed)
        found = observe(simulator, state, rows, run.images, run.config, seed)
    return replace(found, preparation=preparation if own_units else None)


def input_rows(images: Any, run: Run) -> np.ndarray:
    """With a word if they look like the user's patterns, and not like what was made of those."""
    if not (preparation := run.config.preparation):
        return as_image_rows(images, run.image_shape)
    advice = "To have them prepared as in training, use encode(run, patterns, own_units=True)."
    try:
        rows = as_image_rows(images, run.image_shape, expected=10 * preparation.size**0.5 or 10)
    except DendbalError as error:
        raise DendbalError(f"{error} {advice}") if "split" in preparation.steps else error from None
    if preparation.explains(rows):
        log.warning(f"These look like patterns in their own units, but are taken as the network's inputs. {advice}")
    return rows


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
