"""Why `slow` leaves some bars merged at p = 0.8. Is it stuck, or only late?"""

from experiment import Experiment

import brian_dendbal as db

SLOW = db.SCHEMES["slow"]
VARIANTS: list[tuple[db.Scheme, dict[str, float]]] = [
    (SLOW, {}),
    (SLOW.variant("twice the images"), dict(images=2_000_000)),
    (SLOW.variant("eta_F x 3"), dict(eta_F=3e-7)),
]

experiment = Experiment("bars_slow", __doc__, scale=1, seeds=3)
configs = [x for scheme, own in experiment.grid(VARIANTS) for x in experiment.configs("bars", scheme, p=0.8, **own)]
experiment.write_losses(experiment.train(configs), lambda run: {"bars_found": db.bar_match(run)[1]})
