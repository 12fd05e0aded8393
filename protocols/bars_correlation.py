"""Fig 4: the loss on bars against p, the probability that a bar comes with its mirror image."""

from experiment import Experiment

import brian_dendbal as db

experiment = Experiment("bars_correlation", __doc__, scale=0.1, seeds=20, paper_seeds=50)
runs = experiment.train(
    [
        config
        for p in experiment.grid([step / 20 for step in range(21)])
        for name in ("somatic", "analytic")
        for config in experiment.configs("bars", name, p=p, test_images=4000, test_every=1_000_000)
    ]
)
experiment.write_losses(runs, lambda run: {"p": run.config.parameters.p, "bars_found": db.bar_match(run)[1]})
examples = [run for run in runs if run.config.parameters.p in (0, 0.8)]
experiment.write_fields(examples, lambda run: {"p": run.config.parameters.p})
