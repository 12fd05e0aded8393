"""Settings that hold for one experiment alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...circuit.config import FORMS, Config, check_setting
from ...circuit.parameters.parameters import CHECKS, RATES
from ...circuit.parts.parts import Poisson
from ...circuit.parts.pruning import somatic_copies
from ...circuit.parts.schemes import as_circuit
from ...circuit.precedence import COMPILED_IN
from ...plan.parts.plan import Plan
from ...support.equality import same
from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from ...support.part_name import PartName

OF_LEARNING = (*RATES, "eta", "rate", "window")
PARAMETERS = ("du", "presentation", "fade", "window", "rate", *RATES)


def changed(config: Config, settings: Mapping[str, Any]) -> Config:
    """The configuration with other constants and parameters, none of which changes what the network is made of."""
    constants, overrides = dict(config.scheme.constants), dict(config.overrides)
    parameters: dict[str, Any] = {}
    for text, value in settings.items():
        name = PartName(text)
        if name in constants:
            constants[name] = check_setting(config.task, config.scheme, name, value)
        elif name in PARAMETERS:
            parameters[name] = check_setting(config.task, config.scheme, name, value)
        elif name == "form":
            if value not in FORMS:
                raise unknown("form", value, FORMS)
            config = replace(config, form=value)
        elif name in CHECKS or name.name in COMPILED_IN:
            raise DendbalError(f"An experiment cannot change {name}. Train with it, if need be with start=run.")
        elif name.part:
            overrides[name] = config.circuit.check_setting(name, value)
        else:
            raise unknown("argument or setting of an experiment:", name, [*PARAMETERS, "form", *constants])
    if "du" in parameters:
        parameters["eta_du"] = 0
    new = replace(config, scheme=replace(config.scheme, constants=constants), overrides=overrides)
    if config.parameters.pruned:
        new = _with_copies_changed(new, config, settings)
    return with_parameters(new, parameters)


def _with_copies_changed(new: Config, old: Config, settings: Mapping[str, Any]) -> Config:
    """Give pruning's somatic copies the new values of their originals, where they had the same ones before."""
    before, overrides, schedule = old.circuit.own_values(), dict(new.overrides), dict(new.schedule)
    for original, copy in somatic_copies(as_circuit(old.scheme)).items():
        for setting in (name for name in map(PartName, settings) if name.part == original):
            of_copy = PartName.of(copy, setting.name)
            if of_copy not in settings and same(before[of_copy], before[setting]):
                overrides[of_copy] = overrides[setting]
                schedule.pop(of_copy, None)
    return replace(new, overrides=overrides, schedule=schedule)


def with_parameters(config: Config, parameters: Mapping[str, Any]) -> Config:
    given = None if config.given is None else {**config.given, **parameters}
    return replace(config, parameters=replace(config.parameters, **parameters), given=given)


def without_schedules(plan: Plan, settings: Mapping[str, Any]) -> Plan:
    """What an experiment sets has that value, whatever its schedule had reached. The code stays the same."""
    names = {use.variable for use in plan.uses if use.settings[0] in settings}
    ones = {name: dict.fromkeys(factors, 1.0) for name, factors in plan.schedules.items() if name in names}
    return replace(plan, schedules={**plan.schedules, **ones})


def notice_idle(config: Config, settings: Mapping[str, Any]) -> None:
    """Warn of the settings that act only on learning, in an experiment without it."""
    for name in map(PartName, settings):
        is_poisson = isinstance(config.circuit.parts().get(name.part), Poisson)
        if name.name in OF_LEARNING and not is_poisson:
            notice("no_effect", f"{name} has no effect on learning, which is off. Give learn=True.")
