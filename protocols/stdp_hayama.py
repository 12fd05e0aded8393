"""The three pairing conditions of Hayama et al. 2013. The learning rate was fitted to their measurements.

The reported weight is the decoding weight D = -W_jj/F, which the balance rule changes through the autapse.
"""

from brian2 import Hz, ms
from experiment import tables_option, write_table

from brian_dendbal import stdp

tables = tables_option(__doc__).parse_args().tables
print("Estimated cost: 30 s on two cores, most of it to compile.")

COMMON = dict(
    neuron=0 * ms,
    repeats=80,
    rate=1 * Hz,
    F=1,
    W=-1,
    evolve=["autapse"],
    tau_neuron=5 * ms,
    amplitude_input=70,
    amplitude_inhibition=45,
)
# Each condition's protocol, and the measured change with its error, in percent.
CONDITIONS = {
    "input with the spike": (stdp.Protocol(input=0 * ms, **COMMON), 63.0, 21.0),
    "input 15 ms later": (stdp.Protocol(input=15 * ms, **COMMON), 2.9, 3.7),
    "later and inhibited": (stdp.Protocol(input=15 * ms, inhibition=0 * ms, **COMMON), -38.0, 5.2),
}
protocols = [protocol for protocol, _, _ in CONDITIONS.values()]
changes = stdp.simulate(protocols, dt=0.01 * ms, eta_W=3.4e-5 / ms, target="cpp_standalone")
rows = [
    {"condition": name, "model": -100 * change, "measured": measured, "error": error}
    for (name, (_, measured, error)), change in zip(CONDITIONS.items(), changes.change["autapse"], strict=True)
]
write_table(tables / "stdp_hayama.csv", rows)
