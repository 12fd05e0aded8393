"""The runaway of 200 analytic neurons on scenes, with the paper's table and with at most one spike in each step."""

import numpy as np
from experiment import Experiment

import brian_dendbal as db

experiment = Experiment("runaway", __doc__, scale=1, seeds=1)
table = dict(eta_du=7e-8, late_from=60_000, late_factor_T=4 / 6)  # With the preset's schedule, a runaway is rare.
settings = dict(neurons=200, snapshots=21, **table)
configs = [
    config
    for is_limited in (False, True)
    for config in experiment.configs("scenes", "analytic", one_spike_per_step=is_limited, **settings)
]
runs = experiment.train(configs, may_diverge=True)


def limit(run: db.Run) -> dict[str, int]:
    return {"limited": int(run.config.parameters.one_spike_per_step)}


lengths = []
for run in runs:
    for images, decoder in zip(run.snapshots["images"], run.snapshots["D"], strict=True):
        ranked = np.sort(np.linalg.norm(decoder, axis=0))
        measured = dict(longest=ranked[-1], second=ranked[-2], median=np.median(ranked))
        lengths.append({**limit(run), "seed": run.config.seed, "images": images, **measured})
experiment.write("lengths", lengths)
experiment.write_curves(runs, limit)
experiment.write_losses(runs, lambda run: {**limit(run), "warned_at": run.counters.get("runaway_at")})
