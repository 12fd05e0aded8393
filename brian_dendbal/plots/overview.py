"""Figures of runs and of sweeps."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import DendbalError
from ..runs.result import Run, require
from .panels import STYLE, draw_legend, draw_medians, draw_raster, draw_tiles, finish, literal, scheme_colour

MAX_RUNS = 24
MAX_FIELDS = 256
MAX_SNAPSHOTS = 12
LOSS_LABEL = "decoder loss"
_DASHES = ("-", "--", ":", "-.")


def plot(*runs: Run, out: str | Path | None = None) -> Figure:
    """Learning curves, and for each run its fields, test inputs above their reconstructions, and a raster."""
    if not 1 <= len(runs) <= MAX_RUNS:
        raise DendbalError(f"One figure takes 1 to {MAX_RUNS} runs, not {len(runs)}.")
    names = [require(Run, run).config.scheme.name for run in runs]
    with pyplot.rc_context(STYLE):
        figure = pyplot.figure(figsize=(10, 2.4 + 2.6 * len(runs)))
        grid = figure.add_gridspec(1 + len(runs), 3, width_ratios=(1, 1.35, 1.35))
        curves = figure.add_subplot(grid[0, :], xlabel="training images", ylabel=LOSS_LABEL, yscale="log")
        for row, run in enumerate(runs):
            colour, sample = scheme_colour(names[row]), run.sample
            label = literal(f"{names[row]}, seed {run.config.seed}")
            label += "" if run.status == "complete" else f" ({run.status})"
            dashes = _DASHES[names[:row].count(names[row]) % len(_DASHES)]
            curves.plot(run.test_positions, run.loss_curve, c=colour, ls=dashes, label=f"{label}: {run.loss:.3g}")
            if (mean := run.mean_pattern_loss) and mean not in [other.mean_pattern_loss for other in runs[:row]]:
                curves.axhline(mean, color="0.5", linewidth=0.8, label=f"mean pattern: {mean:.3g}")

            fields = figure.add_subplot(grid[1 + row, 0], title=f"{label}: fields F")
            _draw(fields, run.fields(run.F[:MAX_FIELDS]))
            fields.set_xlabel("It may not have learned: see `dendbal info`." * bool(run.warnings), color="#B2182B")
            pair = grid[1 + row, 1].subgridspec(2, 1)
            shown = {"test inputs": sample.images}
            shown |= {"reconstructions": sample.reconstructions()} if sample.plain_traces else {}
            limit = np.abs(run.fields(sample.images)).max() if run.config.preparation else 1
            less = ", less the mean" if run.config.preparation and "centre" in run.config.preparation.steps else ""
            for place, (title, images) in enumerate(shown.items()):
                _draw(figure.add_subplot(pair[place], title=title + less), run.fields(images), columns=8, limit=limit)
            raster = figure.add_subplot(grid[1 + row, 2], title="spikes", xlim=(0, float(sample.duration)))
            draw_raster(
                raster, sample.spike_steps * float(sample.parameters.dt), sample.spike_neurons, len(run.F), colour
            )
        curves.yaxis.set_major_formatter("{x:g}")
        curves.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "2357" else "")
        draw_legend(curves, curves.get_lines(), ncols=1 + len(runs) // 7)
        return finish(figure, out)


def plot_snapshots(run: Run, out: str | Path | None = None) -> Figure:
    """The fields as they form, at up to 12 of the run's snapshots and on one colour scale."""
    if not require(Run, run).snapshots:
        raise DendbalError("This run has no snapshots. Train with snapshots=12, or another number.")
    count = min(len(run.snapshots["images"]), MAX_SNAPSHOTS)
    places = np.linspace(0, len(run.snapshots["images"]) - 1, count).round().astype(int)
    stacks = [run.fields(run.snapshots["F"][place, :MAX_FIELDS]) for place in places]
    with pyplot.rc_context(STYLE):
        rows, columns = math.ceil(count / 6), min(count, 6)
        figure = pyplot.figure(figsize=(1.8 * columns, 2 * rows))
        for number, (place, stack) in enumerate(zip(places, stacks, strict=True)):
            axes = figure.add_subplot(rows, columns, number + 1, title=f"{run.snapshots['images'][place]:,} images")
            _draw(axes, stack, limit=np.abs(stacks).max())
        return finish(figure, out)


def _draw(axes: Axes, stack: np.ndarray, **options: Any) -> None:
    draw_tiles(axes, stack, stack.shape[1:], **options)


def plot_sweep(rows: Sequence[Mapping[str, Any]], units: Mapping[str, str], out: Path) -> Figure:
    """Loss against the first varied name, with a line for each scheme and each value of the other names."""
    along, *others = list(units) or ["scheme"]
    lines: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in rows:
        if row["status"] == "complete":
            lines.setdefault((row["scheme"], "".join(f", {x} = {row[x]}" for x in others)), []).append(row)
    with pyplot.rc_context(STYLE):
        figure, axes = pyplot.subplots(figsize=(5.5, 3.8))
        dashes = dict(zip(dict.fromkeys(rest for _, rest in lines), itertools.cycle(_DASHES)))
        for (scheme, rest), members in lines.items():
            x = [literal(row[along]) if isinstance(row[along], str) else row[along] for row in members]
            style = dict(color=scheme_colour(scheme), linestyle=dashes[rest], label=literal(scheme + rest))
            draw_medians(axes, x, [row["loss"] for row in members], **style)
        means = {row[along]: row["mean_pattern_loss"] for x in lines.values() for row in x if row["mean_pattern_loss"]}
        mean_lines = []
        if means:
            x = [literal(place) if isinstance(place, str) else place for place in means]
            mean_lines = axes.plot(x, [*means.values()], "_", color="0.5", markersize=14, label="mean pattern")
        axes.set(xlabel=f"{along} ({units[along]})" if units.get(along) else along, ylabel=LOSS_LABEL)
        axes.set_title("Medians over seeds, with 95% bootstrap intervals")
        if lines:
            draw_legend(axes, [*mean_lines, *axes.containers])
        return finish(figure, out)
