"""The journal's Fig 3: from random weights, first the decoder learns, then inhibition too, and last F as well."""

from typing import Any

import numpy as np
from brian2 import Hz
from experiment import Experiment

import brian_dendbal as db

W_FROM, F_FROM, IMAGES = 60_000, 90_000, 210_000
SETTINGS = dict(rate=15 * Hz, eta_T=7e-3, eta_D=5e-6, eta_W=3e-5, F_from=F_FROM, images=IMAGES, test_every=10_000)
OWN_SETTINGS: dict[str, dict[str, Any]] = {"somatic": dict(eta_F=4e-6), "decay": dict(eta_F=1.5e-5, weight_decay=0.03)}


def config(name: str, seed: int, scale: float) -> db.Config:
    """Neurons start by inhibiting only themselves."""
    F = np.exp(np.maximum(0, 0.3 * np.random.default_rng(seed).normal(size=(9, 256)) - 0.2)) - 0.99
    autapses = -(F**2)[:, :, None] * np.eye(9)[:, None, :]
    inhibition = {"W": autapses.sum(axis=1)} if name == "somatic" else {"W_dendritic": autapses}
    scheme = db.SCHEMES[name].variant(name, initial={"F": F, **inhibition})
    schedule = {"eta_W": {0: 0, W_FROM: 2 / 3, F_FROM: 1}}
    return db.configure("mnist", scheme, seed=seed, scale=scale, schedule=schedule, **SETTINGS, **OWN_SETTINGS[name])


experiment = Experiment("mnist_phases", __doc__, scale=1, seeds=3)
runs = experiment.train([config(name, seed, experiment.scale) for name in OWN_SETTINGS for seed in experiment.seeds])
experiment.write_losses(runs, db.measures.self_consistency)
experiment.write_curves(runs)
experiment.write_fields(runs)
