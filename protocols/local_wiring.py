"""How does the loss on scenes depend on the radius, and on the number of inhibitory synapses on each dendrite?

One neuron sits on each pixel of 16 x 16. A second series keeps the radius at 2, and lets a neuron be inhibited only by
those within a smaller `reach`.
"""

import dataclasses
from typing import Any

import numpy as np
from brian2 import Hz
from experiment import Experiment

import brian_dendbal as db

SIDE = 16
NEAR = f"abs(i//{SIDE} - j//{SIDE}) <= reach and abs(i%{SIDE} - j%{SIDE}) <= reach"


def within_reach(scheme: str) -> db.Circuit:
    circuit = db.SCHEMES[scheme].circuit()
    projections = [dataclasses.replace(x, connect=NEAR) if x.weight == "W" else x for x in circuit.projections]
    return dataclasses.replace(circuit, projections=projections, constants={**circuit.constants, "reach": 0})


def settings(radius: int) -> dict[str, Any]:
    unchanged = {f"late_factor_{letter}": 1 for letter in "TFWD"}
    return dict(size=SIDE, neurons=SIDE**2, radius=radius, rate=15.625 * Hz, test_every=10**9, **unchanged)


def wiring(run: db.Run) -> dict[str, Any]:
    """The inhibitory synapses on each dendrite, or for point neurons on each soma, and on all together."""
    key = next((key for key in ("W_dendritic", "dendritic.W") if key in run.state), "W")
    per_target = np.diff(run.sparse(key).indptr)
    reach = run.config.scheme.constants.get("reach", 2 * run.config.parameters.radius)  # type: ignore[operator]
    series = "reach" if "reach" in run.config.scheme.constants else "radius"
    counts = {"per_target": per_target[per_target > 0].mean(), "synapses": per_target.sum()}
    return {"series": series, "radius": run.config.parameters.radius, "reach": reach, **counts}


experiment, configs = Experiment("local_wiring", __doc__, scale=40_000 / 1_500_000, seeds=1), []
for scheme in ("simultaneous", "somatic"):
    for radius in experiment.grid([0, 1, 2, 3]):
        configs += experiment.configs("scenes", scheme, **settings(radius))
    for reach in experiment.grid([0, 1, 2, 3]):
        configs += experiment.configs("scenes", within_reach(scheme), reach=reach, **settings(2))
experiment.write_losses(experiment.train(configs, may_diverge=True), wiring)
