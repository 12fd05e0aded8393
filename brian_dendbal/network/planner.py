"""From a configuration to a plan: settle each part's sizes and values, check its strings, and choose its form."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from brian2 import Function, Group, Quantity, TimedArray, get_dimensions, second
from brian2.utils.stringtools import word_substitute

from .. import brian_compat
from ..description.circuit import INPUT, Poisson, Population, Projection, as_rule
from ..description.config import Config
from ..description.parameters import RATES
from ..description.schedule import Factors, product
from ..description.schemes import DECODER
from ..description.settings import SIZES, Part, Settings, general_name
from ..description.state_keys import StateKeys
from ..description.strings import Strings, parse
from ..errors import DendbalError, explained
from .checks import check_circuit, check_plan
from .kernels import LEARNING
from .memory import check_fits
from .notices import notice_strings
from .plan import NEURON_SIGNALS, NeuronSignal, Plan, PlannedPopulation, PlannedProjection, Value
from .tied import with_tracked_weights
from .windowed.eligibility import choose_forms

UsersInput = tuple[Group, str | None]  # A group with the variable to copy, or None for the trace of its spikes.


def make_plan(config: Config, shape: tuple[int, ...], source: UsersInput | None = None) -> Plan:
    """The plan of a configuration for images of this shape. `source` takes the place of the images."""
    with explained(f"scheme '{config.scheme.name}'"):
        inputs = math.prod(shape)
        config.check_inputs(inputs)
        plan = plan_circuit(config.settings.for_inputs(inputs), config.state_keys(inputs), shape, source)
        return with_tracked_weights(choose_forms(plan, config.form))


def plan_circuit(settings: Settings, keys: StateKeys, shape: tuple[int, ...], source: UsersInput | None = None) -> Plan:
    """The checked plan of a circuit, with all projections stepwise. Training and STDP protocols both start here."""
    check_circuit(settings.circuit)
    plan = _Planner(settings, shape, source).plan(keys)
    check_fits(plan)
    check_plan(plan)
    notice_strings(plan)
    return plan


class _Planner:
    """Plans the parts one by one, and collects the values that they read.

    A part's own value, such as the rate of the population "cells", becomes the control variable cells_rate.
    """

    def __init__(self, settings: Settings, shape: tuple[int, ...], source: UsersInput | None) -> None:
        self.settings = settings
        self.circuit = settings.circuit
        self.parameters = settings.parameters
        self.shape = shape
        self.inputs = math.prod(shape)
        self.source = source
        general = {name: settings.general[name] for name in (*RATES, "eta_du", "rate")}
        self.values = general | {"du_final": self.parameters.du, LEARNING: 1, **self.circuit.constants}
        self.compiled_in: dict[str, Quantity] = {"tau": self.parameters.tau}
        # For each control variable, the part whose own it is, if any, and its general name.
        self.origins: dict[str, tuple[Part | None, str]] = {name: (None, name) for name in self.values}
        self.populations: dict[str, PlannedPopulation] = {}

    def plan(self, keys: StateKeys) -> Plan:
        """Plan the populations, the decoder and the projections."""
        self._plan_populations()
        decoded, inputs = self.populations[self.circuit.decode.name], self.populations[INPUT]
        decoder = PlannedProjection("decoder", decoded, inputs, False, Strings(DECODER), "D")
        projections = (decoder, *map(self._projection, self.circuit.projections))
        values, functions = split_functions(self.values)
        return Plan(
            circuit=self.circuit,
            parameters=self.parameters,
            populations=tuple(self.populations.values()),
            projections=projections,
            values=values,
            namespace={**self.compiled_in, **functions},
            schedules=self._schedules(),
            rates=frozenset(name for name, (_, general) in self.origins.items() if general in RATES),
            keys=keys,
        )

    def _schedules(self) -> dict[str, Factors]:
        """For each control variable that has any, the product of its schedules."""
        found = {name: self.settings.schedules(*self.origins[name]) for name in self.values}
        return {name: product(list(schedules.values())) for name, schedules in found.items() if schedules}

    def _own_names(self, part: Part) -> dict[str, str]:
        """Add the part's own values to the plan's. Returns what its strings must call them."""
        names = {}
        for general, setting in self.settings.own_settings(part).items():
            if general in SIZES:
                continue
            owner = (
                part.population if isinstance(part, Projection) and not setting.startswith(f"{part.name}.") else part
            )
            name = names[general] = f"{owner.name}_{general}"
            first_owner, first_general = self.origins.setdefault(name, (owner, general))
            if first_owner is None or (first_owner.name, first_general) != (owner.name, general):
                raise DendbalError(f"{setting} needs the name '{name}', which is taken.")
            (self.compiled_in if general == "tau" else self.values)[name] = self.settings.own[setting]
        return names

    # Populations

    def _plan_populations(self) -> None:
        """The input comes first, then other sources, then the neurons."""
        parts = self.circuit.parts().values()
        self.populations[INPUT] = PlannedPopulation(INPUT, self.inputs, copied_from="win_source" if self.source else "")
        if self.source:
            if any(isinstance(part, Poisson) for part in parts):
                raise DendbalError("A Poisson input needs images. Give images, or spikes of your own as the source.")
            self.populations["win_source"] = self._copy_of("win_source", *self.source)
        for part in parts:
            if isinstance(part, Group):
                self.populations[part.name] = self._copy_of(part.name, part, default_variable(part))
            elif isinstance(part, Poisson):
                self.populations[part.name] = self._poisson(part)
        for part in parts:
            if isinstance(part, Population):
                self.populations[part.name] = self._neurons(part)
        if self.parameters.compartments and not any(planned.dendrite for planned in self.populations.values()):
            raise DendbalError(f"compartments needs dendrites, which scheme '{self.circuit.name}' does not have.")

    def _spiking(self, name: str, size: int, tau: Quantity, neuron: Strings) -> PlannedPopulation:
        """Units whose spikes each add 1 to a trace."""
        decay = math.exp(-float(self.parameters.dt) / float(tau))
        return PlannedPopulation(name, size, float(tau), repr(decay), neuron=neuron)

    def _checked_tau(self, part: Population | Poisson) -> Quantity:
        """The time constant of a part's trace, once it and the part's rate are known to suit the time step."""
        dt, tau, rate = self.parameters.dt, self.settings.value(part, "tau"), self.settings.value(part, "rate")
        if dt > 10 * tau:
            raise DendbalError(f"dt = {dt} is more than ten times {part.name}.tau = {tau}.")
        if rate * dt >= 1:
            raise DendbalError(f"{part.name}.rate = {rate} is one spike per step or more at dt = {dt}.")
        return tau

    def _neurons(self, population: Population) -> PlannedPopulation:
        """Plan a population of neurons, with its own values' names in its strings."""
        names, neuron = self._own_names(population), population.neuron
        with explained(f"the neuron of '{population.name}'"):
            texts = (f"T : 1\n{neuron.equations}", neuron.threshold, neuron.reset)
            equations, threshold, reset = (word_substitute(text, names) for text in texts)
            strings = Strings(equations, threshold, reset=reset)
        dendrite = None
        if population.dendrite:
            with explained(f"the dendrite of '{population.name}'"):
                dendrite = dendrite_strings(word_substitute(population.dendrite.equations, names))
        size = self.settings.size(population, self.inputs)
        return replace(
            self._spiking(population.name, size, self._checked_tau(population), strings),
            refractory=float(neuron.refractory or 0),
            delay_steps=self.parameters.delay_steps,
            has_soma=True,
            dendrite=dendrite,
            compartments=self._compartments(population),
            tied=population.tied,
            own_names=names,
        )

    def _compartments(self, population: Population) -> int:
        """By default, a neuron has a compartment for each source of the largest projection of F onto its dendrites."""
        if population.dendrite is None:
            if "compartments" in self.settings.own_settings(population):
                raise DendbalError(f"compartments needs dendrites, which population '{population.name}' does not have.")
            return 0
        most = 0
        for projection in self.circuit.projections:
            if projection.target.name == population.dendrites.name and projection.weight == "F":
                most = max(most, self.settings.size(projection.source, self.inputs))
        count = self.settings.value(population, "compartments") or most or 1
        if count > most > 0:
            raise DendbalError(f"compartments = {count} is more than the {most} inputs of '{population.name}'.")
        return count

    def _poisson(self, poisson: Poisson) -> PlannedPopulation:
        """Each unit fires at the rate times its pixel. Its spikes are scaled so that the trace's mean is the pixel."""
        names, tau = self._own_names(poisson), self._checked_tau(poisson)
        neuron = Strings("", threshold=f"rand() < {names['rate']}*win_pixel*dt")
        lost = -math.expm1(-float(self.parameters.dt) / float(tau))
        amplitude = f"({lost!r}/clip({names['rate']}*dt, 1e-12, 1))"
        planned = self._spiking(poisson.name, self.inputs, tau, neuron)
        return replace(planned, amplitude=amplitude, is_poisson=True, own_names=names)

    def _copy_of(self, name: str, group: Group, variable: str | None) -> PlannedPopulation:
        """Units that stand for a user's group. Their signal is its `variable`, or else the trace of its spikes."""
        dt = self.parameters.dt
        has_spikes = brian_compat.can_spike(group) and math.isclose(group.clock.dt_, float(dt))
        if variable is None and not has_spikes:
            raise DendbalError(f"The group '{group.name}' needs a variable 'x' without a unit, or spikes at dt = {dt}.")
        if variable and not (variable in group.variables and group.variables[variable].dim.is_dimensionless):
            raise DendbalError(f"The source group needs a variable '{variable}' without a unit.")
        if variable:
            neuron = Strings("") if has_spikes else None
            return PlannedPopulation(name, len(group), neuron=neuron, group=group, variable=variable)
        return replace(self._spiking(name, len(group), self.parameters.tau, Strings("")), group=group)

    # Projections

    def _projection(self, projection: Projection) -> PlannedProjection:
        """Plan a projection: its two ends, the compartments that it contacts, and where it starts."""
        source, target = self.populations[projection.source_name], self.populations[projection.population.name]
        if source.copied_from:
            source = self.populations[source.copied_from]
        compartment = None
        if projection.on_dendrites and projection.weight == "F":
            shape = (source.size,) if isinstance(projection.source, Population | Group) else self.shape
            compartment = tuple(group_inputs(shape, target.compartments, self.parameters.grouping).tolist())
        initial = dict(projection.initial)
        if projection.on_dendrites and projection.weight == "W" and "W_dendritic" in self.circuit.initial:
            initial.setdefault("W", self.circuit.initial["W_dendritic"])
        rule = self._rule(projection)
        return PlannedProjection(
            name=projection.name,
            source=source,
            target=target,
            on_dendrites=projection.on_dendrites,
            rule=rule,
            neuron_signals=self._neuron_signals(rule, target),
            weight=projection.weight,
            bounds=as_rule(projection.rule).bounds,
            compartment=compartment,
            masked=projection.connect is not None,
            initial=initial if projection.connect is None else initial | {"connected": 1},
            connect=projection.connect,
        )

    def _neuron_signals(self, rule: Strings, target: PlannedPopulation) -> dict[str, NeuronSignal]:
        """The neuron's variables that a rule may read. A user's own name wins, so a new signal breaks no program."""
        own = {*self.values, *rule.lines, *rule.written}
        for strings in filter(None, (target.neuron, target.dendrite)):
            own.update(strings.lines)
        return {name: signal for name, signal in NEURON_SIGNALS.items() if name not in own}

    def _rule(self, projection: Projection) -> Strings:
        """The rule's strings, with the names of own values and with the mask."""
        rule, names = as_rule(projection.rule), self._own_names(projection)
        texts = (rule.equations, rule.on_pre, rule.on_post)
        equations, on_pre, on_post = (word_substitute(text, names) for text in texts)
        if projection.connect is not None:
            equations = _with_mask(equations, projection)
        with explained(f"the {projection.name} rule"):
            strings = Strings(equations, on_pre=on_pre, on_post=on_post)
        own = [setting for setting in self.settings.own if setting.startswith(f"{projection.name}.")]
        generals = [general_name(projection, setting.partition(".")[2]) for setting in own]
        for setting, general in zip(own, generals, strict=True):
            if generals.count(general) > 1:
                raise DendbalError(f"{setting} needs the name '{names[general]}', which is taken.")
            if names.get(general) not in strings.reads:
                raise DendbalError(f"{setting} has no effect: the {projection.name} rule does not read {general}.")
        return strings


def _with_mask(equations: str, projection: Projection) -> str:
    """Add the variable `connected`. An absent synapse's weight is zero, but its rule sees 1, to divide by."""
    if any(line.name == "connected" for line in parse(equations)):
        raise DendbalError(f"Rename `connected` in the {projection.name} rule: that is the mask of `connect`.")
    seen = {projection.weight: f"({projection.weight} + (1 - connected))"}
    lines = [replace(line, code=word_substitute(line.code, seen)) for line in parse(equations)]
    return "\n".join([*map(str, lines), "connected : 1"])


def default_variable(group: Group) -> str | None:
    """A group's signal is its `x`, if that has no unit, and otherwise the trace of its spikes."""
    return "x" if "x" in group.variables and group.variables["x"].dim.is_dimensionless else None


def dendrite_strings(equations: str) -> Strings:
    """A dendrite's equations, with the default u and output unless it has its own."""
    defined = {line.name for line in parse(equations)}
    defaults = {"u": "u = drive + feedback : 1", "output": "output = u : 1"}
    return Strings("\n".join([equations, *(line for name, line in defaults.items() if name not in defined)]))


def split_functions(constants: Mapping[str, Value | Function]) -> tuple[dict[str, Value], dict[str, Function]]:
    """The numbers, and the functions. A TimedArray gets the constant's name, so that its code is always the same."""
    numbers = {name: value for name, value in constants.items() if not isinstance(value, Function)}
    functions = {name: value for name, value in constants.items() if isinstance(value, Function)}
    for name, table in functions.items():
        if isinstance(table, TimedArray):
            rows = Quantity(table.values, dim=get_dimensions(table))
            functions[name] = TimedArray(rows, dt=table.dt * second, name=f"win_table_{name}*")
    return numbers, functions


def group_inputs(shape: tuple[int, ...], compartments: int, grouping: str) -> np.ndarray:
    """Which of a neuron's compartments each input contacts."""
    order = np.arange(math.prod(shape))
    if compartments == len(order):
        return order
    if grouping == "random":
        order = np.random.default_rng(0).permutation(order)
    elif len(shape) > 1:
        # Interleaving the binary digits of row and column gives a Z-shaped curve, whose pieces are compact patches.
        rows, columns = np.indices(shape).reshape(len(shape), -1)[:2]
        curve = sum(((rows >> bit & 1) * 2 + (columns >> bit & 1)) << 2 * bit for bit in range(16))
        order = np.argsort(curve, kind="stable")
    return np.argsort(order) * compartments // len(order)
