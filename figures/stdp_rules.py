"""The errors of five rules on four data sets, and then the data beside the rules' fits."""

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
)
LOOKS = {
    "paper": ("#009E73", "o"),
    "paper, with a plateau": ("#009E73", "*"),
    "pair": ("#E69F00", "D"),
    "triplet": ("#D55E00", "P"),
    "Clopath": ("#0072B2", "v"),
    "calcium": ("#CC79A7", "s"),
}

errors, conditions = read("stdp_rules_errors"), read("stdp_rules_conditions")
places = dict(zip(TITLES, "ABCDE", strict=True))
figure, panels = plt.subplot_mosaic("TTT;ACD;BCE", figsize=(12, 9.5), height_ratios=(1, 1.25, 0.95))
shades = np.full((len(LOOKS), len(TITLES)), np.nan)
for row, model in enumerate(LOOKS):
    for column, name in enumerate(TITLES):
        for found in errors.where(data=name, model=model).rows:
            unseen = found["leave_one_out_E"]
            shades[row, column] = unseen
            text = "too few conditions" if np.isnan(unseen) else f"{float(f'{unseen:.3g}'):g}"
            text += f"  (fit {round(found['E'], 2):.3g}, {found['free']:g} free)" if found["free"] else ""
            panels["T"].text(column, row, text, ha="center", va="center")
panels["T"].imshow(shades, cmap="RdYlBu_r", norm=LogNorm(0.3, 100), aspect="auto", alpha=0.55)
panels["T"].set_xticks(range(len(TITLES)), TITLES.values())
panels["T"].set_yticks(range(len(LOOKS)), LOOKS)
panels["T"].tick_params(length=0, labeltop=True, labelbottom=False)
panels["T"].spines[:].set_visible(False)

handles: dict[str, Artist] = {}
for name, rows in conditions.by("data").items():
    axes, measured = panels[places[name]], rows.where(model="paper")
    axes.use_sticky_edges = False
    y, change, error = np.arange(len(measured.rows)), 100 * measured["change"], 100 * measured["error"]
    axes.barh(y, 2 * error, 0.8, change - error, color="0.87")
    handles["measured, with its standard error"] = axes.vlines(change, y - 0.4, y + 0.4, "k")
    for place, (model, (colour, marker)) in enumerate(LOOKS.items()):
        if fit := rows.where(model=model).rows:
            predicted = [100 * row["predicted"] for row in fit]
            [handles[model]] = axes.plot(predicted, y + 0.12 * (place - 2.5), marker, color=colour, markersize=4.5)
    axes.axvline(0, color="0.6", linewidth=0.7, zorder=0)
    axes.set(yticks=y, yticklabels=measured["condition"], ylim=(len(y) - 0.4, -0.6), xlabel="change (%)")
    axes.set_title(TITLES[name].replace(",\n", "\n").replace("\n", ", "))
figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))
save(figure, __file__, "Error E on conditions that a fit has not seen. About 1 is within the measurements' noise.")
