"""How much compartments may leak into each other."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import LOSS, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("coupling_losses")
figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.5))
lines = {"rows": ("a row of pixels on each branch", "#1B7837", "o"), "scattered": ("scattered pixels", "k", "s")}
for axes, (value, label) in zip(panels, {"loss": LOSS, "bars_found": "single bars found, of 16"}.items(), strict=True):
    for scheme, (name, colour, marker) in lines.items():
        rows = losses.where(scheme=scheme)
        plots.draw_medians(axes, rows["G"], rows[value], color=colour, marker=marker, label=name)
    for scheme, name in (("simultaneous", "isolated compartments"), ("somatic", "somatic scheme")):
        level = np.median(losses.where(scheme=scheme)[value])
        axes.axhline(level, color=plots.scheme_colour(scheme), linewidth=1, linestyle="--", label=name)
    plain_log(axes, "x", [0.1, 1, 10, 100])
    axes.set(xlabel="conductance G between neighbours, in units of the leak", ylabel=label)
panels[0].legend()
save(
    figure,
    __file__,
    f"Coupling between compartments harms the fields before the loss\nBars at p = 0.8 ({scope(losses)})",
)
