"""From a configuration to a plan."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Function, Group, Quantity, TimedArray, get_dimensions, second
from brian2.utils.stringtools import word_substitute

from ..description.circuit import INPUT, Circuit, Dendrites, Poisson, Population, Projection, as_rule
from ..description.config import Config
from ..description.parameters import RATES
from ..description.schedule import product, schedules_of
from ..description.schemes import DECODER, as_circuit
from ..description.strings import Strings, parse
from ..errors import DendbalError, explained, log
from .checks import check_circuit, check_plan
from .notices import notice_strings
from .plan import Plan, PlannedPopulation, PlannedProjection
from .windowed.counters import TOO_FAST
from .windowed.eligibility import choose_work

# Weights, sums and indices in the simulator, and the copies that a checkpoint makes.
BYTES_PER_SYNAPSE = 72
# W = -D^T D follows from the decoder's rule as -eta_D*(z_k*u_j + z_j*u_k). This is the first half.
TIED_RULE = "dW/dt = -eta_D*z_k*u : 1"
Source = tuple[Group, str | None]  # A group with the variable to copy, or None for the trace of its spikes.


def make_plan(config: Config, shape: tuple[int, ...], source: Source | None = None) -> Plan:
    """Check the circuit, and settle how each projection is computed. `source` stands in for the images."""
    parameters = config.parameters
    shared = 0 < (config.overrides.get("neurons.compartments") or parameters.compartments or 0) < math.prod(shape)
    circuit = as_circuit(config.scheme, shared, bool(parameters.pruned))
    with explained(f"scheme '{circuit.name}'"):
        check_circuit(circuit)
        plan = _Planner(config, circuit, shape, source).plan()
        check_fits(plan)
        check_plan(plan)
        notice_strings(plan)
        plan = choose_work(plan, config.form)
    decoder = plan.projections[0]
    if decoder.source.tied and not decoder.why_stepwise:
        tied = PlannedProjection(
            "somatic" if plan.short_names else "win_tied",
            decoder.source,
            decoder.source,
            False,
            Strings(TIED_RULE),
            "W",
        )
        plan = replace(plan, projections=(*plan.projections, tied))
    for projection in plan.projections if config.form == "windowed" else ():
        if projection.why_stepwise:
            report = log.warning if TOO_FAST in projection.why_stepwise or len(projection.shape) > 2 else log.info
            report(
                f"The {projection.name} weights of '{circuit.name}' are computed stepwise, because {projection.why_stepwise}."
            )
    return plan


class _Planner:
    """A part's own value, such as the rate of population "a", becomes the control variable a_rate."""

    def __init__(self, config: Config, circuit: Circuit, shape: tuple[int, ...], source: Source | None) -> None:
        self.config, self.circuit, self.shape, self.own = config, circuit, shape, config.own_values()
        self.parameters = parameters = config.parameters
        self.values = {name: getattr(parameters, name) for name in (*RATES, "eta_du", "rate")}
        self.values |= {"du_final": parameters.du, "learning": 1, **circuit.constants}
        self.fixed: dict[str, Any] = {"tau": parameters.tau}
        self.origins: dict[str, tuple[str, str]] = {}  # For each own value, its general name and its setting.
        self.populations = {INPUT: PlannedPopulation(INPUT, math.prod(shape))}
        parts = circuit.parts().values()
        if source:
            if any(isinstance(part, Poisson) for part in parts):
                raise DendbalError("A Poisson input needs images. Give images, or spikes of your own as the source.")
            self.populations["win_source"] = self.copy_of("win_source", *source)
            self.populations[INPUT] = replace(self.populations[INPUT], variable="win_source")
        for part in parts:
            if isinstance(part, Group):
                self.populations[part.name] = self.copy_of(part.name, part, default_variable(part))
            elif isinstance(part, Poisson):
                self.populations[part.name] = self.poisson(part.name)
        self.populations |= {part.name: self.population(part) for part in parts if isinstance(part, Population)}
        if parameters.compartments and not any(population.dendrite for population in self.populations.values()):
            raise DendbalError(f"compartments needs dendrites, which scheme '{circuit.name}' does not have.")

    def plan(self) -> Plan:
        decoded = self.populations[self.circuit.decode.name]
        projections = [PlannedProjection("decoder", decoded, self.populations[INPUT], False, Strings(DECODER), "D")]
        projections += map(self.projection, self.circuit.projections)
        origins = {name: self.origins.get(name, (name, "")) for name in self.values}
        schedules = {
            name: schedules_of(general, self.parameters, self.config.schedule)
            + schedules_of(setting, self.parameters, self.config.schedule)
            for name, (general, setting) in origins.items()
        }
        values, functions = split_functions(self.values)
        return Plan(
            name=self.circuit.name,
            parameters=self.parameters,
            populations=tuple(self.populations.values()),
            projections=tuple(projections),
            values=values,
            namespace=self.fixed | functions,
            schedules={name: product(found) for name, found in schedules.items() if found},
            rates=frozenset(name for name, (general, _) in origins.items() if general in RATES),
            initial=self.circuit.initial,
            own_names=frozenset(self.origins),
            decoded=decoded.name,
            short_names=not isinstance(self.config.scheme, Circuit),
        )

    def own_names(self, part: str, eta: str = "") -> dict[str, str]:
        """Registers the part's own values. Returns what its strings must call them."""
        names = {}
        for setting, value in self.own.items():
            owner, _, key = setting.partition(".")
            if owner == part and key not in ("size", "compartments"):
                general = eta if key == "eta" else key
                name = names[general] = f"{part}_{general}"
                if self.origins.setdefault(name, (general, setting))[1] != setting or name in self.circuit.constants:
                    raise DendbalError(f"{setting} needs the name '{name}', which is taken.")
                (self.fixed if key == "tau" else self.values)[name] = value
        return names

    def trace_tau(self, name: str) -> float:
        tau = self.own.get(f"{name}.tau", self.parameters.tau)
        if self.parameters.dt > 10 * tau:
            raise DendbalError(f"dt = {self.parameters.dt} is more than ten times {name}.tau = {tau}.")
        if (rate := self.own.get(f"{name}.rate", self.parameters.rate)) * self.parameters.dt >= 1:
            raise DendbalError(f"{name}.rate = {rate} is one spike per step or more at dt = {self.parameters.dt}.")
        return float(tau)

    def population(self, population: Population) -> PlannedPopulation:
        name, neuron, names = population.name, population.neuron, self.own_names(population.name)
        texts = dict(
            equations=f"T : 1\n{neuron.equations}",
            threshold=neuron.threshold,
            reset=f"T += learning*eta_T*dt\n{neuron.reset}",
            step="T -= learning*eta_T*dt*rate*dt",
        )
        with explained(f"the neuron of '{name}'"):
            strings = Strings(**{part: word_substitute(text, names) for part, text in texts.items()})
        planned = PlannedPopulation(
            name,
            self.size(population),
            self.trace_tau(name),
            neuron=strings,
            refractory=float(neuron.refractory or 0),
            delay_steps=self.parameters.delay_steps,
            has_soma=True,
            tied=population.tied,
        )
        inputs = [x for x in self.circuit.projections if x.target.name == f"{name}_dendrites" and x.weight == "F"]
        most, asked = max((self.size(x.source) for x in inputs), default=0), self.own.get(f"{name}.compartments")
        if population.dendrite is None:
            if asked:
                raise DendbalError(f"compartments needs dendrites, which population '{name}' does not have.")
            return planned
        count = asked or self.parameters.compartments or most or 1
        if count > most > 0:
            raise DendbalError(f"compartments = {count} is more than the {most} inputs of '{name}'.")
        with explained(f"the dendrite of '{name}'"):
            dendrite = dendrite_strings(word_substitute(population.dendrite.equations, names))
        return replace(planned, dendrite=dendrite, compartments=count)

    def size(self, source: Any) -> int:
        if isinstance(source, Population):
            return self.own.get(f"{source.name}.size", self.parameters.neurons)
        return len(source) if isinstance(source, Group) else math.prod(self.shape)

    def poisson(self, name: str) -> PlannedPopulation:
        rate, tau = self.own_names(name)["rate"], self.trace_tau(name)
        self.origins[rate] = ("", f"{name}.rate")  # It is no target rate, and does not follow their schedule.
        neuron = Strings("", threshold=f"rand() < {rate}*win_pixel*dt")
        amplitude = f"({-math.expm1(-float(self.parameters.dt) / tau)!r}/clip({rate}*dt, 1e-12, 1))"
        return PlannedPopulation(name, math.prod(self.shape), tau, amplitude, neuron)

    def copy_of(self, name: str, group: Any, variable: str | None) -> PlannedPopulation:
        spikes = "_spikespace" in group.variables and math.isclose(group.clock.dt_, float(self.parameters.dt))
        if variable is None and not spikes:
            raise DendbalError(
                f"The group '{group.name}' needs a variable 'x' without a unit, or spikes at dt = {self.parameters.dt}."
            )
        if variable and not (variable in group.variables and group.variables[variable].dim.is_dimensionless):
            raise DendbalError(f"The source group needs a variable '{variable}' without a unit.")
        tau, neuron = None if variable else float(self.parameters.tau), relay() if spikes else None
        return PlannedPopulation(name, len(group), tau, neuron=neuron, group=group, variable=variable)

    def projection(self, projection: Projection) -> PlannedProjection:
        rule, source = as_rule(projection.rule), self.populations[projection.source_name]
        source = self.populations[source.variable] if source.is_images and source.variable else source
        target, on_dendrites = self.populations[projection.population.name], isinstance(projection.target, Dendrites)
        names = self.own_names(target.name) | self.own_names(projection.name, f"eta_{projection.weight}")
        texts = {part: word_substitute(getattr(rule, part), names) for part in ("equations", "on_pre", "on_post")}
        masked = projection.connect is not None
        if masked:  # An absent synapse's weight is zero. Its rule, which may divide by it, sees one.
            if any(line.name == "connected" for line in parse(texts["equations"])):
                raise DendbalError(f"Rename `connected` in the {projection.name} rule: that is the mask of `connect`.")
            seen = {projection.weight: f"({projection.weight} + (1 - connected))"}
            lines = [replace(line, code=word_substitute(line.code, seen)) for line in parse(texts["equations"])]
            texts["equations"] = "\n".join([*map(str, lines), "connected : 1"])
        with explained(f"the {projection.name} rule"):
            strings = Strings(**texts)
        for setting in self.own:
            owner, _, key = setting.partition(".")
            general = f"eta_{projection.weight}" if key == "eta" else key
            if owner == projection.name and names[general] not in strings.reads:
                raise DendbalError(f"{setting} has no effect: the {owner} rule does not read {general}.")
        compartment = None
        if on_dendrites and projection.weight == "F":
            shape = (source.size,) if isinstance(projection.source, Population | Group) else self.shape
            compartment = tuple(group_inputs(shape, target.compartments, self.parameters.grouping).tolist())
        wiring = dict(
            compartment=compartment,
            masked=masked,
            initial={**projection.initial, "connected": 1} if masked else projection.initial,
            connect=projection.connect,
        )
        return PlannedProjection(
            projection.name, source, target, on_dendrites, strings, projection.weight, rule.bounds, **wiring
        )


def default_variable(group: Group) -> str | None:
    """A group's signal is its `x`, if that has no unit, and otherwise the trace of its spikes."""
    return "x" if "x" in group.variables and group.variables["x"].dim.is_dimensionless else None


def relay() -> Strings:
    """A neuron that fires when another group tells it to."""
    return Strings("win_relayed : 1", threshold="win_relayed > 0", reset="win_relayed = 0")


def dendrite_strings(equations: str) -> Strings:
    defined = {line.name for line in parse(equations)}
    defaults = {"u": "u = drive + feedback : 1", "output": "output = u : 1"}
    return Strings("\n".join([equations, *(line for name, line in defaults.items() if name not in defined)]))


def split_functions(constants: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Function]]:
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
        # Along a Z-shaped curve, consecutive pixels form compact patches.
        rows, columns = np.indices(shape).reshape(len(shape), -1)[:2]
        curve = sum(((rows >> bit & 1) * 2 + (columns >> bit & 1)) << 2 * bit for bit in range(16))
        order = np.argsort(curve, kind="stable")
    return np.argsort(order) * compartments // len(order)


def check_fits(plan: Plan, copies: int = 1) -> None:
    """Refuse a network that the memory, or Brian2's 32-bit indices, cannot hold."""
    needed, present = copies * plan.synapses * BYTES_PER_SYNAPSE, _memory()
    if needed > present or plan.synapses >= 2**31:
        neurons = sum(population.size for population in plan.populations if population.has_soma)
        raise DendbalError(
            f"{neurons:,} neurons with {plan.inputs:,} inputs have "
            f"{plan.synapses:,} synapses in scheme '{plan.name}' and need about "
            f"{needed / 1e9:,.1f} GB{f' in {copies} jobs' if copies > 1 else ''}. The limits are this "
            f"machine's {present / 1e9:.1f} GB of memory and 2^31 synapses. "
            "Use fewer neurons or compartments, or the analytic scheme."
        )


def _memory() -> int:
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
