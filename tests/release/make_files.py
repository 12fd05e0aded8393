"""How release 0.1.0 stored the files in 0.1.0/:  python make_files.py FOLDER

They stand for the files that users have, and are never made again. This script reaches into that release to stop
a run at a chosen image, so it need not work with any other.
"""

import contextlib
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal.runs import training

SMALL = dict(size=3, neurons=2, images=640, test_images=8, test_every=310, seed=3, progress=False)
OWN = db.SCHEMES["somatic"].variant(
    "own",
    feedforward="""
        dF/dt = eta_F*z_j*(x_i - F*z_j) + leak*(average - F) : 1
        daverage/dt = (F - average)/tau_average : 1
        """,
    neuron=db.Neuron(
        equations="dfatigue/dt = -fatigue/tau_fatigue : 1",
        threshold="u - fatigue > T + du*logit(rand())",
        reset="fatigue += fatigue_step",
        refractory=4 * ms,
    ),
    constants={"leak": 0.02 * Hz, "tau_average": 20_000 * ms, "tau_fatigue": 80 * ms, "fatigue_step": 0.05},
    initial={"F": 0.3, "average": 0.4},
)


@contextlib.contextmanager
def interrupted(scheme):
    """Ctrl-C after image 600 of a run of this scheme, which leaves a test, 40 images and the last test."""
    segments = training._segments

    def until(*arguments):
        for run in segments(*arguments):
            yield run
            if run.images == 600 and run.config.scheme.name == scheme:
                raise KeyboardInterrupt

    with mock.patch.multiple(training, _segments=until, SEGMENT_SECONDS=0), contextlib.suppress(KeyboardInterrupt):
        yield


folder = Path(sys.argv[1])
finished = db.train("bars", "somatic", out=folder / "finished.h5", **SMALL)
for name, scheme, settings in (
    ("windowed", db.SCHEMES["simultaneous"], dict(start=finished)),
    ("stepwise", db.SCHEMES["analytic"], dict(form="stepwise")),
    ("own", OWN, dict(delay=3 * ms)),
):
    with interrupted(scheme.name):
        db.train("bars", scheme, out=folder / f"partial-{name}.h5", **SMALL, **settings)
    db.save(db.resume(db.load(folder / f"partial-{name}.h5"), progress=False), folder / f"resumed-{name}.h5")

COUNTS = np.arange(240).reshape(40, 6) * 7 % 17
custom = db.train("custom", "analytic", data=COUNTS, neurons=2, images=300, out=folder / "custom.h5", progress=False)
db.save(db.resume(custom, more_images=100, data=COUNTS, progress=False), folder / "resumed-custom.h5")

with interrupted("somatic"):  # The costlier run goes first, and finishes.
    db.sweep("bars", ["simultaneous", "somatic"], vary={"p": [0.5]}, out=folder / "sweep", jobs=1, **SMALL)
[partial] = folder.glob("sweep/somatic-*.h5")
db.resume(shutil.copy(partial, folder / "resumed-sweep.h5"), progress=False)
