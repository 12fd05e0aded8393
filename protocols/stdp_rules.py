"""Fit every rule to every data set that it can read, and predict an experiment that parts them.

On Sjöström's data, each is fitted to the usual ten conditions, and then predicts the other seven.
"""

import dataclasses
from typing import Any

import numpy as np
from brian2 import ms, mV
from experiment import tables_option, write_table

from brian_dendbal import stdp

parser = tables_option(__doc__)
parser.add_argument("--data-sets", nargs="+", metavar="NAME", help="only these, beside hayama2013 (default: all)")
options = parser.parse_args()
tables = options.tables
print("Estimated cost for all data sets: 10 minutes on two cores.")

PAPER = ["eta_F", "F", "tau"]
PAIR: dict[str, Any] = dict(scheme="pair", free=["A_plus", "A_minus"])
# Neither experiment controlled inhibition, so a partner may follow the input (feedforward) or the neuron (feedback).
SPIKES: dict[str, dict[str, Any]] = {
    "paper": dict(free=PAPER),
    "paper, inhibition after the input": dict(free=[*PAPER, "W", "inhibition_after_input"], starts=16),
    "paper, inhibition after the neuron": dict(free=[*PAPER, "W", "inhibition_after_neuron"], starts=16),
    "pair": PAIR,
    "triplet": dict(scheme="triplet", free=["A2_plus", "A3_plus", "A2_minus", "A3_minus", "tau_x", "tau_y"]),
    "Clopath": dict(scheme="clopath", free=["A_LTD", "A_LTP", "tau_x", "tau_v_minus"]),
    "calcium": dict(scheme="graupner_cortex", free=["gamma_d", "gamma_p", "C_input", "C_neuron"]),
}
# Three conditions allow few free values. At 1 Hz, the triplet rule's further terms have nothing to act on.
HAYAMA: dict[str, dict[str, Any]] = {
    "paper, without inhibition": dict(free=["eta_F", "F"], W=0),
    "paper": dict(free=["eta_F", "F", "W"]),
    "paper, Rudelt's decoding weight": dict(free=["eta_W"], starts=1, weight="autapse", evolve="autapse")
    | dict(W=-1, tau_neuron=5 * ms, amplitude_input=70, amplitude_inhibition=45),
    "pair": PAIR,
    "triplet": dict(scheme="triplet", free=["A2_plus", "A2_minus"]),
    "Clopath": dict(scheme="clopath", free=["A_LTD", "A_LTP"]),
    "calcium": dict(scheme="graupner", free=["gamma_d", "gamma_p"]),
}
# The neuron does not fire under the clamp. So the paper's rule changes nothing, unless a plateau stands for z_j.
CLAMP: dict[str, dict[str, Any]] = {
    "paper": dict(voltage_plateau=50 * mV),
    "paper, with a plateau": dict(free=["eta_F", "voltage_rest", "voltage_plateau"], voltage_rest=-30 * mV),
    "Clopath": dict(scheme="clopath_hippocampus", free=["A_LTD", "A_LTP", "theta_minus"]),
}

fits: dict[tuple[str, str], stdp.Fit] = {}
errors: list[dict[str, Any]] = []
conditions: list[dict[str, Any]] = []


def note(name: str, model: str, fit: stdp.Fit) -> None:
    print(name, model, fit, flush=True)
    fits[name, model], data = fit, fit.measurements
    labels: dict[str, Any] = dict(data=name, model=model)
    values = "; ".join(line.strip() for line in str(fit).splitlines()[1:]) or "none"
    # With no more conditions than free values, there is no error on unseen ones.
    unseen = None if np.isnan(fit.leave_one_out_E) else fit.leave_one_out_E
    errors.append(labels | dict(free=len(fit.values), E=fit.E, leave_one_out_E=unseen, values=values))
    for label, change, error, predicted in zip(data.labels, data.change, data.error, fit.predicted, strict=True):
        conditions.append(labels | dict(condition=label, change=change, error=error, predicted=predicted))


for name, models in dict(sjostrom2001_trains=SPIKES, wang2005=SPIKES, hayama2013=HAYAMA, ngezahayo2000=CLAMP).items():
    if name not in (*(options.data_sets or [name]), "hayama2013"):  # The prediction below needs that one.
        continue
    for model, settings in models.items():
        data = stdp.read_measurements(name, settings.get("weight", "F"))
        seen = data[:10] if name == "sjostrom2001_trains" else data
        note(name, model, stdp.fit(seen, **{key: x for key, x in settings.items() if key != "weight"}))
        if name == "sjostrom2001_trains":
            note("sjostrom2001_unseen", model, fits[name, model].predict(data[10:]))
write_table(tables / "stdp_rules_errors.csv", errors)
write_table(tables / "stdp_rules_conditions.csv", conditions)

# The spikes stay as they are, and only the dendrite's potential changes. Each rule has its values for Hayama's data.
predictions = []
for model in ("paper", "pair", "triplet"):
    fit = fits["hayama2013", model]
    pairing = dataclasses.replace(fit.protocols[0], input=0 * ms, neuron=5 * ms)
    series = {
        "depolarisation": {x: dict(depolarisation=x * pairing.F) for x in np.linspace(-0.5, 0.5, 11)},
        "inhibition_ms": {x: dict(inhibition=x * ms) for x in np.arange(-40.0, 51)},
    }
    for varied, changes in series.items():
        protocols = [dataclasses.replace(pairing, **fields) for fields in changes.values()]
        shares = stdp.simulate(protocols, fit.scheme, **dict[str, Any](fit.rates)).change["F"] / pairing.F
        predictions += [dict(model=model, varied=varied, x=x, change=y) for x, y in zip(changes, shares, strict=True)]
write_table(tables / "stdp_rules_experiment.csv", predictions)
