"""Notices for what has a meaning, but hardly the one that was meant."""

from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers

from ..errors import log
from ..spec.strings import EVENT_DRIVEN, as_code, evaluate, names_in, symbolic
from .layout import Blueprint, Layer, Link

FEWEST_STEPS = 10  # Per time constant. Euler's method then shortens it by 5%.


def notice_strings(blueprint: Blueprint) -> None:
    for layer in blueprint.layers:
        if idle := _idle_lines(blueprint, layer):
            log.warning(
                f"The dendrite's {', '.join(idle)} has no effect in '{blueprint.name}': "
                "neither its u, its output nor a rule depends on it."
            )
    for link in blueprint.links:
        for name in sorted(link.rule.derivatives.keys() - {link.weight, *link.rule.flagged(EVENT_DRIVEN)}):
            if (leak := _leak_per_step(blueprint, link, name)) * FEWEST_STEPS > 1 + 1e-9:
                log.warning(
                    f"{name} in the {link.name} rule has a time constant of {1 / leak:.2g} steps, too few for "
                    "Euler's method. Lower dt, or if it reads no signal, mark it (event-driven), which is exact."
                )


def _idle_lines(blueprint: Blueprint, layer: Layer) -> list[str]:
    lines = layer.dendrite.lines if layer.dendrite else {}
    needed = {"u", "output"}.union(*(x.rule.reads for x in blueprint.links if x.on_dendrites and x.target is layer))
    while more := get_identifiers(" ".join(lines[name].code for name in needed & lines.keys())) - needed:
        needed |= more
    return [name for name in lines if name not in needed and not name.startswith("win_")]


def _leak_per_step(blueprint: Blueprint, link: Link, name: str) -> float:
    """Zero unless it is one known number."""
    known = {key: float(x) for key, x in {**blueprint.values, **blueprint.namespace}.items() if not callable(x)}
    leak = link.rule.inlined(link.rule.derivatives[name]).diff(symbolic(name))
    is_known = names_in(leak) <= {*known, *DEFAULT_UNITS} and leak.is_rational_function()
    return -float(evaluate(as_code(leak), known)) * float(blueprint.parameters.dt) if is_known else 0.0
