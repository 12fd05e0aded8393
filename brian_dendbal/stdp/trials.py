"""All trials as one circuit with forced spikes: for each an input, a neuron with one compartment, and partners."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import Network, SpikeGeneratorGroup, second
from brian2.utils.stringtools import word_substitute

from ..network.blueprint import dendrite_strings, relay, split_functions
from ..network.builder import Builder
from ..network.checks import check_blueprint, check_circuit
from ..network.groups import assign
from ..network.layout import Blueprint, Layer, Link
from ..network.start import check_bounds, followed, start_array
from ..network.state import state_slots
from ..spec.circuit import as_rule
from ..spec.parameters import Parameters
from ..spec.schemes import Scheme, as_circuit
from ..spec.strings import EVENT_DRIVEN, Line, Statement, Strings, join, new_value
from .protocol import Protocol, Timeline

DU = 0.1  # For rules that read the noise level.


@dataclass(frozen=True)
class Plan:
    """What is simulated of one protocol."""

    protocol: Protocol
    timeline: Timeline
    spikes: list[np.ndarray]
    steps: int
    factor: int = 1  # One pairing may stand for this many equal ones.


def one_trial(scheme: Scheme, values: dict[str, Any], dt: Any) -> Blueprint:
    """The scheme's strings as they are, checked. The first link is the input's, and the second inhibits."""
    circuit = as_circuit(scheme)
    check_circuit(circuit)
    dendrite = dendrite_strings(scheme.dendrite.equations if scheme.dendrite else "")
    cells = Layer("cells", 1, neuron=relay(), dendrite=dendrite, compartments=1, local={"tau": None})
    links = []
    for projection in (circuit.projections[0], circuit.projections[-1]):
        rule = as_rule(projection.rule)
        strings = Strings(rule.equations, on_pre=rule.on_pre, on_post=rule.on_post)
        links.append(
            Link(projection.name, cells, cells, True, strings, projection.weight, rule.bounds, stepped="forced")
        )
    numbers, functions = split_functions(values)
    parameters = replace(Parameters(), dt=dt, tau=dt, presentation=dt, fade=0 * dt, rate=0.5 / dt)
    blueprint = Blueprint(scheme.name, parameters, (cells,), tuple(links), numbers, functions, initial=circuit.initial)
    check_blueprint(blueprint)
    return blueprint


class Trials:
    """Each variable X of a rule has a `win_X_change`, which sums its changes even while X is held."""

    def __init__(self, single: Blueprint, plans: Sequence[Plan]) -> None:
        timelines, dt = [plan.timeline for plan in plans], single.parameters.dt
        self._forced: list[SpikeGeneratorGroup] = []
        # The autapse is a partner that fires with the neuron.
        inputs, cells, partners = (
            self._layer(name, plans, trains, dt)
            for name, trains in {"sources": slice(0, 1), "cells": slice(1, 2), "partners": slice(1, None)}.items()
        )
        local = {
            "tau": np.array([float(plan.protocol.tau) for plan in plans]) * second,
            "win_first_step": np.array([timeline.first for timeline in timelines]),
            "win_last_step": np.array([plan.steps - 1 for plan in plans]),
        }
        dendrite = single.layers[0].dendrite
        assert dendrite
        cells = replace(
            cells,
            dendrite=Strings("\n".join(str(_timed_line(x)) for x in dendrite.lines.values())),
            compartments=1,
            local=local,
        )
        counts = [len(timeline.weights) for timeline in timelines]
        trial = {"F": np.arange(len(plans)), "W": np.repeat(np.arange(len(plans)), counts)}
        self.starts = {
            "F": np.array([plan.protocol.F for plan in plans]),
            "W": np.concatenate([x.weights for x in timelines]),
        }
        self._free = {
            "F": np.array(["F" in timeline.evolving for timeline in timelines]),
            "W": np.array([("W" if k else "autapse") in x.evolving for x in timelines for k in range(len(x.weights))]),
        }
        self._single, links = single, []
        for link, source in zip(single.links, (inputs, partners), strict=True):
            free, pairs = self._free[link.weight], (np.arange(source.size), trial[link.weight])
            check_bounds(link, self.starts[link.weight])
            links.append(replace(link, source=source, target=cells, rule=_summing(link, bool(free.any())), pairs=pairs))
        blueprint = replace(
            single, layers=(inputs, cells, partners), links=tuple(links), values={**single.values, "learning": 1}
        )
        built = Builder(blueprint, None)
        self.objects, self.clock = built.objects, built.clock
        self.network = Network(*built.objects.values(), *self._forced)
        assign(built.control, "du", DU)
        for slot in state_slots(blueprint).values():
            if slot.variable in single.initial and not slot.is_weight:
                start = start_array(slot.variable, replace(slot, shape=()), single.initial[slot.variable])
                assign(self.objects[slot.owner], slot.variable, start[()])
        for link in single.links:
            start = self.starts[link.weight]
            for name, values in {
                link.weight: start,
                "win_free": self._free[link.weight],
                **followed(single, link, start),
            }.items():
                assign(self.objects[link.name], name, np.asarray(values, dtype=float))

    def _layer(self, name: str, plans: Sequence[Plan], part: slice, dt: Any) -> Layer:
        trains = [train for plan in plans for train in plan.spikes[part]]
        senders = np.repeat(np.arange(len(trains)), list(map(len, trains)))
        forced = SpikeGeneratorGroup(len(trains), senders, np.concatenate(trains) * dt, dt=dt, name=f"forced_{name}")
        self._forced.append(forced)
        taus, amplitudes = (
            np.concatenate([getattr(x.timeline, key)[part] for x in plans]) for key in ("taus", "amplitudes")
        )
        return Layer(name, len(trains), taus, amplitudes, relay(), group=forced)

    def changes(self, link: Link, factor: np.ndarray) -> dict[str, np.ndarray]:
        """`factor` is the number of pairings that each synapse's trial stands for."""
        synapses = self.objects[link.name]
        changes = {name: synapses.state(f"win_{name}_change")[:] * factor for name in _summed(link)}
        if link.bounds != (None, None):
            start = self.starts[link.weight]
            held = np.clip(start + changes[link.weight], *link.bounds)
            changes[link.weight] = np.where(self._free[link.weight], synapses.state(link.weight)[:], held) - start
        return changes


def _summed(link: Link) -> list[str]:
    rule = link.rule
    changing = {link.weight, *rule.derivatives, *rule.written} - {*rule.flagged(EVENT_DRIVEN)}
    return [name for name in rule.variables if name in changing and rule.lines[name].unit != "boolean"]


def _timed(code: str) -> str:
    """All trials start together, while `t` is each protocol's own time."""
    steps = "(t_in_timesteps + win_first_step)"
    shifted = {"t": f"({steps}*dt)", "lastupdate": "(lastupdate + win_first_step*dt)"}
    return word_substitute(word_substitute(code, {"t_in_timesteps": steps}), shifted)


def _timed_line(line: Line) -> Line:
    flags = tuple(flag for flag in line.flags if flag != "shared" or not line.code)
    return replace(line, code=_timed(line.code), flags=flags)


def _summing(link: Link, any_free: bool) -> Strings:
    rule, summed = link.rule, _summed(link)
    lines = {name: _timed_line(line) for name, line in rule.lines.items()}
    for name in summed:
        line = lines[name]
        if name in rule.derivatives:  # A named noise is the same in both equations.
            code = word_substitute(f"int(t_in_timesteps <= win_last_step)*({line.code})", {"xi": "xi_unnamed"})
            lines[name] = line = replace(line, code=code)
            if name == link.weight:
                lines[name] = replace(line, code=f"win_free*{code}") if any_free else Line(name)
        lines[f"win_{name}_change"] = replace(line, name=f"win_{name}_change")
    blocks = {}
    for slot, block in rule.blocks.items():
        statements: list[Statement] = []
        for name, operator, code in ((name, operator, _timed(code)) for name, operator, code in block):
            if name in summed:
                step = {"+=": code, "-=": f"-({code})"}.get(operator, f"{new_value((name, operator, code))} - {name}")
                statements += [(f"win_step_{len(statements)}", "=", step)]
                code, operator = statements[-1][0], "+="
                statements += [(f"win_{name}_change", operator, code)]
                code = f"win_free*{code}" if name == link.weight else code
            statements.append((name, operator, code))
        blocks[slot] = join(statements)
    return Strings("\n".join([*map(str, lines.values()), "win_free : 1"]), **blocks)
