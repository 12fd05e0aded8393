"""Somatic and dendritic learning on all ten digits: accuracy, forgetting, and recovery from lost neurons."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import LOSS, letter, read, save, scope

from brian_dendbal import plots

codes, courses, readouts = (read(f"digits_study_{name}") for name in ("codes", "courses", "readouts"))
figure, panels = plt.subplot_mosaic("ACE;BDF", figsize=(11, 6.4))

for panel, column, label in (("A", "loss", LOSS), ("B", "accuracy", "accuracy of a linear readout")):
    axes = panels[panel]
    for row in sorted(codes.rows, key=lambda row: row["code"] != "network"):
        is_network = row["code"] in ("network", "shuffled")
        name = row["scheme"] if row["code"] == "network" else row["code"]
        axes.plot(row[column], name, "o", color=plots.scheme_colour(row["scheme"]) if is_network else "0.4", alpha=0.7)
    axes.set(xlabel=label)
    axes.grid(color="0.9")
    axes.invert_yaxis()
panels["A"].set_title("30 neurons or components")

for name, (top, bottom), title, what in (
    ("forgetting", "CD", "Digits 0 to 4, while 5 to 9 are learned", "on 0 to 4"),
    ("lesion", "EF", "After 15 of the 30 neurons are silenced", "on all digits"),
):
    for scheme, rows in courses.where(experiment=name).by("scheme").items():
        colour, thousands = plots.scheme_colour(scheme), rows["images"] / 1000
        plots.draw_medians(panels[top], thousands, rows["old_loss"], color=colour, label=scheme)
        plots.draw_medians(
            panels[bottom], thousands, rows["kept_accuracy"], color=colour, label=f"{scheme}, kept readout"
        )
        new = readouts.where(experiment=name, scheme=scheme)
        ends = np.repeat([0, thousands.max()], len(new.rows)).tolist()
        style = dict(color=colour, ls="", marker="D", mfc="none", label=f"{scheme}, fitted anew")
        plots.draw_medians(panels[bottom], ends, [*new["before"], *new["after"]], **style)
    panels[top].set(title=title, ylabel=f"{LOSS} {what}", xlabel="further images (thousands)")
    panels[bottom].set(ylabel=f"accuracy {what}", xlabel="further images (thousands)")
panels["C"].legend()
panels["D"].legend()
letter(panels)
save(figure, __file__, f"Somatic and dendritic learning on all ten digits ({scope(readouts)}; medians, 95% intervals)")
