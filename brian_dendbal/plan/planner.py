"""From a configuration to a plan: settle each part's sizes and values, check its strings, and choose its form."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from brian2 import Function, Group, Quantity, TimedArray, get_dimensions, second
from brian2.utils.stringtools import word_substitute

from ..circuit.config import Config
from ..circuit.parameters import spike_rows
from ..circuit.parameters.parameters import RATES
from ..circuit.parameters.schedule import Factors, product
from ..circuit.parts.circuit import Shapes, columns_of
from ..circuit.parts.parts import ONLY_KIND, Population, Projection, Recorded, SpikingInput, as_rule
from ..circuit.parts.schemes import as_circuit
from ..circuit.parts.state_keys import MASK, State, StateKeys
from ..circuit.precedence import STRUCTURE, Part, Settings, general_name
from ..circuit.strings.parsed import Strings, parse
from ..definition.inputs import poisson_amplitude, poisson_threshold, recorded_amplitude
from ..definition.neurons import trace_decay
from ..definition.synapses import DECODER
from ..support import brian_compat
from ..support.errors import DendbalError, explained
from ..support.part_name import PartName
from .doubts import notice_strings
from .form.eligibility import choose_forms
from .form.tracked import with_tracked_weights
from .parts.checks import check_circuit, check_plan, dendrite_place
from .parts.kernels import LEARNING
from .parts.late import LATE, PastValue, whole_steps, with_late_values
from .parts.memory import check_fits
from .parts.neuron_signals import offered_signals, planned_dendrites
from .parts.plan import (
    POTENTIALS,
    NeuronSignal,
    Plan,
    PlannedDendrites,
    PlannedPopulation,
    PlannedProjection,
    Use,
    Value,
)
from .parts.short_term import lasting_variables, with_delivery
from .parts.values_read import values_read
from .parts.voltage import VOLTAGE, with_voltage
from .parts.wiring import wired
from .stability import check_integration
from .state.pruned_start import with_summed_starts

UsersInput = tuple[Group, str | None]  # A group with the variable to copy, or None for the trace of its spikes.


def make_plan(
    config: Config, shape: Shapes | tuple[int, ...], source: UsersInput | None = None, state: State | None = None
) -> Plan:
    """The plan of a configuration for images of this shape, or of one for each input. `source` takes their place.

    The masks in a trained `state` take the place of each `connect`.
    """
    shapes = config.input_shapes(shape) if isinstance(shape, tuple) else shape
    with explained(f"scheme '{config.scheme.name}'"):
        config.check_inputs(shapes)
        plan = plan_circuit(config.settings.for_inputs(shapes), config.state_keys(shapes), shapes, source)
        plan = wired(replace(plan, seed=config.seed), state)
        check_integration(plan)
        check_fits(plan)
        if config.parameters.pruned and state is None:
            plan = with_summed_starts(plan, as_circuit(config.scheme))
        return with_tracked_weights(choose_forms(plan, config.form))


def unchecked_plan(config: Config, shapes: Shapes) -> Plan:
    """The plan of a network that is not to run, such as one to start from. It need not fit, nor have its functions."""
    with explained(f"scheme '{config.scheme.name}'"):
        planner = _Planner(config.settings.for_inputs(shapes), shapes, None)
        return replace(planner.plan(config.state_keys(shapes)), seed=config.seed)


def plan_circuit(settings: Settings, keys: StateKeys, shapes: Shapes, source: UsersInput | None = None) -> Plan:
    """The checked plan of a circuit, with all projections stepwise. Training and STDP protocols both start here."""
    check_circuit(settings.circuit)
    plan = _Planner(settings, shapes, source).plan(keys)
    check_fits(plan)
    check_plan(plan)
    notice_strings(plan)
    return plan


class _Planner:
    """Plans the parts one by one, and collects the values that they read.

    A part's own value, such as the rate of the population "cells", becomes the control variable cells_rate.
    """

    def __init__(self, settings: Settings, shapes: Shapes, source: UsersInput | None) -> None:
        self.settings = settings
        self.circuit = settings.circuit
        self.parameters = settings.parameters
        self.shapes = shapes
        self.source = source
        general = {name: settings.general[name] for name in (*RATES, "eta_du", "rate")}
        self.values = general | {"du_final": self.parameters.du, LEARNING: 1, **self.circuit.constants}
        self.compiled_in: dict[str, Quantity] = {"tau": self.parameters.tau}
        # For each control variable, the part whose own it is, if any, and its general name.
        self.origins: dict[str, tuple[Part | None, str]] = {name: (None, name) for name in self.values}
        self.populations: dict[str, PlannedPopulation] = {}

    def plan(self, keys: StateKeys) -> Plan:
        """Plan the populations, the decoders and the projections."""
        self._plan_populations()
        ends, local = self.populations, self.circuit.local_decoders
        decoders = [
            PlannedProjection(
                each.name,
                ends[each.population.name],
                ends[each.input],
                "",
                Strings(DECODER),
                "D",
                same_input=local,
                is_sparse=local,
            )
            for each in self.circuit.decoders
        ]
        projections = (*decoders, *map(self._projection, self.circuit.projections))
        values, functions = split_functions(self.values)
        plan = Plan(
            circuit=self.circuit,
            parameters=self.parameters,
            populations=tuple(self.populations.values()),
            projections=projections,
            values=values,
            namespace={**self.compiled_in, **functions},
            schedules=self._schedules(),
            rates=frozenset(name for name, (_, general) in self.origins.items() if general in RATES),
            keys=keys,
            shapes=self.shapes,
        )
        return replace(plan, uses=tuple(self._uses(plan)))

    def _uses(self, plan: Plan) -> Iterator[Use]:
        """Note each value that shapes a part, that a string reads, or that decides the start."""
        for part in self.circuit.parts().values():
            if isinstance(part, Population | SpikingInput):
                yield self._use(part, "tau")
            if isinstance(part, Population):
                yield self._use(part, "neurons")
                if not all(dendrite.compartments for dendrite in part.kinds.values()):
                    yield self._use(part, "compartments")
        if any(population.group is not None and population.tau for population in plan.populations):
            yield self._use(None, "tau")
        origins = {"du": (None, "du"), **self.origins}
        in_run, at_start = values_read(plan)
        for variable in sorted((in_run | at_start) & origins.keys()):
            yield replace(self._use(*origins[variable]), variable=variable, only_at_start=variable not in in_run)

    def _use(self, part: Part | None, name: str) -> Use:
        """A part's use of a value. Without a part, it is the general value's."""
        setting = self.settings.setting(part, name) if part else PartName(name)
        multiplied = [name] if setting in self.settings.only_scheduled else []
        value = self.settings.value(part, name) if part else self.settings.general.get(name)
        called = setting if isinstance(part, SpikingInput) and name == "rate" else name  # That is no target rate.
        return Use(name, called, (setting, *multiplied), value, self.settings.schedules(part, name))

    def _schedules(self) -> dict[str, Factors]:
        """For each control variable that has any, the product of its schedules."""
        found = {name: self.settings.schedules(*self.origins[name]) for name in self.values}
        return {name: product(list(schedules.values())) for name, schedules in found.items() if schedules}

    def _own_names(self, part: Part) -> dict[str, str]:
        """Add the part's own values to the plan's. Returns what its strings must call them."""
        names = {}
        for general, setting in self.settings.own_settings(part).items():
            if general in STRUCTURE:
                continue
            owner = part.population if isinstance(part, Projection) and setting.part != part.name else part
            name = names[general] = f"{owner.name}_{general}"
            first_owner, first_general = self.origins.setdefault(name, (owner, general))
            if first_owner is None or (first_owner.name, first_general) != (owner.name, general):
                raise DendbalError(f"{setting} needs the name '{name}', which is taken.")
            (self.compiled_in if general == "tau" else self.values)[name] = self.settings.own[setting]
        return names

    # Populations

    def _plan_populations(self) -> None:
        """The inputs come first, then other sources, then the neurons."""
        parts, copied_from = self.circuit.parts().values(), "win_source" if self.source else ""
        for name, columns in columns_of(self.shapes).items():
            size = columns.stop - columns.start
            self.populations[name] = PlannedPopulation(name, size, first_column=columns.start, copied_from=copied_from)
        if self.source:
            if any(isinstance(part, SpikingInput) for part in parts):
                raise DendbalError(
                    "Poisson and Recorded units need images. Give images, or spikes of your own as the source."
                )
            self.populations["win_source"] = self._copy_of("win_source", *self.source)
        for part in parts:
            if isinstance(part, Group):
                self.populations[part.name] = self._copy_of(part.name, part, default_variable(part))
            elif isinstance(part, SpikingInput):
                self.populations[part.name] = self._spiking_input(part)
        for part in parts:
            if isinstance(part, Population):
                self.populations[part.name] = self._neurons(part)
        if self.parameters.compartments and not any(planned.dendrites for planned in self.populations.values()):
            raise DendbalError(f"compartments needs dendrites, which scheme '{self.circuit.name}' does not have.")

    def _spiking(self, name: str, size: int, tau: Quantity, neuron: Strings) -> PlannedPopulation:
        """Units whose spikes each add 1 to a trace."""
        decay = trace_decay(float(self.parameters.dt), float(tau))
        return PlannedPopulation(
            name, size, float(tau), repr(decay), neuron=neuron, delay_steps=self.parameters.delay_steps
        )

    def _checked_tau(self, part: Population | SpikingInput) -> Quantity:
        """The time constant of a part's trace, once it and the part's rate are known to suit the time step."""
        dt, tau, rate = self.parameters.dt, self.settings.value(part, "tau"), self.settings.value(part, "rate")
        if dt > 10 * tau:
            raise DendbalError(f"dt = {dt} is more than ten times {part.name}.tau = {tau}.")
        if rate * dt >= 1 and not isinstance(part, Recorded):
            raise DendbalError(f"{part.name}.rate = {rate} is one spike per step or more at dt = {dt}.")
        return tau

    def _neurons(self, population: Population) -> PlannedPopulation:
        """Plan a population of neurons, with its own values' names in its strings."""
        names, neuron = self._own_names(population), population.neuron
        with explained(f"the neuron of '{population.name}'"):
            texts = (f"T : 1\n{neuron.equations}", neuron.threshold, neuron.reset)
            equations, threshold, reset = (word_substitute(text, names) for text in texts)
            strings = Strings(equations, threshold, reset=reset)
        # An only kind of dendrite has no name that the user chose, so a name of the user's own wins over it.
        own = {*self.circuit.constants, *strings.lines, *strings.written}
        outputs = tuple(kind for kind in population.kinds if kind != ONLY_KIND or kind not in own)
        signals = offered_signals(strings, outputs, bool(neuron.refractory), self.circuit.constants)
        if "compartments" in self.settings.own_settings(population) and not population.kinds:
            raise DendbalError(f"compartments needs dendrites, which population '{population.name}' does not have.")
        size = self.settings.size(population, self.shapes)
        return replace(
            self._spiking(population.name, size, self._checked_tau(population), strings),
            refractory=float(neuron.refractory or 0),
            method=neuron.method,
            has_soma=True,
            dendrites={kind: self._dendrites(population, kind, names, signals) for kind in population.kinds},
            outputs=outputs,
            signals=signals,
            tied=population.tied,
            one_spike_per_step=self.settings.has_one_spike_per_step(population),
            own_names=names,
        )

    def _dendrites(
        self, population: Population, kind: str, names: Mapping[str, str], signals: Mapping[str, NeuronSignal]
    ) -> PlannedDendrites:
        """By default, a neuron has a compartment for each source of the largest projection of F onto this kind."""
        target = population[kind]
        onto = [projection for projection in self.circuit.projections if projection.target.name == target.name]
        most = max((self.settings.size(each.source, self.shapes) for each in onto if each.weight == "F"), default=0)
        count = self.settings.compartments(population, kind) or most or 1
        if count > most > 0:
            reached = population.name if kind == ONLY_KIND else target.name
            raise DendbalError(f"compartments = {count} is more than the {most} inputs of '{reached}'.")
        with explained(f"the {dendrite_place(population.name, kind)}"):
            equations = word_substitute(population.kinds[kind].equations, names)
            planned = planned_dendrites(target, equations, count, signals)
        return replace(planned, is_sparse=_is_sparse(onto))

    def _spiking_input(self, units: SpikingInput) -> PlannedPopulation:
        """Each unit fires as its pixel says. Its spikes are scaled so that the trace's mean is the pixel."""
        names, tau, steps = self._own_names(units), self._checked_tau(units), self.parameters.presentation_steps
        times = float(self.parameters.dt), float(tau)
        if isinstance(units, Recorded):
            if steps > spike_rows.MAX_STEPS or self.parameters.fade:
                raise DendbalError(
                    f"'{units.name}' fires recorded spikes. That needs the custom task, with a presentation of at most "
                    f"{spike_rows.MAX_STEPS} steps and no fade."
                )
            threshold, amplitude = spike_rows.fires("win_pixel", steps), recorded_amplitude(steps, *times)
        else:
            threshold = poisson_threshold(names["rate"], "win_pixel")
            amplitude = poisson_amplitude(names["rate"], *times)
        pixels = self.circuit.input_of(units) or ""
        planned = self._spiking(units.name, self.settings.size(units, self.shapes), tau, Strings("", threshold))
        return replace(
            planned, amplitude=amplitude, pixels_of=pixels, own_names=names, delay_steps=self._delay_of(units)
        )

    def _delay_of(self, units: SpikingInput) -> int:
        """The delay in steps that all its projections have, or else the run's. Only they read its trace."""
        steps: set[int] = set()
        for projection in (each for each in self.circuit.projections if each.source_name == units.name):
            delay = self.settings.value(projection, "delay")
            name = self.settings.setting(projection, "delay")
            steps.update([1] if delay is None else self.parameters.steps_of_delay(name, delay).ravel().tolist())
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
        return replace(self._spiking(name, len(group), self.parameters.tau, Strings("")), group=group)

    # Projections

    def _projection(self, projection: Projection) -> PlannedProjection:
        """Plan a projection: its two ends, the compartments that it contacts, and where it starts."""
        source, target = self.populations[projection.source_name], self.populations[projection.population.name]
        if source.copied_from:
            source = self.populations[source.copied_from]
        compartment = None
        if projection.on_dendrites and projection.weight == "F":
            pixels = self.circuit.input_of(projection.source)
            shape, count = (
                self.shapes[pixels] if pixels else (source.size,),
                target.dendrites[projection.kind].compartments,
            )
            compartment = tuple(group_inputs(shape, count, self.parameters.grouping).tolist())
        delay_steps = None
        if "delay" in self.settings.own_settings(projection):
            source, delay_steps = self._delayed(projection, source, target)
        initial = dict(projection.initial)
        if projection.on_dendrites and projection.weight == "W" and "W_dendritic" in self.circuit.initial:
            initial.setdefault("W", self.circuit.initial["W_dendritic"])
        rule, past_values = self._with_given_names(self._rule(projection, source), projection, target)
        pre_delay = as_rule(projection.rule).pre_delay or 0 * second
        return PlannedProjection(
            name=projection.name,
            source=source,
            target=target,
            kind=projection.kind,
            rule=rule,
            neuron_signals=_signals_for(rule, target, projection.kind),
            delay_steps=delay_steps,
            weight=projection.weight,
            bounds=as_rule(projection.rule).bounds,
            compartment=compartment,
            same_input=projection.same_input,
            is_sparse=projection.connect is not None or projection.same_input,
            lasting=lasting_variables(rule, projection.weight),
            pre_delay_steps=whole_steps(pre_delay, self.parameters.dt, f"The pre_delay of the {projection.name} rule"),
            past_values=past_values,
            own_names=self._own_names(projection),
            initial=initial,
            connect=projection.connect,
        )

    def _with_given_names(
        self, rule: Strings, projection: Projection, target: PlannedPopulation
    ) -> tuple[Strings, dict[str, PastValue]]:
        """The rule with `voltage` and `late` written out, unless they are the user's own, and its past values."""
        place, constants = f"the {projection.name} rule", {*self.circuit.constants, *projection.constants}
        dendrite = target.dendrites[projection.kind].strings.lines if projection.kind else {}
        units = dict.fromkeys(["x_i" if projection.weight == "F" else "z_k", *POTENTIALS], "1")
        units |= {name: signal.unit for name, signal in target.signals.items()}
        units |= {name: line.unit for name, line in dendrite.items()}
        if VOLTAGE not in constants:
            rule = with_voltage(rule, units, place)
        with explained(place):
            return (rule, {}) if LATE in constants else with_late_values(rule, units, self.parameters.dt, place)

    def _delayed(
        self, projection: Projection, sender: PlannedPopulation, target: PlannedPopulation
    ) -> tuple[PlannedPopulation, np.ndarray | None]:
        """A copy of the source with the projection's own delay. If its delays differ, a delay line and their steps."""
        setting, name = PartName.of(projection.name, "delay"), projection.delayed_name
        if not sender.is_exponential:
            why = "has a reset that changes z" if sender.has_soma else "sends a value and not the trace of its spikes"
            raise DendbalError(f"{setting} cannot act: its source '{projection.source_name}' {why}.")
        steps = self.parameters.steps_of_delay(setting, self.settings.own[setting])
        if steps.shape not in ((), (target.size, sender.size)):
            raise DendbalError(f"{setting} must be one time, or an array of the shape {(target.size, sender.size)}.")
        longest, are_equal = int(steps.max()), steps.min() == steps.max()
        if are_equal and longest == sender.delay_steps:
            return sender, None
        groups = [each.name for planned in self.populations.values() for each in planned.dendrites.values()]
        if name in {*self.circuit.parts(), *groups, *(decoder.name for decoder in self.circuit.decoders)}:
            raise DendbalError(f"{setting} needs the name '{name}', which is taken.")
        copy = PlannedPopulation(
            name, sender.size, sender.tau, sender.decay, sender.amplitude, Strings(""), sender=sender
        )
        if are_equal:
            self.populations[name] = replace(copy, delay_steps=longest)
        else:
            self.populations[name] = replace(copy, size=longest * sender.size, copies=longest)
        return self.populations[name], None if are_equal else steps

    def _rule(self, projection: Projection, source: PlannedPopulation) -> Strings:
        """The rule's strings, with the names of own values and with what its spikes deliver."""
        rule, names = as_rule(projection.rule), self._own_names(projection)
        texts = (rule.equations, rule.on_pre, rule.on_post, rule.delivers)
        equations, on_pre, on_post, delivers = (word_substitute(text, names) for text in texts)
        if delivers.strip():
            equations, on_pre = with_delivery(projection.name, equations, delivers, on_pre, source)
        if projection.connect is not None:
            equations = _with_mask(equations, projection)
        with explained(f"the {projection.name} rule"):
            strings = Strings(equations, on_pre=on_pre, on_post=on_post)
        own = [each for each in self.settings.own if each.part == projection.name and each.name not in STRUCTURE]
        generals = [general_name(projection, setting.name) for setting in own]
        for setting, general in zip(own, generals, strict=True):
            if generals.count(general) > 1:
                raise DendbalError(f"{setting} needs the name '{names[general]}', which is taken.")
            if names.get(general) not in strings.reads:
                raise DendbalError(f"{setting} has no effect: the {projection.name} rule does not read {general}.")
        return strings


def _is_sparse(onto: list[Projection]) -> bool:
    """Whether only those compartments exist that a synapse of F reaches. They do if all W there has `same_input`."""
    driving, inhibiting = ([each for each in onto if each.weight == weight] for weight in "FW")
    if not (driving and inhibiting):
        return False
    return all(each.connect is not None for each in driving) and all(each.same_input for each in inhibiting)


def _signals_for(rule: Strings, target: PlannedPopulation, kind: str) -> dict[str, NeuronSignal]:
    """The neuron's signals that a rule may read. A name of its own, or of its dendrite's own, wins."""
    own = {*rule.lines, *rule.written, *(target.dendrites[kind].strings.lines if kind else ())}
    return {name: signal for name, signal in target.signals.items() if name not in own}


def _with_mask(equations: str, projection: Projection) -> str:
    """Let rules and scripts read the mask, which is 1 on every synapse that exists."""
    if any(line.name == MASK for line in parse(equations)):
        raise DendbalError(f"Rename `{MASK}` in the {projection.name} rule: that is the mask of `connect`.")
    return f"{equations}\n{MASK} = 1 : 1"


def default_variable(group: Group) -> str | None:
    """A group's signal is its `x`, if that has no unit, and otherwise the trace of its spikes."""
    return "x" if "x" in group.variables and group.variables["x"].dim.is_dimensionless else None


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
