"""How does the loss on scenes depend on the radius, and on the number of inhibitory synapses on each dendrite?

One neuron sits on each pixel of 16 x 16. A second series keeps the radius at 2, and lets a neuron be inhibited only by
those within a smaller `reach`. Last, one network of 4,096 neurons learns on 64 x 64 pixels, for half as long.
"""

import dataclasses
from typing import Any

import numpy as np
from brian2 import Hz
from experiment import Experiment, pixels

import brian_dendbal as db

SIDE, LARGE_SIDE, SHOWN = 16, 64, 14
NEAR = f"abs(i//{SIDE} - j//{SIDE}) <= reach and abs(i%{SIDE} - j%{SIDE}) <= reach"


def within_reach(scheme: str) -> db.Circuit:
    circuit = db.SCHEMES[scheme].circuit()
    projections = [dataclasses.replace(x, connect=NEAR) if x.weight == "W" else x for x in circuit.projections]
    return dataclasses.replace(circuit, projections=projections, constants={**circuit.constants, "reach": 0})


def settings(side: int, radius: int) -> dict[str, Any]:
    unchanged = {f"late_factor_{letter}": 1 for letter in "TFWD"}
    return dict(size=side, neurons=side**2, radius=radius, rate=15.625 * Hz, test_every=10**9, **unchanged)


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
        configs += experiment.configs("scenes", scheme, **settings(SIDE, radius))
    for reach in experiment.grid([0, 1, 2, 3]):
        configs += experiment.configs("scenes", within_reach(scheme), reach=reach, **settings(SIDE, 2))
experiment.write_losses(experiment.train(configs, may_diverge=True), wiring)

large_settings = dict(scale=experiment.scale / 2, test_images=100, **settings(LARGE_SIDE, 2))
[large] = experiment.train(experiment.configs("scenes", "simultaneous", **large_settings)[:1])
middle = np.arange(SHOWN) + (LARGE_SIDE - SHOWN) // 2
rows = []
for row in middle:
    fields = large.fields(large.sparse("F")[row * LARGE_SIDE + middle].toarray())
    rows += [field[row - 2 : row + 3, column - 2 : column + 3] for field, column in zip(fields, middle, strict=True)]
shown = {"input": large.sample.images, "reconstruction": large.sample.reconstructions()}
strongest = large.sample.images.std(axis=1).argmax()
pictures = [{"picture": "field", **pixels(field / (np.abs(rows).max() or 1))} for field in rows]
pictures += [{"picture": name, **pixels(large.fields(images[strongest]))} for name, images in shown.items()]
experiment.write("pictures", pictures)
experiment.write("large", [{"loss": large.loss, "mean_pattern_loss": large.mean_pattern_loss, **wiring(large)}])
