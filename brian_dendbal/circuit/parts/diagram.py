"""A circuit's wiring as boxes and arrows, for a plot and as SVG for a notebook.

Parts are stacked with the inputs at the bottom. Arrows that rise run on the left, and all others on the right.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from .parts import Population, Projection

COLOURS = {"F": "#B2182B", "W": "#2166AC", "D": "#777777", "w": "#7B3294"}  # w stands for any other synapse.
HALF_WIDTH = 1.6  # Of a box, whose height is 1.
GAP = 0.7  # Between two parts.
MAX_LABEL = 14
Point = tuple[float, float]


@dataclass(frozen=True)
class Box:
    """An input, a population's somas or a kind of dendrite, centred at x = 0."""

    label: str
    y: float
    fill: str


@dataclass(frozen=True)
class Arrow:
    """A projection or a decoder."""

    weight: str
    curve: tuple[Point, Point, Point, Point]  # A cubic Bezier curve.

    @property
    def head(self) -> list[Point]:
        x, y = self.curve[-1]
        back = x * (1 + 0.35 / HALF_WIDTH)
        return [(x, y), (back, y + 0.14), (back, y - 0.14)]


@dataclass(frozen=True)
class Diagram:
    """The boxes and arrows of one circuit."""

    boxes: Sequence[Box]
    arrows: Sequence[Arrow]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, with room for the legend at the bottom."""
        reach = [0.8 * arrow.curve[1][0] + 0.2 * arrow.curve[0][0] for arrow in self.arrows]
        reach += [-HALF_WIDTH, HALF_WIDTH]
        return min(reach) - 0.2, max(reach) + 0.2, -1.6, self.boxes[-1].y + 0.7

    @property
    def legend(self) -> dict[str, Point]:
        """Where the letter of each kind of weight stands."""
        weights = [weight for weight in COLOURS if any(arrow.weight == weight for arrow in self.arrows)]
        return {weight: (place - (len(weights) - 1) / 2, -1.1) for place, weight in enumerate(weights)}

    def svg(self) -> str:
        """The diagram as the text of an SVG picture."""
        left, right, bottom, top = self.extent
        shapes = []
        for box in self.boxes:
            size = f'x="{-HALF_WIDTH}" y="{-box.y - 0.5:g}" width="{2 * HALF_WIDTH}" height="1"'
            shapes.append(f'<rect {size} fill="{box.fill}" stroke="#333333"/>{_text((0, box.y), box.label, "black")}')
        for arrow in self.arrows:
            colour, dashes = COLOURS[arrow.weight], "0.2 0.12" if arrow.weight == "D" else "none"
            path = f"M {_points(arrow.curve[:1])} C {_points(arrow.curve[1:])}"
            shapes.append(f'<path d="{path}" fill="none" stroke="{colour}" stroke-dasharray="{dashes}"/>')
            shapes.append(f'<polygon points="{_points(arrow.head)}" fill="{colour}"/>')
        shapes += [_text(place, weight, COLOURS[weight]) for weight, place in self.legend.items()]
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{30 * (right - left):.0f}" '
            f'viewBox="{left:g} {-top:g} {right - left:g} {top - bottom:g}" stroke-width="0.05">{"".join(shapes)}</svg>'
        )


def _points(points: Iterable[Point]) -> str:
    """Points for SVG, whose y runs downwards."""
    return " ".join(f"{x:g},{-y:g}" for x, y in points)


def _text(place: Point, label: str, colour: str) -> str:
    style = f'font-size="0.42" font-family="sans-serif" text-anchor="middle" fill="{colour}"'
    return f'<text x="{place[0]:g}" y="{0.15 - place[1]:g}" {style}>{escape(label)}</text>'


def wiring(
    inputs: Sequence[str],
    projections: Sequence[Projection],
    decoders: Sequence[tuple[Population, str]],
    pixels_of: Mapping[str, str],
) -> Diagram:
    """Lay a circuit out. `pixels_of` has the input of each group of Poisson units."""
    ends = [end for each in projections for end in (each.population, each.source)]
    populations = {end.name: end for end in [*ends, *(each for each, _ in decoders)] if isinstance(end, Population)}
    others = [each.source_name for each in projections if each.source_name not in populations]
    boxes: dict[str, Box] = {}
    y = 0.0
    for name in dict.fromkeys([*inputs, *others]):
        boxes[name] = Box(_short(name), y, "#FFFFFF")
        y += 1 + GAP
    for name, population in populations.items():
        rows = {population[kind].name: (kind, "#EEF5E9") for kind in population.kinds}
        rows = dict([*rows.items()][:1]) | {name: (name, "#C9E2B6")} | rows  # The first kind lies below the soma.
        for key, (label, fill) in rows.items():
            boxes[key] = Box(_short(label), y, fill)
            y += 1
        y += GAP

    links = [(name, units, "F") for units, name in pixels_of.items()]
    links += [(each.source_name, each.target.name, _letter(each)) for each in projections]
    links += [(population.name, name, "D") for population, name in decoders]
    return Diagram([*boxes.values()], [_arrow(boxes[start].y, boxes[end].y, weight) for start, end, weight in links])


def _letter(projection: Projection) -> str:
    return str(projection.weight) if projection.adds_to_potential else "w"


def _short(name: str) -> str:
    return name if len(name) <= MAX_LABEL else f"{name[: MAX_LABEL - 1]}…"


def _arrow(start: float, end: float, weight: str) -> Arrow:
    """Longer arrows swing out further. Each kind of weight has its own place on a box's side."""
    side = -1 if end > start else 1
    shift = {"F": 0.0, "W": 0.1, "D": -0.1, "w": 0.2}[weight]
    start, end = start + shift - 0.2 * side, end + shift + 0.2 * side
    near, far = side * HALF_WIDTH, side * (HALF_WIDTH + 0.9 + 0.3 * abs(end - start))
    return Arrow(weight, ((near, start), (far, start), (far, end), (near, end)))
