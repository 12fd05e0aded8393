"""The model beside the measurements of Hayama et al. 2013."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import read, save

from brian_dendbal import plots

rows = read("stdp_hayama")
places = np.arange(len(rows.rows))
figure, axes = plt.subplots(figsize=(5.6, 3.6))
axes.bar(places - 0.18, rows["measured"], 0.34, yerr=rows["error"], capsize=3, color="0.7", label="measured")
bars = axes.bar(places + 0.18, rows["model"], 0.34, color=plots.scheme_colour("simultaneous"), label="model")
axes.bar_label(bars, fmt="%+.1f", padding=2)
axes.axhline(0, color="k", linewidth=0.7)
axes.set(xticks=places, xticklabels=rows["condition"], ylabel="change after 80 pairings (%)", ylim=(-55, 90))
axes.legend()
save(figure, __file__, "Hayama et al. 2013. The model's learning rate was fitted to these data.")
