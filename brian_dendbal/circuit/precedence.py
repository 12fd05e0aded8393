"""Which value a part of a circuit gets. Of the following, each overrides those before it:

1. the task's preset, the scheme's learning rates, and what suits the user's data;
2. a parameter or a constant that the user sets, such as rate=20*Hz, or else that a fit has left with the scheme;
3. the own value of the population that a projection ends on;
4. the part's own value, as in Population(..., rate=30*Hz);
5. a setting for that part, such as "cells.rate".

`parameters_for` settles the first two. `circuit_for` makes a setting the part's own value, so that no later code can
treat the two differently. `Settings.own_settings` settles the rest. `start_value` does the same for `initial`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import second

from ..support.errors import DendbalError, unknown
from ..support.part_name import PartName
from .parameters import presets
from .parameters.parameters import RATES, Parameters
from .parameters.schedule import Factors, Schedules, schedules_by_setting
from .parts.circuit import Circuit, Shapes
from .parts.local_wiring import with_local_wiring
from .parts.parts import READING, Input, Poisson, Population, Projection, Source, SpikingInput, as_rule
from .parts.pruning import with_pruning

Part = Population | Input | SpikingInput | Projection
TESTS_PER_RUN = 20
CUSTOM_TRAINING_TIME = 10_000 * second
STRUCTURE = ("neurons", "compartments", "delay", *READING)  # The values that shape a part, and that no string reads.
COMPILED_IN = ("size", "tau", *STRUCTURE)  # Of a part's own values, these can change neither in time nor for a trial.


@dataclass(frozen=True)
class Settings:
    """A circuit from `circuit_for`, with the parameters and the schedules of one run."""

    circuit: Circuit
    parameters: Parameters
    schedule: Mapping[PartName, Factors] = field(default_factory=dict)

    @cached_property
    def own(self) -> dict[PartName, Any]:
        """The values that single parts have of their own, as "part.name"."""
        own = own_values(self.circuit, {})
        return own | {setting: self.general[name] for setting, name in self.only_scheduled.items()}

    @cached_property
    def only_scheduled(self) -> dict[PartName, str]:
        """The values such as "upward.eta" that have only a schedule, each with the parameter that it multiplies."""
        own, found = own_values(self.circuit, {}), {}
        for setting in self.schedule:
            if setting.part and setting not in own and setting.name != "du":  # An own du would not be annealed.
                found[setting] = general_name(self.circuit.parts()[setting.part], setting.name)
        return found

    @cached_property
    def general(self) -> dict[str, Any]:
        """The parameters and the circuit's constants."""
        return {**vars(self.parameters), **self.circuit.constants}

    def own_settings(self, part: Part) -> dict[str, PartName]:
        """For each general name whose value a part does not share, the setting that it takes in its place."""
        found = {}
        if isinstance(part, Projection):
            of_population = self.own_settings(part.population).items()
            found = {name: setting for name, setting in of_population if name not in STRUCTURE}
        for setting in self.own:
            if setting.part == part.name:
                found[general_name(part, setting.name)] = setting
        return found

    def setting(self, part: Part, name: str) -> PartName:
        """The setting from which a part has its value of `name`: one of its own, or `name` itself."""
        return self.own_settings(part).get(name, PartName(name))

    def value(self, part: Part, name: str) -> Any:
        """A part's value of a parameter or a constant, such as "rate"."""
        setting = self.setting(part, name)
        return self.own[setting] if setting.part else self.general[name]

    def schedules(self, part: Part | None, name: str) -> Schedules:
        """All schedules that multiply a part's value, each under the setting that made it and the name it is for."""
        names = [name] if part is None else [name, self.setting(part, name)]
        if isinstance(part, Poisson):  # Its rate is no target rate, and does not follow their schedule.
            names = names[1:]
        return {
            (maker, multiplied): factors
            for multiplied in names
            for maker, factors in schedules_by_setting(multiplied, self.parameters, self.schedule).items()
        }

    def size(self, source: Source, shapes: Shapes) -> int:
        """The number of units of a projection's source."""
        if isinstance(source, Population):
            return self.value(source, "neurons")
        name = self.circuit.input_of(source)
        return math.prod(shapes[name]) if name else len(source)  # type: ignore[arg-type]

    def compartments(self, population: Population, kind: str) -> int | None:
        """A neuron's number of compartments of one kind, if anything sets it."""
        return population.kinds[kind].compartments or self.value(population, "compartments")

    def delay_steps(self, projection: Projection) -> np.ndarray:
        """After how many steps a spike is felt. Brian2 counts a delay to `on_pre`, which is one step before that."""
        delay, name = self.value(projection, "delay"), self.setting(projection, "delay")
        if delay is None:
            return np.array(1)
        if projection.adds_to_potential or not (name.part or as_rule(projection.rule).on_pre.strip()):
            return self.parameters.steps_of_delay(name, delay)
        return np.asarray(self.parameters.steps_of_delay(name, delay, least=0) + 1)

    def has_one_spike_per_step(self, population: Population) -> bool:
        """Whether the population itself, or the run's parameter, allows it only one spike in a step."""
        return population.is_spiking and bool(population.one_spike_per_step or self.parameters.one_spike_per_step)

    @cached_property
    def silenced(self) -> dict[str, tuple[int, ...]]:
        """The neurons that may not fire, for each population that has any."""
        given = self.parameters.silence
        by_name = given if isinstance(given, Mapping) else {self.circuit.main_population.name: given}
        sizes = {each.name: self.value(each, "neurons") for each in self.circuit.populations if each.is_spiking}
        found = {name: neurons for name, neurons in by_name.items() if neurons}
        for name, neurons in found.items():
            if name not in sizes:
                raise unknown("spiking population to silence:", name, sizes)
            if neurons[-1] >= sizes[name]:
                raise DendbalError(f"silence names neuron {neurons[-1]}, and '{name}' has 0 to {sizes[name] - 1}.")
        return found

    def intact(self, population: Population) -> int:
        """The number of a population's neurons that are not silenced."""
        return self.value(population, "neurons") - len(self.silenced.get(population.name, ()))

    def shares_compartments(self, projection: Projection, shapes: Shapes) -> bool:
        """Whether a projection of F has more sources than its target has compartments."""
        if projection.weight != "F" or not projection.on_dendrites:
            return False
        count = self.compartments(projection.population, projection.kind) or 0
        return 0 < count < self.size(projection.source, shapes)

    def for_inputs(self, shapes: Shapes) -> "Settings":
        """The same with each `clustered` rule in use where sources share compartments."""
        projections = [
            replace(projection, rule=projection.clustered, clustered=None)
            if projection.clustered and self.shares_compartments(projection, shapes)
            else projection
            for projection in self.circuit.projections
        ]
        if all(new is old for new, old in zip(projections, self.circuit.projections, strict=True)):
            return self
        return replace(self, circuit=replace(self.circuit, projections=projections))


def circuit_for(written: Circuit, pruned: float, radius: int | None, overrides: Mapping[PartName, Any]) -> Circuit:
    """The circuit that is simulated: with the wiring of `radius`, the parts that pruning adds, and parts' settings."""
    circuit = written if radius is None else with_local_wiring(written, radius)
    return (with_pruning(circuit) if pruned else circuit).with_settings(overrides)


def own_values(circuit: Circuit, overrides: Mapping[PartName, Any]) -> dict[PartName, Any]:
    """The parts' own values as "part.name", with the user's settings in place of those in the circuit."""
    values = {**circuit.own_values(), **overrides}
    return {setting: value for setting, value in values.items() if value is not None}


def general_name(part: Part, key: str) -> str:
    """The parameter that a part's own `key` replaces."""
    if isinstance(part, Projection):
        return f"eta_{part.weight}" if key == "eta" and part.adds_to_potential else key
    return "neurons" if key == "size" else key


def own_numbers(projection: Projection) -> dict[str, Any]:
    """A projection's own learning rates and constants, by the general names that they replace."""
    own = {"eta": projection.eta, **projection.constants}
    return {general_name(projection, key): value for key, value in own.items() if value is not None}


def start_value(circuit: Circuit, part: str, variable: str, own: Mapping[str, Any]) -> Any:
    """What a variable is given to start at, or None: as "part.variable", in the part's `own` initial, or plainly."""
    return circuit.initial.get(f"{part}.{variable}", own.get(variable, circuit.initial.get(variable)))


def main_values(circuit: Circuit, overrides: Mapping[PartName, Any]) -> dict[str, Any]:
    """The main population's own size, mean tau and mean rate, by the names of the parameters that they replace."""
    own, population = own_values(circuit, overrides), circuit.main_population
    settings = {key: PartName.of(population.name, key) for key in ("size", "tau", "rate")}
    return {general_name(population, key): mean_of(own[name]) for key, name in settings.items() if name in own}


def mean_of(value: Any) -> Any:
    """A population's value, or its mean if each neuron has its own."""
    return value.mean() if getattr(value, "ndim", 0) else value


def parameters_for(
    task: str, circuit: Circuit, scale: float, given: Mapping[str, Any], inputs: presets.Inputs | None
) -> Parameters:
    """The scaled parameters of a run. `given` has the user's parameters and values of parts."""
    overrides = {PartName(name): value for name, value in given.items() if PartName(name).part}
    general = {name: value for name, value in given.items() if name not in overrides}
    # A default that follows from the size or the rate follows from those of the main population.
    main = main_values(circuit, overrides)
    delays: dict[str, Any] = {x: value for x, value in own_values(circuit, overrides).items() if x.name == "delay"}
    rates = presets.LEARNING[task][circuit.preset]
    found = presets.TASKS[task] | rates
    if task == "scenes" and scale >= 1 and scale * general.get("images", found["images"]) >= found["images"]:
        found |= presets.FULL_LENGTH_SCENES
    if task == "custom" and circuit.recorded_inputs:  # These are chosen before the spikes are put into steps.
        general = presets.for_recorded_spikes(general) | general
    elif inputs and inputs.interval and "presentation" not in general:
        general = presets.for_samples(inputs, general | delays) | general
    if inputs and inputs.is_sound:
        found |= {name: presets.SOUND_SPEED * rate for name, rate in rates.items() if name in RATES}
        found |= presets.SOUND
        found["fade"] = general.get("presentation", found["fade"])
    if inputs:
        found |= presets.for_inputs(inputs, circuit.preset, general | main | delays)
    if general.get("du") == 0 and "du_start" not in general:  # A sharp threshold is sharp from the start.
        found["eta_du"] = 0
    found |= general
    parameters = Parameters(**_dependent_defaults(task, found | main) | found)
    parameters = _scaled(parameters, scale, keep_test_interval="test_every" in general)
    if inputs and "eta_T" not in general:
        rate = main.get("rate", parameters.rate)
        parameters = replace(parameters, **presets.thresholds_for_annealing(parameters, rate, "du_start" in general))
    return parameters


def _dependent_defaults(task: str, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that follow from other parameters."""
    presentation = chosen.get("presentation", Parameters().presentation)
    defaults: dict[str, Any] = {"fade": 0.3 * presentation}
    if task == "bars":
        defaults["neurons"] = 2 * chosen["size"]
    if task == "scenes":
        defaults["rate"] = presets.SCENES_POPULATION_RATE / chosen["neurons"]
    if task == "custom":
        defaults["images"] = max(1, round(float(CUSTOM_TRAINING_TIME / presentation)))
        # Frames that fade straight into each other are a time series, so their order matters.
        defaults["shuffle"] = bool(chosen.get("fade", defaults["fade"]) < 0.999 * presentation)
    return defaults


def _scaled(full: Parameters, scale: float, keep_test_interval: bool) -> Parameters:
    """The parameters of a run that is `scale` times as long, with its annealing and its phases in proportion."""
    images = max(1, round(full.images * scale))
    # Short runs get fewer tests, or they would spend their time testing.
    interval = max(math.ceil(images / TESTS_PER_RUN), min(full.test_images, math.ceil(images / 4)))
    return replace(
        full,
        images=images,
        test_every=max(1, round(full.test_every * scale)) if keep_test_interval else interval,
        eta_du=full.eta_du / scale,
        F_from=round(full.F_from * scale),
        late_from=round(full.late_from * scale),
        prune_from=round(full.prune_from * scale),
    )
