"""Does somatic learning collapse at the same delay when the time step stays at 0.1 ms?"""

from brian2 import ms
from experiment import Experiment, field_similarity

import brian_dendbal as db


def point(run: db.Run) -> dict[str, float]:
    return {"delay_ms": float(run.config.parameters.delay / ms), "field_similarity": field_similarity(run)}


experiment = Experiment("true_delay", __doc__, scale=0.1, seeds=3)
settings = dict(neurons=200, dt=0.1 * ms, test_every=1_500_000)
configs = []
for name, delays in (("somatic", [0.1, 0.2, 0.3, 0.4, 1]), ("analytic", [1])):
    for delay in experiment.grid(delays[::-1]):
        configs += experiment.configs("scenes", name, delay=delay * ms, **settings)
experiment.write_losses(experiment.train(configs), point)
