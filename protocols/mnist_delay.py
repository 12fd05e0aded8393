"""Fig 6B-D: MNIST with a 3 ms delay. F is random and held at first, so that only inhibition learns."""

from brian2 import Hz, ms
from experiment import Experiment, spike_rows

import brian_dendbal as db

# The published losses are from the journal version, which has less noise than the preprint and uses `decay`.
SETTINGS = dict(dt=3 * ms, rate=15 * Hz, du=0.1, eta_du=2e-6, random_start=True, F_from=40_000, images=160_000)
OWN_SETTINGS = {"somatic": {}, "decay": dict(weight_decay=0.03), "simultaneous": {}, "slow": {}}

experiment = Experiment("mnist_delay", __doc__, scale=1, seeds=3)
runs = experiment.train(
    [config for name, own in OWN_SETTINGS.items() for config in experiment.configs("mnist", name, **SETTINGS | own)]
)
test_images = db.held_out_images(runs[0].config, experiment.data("mnist"))


def measures(run: db.Run) -> dict[str, float]:
    synchrony = db.measures.synchrony(db.encode(run, test_images))
    return {"synchrony": synchrony, "field_similarity": db.measures.field_similarity(run)}


experiment.write_losses(runs, measures)
experiment.write_curves(runs)
experiment.write_fields(runs)
first_seeds = [run for run in runs if run.config.seed == 0]
experiment.write(
    "spikes", [row for run in first_seeds for row in spike_rows(run.sample, scheme=run.config.scheme.name)]
)
