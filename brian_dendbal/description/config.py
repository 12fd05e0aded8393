"""A complete description of a run: task, scheme, form, seed and parameters."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from brian2 import Function, Quantity, second

from ..errors import DendbalError, unknown
from . import presets, values
from .circuit import Circuit
from .parameters import CHECKS, RATES, Parameters
from .preparation import Preparation
from .schedule import Factors, check_schedule, scaled_factors
from .schemes import Scheme, as_circuit, find_scheme
from .values import checked

FORMS = ("windowed", "stepwise")
TESTS_PER_RUN = 20
CUSTOM_TRAINING_TIME = 10_000 * second
_scale = values.quantity(1, "a number above 0, up to 1e6", above=0, high=1e6)


@dataclass(frozen=True)
class Config:
    """What `configure` returns. `parameters` and `schedule` are already scaled."""

    task: str
    scheme: Any  # A Scheme or a Circuit.
    parameters: Parameters
    form: str = "windowed"
    seed: int = 0
    scale: float = 1.0
    schedule: Mapping[str, Factors] = field(default_factory=dict)
    overrides: Mapping[str, Any] = field(default_factory=dict)  # Settings of single parts, as "part.name".
    preparation: Preparation | None = None  # Of the custom task's patterns, once they have been read.
    # Until the patterns have been read: the parameters and the values of parts that the user set.
    given: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    peers: tuple[Any, ...] = field(default=(), compare=False, repr=False)  # Schemes that are to get the same inputs.
    chosen: frozenset[str] = field(default=frozenset(), compare=False, repr=False)  # The names that the user set.

    def own_values(self) -> dict[str, Any]:
        """The values that single parts have of their own, as "part.name"."""
        values = as_circuit(self.scheme, pruned=bool(self.parameters.pruned)).own_values() | dict(self.overrides)
        return {name: value for name, value in values.items() if value is not None}

    def decoded_parameters(self) -> Parameters:
        """`parameters`, with the size, tau and rate that the decoded population has of its own."""
        return replace(self.parameters, **_decoded_values(self.scheme, self.overrides))


def configure(
    task: str,
    scheme: str | Scheme | Circuit = "simultaneous",
    *,
    scale: float = 1.0,
    seed: int = 0,
    form: str = "windowed",
    **settings: Any,
) -> Config:
    """The paper's preset for a task and scheme, changed by `settings` and then scaled.

    A setting names a parameter, one of the scheme's constants, a value of one part such as "dendritic.eta",
    or is the `schedule`. Its value may be text, such as "3ms".
    `scale` multiplies the number of images, and compresses annealing and schedules to match.
    """
    scheme = find_scheme(scheme)
    if not isinstance(task, str):
        advice = "`train_many` trains a configuration." if isinstance(task, Config) else "The scheme comes second."
        raise DendbalError(f"The task must be a name such as 'bars', not a {type(task).__name__}. {advice}")
    _check_choices(task, scheme, form)
    scale = checked("scale", _scale, scale)
    seed = checked("seed", values.seed_number, seed)

    chosen = frozenset(settings)
    schedule = {} if "schedule" in scheme.constants else settings.pop("schedule", None)
    general = {name: check_setting(task, scheme, name, value) for name, value in settings.items() if "." not in name}
    constants = {name: general.pop(name, value) for name, value in scheme.constants.items()}
    circuit = as_circuit(scheme, pruned=bool(general.get("pruned")))
    overrides = {name: circuit.check_setting(name, settings[name]) for name in sorted(settings) if "." in name}
    given = general | overrides
    parameters = parameters_for(task, scheme, scale, given, None)
    scaled_factors("F_from", {0: 0.0, general.get("F_from", 0): 1.0}, scale)  # Warns if it is scaled to nothing.
    return Config(
        task=task,
        scheme=replace(scheme, constants=constants),
        parameters=parameters,
        form=form,
        seed=seed,
        scale=scale,
        schedule=check_schedule(schedule, _schedulable(circuit), scale),
        overrides=overrides,
        given=given if task == "custom" else None,
        chosen=chosen,
    )


def checked_config(config: Config) -> Config:
    """A configuration that `configure` has not made, such as a file's, after the same checks."""
    scheme = config.scheme
    _check_choices(config.task, scheme, config.form)
    circuit = as_circuit(scheme, pruned=bool(config.parameters.pruned))
    for constants in (circuit.constants, *(projection.constants for projection in circuit.projections)):
        for name, value in constants.items():
            if not isinstance(value, Function | bool) and (
                np.ndim(value) or not isinstance(value, float | int | Quantity)
            ):
                raise DendbalError(f"The constant {name} must be a number, a TimedArray or a Function.")
    if config.preparation is not None:
        if config.task != "custom" or not isinstance(config.preparation, Preparation):
            raise DendbalError("Only the custom task has a preparation, and it must be a Preparation.")
        config.preparation.check()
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
    compiled_in = (".size", ".tau", ".compartments")
    own = {name: value for name, value in circuit.own_values().items() if not name.endswith(compiled_in)}
    candidates = {**circuit.constants, **own}
    numbers = [name for name, value in candidates.items() if not isinstance(value, Function | bool | np.bool_)]
    return [*RATES, "rate", *numbers]


def is_tuned(names: Collection[str]) -> bool:
    """Whether the user has tuned the network to the size of the inputs, and has not chosen a preparation."""
    return "prepare" not in names and bool(in_units_of_potential(names))


def in_units_of_potential(names: Collection[str]) -> list[str]:
    """Those of the settings whose meaning depends on how large the inputs are."""
    return sorted({name for name in names if name.rpartition(".")[2] in ("du", "du_start", "eta_T")})


def parameters_for(
    task: str, scheme: Scheme | Circuit, scale: float, given: Mapping[str, Any], inputs: presets.Inputs | None
) -> Parameters:
    """The scaled parameters of a run. `given` has the user's parameters and values of parts.

    Each source below overrides those before it: the task's preset, the scheme's learning rates, what suits the
    user's `inputs`, and what is given. A few defaults then follow from the other values.
    """
    general = {name: value for name, value in given.items() if "." not in name}
    # A default that follows from the size or the rate follows from those of the decoded population.
    decoded = _decoded_values(scheme, given)
    rates = presets.LEARNING[task][scheme.preset]
    found = presets.TASKS[task] | rates
    if inputs and inputs.is_sound:
        found |= {name: presets.SOUND_SPEED * rate for name, rate in rates.items() if name in RATES}
        found |= presets.SOUND
        found["fade"] = general.get("presentation", found["fade"])
    if inputs:
        found |= presets.for_inputs(inputs, scheme.preset, general | decoded)
    found |= general
    parameters = Parameters(**_dependent_defaults(task, found | decoded) | found)
    return _scaled(parameters, scale, keep_test_interval="test_every" in general)


def _decoded_values(scheme: Scheme | Circuit, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The values that the decoded population has of its own, by the names of the parameters that they replace."""
    population = as_circuit(scheme).decode
    found = {}
    for parameter, key in (("neurons", "size"), ("tau", "tau"), ("rate", "rate")):
        value = settings.get(f"{population.name}.{key}", getattr(population, key))
        if value is not None:
            found[parameter] = value
    return found


def check_setting(task: str, scheme: Scheme | Circuit, name: str, value: Any) -> Any:
    """Check a parameter or a constant, and return its value with its unit."""
    if name in scheme.constants:
        return check_constant(scheme, name, value)
    if name not in CHECKS:
        raise unknown("parameter", name, [*CHECKS, *scheme.constants])
    tasks = [other for other, options in presets.TASK_OPTIONS.items() if name in options]
    if tasks and task not in tasks:
        raise DendbalError(f"{name} is a parameter of the task {' or '.join(tasks)}, not of {task}.")
    return checked(name, CHECKS[name], value)


def check_constant(scheme: Scheme | Circuit, name: str, value: Any) -> Any:
    """Check a new value for a scheme's constant. The library's own constants cannot be negative."""
    if name in ("F_min", "weight_decay"):
        return checked(name, values.positive if name == "F_min" else values.non_negative, value)
    return checked(name, values.like(scheme.constants[name]), value)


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
