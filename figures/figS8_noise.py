"""Fig S8: the scan of Fig 6A at other noise levels and firing rates."""

import matplotlib.pyplot as plt
from drawing import LOSS, SCENES_CAP, STEP, draw_losses, letter, mark_cap, mark_published, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("scenes_noise_losses").capped(SCENES_CAP)
low_rate = read("scenes_low_rate_losses").capped(SCENES_CAP)
figure, panels = plt.subplot_mosaic("ABC", figsize=(12, 3.9), sharey=True)
for axes, (rate, at_rate) in zip(panels.values(), losses.by("target_hz").items(), strict=False):
    for scheme, of_scheme in at_rate.by("scheme").items():
        for (du, rows), dashes, marker in zip(of_scheme.by("du").items(), ("-", "--", ":", "-."), "os^v", strict=False):
            style = dict(color=plots.scheme_colour(scheme), linestyle=dashes, marker=marker)
            plots.draw_medians(axes, rows["dt_ms"], rows["loss"], label=rf"{scheme}, $\Delta u$ = {du:g}", **style)
    axes.set_title(f"{rate:g} Hz, {scope(losses)}")
draw_losses(panels["C"], low_rate, "dt_ms")
panels["C"].set(ylabel="", title=f"1.5 Hz, {scope(low_rate)}")
for axes, case in zip(panels.values(), ("time_step", "low_rate", "low_rate"), strict=True):
    mark_published(axes, case, r"published, $\Delta u$ = 0.13")
    mark_cap(axes, SCENES_CAP)
    plain_log(axes, "x", [0.2, 0.4, 1, 3, 7])
    axes.set_xlabel(STEP)
panels["A"].set_ylabel(LOSS)
figure.legend(*panels["A"].get_legend_handles_labels(), loc="outside right center")
letter(panels)
save(figure, __file__, "Fig S8. Somatic learning collapses at every noise level and rate (200 neurons on scenes)")
