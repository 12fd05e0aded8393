"""Plan a circuit's inputs, its other sources, and its neurons with their dendrites."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from brian2 import Group, Quantity
from brian2.utils.stringtools import word_substitute

from ..circuit.parameters import spike_rows
from ..circuit.parts.circuit import Shapes, columns_of
from ..circuit.parts.parts import ONLY_KIND, Population, Projection, Recorded, SpikingInput
from ..circuit.precedence import mean_of
from ..circuit.strings.parsed import Strings
from ..circuit.strings.syntax import condition
from ..definition.inputs import LOST_PER_STEP, lost_per_step, poisson_amplitude, poisson_threshold, recorded_amplitude
from ..definition.neurons import MARGIN, TRACE_DECAY, trace_decay
from ..support import brian_compat
from ..support.errors import DendbalError, explained
from ..support.part_name import PartName
from .own_values import Values
from .parts.cable import cable_name, cable_weights
from .parts.checks import dendrite_place
from .parts.kernels import INTACT, SPREAD
from .parts.neuron_signals import offered_signals, planned_dendrites
from .parts.plan import NeuronSignal, PlannedDendrites, PlannedPopulation

UsersInput = tuple[Group, str | None]  # A group with the variable to copy, or None for the trace of its spikes.


class PopulationPlanner:
    """Plans the populations one by one. With `names_times`, their code has dt and tau, and not numbers made of them."""

    def __init__(self, values: Values, shapes: Shapes, names_times: bool) -> None:
        self.values, self.shapes, self.names_times = values, shapes, names_times
        self.settings = values.settings
        self.circuit, self.parameters = self.settings.circuit, self.settings.parameters

    def populations(self, source: UsersInput | None) -> dict[str, PlannedPopulation]:
        """The inputs come first, then other sources, then the neurons."""
        parts, copied_from = self.circuit.parts().values(), "win_source" if source else ""
        found = {}
        for name, columns in columns_of(self.shapes).items():
            size = columns.stop - columns.start
            found[name] = PlannedPopulation(name, size, first_column=columns.start, copied_from=copied_from)
        if source:
            if any(isinstance(part, SpikingInput) for part in parts):
                raise DendbalError(
                    "Poisson and Recorded units need images. Give images, or spikes of your own as the source."
                )
            found[copied_from] = self._copy_of(copied_from, *source)
        for part in parts:
            if isinstance(part, Group):
                found[part.name] = self._copy_of(part.name, part, default_variable(part))
            elif isinstance(part, SpikingInput):
                found[part.name] = self._spiking_input(part)
        found |= {part.name: self._neurons(part) for part in parts if isinstance(part, Population)}
        if self.parameters.compartments and not any(planned.dendrites for planned in found.values()):
            raise DendbalError(f"compartments needs dendrites, which scheme '{self.circuit.name}' does not have.")
        return found

    def _spiking(self, name: str, size: int, tau: Quantity, tau_name: str, neuron: Strings) -> PlannedPopulation:
        """Units whose spikes each add 1 to a trace. `tau_name` is the code for its time constant."""
        seconds = float(mean_of(tau))
        decay, tau_code = repr(trace_decay(float(self.parameters.dt), seconds)), f"({seconds!r}*second)"
        if self.names_times or np.ndim(tau):
            decay, tau_code = TRACE_DECAY.format(tau=tau_name), tau_name
        steps = self.parameters.delay_steps
        return PlannedPopulation(name, size, seconds, decay, neuron=neuron, delay_steps=steps, tau_code=tau_code)

    def _checked_tau(self, part: Population | SpikingInput) -> Quantity:
        """The time constant of a part's trace, once it and the part's rate are known to suit the time step."""
        dt, tau, rate = self.parameters.dt, self.settings.value(part, "tau"), self.settings.value(part, "rate")
        if dt > 10 * tau.min():
            raise DendbalError(f"dt = {dt} is more than ten times {part.name}.tau = {tau.min()}.")
        if rate.max() * dt >= 1 and not isinstance(part, Recorded):
            raise DendbalError(f"{part.name}.rate = {rate.max()} is one spike per step or more at dt = {dt}.")
        return tau

    def _neurons(self, population: Population) -> PlannedPopulation:
        """Plan a population of neurons, with its own values' names in its strings."""
        name, neuron, names = population.name, population.neuron, self.values.in_strings(population)
        strings = self._neuron_strings(population)
        size = self.settings.size(population, self.shapes)
        if population.is_spiking:
            planned = self._spiking(name, size, self._checked_tau(population), names.get("tau", "tau"), strings)
        else:
            planned = PlannedPopulation(name, size, neuron=strings, variable="x" if "x" in strings.lines else None)
        # An only kind of dendrite has no name that the user chose, so a name of the user's own wins over it.
        own = {*self.circuit.constants, *strings.lines, *strings.written}
        outputs = tuple(kind for kind in population.kinds if kind != ONLY_KIND or kind not in own)
        signals = offered_signals(strings, outputs, bool(neuron.refractory), planned.has_signal, self.circuit.constants)
        if "compartments" in self.settings.own_settings(population) and not population.kinds:
            raise DendbalError(f"compartments needs dendrites, which population '{name}' does not have.")
        if silenced := self.settings.silenced.get(name):
            self.values.fixed[PartName.of(name, INTACT)] = 1.0 * ~np.isin(np.arange(size), silenced)
        return replace(
            planned,
            has_silenced=bool(silenced),
            refractory=float(neuron.refractory or 0),
            method=neuron.method,
            has_soma=True,
            has_threshold=population.is_spiking,
            dendrites={kind: self._dendrites(population, kind, size, signals) for kind in population.kinds},
            outputs=outputs,
            signals=signals,
            tied=population.tied,
            margin=self._margin(population),
            own_names=self.values.own_names(population),
            shares=self.values.shares(population),
        )

    def _neuron_strings(self, population: Population) -> Strings:
        neuron, names = population.neuron, self.values.in_strings(population)
        declared = ["T : 1"] if population.is_spiking else []
        shares = [f"{share} : 1 (constant)" for share in self.values.shares(population).values()]
        texts = (
            "\n".join([*declared, neuron.equations, *shares]),
            neuron.threshold or "",
            neuron.reset,
            neuron.on_image,
        )
        equations, threshold, reset, on_image = (word_substitute(text, names) for text in texts)
        with explained(f"the neuron of '{population.name}'"):
            return Strings(equations, threshold, reset=reset, on_image=on_image)

    def _margin(self, population: Population) -> str:
        if not self.settings.has_one_spike_per_step(population):
            return ""
        given = population.one_spike_per_step
        return (
            word_substitute(condition(given), self.values.in_strings(population)) if isinstance(given, str) else MARGIN
        )

    def _dendrites(
        self, population: Population, kind: str, neurons: int, signals: Mapping[str, NeuronSignal]
    ) -> PlannedDendrites:
        """By default, a neuron has a compartment for each source of the largest projection of F onto this kind."""
        target, dendrite = population[kind], population.kinds[kind]
        onto = [projection for projection in self.circuit.projections if projection.target.name == target.name]
        most = max((self.settings.size(each.source, self.shapes) for each in onto if each.weight == "F"), default=0)
        count = self.settings.compartments(population, kind) or most or 1
        if count > most > 0 and dendrite.coupling is None:  # A compartment without an input still conducts.
            reached = population.name if kind == ONLY_KIND else target.name
            raise DendbalError(f"compartments = {count} is more than the {most} inputs of '{reached}'.")
        with explained(f"the {dendrite_place(population.name, kind)}"):
            equations = word_substitute(dendrite.equations, self.values.in_strings(population, "_j"))
            planned = planned_dendrites(target, equations, count, signals)
        if dendrite.coupling is None:
            return replace(planned, is_sparse=_is_sparse(onto))
        self.values.fixed[PartName.of(cable_name(planned), SPREAD)] = cable_weights(planned, dendrite.coupling, neurons)
        return planned

    def _spiking_input(self, units: SpikingInput) -> PlannedPopulation:
        """Each unit fires as its pixel says. Its spikes are scaled so that the trace's mean is the pixel."""
        names, tau, steps = self.values.own_names(units), self._checked_tau(units), self.parameters.presentation_steps
        tau_name, times = names.get("tau", "tau"), (float(self.parameters.dt), float(tau))
        lost = LOST_PER_STEP.format(tau=tau_name) if self.names_times else repr(lost_per_step(*times))
        if isinstance(units, Recorded):
            if steps > spike_rows.MAX_STEPS or self.parameters.fade:
                raise DendbalError(
                    f"'{units.name}' fires recorded spikes. That needs the custom task, with a presentation of at most "
                    f"{spike_rows.MAX_STEPS} steps and no fade."
                )
            threshold, amplitude = spike_rows.fires("win_pixel", steps), recorded_amplitude(steps, lost)
        else:
            threshold, amplitude = poisson_threshold(names["rate"], "win_pixel"), poisson_amplitude(names["rate"], lost)
        size, pixels = self.settings.size(units, self.shapes), self.circuit.input_of(units) or ""
        planned = self._spiking(units.name, size, tau, tau_name, Strings("", threshold))
        return replace(
            planned, amplitude=amplitude, pixels_of=pixels, own_names=names, delay_steps=self._delay_of(units)
        )

    def _delay_of(self, units: SpikingInput) -> int:
        """The delay in steps that all its projections have, or else the run's. Only they read its trace."""
        steps: set[int] = set()
        for projection in (each for each in self.circuit.projections if each.source_name == units.name):
            steps.update(self.settings.delay_steps(projection).ravel().tolist())
        return steps.pop() if len(steps) == 1 else self.parameters.delay_steps

    def _copy_of(self, name: str, group: Group, variable: str | None) -> PlannedPopulation:
        """Units that stand for a user's group. Their signal is its `variable`, or else the trace of its spikes."""
        dt = self.parameters.dt
        has_spikes = brian_compat.can_spike(group) and math.isclose(group.clock.dt_, float(dt))
        if variable is None and not has_spikes:
            raise DendbalError(f"The group '{group.name}' needs a variable 'x' without a unit, or spikes at dt = {dt}.")
        if variable and not (variable in group.variables and group.variables[variable].dim.is_dimensionless):
            raise DendbalError(f"The source group needs a variable '{variable}' without a unit.")
        if variable:
            copy = PlannedPopulation(name, len(group), group=group, variable=variable)
            return replace(copy, neuron=Strings(""), delay_steps=self.parameters.delay_steps) if has_spikes else copy
        return replace(self._spiking(name, len(group), self.parameters.tau, "tau", Strings("")), group=group)


def _is_sparse(onto: list[Projection]) -> bool:
    """Whether only those compartments exist that a synapse of F reaches. They do if all W there has `same_input`."""
    driving, inhibiting = ([each for each in onto if each.weight == weight] for weight in "FW")
    if not (driving and inhibiting):
        return False
    return all(each.connect is not None for each in driving) and all(each.same_input for each in inhibiting)


def default_variable(group: Group) -> str | None:
    """A group's signal is its `x`, if that has no unit, and otherwise the trace of its spikes."""
    return "x" if "x" in group.variables and group.variables["x"].dim.is_dimensionless else None
