"""The search over local rules: its course, its winners' coefficients, and their losses beside the paper's two rules."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import letter, read, save

from brian_dendbal import plots

COLOURS = {"Hebbian-like": plots.scheme_colour("somatic"), "errors": plots.scheme_colour("simultaneous")}
COLOURS |= {"all terms": "#332288", "no dendrite": "#56B4E9"}
SHARE = "loss / the mean pattern's"

course, rules, tests = (read(f"rule_search_{name}") for name in ("course", "rules", "tests"))
cases = tests.by("case")
figure = plt.figure(figsize=(11.5, 7.4))
grid = figure.add_gridspec(2, 1)
top, bottom = (figure.add_subfigure(cell) for cell in (grid[0], grid[1]))
panels = top.subplot_mosaic("AB", width_ratios=(2, 3)) | bottom.subplot_mosaic("CDEF")

axes = panels["A"]
for name, rows in course.by("rule").items():
    for number, search in enumerate(rows.by("search").values()):
        axes.plot(search["candidates"], search["median"], color=COLOURS[name], lw=1, label=None if number else name)
for name in ("Hebbian-like", "errors"):
    axes.axhline(np.median(next(iter(cases.values())).where(rule=name)["loss"]), c=COLOURS[name], ls="--", label=name)
axes.set(xlabel="candidates tried", ylabel=f"median {SHARE}", ylim=(0.26, 0.52), title="Each search, on 4 x 4 bars")
axes.legend(loc="upper right")

names = [f"{row['rule']} {row['search']:.0f}" if row["rule"] in course["rule"] else row["rule"] for row in rules.rows]
order = sorted(range(len(names)), key=lambda row: [*COLOURS].index(rules.rows[row]["rule"].split(",")[0]))
terms = [name for name in rules.rows[0] if name not in ("rule", "search")]
coefficients = np.array([rules[term][order] for term in terms]).T
axes = panels["B"]
axes.imshow(coefficients, cmap="RdBu_r", vmin=-1.3, vmax=1.3, aspect="auto")
for row, column in np.argwhere(coefficients):
    axes.text(column, row, f"{coefficients[row, column]:.2f}", ha="center", va="center", size=7)
axes.set_xticks(range(len(terms)), terms, size=7.5)
axes.set_yticks(range(len(names)), [names[row] for row in order])
axes.set_title("Coefficients. The last three terms are those of the dendrite's potential.")

for panel, highest, (case, rows) in zip("CDEF", (0.5, 0.5, 0.35, 2.6), cases.items(), strict=False):
    axes = panels[panel]
    for place, rule in enumerate(rules.rows[row] for row in order):
        losses = rows.where(rule=rule["rule"], search=rule["search"])["loss"]
        colour, shown = COLOURS[rule["rule"].split(",")[0]], losses[losses < highest]
        axes.plot(shown, np.full(len(shown), place), "o", color=colour, alpha=0.7)
        beyond = [f"{loss:.2g}" for loss in losses[losses >= highest]]
        beyond += [f"{np.isnan(losses).sum()} diverged"] * bool(np.isnan(losses).any())
        axes.text(highest, place, ", ".join(beyond), color=colour, ha="right", va="center", size=7.5)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=SHARE, title=case)
    axes.set_xlim(right=highest)
    axes.set_yticks(range(len(names)), [names[row] if panel == "C" else "" for row in order])
    axes.grid(axis="x", color="0.9")
letter(panels)
save(
    figure,
    __file__,
    "A search over local rules, beside the paper's two. In C to F a dot is a seed, and a number is off the scale.",
)
