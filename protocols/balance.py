"""Fig 2C: excitation and inhibition at the soma and at single dendrites, after learning on scenes."""

from typing import Any

import numpy as np
from experiment import Experiment

import brian_dendbal as db

SHOWN_IMAGES = 20

experiment = Experiment("balance", __doc__, scale=0.1, seeds=1)
settings: dict[str, Any] = dict(neurons=80, test_every=300_000)
if experiment.scale < 0.01:  # Thresholds could not follow so fast an annealing, and silent neurons balance nothing.
    settings["eta_du"] = 0
[run, *_] = experiment.train(experiment.configs("scenes", "simultaneous", **settings))
images = db.held_out_images(run.config, experiment.data("scenes"))[:SHOWN_IMAGES]

# The neuron with the strongest excitation in these images, and its two strongest dendrites.
neuron = int((run.F @ images.reshape(len(images), -1).T).max(axis=1).argmax())
chosen = {"neurons": [neuron], "neurons.dendrites": (neuron, np.argsort(-run.F[neuron])[:2])}
recording = db.record(run, images, {f"{place}.{x}": chosen[place] for place in chosen for x in ("drive", "feedback")})

places = ["soma", "dendrite 1", "dendrite 2"]
drive, feedback = (np.hstack([recording[f"{place}.{x}"][0] for place in chosen]) for x in ("drive", "feedback"))
rows = [
    {"place": place, "time_s": n * float(recording.dt), "excitation": drive[n, k], "inhibition": feedback[n, k]}
    for k, place in enumerate(places)
    for n in range(0, len(drive), 10)
]
experiment.write("currents", rows)
found = np.hstack([db.measures.balance(run, recording, dendritic) for dendritic in (False, True)])
correlations = {f"correlation_{place.replace(' ', '_')}": r for place, r in zip(places, found, strict=True)}
experiment.write_losses([run], lambda run: {**correlations, **db.measures.self_consistency(run)})
