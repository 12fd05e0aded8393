"""Does the top-down prediction of models/hierarchy.py help when part of the input is hidden or noisy?

Networks learn on clean bars, each with its own gain. They then see spoilt images, and are judged by the clean ones.
"""

import numpy as np
from experiment import Experiment, model

import brian_dendbal as db

experiment, hierarchy = Experiment("hierarchy", __doc__, scale=0.1, seeds=5), model("hierarchy")
configs = []
for gain in experiment.grid([0, 0.25, 0.5, 1]):
    schedule = {name: factors for name, factors in hierarchy.SCHEDULE.items() if gain or name != "gain"}
    configs += experiment.configs("bars", hierarchy.circuit, gain=gain, schedule=schedule)
runs = experiment.train(configs)

clean, rng = db.held_out_images(configs[0]), np.random.default_rng(0)
shown = {
    "clean": clean,
    "lower half hidden": clean * (np.arange(8) < 4)[:, None],
    "half the pixels hidden": clean * (rng.random(clean.shape) < 0.5),
    "noise of 0.5": clean + rng.normal(0, 0.5, clean.shape),
}
rows = []
for run in runs:
    network = dict(gain=run.config.scheme.constants["gain"], seed=run.config.seed)
    for name, images in shown.items():
        errors = db.encode(run, images).reconstructions() - clean.reshape(len(clean), -1)
        rows.append({**network, "images": name, "error": float(np.mean(errors**2))})
experiment.write("errors", rows)
experiment.write_losses(
    runs,
    lambda run: {
        "gain": run.config.scheme.constants["gain"],
        "bars_found": db.bar_match(run)[1],
        "cosine": hierarchy.weight_cosine(run),
    },
)
