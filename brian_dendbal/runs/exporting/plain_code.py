"""Rewrite a network's code so that Brian2's public API can build it.

The builder lets strings read other groups' variables by reference, and has a control group. Here a reference becomes a
subexpression or a linked variable, and a group keeps its own copy of each value that changes in time.
"""

import ast
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from brian2 import Hz, get_dimensions, have_same_dimensions, ms, mV
from brian2.utils.stringtools import get_identifiers

from ...circuit.parts.state_keys import State
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import BASE_UNITS, Line, unit_text
from ...code.stepwise.network_code import (
    STEP_START,
    Code,
    GroupCode,
    NetworkCode,
    Order,
    Phase,
    Purpose,
    Reference,
    SynapseCode,
    Via,
)
from ...code.stepwise.phases import TAKE_INPUT
from ...code.stepwise.populations import copy_to_dendrites
from ...definition.neurons import ANNEALING
from ...network.control import IMAGES_BEFORE
from ...plan.parts.kernels import SQUARED_ERROR
from ...plan.parts.plan import Plan

LITERAL_UNITS = ("ms", "Hz", "mV", *BASE_UNITS.values())  # Those that `as_literal` writes.
_SCHEDULE = Phase("schedule", STEP_START)
_TAKE_SIGNALS = Phase("signals", STEP_START, Order.SIGNALS_ON_DENDRITES)
_ANNEAL = Phase("anneal", "end")


@dataclass(frozen=True)
class Link:
    """A linked variable of a group. With a `modulus`, unit n reads the other group's unit n % modulus."""

    name: str
    group: str
    variable: str
    modulus: int = 0


def make_plain(code: NetworkCode, state: State) -> tuple[dict[str, list[Link]], dict[str, dict[str, float]]]:
    """Change the code in place. Returns each group's linked variables, and the start of its shared ones."""
    links: dict[str, list[Link]] = defaultdict(list)
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    for synapses in code.synapses.values():
        _resolve_references(code, synapses)
    for group in code.groups.values():
        group.remove(Purpose.LOSS)
        incoming = [synapses for synapses in code.synapses.values() if synapses.target == group.name]
        outgoing = [synapses for synapses in code.synapses.values() if synapses.source == group.name]
        # Synapses read their target's variables by name, so the target keeps what they need.
        read = names_read(group).union(*map(names_read, incoming))
        links[group.name] = _link_references(code, group, read)
        _define_time_courses(code.plan, group, read)
        if "du" in read:
            starts[group.name]["du"] = float(state["du"])
        _drop_unread(group, [*incoming, *outgoing])
    for part in code.parts():
        _write_out_logit(part)
    return links, starts


def names_read(part: Code) -> set[str]:
    """All names in a part's equations, statements and conditions."""
    texts = [line.code for line in part.lines.values()] + list(part.blocks().values())
    if isinstance(part, GroupCode):
        texts += [event.condition for event in part.events.values()]
    return get_identifiers(" ".join(texts))


def _resolve_references(code: NetworkCode, synapses: SynapseCode) -> None:
    """Define each reference that the synapses read as a subexpression, or let their dendrite keep it."""
    read = names_read(synapses)
    for name, reference in synapses.references.items():
        if name not in read:
            continue
        if reference.via is Via.NEURON:  # Brian2 lets no synapse read a linked variable that has an index.
            assert synapses.projection
            signal = synapses.projection.neuron_signals[name]
            phase = _TAKE_SIGNALS if signal.follows_potentials else TAKE_INPUT
            copy_to_dendrites(code.groups[synapses.target], name, signal, phase)
        else:
            synapses.define(name, f"{reference.variable}_{'pre' if reference.via is Via.SOURCE else 'post'}")
            synapses.lines[name] = replace(synapses.lines[name], unit=_unit_of(code, reference))


def _unit_of(code: NetworkCode, reference: Reference) -> str:
    return code.groups[reference.group].lines[reference.variable].unit


def _link_references(code: NetworkCode, group: GroupCode, read: set[str]) -> list[Link]:
    """Declare each reference that is read as a linked variable."""
    links = []
    for name, reference in group.references.items():
        if name in read:
            group.lines[name] = Line(name, unit=_unit_of(code, reference), flags=("linked",))
            modulus = code.groups[reference.group].size if reference.via is Via.NEURON else 0
            links.append(Link(name, reference.group, reference.variable, modulus))
    return links


def _define_time_courses(plan: Plan, group: GroupCode, read: set[str]) -> None:
    """Give a group those of the control variables that change in time and that it or its synapses read."""
    parameters = plan.parameters
    steps = parameters.presentation_steps
    fading = parameters.fade_steps
    image = f"t_in_timesteps // {steps}"
    fade = f"clip((t_in_timesteps % {steps} - {steps - fading:.17g})/{fading:.17g}, 0, 1)" if fading else "0"
    for name, course in {"image_number": image, "win_image_row": image, "win_fade": fade}.items():
        if name in read:
            group.define(name, course, "shared")
    if "du" in read:
        group.lines["du"] = Line("du", flags=("shared",))
        if parameters.eta_du:
            group.add(_ANNEAL, f"du -= {ANNEALING}")
    before = int(plan.values.get(IMAGES_BEFORE, 0))
    for name in sorted(read & plan.schedules.keys()):
        value, starts = plan.values[name], list(plan.schedules[name])
        pieces = []
        for start, end in zip(starts, [*starts[1:], None], strict=True):
            is_on = f"{image} >= {start - before}" + ("" if end is None else f" and {image} < {end - before}")
            pieces.append(f"{plan.schedules[name][start]!r}*int({is_on})")
        group.lines[name] = Line(name, unit=unit_text(get_dimensions(value)), flags=("shared",))
        group.add(_SCHEDULE, f"{name} = {as_literal(value)}*({' + '.join(pieces)})")


def _drop_unread(group: GroupCode, synapses: list[SynapseCode]) -> None:
    """Leave out the lines that the package adds for its users' monitors, if nothing reads them."""
    if group.is_dendrites:
        has_default_output = group.lines["output"].code == "u"
        optional = {"output"} if has_default_output else set()
    elif group.population and group.population.is_images:
        optional = {SQUARED_ERROR, "x_hat"}
    else:
        return
    of_synapses = {name.removesuffix("_pre").removesuffix("_post") for each in synapses for name in names_read(each)}
    unread = optional - needed_for(of_synapses | (group.lines.keys() - optional), group.lines.values())
    group.lines = {name: line for name, line in group.lines.items() if name not in unread}
    group.statements = [entry for entry in group.statements if entry[1].split()[0] not in unread]


def _write_out_logit(part: Code) -> None:
    """Brian2 has no logit. The form -log(1/p - 1) names its argument once, so that logit(rand()) draws once."""

    class Replacer(ast.NodeTransformer):
        """Replaces each call of logit."""

        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            if ast.unparse(node.func) != "logit":
                return node
            return ast.parse(f"-log(1/({ast.unparse(node.args[0])}) - 1)", mode="eval").body

    def rewritten(text: str) -> str:
        return ast.unparse(Replacer().visit(ast.parse(text))) if "logit" in get_identifiers(text) else text

    part.lines = {name: replace(line, code=rewritten(line.code)) for name, line in part.lines.items()}
    part.statements = [(phase, rewritten(statement), purpose) for phase, statement, purpose in part.statements]
    if isinstance(part, GroupCode):
        part.events = {
            name: replace(event, condition=rewritten(event.condition)) for name, event in part.events.items()
        }


def as_literal(value: object) -> str:
    """A number with its unit, as it can stand in Python and in a Brian2 string."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    number = float(value)  # type: ignore[arg-type]
    for unit, name in ((ms, "ms"), (Hz, "Hz"), (mV, "mV")):
        if have_same_dimensions(value, unit):
            return f"{number / float(unit):.15g}*{name}"
    unit = unit_text(get_dimensions(value))
    return repr(number) if unit == "1" else f"{number!r}*{unit}"
