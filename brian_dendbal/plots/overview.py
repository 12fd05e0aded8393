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
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from ..errors import DendbalError
from ..runs.result import Run, require
from .panels import STYLE, draw_legend, draw_medians, draw_raster, draw_tiles, finish, literal, scheme_colour

MAX_RUNS = 24
MAX_FIELDS = 256
MAX_SNAPSHOTS = 12
LOSS_LABEL = "decoder loss"
_DASHES = ("-", "--", ":", "-.")

SweepRow = Mapping[str, Any]  # One run's line of a sweep's summary table, by column.


def plot(*runs: Run, out: str | Path | None = None) -> Figure:
    """Plot the learning curves, and for each run its fields, test inputs above their reconstructions, and a raster."""
    if not 1 <= len(runs) <= MAX_RUNS:
        raise DendbalError(f"One figure takes 1 to {MAX_RUNS} runs, not {len(runs)}.")
    for run in runs:
        require(Run, run)
    with pyplot.rc_context(STYLE):
        figure = pyplot.figure(figsize=(10, 2.4 + 2.6 * len(runs)))
        grid = figure.add_gridspec(1 + len(runs), 3, width_ratios=(1, 1.35, 1.35))
        curves = figure.add_subplot(grid[0, :], xlabel="training images", ylabel=LOSS_LABEL, yscale="log")
        _draw_learning_curves(curves, runs)
        for row, run in enumerate(runs, start=1):
            _add_fields(figure, grid[row, 0], run)
            _add_reconstructions(figure, grid[row, 1], run)
            _add_raster(figure, grid[row, 2], run)
        return finish(figure, out)


def _label(run: Run) -> str:
    label = literal(f"{run.config.scheme.name}, seed {run.config.seed}")
    return label if run.status == "complete" else f"{label} ({run.status})"


def _draw_learning_curves(axes: Axes, runs: Sequence[Run]) -> None:
    """Draw each run's test loss, and each distinct loss of the mean pattern. Runs of one scheme differ in dashes."""
    for number, run in enumerate(runs):
        earlier = runs[:number]
        name = run.config.scheme.name
        same_scheme = sum(other.config.scheme.name == name for other in earlier)
        dashes = _DASHES[same_scheme % len(_DASHES)]
        label = f"{_label(run)}: {run.loss:.3g}"
        axes.plot(run.test_positions, run.loss_curve, c=scheme_colour(name), ls=dashes, label=label)
        mean_loss = run.mean_pattern_loss
        if mean_loss and mean_loss not in [other.mean_pattern_loss for other in earlier]:
            axes.axhline(mean_loss, color="0.5", linewidth=0.8, label=f"mean pattern: {mean_loss:.3g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(_minor_tick_label)
    draw_legend(axes, axes.get_lines(), ncols=1 + len(runs) // 7)


def _minor_tick_label(value: float, _tick: float) -> str:
    """Label only the ticks at 2, 3, 5 and 7 times a power of ten, so that the labels do not overlap."""
    first_digit = f"{value:e}"[0]
    return f"{value:g}" if first_digit in "2357" else ""


def _add_fields(figure: Figure, cell: SubplotSpec, run: Run) -> None:
    axes = figure.add_subplot(cell, title=f"{_label(run)}: fields F")
    _draw_stack(axes, run.fields(run.F[:MAX_FIELDS]))
    axes.set_xlabel("It may not have learned: see `dendbal info`." if run.warnings else "", color="#B2182B")


def _add_reconstructions(figure: Figure, cell: SubplotSpec, run: Run) -> None:
    """Add the run's sample of test inputs and, if they can be computed, their reconstructions on the same scale."""
    sample = run.sample
    preparation = run.config.preparation
    halves = cell.subgridspec(2, 1)
    panels = {"test inputs": sample.images}
    if sample.plain_traces:
        panels["reconstructions"] = sample.reconstructions()
    limit = np.abs(run.fields(sample.images)).max() if preparation else 1
    suffix = ", less the mean" if preparation and "centre" in preparation.steps else ""
    for half, (title, images) in enumerate(panels.items()):
        axes = figure.add_subplot(halves[half], title=title + suffix)
        _draw_stack(axes, run.fields(images), columns=8, limit=limit)


def _add_raster(figure: Figure, cell: SubplotSpec, run: Run) -> None:
    sample = run.sample
    axes = figure.add_subplot(cell, title="spikes", xlim=(0, float(sample.duration)))
    seconds = sample.spike_steps * float(sample.parameters.dt)
    draw_raster(axes, seconds, sample.spike_neurons, len(run.F), scheme_colour(run.config.scheme.name))


def plot_snapshots(run: Run, out: str | Path | None = None) -> Figure:
    """Plot the fields as they form, at up to 12 of the run's snapshots and on one colour scale."""
    if not require(Run, run).snapshots:
        raise DendbalError("This run has no snapshots. Train with snapshots=12, or another number.")
    images_seen = run.snapshots["images"]
    count = min(len(images_seen), MAX_SNAPSHOTS)
    chosen = np.linspace(0, len(images_seen) - 1, count).round().astype(int)
    stacks = [run.fields(run.snapshots["F"][snapshot, :MAX_FIELDS]) for snapshot in chosen]
    limit = np.abs(stacks).max()
    with pyplot.rc_context(STYLE):
        rows = math.ceil(count / 6)
        columns = min(count, 6)
        figure = pyplot.figure(figsize=(1.8 * columns, 2 * rows))
        for number, (snapshot, stack) in enumerate(zip(chosen, stacks, strict=True), start=1):
            axes = figure.add_subplot(rows, columns, number, title=f"{images_seen[snapshot]:,} images")
            _draw_stack(axes, stack, limit=limit)
        return finish(figure, out)


def _draw_stack(axes: Axes, stack: np.ndarray, columns: int | None = None, limit: float | None = None) -> None:
    draw_tiles(axes, stack, stack.shape[1:], columns, limit)


def plot_sweep(rows: Sequence[SweepRow], units: Mapping[str, str], out: Path) -> Figure:
    """Plot the loss against the first varied setting, with a line for each scheme and each value of the others.

    `units` has the unit of each varied setting, by its name.
    """
    along, *others = list(units) or ["scheme"]
    lines: dict[tuple[str, str], list[SweepRow]] = {}  # By the scheme, and the other settings as text.
    for row in rows:
        if row["status"] == "complete":
            settings = "".join(f", {name} = {row[name]}" for name in others)
            lines.setdefault((row["scheme"], settings), []).append(row)
    distinct_settings = dict.fromkeys(settings for _, settings in lines)
    dashes = dict(zip(distinct_settings, itertools.cycle(_DASHES)))

    with pyplot.rc_context(STYLE):
        figure, axes = pyplot.subplots(figsize=(5.5, 3.8))
        for (scheme, settings), members in lines.items():
            positions = [_position(row[along]) for row in members]
            style = dict(color=scheme_colour(scheme), linestyle=dashes[settings], label=literal(scheme + settings))
            draw_medians(axes, positions, [row["loss"] for row in members], **style)
        plotted_rows = [row for members in lines.values() for row in members]
        mean_marks = _draw_mean_pattern_losses(axes, plotted_rows, along)
        axes.set(xlabel=f"{along} ({units[along]})" if units.get(along) else along, ylabel=LOSS_LABEL)
        axes.set_title("Medians over seeds, with 95% bootstrap intervals")
        if lines:
            draw_legend(axes, [*mean_marks, *axes.containers])
        return finish(figure, out)


def _draw_mean_pattern_losses(axes: Axes, rows: Sequence[SweepRow], along: str) -> list[Line2D]:
    """Mark the mean pattern's loss at each value of the setting `along`. Return what was drawn, for the legend."""
    losses = {row[along]: row["mean_pattern_loss"] for row in rows if row["mean_pattern_loss"]}
    if not losses:
        return []
    positions = [_position(value) for value in losses]
    return axes.plot(positions, list(losses.values()), "_", color="0.5", markersize=14, label="mean pattern")


def _position(value: float | str) -> float | str:
    """Return a setting's value as a position on the x axis. Text becomes a tick label, so it is escaped."""
    return literal(value) if isinstance(value, str) else value
