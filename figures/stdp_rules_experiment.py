"""An experiment that tells the rules apart: the same spikes, with another potential in the dendrite."""

import matplotlib.pyplot as plt
from drawing import read, save

LABELS = dict(
    depolarisation="steady depolarisation, in peaks of the input's potential",
    inhibition_ms="time of one inhibitory spike after the input (ms)",
)
LOOKS = [("#0072B2", "-"), ("#E69F00", "-"), ("#D55E00", ":")]

figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.4))
for axes, (varied, rows) in zip(panels, read("stdp_rules_experiment").by("varied").items(), strict=True):
    for (model, curve), (colour, dashes) in zip(rows.by("model").items(), LOOKS, strict=True):
        axes.plot(curve["x"], 100 * curve["change"], dashes, color=colour, linewidth=2, label=model.partition(",")[0])
    axes.axhline(0, color="0.6", linewidth=0.7, zorder=0)
    axes.set(xlabel=LABELS[varied], ylabel="predicted change (%)")
panels[0].legend()
save(
    figure, __file__, "80 pairings at 1 Hz, the neuron 5 ms after the input. Each rule is fitted to Hayama et al. 2013."
)
