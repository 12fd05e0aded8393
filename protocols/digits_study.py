"""On all ten digits, does dendritic learning classify better, forget less, and recover better than somatic learning?

Both have 30 neurons and the same learning rates, since a slower learner would also forget less.
1. Each learns all digits, and is set beside linear codes. The first seed also gets the shuffled control.
2. Each learns 0 to 4 and then 5 to 9 alone, while its code of the old digits is followed.
3. The networks of 1 lose half their neurons, and go on learning.
"""

from collections.abc import Callable
from typing import Any

from experiment import Experiment

import brian_dendbal as db

SCHEMES, ALL, OLD, NEW = ("somatic", "simultaneous"), range(10), range(5), range(5, 10)
SETTINGS: dict[str, Any] = dict(neurons=30, test_images=2000, eta_T=5e-3, eta_F=5e-6, eta_W=1e-5, eta_D=5e-6)
LOST, TESTS = range(15), 5

experiment = Experiment("digits_study", __doc__, scale=1, seeds=5)
data = experiment.data("mnist")


def first_phase(digits: range, share: float) -> list[db.Run]:
    settings = dict(digits=digits, scale=share * experiment.scale, test_every=20_000, **SETTINGS)
    return experiment.train(
        [x for scheme in experiment.grid(SCHEMES) for x in experiment.configs("mnist", scheme, **settings)]
    )


def old_code(run: db.Run) -> Callable[[db.Run], dict[str, float]]:
    """The measure of a later network on this run's test images, with a readout that is fitted now and then kept."""
    kept = db.measures.readout(run, data)
    images, labels = db.held_out_images(run.config, data, labels=True)

    def measure(later: db.Run) -> dict[str, float]:
        response = db.encode(later, images)
        return {"old_loss": response.loss, "kept_accuracy": kept.score(response, labels)}

    return measure


def second_phase(name: str, first: db.Run, **changes: Any) -> db.Run:
    """Go on from a run for 20,000 images. The file is kept, so that this too can be stopped."""
    config, measure = first.config, old_code(first)
    path = experiment.options.runs / "digits_study" / f"{name}-{config.scheme.name}-{config.seed}-{first.images}.h5"
    if path.exists():
        return db.resume(path, data=data, measure=measure, progress=False)
    images = TESTS * max(1, round(4000 * experiment.scale))
    settings: dict[str, Any] = SETTINGS | dict(images=images, test_every=images // TESTS, seed=config.seed, **changes)
    return db.train(
        "mnist", config.scheme, data=data, start=first, measure=measure, out=path, progress=False, **settings
    )


def refitted(run: db.Run, digits: range, **changes: Any) -> float:
    """The accuracy of a new readout of these digits. A run of one image brings the network to them."""
    settings: dict[str, Any] = SETTINGS | dict(images=1, digits=digits, seed=run.config.seed, **changes)
    moved = db.train("mnist", run.config.scheme, data=data, start=run, progress=False, **settings)
    return db.measures.readout(moved, data).spikes


def named(run: db.Run) -> dict[str, Any]:
    return {"scheme": run.config.scheme.name, "seed": run.config.seed, "scale": experiment.scale}


codes, courses, readouts = [], [], []
trained = first_phase(ALL, 1)
for run in trained:
    # The linear codes are the same for all runs.
    rows = None if run is trained[0] else ["network", "shuffled"] if run.config.seed == 0 else ["network"]
    codes += [{**named(run), "code": code, **row} for code, row in db.evaluate(run, data, rows=rows).iterrows()]
for name, runs, old, changes in (
    ("forgetting", first_phase(OLD, 0.5), OLD, dict(digits=NEW)),
    ("lesion", trained, ALL, dict(digits=ALL, silence=LOST)),
):
    for first in runs:
        later, labels = second_phase(name, first, **changes), {"experiment": name, **named(first)}
        curves = {"images": later.test_positions, "loss": later.loss_curve, **later.measure_curves}
        courses += [labels | dict(zip(curves, test, strict=True)) for test in zip(*curves.values(), strict=True)]
        lost = dict(silence=changes.get("silence", ()))
        readouts.append(labels | dict(before=refitted(first, old, **lost), after=refitted(later, old, **lost)))
experiment.write("codes", codes)
experiment.write("courses", courses)
experiment.write("readouts", readouts)
