"""The correction neuron's response to a mismatch, beside the published times."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import PUBLISHED, read, save

from brian_dendbal import plots

COLOURS = {"none": "0.6", "partial": "#56B4E9", "full": "#0072B2"}
# Read by eye from the plots of van Driel et al. 2023.
TIMES = {"switch_s": {"full": 0.38, "partial": 0.63}, "latency_s": {"full": 0.43, "partial": 0.69}}

trials, spikes = read("correction_trials"), read("correction_spikes")
figure, (raster, calcium, times) = plt.subplots(1, 3, figsize=(10, 3.2))
plots.draw_raster(raster, spikes["time_s"] - 6, spikes["neuron"], 6)
raster.set_yticks(range(6), ["A", "B", "C", "-A", "-B", "-C"])
raster.set(xlabel="time from the mismatch (s)", ylabel="the neuron's decoder", title="B comes in place of A")
for name, rows in read("correction_calcium").by("mismatch").items():
    calcium.plot(rows["time_s"], 100 * rows["calcium"], color=COLOURS[name], label=name)
calcium.set(xlabel="time from the mismatch (s)", ylabel="mean dF/F of the neuron -A (%)")
calcium.legend(title="mismatch", loc="upper left")
for column, published in TIMES.items():
    for name, value in published.items():
        measured = trials.where(mismatch=name)[column]
        measured = measured[np.isfinite(measured)]
        label = f"{column.removesuffix('_s')},\n{name}"
        plots.draw_medians(times, [label] * len(measured), measured, color=COLOURS[name])
        times.plot([label], [value], color="k", **PUBLISHED)
times.plot([], [], color="k", label="published", **PUBLISHED)
times.set(ylabel="median time (s)", ylim=(0, 0.8))
times.legend(loc="lower right")
save(figure, __file__, f"Mismatch responses as corrections ({len(set(trials['trial']))} trials of each kind)")
