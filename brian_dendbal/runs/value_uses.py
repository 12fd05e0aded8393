"""Which part of a network reads which value, and which setting gives it that value."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from brian2.utils.stringtools import get_identifiers

from ..description.circuit import Circuit, Poisson, Population, as_rule
from ..description.config import Config
from ..description.dependencies import needed_for
from ..description.schedule import Factors, factor_at, schedules_by_setting
from ..description.strings import Strings
from ..network.plan import Plan

Schedules = Mapping[tuple[str, str], Factors]  # By the setting that made each, and the name that it multiplies.


@dataclass(frozen=True)
class Use:
    """One part's use of one value."""

    name: str  # What the part's strings call the value, such as "eta_F".
    setting: str  # Where it comes from: the same name, or a part's own value such as "upward.eta".
    value: Any
    schedules: Schedules
    only_at_start: bool = False  # It decides how the network starts, and is not read during the run.

    def changes(self) -> list[int]:
        """Image 0, and the images at which a schedule changes the value."""
        return sorted({0}.union(*self.schedules.values()))

    def factor(self, image: int, without: tuple[str, str] | None = None) -> float:
        """The product of the schedules at an image, leaving one out if it is named."""
        return math.prod(factor_at(image, factors) for key, factors in self.schedules.items() if key != without)


class UseFinder:
    """Lists the uses of values in a circuit.

    `fresh` has the variables, as "part.variable", that start neither from `initial` nor from a trained run.
    """

    def __init__(self, circuit: Circuit, plan: Plan, config: Config, fresh: set[str]) -> None:
        self.circuit = circuit
        self.plan = plan
        self.config = config
        self.fresh = fresh
        self.own = config.own_values()
        self.general = {**vars(config.parameters), **circuit.constants}

    def all_uses(self) -> list[Use]:
        uses = [self._use("eta_D", "eta_D")]  # The decoder's rule.
        for part in self.circuit.parts().values():
            if isinstance(part, Population):
                uses += self._of_population(part)
            elif isinstance(part, Poisson):
                uses.append(self._use("tau", f"{part.name}.tau"))
                # This is no target rate, so it follows neither `rate` nor its schedule.
                uses.append(self._use(f"{part.name}.rate", f"{part.name}.rate"))
        if any(population.group is not None and population.tau for population in self.plan.populations):
            uses.append(self._use("tau", "tau"))  # The trace of a user's own group.
        return uses + list(self._of_projections())

    def _of_population(self, population: Population) -> Iterator[Use]:
        prefix, neuron = population.name, population.neuron
        yield self._use("neurons", f"{prefix}.size")
        read = {"tau", "eta_T"} | _names_read(neuron.equations, neuron.threshold, reset=neuron.reset)
        if population.dendrite:
            read |= {"compartments"} | Strings(population.dendrite.equations).reads
        if self._use("eta_T", f"{prefix}.eta_T").value != 0:
            read.add("rate")  # The threshold adapts until the neuron fires at this rate.
        for name in sorted(read & self.general.keys()):
            yield self._use(name, f"{prefix}.{name}")
        if f"{prefix}.T" in self.fresh:  # The first threshold gives the target rate at the first noise level.
            yield self._use("rate", f"{prefix}.rate", only_at_start=True)
            yield self._use("du", f"{prefix}.du", only_at_start=True)

    def _of_projections(self) -> Iterator[Use]:
        for projection in self.circuit.projections:
            rule = as_rule(projection.rule)
            for name in sorted(_names_read(rule.equations, on_pre=rule.on_pre, on_post=rule.on_post)):
                candidates = [f"{projection.name}.{name}", f"{projection.population.name}.{name}"]
                if name == f"eta_{projection.weight}":
                    candidates.insert(0, f"{projection.name}.eta")
                if name in self.general or candidates[-2] in self.own:
                    yield self._use(name, *candidates)
            if isinstance(projection.connect, str):
                for name in sorted(get_identifiers(projection.connect) & self.general.keys()):
                    yield self._use(name, name, only_at_start=True)

    def _use(self, name: str, *candidates: str, only_at_start: bool = False) -> Use:
        """The use of the first of the candidate settings that a part has, or else of the general value."""
        setting = next((candidate for candidate in candidates if candidate in self.own), name)
        value = self.own[setting] if setting in self.own else self.general[name]
        schedules: dict[tuple[str, str], Factors] = {}
        if not only_at_start:
            for multiplied in (name, setting):
                found = schedules_by_setting(multiplied, self.config.parameters, self.config.schedule)
                schedules |= {(maker, multiplied): factors for maker, factors in found.items()}
        return Use(name, setting, value, schedules, only_at_start)


def _names_read(equations: str, threshold: str = "", **blocks: str) -> set[str]:
    """The names that variables, threshold and statements depend on. A subexpression that nothing reads is left out."""
    strings = Strings(equations, threshold, **blocks)
    statements = [code for block in strings.blocks.values() for _, _, code in block]
    directly = get_identifiers(" ".join([strings.threshold, *statements]))
    return needed_for({*strings.variables, *directly}, strings.lines.values())
