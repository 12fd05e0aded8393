"""Plan a circuit's projections and decoders, and the delayed copies of their sources."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from brian2 import get_dimensions, is_dimensionless, second
from brian2.utils.stringtools import word_substitute

from ..circuit.parts.circuit import Shapes
from ..circuit.parts.parts import Projection, as_rule, names_in_strings
from ..circuit.parts.state_keys import MASK
from ..circuit.precedence import STRUCTURE, general_name
from ..circuit.strings.parsed import Strings, parse, unit_text
from ..definition.neurons import trace_decay
from ..definition.synapses import DECODER
from ..support.errors import DendbalError, explained
from ..support.part_name import PartName
from .own_values import Values
from .parts.late import LATE, PastValue, whole_steps, with_late_values
from .parts.plan import POTENTIALS, EndVariable, NeuronSignal, PlannedPopulation, PlannedProjection
from .parts.pre_post import ends_of_rule, offered_ends, spellings
from .parts.short_term import lasting_variables, with_delivery
from .parts.voltage import VOLTAGE, with_voltage


class ProjectionPlanner:
    """Plans the projections one by one. It adds their delayed copies to `populations`."""

    def __init__(self, values: Values, shapes: Shapes, populations: dict[str, PlannedPopulation]) -> None:
        self.values, self.shapes, self.populations = values, shapes, populations
        self.settings = values.settings
        self.circuit, self.parameters = self.settings.circuit, self.settings.parameters

    def projections(self) -> tuple[PlannedProjection, ...]:
        """The decoders come first."""
        local, found = self.circuit.local_decoders, []
        for decoder in self.circuit.decoders:
            ends = self.populations[decoder.population.name], self.populations[decoder.input]
            found.append(
                PlannedProjection(decoder.name, *ends, "", Strings(DECODER), "D", same_input=local, is_sparse=local)
            )
        return (*found, *map(self._projection, self.circuit.projections))

    def _projection(self, projection: Projection) -> PlannedProjection:
        """Plan a projection: its two ends, the compartments that it contacts, its rule, and where it starts."""
        sender, target = self.populations[projection.source_name], self.populations[projection.population.name]
        if sender.copied_from:
            sender = self.populations[sender.copied_from]
        place, constants = f"{projection.name} rule", {*self.circuit.constants, *projection.constants}
        source, delay_steps = self._delayed(projection, sender, target)
        offered = offered_ends(sender, target, projection.kind)
        rule = self._rule(projection, source, spellings(projection, source, target, offered, constants))
        ends = ends_of_rule(rule, offered, source, constants, place)
        rule, past_values = self._with_given_names(rule, projection, target, ends)
        _check_unit_of_start(projection, rule)
        initial = dict(projection.initial)
        if projection.on_dendrites and projection.weight == "W" and "W_dendritic" in self.circuit.initial:
            initial.setdefault("W", self.circuit.initial["W_dendritic"])
        pre_delay = as_rule(projection.rule).pre_delay or 0 * second
        planned = PlannedProjection(
            name=projection.name,
            source=source,
            target=target,
            kind=projection.kind,
            rule=rule,
            neuron_signals=_signals_for(rule, target, projection.kind),
            ends=ends,
            delay_steps=delay_steps,
            weight=projection.weight or "",
            bounds=_bounds(projection, rule),
            compartment=self._compartments(projection, sender, target),
            same_input=projection.same_input,
            is_sparse=projection.connect is not None or projection.same_input,
            lasting=lasting_variables(rule, projection.weight or "", ends.keys()),
            pre_delay_steps=whole_steps(pre_delay, self.parameters.dt, f"The pre_delay of the {place}"),
            past_values=past_values,
            own_names=self.values.own_names(projection),
            initial=initial,
            connect=projection.connect,
        )
        of_target = planned.dendrite or target.neuron
        assert of_target
        of_target.set_by_synapses |= {variable.name for variable in planned.ends_changed.values()}
        return planned

    def _compartments(
        self, projection: Projection, sender: PlannedPopulation, target: PlannedPopulation
    ) -> tuple[int, ...] | None:
        """The one compartment that each source of F contacts. Other synapses contact all."""
        if not (projection.on_dendrites and projection.weight == "F"):
            return None
        pixels = self.circuit.input_of(projection.source)
        shape, count = self.shapes[pixels] if pixels else (sender.size,), target.dendrites[projection.kind].compartments
        return tuple(group_inputs(shape, count, self.parameters.grouping).tolist())

    def _with_given_names(
        self, rule: Strings, projection: Projection, target: PlannedPopulation, ends: Mapping[str, EndVariable]
    ) -> tuple[Strings, dict[str, PastValue]]:
        """The rule with `voltage` and `late` written out, unless they are the user's own, and its past values."""
        place, constants = f"the {projection.name} rule", {*self.circuit.constants, *projection.constants}
        dendrite = target.dendrites[projection.kind].strings.lines if projection.kind else {}
        units = dict.fromkeys(["x_i", "z_k", *POTENTIALS], "1")
        units |= {name: signal.unit for name, signal in target.signals.items()}
        units |= {name: line.unit for name, line in dendrite.items()}
        if VOLTAGE not in constants:
            rule = with_voltage(rule, units, place)
        units |= {name: variable.unit for name, variable in ends.items()}
        with explained(place):
            return (rule, {}) if LATE in constants else with_late_values(rule, units, self.parameters.dt, place)

    def _delayed(
        self, projection: Projection, sender: PlannedPopulation, target: PlannedPopulation
    ) -> tuple[PlannedPopulation, np.ndarray | None]:
        """The source, or a copy with the projection's delay. If its delays differ, a delay line and their steps."""
        setting, name = PartName.of(projection.name, "delay"), projection.delayed_name
        rule, has_own = as_rule(projection.rule), "delay" in self.settings.own_settings(projection)
        reads_trace = projection.adds_to_potential or bool({"x_i", "z_k"} & names_in_strings([rule]))
        if has_own and not (reads_trace or rule.on_pre.strip()):
            raise DendbalError(f"{setting} cannot act: as in Brian2, it puts off `on_pre`, which the rule lacks.")
        if not has_own and (projection.adds_to_potential or not rule.on_pre.strip() or not self.parameters.delay):
            return sender, None
        if not sender.has_spikes or (reads_trace and not sender.is_exponential):
            raise DendbalError(f"{setting} cannot act: its source '{projection.source_name}' {_why_no_trace(sender)}.")
        steps = self.settings.delay_steps(projection)
        if steps.shape not in ((), (target.size, sender.size)):
            raise DendbalError(f"{setting} must be one time, or an array of the shape {(target.size, sender.size)}.")
        longest, are_equal = int(steps.max()), steps.min() == steps.max()
        if are_equal and longest == sender.delay_steps:
            return sender, None
        groups = [each.name for planned in self.populations.values() for each in planned.dendrites.values()]
        if name in {*self.circuit.parts(), *groups, *(decoder.name for decoder in self.circuit.decoders)}:
            raise DendbalError(f"{setting} needs the name '{name}', which is taken.")
        tau = sender.tau or float(self.parameters.tau)
        decay = repr(trace_decay(float(self.parameters.dt), tau))
        copy = PlannedPopulation(name, sender.size, tau, decay, neuron=Strings(""), sender=sender)
        if sender.is_exponential:  # Otherwise nothing reads the copy's trace.
            copy = replace(copy, decay=sender.decay, amplitude=sender.amplitude, tau_code=sender.tau_code)
        if are_equal:
            self.populations[name] = replace(copy, delay_steps=longest)
        else:
            self.populations[name] = replace(copy, size=longest * sender.size, copies=longest)
        return self.populations[name], None if are_equal else steps

    def _rule(self, projection: Projection, source: PlannedPopulation, spelt: Mapping[str, str]) -> Strings:
        """The rule's strings, with the names of own values and with what its spikes deliver."""
        rule, names = as_rule(projection.rule), self.values.own_names(projection)
        texts = (rule.equations, rule.on_pre, rule.on_post, rule.on_image, rule.delivers)
        # A sum's own name must stay as it is, to be refused by that name if its target cannot take it.
        summed = {line.name for line in parse(rule.equations) if "summed" in line.flags}
        renamed = {name: spelt[name] for name in spelt.keys() - summed} | self.values.in_strings(projection, "_j")
        equations, on_pre, on_post, on_image, delivers = (word_substitute(text, renamed) for text in texts)
        if delivers.strip():
            equations, on_pre = with_delivery(projection.name, equations, delivers, on_pre, source)
        if projection.connect is not None:
            equations = _with_mask(equations, projection)
        with explained(f"the {projection.name} rule"):
            strings = Strings(equations, on_pre=on_pre, on_post=on_post, on_image=on_image)
        own = [each for each in self.settings.own if each.part == projection.name and each.name not in STRUCTURE]
        generals = [general_name(projection, setting.name) for setting in own]
        for setting, general in zip(own, generals, strict=True):
            if generals.count(general) > 1:
                raise DendbalError(f"{setting} needs the name '{names[general]}', which is taken.")
            if names.get(general) not in strings.reads:
                raise DendbalError(f"{setting} has no effect: the {projection.name} rule does not read {general}.")
        return strings


def _why_no_trace(sender: PlannedPopulation) -> str:
    if "tau" in sender.shares:
        return "has a tau for each neuron"
    return "has a reset that changes z" if sender.has_threshold else "sends a value and not the trace of its spikes"


def _bounds(projection: Projection, rule: Strings) -> tuple[float | None, float | None]:
    """The bounds of the weight in SI units. Zero needs no unit."""
    low, high = bounds = as_rule(projection.rule).bounds
    for bound in (each for each in bounds if each is not None and float(each)):
        unit = rule.lines[str(projection.weight)].unit
        if unit_text(get_dimensions(bound)) != ("1" if unit == "integer" else unit):
            raise DendbalError(f"The bounds of the {projection.name} rule must have the unit of {projection.weight}.")
    return None if low is None else float(low), None if high is None else float(high)


def _check_unit_of_start(projection: Projection, rule: Strings) -> None:
    """Refuse a bare number as the start of a weight that has a unit. Zero needs none."""
    weight = projection.weight
    if weight is None or rule.lines[weight].unit in ("1", "integer", "boolean"):
        return
    start = projection.initial.get(weight)
    if isinstance(start, int | float | list | tuple | np.ndarray) and is_dimensionless(start) and np.any(start):
        raise DendbalError(f"The `initial` of {projection.name} needs the unit of {weight}.")


def _signals_for(rule: Strings, target: PlannedPopulation, kind: str) -> dict[str, NeuronSignal]:
    """The neuron's signals that a rule may read. A name of its own, or of its dendrite's own, wins."""
    own = {*rule.lines, *rule.written, *(target.dendrites[kind].strings.lines if kind else ())}
    return {name: signal for name, signal in target.signals.items() if name not in own}


def _with_mask(equations: str, projection: Projection) -> str:
    """Let rules and scripts read the mask, which is 1 on every synapse that exists."""
    if any(line.name == MASK for line in parse(equations)):
        raise DendbalError(f"Rename `{MASK}` in the {projection.name} rule: that is the mask of `connect`.")
    return f"{equations}\n{MASK} = 1 : 1"


def group_inputs(shape: tuple[int, ...], compartments: int, grouping: str) -> np.ndarray:
    """Which of a neuron's compartments each input contacts."""
    order = np.arange(math.prod(shape))
    if compartments >= len(order):
        return order
    if grouping == "random":
        order = np.random.default_rng(0).permutation(order)
    elif len(shape) > 1:
        # Interleaving the binary digits of row and column gives a Z-shaped curve, whose pieces are compact patches.
        rows, columns = np.indices(shape).reshape(len(shape), -1)[:2]
        curve = sum(((rows >> bit & 1) * 2 + (columns >> bit & 1)) << 2 * bit for bit in range(16))
        order = np.argsort(curve, kind="stable")
    return np.argsort(order) * compartments // len(order)
