"""Whether the top-down prediction helps to reconstruct bars that are partly hidden or noisy."""

import matplotlib.pyplot as plt
from drawing import read, save, scope

from brian_dendbal import plots

losses, conditions = read("hierarchy_losses"), read("hierarchy_errors").by("images")
figure, panels = plt.subplots(1, len(conditions) + 1, figsize=(11, 2.9), sharex=True)
for axes, (name, rows) in zip(panels, conditions.items(), strict=False):
    plots.draw_medians(axes, rows["gain"], rows["error"], color="k")
    axes.set(title=name, xlabel="top-down gain", ylim=(0, None))
panels[0].set_ylabel("squared error against the clean image")
plots.draw_medians(panels[-1], losses["gain"], losses["bars_found"], color="k")
panels[-1].set(title="single bars found", xlabel="top-down gain", ylim=(0, 17), yticks=[0, 4, 8, 12, 16])
save(figure, __file__, f"Top-down prediction on spoilt bars ({scope(losses)})")
