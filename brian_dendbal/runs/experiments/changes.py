"""Settings that hold for one experiment alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...circuit.changes import with_settings
from ...circuit.config import Config
from ...circuit.parameters.parameters import CHECKS, RATES
from ...circuit.parts.parts import Poisson
from ...circuit.precedence import COMPILED_IN
from ...plan.parts.plan import Plan
from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from ...support.part_name import PartName

OF_LEARNING = (*RATES, "eta", "rate", "window")
PARAMETERS = ("du", "presentation", "fade", "window", "rate", *RATES)


def changed(config: Config, settings: Mapping[str, Any]) -> Config:
    """The configuration with other constants and parameters, none of which changes what the network is made of."""
    known = [*PARAMETERS, "form", *config.scheme.constants]
    for name in (PartName(text) for text in settings if text not in known):
        if name in CHECKS or name.name in COMPILED_IN:
            raise DendbalError(f"An experiment cannot change {name}. Train with it, if need be with start=run.")
        if not name.part:
            raise unknown("argument or setting of an experiment:", name, known)
    without_annealing = {"eta_du": 0} if "du" in settings else {}
    return replace(with_settings(config, {**settings, **without_annealing}), chosen=config.chosen)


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
