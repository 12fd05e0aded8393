"""The published scan at 1.5 Hz per neuron, one of Fig S8's, on its own grid."""

from brian2 import Hz, ms
from experiment import Experiment, time_step

experiment = Experiment("scenes_low_rate", __doc__, scale=0.1, seeds=1)
settings = dict(neurons=200, rate=1.5 * Hz, test_every=150_000)
runs = experiment.train(
    [
        config
        for dt in experiment.grid([0.2, 0.3, 0.4, 1, 3, 7])
        for name in ("somatic", "analytic")
        for config in experiment.configs("scenes", name, dt=dt * ms, **settings)
    ],
    may_diverge=True,
)
experiment.write_losses(runs, time_step)
