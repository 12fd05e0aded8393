"""The custom task with no settings on scikit-learn's 8 x 8 digits: the fields as they form, and their controls."""

import numpy as np
from experiment import Experiment, pixels
from sklearn.datasets import load_digits

import brian_dendbal as db

experiment = Experiment("own_data", __doc__, scale=0.2, seeds=1)
digits = load_digits()
data = db.Dataset(digits.images, digits.target)
run = db.train("custom", data=data, scale=experiment.scale, snapshots=6)
fields = np.array([run.fields(F) for F in run.snapshots["F"]])
shown = zip(run.snapshots["images"], fields / np.abs(fields).max(), strict=True)
experiment.write("fields", ({"images": images, **pixels(field)} for images, stack in shown for field in stack))
table = db.evaluate(run, data, rows=["network", "shuffled", "inputs"])
found = dict(shuffled=table.loss["shuffled"], spikes=table.accuracy["network"], inputs=table.accuracy["inputs"])
experiment.write_losses([run], lambda run: dict(mean_pattern=run.mean_pattern_loss, **found))
