"""Rank the rules on every data set that they can read, and find the experiment that would tell two of them apart.

On Sjöström's data, each is fitted to the usual ten conditions, and then predicts the other seven. Weights are frozen
unless a model says otherwise. Letzkus's traces do not come with the package: they are in the workbook of neocortical
traces at github.com/clairemb90/Voltage-based-model.
"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Hz, ms, mV
from experiment import letzkus, tables_option, write_table

from brian_dendbal import stdp

parser = tables_option(__doc__)
parser.add_argument("--data-sets", nargs="+", metavar="NAME", help="only these, beside hayama2013 (default: all)")
parser.add_argument(
    "--letzkus", type=Path, metavar="FILE.xlsx", help="your copy of the workbook with the sheet Letzkus"
)
parser.add_argument("--rivals", nargs="+", metavar="NAME", help="only these, beside the paper's rule (default: all)")
options = parser.parse_args()
print("Estimated cost for all data sets: 15 minutes on two cores.")

SCATTER = 0.3  # Between cells.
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
    "pair": PAIR,
    "triplet": dict(scheme="triplet", free=["A2_plus", "A2_minus"]),
    "Clopath": dict(scheme="clopath", free=["A_LTD", "A_LTP"]),
    "calcium": dict(scheme="graupner", free=["gamma_d", "gamma_p"]),
}
RUDELT: dict[str, Any] = dict(W=-1, tau_neuron=5 * ms, amplitude_input=70, amplitude_inhibition=45, evolve="autapse")
# The neuron does not fire under the clamp. So the paper's rule changes nothing, unless a plateau stands for z_j.
CLAMP: dict[str, dict[str, Any]] = {
    "paper": dict(voltage_plateau=50 * mV),
    "paper, with a plateau": dict(free=["eta_F", "voltage_rest", "voltage_plateau"], voltage_rest=-30 * mV),
    "Clopath": dict(scheme="clopath_hippocampus", free=["A_LTD", "A_LTP", "theta_minus"]),
}
TRACES: dict[str, dict[str, Any]] = {
    "paper, with a plateau": dict(free=["eta_F", "voltage_rest", "voltage_plateau"]),
    "Clopath": dict(scheme="clopath", free=["A_LTD", "A_LTP"]),
    "Meissner-Bernard": dict(scheme="meissner_bernard", free=["A_LTD", "A_LTP"]),
}


errors: list[dict[str, Any]] = []
conditions: list[dict[str, Any]] = []


def rank(name: str, data: stdp.Measurements, fits: dict[str, stdp.Fit]) -> stdp.Ranking:
    """Compare the fits, and add them to the tables."""
    ranking = stdp.compare(data, fits)
    print(name, ranking, sep="\n", flush=True)
    for model, row in ranking.table.to_dict("index").items():
        described = str(fits[model]).splitlines()[1:] if model in fits else []
        errors.append(dict(data=name, model=model, **row, values="; ".join(map(str.strip, described)) or "none"))
    for model, fit in fits.items():
        for label, change, error, predicted in zip(data.labels, data.change, data.error, fit.predicted, strict=True):
            conditions.append(
                dict(data=name, model=model, condition=label, change=change, error=error, predicted=predicted)
            )
    return ranking


sjostrom = stdp.read_measurements("sjostrom2001_trains")
studies = {
    "sjostrom2001_trains": (sjostrom[:10], SPIKES),
    "wang2005": (stdp.read_measurements("wang2005"), SPIKES),
    "hayama2013": (stdp.read_measurements("hayama2013"), HAYAMA),
    "ngezahayo2000": (stdp.read_measurements("ngezahayo2000"), CLAMP),
}
if options.letzkus:
    studies["letzkus2006"] = letzkus(options.letzkus), TRACES
rankings = {}
for name, (data, models) in studies.items():
    if name in (*(options.data_sets or [name]), "hayama2013"):  # The prediction below needs that one.
        chosen = [model for model in models if model in ("paper", *(options.rivals or models))]
        fits = {model: stdp.fit(data, leave_one_out=True, evolve=False, **models[model]) for model in chosen}
        rankings[name] = rank(name, data, fits)
        if name == "sjostrom2001_trains":
            rank(
                "sjostrom2001_unseen", sjostrom[10:], {model: fit.predict(sjostrom[10:]) for model, fit in fits.items()}
            )
spines = stdp.read_measurements("hayama2013", "autapse")
decoding = stdp.fit(spines, free="eta_W", starts=1, **RUDELT)
rank("hayama2013_autapse", spines, {"paper, Rudelt's decoding weight": decoding})
write_table(options.tables / "stdp_rules_errors.csv", errors)
write_table(options.tables / "stdp_rules_conditions.csv", conditions)

# The candidates for a next experiment: at other rates for the cortex, and with one inhibitory spike for CA1.
lags = np.array([-30, -20, -10, -5, 5, 10, 20, 30])
candidates = {
    "sjostrom2001_trains": ("rate_hz", {x: dict(rate=x * Hz) for x in (1, 5, 10, 15, 20, 30)}),
    "hayama2013": ("inhibition_ms", {x: dict(inhibition=x * ms) for x in (-20, -10, -5, 0, 5, 10, 20)}),
}
experiments = []
for name in sorted(candidates.keys() & rankings.keys()):
    ranking, (varied, fields) = rankings[name], candidates[name]
    rivals = ranking.table.leave_one_out_E[[model for model in ranking.fits if not model.startswith("paper")]]
    rival = (rivals - ranking.table.leave_one_out_E["paper"]).abs().idxmin()
    pairing = ranking.measurements.protocols[2]
    grid = [(lag, x) for lag in lags for x in fields]
    protocols = [dataclasses.replace(pairing, input=0 * ms, neuron=lag * ms, **fields[x]) for lag, x in grid]
    table = stdp.design(ranking, protocols, SCATTER, rules=["paper", rival])
    for number, (separation, cells, by_paper, by_rival) in table.iterrows():
        candidate = dict(data=name, rival=rival, neuron_ms=grid[number][0], varied=varied, x=grid[number][1])
        found = dict(separation=separation, cells=cells if np.isfinite(cells) else None)
        experiments.append(candidate | found | dict(by_paper=by_paper, by_rival=by_rival))
write_table(options.tables / "stdp_rules_experiment.csv", experiments)
