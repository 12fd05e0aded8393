"""Can interneurons carry the dendritic balance, and how few? Together they fire as much as the coding neurons.

Point interneurons are those of models/interneurons.py. Dendritic ones learn by errors, as the coding neurons do.
"""

from typing import Any

from brian2 import Hz, ms
from experiment import Experiment, time_step

import brian_dendbal as db

ERRORS, BALANCE = db.SCHEMES["simultaneous"].feedforward, db.SCHEMES["simultaneous"].dendritic
CODING = db.Population("coding", dendrite=db.Dendrite())


def circuit(name: str, cells: db.Population, rule: Any, eta: float) -> db.Circuit:
    contacted = cells.dendrites if cells.dendrite else cells
    projections = [
        db.Projection(db.INPUT, CODING.dendrites, ERRORS),
        db.Projection(cells, CODING.dendrites, BALANCE),
        db.Projection(CODING, CODING.dendrites, BALANCE, connect="i == j"),
        db.Projection(CODING, contacted, rule, eta=eta / ms),
        db.Projection(cells, contacted, BALANCE, eta=2 * eta / ms),
    ]
    return db.Circuit(name, projections, decode=CODING, constants={"F_min": 0.002})


def point(run: db.Run) -> dict[str, Any]:
    parameters, count = run.config.parameters, run.config.overrides.get("inhibitory.size", 0)
    task = {"size": parameters.size, **time_step(run)}
    return {**task, "interneurons": count, "bars_found": db.bar_match(run)[1]}


KINDS = [
    circuit("point", db.Population("inhibitory", du=0.1), db.SCHEMES["somatic"].feedforward, 5e-5),
    circuit(
        "dendritic",
        db.Population("inhibitory", du=0.03, dendrite=db.Dendrite()),
        db.Rule(ERRORS, bounds=(0, None)),
        2e-4,
    ),
]
experiment, configs = Experiment("interneurons", __doc__, scale=0.1, seeds=3), []
tasks = [(4, 0.7, 1, [1, 2, 4, 8]), (8, 0.8, 1, [4, 8, 16]), (8, 0.8, 0.25, [8, 16])]
for size, p, dt, counts in experiment.grid(tasks):
    settings = dict(size=size, p=p, dt=dt * ms, test_images=4000, test_every=1_000_000)
    for scheme in ("somatic", "simultaneous"):
        configs += experiment.configs("bars", scheme, **settings)
    for count in experiment.grid(counts):
        own = {"inhibitory.size": count, "inhibitory.rate": 15 * Hz * 2 * size / count}
        configs += [config for kind in KINDS for config in experiment.configs("bars", kind, **settings, **own)]
experiment.write_losses(experiment.train(configs, may_diverge=True), point)
