"""How slow, and how nonlinear, may a dendrite be? Bars at p = 0.8, with the dendrites of models/dendrites.py."""

from typing import Any

from brian2 import ms
from experiment import Experiment

import brian_dendbal as db

PLAIN = db.SCHEMES["simultaneous"]
LEAK = db.Dendrite("dv/dt = (drive + feedback - v)/tau_d : 1\nu = v : 1")
LEAKY = PLAIN.variant("leaky", dendrite=LEAK, constants={"tau_d": 1 * ms})
SATURATION = db.Dendrite("output = u/(1 + abs(u)/u_max) : 1")
SATURATING = PLAIN.variant("saturating", dendrite=SATURATION, constants={"u_max": 0.5})
DALE = PLAIN.variant(
    "Dale's law",
    feedforward=db.Rule(PLAIN.feedforward, bounds=(0, None)),
    dendritic=db.Rule(PLAIN.dendritic, bounds=(None, 0)),
)


def point(run: db.Run) -> dict[str, Any]:
    constants = run.config.scheme.constants
    varied = {"tau_d_ms": float(constants.get("tau_d", 0 * ms) / ms), "u_max": constants.get("u_max", 0.0)}
    return {**varied, "bars_found": db.bar_match(run)[1]}


experiment = Experiment("dendrites", __doc__, scale=0.1, seeds=3)
settings = dict(p=0.8, test_images=4000, test_every=1_000_000)
configs = [config for x in ("somatic", PLAIN, DALE) for config in experiment.configs("bars", x, **settings)]
for tau_d in experiment.grid([0.5, 1, 2, 3, 5]):
    configs += experiment.configs("bars", LEAKY, tau_d=tau_d * ms, **settings)
for u_max in experiment.grid([0.125, 0.25, 0.5, 1, 2]):
    configs += experiment.configs("bars", SATURATING, u_max=u_max, **settings)
experiment.write_losses(experiment.train(configs), point)
