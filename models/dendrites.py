"""Dendrites with equations of their own. The rules read `u`, and the soma sums `output`."""

import matplotlib.pyplot as plt
from brian2 import ms

import brian_dendbal as db

plain = db.SCHEMES["simultaneous"]

# The potential follows its synaptic input with a membrane time constant.
leaky = plain.variant(
    "leaky",
    dendrite=db.Dendrite("""
        dv/dt = (drive + feedback - v)/tau_d : 1
        u = v : 1
        """),
    constants={"tau_d": 1 * ms},
)

# Synapses sense the full potential, but no dendrite can give the soma more than u_max.
saturating = plain.variant(
    "saturating", dendrite=db.Dendrite("output = u/(1 + abs(u)/u_max) : 1"), constants={"u_max": 0.5}
)

runs = [db.train("bars", scheme, scale=0.1) for scheme in (leaky, saturating)]
for run in runs:
    print(f"{run.config.scheme.name}: loss {run.loss:.4f}; single bars found: {db.bar_match(run)[1]} of 16")
print(db.build(runs[0], db.held_out_images(runs[0].config), form="windowed"))  # Says how each projection is computed.
db.plot(*runs)
plt.show()
