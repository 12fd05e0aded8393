"""A plan is a circuit with everything settled: sizes, strings, values, and the form of each projection."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from brian2 import Function, Group, Quantity
from numpy.typing import ArrayLike

from ...circuit.parameters.parameters import Parameters
from ...circuit.parameters.schedule import Factors, Schedules
from ...circuit.parts.circuit import Circuit, Shapes
from ...circuit.parts.state_keys import StateKeys
from ...circuit.precedence import start_value
from ...circuit.strings.parsed import Strings
from ...support.part_name import PartName
from .kernels import CONTROL
from .late import PastValue

POTENTIALS = {"u", "drive", "feedback"}
MAX_WINDOW_TAUS = 10  # The window's sums lose digits as exp(window/tau).
DIGITS_PER_WORD = 50  # A float holds 53 binary digits exactly.
Value: TypeAlias = Quantity | float | bool
VALUES_AT_ONCE = 2**19  # In an experiment's tables and samples, unless one presentation has more.
# A synapse whose rule scales its spikes has a trace of its own. These are its value at the last spike, and that time.
DELIVERED, DELIVERED_AT = "win_delivered", "win_delivered_at"
USUAL_TRACE = 4.0  # A few spikes in quick succession.


@dataclass(frozen=True)
class NeuronSignal:
    """A quantity of a neuron that its dendrites, and the rules on its soma and dendrites, may read."""

    quantity: str  # What the neuron's own strings call it.
    unit: str = "1"
    follows_potentials: bool = False  # Then it is known only once the dendrites have been integrated.

    @property
    def variable(self) -> str:
        """The soma's variable that holds it for a whole step. The trace does that itself."""
        return "z" if self.quantity == "z" else f"win_seen_{self.quantity}"


@dataclass(frozen=True)
class EndVariable:
    """A quantity of a projection's source or target, which its rule reads as NAME_pre or NAME_post."""

    group: str
    name: str
    unit: str = "1"
    is_settable: bool = False  # Whether synapses may change it, if it is their target's.


@dataclass(frozen=True, eq=False)
class PlannedDendrites:
    """A population's compartments of one kind."""

    name: str
    kind: str
    strings: Strings
    compartments: int  # Per neuron.
    neuron_signals: Mapping[str, NeuronSignal] = field(default_factory=dict)  # Those that its strings read.
    is_sparse: bool = False  # Then only the compartments exist that a synapse of F reaches.
    branches: tuple[int, ...] = ()  # If they are coupled, each compartment's branch.


@dataclass(frozen=True, eq=False)
class PlannedPopulation:
    """Units that send a signal: neurons with their trace `z`, or an input's pixels `x`."""

    name: str
    size: int
    tau: float | None = None  # Of the trace, in seconds. The images have none, nor has a copy of a group's variable.
    decay: str = "1"  # Code for the share of the trace that is left after one step.
    amplitude: str = "1"  # Code for what a spike adds to the trace.
    neuron: Strings | None = None  # Its equations, its threshold, and the blocks "reset" and "step".
    refractory: float = 0.0
    delay_steps: int = 1
    method: str | None = None  # Of integration, if the user has chosen one.
    has_soma: bool = False  # Whether it has a potential. An input has none.
    has_threshold: bool = False  # Whether it is a soma that spikes, with the adaptive threshold T.
    dendrites: Mapping[str, PlannedDendrites] = field(default_factory=dict)  # By kind.
    outputs: tuple[str, ...] = ()  # The kinds whose summed output the neuron's strings may read by name.
    signals: Mapping[str, NeuronSignal] = field(default_factory=dict)  # By the names for them, such as z_j.
    tied: bool = False
    has_silenced: bool = False  # Whether the parameter `silence` names some of its neurons.
    margin: str = ""  # With one spike per step, the code for the value by which its neurons compete.
    own_names: Mapping[str, str] = field(default_factory=dict)  # Such as {"rate": "cells_rate"}.
    # For each value that differs between its neurons, the variable that has each neuron's value over their mean.
    shares: Mapping[str, str] = field(default_factory=dict)
    tau_code: str = ""  # Code for `tau`.

    first_column: int | None = None  # For an input, where its pixels begin in a row of the images.
    copied_from: str = ""  # For an input, the population whose signal takes the place of the images.
    pixels_of: str = ""  # For Poisson units, the input that sets their rates.
    group: Group | None = field(default=None, repr=False)  # A user's group, whose spikes or `variable` it copies.
    variable: str | None = None
    sender: "PlannedPopulation | None" = None  # For a delayed copy, the population whose spikes it repeats.
    # A delay line holds this many copies of its sender. Copy b, from unit b*sender.size on, has b + 1 steps of delay.
    copies: int = 1

    @property
    def is_images(self) -> bool:
        return self.first_column is not None

    @property
    def has_signal(self) -> bool:
        """Whether it has an x or a z for F and W to transmit. A unit that does not spike has one if it defines x."""
        return self.is_images or self.tau is not None or self.variable is not None

    @property
    def has_spikes(self) -> bool:
        return self.neuron is not None and (self.has_threshold or not self.has_soma)

    @property
    def has_one_decay(self) -> bool:
        """Whether it has traces, and they all decay alike."""
        return self.tau is not None and "tau" not in self.shares

    @property
    def is_measured(self) -> bool:
        """Whether its traces count towards the activity by which the windowed form detects a burst."""
        return self.is_exponential and (self.sender or self).has_soma and self.copies == 1

    @property
    def is_exponential(self) -> bool:
        """Whether its trace does nothing but decay between spikes."""
        return self.has_one_decay and self.neuron is not None and "z" not in self.neuron.written

    @property
    def arrival(self) -> str:
        """The event on which a spike reaches its targets."""
        return "spike" if self.delay_steps == 1 else "arrival"

    def name_of(self, value: str) -> str:
        """The control variable from which it reads a value such as "rate": its own, or the general one."""
        return self.own_names.get(value, value)

    def code_for(self, value: str) -> str:
        """The code for such a value in one neuron."""
        return f"({self.name_of(value)}*{self.shares[value]})" if value in self.shares else self.name_of(value)

    def transit_words(self) -> dict[str, int]:
        """The variables that hold delayed spikes as binary digits, with the number of steps in each."""
        return _words("in_transit", self.delay_steps - 1 if self.copies == 1 else 1)


def late_words(steps: int) -> dict[str, int]:
    """The same as `transit_words`, for spikes that have arrived and wait this many steps for `on_pre`."""
    return _words(f"in_transit_late_{steps}", steps)


def _words(prefix: str, steps: int) -> dict[str, int]:
    digits = DIGITS_PER_WORD
    return {f"{prefix}_{start // digits}": min(digits, steps - start) for start in range(0, steps, digits)}


@dataclass(frozen=True, eq=False)
class PlannedProjection:
    """The synapses of one rule. They are ordered by source, then by compartment, then by neuron."""

    name: str
    source: PlannedPopulation
    target: PlannedPopulation
    kind: str  # Of the dendrites that the synapses are on. It is empty on somas.
    rule: Strings
    weight: str  # F, W, the decoder's D, or any other of the rule's variables. It is empty if there is none.
    bounds: tuple[float | None, float | None] = (None, None)
    compartment: tuple[int, ...] | None = None  # The one that each source contacts. Without it, each contacts all.
    pairs: tuple[np.ndarray, np.ndarray] | None = None  # Source and target indices, if only these synapses exist.
    delay_steps: np.ndarray | None = None  # As targets x sources, if they differ. The source is then a delay line.
    same_input: bool = False  # Then it joins only units that see the same input.
    is_sparse: bool = False  # Then only the synapses in the plan's `wiring` exist.
    lasting: frozenset[str] = frozenset()  # The rule's variables that go on while learning is off.
    pre_delay_steps: int = 0  # Its `on_pre` runs this long after a spike has arrived.
    past_values: Mapping[str, PastValue] = field(default_factory=dict, repr=False)  # By the rule's names for them.
    is_symmetric: bool = False  # Then each change of a weight is also added to its mirror image.
    neuron_signals: Mapping[str, NeuronSignal] = field(default_factory=dict)  # Those that the rule may read.
    ends: Mapping[str, EndVariable] = field(default_factory=dict)  # The same of its source and target, as v_post.
    own_names: Mapping[str, str] = field(default_factory=dict, repr=False)  # As for a population.
    initial: Mapping[str, ArrayLike | str] = field(default_factory=dict, repr=False)
    connect: Any = field(default=None, repr=False)

    # The form, as form/eligibility.py chooses it.
    is_windowed: bool = False
    is_spike_driven: bool = False  # Then the simulator computes what it transmits only at spikes.
    why_stepwise: str = field(default="", repr=False)
    may_be_too_fast: bool = field(default=False, repr=False)  # Whether that is why.
    ranged: tuple[str, ...] = ()  # The names whose ranges a run checks, because the rule is slow only within them.
    checks_changes: bool = False  # Whether a run also checks the size of each window's change.
    divides: bool = False  # Whether its rule divides by the weight.

    @property
    def on_dendrites(self) -> bool:
        return bool(self.kind)

    @property
    def dendrites(self) -> PlannedDendrites | None:
        """The compartments that it contacts."""
        return self.target.dendrites.get(self.kind)

    @property
    def dendrite(self) -> Strings | None:
        """The equations of those compartments."""
        return self.dendrites.strings if self.dendrites else None

    @property
    def compartments(self) -> int:
        """How many of them a neuron has. A soma counts as one."""
        return self.dendrites.compartments if self.dendrites else 1

    @property
    def sources(self) -> int:
        """The number of its sources, of which a delay line has several copies."""
        return self.source.size // self.source.copies

    @property
    def group_name(self) -> str:
        """The group that the synapses end on: the target's somas or its dendrites."""
        return self.dendrites.name if self.dendrites else self.target.name

    @property
    def potential(self) -> str:
        """The part of the potential that the weights add to. It is empty if the rule says itself what they do."""
        return {"F": "drive", "W": "feedback", "D": "feedback"}.get(self.weight, "")

    @property
    def signal(self) -> str:
        """What the rule calls its source's signal."""
        return "x_i" if self.weight == "F" or (self.source.is_images and not self.potential) else "z_k"

    @property
    def ends_used(self) -> dict[str, EndVariable]:
        """The variables of its source and its target that the rule reads or changes, by its names for them."""
        used = self.rule.reads | self.rule.written | {*self.rule.flagged("summed")}
        return {name: variable for name, variable in self.ends.items() if name in used}

    @property
    def ends_changed(self) -> dict[str, EndVariable]:
        changed = self.rule.written | {*self.rule.flagged("summed")}
        return {name: variable for name, variable in self.ends.items() if name in changed}

    @property
    def signals_read(self) -> dict[str, NeuronSignal]:
        """The neuron's signals that the rule does read, by its names for them."""
        return {name: signal for name, signal in self.neuron_signals.items() if name in self.rule.reads}

    @property
    def signed_weight(self) -> str:
        """The weight as it transmits. The decoder's estimate is subtracted."""
        return "(-D)" if self.weight == "D" else self.weight

    @property
    def transmitted(self) -> str:
        """The code for what a synapse adds to its target's potential."""
        if DELIVERED in self.lasting:
            return f"{self.weight}*{DELIVERED}*exp(({DELIVERED_AT} - t)/{self.source.tau_code})"
        return f"{self.signed_weight}*{self.signal}"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its variables in a state: neurons x sources, with compartments between if it contacts all."""
        if self.pairs is not None:
            return (len(self.pairs[0]),)
        if self.on_dendrites and self.compartment is None:
            return (self.target.size, self.compartments, self.sources)
        return (self.target.size, self.sources)

    @property
    def bounds_as_numbers(self) -> tuple[float, float]:
        low, high = self.bounds
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def is_constrained(self) -> bool:
        return self.bounds != (None, None)

    def constrained(self, code: str) -> str:
        """The code for a weight, within its bounds."""
        if self.bounds != (None, None):
            low, high = self.bounds_as_numbers
            unit = self.rule.lines[self.weight].unit
            times_unit = "" if unit in ("1", "integer") else f"*{unit}"
            code = f"clip({code}, {low}{times_unit}, {high}{times_unit})"
        return code

    def range_of(self, name: str) -> str:
        """The control variable that holds the range of one of the `ranged` names."""
        return f"win_range_{self.ranged.index(name)}_{self.name}"


@dataclass(frozen=True)
class Use:
    """A value that the network reads, and where it comes from."""

    variable: str  # What the plan calls it, such as "upward_eta_F".
    name: str  # What the user's strings call it, such as "eta_F".
    settings: tuple[str, ...]  # The setting that gives it, such as "upward.eta", and any that this only multiplies.
    value: Any
    schedules: Schedules
    only_at_start: bool = False  # It decides how a new network starts, and is not read during the run.


@dataclass(frozen=True)
class Probe:
    """A variable that an experiment records, and for how many of a part's units or synapses."""

    part: str
    variable: str
    count: int


@dataclass(frozen=True)
class Stimulation:
    """An experiment's addition to the drive of somas or dendrites. It comes from a table with a column for each."""

    group: str
    size: int
    rows_per_image: int  # 1, or one for each step.

    @property
    def table(self) -> str:
        return f"win_stimulation_of_{self.group}"


@dataclass(frozen=True)
class Apparatus:
    """What an experiment adds to a network. Which units it reads or acts on, and how strongly, is not compiled in."""

    probes: tuple[Probe, ...] = ()
    stimulations: tuple[Stimulation, ...] = ()
    silenced: tuple[str, ...] = ()  # The populations in which some neurons may not fire.
    spiking_inputs: tuple[str, ...] = ()  # The Poisson units whose spikes are recorded, as those of all neurons are.

    def reads(self, part: str) -> set[str]:
        """The variables of a part that it records."""
        return {probe.variable for probe in self.probes if probe.part == part}


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is needed to write a network's code. Inputs lead its populations, and decoders its projections."""

    circuit: Circuit
    parameters: Parameters
    populations: tuple[PlannedPopulation, ...]
    projections: tuple[PlannedProjection, ...]
    values: Mapping[str, Value]  # The control variables, which change without new code being generated.
    namespace: Mapping[str, Quantity | Function]  # What is compiled in: time constants, functions and TimedArrays.
    schedules: Mapping[str, Factors]  # By control variable.
    rates: frozenset[str]  # The control variables that are learning rates.
    keys: StateKeys  # What users call the variables of the state.
    shapes: Shapes
    uses: tuple[Use, ...] = field(default=(), repr=False)
    seed: int = 0  # For the start values that are drawn.
    apparatus: Apparatus = Apparatus()
    # For each sparse projection and kind of dendrite, the indices of what exists, as in a SparseArray.
    wiring: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    # The variables that the configuration sets and that are no part of the state, each with Brian2's flat array.
    fixed: Mapping[PartName, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return self.circuit.name

    @property
    def decoders(self) -> list[PlannedProjection]:
        return [projection for projection in self.projections if projection.weight == "D"]

    @property
    def main_population(self) -> PlannedPopulation:
        return self.population(self.circuit.main_population.name)

    @property
    def neurons(self) -> list[PlannedPopulation]:
        """The populations that have somas."""
        return [population for population in self.populations if population.has_soma]

    @property
    def inputs(self) -> int:
        """The number of pixels of all inputs."""
        return sum(map(math.prod, self.shapes.values()))

    def population(self, name: str) -> PlannedPopulation:
        return next(population for population in self.populations if population.name == name)

    def per_neuron(self, population: PlannedPopulation, value: str) -> np.ndarray | float:
        """What a population's mean of a value, such as "tau", is to be multiplied by for each of its neurons."""
        return self.fixed[PartName.of(population.name, population.shares[value])] if value in population.shares else 1.0

    def part_names(self) -> set[str]:
        """The names of the objects that a script may ask a model for."""
        names = {*self.circuit.parts(), *self.shapes, *(decoder.name for decoder in self.decoders), CONTROL}
        return names | {each.name for population in self.populations for each in population.dendrites.values()}

    def signals_read(self, population: PlannedPopulation) -> list[NeuronSignal]:
        """Those of a population's signals that a rule or a dendrite reads."""
        read = [each.signals_read for each in self.projections if each.target is population]
        read += [dict(each.neuron_signals) for each in population.dendrites.values()]
        return list(dict.fromkeys(signal for signals in read for signal in signals.values()))

    def pre_delays(self, population: PlannedPopulation) -> list[int]:
        """The different numbers of steps by which rules feel a population's spikes late."""
        return sorted({each.pre_delay_steps for each in self.projections if each.source.name == population.name} - {0})

    def outputs_read(self, population: PlannedPopulation) -> list[str]:
        """The kinds of dendrite whose summed output something reads by name, so that the soma keeps it apart."""
        read = {signal.quantity for signal in self.signals_read(population)} | self.apparatus.reads(population.name)
        read |= population.neuron.reads if population.neuron else set()
        return [kind for kind in population.outputs if kind in read]

    def given_start(self, owner: str, variable: str) -> Any:
        """What `initial` gives to a part's variable, not yet checked, or None."""
        if PartName.of(owner, variable) in self.fixed:
            return self.fixed[PartName.of(owner, variable)]
        own = next((projection.initial for projection in self.projections if projection.name == owner), {})
        return start_value(self.circuit, owner, variable, own)

    def count(self, projection: PlannedProjection) -> int:
        """The number of a projection's synapses. Before the plan is wired, a sparse one counts as having none."""
        return len(self.wiring.get(projection.name, ())) if projection.is_sparse else math.prod(projection.shape)

    def neurons_of(self, population: PlannedPopulation, dendrites: PlannedDendrites) -> np.ndarray:
        """The neuron of each compartment of a kind."""
        units = (
            self.wiring[dendrites.name] if dendrites.is_sparse else np.arange(population.size * dendrites.compartments)
        )
        return units % population.size

    @property
    def synapses(self) -> int:
        """Their number, with the compartments, and the main population's F and W if a dense run has to derive them."""
        size, own = self.main_population.size, [each.shape for each in self.projections[len(self.decoders) :]]
        count = sum(map(self.count, self.projections))
        if not any(projection.is_sparse for projection in self.projections):
            count += sum(math.prod(shape) for shape in ((size, self.inputs), (size, size)) if shape not in own)
        for population in self.neurons:
            count += population.size**2 * bool(population.margin)
            count += sum(
                population.size * int(np.sum(np.bincount(x.branches) ** 2))
                for x in population.dendrites.values()
                if x.branches
            )
            count += sum(population.size * x.compartments for x in population.dendrites.values() if not x.is_sparse)
        return count

    @property
    def monitored(self) -> list[str]:
        """The populations whose spikes the simulator records."""
        return [
            *(population.name for population in self.neurons if population.has_threshold),
            *self.apparatus.spiking_inputs,
        ]

    @property
    def images_at_once(self) -> int:
        """For how many presentations the simulator holds an experiment's tables and samples."""
        per_image = [each.size * each.rows_per_image for each in self.apparatus.stimulations]
        per_image += [probe.count * self.parameters.presentation_steps for probe in self.apparatus.probes]
        return int(np.clip(VALUES_AT_ONCE // max(per_image, default=1), 1, 4096))

    @property
    def windowed(self) -> list[PlannedProjection]:
        return [projection for projection in self.projections if projection.is_windowed]

    @property
    def form(self) -> str:
        return "windowed" if self.windowed else "stepwise"

    @property
    def taus(self) -> list[float]:
        """The different time constants of the traces that only decay."""
        return sorted(
            {population.tau for population in self.populations if population.tau and population.is_exponential}
        )

    @cached_property
    def window_steps(self) -> int:
        longest = min([float(self.parameters.window), *(MAX_WINDOW_TAUS * tau for tau in self.taus)])
        return int(np.clip(int(longest / float(self.parameters.dt) + 1e-6), 1, self.parameters.presentation_steps))

    @property
    def windows_per_image(self) -> int:
        return math.ceil(self.parameters.presentation_steps / self.window_steps)
