"""Fig S8: the scan of Fig 6A at other noise levels, with 5 Hz and 1.5 Hz per neuron."""

from brian2 import Hz, ms
from experiment import Experiment, time_step

import brian_dendbal as db

STEPS_MS = [0.2, 0.4, 1, 3, 7]
PAPER_STEPS_MS = [0.1, 0.125, 0.15, 0.175, 0.2, 0.225, 0.25, 0.275, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7]
RATE_AND_NOISE = [(5, 0.13), (5, 0.2), (5, 0.3), (1.5, 0.13), (1.5, 0.2), (1.5, 0.3)]
PAPER_RATE_AND_NOISE = [(rate, du) for rate in (5, 1.5) for du in (0.13, 0.15, 0.2, 0.3)]


def point(run: db.Run) -> dict[str, float]:
    parameters = run.config.parameters
    return {"target_hz": float(parameters.rate / Hz), "du": parameters.du, **time_step(run)}


experiment = Experiment("scenes_noise", __doc__, scale=0.1, seeds=1)
runs = experiment.train(
    [
        config
        for rate, du in experiment.grid(RATE_AND_NOISE, PAPER_RATE_AND_NOISE)
        for dt in experiment.grid(STEPS_MS, PAPER_STEPS_MS)
        for name in ("somatic", "analytic")
        for config in experiment.configs(
            "scenes", name, neurons=200, dt=dt * ms, rate=rate * Hz, du=du, test_every=150_000
        )
    ],
    may_diverge=True,
)
experiment.write_losses(runs, point)
