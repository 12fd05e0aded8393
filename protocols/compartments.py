"""How many compartments does dendritic learning need? Bars at p = 0.8, with inputs sharing compartments."""

from typing import Any

from experiment import Experiment

import brian_dendbal as db


def point(run: db.Run) -> dict[str, Any]:
    parameters = run.config.parameters
    found = db.bar_match(run)[1]
    return {"compartments": parameters.compartments or 0, "grouping": parameters.grouping, "bars_found": found}


experiment = Experiment("compartments", __doc__, scale=0.1, seeds=5)
settings = dict(p=0.8, test_images=4000, test_every=1_000_000)
configs = experiment.configs("bars", "somatic", **settings)
for count in experiment.grid([1, 2, 4, 8, 16, 32, 64]):
    for grouping in ("neighbours", "random") if 1 < count < 64 else ("neighbours",):
        configs += experiment.configs("bars", "simultaneous", compartments=count, grouping=grouping, **settings)
experiment.write_losses(experiment.train(configs), point)
