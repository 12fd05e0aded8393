"""Whether interneurons can carry the dendritic balance, and how few."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import LOSS, mark_cap, plain_log, read, save, scope

from brian_dendbal import plots

CAP = 0.5  # A network in bursts can have any loss.

losses = read("interneurons_losses").capped(CAP)
tasks = [(size, dt, rows) for size, task in losses.by("size").items() for dt, rows in task.by("dt_ms").items()]
figure, panels = plt.subplots(2, len(tasks), figsize=(10, 5.5), sharex="col", squeeze=False)
for column, (size, dt, task) in zip(panels.T, tasks, strict=True):
    for axes, value in zip(column, ("loss", "bars_found"), strict=True):
        for kind, style in {"point": dict(color="0.5", marker="s"), "dendritic": dict(color="k")}.items():
            rows = task.where(scheme=kind)
            plots.draw_medians(axes, rows["interneurons"], rows[value], label=f"{kind} interneurons", **style)
        for other, name in {"simultaneous": "direct inhibition", "somatic": "somatic scheme"}.items():
            axes.axhline(np.median(task.where(scheme=other)[value]), color=plots.scheme_colour(other), label=name)
    mark_cap(column[0], CAP)
    plain_log(column[0], "y", [x for x in (0.02, 0.03, 0.05, 0.1, 0.2, 0.3, CAP) if x > 0.9 * min(task["loss"])])
    column[1].set_yticks(np.linspace(0, 2 * size, 5))
    column[0].set(title=f"{size:g} x {size:g} bars, dt = {dt:g} ms", ylabel=LOSS)
    column[1].set(xlabel=f"interneurons, for {2 * size:g} coding neurons", ylabel=f"single bars found, of {2 * size:g}")
    plain_log(column[1], "x", sorted(set(task.where(scheme="point")["interneurons"])))
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
save(figure, __file__, f"Balance through interneurons takes about one for each coding neuron ({scope(losses)})")
