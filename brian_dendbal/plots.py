"""The style of all figures, and functions that draw plain arrays onto given axes."""

import io
import math
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Polygon, Rectangle
from matplotlib.path import Path as CurvePath
from matplotlib.ticker import LogLocator, MaxNLocator

from .circuit.parts.diagram import COLOURS, HALF_WIDTH, Diagram
from .data.stimuli import as_stack
from .support.errors import DendbalError
from .support.files import as_path, check_output, write_atomically

__all__ = ["STYLE", "draw_medians", "draw_raster", "draw_tiles", "scheme_colour"]

STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 10,
    "font.size": 8.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}
# Okabe and Ito's colours, and for other schemes Tol's, stay apart with any common colour blindness.
_COLOURS = dict(somatic="#D55E00", analytic="#0072B2", simultaneous="#009E73", slow="#CC79A7", decay="#E69F00")
_OTHER_COLOURS = ("#332288", "#56B4E9", "#882255", "#999933", "#000000")


def scheme_colour(name: str) -> str:
    """Return a scheme's colour, which is the same in every figure. A user's scheme gets one by its name's hash.

    >>> colour = plots.scheme_colour("somatic")
    """
    return _COLOURS.get(name, _OTHER_COLOURS[zlib.crc32(name.encode()) % len(_OTHER_COLOURS)])


def draw_tiles(
    axes: Axes, rows: np.ndarray, shape: Sequence[int], columns: int | None = None, limit: float | None = None
) -> None:
    """Draw rows as a mosaic of images, positive red and negative blue. On/off channels are shown as on - off.

    In images of three colours, zero is grey. The colour scale reaches from -`limit` to `limit`.

    >>> figure, axes = plt.subplots()
    >>> _ = plots.draw_tiles(axes, np.eye(16), (4, 4))
    """
    images = as_stack(rows, shape)
    if images.shape[3:] == (2,):
        images = images[..., 0] - images[..., 1]
    limit = limit or float(np.abs(images).max()) or 1.0
    is_flat = images.ndim == 2  # Patterns without a geometry are drawn as one line each.
    mosaic = images if is_flat else _mosaic(images, columns)
    if mosaic.ndim == 3:  # RGB values take no colour map, so they are scaled here, and the gaps made white.
        mosaic = np.nan_to_num(np.clip(0.5 + mosaic / (2 * limit), 0, 1), nan=1)
    colour_map = pyplot.get_cmap("RdBu_r").with_extremes(bad="0.75")
    axes.imshow(
        mosaic, cmap=colour_map, vmin=-limit, vmax=limit, aspect="auto" if is_flat else "equal", interpolation="nearest"
    )
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


def _mosaic(images: np.ndarray, columns: int | None) -> np.ndarray:
    """Lay a stack of images out in a grid, with gaps of one pixel that hold NaN."""
    count, height, width, *colours = images.shape
    columns = columns or math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    mosaic = np.full((rows * (height + 1) + 1, columns * (width + 1) + 1, *colours), np.nan)
    for index, image in enumerate(images):
        row, column = divmod(index, columns)
        top = 1 + row * (height + 1)
        left = 1 + column * (width + 1)
        mosaic[top : top + height, left : left + width] = image
    return mosaic


def add_colour_bar(axes: Axes) -> None:
    """Give tiles their scale. Images of three colours have none."""
    [image] = axes.get_images()
    if np.ndim(image.get_array()) == 2:  # type: ignore[arg-type]
        bar = axes.figure.colorbar(
            image, cax=axes.inset_axes((1.03, 0.15, 0.04, 0.7)), ticks=MaxNLocator(3, symmetric=True)
        )
        bar.ax.tick_params(labelsize=7)


def draw_wiring(axes: Axes, diagram: Diagram) -> None:
    """Draw a circuit's parts as boxes, and its projections and decoders as arrows."""
    left, right, bottom, top = diagram.extent
    size = float(np.clip(90 / (top - bottom), 3, 7.5))
    for box in diagram.boxes:
        axes.add_patch(Rectangle((-HALF_WIDTH, box.y - 0.5), 2 * HALF_WIDTH, 1, fc=box.fill, ec="0.2", lw=0.7))
        axes.text(0, box.y, literal(box.label), ha="center", va="center", size=size)
    for arrow in diagram.arrows:
        curve = CurvePath(arrow.curve, [CurvePath.MOVETO, *[CurvePath.CURVE4] * 3])
        colour = COLOURS[arrow.weight]
        axes.add_patch(PathPatch(curve, fill=False, ec=colour, lw=1, ls="--" if arrow.weight == "D" else "-"))
        axes.add_patch(Polygon(arrow.head, fc=colour, lw=0))
    for weight, place in diagram.legend.items():
        axes.text(*place, weight, color=COLOURS[weight], ha="center", va="center")
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()


def draw_raster(axes: Axes, seconds: np.ndarray, neurons: np.ndarray, count: int, colour: str = "k") -> None:
    """Draw a tick for each spike, given by its time and its neuron. `count` is the number of neurons.

    >>> figure, axes = plt.subplots()
    >>> _ = plots.draw_raster(axes, np.array([0.1, 0.25]), np.array([0, 3]), count=4)
    """
    axes.vlines(seconds, neurons - 0.4, neurons + 0.4, color=colour, linewidth=0.7 if count < 50 else 1.5)
    axes.set(xlabel="time (s)", ylabel="neuron", ylim=(-0.7, count - 0.3))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def use_log_scale(axes: Axes) -> None:
    """Make the y axis logarithmic, with a handful of plain numbers however much or little it spans."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(_RoundLogTicks())
    axes.yaxis.set_major_formatter("{x:.12g}")
    axes.yaxis.set_minor_formatter("")


class _RoundLogTicks(LogLocator):
    """Ticks at powers of ten, at 1, 2 and 5 times those, or at even steps: the first of these that gives three."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        for multiples in ((1.0,), (1.0, 2.0, 5.0)):
            ticks = np.array(LogLocator(subs=multiples, numticks=9).tick_values(low, high))
            ticks = ticks[(ticks >= low) & (ticks <= high)]
            if len(ticks) >= 3:
                return ticks
        ticks = np.array(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high))
        return ticks[ticks > 0]


def draw_medians(axes: Axes, x: Sequence[Any], y: Sequence[float], **style: Any) -> None:
    """Draw the median of `y` at each value of `x`, with its 95% bootstrap interval.

    >>> figure, axes = plt.subplots()
    >>> _ = plots.draw_medians(axes, np.array([1, 1, 2, 2]), np.array([0.4, 0.5, 0.2, 0.3]))
    """
    is_categorical = any(isinstance(item, str) for item in x)
    positions = list(dict.fromkeys(x)) if is_categorical else sorted(set(x))
    groups = [[value for item, value in zip(x, y, strict=True) if item == position] for position in positions]
    median, low, high = np.reshape([median_interval(group) for group in groups], (-1, 3)).T
    style = {"marker": "o", "capsize": 2, **style}
    axes.errorbar(positions, median, yerr=np.array([median - low, high - median]), **style)


def median_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """Return the median, and the ends of its 95% bootstrap interval."""
    from scipy.stats import bootstrap  # Slow to import.

    median = float(np.median(values))
    if len(set(values)) < 2:
        return median, median, median
    result = bootstrap((values,), np.median, n_resamples=2000, method="percentile", random_state=0)
    return median, float(result.confidence_interval.low), float(result.confidence_interval.high)


def check_figure_path(path: str | Path, overwrite: bool = True) -> Path:
    """Refuse a path that cannot be written, or whose ending is no format that matplotlib saves."""
    if as_path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise DendbalError(f"The name {path} must end in a picture format, such as .png or .pdf.")
    return check_output(path, overwrite)


def finish(figure: Figure, out: str | Path | None) -> Figure:
    """Save and close the figure if there is a path. Otherwise it stays open for `pyplot.show`."""
    if out is not None:
        path = check_figure_path(out)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=as_path(out).suffix[1:].lower())
        pyplot.close(figure)
        write_atomically(path, buffer.getbuffer())
    return figure


def literal(text: str) -> str:
    """Escape dollar signs, so that matplotlib does not read the text as mathematics."""
    return text.replace("$", r"\$")


def draw_legend(axes: Axes, lines: Sequence[Artist | Container], **options: Any) -> None:
    """Draw a legend of the lines. Labels are set afterwards, as matplotlib hides those that start with "_"."""
    legend = axes.legend(lines, ["label"] * len(lines), **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())
