"""A configuration with some of its settings changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..support.equality import same
from ..support.errors import DendbalError
from ..support.part_name import PartName
from .config import FORMS, Config, check_setting, checked_config, configure
from .parts.pruning import somatic_copies
from .parts.schemes import as_circuit


def reconfigured(config: Config, settings: Mapping[str, Any]) -> Config:
    """The configuration with these settings. One that comes straight from `configure` is made anew with them.

    A run's no longer has its arguments. It keeps all its other values, also those that once followed from these.
    """
    if not settings:
        return config
    if config.arguments is not None:
        return configure(**{**config.arguments, **settings})
    if fixed := settings.keys() & {"task", "scheme", "scale", "duration"}:
        raise DendbalError(f"A run's {min(fixed)} cannot be changed. Give `configure` it, and the run as `start`.")
    return with_settings(config, settings)


def with_settings(config: Config, settings: Mapping[str, Any]) -> Config:
    """The configuration with other parameters, constants, values of parts, form, seed or schedule."""
    constants, overrides = dict(config.scheme.constants), dict(config.overrides)
    parameters: dict[str, Any] = {}
    fields: dict[str, Any] = {}
    for text, value in settings.items():
        name = PartName(text)
        if name in ("form", "seed", "schedule") and name not in constants:
            fields[name] = value
        elif name.part:
            overrides[name] = config.circuit.check_setting(name, value)
        else:
            (constants if name in constants else parameters)[name] = check_setting(
                config.task, config.scheme, name, value
            )
    scheme = replace(config.scheme, constants=constants)
    new = replace(config, scheme=scheme, overrides=overrides, chosen=frozenset(settings), **fields)
    if config.parameters.pruned:
        new = _with_copies_changed(new, config, settings)
    new = with_parameters(new, parameters)
    return checked_config(new) if fields.keys() - {"form"} or new.form not in FORMS else new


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
