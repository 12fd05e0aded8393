"""Figs 5, S4 and S5: natural scenes with 40 to 200 neurons that fire 1000 spikes a second in all."""

import numpy as np
from experiment import Experiment, pixels, spiking

import brian_dendbal as db


def size(run: db.Run) -> dict[str, int]:
    return {"neurons": run.config.parameters.neurons}


def orientation(fields: np.ndarray) -> np.ndarray:
    """How much of each field's power has one orientation: 0 for a centre with a surround, and 1 for stripes."""
    frequencies = np.fft.fftfreq(33)
    waves = frequencies[:, None] + 1j * frequencies
    power = np.abs(np.fft.fft2(fields, waves.shape)) ** 2 * (np.abs(waves) > 0) * (np.abs(waves) < 0.5)
    return np.abs(np.sum(power * np.exp(2j * np.angle(waves)), axis=(1, 2))) / power.sum(axis=(1, 2))


def measures(run: db.Run) -> dict[str, float]:
    response = db.encode(run, patches[:64])
    potentials = response.inputs() @ run.F.T + response.traces() @ run.W.T
    similarity = np.corrcoef(run.F) - 2 * np.eye(len(run.F))
    with_most_alike = np.corrcoef(potentials.T)[np.arange(len(run.F)), similarity.argmax(axis=1)]
    found = {"orientation": np.median(orientation(run.fields())), "potential_correlation": np.median(with_most_alike)}
    return {**size(run), **found, **spiking(run, patches)}


experiment = Experiment("scenes_size", __doc__, scale=0.3, seeds=1)
runs = experiment.train(
    [
        config
        for neurons in experiment.grid([40, 44, 50, 57, 67, 80, 100, 133, 200])
        for name in ("somatic", "analytic")
        for config in experiment.configs("scenes", name, neurons=neurons)
    ]
)
patches = db.held_out_images(runs[0].config, experiment.data("scenes"))
experiment.write_losses(runs, measures)
experiment.write_curves(runs, size)
experiment.write_fields(runs, size)
experiment.write("inputs", (pixels(patch[..., 0] - patch[..., 1]) for patch in patches[:18]))
