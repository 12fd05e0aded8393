"""Pair STDP on Poisson inputs, in Brian2's usual spelling. The same rule runs in a network and in a protocol."""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, ms

import brian_dendbal as db

# Each spike of the neuron also shrinks all its weights. Without that competition, all inputs end alike.
pair = db.Rule(
    """
    F : 1
    dinput_trace/dt = -input_trace/tau_plus : 1 (event-driven)
    dspike_trace/dt = -spike_trace/tau_minus : 1 (event-driven)
    """,
    on_pre="F -= A_minus*spike_trace\ninput_trace += 1",
    on_post="F += A_plus*input_trace - shrink*F\nspike_trace += 1",
    bounds=(0, 1),
)
scheme = db.SCHEMES["somatic"].variant(
    "pair STDP",
    input=db.Poisson(rate=300 * Hz),  # For a pixel of 1.
    feedforward=pair,
    constants={"A_plus": 2e-4, "A_minus": 5e-5, "shrink": 5e-4, "tau_plus": 17 * ms, "tau_minus": 34 * ms},
)

run = db.train("bars", scheme, size=4, p=0, scale=0.1)
print(f"loss {run.loss:.4f}, from {run.loss_curve[0]:.4f}; single bars found: {db.bar_match(run)[1]} of 8")
db.plot(run)
db.stdp.simulate(db.stdp.pairing_grid(np.arange(-60, 61, 2) * ms), scheme, dt=1 * ms).plot()
plt.show()
