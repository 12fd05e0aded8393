"""Whether the top-down prediction helps to reconstruct bars that are partly hidden or noisy."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import read, save, scope

from brian_dendbal import plots

losses, conditions = read("hierarchy_losses"), read("hierarchy_errors").by("images")
figure, panels = plt.subplots(1, len(conditions), figsize=(10, 3), sharex=True, sharey=True)
for axes, (name, rows) in zip(panels, conditions.items(), strict=True):
    without = {seed: of_seed["error"][0] for seed, of_seed in rows.where(gain=0).by("seed").items()}
    changes = [100 * (row["error"] / without[row["seed"]] - 1) for row in rows.rows]
    plots.draw_medians(axes, rows["gain"], changes, color="k")
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.set(title=f"{name}\n(error at gain 0: {np.median([*without.values()]):.3f})", xlabel="top-down gain")
panels[0].set_ylabel("change of the squared error\nagainst the clean image (%)")
save(figure, __file__, f"Top-down prediction hardly helps on spoilt bars ({scope(losses)})")
