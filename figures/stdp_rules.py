"""Three rules beside three data sets, with the error of each fit, and its error on conditions that it has not seen."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import read, save

TITLES = dict(
    sjostrom2001="Sjöström et al. 2001, visual cortex",
    wang2005="Wang et al. 2005, culture",
    hayama2013="Hayama et al. 2013, CA1",
)
LOOKS = [("#009E73", "o"), ("#0072B2", "v"), ("#56B4E9", "^"), ("#E69F00", "D"), ("#D55E00", "P")]

errors, conditions = read("stdp_rules_errors"), read("stdp_rules_conditions")
figure, panels = plt.subplots(3, figsize=(10.5, 9), height_ratios=(10, 13, 4.5))
for axes, (name, rows) in zip(panels, conditions.by("data").items(), strict=True):
    for place, (model, fit) in enumerate(rows.by("model").items()):
        [found], y = errors.where(data=name, model=model).rows, np.arange(len(fit.rows))
        if not place:
            axes.barh(y, 200 * fit["error"], 0.8, 100 * (fit["change"] - fit["error"]), color="0.87")
            axes.vlines(100 * fit["change"], y - 0.4, y + 0.4, "k", label="measured, with its standard error")
            axes.set(yticks=y, yticklabels=fit["condition"], ylim=(len(y) - 0.4, -0.6), title=TITLES[name])
        left_out = "undefined" if np.isnan(found["leave_one_out_E"]) else f"{found['leave_one_out_E']:.3g}"
        label = f"{model}\n{found['free']:g} free, E {round(found['E'], 3):.3g}, leave-one-out {left_out}"
        colour, marker = LOOKS[place]
        axes.plot(100 * fit["predicted"], y + 0.15 * (place - 2), marker, color=colour, label=label)
    axes.axvline(0, color="0.6", linewidth=0.7, zorder=0)
    axes.set_xlabel("change (%)")
    axes.use_sticky_edges = False
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
save(figure, __file__, "Each rule is fitted to each data set")
