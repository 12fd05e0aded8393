"""Fig 2E-H: the change of F against spike timing, without and with an inhibitory spike."""

import numpy as np
from brian2 import ms
from experiment import tables_option, write_table

from brian_dendbal import stdp

tables = tables_option(__doc__).parse_args().tables
print("Estimated cost: 10 s on one core.")
timings = np.arange(-40, 41) * ms

pairs = [protocol for F in (0.1, 0.5, 0.9) for protocol in stdp.pairing_grid(timings, F=F)]
stdp.simulate(pairs, "somatic").to_csv(tables / "stdp_pairs_somatic.csv")
stdp.simulate(pairs, "simultaneous").to_csv(tables / "stdp_pairs_simultaneous.csv")

triples = stdp.simulate(stdp.pairing_grid(timings, timings, F=0.5, W=-0.5))
cells = zip(triples.dt_j / ms, triples.dt_k / ms, triples.dF / ms, strict=True)
write_table(tables / "stdp_triples.csv", ({"dt_j_ms": j, "dt_k_ms": k, "dF": dF} for j, k, dF in cells))

trial = stdp.record(stdp.Protocol(input=0 * ms, neuron=5 * ms, inhibition=12 * ms, evolve=False), eta_F=1e-3)
signals = {"time_ms": trial.t / ms, "x": trial.x, "z_j": trial.z_j, "z_k": trial.z_k[0], "u": trial.u, "F": trial.F}
write_table(tables / "stdp_trial.csv", ({name: x[n] for name, x in signals.items()} for n in range(500)))
