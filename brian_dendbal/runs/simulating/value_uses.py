"""Which part of a network reads which value, and which setting gives it that value."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from brian2.utils.stringtools import get_identifiers

from ...circuit.parameters.schedule import Factors, factor_at
from ...circuit.parts.parts import READING, Input, Poisson, Population, Projection, Recorded, as_rule
from ...circuit.precedence import Part, Settings
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import Strings
from ...plan.parts.plan import Plan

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

    def __init__(self, plan: Plan, settings: Settings, fresh: set[str]) -> None:
        self.plan = plan
        self.settings = settings
        self.fresh = fresh

    def all_uses(self) -> list[Use]:
        """The uses of the decoder and of every part."""
        uses = [self._use(None, "eta_D")] if self.plan.decoders else []
        for part in self.settings.circuit.parts().values():
            if isinstance(part, Population):
                uses += self._of_population(part)
            elif isinstance(part, Input):
                uses += [self._use(part, name, only_at_start=True) for name in READING]
            elif isinstance(part, Recorded):
                uses.append(self._use(part, "tau"))
            elif isinstance(part, Poisson):
                uses.append(self._use(part, "tau"))
                uses.append(replace(self._use(part, "rate"), name=f"{part.name}.rate"))  # It is no target rate.
            elif isinstance(part, Projection):
                uses += self._of_projection(part)
        for initial in (self.settings.circuit.initial, *(each.initial for each in self.settings.circuit.projections)):
            read = get_identifiers(" ".join(value for value in initial.values() if isinstance(value, str)))
            uses += [self._use(None, name, only_at_start=True) for name in sorted(read & self.settings.general.keys())]
        if any(population.group is not None and population.tau for population in self.plan.populations):
            uses.append(self._use(None, "tau"))  # The trace of a user's own group.
        return uses

    def _of_population(self, population: Population) -> Iterator[Use]:
        """The values that a population's size, strings and threshold depend on."""
        neuron = population.neuron
        read = {"neurons", "tau", "eta_T"} | _names_read(neuron.equations, neuron.threshold, reset=neuron.reset)
        for dendrite in population.kinds.values():
            read |= Strings(dendrite.equations).reads | (set() if dendrite.compartments else {"compartments"})
        if self.settings.value(population, "eta_T") != 0:
            read.add("rate")  # The threshold adapts until the neuron fires at this rate.
        for name in sorted(read & self.settings.general.keys()):
            yield self._use(population, name)
        if f"{population.name}.T" in self.fresh:  # The first threshold gives the target rate at the first noise level.
            yield self._use(population, "rate", only_at_start=True)
            yield self._use(population, "du", only_at_start=True)

    def _of_projection(self, projection: Projection) -> Iterator[Use]:
        rule = as_rule(projection.rule)
        known = {*self.settings.general, *self.settings.own_settings(projection)}
        for name in sorted(
            _names_read(rule.equations, rule.delivers, on_pre=rule.on_pre, on_post=rule.on_post) & known
        ):
            yield self._use(projection, name)
        yield self._use(projection, "delay", only_at_start=True)
        if isinstance(projection.connect, str):
            for name in sorted(get_identifiers(projection.connect) & self.settings.general.keys()):
                yield self._use(None, name, only_at_start=True)

    def _use(self, part: Part | None, name: str, only_at_start: bool = False) -> Use:
        """A part's use of a value. Without a part, it is the general value's."""
        setting = self.settings.setting(part, name) if part else name
        value = self.settings.value(part, name) if part else self.settings.general[name]
        return Use(name, setting, value, {} if only_at_start else self.settings.schedules(part, name), only_at_start)


def _names_read(equations: str, threshold: str = "", **blocks: str) -> set[str]:
    """The names that variables, threshold and statements depend on. A subexpression that nothing reads is left out."""
    strings = Strings(equations, threshold, **blocks)
    statements = [code for block in strings.blocks.values() for _, _, code in block]
    directly = get_identifiers(" ".join([strings.threshold, *statements]))
    return needed_for({*strings.variables, *directly}, strings.lines.values())
