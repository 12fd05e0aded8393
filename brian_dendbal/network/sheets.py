"""Drafts of Brian2 objects, which the projections fill in before anything is created."""

from dataclasses import dataclass, field
from enum import IntEnum, auto

from ..description.strings import Line, symbolic
from .plan import Plan, PlannedPopulation, PlannedProjection


class Stage(IntEnum):
    """The order within `before_start`. Potentials change nowhere else, so all that follows sees one step's values."""

    COUNT = auto()
    DETECT = auto()
    NOTE = auto()  # The last step's spikes arrive.
    TRANSMIT = auto()
    TRACE = auto()
    OPEN = auto()
    GATHER = auto()
    COPY = auto()
    INPUT = auto()
    SUM = auto()
    COMPARTMENT = auto()
    DENDRITE_ONCE = auto()
    DENDRITE = auto()
    AXIAL = auto()
    SOMA = auto()
    ONCE = auto()


class Closing(IntEnum):
    """The order within `after_end`, in a window's last step."""

    DETECT = auto()
    GATHER = auto()
    SHARE = auto()
    LEARN_FEEDBACK = auto()
    LEARN_DRIVE = auto()
    FINISH = auto()


@dataclass
class Sheet:
    """Equations, and statements by the name of their slot."""

    lines: dict[str, Line] = field(default_factory=dict)
    code: dict[str, list[str]] = field(default_factory=dict)

    def declare(self, *names: str) -> None:
        self.lines |= {name: Line(name) for name in names}

    def define(self, name: str, code: str, *flags: str) -> None:
        self.lines[name] = Line(name, "subexpression", code, "1", flags)

    def add(self, slot: str, *statements: str) -> None:
        self.code.setdefault(slot, []).extend(statements)

    def text(self, slot: str) -> str:
        return "\n".join(self.code.get(slot, ()))

    def equations(self) -> str:
        return "\n".join(map(str, self.lines.values()))


RAMP = "win_drive_this + win_fade*(win_drive_next - win_drive_this)"


class Site(Sheet):
    """A population's somas or its dendrites. The decoder's units, on the images' population, are the same thing."""

    def __init__(self, plan: Plan, population: PlannedPopulation, dendrites: "Site | None", is_dendrites: bool) -> None:
        super().__init__()
        self.population, self.is_dendrites, self.taus = population, is_dendrites, plan.taus
        self.name = f"{population.name}_dendrites" if is_dendrites else population.name
        self.projections = [projection for projection in plan.projections if projection.group_name == self.name]
        self.parts: dict[str, list[str]] = {"drive": [], "feedback": []}
        self.summed: dict[str, tuple[str, str]] = {}  # For each part that is summed at every step, its role and source.
        self.passed: list[PlannedProjection] = []  # Links on linear dendrites that count as if they were on the soma.
        self.axial: dict[str, str] = {}  # What the soma sums of its dendrites at every step.
        self.threshold: str | None = None
        self.events: dict[str, str] = {}
        if dendrites and population.dendrite and population.has_soma:
            roles = {symbolic(" + ".join(x)): x for x in (["drive", "feedback"], ["drive"], ["feedback"])}
            passing = roles.get(population.dendrite.inlined("output"))
            self.passed = [
                projection for projection in dendrites.projections if projection.potential in (passing or ())
            ]
            self.axial = {"drive": "output"} if passing is None else {}
            for role in passing or ():
                if parts := [dendrites.part(x.name) for x in self.passed if x.potential == role and x.why_stepwise]:
                    self.axial[role] = " + ".join(parts)
        for role in self.axial:
            self._sum(role, f"dendrites_{role}")
        for projection in self.projections + self.passed:
            if not projection.why_stepwise:
                self._hold(projection)
            elif projection in self.projections:
                self._sum(projection.potential, projection.name)
        decoder = plan.projections[0]
        if population.tied and decoder.why_stepwise:
            self._sum("drive", "decoder_drive")
            self._sum("feedback", "decoder_feedback")
        elif population.tied or population.is_images and not population.variable:
            self._ramp()

    def _sum(self, role: str, name: str) -> None:
        self.summed[name] = role, f"win_{name}_part"
        self.parts[role].append(f"win_{name}_part")

    def _ramp(self) -> None:
        self.declare("win_drive_this", "win_drive_next")
        self.parts["drive"] += [RAMP] * (RAMP not in self.parts["drive"])

    def _hold(self, projection: PlannedProjection) -> None:
        if projection.source.is_images:
            return self._ramp()
        self.declare(level := self.level(projection))
        part = f"{level}*win_decay_{self.taus.index(projection.source.tau)}"
        self.parts[projection.potential] += [part] * (part not in self.parts[projection.potential])

    def level(self, projection: PlannedProjection) -> str:
        return f"win_{projection.potential}_level_{self.taus.index(projection.source.tau)}"

    def part(self, name: str) -> str:
        """The variable that takes a sum at every step. The only part of the drive or the feedback is that itself."""
        role, variable = self.summed[name]
        return role if self.parts[role] == [variable] else variable

    @property
    def drive_is_ramp(self) -> bool:
        return self.parts["drive"] == [RAMP]

    @property
    def feedback_tau(self) -> int | None:
        """The number of its time constant, if the feedback is one sum of traces, all of them from this site's projections."""
        projections = [projection for projection in self.projections if projection.potential == "feedback"]
        plain = len(self.parts["feedback"]) == 1 and projections and not projections[0].why_stepwise
        passed = any(projection.potential == "feedback" for projection in self.passed)
        return self.taus.index(projections[0].source.tau) if plain and not passed else None
