"""Do the learned dendritic schemes match the analytic one on natural scenes? 40 neurons."""

from experiment import Experiment

import brian_dendbal as db

experiment = Experiment("scenes_learned", __doc__, scale=0.1, seeds=3)
configs = []
for name in experiment.grid(["analytic", "somatic", "simultaneous", "slow"]):
    # The slow scheme's F needs the paper's full length to follow I, so a shorter run speeds it up to match.
    faster = {"eta_F": min(8e-8 / experiment.scale, 4e-6)} if name == "slow" else {}
    configs += experiment.configs("scenes", name, neurons=40, test_every=150_000, **faster)
runs = experiment.train(configs)
experiment.write_losses(runs, db.measures.self_consistency)
experiment.write_curves(runs)
experiment.write_fields(runs)
