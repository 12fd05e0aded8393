"""How release 0.2.0 stored the files in this folder:  python make_files.py FOLDER

They stand for the files that users have, and are never made again. The tests take the descriptions at the top as a
user's script. `main` reaches into that release to stop a run at a chosen image, so it need not work with any other.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path
from unittest import mock

import brian2 as b2
import numpy as np
from brian2 import Hz, ms, mV

import brian_dendbal as db

SMALL = dict(size=3, neurons=2, images=640, test_images=8, test_every=310, seed=3)
STOPPED_AT = 600  # This leaves a test, 40 images and the last test.
HEBBIAN = "dF/dt = eta_F*z_j*(x_i - F*z_j) : 1"
BALANCE = "dW/dt = -eta_W*z_k*u : 1"

# A circuit with every kind of part, variable and constant that a file can hold, except a Function.
PAIR = db.Rule(
    "F : 1\ndr/dt = -r/tau_r : 1 (event-driven)",
    on_pre="r += 1",
    on_post="F += step*(r - 5*F)",
    bounds=(0, 1),
    constants={"tau_r": 17 * ms, "step": 1e-4},
)
CODING = db.Population(
    "coding",
    dendrite=db.Dendrite("dv/dt = (drive + feedback - v)/tau_d : 1\nu = v : 1"),
    neuron=db.Neuron(
        equations="count : integer\nodd : boolean\nshift : volt (shared)",
        threshold="u > T + (shift + bias(t))/mV + du*logit(rand()) and allowed",
        reset="count += 1\nodd = not odd",
        refractory=4 * ms,
    ),
    rate=20 * Hz,
)
INHIBITORY = db.Population("inhibitory", 3, rate=25 * Hz, tau=8 * ms, du=0.15, eta_T=1e-3 / ms)
CIRCUIT = db.Circuit(
    "two populations",
    [
        db.Projection(db.INPUT, CODING.dendrites, HEBBIAN, name="seeing", initial=np.arange(18).reshape(2, 9) / 60),
        db.Projection(INHIBITORY, CODING.dendrites, db.Rule(BALANCE, bounds=(None, 0)), connect="rand() < 0.6"),
        db.Projection(CODING, CODING, BALANCE, name="reset", connect="i == j", constants={"eta_W": 5e-5 / ms}),
        db.Projection(
            CODING,
            INHIBITORY,
            HEBBIAN,
            name="excitation",
            eta=3e-5 / ms,
            connect=np.array([[1, 0], [1, 1], [0, 1]]) > 0,
        ),
        db.Projection(
            db.Poisson(150 * Hz, 12 * ms, "retina"),
            INHIBITORY,
            PAIR,
            name="pairing",
            constants={"step": 2e-4},
            initial={"F": 0.05},
        ),
        db.Projection(INHIBITORY, INHIBITORY, "W : 1", name="fixed", initial=-0.1),
    ],
    decode=CODING,
    constants={"tau_d": 2 * ms, "allowed": True, "bias": b2.TimedArray(np.arange(70) % 5 * 0.01 * mV, dt=1000 * ms)},
    initial={"shift": 0.02 * mV},
    preset="somatic",
)
CIRCUIT_SETTINGS = {
    "delay": 3 * ms,
    "snapshots": 5,
    "tau_d": 3 * ms,
    "inhibitory.rate": 30 * Hz,
    "pairing.step": 3e-4,
    "schedule": {"excitation.eta": {0: 0, 100: 1}, "eta_W": {300: 2, 630: 0.5}, "pairing.step": {610: 0.5}},
}

TIED_CODING = db.Population("coding", tied=True, rate=20 * Hz)
TIED = db.Circuit(
    "tied", [db.Projection(TIED_CODING, db.Population("reader", 3), HEBBIAN)], decode=TIED_CODING, preset="analytic"
)


@b2.implementation("cpp", "double room(double w) { return 1 - w; }")
@b2.check_units(w=1, result=1)
def room(w):
    return 1 - w


SCHEME = db.SCHEMES["simultaneous"].variant(
    "own",
    input=db.Poisson(rate=300 * Hz),
    feedforward=PAIR.variant(on_post="F += step*(r*room(F) - 5*F)"),
    dendritic=db.Rule(BALANCE, bounds=(None, 0)),
    dendrite=db.Dendrite("dv/dt = (drive + feedback - v)/(2*ms) : 1\nu = v : 1"),
    constants={"room": room},
    initial={"F": np.arange(18).reshape(2, 9) / 50},
)
SCHEME_SETTINGS = {"dendritic.eta": 4e-5 / ms, "poisson.tau": 12 * ms}
PRUNED_SETTINGS = dict(pruned=0.4, prune_from=200, prune_every=70, compartments=3, grouping="random", random_start=True)

PATTERNS = np.arange(360).reshape(60, 2, 3) ** 2 % 37 - 11.0
DATA = db.Dataset(PATTERNS, labels=np.arange(60) % 3)
CUSTOM_SETTINGS = dict(
    neurons=2, images=640, test_every=310, seed=3, prepare="centre+standardise+limit+whiten+split+scale"
)

SWEEP = dict(task="bars", schemes=[CIRCUIT, TIED], vary={"coding.rate": [18 * Hz]}, jobs=1, progress=False, **SMALL)

# Sweeps of one run each, whose file names are in sweep-names.json: the task, the scheme, and the other arguments.
COUNTS = np.arange(240).reshape(40, 6) * 7 % 17
NAMED = {
    "defaults": ("bars", "simultaneous", dict(scale=0.01)),
    "analytic": ("bars", "analytic", dict(SMALL, form="stepwise")),
    "slow": ("bars", "slow", dict(SMALL, scale=0.5, F_from=40, late_from=100, late_factor_W=0.5)),
    "decay": ("bars", "decay", dict(SMALL, weight_decay=0.01, dt="0.5ms", delay="2ms")),
    "schedule": (
        "bars",
        "somatic",
        dict(SMALL, schedule="eta_W 80:0.5; eta_F 0:0 50:1", snapshots=3, start_spread=0.1),
    ),
    "pruned": ("bars", "simultaneous", SMALL | PRUNED_SETTINGS),
    "own scheme": ("bars", SCHEME, SMALL | SCHEME_SETTINGS),
    "own neuron": ("bars", db.SCHEMES["somatic"].variant("resting", neuron=db.Neuron(refractory=3 * ms)), SMALL),
    "circuit": ("bars", CIRCUIT, SMALL | CIRCUIT_SETTINGS),
    "tied": ("bars", TIED, SMALL | {"reader.size": 4}),
    "custom": ("custom", "analytic", dict(data=COUNTS, images=50)),
    "custom, positive": ("custom", "slow", dict(data=COUNTS, images=50)),
    "custom with du": ("custom", "somatic", dict(data=COUNTS, images=50, du=0.1)),
    "custom, whitened": ("custom", "simultaneous", dict(CUSTOM_SETTINGS, data=DATA)),
    "custom, tested apart": ("custom", "somatic", dict(data=db.Dataset(COUNTS, test=COUNTS[:5] + 1), images=50)),
    "custom circuit": ("custom", TIED, dict(data=COUNTS, images=50, shape="2x3", prepare="unit")),
}


@contextlib.contextmanager
def interrupted(scheme_name):
    """Ctrl-C after image STOPPED_AT of a run of this scheme. With a delay, it waits until a spike is under way."""
    from brian_dendbal.runs import training

    segments = training._segments

    def until(*arguments):
        for run in segments(*arguments):
            yield run
            under_way = [digits.any() for name, digits in run.state.items() if "in_transit" in name]
            is_due = run.images >= STOPPED_AT and (not under_way or any(under_way))
            if is_due and run.config.scheme.name == scheme_name:
                raise KeyboardInterrupt

    one_image_at_a_time = mock.patch.multiple(training, _segments=until, INTERVAL_SECONDS=(0, 0))
    with one_image_at_a_time, contextlib.suppress(KeyboardInterrupt):
        yield


def main(folder):
    from brian_dendbal.runs.batch import _plan

    assert db.__version__ == "0.2.0"
    db.train("bars", CIRCUIT, out=folder / "finished-circuit.h5", progress=False, **SMALL, **CIRCUIT_SETTINGS)
    db.train("bars", TIED, out=folder / "finished-tied.h5", progress=False, **SMALL)
    for name, task, scheme, settings in (
        ("circuit", "bars", CIRCUIT, SMALL | CIRCUIT_SETTINGS),
        ("scheme", "bars", SCHEME, SMALL | SCHEME_SETTINGS),
        ("pruned", "bars", db.SCHEMES["simultaneous"], SMALL | PRUNED_SETTINGS),
        ("custom", "custom", db.SCHEMES["analytic"], dict(CUSTOM_SETTINGS, data=DATA)),
    ):
        with interrupted(scheme.name):
            db.train(task, scheme, out=folder / f"partial-{name}.h5", progress=False, **settings)
        copy = shutil.copy(folder / f"partial-{name}.h5", folder / f"resumed-{name}.h5")
        functions = {"room": room} if scheme is SCHEME else None
        db.resume(copy, data=settings.get("data"), functions=functions, progress=False)

    with interrupted(TIED.name):  # The costlier run goes first, and finishes.
        db.sweep(out=folder / "sweep", **SWEEP)
    [partial] = folder.glob("sweep/tied-*.h5")
    db.resume(shutil.copy(partial, folder / "resumed-sweep.h5"), progress=False)

    names = {}
    for label, (task, scheme, arguments) in NAMED.items():
        settings = {name: value for name, value in arguments.items() if name != "data"}
        [(job, _)] = _plan([db.configure(task, scheme, **settings)], folder, arguments.get("data"), False, False)
        names[label] = job.path.name
    (folder / "sweep-names.json").write_text(json.dumps(names, indent=2) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
