"""Check spike times, draw them at random, and round them to time steps."""

import math

import numpy as np
from brian2 import Quantity, ms, second

from ...circuit.parameters import values
from ...circuit.parameters.values import checked
from ...support.errors import DendbalError

DEFAULT_DT = 0.1 * ms
MAX_SPIKES = 10_000_000
# Separate random streams, so that a train and its jitter are independent even with the same seed.
_POISSON_STREAM = 0
_JITTER_STREAM = 1


def poisson_train(rate: Quantity, duration: Quantity, seed: int, dt: Quantity = DEFAULT_DT) -> Quantity:
    """Draw spike times from zero to `duration`. Each step of `dt` has a spike with the probability rate*dt.

    >>> protocol = stdp.Protocol(input=stdp.poisson_train(20*Hz, 1000*ms, seed=0), neuron=500*ms)
    """
    rate = checked("rate", values.frequency, rate)
    dt = checked("dt", values.duration, dt)
    steps = int(nearest_step(float(checked("duration", values.duration, duration) / dt)))
    probability = float(rate * dt)
    if probability > 1 or probability * steps > MAX_SPIKES:
        raise DendbalError(f"{rate} for {duration} is over one spike per step, or over {MAX_SPIKES:,} spikes.")
    rng = _generator(seed, _POISSON_STREAM)
    count = rng.binomial(steps, probability)
    return np.sort(rng.choice(steps, count, replace=False)) * dt


def jittered(times: Quantity, deviation: Quantity, seed: int, dt: Quantity = DEFAULT_DT) -> Quantity:
    """Move each time by Gaussian noise, onto the grid of `dt`. Spikes that meet in one step are drawn again.

    >>> len(stdp.jittered([0, 20, 40]*ms, 2*ms, seed=0))
    3
    """
    dt = checked("dt", values.duration, dt)
    rng = _generator(seed, _JITTER_STREAM)
    given_steps = seconds("times", times, ordered=False) / float(dt)
    deviation_in_steps = float(checked("deviation", values.time_span, deviation) / dt)
    steps = np.zeros(len(given_steps), dtype=np.int64)
    to_draw = np.arange(len(steps))
    for _ in range(100):
        steps[to_draw] = nearest_step(rng.normal(given_steps[to_draw], deviation_in_steps))
        _, first_in_each_step = np.unique(steps, return_index=True)
        to_draw = np.setdiff1d(np.arange(len(steps)), first_in_each_step)
        if not len(to_draw):
            return steps * dt
    raise DendbalError(f"The jittered spikes keep falling into the same steps. Use a dt below {dt}.")


def _generator(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([stream, checked("seed", values.seed_number, seed)])


def nearest_step(steps: float | np.ndarray) -> np.ndarray:
    """Round to whole steps. Halves all go up, even if rounding errors have left them low, so intervals are kept."""
    return np.floor(steps + 0.5 + 1e-7 + 1e-15 * np.abs(steps)).astype(np.int64)


def seconds(name: str, times: object, ordered: bool = True) -> np.ndarray:
    """Check a time, an array of times or a list of those, and return them in seconds, sorted if `ordered`."""
    if isinstance(times, Quantity) and not times.ndim and times.dim is second.dim and math.isfinite(times):
        return np.array([float(times)])  # A fast path: a grid of protocols has many single times.
    items = times if isinstance(times, list | tuple) else [times]
    if all(map(_is_time, items)):
        parts = [np.asarray(item, dtype=float).ravel() for item in items]
        found = np.concatenate(parts) if parts else np.zeros(0)
        if np.isfinite(found).all():
            return np.sort(found) if ordered else found
    raise DendbalError(f"The spike times of {name} must be finite, with a unit, such as [0, 5]*ms, not {times!r}.")


def _is_time(value: object) -> bool:
    """Whether it has the unit of time, or is a plain zero."""
    return getattr(value, "dim", None) is second.dim or (isinstance(value, int | float) and value == 0)
