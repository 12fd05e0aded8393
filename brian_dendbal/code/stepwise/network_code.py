"""A network as Brian2 strings: the equations and statements of each group, and when each statement runs.

This is plain data. `stepwise` and `windowed` fill it in, `builder` makes Brian2 objects of it, and the export writes it
out as a script.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto

import numpy as np
from brian2 import Group
from brian2.equations.equations import SUBEXPRESSION

from ...circuit.parts.circuit import MAX_PROJECTIONS
from ...circuit.strings.parsed import ONCE_A_STEP, Line
from ...plan.parts.kernels import Layout
from ...plan.parts.plan import Plan, PlannedDendrites, PlannedPopulation, PlannedProjection

STEP_START = "before_start"
AFTER_NEURONS = 1  # In the slot "groups". With Brian2's default names, synapses are integrated after neurons too.
RECORDED = "win_recorded_"  # Before the name of a rule's subexpression, this names its stored value.


class Destination(Enum):
    """Where a network's code is to run."""

    SIMULATOR = auto()
    SCRIPT = auto()  # A user's, in which each code object costs seconds to compile.
    EXPORT = auto()
    PROTOCOL = auto()


class Order(IntEnum):
    """The order in which a step begins. Potentials change nowhere else, so all that follows sees one step's values."""

    COPY = 11  # Lower numbers are left for counting the step, and for the windowed form.
    INPUT = auto()
    SYNAPSE_SUMS = auto()
    COMPARTMENT_POTENTIALS = auto()
    AXIAL_CURRENTS = auto()
    DENDRITE_CONSTANTS = auto()  # Subexpressions that are "constant over dt".
    DENDRITE_EQUATIONS = auto()
    SOMA_SUMS = auto()
    SOMA_POTENTIALS = auto()
    CONSTANTS = auto()
    SIGNALS = auto()  # Somas note those of their signals that follow the potentials.
    SIGNALS_ON_DENDRITES = auto()  # Only an exported script copies them there.
    RULE_CONSTANTS = auto()


@dataclass(frozen=True)
class Event:
    """One of Brian2's events, and when in a step it is detected. Without a condition, each group has its own."""

    name: str
    condition: str = ""
    when: str = "thresholds"
    order: int = 0
    gate: str = ""  # A control variable that is 0 whenever the condition fails for all units.
    is_common: bool = False  # Whether most units have it in the same step.


SPIKE = Event("spike")
ARRIVAL = Event("arrival")  # A spike reaches its targets. Without a delay, that is the spike itself.


@dataclass(frozen=True)
class Phase:
    """A place in the step for statements: Brian2's slot and order, and the event that they wait for, if any."""

    name: str
    when: str
    order: int = 0
    event: Event | None = None
    on_target: bool = False  # On synapses, whether the event is the target's and not the source's.
    has_users_code: bool = False  # Then Brian2 checks its units.
    sets_shared: bool = False  # Brian2 lets no event set a shared variable, so these statements run at every step.
    event_if_skipping: Event | None = None  # The event for synapses that may leave out silent sources.
    # See `Kernel`.
    writes_sparse: bool = False
    learns: bool = False
    only_measures: bool = False


class Lifetime(Enum):
    """How long a generated variable keeps its value."""

    PERSISTENT = auto()
    PER_WINDOW = auto()  # It is set to zero as a window opens.
    UNTIL_LEARNED = auto()  # A synapse's: it is zero until the source fires, and again after the window's learning.


class Purpose(Enum):
    """Marks statements that a later pass may replace by something faster."""

    LOSS = auto()
    STIMULUS = auto()  # An experiment's stimulus is looked up.
    TO_SOMA = auto()  # A synapse on a dendrite adds to the soma's potential too.
    CLEAR = auto()  # Variables whose lifetime is UNTIL_LEARNED are set to zero.
    MIRROR = auto()  # The target's spike is noted for a symmetric weight.


class Via(Enum):
    """Which unit of another group a reference reads."""

    SAME_INDEX = auto()
    FIRST = auto()
    SOURCE = auto()
    TARGET = auto()
    NEURON = auto()  # The one that owns the compartment.


@dataclass(frozen=True)
class Reference:
    """A variable of another group, read under a local name."""

    group: str
    variable: str
    via: Via


@dataclass(kw_only=True)
class Code:
    """The strings of one Brian2 object."""

    name: str
    lines: dict[str, Line] = field(default_factory=dict)
    lifetimes: dict[str, Lifetime] = field(default_factory=dict)  # Of the generated variables.
    statements: list[tuple[Phase, str, Purpose | None]] = field(default_factory=list)
    references: dict[str, Reference] = field(default_factory=dict)
    layout: Layout | None = None

    def declare(self, name: str, lifetime: Lifetime, unit: str = "1") -> None:
        """Add a variable."""
        self.lines[name] = Line(name, unit=unit)
        self.lifetimes[name] = lifetime

    def define(self, name: str, code: str, *flags: str) -> None:
        """Add a subexpression without a unit."""
        self.lines[name] = Line(name, SUBEXPRESSION, code, "1", flags)

    def variables_with(self, lifetime: Lifetime) -> list[str]:
        return [name for name, declared in self.lifetimes.items() if declared is lifetime]

    def add(self, phase: Phase, *statements: str, purpose: Purpose | None = None) -> None:
        self.statements += [(phase, statement, purpose) for statement in statements]

    def remove(self, purpose: Purpose) -> bool:
        """Take out the statements of this purpose, and say whether there were any."""
        count = len(self.statements)
        self.statements = [entry for entry in self.statements if entry[2] is not purpose]
        return len(self.statements) < count

    def blocks(self) -> dict[Phase, str]:
        """The statements of each phase that has any, as one text."""
        found = defaultdict(list)
        for phase, statement, _ in self.statements:
            found[phase].append(statement)
        return {phase: "\n".join(statements) for phase, statements in found.items()}

    def equations(self) -> str:
        return "\n".join(map(str, self.lines.values()))


@dataclass(frozen=True)
class SynapseSum:
    """A term of a potential that synapses sum at every step. It gets its name once all terms are known."""

    label: str
    potential: str  # "drive" or "feedback".
    synapses: "SynapseCode"
    code: str  # What each synapse adds.
    side: str = "post"
    order: Order = Order.SYNAPSE_SUMS


@dataclass(kw_only=True)
class GroupCode(Code):
    """A NeuronGroup: somas, one kind of dendrite, or an input, whose coding error is a potential."""

    size: int
    population: PlannedPopulation | None = None
    dendrites: PlannedDendrites | None = None
    events: dict[str, Event] = field(default_factory=dict)  # Its own, such as the spike.
    sums: list[SynapseSum] = field(default_factory=list)
    # The terms of the drive and of the feedback, each as code under a label.
    terms: dict[str, dict[str, str]] = field(default_factory=lambda: {"drive": {}, "feedback": {}})
    stored: set[str] = field(default_factory=set)  # The potentials that are variables, and not subexpressions.
    # The potential and the variable of each term that statements keep up to date.
    running: list[tuple[str, str]] = field(default_factory=list)
    # For each kind of dendrite whose output is read by name, the potential and the label of its terms.
    outputs: dict[str, list[tuple[str, str]]] = field(default_factory=dict)

    @property
    def is_dendrites(self) -> bool:
        return self.dendrites is not None


@dataclass(kw_only=True)
class SynapseCode(Code):
    """A Synapses object: a projection, or synapses without a weight that pass something on."""

    source: str | Group  # A group of this network by its name, or a user's.
    target: str
    projection: PlannedProjection | None = None
    wiring: dict[str, np.ndarray | str] = field(default_factory=dict)  # The arguments of `connect`. None: all to all.
    sum_orders: dict[str, Order] = field(default_factory=dict)  # A rule's own sums keep Brian2's place.
    weighted_sum: str = ""  # The summed variable that is the weight times the source's signal.
    after_integration: str = ""  # A statement that follows each step of the differential equations.
    skips_silent: bool = False  # Whether its rule changes nothing while the source is silent.
    rank: int | None = None  # Its place among the projections that may see each other's changes to neurons.

    def order_within(self, order: int) -> int:
        """The order of its sums or its rule's statements, in place of Brian2's -1 or 1, whose ties go by name."""
        return order if self.rank is None else order * MAX_PROJECTIONS + self.rank

    def make_recordable(self, name: str) -> None:
        """Store a subexpression at every step. Brian2 cannot monitor one that reads a neuron's variable."""
        if name in self.lines and self.lines[name].kind == SUBEXPRESSION:
            flags = (ONCE_A_STEP, *({"shared"} & {*self.lines[name].flags}))
            self.lines[RECORDED + name] = Line(RECORDED + name, SUBEXPRESSION, name, self.lines[name].unit, flags)

    def event_of(self, phase: Phase) -> Event:
        event = phase.event_if_skipping if self.skips_silent and phase.event_if_skipping else phase.event
        assert event, "Statements on synapses wait for an event."
        return event


@dataclass(frozen=True)
class Column:
    """A value for each step of a presentation."""

    values: np.ndarray
    is_read_every_step: bool = False  # Then the control group stores it. Otherwise it is looked up when needed.


@dataclass
class NetworkCode:
    """The code of all objects of a network, by name."""

    plan: Plan
    image_count: int
    destination: Destination
    groups: dict[str, GroupCode] = field(default_factory=dict)
    synapses: dict[str, SynapseCode] = field(default_factory=dict)
    table: dict[str, Column] = field(default_factory=dict)  # All that depends on the step within a presentation alone.
    # For the printout: the terms of each windowed projection that have no closed sum.
    unsummed_terms: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    @property
    def has_learning_switch(self) -> bool:
        """Whether `learning` multiplies all plasticity."""
        return self.destination is not Destination.EXPORT

    @property
    def is_lean(self) -> bool:
        """Whether it has as few objects as may be. It then stores no potential, and sums no loss."""
        return self.destination in (Destination.SCRIPT, Destination.EXPORT) and not self.plan.windowed

    def parts(self) -> list[GroupCode | SynapseCode]:
        return [*self.groups.values(), *self.synapses.values()]

    def add_synapses(self, synapses: SynapseCode) -> SynapseCode:
        self.synapses[synapses.name] = synapses
        return synapses

    def projections_onto(self, group: GroupCode) -> list[PlannedProjection]:
        return [projection for projection in self.plan.projections if projection.group_name == group.name]

    def event_name(self, group: str | Group, event: Event) -> str:
        """What a group calls an event."""
        population = self.groups[group].population if isinstance(group, str) else None
        return population.arrival if event is ARRIVAL and population else event.name

    def events_of(self, group: GroupCode) -> dict[str, Event]:
        """The group's own events, and the common ones that its statements or its synapses wait for."""
        return group.events | {event.name: event for event in self._awaited(group) if event.condition}

    def _awaited(self, group: GroupCode) -> Iterator[Event]:
        yield from (phase.event for phase in group.blocks() if phase.event)
        for synapses in self.synapses.values():
            for phase in synapses.blocks():
                side = synapses.target if phase.on_target else synapses.source
                if isinstance(side, str) and side == group.name:
                    yield synapses.event_of(phase)
