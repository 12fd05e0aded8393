"""Do the learned dendritic schemes match the analytic one on natural scenes? 40 neurons, and with --paper also 100."""

from experiment import Experiment

import brian_dendbal as db

POINTS = [(name, 40) for name in ("analytic", "somatic", "simultaneous", "slow")]


def size(run: db.Run) -> dict[str, int]:
    return {"neurons": run.config.parameters.neurons}


experiment = Experiment("scenes_learned", __doc__, scale=0.1, seeds=3, paper_seeds=1)
configs = []
for name, neurons in experiment.grid(POINTS, [*POINTS, ("analytic", 100), ("simultaneous", 100)]):
    # The slow scheme's F needs the paper's full length to follow I, so a shorter run speeds it up to match.
    faster = {"eta_F": min(8e-8 / experiment.scale, 4e-6)} if name == "slow" else {}
    configs += experiment.configs("scenes", name, neurons=neurons, **faster)
runs = experiment.train(configs)
experiment.write_losses(runs, lambda run: {**size(run), **db.measures.self_consistency(run)})
experiment.write_curves(runs, size)
experiment.write_fields(runs, size)
