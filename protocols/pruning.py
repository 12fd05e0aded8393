"""From the journal version: the loss on 4 x 4 bars against the pruned fraction of dendritic inhibition."""

from experiment import Experiment

TASK = dict(
    size=4, p=0.6, images=400_000, eta_T=3.6e-2, eta_D=4.5e-4, eta_du=1.3e-6, test_images=4000, test_every=400_000
)
SLOW = dict(eta_F=9e-7, eta_W=4.5e-4, eta_I=4.5e-4)

experiment = Experiment("pruning", __doc__, scale=1, seeds=3)
configs = experiment.configs("bars", "somatic", **TASK)
for pruned in experiment.grid([0, 0.5, 0.75, 0.9, 0.95, 0.98, 1]):
    configs += experiment.configs("bars", "slow", pruned=pruned, **TASK, **SLOW)
experiment.write_losses(experiment.train(configs), lambda run: {"pruned": run.config.parameters.pruned})
