"""Figs 3 and S2: nine neurons learn the MNIST digits 0, 1 and 2, with every scheme."""

from experiment import Experiment, pixels, spike_rows

import brian_dendbal as db

experiment = Experiment("mnist", __doc__, scale=1, seeds=3)
runs = experiment.train([config for name in db.SCHEMES for config in experiment.configs("mnist", name)])
experiment.write_losses(runs, db.measures.self_consistency)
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
