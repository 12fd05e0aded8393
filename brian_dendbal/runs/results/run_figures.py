"""Figures of runs and of sweeps."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from ...circuit.parts.circuit import Circuit
from ...circuit.parts.parts import Population
from ...plan.state.weights import at_soma, weights_of
from ...plots import (
    STYLE,
    add_colour_bar,
    draw_legend,
    draw_medians,
    draw_raster,
    draw_tiles,
    draw_wiring,
    finish,
    literal,
    scheme_colour,
    use_log_scale,
)
from ...support.errors import DendbalError, printable
from ...support.sparse import Array, SparseArray, rows_of, transposed
from .recording import Recording
from .run import Run, require
from .verdict import in_brief

MAX_RUNS = 24
MAX_ROWS = 60  # Of panels, over all runs.
MAX_FIELDS = 256
MAX_SNAPSHOTS = 12
MAX_NAMES = 20
MAX_MEASURES = 23  # Each gets a panel.
LOSS_LABEL = "decoder loss"
_DASHES = ("-", "--", ":", "-.")

Fields = tuple[np.ndarray, tuple[str, ...]]  # A stack, and the names of its inputs.
SweepRow = Mapping[str, Any]  # One run's line of a sweep's summary table, by column.


def plot(*runs: Run | Recording, out: str | Path | None = None) -> Figure:
    """Plot the learning curves, and for each run its wiring, fields, test inputs with reconstructions, and spikes.

    A circuit gets fields and spikes for each population, fields for each decoder, and reconstructions of each input.
    A Recording in place of the runs draws itself.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> figure = db.plot(run, out="run.png")
    """
    if len(runs) == 1 and isinstance(runs[0], Recording):
        return runs[0].plot(out)
    return _plot_runs([require(Run, run) for run in runs], out)


def _plot_runs(runs: Sequence[Run], out: str | Path | None) -> Figure:
    if not 1 <= len(runs) <= MAX_RUNS:
        raise DendbalError(f"One figure takes 1 to {MAX_RUNS} runs, not {len(runs)}.")
    fields = [_fields_of(run) for run in runs]
    rows = [
        max(1, len(of_run), len(run.shapes), len(run.rate_curves)) for run, of_run in zip(runs, fields, strict=True)
    ]
    if sum(rows) > MAX_ROWS:
        raise DendbalError(f"These runs need {sum(rows)} rows of panels, and one figure takes {MAX_ROWS}.")
    measures = list(dict.fromkeys(name for run in runs for name in run.measure_curves))[:MAX_MEASURES]
    top = 1 + math.ceil(len(measures) / 4)
    with pyplot.rc_context(STYLE):
        figure = pyplot.figure(figsize=(12, 2.4 * top + 2.6 * sum(rows)))
        grid = figure.add_gridspec(top + sum(rows), 4, width_ratios=(0.7, 1, 1.35, 1.35))
        _draw_learning_curves(figure.add_subplot(grid[0, :], xlabel="training images"), runs)
        if measures:
            cells = grid[1:top, :].subgridspec(top - 1, min(len(measures), 4))
            for number, name in enumerate(measures):
                _draw_measure(figure.add_subplot(cells[number], xlabel="training images"), runs, name)
        for run, of_run, count in zip(runs, fields, rows, strict=True):
            for row, (title, fields_of_part) in enumerate(of_run.items(), start=top):
                _add_fields(figure, grid[row, 1], title, fields_of_part)
            for row, name in enumerate(run.shapes if run.is_tested else (), start=top):
                _add_reconstructions(figure, grid[row, 2], run, name)
            for row, name in enumerate(run.rate_curves if run.is_tested else (), start=top):
                _add_raster(figure, grid[row, 3], run, name)
            _add_wiring(figure, grid[top : top + min(count, 2), 0], run)
            top += count
        return finish(figure, out)


def _label(run: Run) -> str:
    label = literal(f"{run.config.scheme.name}, seed {run.config.seed}")
    if not run.is_tested:
        return f"{label} (not tested)"
    return label if run.status == "complete" else f"{label} ({run.status})"


def _draw_learning_curves(axes: Axes, runs: Sequence[Run]) -> None:
    """Draw each decoded input's loss, with that of its mean pattern. If nothing is decoded, draw the rates."""
    has_losses = any(run.losses for run in runs)
    drawn: list[str] = []  # The scheme of each curve so far. Curves of one scheme differ in dashes.
    means = set()
    for run in runs:
        scheme = run.config.scheme.name
        curves = run.loss_curves if has_losses else run.rate_curves
        for name, curve in curves.items():
            part = f", {name}" if len(curves) > 1 else ""
            dashes = _DASHES[drawn.count(scheme) % len(_DASHES)]
            label = f"{_label(run)}{part}" + (f": {curve[-1]:.3g}" if run.is_tested else "")
            axes.plot(run.test_positions, curve, c=scheme_colour(scheme), ls=dashes, label=label)
            drawn.append(scheme)
            mean = run.mean_pattern_losses.get(name)
            if mean and mean not in means:
                axes.axhline(mean, color="0.5", linewidth=0.8, label=f"mean pattern{part}: {mean:.3g}")
                means.add(mean)
    axes.set_ylabel(LOSS_LABEL if has_losses else "rate (Hz)")
    if has_losses and any(np.any(curve > 0) for run in runs for curve in run.loss_curves.values()):
        use_log_scale(axes)
    draw_legend(axes, axes.get_lines(), ncols=1 + len(drawn) // 7)


def _draw_measure(axes: Axes, runs: Sequence[Run], name: str) -> None:
    """Draw the course of one value of the user's measure, for each run that has it."""
    schemes = [run.config.scheme.name for run in runs]
    for number, (run, scheme) in enumerate(zip(runs, schemes, strict=True)):
        if name in run.measure_curves:
            dashes = _DASHES[schemes[:number].count(scheme) % len(_DASHES)]
            axes.plot(run.test_positions, run.measure_curves[name], ".", c=scheme_colour(scheme), ls=dashes)
    axes.set_ylabel(literal(printable(name)))


def _add_wiring(figure: Figure, cell: SubplotSpec, run: Run) -> None:
    axes = figure.add_subplot(cell)
    draw_wiring(axes, run.config.circuit._diagram())
    if run.warnings:
        note = textwrap.fill(f"It {in_brief(run.warnings)}:", 26) + "\nsee `dendbal info`."
        axes.text(0.5, 0, note, color="#B2182B", ha="center", va="top", transform=axes.transAxes)


def _fields_of(run: Run) -> dict[str, Fields]:
    """The stacks of fields to draw, by title."""
    if not isinstance(run.config.scheme, Circuit):
        return {f"{_label(run)}: fields F": _stack_of(run, run._effective("F"), run.config.circuit.inputs[0])}
    found: dict[str, Fields] = {}
    for population in run.config.circuit.populations:
        found |= _first_weights(run, population)
    for decoder in run.config.circuit.decoders:
        weights = transposed(run._circuit_state()[decoder.key])
        found[f"D from {decoder.population.name} to {decoder.input}"] = _stack_of(run, weights, decoder.input)
    return {title if place else f"{_label(run)}\n{title}": found[title] for place, title in enumerate(found)}


def _first_weights(run: Run, population: Population) -> dict[str, Fields]:
    """The weights of the first projection onto a population, from an input if there is one."""
    circuit = run.config.circuit
    onto = [each for each in circuit.projections if each.population.name == population.name and each.weight]
    for projection in sorted(onto, key=lambda each: not circuit.input_of(each.source))[:1]:
        weights = at_soma(weights_of(run._circuit_state(), projection))
        title = f"{projection.weight} from {projection.source_name} to {population.name}"
        return {title: _stack_of(run, weights, circuit.input_of(projection.source))}
    return {}


def _stack_of(run: Run, weights: Array, pixels: str | None) -> Fields:
    """Some neurons' weights from an input, or from other neurons. Of local ones, each neuron's own patch is cut out."""
    is_local = isinstance(weights, SparseArray) and pixels is not None and len(run.shapes[pixels]) > 1
    count = min(len(weights), MAX_FIELDS)
    neurons = np.linspace(0, len(weights) - 1, count).round().astype(int) if is_local else np.arange(count)
    stack = run.fields(rows_of(weights, neurons), pixels) if pixels else rows_of(weights, neurons)
    if not (isinstance(weights, SparseArray) and pixels and is_local):
        return stack, run._names_in(pixels)
    is_seen = rows_of(weights.with_values(np.ones(len(weights.values))), neurons) > 0
    return _own_patches(stack, np.max(is_seen.reshape(count, *run.shapes[pixels][:2], -1), axis=3)), ()


def _own_patches(stack: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """Cut the same size out of each image: the smallest that holds all that any one neuron sees."""
    starts, sizes = [], []
    for axis, side in enumerate(is_seen.shape[1:]):
        is_used = np.max(is_seen, axis=2 - axis)
        first, last = is_used.argmax(axis=1), side - 1 - is_used[:, ::-1].argmax(axis=1)
        sizes.append(int((last - first + 1)[is_used.any(axis=1)].max(initial=1)))
        starts.append(np.minimum(first, side - sizes[-1]))
    return np.array(
        [x[top : top + sizes[0], left : left + sizes[1]] for x, top, left in zip(stack, *starts, strict=True)]
    )


def _add_fields(figure: Figure, cell: SubplotSpec, title: str, fields: Fields) -> None:
    axes = figure.add_subplot(cell, title=title)
    _draw_stack(axes, *fields)
    add_colour_bar(axes)


def _add_reconstructions(figure: Figure, cell: SubplotSpec, run: Run, name: str) -> None:
    """Add an input's sample of test patterns and, if they can be computed, their reconstructions on the same scale."""
    sample, preparation = run.sample, run.config.preparations.get(name)
    halves = cell.subgridspec(2, 1)
    panels = {"test inputs": sample.images_of(name)}
    if name in sample.decoders and all(sample.fired[population].plain_traces for population in sample.decoders[name]):
        panels["reconstructions"] = sample.reconstructions(name)
    limit = np.abs(run.fields(panels["test inputs"], name)).max() if preparation else 1
    suffix = f" of {name}" if len(run.shapes) > 1 else ""
    suffix += ", less the mean" if preparation and "centre" in preparation.steps else ""
    for half, (title, images) in enumerate(panels.items()):
        axes = figure.add_subplot(halves[half], title=title + suffix)
        _draw_stack(
            axes,
            run.fields(images, name),
            run._names_in(name) if title == [*panels][-1] else (),
            columns=8,
            limit=limit,
        )


def _add_raster(figure: Figure, cell: SubplotSpec, run: Run, name: str) -> None:
    title = f"spikes of {name}" if len(run.rate_curves) > 1 else "spikes"
    axes = figure.add_subplot(cell, title=title, xlim=(0, float(run.sample.duration)))
    if name not in run.sample.fired:
        axes.text(0.5, 0.5, "This file does not hold them.", ha="center", transform=axes.transAxes)
        return
    sample = run.sample[name]
    seconds = sample.spike_steps * float(sample.parameters.dt)
    draw_raster(axes, seconds, sample.spike_neurons, sample.parameters.neurons, scheme_colour(run.config.scheme.name))


def plot_snapshots(run: Run, out: str | Path | None = None) -> Figure:
    """Plot the fields as they form, at up to 12 of the run's snapshots and on one colour scale.

    >>> run = db.train("bars", scale=0.02, snapshots=3, progress=False)
    >>> figure = db.plot_snapshots(run, out="forming.png")
    """
    if not require(Run, run).snapshots:
        raise DendbalError("This run has no snapshots. Train with snapshots=12, or another number.")
    if not run.snapshots["F"].size:
        raise DendbalError("plot_snapshots draws fields, and the main population has no weights from or to an input.")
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
            _draw_stack(axes, stack, run._names_in(next(iter(run.shapes))), limit=limit)
        add_colour_bar(axes)
        return finish(figure, out)


def _draw_stack(
    axes: Axes, stack: np.ndarray, names: Sequence[str], columns: int | None = None, limit: float | None = None
) -> None:
    """Draw images as tiles. Flat patterns are lines, with as many of their inputs' names below them as fit."""
    draw_tiles(axes, stack, stack.shape[1:], columns, limit)
    if stack.shape[1:] == (len(names),):
        places = range(0, len(names), math.ceil(len(names) / MAX_NAMES))
        labels = [literal(printable(names[place][-16:])) for place in places]
        axes.set_xticks(places, labels, rotation=90, size=6)


def plot_sweep(rows: Sequence[SweepRow], units: Mapping[str, str], out: Path, measures: Sequence[str] = ()) -> Figure:
    """Plot the loss, and the columns of the first `measures`, against the first varied setting.

    If nothing is decoded, the rate takes the loss's place. `units` has the unit of each varied setting, by its name.
    """
    first = {"loss": LOSS_LABEL} if any(row["loss"] != "" for row in rows) else {"rate_hz": "rate (Hz)"}
    labels = first | {name: literal(printable(name)) for name in measures[:MAX_MEASURES]}
    across = min(len(labels), 4)
    down = math.ceil(len(labels) / across)
    with pyplot.rc_context(STYLE):
        figure = pyplot.figure(figsize=(2.5 + 3 * across, 1.2 + 2.6 * down))
        for number, (column, label) in enumerate(labels.items(), start=1):
            axes = figure.add_subplot(down, across, number, ylabel=label)
            drawn = _draw_column(axes, rows, units, column)
            if drawn and number == 1:
                draw_legend(axes, drawn)
        figure.suptitle("Medians over seeds, with 95% bootstrap intervals")
        return finish(figure, out)


def _draw_column(axes: Axes, rows: Sequence[SweepRow], units: Mapping[str, str], column: str) -> list[Any]:
    """Draw a line for each scheme and each value of the further settings. Return what was drawn, for the legend."""
    along, *others = list(units) or ["scheme"]
    settings = ["".join(f", {name} = {row[name]}" for name in others) for row in rows]
    dashes = dict(zip(dict.fromkeys(settings), itertools.cycle(_DASHES)))
    lines: dict[tuple[str, str], list[SweepRow]] = {}  # By the scheme, and the other settings as text.
    for row, text in zip(rows, settings, strict=True):
        if row[column] != "" and math.isfinite(row[column]):
            lines.setdefault((row["scheme"], text), []).append(row)
    for (scheme, text), members in lines.items():
        positions = [_position(row[along]) for row in members]
        style = dict(color=scheme_colour(scheme), linestyle=dashes[text], label=literal(scheme + text))
        draw_medians(axes, positions, [row[column] for row in members], **style)
    plotted_rows = [row for members in lines.values() for row in members]
    mean_marks = _draw_mean_pattern_losses(axes, plotted_rows, along) if column == "loss" else []
    axes.set_xlabel(f"{along} ({units[along]})" if units.get(along) else along)
    axes.margins(x=0.05 if units else 0.3)
    return [*mean_marks, *axes.containers]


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
