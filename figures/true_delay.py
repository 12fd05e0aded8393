"""Somatic learning against a true delay, beside the scan in which the delay is the time step."""

import matplotlib.pyplot as plt
from drawing import LOSS, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("true_delay_losses")
stepped, *_ = read("scenes_time_step_losses").by("scale").values()
figure, axes = plt.subplots(figsize=(6, 3.9))
for scheme, rows in losses.by("scheme").items():
    colour, scan = plots.scheme_colour(scheme), stepped.where(scheme=scheme)
    plots.draw_medians(axes, rows["delay_ms"], rows["loss"], color=colour, label=f"{scheme}, dt = 0.1 ms")
    axes.plot(scan["dt_ms"], scan["loss"], ":", color=colour, label=f"{scheme}, dt = delay (Fig 6A)")
plain_log(axes, "x", [0.1, 0.2, 0.3, 0.5, 1, 3, 10])
axes.set(xlabel="transmission delay (ms)", ylabel=LOSS)
axes.legend(loc="center right")
save(figure, __file__, f"A true delay, with 200 neurons on scenes ({scope(losses)})")
