"""Fig 1A: twenty neurons code two inputs. Is somatic balance enough, whatever their input weights?"""

from typing import Any

import numpy as np
from brian2 import ms
from experiment import Experiment

import brian_dendbal as db

NEURONS, HEBBIAN = 20, db.SCHEMES["somatic"]
SETTINGS = dict(neurons=NEURONS, prepare="none", dt=0.1 * ms, fade=100 * ms, du=0.1, eta_du=0)


def configs(seed: int, scale: float) -> list[db.Config]:
    """Each neuron starts with a random direction, and inhibits only itself."""
    angles = np.random.default_rng(seed).uniform(0, np.pi / 2, NEURONS)
    F = np.column_stack([np.cos(angles), np.sin(angles)])
    start = {"F": F, "W": -np.eye(NEURONS)}
    variants: dict[str, dict[str, Any]] = {
        "no balance": dict(eta_F=0, eta_W=0),
        "random F": dict(eta_F=0),
        "learned F": {},
    }
    return [
        db.configure("custom", HEBBIAN.variant(name, initial=start), seed=seed, scale=scale, **SETTINGS | held)
        for name, held in variants.items()
    ]


experiment = Experiment("low_dimensional", __doc__, scale=0.2, seeds=3)
signal = np.random.default_rng(0).uniform(0, 4.7, (10_000, 2))  # As strong as the bars, which the rates suit.
runs = experiment.train([x for seed in experiment.seeds for x in configs(seed, experiment.scale)], data=signal)
experiment.write_losses(
    runs, lambda run: {"mean_pattern_loss": run.mean_pattern_loss, **db.measures.self_consistency(run)}
)
