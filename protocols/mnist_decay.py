"""Why the decay scheme misses its published MNIST loss with the journal's settings.

Its F approaches D^T at the rate eta_F*weight_decay, which is once in 100,000 s, and the run lasts 12,000 s.
"""

from brian2 import Hz, ms
from experiment import Experiment

import brian_dendbal as db


def point(run: db.Run) -> dict[str, float]:
    parameters = run.config.parameters
    return {
        "target_hz": float(parameters.rate / Hz),
        "eta_F": float(parameters.eta_F * ms),
        **db.measures.self_consistency(run),
    }


experiment = Experiment("mnist_decay", __doc__, scale=1, seeds=1)
variants: list[dict[str, float]] = [{}, {"rate": 5 * Hz}, {"eta_F": 6e-6}, {"eta_F": 2e-5}]
configs = [
    config for changes in experiment.grid(variants) for config in experiment.configs("mnist", "decay", **changes)
]
experiment.write_losses(experiment.train(configs), point)
