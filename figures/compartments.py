"""How many compartments the benefit of dendritic learning needs."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import LOSS, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("compartments_losses")
dendritic, somatic = losses.where(scheme="simultaneous"), losses.where(scheme="somatic")
figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.5))
for axes, (value, label) in zip(panels, {"loss": LOSS, "bars_found": "single bars found, of 16"}.items(), strict=True):
    for grouping, colour, marker in (("neighbours", plots.scheme_colour("simultaneous"), "o"), ("random", "k", "s")):
        rows = dendritic.where(grouping=grouping)
        plots.draw_medians(axes, rows["compartments"], rows[value], color=colour, marker=marker, label=grouping)
    axes.axhline(np.median(somatic[value]), color=plots.scheme_colour("somatic"), label="somatic scheme")
    plain_log(axes, "x", [1, 2, 4, 8, 16, 32, 64])
    axes.set(xlabel="compartments per neuron, for 64 inputs", ylabel=label)
panels[0].legend()
save(figure, __file__, f"Eight compartments of neighbouring inputs keep the benefit\nBars at p = 0.8 ({scope(losses)})")
