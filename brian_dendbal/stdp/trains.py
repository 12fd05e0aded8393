"""Spike times: as given, drawn at random, and on the grid of time steps."""

import math
from typing import Any

import numpy as np
from brian2 import Quantity, ms, second

from ..description import values
from ..description.values import checked
from ..errors import DendbalError

DEFAULT_DT = 0.1 * ms
MAX_SPIKES = 10_000_000


def poisson_train(rate: Quantity, duration: Quantity, seed: int, dt: Quantity = DEFAULT_DT) -> Quantity:
    """Spike times from zero to `duration`. Each step of `dt` has a spike with the probability rate*dt."""
    rate, dt = checked("rate", values.frequency, rate), checked("dt", values.duration, dt)
    steps = int(nearest_step(float(checked("duration", values.duration, duration) / dt)))
    if (chance := float(rate * dt)) > 1 or chance * steps > MAX_SPIKES:
        raise DendbalError(f"{rate} for {duration} is over one spike per step, or over {MAX_SPIKES:,} spikes.")
    rng = _generator(seed, 0)
    return np.sort(rng.choice(steps, rng.binomial(steps, chance), replace=False)) * dt


def jittered(times: Quantity, deviation: Quantity, seed: int, dt: Quantity = DEFAULT_DT) -> Quantity:
    """Each time moved by Gaussian noise, onto the grid of `dt`. Spikes that meet in one step are drawn again."""
    dt, rng = checked("dt", values.duration, dt), _generator(seed, 1)
    given = seconds("times", times, ordered=False) / float(dt)
    spread = float(checked("deviation", values.time_span, deviation) / dt)
    steps, again = np.zeros(len(given), dtype=np.int64), np.arange(len(given))
    for _ in range(100):
        steps[again] = nearest_step(rng.normal(given[again], spread))
        again = np.setdiff1d(np.arange(len(steps)), np.unique(steps, return_index=True)[1])
        if not len(again):
            return steps * dt
    raise DendbalError(f"The jittered spikes keep falling into the same steps. Use a dt below {dt}.")


def _generator(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([stream, checked("seed", values.seed_number, seed)])


def nearest_step(steps: Any) -> np.ndarray:
    """Halves all go up, even if rounding errors have left them a little low, so that intervals are kept."""
    return np.floor(steps + 0.5 + 1e-7 + 1e-15 * np.abs(steps)).astype(np.int64)


def seconds(name: str, times: Any, ordered: bool = True) -> np.ndarray:
    if isinstance(times, Quantity) and not times.ndim and times.dim is second.dim and math.isfinite(times):
        return np.array([float(times)])
    items = times if isinstance(times, list | tuple) else [times]
    has_units = all(getattr(x, "dim", None) is second.dim or (isinstance(x, int | float) and x == 0) for x in items)
    found = np.concatenate([np.zeros(0), *(np.asarray(x, dtype=float).ravel() for x in items if has_units)])
    if not has_units or not np.isfinite(found).all():
        raise DendbalError(f"The spike times of {name} must be finite, with a unit, such as [0, 5]*ms, not {times!r}.")
    return np.sort(found) if ordered else found
