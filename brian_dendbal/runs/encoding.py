"""Present images with all plasticity off: to test during training, or to use a trained network."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.patterns import read_like
from ..data.stimuli import as_image_rows
from ..description.config import Config
from ..description.parameters import Parameters
from ..description.preparation import Preparation
from ..description.state_keys import State
from ..description.values import checked, seed_number
from ..errors import DendbalError, log
from ..network.planner import make_plan
from ..standalone.simulator import Simulator
from .result import Encoding, Run, has_plain_traces, require
from .trained_state import continued

LEARNING_NOISE, OBSERVING_NOISE, SETTLING_NOISE = 4, 5, 9
SETTLING_TAUS = 5


def encode(run: Run, images: Any, seed: int = 0, *, own_units: bool | None = None) -> Encoding:
    """A trained network's spikes for new images: one per row, or a stack.

    They are inputs, as `held_out_images` gives them. With `own_units` they are patterns in any form that the custom
    task reads, and are prepared as its own were. `reconstructions` then come back in those units. If it is left
    unset, images that look like such patterns get a notice.
    """
    plan = make_plan(require(Run, run).config, run.image_shape)
    seed = checked("seed", seed_number, seed)
    rows, preparation = input_rows(images, run, own_units)
    state = continued(run, plan)
    with Simulator(plan) as simulator:
        response = observe(simulator, state, rows, run.images, run.config, seed, run.settles)
    return replace(response, preparation=preparation)


def input_rows(images: Any, run: Run, own_units: bool | None = None) -> tuple[np.ndarray, Preparation | None]:
    """The images as rows of the network's inputs, and the preparation if it was applied to them."""
    preparation, options = run.config.preparation, run.config.parameters
    if not preparation:
        if own_units:
            why = "`resume` with more_images=1 adds it" if run.config.task == "custom" else "only custom runs have one"
            raise DendbalError(f"own_units needs the preparation, which this run does not hold: {why}.")
        return as_image_rows(images, run.image_shape), None
    if own_units:
        shapes = {preparation.shape, (math.prod(preparation.shape),)}
        if hasattr(images, "columns") or not shapes & {np.shape(images), np.shape(images)[1:]}:
            images = read_like(images, options, None, preparation.shape, preparation.headings).values
        return preparation.apply(as_image_rows(images, preparation.shape, expected=np.inf)), preparation
    advice = "Say which they are with encode(..., own_units=True) or own_units=False."
    try:
        rows = as_image_rows(images, run.image_shape, expected=np.inf)
    except DendbalError as error:
        raise DendbalError(f"{error} For patterns as you trained on them, use own_units=True.") from None
    likeliest = max(preparation, preparation.from_unit_range(), key=lambda x: x.evidence(rows))
    if own_units is None and likeliest.evidence(rows) > 0.05:
        if preparation.unit and "centre" in preparation.steps and rows.min() >= 0:  # Centred inputs have signs.
            log.warning(f"These are taken as patterns and not as inputs, and are prepared as in training. {advice}")
            return likeliest.apply(rows), likeliest
        log.warning(f"These look like patterns in their own units, but are taken as the network's inputs. {advice}")
    return as_image_rows(rows, run.image_shape, expected=10 * preparation.size**0.5 or 10), None


def observe(
    simulator: Simulator, state: State, images: np.ndarray, position: int, config: Config, seed: int, settles: bool
) -> Encoding:
    """The response to images from silent traces, with the clock at image `position`. The simulator's state changes."""
    parameters = config.decoded_parameters()
    silence = {key: np.zeros(()) for key, variable in simulator.variables.items() if variable.is_activity}
    simulator.set_state(state | silence)
    settling = _settle(simulator, state, images[0], position, parameters, seed) if settles else None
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
        settling=settling,
    )


def _settle(
    simulator: Simulator, state: State, image: np.ndarray, position: int, parameters: Parameters, seed: int
) -> np.ndarray:
    """Hold the first image until the burst has passed that silent traces, which inhibit nothing, would allow.

    The clock then goes back to where it was. Returns these spikes as rows of a negative step and a neuron.
    """
    steps, dt = parameters.presentation_steps, float(parameters.dt)
    count = min(math.ceil(SETTLING_TAUS * float(parameters.tau) / dt / steps), simulator.capacity)
    rows = np.tile(image, (count + 1, 1))
    _, fired, neurons = simulator.observe(rows, position, noise_key(SETTLING_NOISE, seed), 0)
    times = simulator.state(key for key, variable in simulator.variables.items() if variable.drift)
    for key in times:
        variable = simulator.variables[key]
        # A value from before the settling fits the clock in any case.
        times[key] = state[key] if math.isnan(variable.drift) else variable.rewound(times[key], count * steps * dt)
    simulator.set_state(times)
    return np.column_stack([fired - (position + count) * steps, neurons])


def noise_key(stream: int, seed: int) -> int:
    """The number from which the simulator derives the noise of each presentation."""
    return int(np.random.SeedSequence([stream, seed]).generate_state(1, np.uint64)[0])
