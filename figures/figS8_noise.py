"""Fig S8: the scan of Fig 6A at other noise levels and firing rates."""

import matplotlib.pyplot as plt
from drawing import LOSS, STEP, letter, mark_published, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("scenes_noise_losses")
figure, panels = plt.subplot_mosaic("AB", figsize=(9.5, 3.9), sharey=True)
for axes, (rate, at_rate) in zip(panels.values(), losses.by("target_hz").items(), strict=False):
    for scheme, of_scheme in at_rate.by("scheme").items():
        for (du, rows), dashes, marker in zip(of_scheme.by("du").items(), ("-", "--", ":", "-."), "os^v", strict=False):
            style = dict(color=plots.scheme_colour(scheme), linestyle=dashes, marker=marker)
            plots.draw_medians(axes, rows["dt_ms"], rows["loss"], label=rf"{scheme}, $\Delta u$ = {du:g}", **style)
    mark_published(axes, "time_step" if rate == 5 else "low_rate", r"published, $\Delta u$ = 0.13")
    plain_log(axes, "x", [0.2, 0.4, 1, 3, 7])
    axes.set(xlabel=STEP, title=f"{rate:g} Hz per neuron")
panels["A"].set_ylabel(LOSS)
figure.legend(*panels["A"].get_legend_handles_labels(), loc="outside right center")
letter(panels)
save(figure, __file__, f"Fig S8. 200 neurons on scenes ({scope(losses)})")
