"""What the figure scripts share: their options, reading tables, and a few panels."""

import argparse
import csv
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brian_dendbal import plots

HERE = Path(__file__).resolve().parent
LOSS = "decoder loss"
STEP = r"time step and delay $\Delta t$ (ms)"
SCENES_CAP = 0.15  # A network that never fires has a loss of 0.135 on the scenes.
EXCITATION, INHIBITION = "#B2182B", "#2166AC"
PUBLISHED: dict[str, Any] = dict(linestyle="", marker="D", markerfacecolor="none", markersize=6, zorder=5)

_parser = argparse.ArgumentParser(description="Draw this figure from its tables.")
_parser.add_argument("--tables", type=Path, default=HERE / "data", help="where the CSV files are")
_parser.add_argument("--out", type=Path, default=HERE, help="where the figure goes")
_parser.add_argument("--pdf", action="store_true", help="also write a PDF")
_options = _parser.parse_args()
plt.rcParams.update(plots.STYLE)


class Table:
    """Rows of a CSV file. `table[name]` is a column, and `where` selects rows."""

    def __init__(self, rows: list[dict[str, Any]]) -> None:
        self.rows = rows

    def __getitem__(self, name: str) -> Any:
        return np.array([row[name] for row in self.rows])

    def where(self, **wanted: Any) -> "Table":
        return Table([row for row in self.rows if all(row[name] == value for name, value in wanted.items())])

    def by(self, name: str) -> dict[Any, "Table"]:
        return {value: self.where(**{name: value}) for value in dict.fromkeys(row[name] for row in self.rows)}

    def capped(self, top: float) -> "Table":
        """The rows with `top` for each higher loss, and for that of a diverged run, which has none."""
        return Table([{**row, "loss": np.fmin(row["loss"], top)} for row in self.rows])

    def median_losses(self, along: str) -> tuple[np.ndarray, np.ndarray]:
        """The values of the column `along` in rising order, and the median loss at each."""
        values = np.unique(self[along])
        return values, np.array([np.median(self.where(**{along: value})["loss"]) for value in values])


def read(name: str, folder: Path | None = None) -> Table:
    path = (folder or _options.tables) / f"{name}.csv"
    if not path.exists():
        raise SystemExit(f"{path} is missing. Its script in protocols/ writes it.")
    with path.open(newline="") as file:
        return Table([{key: _number(text) for key, text in row.items()} for row in csv.DictReader(file)])


def _number(text: str) -> float | str:
    try:
        return float(text or "nan")  # An empty cell is a value that does not apply.
    except ValueError:
        return text


def scope(losses: Table) -> str:
    """The length and the number of seeds, for a title. It is a range if some seeds were run at only some points."""
    points_per_seed = [len(rows.rows) for rows in losses.by("seed").values()]
    all_seeds = len(points_per_seed)
    seeds_at_every_point = points_per_seed.count(max(points_per_seed))
    seeds = str(all_seeds) if seeds_at_every_point == all_seeds else f"{seeds_at_every_point} to {all_seeds}"
    scale = losses["scale"][0]
    length = "full length" if scale == 1 else f"{100 * scale:.3g}% of the full length"
    return f"{length}, {seeds} seed{'s' * (all_seeds > 1)}"


def draw_fields(axes: Axes, fields: Table, title: str, columns: int | None = None, most: int | None = None) -> None:
    axes.set_title(title)
    if not fields.rows:
        axes.axis("off")
        return
    rows = np.array([text.split() for text in fields["pixels"][:most]], dtype=float)
    side = round(rows.shape[1] ** 0.5)
    plots.draw_tiles(axes, rows, (side, side), columns, limit=100)


def draw_curves(axes: Axes, curves: Table) -> None:
    """A line for each seed, coloured by scheme."""
    for scheme, rows in curves.by("scheme").items():
        for index, seed in enumerate(rows.by("seed").values()):
            style: dict[str, Any] = dict(color=plots.scheme_colour(scheme), label=None if index else scheme)
            axes.plot(seed["images"] / 1000, seed["loss"], linewidth=1, **style)
    axes.set(xlabel="training images (thousands)", ylabel=LOSS)


def draw_losses(axes: Axes, losses: Table, along: str, value: str = "loss") -> None:
    """Medians over seeds with 95% bootstrap intervals, coloured by scheme."""
    for scheme, rows in losses.by("scheme").items():
        plots.draw_medians(axes, rows[along], rows[value], color=plots.scheme_colour(scheme), label=scheme)
    axes.set_ylabel(LOSS)


def mark_cap(axes: Axes, top: float) -> None:
    """The line on which the losses of `Table.capped` end."""
    axes.axhline(top, color="0.7", linewidth=0.8, zorder=0, label="higher, or diverged")


def mark_published(axes: Axes, name: str, label: str = "published") -> None:
    for scheme, rows in published_losses(name).by("scheme").items():
        axes.plot(rows["x"], rows["loss"], color=plots.scheme_colour(scheme), **PUBLISHED)
    axes.plot([], [], color="k", label=label, **PUBLISHED)


def published_losses(case: str) -> Table:
    return read("published", HERE).where(case=case)


def plain_log(axes: Axes, axis: str, ticks: list[float]) -> None:
    axes.set(**{f"{axis}scale": "log"})
    chosen = axes.xaxis if axis == "x" else axes.yaxis
    chosen.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    chosen.set_minor_formatter("")


def letter(panels: dict[Any, Axes]) -> None:
    """Panels named by a capital letter are labelled with it."""
    for name, axes in panels.items():
        if name.isupper() and len(name) == 1:
            axes.set_title(name, loc="left", fontweight="bold", fontsize=11)


def save(figure: Figure, script: str, title: str) -> None:
    figure.suptitle(title)
    _options.out.mkdir(parents=True, exist_ok=True)
    for ending in ("png", "pdf")[: 1 + _options.pdf]:
        figure.savefig(_options.out / f"{Path(script).stem}.{ending}")
