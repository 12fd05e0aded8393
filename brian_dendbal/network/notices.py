"""Notices for what has a meaning, but hardly the one that was meant."""

import math

import sympy
from brian2 import TimedArray

from ..errors import log
from ..spec.dependencies import needed_for
from ..spec.strings import EVENT_DRIVEN, Strings, is_noise, names_in
from .intervals import Interval, largest_slope
from .layout import Blueprint, Layer
from .slowness import constant_ranges
from .terms import degree

FEWEST_STEPS = 10  # Per time constant. Euler's method then shortens it by 5%.


def notice_strings(blueprint: Blueprint) -> None:
    for layer in blueprint.layers:
        if idle := _idle_lines(blueprint, layer):
            log.warning(
                f"The dendrite's {', '.join(idle)} has no effect in '{blueprint.name}': "
                "neither its u, its output nor a rule depends on it."
            )
        if layer.neuron and not _is_solved_exactly(blueprint, layer.neuron):
            advice = "Lower dt, or make the equations linear, with t only within a TimedArray."
            _notice_euler(blueprint, layer.neuron, set(), f"the neuron of '{layer.name}'", advice)
        if layer.dendrite and not _relaxes(layer.dendrite):
            _notice_euler(blueprint, layer.dendrite, set(), f"the dendrite of '{layer.name}'", "Lower dt.")
    for link in blueprint.links:
        advice = "Lower dt, or if it reads no signal, mark it (event-driven), which is exact."
        exempt = {link.weight, *link.rule.flagged(EVENT_DRIVEN)}
        _notice_euler(blueprint, link.rule, exempt, f"the {link.name} rule", advice)


def _idle_lines(blueprint: Blueprint, layer: Layer) -> list[str]:
    """The dendrite's variables on which nothing depends."""
    lines = layer.dendrite.lines if layer.dendrite else {}
    read = {"u", "output"}.union(*(x.rule.reads for x in blueprint.links if x.on_dendrites and x.target is layer))
    needed = needed_for(read, lines.values())
    return [name for name in lines if name not in needed and not name.startswith("win_")]


def _is_solved_exactly(blueprint: Blueprint, neuron: Strings) -> bool:
    """Whether a soma's equations are linear, free of noise, and read the time only through tables."""
    for code in neuron.derivatives.values():
        rate = neuron.inlined(code)
        if degree(rate, neuron.derivatives.keys()) > 1 or any(map(is_noise, names_in(rate))):
            return False
        calls = rate.atoms(sympy.Function)
        tables = [call for call in calls if isinstance(blueprint.namespace.get(type(call).__name__), TimedArray)]
        if "t" in names_in(rate.xreplace({call: sympy.Dummy() for call in tables})):
            return False
    return True


def _relaxes(dendrite: Strings) -> bool:
    """Whether each of a dendrite's equations is linear in its own variable and free of noise."""
    rates = {name: dendrite.inlined(code) for name, code in dendrite.derivatives.items()}
    return all(degree(rate, {name}) <= 1 and not any(map(is_noise, names_in(rate))) for name, rate in rates.items())


def _notice_euler(blueprint: Blueprint, strings: Strings, exempt: set[str], place: str, advice: str) -> None:
    """Warn of variables that leak too fast for Euler's method. Their scale is unknown, so each is taken at zero."""
    for name in sorted(strings.derivatives.keys() - exempt):
        ranges = constant_ranges(blueprint, strings.reads, {}) | {name: Interval(0.0, 0.0)}
        rate = strings.inlined(strings.derivatives[name])
        leak = largest_slope(rate, name, ranges, jumps=False) * float(blueprint.parameters.dt)
        if math.isfinite(leak) and leak * FEWEST_STEPS > 1 + 1e-9:
            log.warning(
                f"{name} in {place} has a time constant of {1 / leak:.2g} steps, too few for Euler's method. {advice}"
            )
