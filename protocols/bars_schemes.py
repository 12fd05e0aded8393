"""Fig S3: every scheme on bars at p = 0.8."""

from experiment import Experiment

import brian_dendbal as db


def measures(run: db.Run) -> dict[str, float]:
    cosines, found = db.bar_match(run)
    return {"bars_found": found, "mean_cosine": cosines.mean(), **db.measures.self_consistency(run)}


experiment = Experiment("bars_schemes", __doc__, scale=1, seeds=3)
runs = experiment.train([config for name in db.SCHEMES for config in experiment.configs("bars", name, p=0.8)])
experiment.write_losses(runs, measures)
experiment.write_curves(runs)
experiment.write_fields(runs)
