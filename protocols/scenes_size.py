"""Figs 5, S4 and S5: natural scenes with 40 to 200 neurons that fire 1000 spikes a second in all."""

from experiment import Experiment, pixels

import brian_dendbal as db


def size(run: db.Run) -> dict[str, int]:
    return {"neurons": run.config.parameters.neurons}


experiment = Experiment("scenes_size", __doc__, scale=0.3, seeds=1)
runs = experiment.train(
    [
        config
        for neurons in experiment.grid([40, 44, 50, 57, 67, 80, 100, 133, 200])
        for name in ("somatic", "analytic")
        for config in experiment.configs("scenes", name, neurons=neurons)
    ]
)
experiment.write_losses(runs, size)
experiment.write_curves(runs, size)
experiment.write_fields(runs, size)
patches = db.held_out_images(runs[0].config, experiment.data("scenes"))[:18]
experiment.write("inputs", (pixels(patch[..., 0] - patch[..., 1]) for patch in patches))
