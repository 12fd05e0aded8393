"""The paper's two proposed experiments, under dendritic and under somatic balance."""

import matplotlib.pyplot as plt
from drawing import EXCITATION, INHIBITION, read, save, scope

from brian_dendbal import plots

TITLES = {"simultaneous": "Dendritic balance", "somatic": "Somatic balance"}
PLACES = {"dendrite": "the dendrite whose\ninput is doubled", "neighbour": "its neighbour", "soma": "the soma"}

balance, plasticity = read("predictions_balance"), read("predictions_plasticity")
figure, panels = plt.subplots(2, 4, figsize=(12, 5.6), sharex="col", sharey="col")
for row, (scheme, title) in zip(panels, TITLES.items(), strict=True):
    for axes, (place, name) in zip(row, PLACES.items(), strict=False):
        rows = balance.where(scheme=scheme, place=place)
        for current, colour in (("excitation", EXCITATION), ("inhibition", INHIBITION)):
            plots.draw_medians(axes, rows["time_s"], rows[current], color=colour, label=current, markersize=2.5)
        axes.axvline(0, color="0.7", linewidth=0.8)
        axes.set(title=name if scheme == "simultaneous" else "")
    row[0].set_ylabel(f"{title}\nmean current while the input is on")
    rows = plasticity.where(scheme=scheme)
    plots.draw_medians(row[3], rows["inhibition"], rows["change"], color="k", label="on the inhibited dendrite")
    plots.draw_medians(row[3], rows["inhibition"], rows["neighbour"], color="0.6", label="on its neighbour")
    row[3].axhline(0, color="0.7", linewidth=0.8)
    row[3].set_ylabel("change of the synapse (%)")
for axes in panels[1, :3]:
    axes.set(xlabel="time from the doubling (s)", ylim=(-0.03 * axes.get_ylim()[1], None))
panels[1, 3].set_xlabel("inhibitory current during pairing")
panels[0, 3].set_title("20 pairings of input and firing")
panels[0, 0].legend(loc="lower right")
panels[1, 3].legend(loc="lower left")
save(
    figure, __file__, f"Unbalancing a dendrite, and inhibiting it during pairing ({scope(read('predictions_losses'))})"
)
