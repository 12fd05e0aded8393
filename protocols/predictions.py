"""The paper's two proposed experiments, on one dendrite of a network that has learned bars.

1. Its input is doubled and kept so. Does inhibition restore the balance, and where?
2. Its input is paired with the neuron's firing, while an inhibitory current reaches it. Which way does the synapse go?

For somatic balance, the somatic scheme gets dendrites that carry only its inputs, which changes nothing in it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from brian2 import ms
from experiment import Experiment

import brian_dendbal as db

BEFORE, AFTER, BIN = 1000, 3000, 250  # In images.
PAIRINGS, INHIBITION = 20, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
SCHEMES = [db.SCHEMES["simultaneous"], db.SCHEMES["somatic"].variant("somatic", dendrite=db.Dendrite())]
NEURON = 0


def unbalanced(run: db.Run, target: int, neighbour: int) -> Iterator[dict[str, Any]]:
    """The mean currents while the doubled input is on, before and after it is doubled."""
    factors = np.ones(run.F.shape)
    factors[NEURON, target] = 2
    chosen = {"neurons": [NEURON], "neurons.dendrites": (NEURON, [target, neighbour])}
    variables = {f"{place}.{x}": index for place, index in chosen.items() for x in ("drive", "feedback")}
    images = db.training_images(run.config, BEFORE + AFTER)
    for first, shown, scale in ((-BEFORE, images[:BEFORE], None), (0, images[BEFORE:], {"feedforward": factors})):
        recording = db.record(
            run, shown, variables | {"inputs.x": target}, every=5 * ms, scale=scale, learn=True, eta_F=0
        )
        drive, feedback = (np.hstack([recording[f"{place}.{x}"][0] for place in chosen]) for x in ("drive", "feedback"))
        bins = np.arange(len(drive)) * len(shown) // len(drive) // BIN
        for number in np.unique(bins):
            is_counted, seconds = (
                (bins == number) & (recording["inputs.x"][0] == 1),
                (first + (number + 0.5) * BIN) / 10,
            )
            for k, place in enumerate(["soma", "dendrite", "neighbour"]):
                currents = dict(excitation=drive[is_counted, k].mean(), inhibition=-feedback[is_counted, k].mean())
                yield {"place": place, "time_s": seconds, **currents}


def paired(run: db.Run, target: int, neighbour: int) -> Iterator[dict[str, Any]]:
    """The neuron's own pattern makes it fire, and both inputs are half as strong again as it expects."""
    pattern = 1.0 * (run.F[NEURON] > run.F[NEURON].max() / 2)
    pattern[[target, neighbour]] = 1.5
    weights = {"feedforward.F": (NEURON, [target, neighbour])}
    for strength in INHIBITION:
        current = np.zeros(run.F.shape)
        current[NEURON, target] = -strength
        stimuli, timing = np.tile(pattern, (PAIRINGS, 1)), dict(blank=400 * ms, fade=0 * ms, every=100 * ms)
        recording = db.record(
            run, stimuli, weights, trials=10, stimulate={"neurons.dendrites": current}, learn=True, **timing
        )
        F = recording["feedforward.F"].mean(axis=0)
        change, rate = 100 * (F[-1] / F[0] - 1), float(recording.tuning()[:, NEURON].mean())
        yield {"inhibition": strength, "change": change[0], "neighbour": change[1], "rate_hz": rate}


experiment = Experiment("predictions", __doc__, scale=0.1, seeds=5)
runs = experiment.train([config for scheme in SCHEMES for config in experiment.configs("bars", scheme)])
for table, rows_of in {"balance": unbalanced, "plasticity": paired}.items():
    rows = []
    for run in runs:
        strongest = np.argsort(-run.F[NEURON])[:2]
        rows += [{"scheme": run.config.scheme.name, "seed": run.config.seed, **row} for row in rows_of(run, *strongest)]
    experiment.write(table, rows)
experiment.write_losses(runs)
