"""The analytic code for scenes, with and without annealing: the fields' shapes, irregularity, and correlations."""

import numpy as np
from experiment import Experiment

import brian_dendbal as db

CORRELATED_IMAGES = 64  # As in the journal's Fig S10.
ANALYTIC = db.SCHEMES["analytic"]
VARIANTS = [(ANALYTIC, {}), (ANALYTIC.variant("not annealed"), {"eta_du": 0})]


def orientation(fields: np.ndarray) -> np.ndarray:
    """How much of each field's power has one orientation: 0 for a centre with a surround, and 1 for stripes."""
    frequencies = np.fft.fftfreq(33)
    waves = frequencies[:, None] + 1j * frequencies
    power = np.abs(np.fft.fft2(fields, waves.shape)) ** 2 * (np.abs(waves) > 0) * (np.abs(waves) < 0.5)
    return np.abs(np.sum(power * np.exp(2j * np.angle(waves)), axis=(1, 2))) / power.sum(axis=(1, 2))


def measures(run: db.Run) -> dict[str, float]:
    """The fields' and the potentials' measures and the irregularity are medians over neurons."""
    response, own = db.encode(run, patches[:CORRELATED_IMAGES]), np.eye(len(run.F), dtype=bool)
    potentials = np.corrcoef((response.inputs() @ run.F.T + response.traces() @ run.W.T).T)
    most_alike = np.where(own, -1, np.corrcoef(run.F)).argmax(axis=1)
    return {
        "neurons": len(run.F),
        "loss_at_a_tenth": np.interp(run.test_positions[-1] / 10, run.test_positions, run.loss_curve),
        "orientation": np.median(orientation(run.fields())),
        "irregularity": np.nanmedian(db.measures.irregularity(db.encode(run, patches))),
        "trace_correlation": np.nanmean(db.measures.pair_correlations(response)),
        "potential_correlation": np.median(potentials[~own]),
        "potential_correlation_most_alike": np.median(potentials[np.arange(len(own)), most_alike]),
    }


experiment = Experiment("scenes_code", __doc__, scale=0.3, seeds=1)
runs = experiment.train(
    [
        config
        for neurons in experiment.grid([40, 100, 200])
        for scheme, settings in VARIANTS
        for config in experiment.configs("scenes", scheme, neurons=neurons, **settings)
    ]
)
patches = db.held_out_images(runs[0].config, experiment.data("scenes"))
experiment.write_losses(runs, measures)
