"""How slow, and how nonlinear, a dendrite may be."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import LOSS, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("dendrites_losses")
figure, panels = plt.subplots(2, 2, figsize=(8.5, 5.5), sharex="col", sharey="row")
changes = {
    "leaky": ("tau_d_ms", "time constant of the dendrite (ms)", [0.5, 1, 2, 3, 5]),
    "saturating": ("u_max", "largest output of a dendrite", [0.125, 0.25, 0.5, 1, 2]),
}
for column, (scheme, (along, label, ticks)) in zip(panels.T, changes.items(), strict=True):
    rows = losses.where(scheme=scheme)
    for axes, value in zip(column, ("loss", "bars_found"), strict=True):
        plots.draw_medians(axes, rows[along], rows[value], color="k", label=f"{scheme} dendrites")
        for other, name in {"simultaneous": "plain dendrites", "somatic": "somatic scheme"}.items():
            axes.axhline(np.median(losses.where(scheme=other)[value]), color=plots.scheme_colour(other), label=name)
    plain_log(column[1], "x", ticks)
    column[1].set_xlabel(label)
    column[0].legend()
panels[0, 0].set_ylabel(LOSS)
panels[1, 0].set_ylabel("single bars found, of 16")
save(
    figure,
    __file__,
    f"Dendrites may be slow up to 2 ms, and saturate at half a pixel\nBars at p = 0.8 ({scope(losses)})",
)
