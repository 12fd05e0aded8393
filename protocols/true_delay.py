"""Does somatic learning collapse at the same delay when the time step stays at 0.1 ms?

A longer step also makes the threshold's steps larger, and lets a neuron fire only once per delay. The first is
matched in every run here. The second is tried with and without, as a refractory period.
"""

from brian2 import ms
from experiment import Experiment

import brian_dendbal as db

DT = 0.1 * ms
# 0.2 comes first, so that --points 1 runs a true delay, with and without the refractory period.
SCHEME_AND_DELAY_MS = [("somatic", delay) for delay in (0.2, 0.1, 0.3, 0.4, 1)]
SCHEME_AND_DELAY_MS += [("analytic", delay) for delay in (0.2, 0.4, 1)]
# Without a refractory period, the scan ends at the first delay that gives bursts. Beyond it, a network bursts from the
# first images on, and so runs stepwise for most of an hour.
LONGEST_WITHOUT_REFRACTORY_MS = {"somatic": 0.3, "analytic": 0.4}


def point(run: db.Run) -> dict[str, float | str]:
    scheme = run.config.scheme
    return {
        "delay_ms": float(run.config.parameters.delay / ms),
        "refractory": int(isinstance(scheme, db.Scheme) and scheme.neuron.refractory is not None),
        "status": run.status,
        "field_similarity": db.measures.field_similarity(run),
    }


experiment = Experiment("true_delay", __doc__, scale=0.1, seeds=3)
configs = []
for name, delay_ms in experiment.grid(SCHEME_AND_DELAY_MS):
    delay, plain = delay_ms * ms, db.SCHEMES[name]
    refractory = plain.variant(name, neuron=db.Neuron(refractory=delay))
    eta_T = db.configure("scenes", name).parameters.eta_T * float(delay / DT)
    schemes = [plain] if delay_ms <= LONGEST_WITHOUT_REFRACTORY_MS[name] else []
    schemes += [refractory] if delay > DT else []
    for scheme in schemes:
        configs += experiment.configs("scenes", scheme, neurons=200, dt=DT, delay=delay, eta_T=eta_T, test_every=10**6)
experiment.write_losses(experiment.train(configs, may_diverge=True), point)
