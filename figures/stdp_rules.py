"""The errors of six rules on five data sets, and then the data beside the rules' fits."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import read, save
from matplotlib.artist import Artist
from matplotlib.colors import LogNorm

TITLES = dict(
    sjostrom2001_trains="Sjöström 2001\nvisual cortex",
    sjostrom2001_unseen="its other seven,\nnot fitted",
    wang2005="Wang 2005\nculture",
    hayama2013="Hayama 2013\nCA1, inhibition",
    ngezahayo2000="Ngezahayo 2000\nCA1, clamp",
    letzkus2006="Letzkus 2006\ndendritic traces",
)
LOOKS = {
    "paper": ("#009E73", "o"),
    "paper, with a plateau": ("#009E73", "*"),
    "pair": ("#E69F00", "D"),
    "triplet": ("#D55E00", "P"),
    "Clopath": ("#0072B2", "v"),
    "calcium": ("#CC79A7", "s"),
    "Meissner-Bernard": ("#56B4E9", "^"),
}

errors, conditions = read("stdp_rules_errors"), read("stdp_rules_conditions")
places = dict(zip(TITLES, "ABCDEF", strict=True))
figure, panels = plt.subplot_mosaic("TTT;ACD;ACE;BCF", figsize=(14, 11), height_ratios=(1.2, 0.45, 0.65, 1.1))
models = [*LOOKS, "no change"]
shades = np.full((len(models), len(TITLES)), np.nan)
for row, model in enumerate(models):
    for column, name in enumerate(TITLES):
        for found in errors.where(data=name, model=model).rows:
            unseen = found["leave_one_out_E"]
            shades[row, column] = unseen
            text = f"{float(f'{unseen:.3g}'):g}"
            text += f"  (fit {round(found['E'], 2):.3g}, {found['free']:g} free)" if found["free"] else ""
            panels["T"].text(column, row, text, ha="center", va="center")
panels["T"].imshow(shades, cmap="RdYlBu_r", norm=LogNorm(0.3, 100), aspect="auto", alpha=0.55)
panels["T"].set_xticks(range(len(TITLES)), TITLES.values())
panels["T"].set_yticks(range(len(models)), models)
panels["T"].tick_params(length=0, labeltop=True, labelbottom=False)
panels["T"].spines[:].set_visible(False)

handles: dict[str, Artist] = {}
for name, rows in conditions.by("data").items():
    if name not in places:
        continue
    axes, measured = panels[places[name]], rows.where(model=rows["model"][0])
    axes.use_sticky_edges = False
    y, change, error = np.arange(len(measured.rows)), 100 * measured["change"], 100 * measured["error"]
    axes.barh(y, 2 * error, 0.8, change - error, color="0.87")
    handles["measured, with its standard error"] = axes.vlines(change, y - 0.4, y + 0.4, "k")
    for place, (model, (colour, marker)) in enumerate(LOOKS.items()):
        if fit := rows.where(model=model).rows:
            predicted = [100 * row["predicted"] for row in fit]
            [handles[model]] = axes.plot(predicted, y + 0.12 * (place - 3), marker, color=colour, markersize=4.5)
    axes.axvline(0, color="0.6", linewidth=0.7, zorder=0)
    axes.set(yticks=y, yticklabels=measured["condition"], ylim=(len(y) - 0.4, -0.6), xlabel="change (%)")
    axes.set_title(TITLES[name].replace(",\n", "\n").replace("\n", ", "))
figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))
save(figure, __file__, "Error E on conditions that a fit has not seen. About 1 is within the measurements' noise.")
