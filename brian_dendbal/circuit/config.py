"""A complete description of a run: task, scheme, form, seed and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Function, Quantity

from ..definition.synapses import BUILT_IN_CONSTANTS
from ..support.errors import DendbalError, unknown
from ..support.notices import notice
from ..support.part_name import PartName
from .parameters import presets, values
from .parameters.parameters import CHECKS, RATES, Parameters
from .parameters.preparation import Preparation
from .parameters.reading import READING_DEFAULTS
from .parameters.schedule import Factors, check_schedule, scaled_factors
from .parameters.values import checked
from .parts.circuit import Circuit, Shapes
from .parts.fitted import OF_NETWORKS
from .parts.parts import Population, as_rule
from .parts.pruning import also_for_copies
from .parts.schemes import SCHEMES, Scheme, as_circuit, find_scheme
from .parts.state_keys import StateKeys
from .precedence import COMPILED_IN, Settings, circuit_for, general_name, mean_of, own_values, parameters_for

FORMS = ("windowed", "stepwise")
_scale = values.quantity(1, "a number above 0, up to 1e6", above=0, high=1e6)


@dataclass(frozen=True)
class Config:
    """What `configure` returns: a `task`, `form`, `seed`, `scale`, and the `scheme` or circuit that you gave.

    `parameters` has an attribute for each parameter, and `overrides` the values of single parts. `parameters` and
    `schedule` are already scaled.

    >>> db.configure("mnist").parameters.neurons
    9
    """

    task: str
    scheme: Scheme | Circuit
    parameters: Parameters
    form: str = "windowed"
    seed: int = 0
    scale: float = 1.0
    schedule: Mapping[Any, Factors] = field(default_factory=dict)
    overrides: Mapping[Any, Any] = field(default_factory=dict)  # Settings of single parts. The keys are PartNames.
    preparations: Mapping[str, Preparation] = field(default_factory=dict)  # Of each input, once its data is read.
    # Until the patterns have been read: the parameters and the values of parts that the user set.
    given: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    # The other schemes of a sweep, which are to get the same inputs.
    peers: tuple[Scheme | Circuit, ...] = field(default=(), compare=False, repr=False)
    chosen: frozenset[str] = field(default=frozenset(), compare=False, repr=False)  # The names that the user set.
    # Those of `configure`. Any copy with other fields loses them.
    arguments: Mapping[str, Any] | None = field(default=None, init=False, compare=False, repr=False)

    @cached_property
    def circuit(self) -> Circuit:
        """The network as a circuit, with the wiring of `radius`, the parts that pruning adds, and parts' settings."""
        return circuit_for(as_circuit(self.scheme), self.parameters.pruned, self.parameters.radius, self.overrides)

    @cached_property
    def settings(self) -> Settings:
        """The circuit with all that decides its parts' values."""
        return Settings(self.circuit, self.parameters, self.schedule)

    def value_of(self, setting: str) -> Any:
        """The value of anything that `configure` takes."""
        if setting == "duration":
            return self.parameters.images * self.parameters.presentation
        if PartName(setting).part:
            return self.settings.own[PartName(setting)]
        return self.settings.general.get(setting, vars(self).get(setting))

    def parameters_of(self, population: Population) -> Parameters:
        """`parameters`, with the size, the mean tau and the mean rate that a population has of its own."""
        own = {name: mean_of(self.settings.value(population, name)) for name in ("neurons", "tau", "rate")}
        changed = {name: value for name, value in own.items() if value is not getattr(self.parameters, name)}
        return replace(self.parameters, **changed) if changed else self.parameters  # A copy checks every value again.

    def decoded_parameters(self) -> Parameters:
        """Those of the main population."""
        return self.parameters_of(self.circuit.main_population)

    def input_shapes(self, row_shape: tuple[int, ...]) -> Shapes:
        """The shape of each input, if that of all together is `row_shape`. Several inputs have preparations."""
        if len(self.circuit.inputs) > 1:
            return {name: self.preparations[name].input_shape for name in self.circuit.inputs}
        return dict.fromkeys(self.circuit.inputs, row_shape)

    def state_keys(self, shapes: Shapes) -> StateKeys:
        """What users call the variables of the state, if the inputs have these shapes."""
        known = tuple(shapes.values())
        if known not in self._state_keys:
            circuit = self.settings.for_inputs(shapes).circuit
            self._state_keys[known] = StateKeys(circuit, are_short=isinstance(self.scheme, Scheme))
        return self._state_keys[known]

    @cached_property
    def _state_keys(self) -> dict[object, StateKeys]:
        """Those that have been made, since a run asks for them after each segment."""
        return {}

    def check_inputs(self, shapes: Shapes) -> None:
        """Refuse shared compartments in a scheme without a rule for them. A circuit's rule may be one."""
        per_input = [as_rule(scheme.feedforward) for scheme in SCHEMES.values() if scheme.dendritic]
        for projection in self.circuit.projections:
            if projection.clustered or not self.settings.shares_compartments(projection, shapes):
                continue
            if isinstance(self.scheme, Scheme):
                raise DendbalError(
                    f"Scheme '{self.scheme.name}' has no rule for inputs that share compartments. "
                    "Use 'simultaneous', or give the scheme a `clustered` rule."
                )
            if projection.rule in per_input:
                notice(
                    "wiring",
                    f"The inputs of {projection.name} share compartments, but its rule is for one input on each. "
                    "Give it clustered=SCHEMES['simultaneous'].clustered, or a rule of your own.",
                )


def configure(
    task: str | Circuit,
    scheme: str | Scheme | Circuit | None = None,
    *,
    scale: float = 1.0,
    seed: int = 0,
    form: str | None = None,
    **settings: Any,
) -> Config:
    """The paper's preset for a task and scheme, changed by `settings` and then scaled.

    A setting names a parameter, one of the scheme's constants, a value of one part such as "dendritic.eta",
    or is the `schedule`. Its value may be text, such as "3ms".
    `scale` multiplies the number of images, and compresses annealing and schedules to match. `duration` gives that
    number as a time. A circuit in place of the task has the custom task, which is on your own data or on none.
    Without a `form`, training is windowed and `build` is stepwise.

    >>> config = db.configure("bars", "somatic", scale=0.1, p=0.5, rate="20Hz")
    >>> config.parameters.images
    100000
    """
    arguments = dict(task=task, scheme=scheme, scale=scale, seed=seed, form=form, **settings)
    if isinstance(task, Circuit) and scheme is None:
        task, scheme = "custom", task
    scheme = find_scheme("simultaneous" if scheme is None else scheme)
    if not isinstance(task, str):
        advice = "It is configured already." if isinstance(task, Config) else "The scheme comes second."
        raise DendbalError(f"The task must be a name such as 'bars', not a {type(task).__name__}. {advice}")
    chosen = frozenset(settings if form is None else [*settings, "form"])
    form = "windowed" if form is None else form
    _check_choices(task, scheme, form)
    scale = checked("scale", _scale, scale)
    seed = checked("seed", values.seed_number, seed)

    # A constant may hide a setting for reading, which `read` still takes.
    if taken := scheme.constants.keys() & {*CHECKS, "schedule", "duration"} - READING_DEFAULTS.keys():
        raise DendbalError(f"Scheme '{scheme.name}' cannot define '{min(taken)}': that name is taken by a setting.")
    schedule, duration = settings.pop("schedule", None), settings.pop("duration", None)
    settings = _fitted_settings(scheme) | settings
    names = [PartName(name) for name in settings]
    general: dict[str, Any] = {x: check_setting(task, scheme, x, settings[x]) for x in names if not x.part}
    constants = {name: general.pop(name, value) for name, value in scheme.constants.items()}
    circuit = circuit_for(as_circuit(scheme), general.get("pruned", 0), general.get("radius"), {})
    overrides = {name: circuit.check_setting(name, settings[name]) for name in sorted(names) if name.part}
    schedule = check_schedule(schedule, _schedulable(circuit), scale)
    if general.get("pruned"):
        overrides, schedule = (also_for_copies(each, as_circuit(scheme)) for each in (overrides, schedule))
    _check_scheduled_values(schedule, circuit, overrides)
    given = general | overrides
    if duration is not None:
        given |= _length_of(duration, parameters_for(task, circuit, 1, given, None), given)
    parameters = parameters_for(task, circuit, scale, given, None)
    scaled_factors("F_from", {0: 0.0, general.get("F_from", 0): 1.0}, scale)  # Warns if it is scaled to nothing.
    config = Config(
        task=task,
        scheme=replace(scheme, constants=constants),
        parameters=parameters,
        form=form,
        seed=seed,
        scale=scale,
        schedule=schedule,
        overrides=overrides,
        given=given if task == "custom" else None,
        chosen=chosen,
    )
    object.__setattr__(config, "arguments", arguments)
    return config


def _fitted_settings(scheme: Scheme | Circuit) -> dict[str, Any]:
    """The learning rates and the tau that a fit has left with a scheme."""
    fitted = scheme.fitted.values if scheme.fitted else {}
    if of_protocols := sorted(fitted.keys() - {*OF_NETWORKS}):
        notice("no_effect", f"Only STDP protocols take the fitted {', '.join(of_protocols)} of '{scheme.name}'.")
    return {name: value for name, value in fitted.items() if name in OF_NETWORKS}


def _check_scheduled_values(
    schedule: Mapping[PartName, Factors], circuit: Circuit, overrides: Mapping[PartName, Any]
) -> None:
    """Refuse a schedule of a part's value that has nothing to multiply. The run's du is annealed, so it is none."""
    own, general = own_values(circuit, overrides), {*RATES, "rate", *circuit.constants}
    for setting in schedule:
        if (
            setting.part
            and setting not in own
            and general_name(circuit.parts()[setting.part], setting.name) not in general
        ):
            raise DendbalError(f"The schedule of {setting} needs a value to multiply. Set {setting} too.")


def _length_of(duration: object, parameters: Parameters, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that make a run last for `duration`. They fix the presentation, which data could change."""
    if "images" in given:
        raise DendbalError("Give either duration or images.")
    return {"images": presentations_in(duration, parameters), "presentation": parameters.presentation}


def presentations_in(duration: object, parameters: Parameters) -> int:
    """The number of presentations that last for `duration`."""
    images = float(checked("duration", values.duration, duration) / parameters.presentation)
    if round(images) < 1 or abs(images - round(images)) > 1e-6:
        raise DendbalError(
            f"duration = {duration} must be a whole number of presentations of {parameters.presentation}. "
            "Change it, or set `presentation`."
        )
    return checked("The number of presentations in duration", CHECKS["images"], round(images))


def checked_config(config: Config) -> Config:
    """A configuration that `configure` has not made, such as a file's, after the same checks."""
    _check_choices(config.task, config.scheme, config.form)
    circuit = config.circuit
    for constants in (circuit.constants, *(projection.constants for projection in circuit.projections)):
        for name, value in constants.items():
            is_number = isinstance(value, float | int | Quantity) and np.ndim(value) == 0
            if not is_number and not isinstance(value, Function):
                raise DendbalError(f"The constant {name} must be a number, a TimedArray or a Function.")
    if (config.preparations or len(circuit.inputs) > 1) and config.preparations.keys() != {*circuit.inputs}:
        raise DendbalError("Each input needs one preparation.")
    for preparation in config.preparations.values():
        if config.task != "custom" or not isinstance(preparation, Preparation):
            raise DendbalError("Only the custom task has a preparation, and it must be a Preparation.")
        preparation.check()
    return replace(
        config,
        seed=checked("seed", values.seed_number, config.seed),
        scale=checked("scale", _scale, config.scale),
        schedule=check_schedule(config.schedule, _schedulable(circuit), scale=1),
        overrides={name: circuit.check_setting(name, value) for name, value in config.overrides.items()},
    )


def _check_choices(task: str, scheme: Scheme | Circuit, form: str) -> None:
    if task not in presets.TASKS:
        raise unknown("task", task, presets.TASKS)
    if form not in FORMS:
        raise unknown("form", form, FORMS)
    if scheme.preset not in presets.LEARNING[task]:
        raise unknown("preset", scheme.preset, presets.LEARNING[task])


def _schedulable(circuit: Circuit) -> list[str]:
    """The names that can have a schedule: rates, and numbers that are not compiled into the network."""
    own: dict[str, Any] = {x: value for x, value in circuit.own_values().items() if x.name not in COMPILED_IN}
    candidates = {**circuit.constants, **own}
    numbers = [name for name, value in candidates.items() if not isinstance(value, Function | bool | np.bool_)]
    return [*RATES, "rate", *numbers]


def check_setting(task: str, scheme: Scheme | Circuit, name: str, value: Any) -> Any:
    """Check a parameter or a constant, and return its value with its unit."""
    if name in scheme.constants:
        return check_constant(name, scheme.constants[name], value)
    if name not in CHECKS:
        raise unknown("parameter", name, [*CHECKS, "duration", *scheme.constants])
    tasks = [other for other, options in presets.TASK_OPTIONS.items() if name in options]
    if tasks and task not in tasks:
        raise DendbalError(f"{name} is a parameter of the task {' or '.join(tasks)}, not of {task}.")
    return checked(name, CHECKS[name], value)


def check_constant(name: str, present: object, value: object) -> Any:
    """Check a new value for a scheme's constant. The library's own constants cannot be negative."""
    if name in BUILT_IN_CONSTANTS:
        return checked(name, values.positive if name == "F_min" else values.non_negative, value)
    return checked(name, values.like(present), value)
