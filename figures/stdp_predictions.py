"""The paper's two predictions for experiments."""

import matplotlib.pyplot as plt
from drawing import letter, read, save

COLOURS = ("#56B4E9", "#0072B2", "k")
figure, panels = plt.subplot_mosaic("AB", figsize=(8.5, 3.4))
for (start, rows), colour in zip(read("stdp_balance").by("W_start").items(), COLOURS, strict=True):
    panels["A"].plot([0, *rows["pairings"]], [0.5 + start, *0.5 + rows["W"]], color=colour, label=f"from W = {start:g}")
panels["A"].set(xlabel="pairings", ylabel="imbalance on the dendrite, F + W", title="inhibition learns local balance")
for (delay, rows), colour in zip(read("stdp_sign").by("dt_k_ms").items(), COLOURS, strict=True):
    panels["B"].plot(-rows["W"], rows["dF"], color=colour, label=f"inhibition {delay:g} ms after the pairing")
panels["B"].set(
    xlabel="strength of inhibition, -W",
    ylabel=r"$\Delta F\,/\,\eta$ per pairing (ms)",
    title="inhibition sets the sign",
)
for axes in panels.values():
    axes.axhline(0, color="0.7", linewidth=0.7, zorder=0)
    axes.legend()
letter(panels)
save(figure, __file__, "The paper's two predictions for pairing experiments, with F = 0.5")
