"""How much may compartments leak into each other? Bars at p = 0.8, on eight sealed branches of eight compartments."""

from typing import Any

import numpy as np
from experiment import Experiment

import brian_dendbal as db

BRANCHES = np.kron(np.eye(8), np.eye(8, k=1) + np.eye(8, k=-1))  # Each row of pixels lies along one branch.
ORDER = np.random.default_rng(0).permutation(64)
PLACES = {"rows": BRANCHES, "scattered": BRANCHES[np.ix_(ORDER, ORDER)]}
CONDUCTANCES = {"rows": [0.1, 1, 10, 30, 100], "scattered": [0.1, 1, 3, 10]}


def point(run: db.Run) -> dict[str, Any]:
    dendrite = getattr(run.config.scheme, "dendrite", None)
    conductance = float(dendrite.coupling.max()) if dendrite else 0.0
    return {"G": conductance, "bars_found": db.bar_match(run)[1], "fallbacks": len(run.fallbacks)}


experiment = Experiment("coupling", __doc__, scale=0.1, seeds=3)
settings = dict(p=0.8, test_images=4000, test_every=1_000_000)
configs = experiment.configs("bars", "somatic", **settings) + experiment.configs("bars", "simultaneous", **settings)
for name, links in PLACES.items():
    for conductance in experiment.grid(CONDUCTANCES[name]):
        scheme = db.SCHEMES["simultaneous"].variant(name, dendrite=db.Dendrite(coupling=conductance * links))
        configs += experiment.configs("bars", scheme, **settings)
experiment.write_losses(experiment.train(configs), point)
