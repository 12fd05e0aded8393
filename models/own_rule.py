"""A rule of one's own: learning by errors, with a pull towards zero whenever the neuron is active.

It trains windowed, sweeps, saves, resumes and gives its STDP curve like a built-in one.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms

import brian_dendbal as db

shrinking = db.SCHEMES["simultaneous"].variant(
    "shrinking",
    feedforward="""
        dF/dt = eta_F*z_j*(x_i + (u - F*x_i)*inverse_F - shrink*F) : 1
        inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1
        """,
    constants={"shrink": 0.05},
)

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    db.train("bars", shrinking, scale=0.05, out=folder / "shrinking.h5")
    run = db.resume(folder / "shrinking.h5", more_images=20_000)  # The file holds the rule.
    print(run, run.config.form)
    for outcome in db.sweep("bars", shrinking, vary={"shrink": [0, 0.2]}, scale=0.05, out=folder / "sweep"):
        print(f"shrink = {outcome.config.scheme.constants['shrink']}: loss {outcome.loss:.4f}")

db.plot(run)
db.stdp.simulate(db.stdp.pairing_grid(np.arange(-40, 41) * ms), shrinking).plot()
plt.show()
