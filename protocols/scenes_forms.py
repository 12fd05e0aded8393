"""Spot checks of Fig 6A: does somatic learning collapse in the stepwise form as in the windowed one?

The stepwise form costs a hundred times as much here, so both forms run at a small scale.
"""

from brian2 import ms
from experiment import Experiment, time_step

import brian_dendbal as db


def point(run: db.Run) -> dict[str, float | str]:
    return {"form": run.config.form, **time_step(run)}


experiment = Experiment("scenes_forms", __doc__, scale=0.02, seeds=1)
runs = experiment.train(
    [
        config
        for dt in experiment.grid([3, 1, 0.5])
        for form in ("windowed", "stepwise")
        for config in experiment.configs(
            "scenes", "somatic", form=form, neurons=200, dt=dt * ms, test_images=300, test_every=150_000
        )
    ]
)
experiment.write_losses(runs, lambda run: {**point(run), "field_similarity": db.measures.field_similarity(run)})
experiment.write_curves(runs, point)
