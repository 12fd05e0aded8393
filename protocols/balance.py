"""Fig 2C: excitation and inhibition at the soma and at single dendrites, after learning on scenes."""

import brian2 as b2
import numpy as np
from experiment import Experiment

import brian_dendbal as db

SHOWN_IMAGES = 20

experiment = Experiment("balance", __doc__, scale=0.1, seeds=1)
[run, *_] = experiment.train(experiment.configs("scenes", "simultaneous", neurons=80, test_every=300_000))
images = db.held_out_images(run.config, experiment.data("scenes"))[experiment.grid(range(SHOWN_IMAGES))]

# The neuron with the strongest excitation in these images, and its two strongest dendrites.
neuron = int((run.F @ images.reshape(len(images), -1).T).max(axis=1).argmax())
strongest = np.argsort(-run.F[neuron])[:2]

b2.prefs.codegen.target = "numpy"
b2.seed(0)
model = db.build(run, images)
model.control.learning = 0
soma = b2.StateMonitor(model.neurons, ["drive", "feedback"], record=[neuron])
dendrites = b2.StateMonitor(model.dendrites, ["drive", "feedback"], record=strongest * len(run.F) + neuron)
model.network.add(soma, dendrites)
model.network.run(len(images) * run.config.parameters.presentation, namespace={})

places = {"soma": (soma, 0), "dendrite 1": (dendrites, 0), "dendrite 2": (dendrites, 1)}
rows = [
    {
        "place": place,
        "time_s": monitor.t_[n],
        "excitation": monitor.drive[row, n],
        "inhibition": monitor.feedback[row, n],
    }
    for place, (monitor, row) in places.items()
    for n in range(0, len(monitor.t), 10)
]
experiment.write("currents", rows)
correlations = {
    f"correlation_{place.replace(' ', '_')}": np.corrcoef(monitor.drive[row], -monitor.feedback[row])[0, 1]
    for place, (monitor, row) in places.items()
}
experiment.write_losses([run], lambda run: {**correlations, **db.measures.self_consistency(run)})
