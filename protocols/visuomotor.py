"""Do local rules grow neurons for too little and for too much optic flow? The network is models/visuomotor.py."""

from experiment import Experiment, model

experiment, visuomotor = Experiment("visuomotor", __doc__, scale=1, seeds=5, paper_seeds=20), model("visuomotor")
configs = experiment.configs("custom", visuomotor.circuit, **visuomotor.SETTINGS)
runs = experiment.train(configs, data=visuomotor.experience())
experiment.write_losses(runs, lambda run: {f"{name}_loss": loss for name, loss in run.losses.items()})
rows = []
for run in runs:
    for neuron, (little, right, much) in enumerate(visuomotor.mismatch_rates(run).T):
        rows.append(dict(seed=run.config.seed, neuron=neuron, too_little_hz=little, right_hz=right, too_much_hz=much))
experiment.write("rates", rows)
