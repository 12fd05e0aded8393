"""What learning on bars at p = 0.8 owes to homeostasis, annealing, the escape function and the ratio of its rates."""

from typing import Any

import numpy as np
from brian2 import Hz
from experiment import Experiment

import brian_dendbal as db

LEARNED, ANALYTIC = db.SCHEMES["simultaneous"], db.SCHEMES["analytic"]


def escaping(name: str, threshold: str) -> db.Scheme:
    return ANALYTIC.variant(name, neuron=db.Neuron(threshold=threshold))


def faster_inhibition(factor: float, shrink: float) -> dict[str, float]:
    """`shrink` divides all that is in the units of the potential."""
    return dict(eta_W=1e-4 * factor, du=0.1 / shrink, du_start=1 / shrink, eta_T=1e-2 / shrink)


VARIANTS: list[tuple[db.Scheme, dict[str, Any]]] = [
    (ANALYTIC, {}),
    (LEARNED, {}),
    *((ANALYTIC.variant(f"{rate} Hz"), dict(rate=rate * Hz)) for rate in (7.5, 30)),
    *((ANALYTIC.variant(f"T fixed at {T}", initial={"T": T}), dict(eta_T=0)) for T in (0.5, 1, 2, 4)),
    (ANALYTIC.variant("analytic, not annealed"), dict(eta_du=0)),
    (LEARNED.variant("simultaneous, not annealed"), dict(eta_du=0)),
    (escaping("exponential escape", "rand() < exp((u - T)/du)"), {}),
    (escaping("normal escape", "u > T + du*pi/sqrt(3)*randn()"), {}),
    (escaping("sharp threshold", "u > T"), {}),
    *((LEARNED.variant(f"eta_W x {factor}"), faster_inhibition(factor, 1)) for factor in (2, 4)),
    *((LEARNED.variant(f"eta_W x {factor}, rescaled"), faster_inhibition(factor, factor)) for factor in (2, 4)),
]


def error_tracking(run: db.Run, response: db.Encoding) -> float | None:
    """The correlation of all dendrites' potentials with F times their input's coding error."""
    if "W_dendritic" not in run.state:
        return None
    x, z = response.inputs()[::20], response.traces()[::20]
    potentials = run.F * x[:, None] + np.einsum("jik,tk->tji", run.state["W_dendritic"], z)
    return np.corrcoef(potentials.ravel(), (run.F * (x - z @ run.D.T)[:, None]).ravel())[0, 1]


def measures(run: db.Run) -> dict[str, float | None]:
    response = db.encode(run, db.training_images(run.config, 10_000))
    sample = db.encode(run, response.images[:200])
    rates = response.counts().sum(axis=0) / float(response.duration)
    return {
        "bars_found": db.bar_match(run)[1],
        "lowest_rate_hz": rates.min(),
        "highest_rate_hz": rates.max(),
        "error_tracking": error_tracking(run, sample),
        "trace_correlation": np.nanmean(db.measures.pair_correlations(sample)),
        **db.measures.self_consistency(run),
    }


experiment = Experiment("bars_ingredients", __doc__, scale=0.2, seeds=5)
configs = [
    config
    for scheme, settings in experiment.grid(VARIANTS)
    for config in experiment.configs("bars", scheme, test_images=4000, test_every=250_000, **settings)
]
experiment.write_losses(experiment.train(configs, may_diverge=True), measures)
