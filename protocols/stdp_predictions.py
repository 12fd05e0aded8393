"""The paper's two predictions: inhibition learns local balance, and its strength sets the sign of plasticity."""

import numpy as np
from brian2 import ms
from experiment import tables_option, write_table

from brian_dendbal import stdp

tables = tables_option(__doc__).parse_args().tables
print("Estimated cost: 10 s on one core.")

# An input of weight 0.5 and an inhibitory partner fire together. Only the inhibitory weight may change.
together = dict(input=0 * ms, inhibition=0 * ms, F=0.5, evolve=["W"])
protocols = [stdp.Protocol(**together, W=W, repeats=n) for W in (0.0, -0.25, -1.0) for n in range(1, 81)]
learned = stdp.simulate(protocols, dt=1 * ms, eta_W=0.01).change["W"][:, 0]
rows = [{"W_start": p.W, "pairings": p.repeats, "W": p.W + dW} for p, dW in zip(protocols, learned, strict=True)]
write_table(tables / "stdp_balance.csv", rows)

# The input and the neuron fire together, and inhibition comes with them or later.
protocols = [
    stdp.Protocol(input=0 * ms, neuron=0 * ms, inhibition=delay * ms, F=0.5, W=-strength)
    for delay in (0, 5, 10)
    for strength in np.linspace(0, 1, 21)
]
stdp.simulate(protocols).to_csv(tables / "stdp_sign.csv")
