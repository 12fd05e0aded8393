"""Figs 3 and S2: nine neurons learn the MNIST digits 0, 1 and 2, with every scheme."""

import numpy as np
from experiment import Experiment, pixels, spike_rows

import brian_dendbal as db

experiment = Experiment("mnist", __doc__, scale=1, seeds=3)
runs = experiment.train([config for name in db.SCHEMES for config in experiment.configs("mnist", name)])
test_images = db.held_out_images(runs[0].config, experiment.data("mnist"))


def measures(run: db.Run) -> dict[str, float]:
    """How many neurons fire for an image while it is held, and the share of their spikes that two of them fire."""
    response, steps = db.encode(run, test_images), run.config.parameters.presentation_steps
    images, phases = np.divmod(response.spike_steps, steps)
    counts, held = np.zeros_like(response.counts()), phases < 0.7 * steps
    np.add.at(counts, (images[held], response.spike_neurons[held]), 1)
    shares = {
        "active_neurons": np.mean(np.sum(counts > 0, axis=1)),
        "share_of_two": np.sort(counts)[:, -2:].sum() / counts.sum(),
    }
    return {**db.measures.self_consistency(run), **shares}


experiment.write_losses(runs, measures)
experiment.write_curves(runs)
experiment.write_fields(runs)

sample = next(run for run in runs if run.config.scheme.name == "simultaneous").sample
centre = 8 * 16 + 8
given, decoded = sample.inputs()[:, centre], sample.traces() @ sample.decoder[centre]
dt = float(sample.parameters.dt)
experiment.write("pixel", ({"time_s": n * dt, "x": given[n], "x_hat": decoded[n]} for n in range(0, len(given), 10)))
experiment.write("spikes", spike_rows(sample))
shown = {"input": sample.images, "reconstruction": sample.reconstructions()}
experiment.write("images", ({"kind": kind, **pixels(image)} for kind in shown for image in shown[kind]))
