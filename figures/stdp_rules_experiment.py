"""How well each candidate experiment would tell the paper's rule from its nearest rival."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import read, save

TITLES = dict(sjostrom2001_trains="Fitted to visual cortex", hayama2013="Fitted to CA1")
VARIED = dict(rate_hz="rate of pairings (Hz)", inhibition_ms="inhibitory spike after the input (ms)")

studies = read("stdp_rules_experiment").by("data")
figure, panels = plt.subplots(1, len(studies), figsize=(5 * len(studies), 3.8), squeeze=False)
for axes, (name, candidates) in zip(panels[0], sorted(studies.items(), reverse=True), strict=True):
    lags, others, first = np.unique(candidates["neuron_ms"]), np.unique(candidates["x"]), candidates.rows[0]
    separation = np.zeros((len(others), len(lags)))
    for row in candidates.rows:
        y, x = np.searchsorted(others, row["x"]), np.searchsorted(lags, row["neuron_ms"])
        separation[y, x] = row["separation"]
        text = "-" if np.isnan(row["cells"]) else f"{row['cells']:g}"
        axes.text(x, y, text, ha="center", va="center", fontweight="bold" if row is first else "normal")
    image = axes.imshow(separation, cmap="YlOrBr", vmin=0, vmax=4, origin="lower", aspect="auto")
    axes.set_xticks(range(len(lags)), [f"{lag:g}" for lag in lags])
    axes.set_yticks(range(len(others)), [f"{other:g}" for other in others])
    axes.set(xlabel="neuron's spike after the input (ms)", ylabel=VARIED[first["varied"]])
    axes.set_title(f"{TITLES[name]}, against the {first['rival']} rule")
figure.colorbar(image, ax=panels, label="separation")
save(
    figure,
    __file__,
    "Cells needed to tell the paper's rule from its nearest rival. A dash: no number of cells will do.",
)
