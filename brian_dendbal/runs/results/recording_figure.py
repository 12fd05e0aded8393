"""The figure of an experiment, from plain arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from brian2 import get_dimensions
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...circuit.parts.diagram import COLOURS
from ...plots import STYLE, draw_raster, finish, literal

MOST_TRIALS, MOST_LINES, MOST_SHADED = 5, 8, 100


class PopulationPanel(NamedTuple):
    """What is drawn of one population."""

    spikes: Any  # Each spike's trial, time and neuron.
    rates: np.ndarray  # As bins x neurons.
    width: float  # Of a bin, in seconds.
    tuning: np.ndarray  # As stimuli x neurons.


def plot_recording(
    populations: Mapping[str, PopulationPanel],
    variables: Mapping[str, np.ndarray],
    seconds: np.ndarray,
    shown: np.ndarray,
    duration: float,
    out: str | Path | None,
) -> Figure:
    """Time runs along the left column. `shown` has the start and the end of each stimulus."""
    balanced = [name.removesuffix(".drive") for name in variables if name.endswith(".drive")]
    balanced = [
        place
        for place in balanced
        if np.shape(variables.get(f"{place}.feedback", ())) == variables[f"{place}.drive"].shape
    ]
    paired = [f"{place}.{potential}" for place in balanced for potential in ("drive", "feedback")]
    single = [name for name in variables if name not in paired]
    rows = 2 * len(populations) + len(balanced) + len(single)
    with pyplot.rc_context(STYLE):
        figure, panels = pyplot.subplots(rows, 2, figsize=(10, 0.5 + 1.7 * rows), width_ratios=(3.2, 1), squeeze=False)
        left, right = iter(panels[:, 0]), iter(panels[:, 1])
        for name, population in populations.items():
            _draw_spikes(next(left), name, population)
            _draw_rates(next(left), population, duration)
            next(right).set_axis_off()
            _draw_tuning(next(right), population)
        for place in balanced:
            _draw_balance(
                next(left), next(right), place, seconds, variables[f"{place}.drive"], variables[f"{place}.feedback"]
            )
        for name in single:
            _draw_variable(next(left), name, seconds, variables[name])
            next(right).set_axis_off()
        for axes in panels[:, 0]:
            _shade(axes, shown)
            axes.set(xlim=(0, duration), xlabel="")
        panels[-1, 0].set_xlabel("time (s)")
        return finish(figure, out)


def _shade(axes: Axes, shown: np.ndarray) -> None:
    """Shade each stimulus if there are blanks, and otherwise every second one."""
    has_blanks = len(shown) > 1 and shown[1, 0] > shown[0, 1] + 1e-9
    for start, end in shown[:: 1 if has_blanks else 2] if len(shown) <= MOST_SHADED else ():
        axes.axvspan(start, end, color="0.93", linewidth=0, zorder=-1)


def _draw_spikes(axes: Axes, name: str, population: PopulationPanel) -> None:
    """The first trials lie above each other within each neuron's row."""
    trials, times, neurons = population.spikes
    count, size = min(trials.max(initial=0) + 1, MOST_TRIALS), population.rates.shape[1]
    is_drawn = trials < count
    draw_raster(axes, np.zeros(0), np.zeros(0), size)
    low = neurons[is_drawn] - 0.4 + 0.8 * trials[is_drawn] / count
    axes.vlines(np.asarray(times)[is_drawn], low, low + 0.8 / count, color="k", linewidth=0.7)
    axes.set_title(f"spikes of {name}" + f", in {count} trials" * bool(count > 1))


def _draw_rates(axes: Axes, population: PopulationPanel, duration: float) -> None:
    rates = np.asarray(population.rates)
    edges = np.minimum(np.arange(len(rates) + 1) * population.width, duration)
    for neuron in np.argsort(-rates.sum(axis=0))[:3]:
        axes.stairs(rates[:, neuron], edges, linewidth=0.8, label=f"neuron {neuron}")
    axes.stairs(rates.mean(axis=1), edges, color="k", label="all neurons")
    axes.set(ylabel="rate (Hz)", title="mean over trials")
    axes.legend(loc="upper right", ncols=4)
    axes.margins(y=0.25)
    axes.set_ylim(bottom=0)


def _draw_tuning(axes: Axes, population: PopulationPanel) -> None:
    image = axes.imshow(
        np.asarray(population.tuning).T, cmap="Greys", aspect="auto", origin="lower", vmin=0, interpolation="nearest"
    )
    axes.figure.colorbar(image, label="Hz")
    axes.set(title="tuning", xlabel="stimulus", ylabel="neuron")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))


def _flat(values: np.ndarray) -> np.ndarray:
    return np.asarray(values).reshape(*values.shape[:2], -1)


def _element(values: np.ndarray, place: int) -> str:
    """The index of one recorded element as text, or nothing if there is only one."""
    return str([int(x) for x in np.unravel_index(place, values.shape[2:])]) if values.ndim > 2 else ""


def _draw_balance(
    course: Axes, scatter: Axes, place: str, seconds: np.ndarray, drive: np.ndarray, feedback: np.ndarray
) -> None:
    """Excitation against inhibition in the first trial, where the excitation varies most."""
    strongest = int(_flat(drive)[0].std(axis=0).argmax())
    excitation, inhibition = _flat(drive)[0, :, strongest], _flat(feedback)[0, :, strongest]
    course.plot(seconds, excitation, color=COLOURS["F"], label="excitation (drive)")
    course.plot(seconds, inhibition, color=COLOURS["W"], label="inhibition (feedback)")
    course.set_title(literal(f"{place}{_element(drive, strongest)}, first trial"))
    course.legend(loc="upper right", ncols=2)
    course.margins(y=0.25)
    thinned = slice(None, None, 1 + len(seconds) // 5000)
    scatter.plot(excitation[thinned], -inhibition[thinned], ".", color="0.3", markersize=1.5)
    scatter.axline((0, 0), slope=1, color="0.7", linewidth=0.8)
    scatter.set(xlabel="excitation", ylabel="- inhibition")


def _draw_variable(axes: Axes, name: str, seconds: np.ndarray, values: np.ndarray) -> None:
    """The mean over trials, of the elements that vary most."""
    means = _flat(values).mean(axis=0)
    for place in np.sort(np.argsort(-means.std(axis=0), kind="stable")[:MOST_LINES]):
        axes.plot(seconds, means[:, place], linewidth=0.8, label=_element(values, place))
    some = f"; the {MOST_LINES} of {means.shape[1]:,} that vary most" * (means.shape[1] > MOST_LINES)
    dimensions = get_dimensions(values)
    axes.set(
        title=literal(f"{name}, mean over trials{some}"), ylabel="" if dimensions.is_dimensionless else repr(dimensions)
    )
    if values.ndim > 2:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=2).set_in_layout(False)
