"""Settings that hold for one experiment alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...circuit.config import FORMS, Config, check_setting
from ...circuit.parameters.parameters import CHECKS, RATES
from ...circuit.parts.parts import Poisson
from ...circuit.parts.pruning import somatic_copies
from ...circuit.parts.schemes import as_circuit
from ...circuit.precedence import STRUCTURE, general_name
from ...plan.parts.plan import Plan
from ...support.equality import same
from ...support.errors import DendbalError, unknown
from ...support.notices import notice

OF_LEARNING = (*RATES, "eta", "rate", "window")
PARAMETERS = ("du", "presentation", "fade", "window", "rate", *RATES)


def changed(config: Config, settings: Mapping[str, Any]) -> Config:
    """The configuration with other constants and parameters, none of which changes what the network is made of."""
    constants, parameters, overrides = dict(config.scheme.constants), {}, dict(config.overrides)
    for name, value in settings.items():
        if name in constants:
            constants[name] = check_setting(config.task, config.scheme, name, value)
        elif name in PARAMETERS:
            parameters[name] = check_setting(config.task, config.scheme, name, value)
        elif name == "form":
            if value not in FORMS:
                raise unknown("form", value, FORMS)
            config = replace(config, form=value)
        elif name in CHECKS or name.partition(".")[2] in ("size", "tau", *STRUCTURE):
            raise DendbalError(f"An experiment cannot change {name}. Train with it, if need be with start=run.")
        elif "." in name:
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
        for setting in (name for name in settings if name.startswith(f"{original}.")):
            of_copy = copy + setting.removeprefix(original)
            if of_copy not in settings and same(before[of_copy], before[setting]):
                overrides[of_copy] = overrides[setting]
                schedule.pop(of_copy, None)
    return replace(new, overrides=overrides, schedule=schedule)


def with_parameters(config: Config, parameters: Mapping[str, Any]) -> Config:
    given = None if config.given is None else {**config.given, **parameters}
    return replace(config, parameters=replace(config.parameters, **parameters), given=given)


def without_schedules(plan: Plan, settings: Mapping[str, Any]) -> Plan:
    """What an experiment sets has that value, whatever its schedule had reached. The code stays the same."""
    names = set()
    for setting in settings:
        owner, dot, key = setting.partition(".")
        names.add(f"{owner}_{general_name(plan.circuit.parts()[owner], key)}" if dot else setting)
    ones = {name: dict.fromkeys(factors, 1.0) for name, factors in plan.schedules.items() if name in names}
    return replace(plan, schedules={**plan.schedules, **ones})


def notice_idle(config: Config, settings: Mapping[str, Any]) -> None:
    """Warn of the settings that act only on learning, in an experiment without it."""
    for name in settings:
        owner, _, key = name.rpartition(".")
        is_poisson = bool(owner) and isinstance(config.circuit.parts()[owner], Poisson)
        if key in OF_LEARNING and not is_poisson:
            notice("no_effect", f"{name} has no effect on learning, which is off. Give learn=True.")
