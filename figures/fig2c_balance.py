"""Fig 2C: excitation and inhibition balance at the soma and at single dendrites."""

import matplotlib.pyplot as plt
from drawing import EXCITATION, INHIBITION, read, save, scope

losses = read("balance_losses")
figure, panels = plt.subplots(3, sharex=True, figsize=(7, 4.8))
for axes, (place, rows) in zip(panels, read("balance_currents").by("place").items(), strict=True):
    axes.plot(rows["time_s"], rows["excitation"], color=EXCITATION, label="excitation")
    axes.plot(rows["time_s"], rows["inhibition"], color=INHIBITION, label="inhibition")
    axes.plot(rows["time_s"], rows["excitation"] + rows["inhibition"], color="0.45", linewidth=0.7, label="sum")
    correlation = losses[f"correlation_{place.replace(' ', '_')}"][0]
    axes.set(ylabel="input (a.u.)", title=f"{place}: excitation and inhibition correlate with r = {correlation:.2f}")
panels[-1].set_xlabel("time (s)")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
save(
    figure,
    __file__,
    f"Fig 2C. Inhibition tracks excitation at the soma and on dendrites\nOne of 80 neurons on scenes ({scope(losses)})",
)
