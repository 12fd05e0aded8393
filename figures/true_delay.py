"""A true delay, beside the scan in which the delay is the time step."""

import matplotlib.pyplot as plt
from drawing import LOSS, SCENES_CAP, letter, mark_cap, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("true_delay_losses").capped(SCENES_CAP)
stepped = read("scenes_noise_losses").capped(SCENES_CAP).where(target_hz=5, du=0.13)
figure, panels = plt.subplot_mosaic("AB", figsize=(9.5, 3.9), sharey=True)
titles = ("the delay alone", "with a refractory period of one delay")
for refractory, (axes, title) in enumerate(zip(panels.values(), titles, strict=True)):
    for scheme, rows in losses.by("scheme").items():
        colour, scan = plots.scheme_colour(scheme), stepped.where(scheme=scheme)
        shown = (rows["refractory"] == refractory) | (rows["delay_ms"] == 0.1)  # At one step both are the same.
        spread = 1.04 ** (rows["seed"] - rows["seed"].mean())
        size, label = 8 if scheme == "somatic" else 4, f"{scheme}, dt = 0.1 ms"
        delays, loss = (rows["delay_ms"] * spread)[shown], rows["loss"][shown]
        axes.plot(delays, loss, "o", color=colour, markersize=size, label=label)
        axes.plot(*scan.median_losses("dt_ms"), ":", color=colour, label=f"{scheme}, dt = delay (Fig S8)")
    mark_cap(axes, SCENES_CAP)
    plain_log(axes, "x", [0.1, 0.2, 0.3, 0.4, 1])
    axes.set(xlabel="transmission delay (ms)", xlim=(0.085, 1.2), title=title)
panels["A"].set_ylabel(LOSS)
figure.legend(*panels["A"].get_legend_handles_labels(), loc="outside right center")
letter(panels)
save(
    figure,
    __file__,
    f"The delay makes somatic learning collapse, and not the time step\n200 neurons on scenes ({scope(losses)})",
)
