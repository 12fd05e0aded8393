"""Are spikes samples from the decoder's posterior, as the supplement says? One neuron codes one constant input.

The posterior has a single state, the trace, so its statistics follow from a transfer matrix on a fine grid.
"""

from typing import Any

import numpy as np
from experiment import Experiment
from scipy.sparse import coo_array
from scipy.special import logit

import brian_dendbal as db

D, VARIANCE, TAU_STEPS, PRIOR = 1.0, 1.0, 10, logit(0.015)
NOISE = VARIANCE / TAU_STEPS
# The supplement's derivation gives the first. Its summary prints the other sign.
THRESHOLDS = {"derived": D**2 / 4 - NOISE * PRIOR, "printed": -(D**2) / 4 - NOISE * PRIOR}


def posterior(x: float) -> dict[str, float]:
    z = np.linspace(0, 12, 6001)
    shares = []
    for spike in (0, 1):
        low, rest = np.divmod(np.minimum(z * np.exp(-1 / TAU_STEPS) + spike, z[-2]) / z[1], 1)
        weight = np.exp(PRIOR * spike - (x - D * z) ** 2 / (2 * VARIANCE))
        places = np.tile(np.arange(len(z)), 2), np.concatenate([low, low + 1]).astype(int)
        shares.append(coo_array((np.concatenate([weight * (1 - rest), weight * rest]), places), (len(z),) * 2))
    step, past, future = (shares[0] + shares[1]).tocsr(), np.ones(len(z)), np.ones(len(z))
    for _ in range(2000):
        past, future = past @ step / past.sum(), step @ future / future.sum()
    rate = 1000 * (past @ shares[1] @ future) / (past @ step @ future)
    return {"posterior_rate_hz": rate, "posterior_loss": np.average((x - D * z) ** 2, weights=past * future)}


experiment = Experiment("sampling", __doc__, scale=1, seeds=1)
settings: dict[str, Any] = dict(neurons=1, prepare="none", dt="1ms", du=NOISE, eta_du=0, eta_T=0, eta_D=0, images=1)
posteriors = {x: posterior(x) for x in experiment.grid([0.5, 1.0, 2.0, 4.0])}
rows = []
for name, threshold in THRESHOLDS.items():
    scheme = db.SCHEMES["analytic"].variant(name, initial={"D": D, "T": threshold})
    run = db.train("custom", scheme, data=np.linspace(0, 4, 500)[:, None], axis=0, progress=False, **settings)
    for x, exact in posteriors.items():
        response = db.encode(run, np.full((max(1, round(10_000 * experiment.scale)), 1), x), own_units=False)
        rows.append({"threshold": name, "x": x, "rate_hz": float(response.rate), "loss": response.loss, **exact})
experiment.write("statistics", rows)
