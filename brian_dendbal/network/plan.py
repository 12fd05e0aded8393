"""A circuit with everything settled: sizes, strings, values, and how each projection is computed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..description.circuit import INPUT
from ..description.parameters import Parameters
from ..description.schedule import Factors
from ..description.strings import Strings

MAX_WINDOW_TAUS = 10  # The window's sums lose digits as exp(window/tau).
DIGITS_PER_WORD = 50  # A float holds 53 binary digits exactly.


@dataclass(frozen=True, eq=False)
class PlannedPopulation:
    """Units that have a signal: the images' pixels `x`, or a trace `z`."""

    name: str
    size: int
    tau: Any = None  # Of the trace, in seconds. The images have none, nor has a copy of a group's variable.
    amplitude: Any = "1"  # What a spike adds to the trace: code, or an array.
    neuron: Strings | None = None  # Its threshold, and the blocks `reset` and `step`.
    refractory: float = 0.0
    delay_steps: int = 1
    has_soma: bool = False
    dendrite: Strings | None = None
    compartments: int = 0  # Per neuron.
    tied: bool = False
    group: Any = field(default=None, repr=False)  # A user's group, whose spikes or `variable` this population copies.
    variable: str | None = None
    local: Mapping[str, Any] = field(default_factory=dict)  # Constants with a value for each compartment.

    @property
    def is_images(self) -> bool:
        return self.name == INPUT

    @property
    def is_exponential(self) -> bool:
        """Whether its signal is shown to be one decay between spikes."""
        return isinstance(self.tau, float) and self.neuron is not None and "z" not in self.neuron.written

    @property
    def arrival(self) -> str:
        """The event on which a spike reaches its targets."""
        return "spike" if self.delay_steps == 1 else "arrival"

    def transit_words(self) -> dict[str, int]:
        """The variables that hold spikes in transit as binary digits, with the number of steps in each."""
        steps, digits = self.delay_steps - 1, DIGITS_PER_WORD
        return {f"in_transit_{start // digits}": min(digits, steps - start) for start in range(0, steps, digits)}


@dataclass(frozen=True, eq=False)
class PlannedProjection:
    """A projection. Synapses are ordered by source, then compartment, then neuron."""

    name: str
    source: PlannedPopulation
    target: PlannedPopulation
    on_dendrites: bool
    rule: Strings
    weight: str  # F, W, or the decoder's D.
    bounds: tuple[float | None, float | None] = (None, None)
    compartment: tuple[int, ...] | None = None  # The one that each source contacts. Without it, all.
    pairs: Any = None  # Source and target indices, if not all are connected.
    masked: bool = False
    why_stepwise: str = ""  # Why its weights are not held for a window, if they are not.
    ranged: tuple[str, ...] = ()  # If they are held, the names whose ranges a run checks.
    checks_changes: bool = False  # Whether a run also checks the size of each window's change.
    initial: Mapping[str, Any] = field(default_factory=dict, repr=False)
    connect: Any = field(default=None, repr=False)

    @property
    def group_name(self) -> str:
        return f"{self.target.name}_dendrites" if self.on_dendrites else self.target.name

    @property
    def potential(self) -> str:
        return "drive" if self.weight == "F" else "feedback"

    @property
    def signal(self) -> str:
        """What the rule calls its source."""
        return "x_i" if self.weight == "F" else "z_k"

    @property
    def signed_weight(self) -> str:
        """The weight as it transmits. The decoder's estimate is subtracted, and an absent synapse carries nothing."""
        if self.weight == "D":
            return "(-D)"
        return f"(connected*{self.weight})" if self.masked else self.weight

    @property
    def dendrite(self) -> Strings | None:
        """The equations of the compartments that it contacts."""
        return self.target.dendrite if self.on_dendrites else None

    @property
    def sources_per_compartment(self) -> int:
        """The most sources that contact one compartment, or one soma."""
        if self.pairs is not None:
            return int(np.bincount(self.pairs[1]).max())
        return self.source.size if self.compartment is None else int(np.bincount(self.compartment).max())

    @property
    def bounds_as_numbers(self) -> tuple[float, float]:
        low, high = self.bounds
        return -math.inf if low is None else low, math.inf if high is None else high

    def range_of(self, name: str) -> str:
        """The control variable that holds the range of one of the `ranged` names."""
        return f"win_range_{self.ranged.index(name)}_{self.name}"

    @property
    def shape(self) -> tuple[int, ...]:
        if self.pairs is not None:
            return (len(self.pairs[0]),)
        middle = (self.target.compartments,) if self.on_dendrites and self.compartment is None else ()
        return (self.target.size, *middle, self.source.size)

    def constrained(self, code: str) -> str:
        """The code for a weight, within its bounds and zero where the mask has no synapse."""
        low, high = self.bounds
        if self.bounds != (None, None):
            code = f"clip({code}, {'-inf' if low is None else low}, {'inf' if high is None else high})"
        return f"connected*({code})" if self.masked else code


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    parameters: Parameters
    populations: tuple[PlannedPopulation, ...]
    projections: tuple[PlannedProjection, ...]
    values: Mapping[str, Any]  # The control variables, which change without new code being generated.
    namespace: Mapping[str, Any]  # What is compiled in: time constants, functions and TimedArrays.
    schedules: Mapping[str, Factors] = field(default_factory=dict)
    rates: frozenset[str] = frozenset()  # The names of the learning rates.
    initial: Mapping[str, Any] = field(default_factory=dict)
    own_names: frozenset[str] = frozenset()  # The values that belong to single parts, such as a_rate.
    decoded: str = ""
    short_names: bool = False  # A scheme's state is F and T, where a circuit's is "projection.F" and "population.T".
    sealed: bool = False  # It runs alone on the package's device, and is read only between presentations.

    def population(self, name: str) -> PlannedPopulation:
        return next(population for population in self.populations if population.name == name)

    @property
    def windowed(self) -> list[PlannedProjection]:
        return [projection for projection in self.projections if not projection.why_stepwise]

    @property
    def form(self) -> str:
        return "windowed" if self.windowed else "stepwise"

    @property
    def inputs(self) -> int:
        return self.population(INPUT).size

    @property
    def synapses(self) -> int:
        """With those of the decoded population's F and W, which a run derives if no projection has them."""
        size, stored = self.population(self.decoded).size, [projection.shape for projection in self.projections]
        derived = [shape for shape in ((size, self.inputs), (size, size)) if shape not in stored[1:]]
        return sum(map(math.prod, stored + derived))

    @property
    def taus(self) -> list[float]:
        """The time constants for which a window has sums."""
        return (
            sorted({population.tau for population in self.populations if population.is_exponential})
            if self.windowed
            else []
        )

    @property
    def window_steps(self) -> int:
        taus = [population.tau for population in self.populations if population.is_exponential]
        longest = min([float(self.parameters.window), *(MAX_WINDOW_TAUS * tau for tau in taus)])
        return int(np.clip(int(longest / float(self.parameters.dt) + 1e-6), 1, self.parameters.presentation_steps))

    @property
    def windows_per_image(self) -> int:
        return math.ceil(self.parameters.presentation_steps / self.window_steps)

    def own_value(self, part: str, name: str, default: Any) -> Any:
        """A part's own value, such as its rate. A user's constant that is spelt like one does not count."""
        return self.values[f"{part}_{name}"] if f"{part}_{name}" in self.own_names else default

    def start_of(self, variable: str, projection: PlannedProjection | None = None) -> Any:
        return {**self.initial, **(projection.initial if projection else {})}.get(variable, 0)
