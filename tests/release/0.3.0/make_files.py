"""How release 0.3.0 stored the files in this folder:  python make_files.py FOLDER

They stand for the files that users have, and are never made again. The tests take the descriptions at the top as a
user's script. `main` reaches into that release to stop a run at a chosen image, so it need not work with any other.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.sparse
from brian2 import Hz, ms, second

import brian_dendbal as db

LENGTH = dict(images=640, test_images=8, test_every=310, seed=3)
SMALL = dict(LENGTH, size=3, neurons=2)
STOPPED_AT = 600  # This leaves a test, 40 images and the last test.
ERRORS, BALANCE = db.SCHEMES["simultaneous"].feedforward, db.SCHEMES["simultaneous"].dendritic
HEBBIAN = "dF/dt = eta_F*z_j*(x_i - F*z_j) : 1"

# Sparse weights, compartments and decoder.
LOCAL = dict(LENGTH, size=4, neurons=4, radius=1, snapshots=3)

# Two inputs that are both decoded, two kinds of dendrite, a delay, and a mask as a SciPy matrix.
SEEN, HEARD = db.Input("seen"), db.Input("heard", prepare="none")
APICAL = db.Dendrite("u = feedback - z_j : 1\noutput = gain*u : 1", compartments=1)
LOW = db.Population("low", 3, dendrite={"basal": db.Dendrite(), "apical": APICAL}, one_spike_per_step=True)
HIGH = db.Population("high", 2)
MASK = scipy.sparse.csr_array(np.array([[1, 1, 0], [0, 1, 1]]))
STREAMS = db.Circuit(
    "two streams",
    [
        db.Projection(SEEN, LOW["basal"], ERRORS, name="pixels", initial="0.1*rand()"),
        db.Projection(LOW, LOW["basal"], BALANCE),
        db.Projection(HEARD, HIGH, HEBBIAN, name="tones", connect=MASK),
        db.Projection(HIGH, HIGH, "W : 1", name="reset", initial=-0.3),
        db.Projection(HIGH, LOW["apical"], BALANCE, name="prediction", delay=3 * ms),
    ],
    decode={SEEN: [LOW], HEARD: [HIGH]},
    constants={"gain": 0.2},
)
CAUSES = np.arange(90) ** 2 // 7 % 3
STREAMS_DATA = {
    "seen": np.eye(3).repeat(2, axis=1)[CAUSES] * 5 + np.arange(540).reshape(90, 6) ** 2 % 11 / 10,
    "heard": np.eye(3)[CAUSES],
}
STREAMS_SETTINGS = LENGTH | {"dt": 1 * ms, "high.rate": 30 * Hz}

# Units 0, 1 and 3 over 12 s, each spike in the middle of a step of 0.5 ms.
SPIKE_NUMBERS = np.arange(1200)
SPIKES = (SPIKE_NUMBERS**2 // 5 % 4, (SPIKE_NUMBERS * 20 + SPIKE_NUMBERS**2 % 19 + 0.5) * 0.0005 * second)
TIMING = db.SCHEMES["somatic"].variant(
    "timing", input=db.Recorded(), feedforward=db.RULES["pair_soft"], initial={"F": 0.5}
)
TIMING_SETTINGS = dict(LENGTH, neurons=2)

PATTERNS = np.arange(360).reshape(60, 2, 3) ** 2 % 37 - 11.0
DATA = db.Dataset(PATTERNS, labels=np.arange(60) % 3)

# The stopped runs: the task, the scheme, and the other arguments of `train`.
STOPPED = {
    "scheme": ("bars", db.SCHEMES["simultaneous"], SMALL),
    "sparse": ("bars", db.SCHEMES["simultaneous"], LOCAL),
    "inputs": ("custom", STREAMS, dict(STREAMS_SETTINGS, data=STREAMS_DATA)),
    "recorded": ("custom", TIMING, dict(TIMING_SETTINGS, data=SPIKES)),
    "custom": ("custom", db.SCHEMES["analytic"], dict(neurons=2, images=640, test_every=310, seed=3, data=DATA)),
}
MORE_IMAGES = 50  # By which the finished run is extended.

SWEEP = dict(task="custom", schemes=[TIMING], seeds=2, data=SPIKES, jobs=1, progress=False, **TIMING_SETTINGS)

# Sweeps of one run each, whose file names are in sweep-names.json.
COUNTS = np.arange(240).reshape(40, 6) * 7 % 17
NAMED = STOPPED | {
    "defaults": ("bars", "simultaneous", dict(scale=0.01)),
    "one spike": ("bars", "analytic", dict(SMALL, one_spike_per_step=True)),
    "a part's delay": ("bars", "simultaneous", SMALL | {"dendritic.delay": 2 * ms}),
    "counts": ("custom", "somatic", dict(data=COUNTS, images=50)),
    "counts, positive": ("custom", "slow", dict(data=COUNTS, images=50)),
    "counts, unit": ("custom", "somatic", dict(data=COUNTS, images=50, du=0.1, prepare="unit")),
    "binned spikes": ("custom", "analytic", dict(data=SPIKES, images=50)),
    "smoothed spikes": ("custom", "analytic", dict(data=SPIKES, images=50, smoothing=20 * ms)),
}


@contextlib.contextmanager
def interrupted(seed):
    """Ctrl-C after image STOPPED_AT of a run with this seed. With a delay, it waits until a spike is under way."""
    from brian_dendbal.runs import training

    segments = training._segments

    def until(*arguments):
        for run in segments(*arguments):
            yield run
            under_way = [digits.any() for name, digits in run.state.items() if "in_transit" in name]
            is_due = run.images >= STOPPED_AT and (not under_way or any(under_way))
            if is_due and run.config.seed == seed:
                raise KeyboardInterrupt

    one_image_at_a_time = mock.patch.multiple(training, _segments=until, INTERVAL_SECONDS=(0, 0))
    with one_image_at_a_time, contextlib.suppress(KeyboardInterrupt):
        yield


def main(folder):
    from brian_dendbal.runs.batch import _plan

    assert db.__version__ == "0.3.0"
    db.train("bars", "simultaneous", out=folder / "finished.h5", progress=False, snapshots=3, **SMALL)
    db.resume(shutil.copy(folder / "finished.h5", folder / "extended.h5"), more_images=MORE_IMAGES, progress=False)
    for name, (task, scheme, arguments) in STOPPED.items():
        with interrupted(seed=3):
            db.train(task, scheme, out=folder / f"partial-{name}.h5", progress=False, **arguments)
        copy = shutil.copy(folder / f"partial-{name}.h5", folder / f"resumed-{name}.h5")
        assert db.load(copy).status == "partial"
        db.resume(copy, data=arguments.get("data"), progress=False)

    with interrupted(seed=4):  # The first seed finishes.
        db.sweep(out=folder / "sweep", **SWEEP)
    [partial] = folder.glob("sweep/timing-seed4-*.h5")
    db.resume(shutil.copy(partial, folder / "resumed-sweep.h5"), data=SPIKES, progress=False)

    names = {}
    for label, (task, scheme, arguments) in NAMED.items():
        settings = {name: value for name, value in arguments.items() if name != "data"}
        [(job, _)] = _plan([db.configure(task, scheme, **settings)], folder, arguments.get("data"), False, False)
        names[label] = job.path.name
    (folder / "sweep-names.json").write_text(json.dumps(names, indent=2) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
