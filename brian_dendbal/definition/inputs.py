"""What a network is shown: images that fade into each other, as values or as spikes."""

import math

import numpy as np

LOST_PER_STEP = "(1 - exp(-dt/{tau}))"  # The share of a trace that a step takes.


def fade_profile(steps: int, fade_steps: float) -> np.ndarray:
    """The next image's share at each step of a presentation. It rises from 0 to 1 over the last `fade_steps`."""
    if not fade_steps:
        return np.zeros(steps)
    return np.clip((np.arange(steps) - steps + fade_steps) / fade_steps, 0, 1)


def pixel(this_image: str, next_image: str, share: str) -> str:
    """The code for a pixel x, from its values in two images."""
    return f"{this_image} + {share}*({next_image} - {this_image})"


def poisson_threshold(rate: str, x: str) -> str:
    """The condition under which a Poisson unit fires: at `rate` times its pixel."""
    return f"rand() < {rate}*{x}*dt"


def poisson_amplitude(rate: str, lost: str) -> str:
    """The code for what a Poisson unit's spike adds to its trace. The trace's mean is then the pixel."""
    return f"({lost}/clip({rate}*dt, 1e-12, 1))"


def recorded_amplitude(steps: int, lost: str) -> str:
    """The same for a recorded spike. The trace's mean is then the count in a presentation of `steps`."""
    return f"({lost}*{steps})"


def lost_per_step(dt: float, tau: float) -> float:
    """LOST_PER_STEP as a number."""
    return -math.expm1(-dt / tau)
