"""4,096 locally wired neurons learn on 64 x 64 patches of scenes, and then code a photograph that they have not seen.

The photograph is matplotlib's sample of Grace Hopper, by the US Navy and in the public domain.
"""

import tempfile
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from brian2 import Hz
from experiment import Experiment, pixels
from PIL import Image

import brian_dendbal as db

SIDE, SHOWN, REPEATS = 64, 14, 10
BORDER = 4  # Of a halved photograph, which no patch reaches.
SETTINGS: dict[str, Any] = dict(size=SIDE, neurons=SIDE**2, radius=2, rate=15.625 * Hz, test_images=100)
SETTINGS |= {f"late_factor_{letter}": 1 for letter in "TFWD"}

experiment = Experiment("large_image", __doc__, scale=20_000 / 1_500_000, seeds=1)
[run] = experiment.train(experiment.configs("scenes", "simultaneous", test_every=10**9, **SETTINGS)[:1])
experiment.write("losses", [{"loss": run.loss, "mean_pattern_loss": run.mean_pattern_loss}])

middle = np.arange(SHOWN) + (SIDE - SHOWN) // 2
patches = []
for row in middle:
    fields = run.fields(run.sparse("F")[row * SIDE + middle].toarray())
    patches += [field[row - 2 : row + 3, column - 2 : column + 3] for field, column in zip(fields, middle, strict=True)]
pictures = [{"picture": "field", **pixels(patch / (np.abs(patches).max() or 1))} for patch in patches]

# At this size, the photograph has only one patch.
photograph = Path(matplotlib.get_data_path(), "sample_data", "grace_hopper.jpg")
face = Image.open(photograph).convert("L").crop((70, 10, 450, 390))
with tempfile.TemporaryDirectory() as folder:
    face.resize((2 * (SIDE + 2 * BORDER),) * 2).save(Path(folder, "face.png"))
    image = db.held_out_images(run.config, folder)[0]
estimate = db.encode(run, [image] * REPEATS).reconstructions().mean(axis=0)
for name, values in (("input", image), ("reconstruction", estimate)):
    pictures.append({"picture": name, **pixels(run.fields(values.ravel()))})
experiment.write("pictures", pictures)
