"""The values that a network's strings read, and what each part calls them.

A part's own value, such as the rate of the population "cells", becomes the control variable cells_rate. If each neuron
has its own, that is their mean, and the neurons' variable cells_rate_share multiplies it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from brian2 import Function, Quantity, TimedArray, get_dimensions, second

from ..circuit.parameters.parameters import RATES
from ..circuit.parameters.schedule import Factors, product
from ..circuit.parts.parts import PER_NEURON, Population, Projection, SpikingInput
from ..circuit.precedence import STRUCTURE, Part, Settings, mean_of
from ..support.errors import DendbalError
from ..support.part_name import PartName
from .parts.kernels import LEARNING
from .parts.plan import Plan, Use, Value
from .parts.values_read import values_read


class Values:
    """Collects the values as the parts are planned."""

    def __init__(self, settings: Settings) -> None:
        self.settings, parameters = settings, settings.parameters
        general = {name: settings.general[name] for name in (*RATES, "eta_du", "rate")}
        self.controlled = general | {"du_final": parameters.du, LEARNING: 1, **settings.circuit.constants}
        self.compiled_in: dict[str, Quantity] = {"tau": parameters.tau}
        self.fixed: dict[PartName, np.ndarray] = {}
        # For each control variable, the part whose own it is, if any, and its general name.
        self.origins: dict[str, tuple[Part | None, str]] = {name: (None, name) for name in self.controlled}

    def own_names(self, part: Part) -> dict[str, str]:
        """Add the part's own values to the plan's. Returns their variables, by their general names."""
        names = {}
        for general, setting in self.settings.own_settings(part).items():
            if general in STRUCTURE:
                continue
            owner = part.population if isinstance(part, Projection) and setting.part != part.name else part
            name = names[general] = f"{owner.name}_{general}"
            first_owner, first_general = self.origins.setdefault(name, (owner, general))
            if first_owner is None or (first_owner.name, first_general) != (owner.name, general):
                raise DendbalError(f"{setting} needs the name '{name}', which is taken.")
            (self.compiled_in if general == "tau" else self.controlled)[name] = mean_of(self.settings.own[setting])
        return names

    def shares(self, population: Population) -> dict[str, str]:
        """Add the values that differ between a population's neurons. Returns their variables, by general names."""
        found = {}
        for general in PER_NEURON:
            value = self.settings.value(population, general)
            if np.ndim(value):
                found[general] = f"{population.name}_{general}_share"
                self.fixed[PartName.of(population.name, found[general])] = np.asarray(value / value.mean())
        return found

    def in_strings(self, part: Population | Projection, ending: str = "") -> dict[str, str]:
        """The code that takes the place of each general name. A rule or a dendrite reads a share with the ending _j."""
        names = self.own_names(part)
        for general, share in self.shares(part.population if isinstance(part, Projection) else part).items():
            names[general] = f"({names[general]}*{share}{ending})"
        return names

    def schedules(self) -> dict[str, Factors]:
        """For each control variable that has any, the product of its schedules."""
        found = {name: self.settings.schedules(*self.origins[name]) for name in self.controlled}
        return {name: product(list(schedules.values())) for name, schedules in found.items() if schedules}

    def uses(self, plan: Plan) -> Iterator[Use]:
        """Note each value that shapes a part, that a string reads, or that decides the start."""
        for part in plan.circuit.parts().values():
            if isinstance(part, SpikingInput) or (isinstance(part, Population) and part.is_spiking):
                yield self._use(part, "tau")
            if isinstance(part, Population):
                yield self._use(part, "neurons")
                if not all(dendrite.compartments for dendrite in part.kinds.values()):
                    yield self._use(part, "compartments")
        if any(population.group is not None and population.tau for population in plan.populations):
            yield self._use(None, "tau")
        origins = {"du": (None, "du"), "tau": (None, "tau"), **self.origins}
        in_run, at_start = values_read(plan)
        for variable in sorted((in_run | at_start) & origins.keys()):
            yield replace(self._use(*origins[variable]), variable=variable, only_at_start=variable not in in_run)

    def _use(self, part: Part | None, name: str) -> Use:
        """A part's use of a value. Without a part, it is the general value's."""
        setting = self.settings.setting(part, name) if part else PartName(name)
        multiplied = [name] if setting in self.settings.only_scheduled else []
        value = self.settings.value(part, name) if part else self.settings.general.get(name)
        called = setting if isinstance(part, SpikingInput) and name == "rate" else name  # That is no target rate.
        return Use(name, called, (setting, *multiplied), mean_of(value), self.settings.schedules(part, name))


def split_functions(constants: Mapping[str, Value | Function]) -> tuple[dict[str, Value], dict[str, Function]]:
    """The numbers, and the functions. A TimedArray gets the constant's name, so that its code is always the same."""
    numbers = {name: value for name, value in constants.items() if not isinstance(value, Function)}
    functions = {name: value for name, value in constants.items() if isinstance(value, Function)}
    for name, table in functions.items():
        if isinstance(table, TimedArray):
            rows = Quantity(table.values, dim=get_dimensions(table))
            functions[name] = TimedArray(rows, dt=table.dt * second, name=f"win_table_{name}*")
    return numbers, functions
