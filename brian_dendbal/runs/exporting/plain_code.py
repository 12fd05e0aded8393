"""Rewrite a network's code so that Brian2's public API can build it.

The builder lets strings read other groups' variables by reference, and has a control group. Here a reference becomes a
subexpression or a linked variable, and a group keeps its own copy of each value that changes in time.
"""

import ast
import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from brian2 import Hz, get_dimensions, have_same_dimensions, ms, mV
from brian2.equations.equations import SUBEXPRESSION
from brian2.utils.stringtools import get_identifiers

from ...circuit.parts.state_keys import State
from ...circuit.strings import syntax
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import BASE_UNITS, Line, unit_text
from ...code.stepwise.network_code import (
    STEP_START,
    Code,
    GroupCode,
    NetworkCode,
    Order,
    Phase,
    Reference,
    SynapseCode,
    Via,
)
from ...code.stepwise.phases import TAKE_INPUT
from ...code.stepwise.populations import NEXT_IMAGE, THIS_IMAGE, copy_to_dendrites
from ...definition.neurons import ANNEALING
from ...network.control import IMAGES_BEFORE
from ...plan.parts.kernels import IMAGE_ENDS, IMAGES
from ...plan.parts.plan import Plan
from ...plan.parts.pre_post import OF_SENDER

LITERAL_UNITS = ("ms", "Hz", "mV", *BASE_UNITS.values())  # Those that `as_literal` writes.
_SCHEDULE = Phase("schedule", STEP_START)
_TAKE_SIGNALS = Phase("signals", STEP_START, Order.SIGNALS_ON_DENDRITES)
_ANNEAL = Phase("anneal", "end")
_OF_REFRACTORINESS = {"lastspike": "second", "not_refractory": "boolean"}
PRESENTATION, FADE, IMAGE_COUNT = "win_presentation", "win_fade_time", "win_image_count"  # The script's constants.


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
        incoming = [synapses for synapses in code.synapses.values() if synapses.target == group.name]
        outgoing = [synapses for synapses in code.synapses.values() if synapses.source == group.name]
        # Synapses read their target's variables by name, so the target keeps what they need.
        group.events = code.events_of(group)
        read = names_read(group).union(*map(names_read, incoming))
        read |= {
            name.removesuffix("_pre") for each in outgoing for name in names_read(each) if name.startswith(OF_SENDER)
        }
        links[group.name] = _link_references(code, group, read)
        _define_time_courses(code.plan, group, read)
        if "du" in read:
            starts[group.name]["du"] = float(state["du"])
        _drop_unread(group, [*incoming, *outgoing])
    for part in code.parts():
        _write_out_logit(part, _positive_noise_levels(code.plan, state))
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
        if name.startswith(OF_SENDER):  # The delayed copy keeps it.
            copy = code.groups[str(synapses.source)]
            copy.references[name.removesuffix("_pre")] = replace(reference, via=Via.SAME_INDEX)
        elif reference.via is Via.NEURON:  # Brian2 lets no synapse read a linked variable that has an index.
            assert synapses.projection
            signal = synapses.projection.neuron_signals[name]
            phase = _TAKE_SIGNALS if signal.follows_potentials else TAKE_INPUT
            copy_to_dendrites(code.groups[synapses.target], name, signal, phase)
        else:
            synapses.define(name, f"{reference.variable}_{'pre' if reference.via is Via.SOURCE else 'post'}")
            synapses.lines[name] = replace(synapses.lines[name], unit=_unit_of(code, reference))


def _unit_of(code: NetworkCode, reference: Reference) -> str:
    lines = code.groups[reference.group].lines
    return lines[reference.variable].unit if reference.variable in lines else _OF_REFRACTORINESS[reference.variable]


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
    steps = f"timestep({PRESENTATION}, dt)"  # Counting steps is exact, unlike dividing times.
    image, left = f"t_in_timesteps // {steps}", f"({steps} - t_in_timesteps % {steps})"
    courses = {"image_number": image, IMAGE_ENDS: f"int({left} == 1)"}
    courses["win_fade"] = f"clip(1 - {left}*dt/{FADE}, 0, 1)" if parameters.fade_steps else "0"
    if THIS_IMAGE in group.lines:
        assert group.population
        column = f"i + {group.population.first_column}" if group.population.first_column else "i"
        for name, number in {THIS_IMAGE: "image_number", NEXT_IMAGE: "(image_number + 1)"}.items():
            group.define(name, f"{IMAGES}({number} % {IMAGE_COUNT} * {PRESENTATION}, {column})")
        read = read | {"image_number"}
    for name in sorted(courses.keys() & read):
        unit = "integer" if name == "image_number" else "1"  # In C++, % is inexact for floats.
        group.lines[name] = Line(name, SUBEXPRESSION, courses[name], unit, ("shared",))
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
        optional = {"x_hat"}
    elif group.population and not group.population.has_signal:
        optional = {"z"}
    else:
        return
    of_synapses = {name.removesuffix("_pre").removesuffix("_post") for each in synapses for name in names_read(each)}
    unread = optional - needed_for(of_synapses | (group.lines.keys() - optional), group.lines.values())
    group.lines = {name: line for name, line in group.lines.items() if name not in unread}
    group.statements = [entry for entry in group.statements if entry[1].split()[0] not in unread]


def _positive_noise_levels(plan: Plan, state: State) -> set[str]:
    """The names of the noise levels that are never zero, so that the escape probability can divide by them."""
    own = {population.name_of("du") for population in plan.neurons} & plan.values.keys()
    found = {name for name in own if plan.values[name] > 0 and name not in plan.schedules}
    return found | ({"du"} if state["du"] > 0 and (plan.values["du_final"] > 0 or not plan.values["eta_du"]) else set())


def _write_out_logit(part: Code, noise_levels: set[str]) -> None:
    """Brian2 has no logit. Escape noise becomes the paper's probability, which a draw meets in the same cases."""

    class Replacer(ast.NodeTransformer):
        """Replaces each call of logit."""

        def visit_Compare(self, node: ast.Compare) -> ast.AST:
            right = node.comparators[0]
            if isinstance(node.ops[0], ast.Gt) and isinstance(right, ast.BinOp) and isinstance(right.op, ast.Add):
                for du in noise_levels:
                    if ast.unparse(right.right) == f"{du} * logit(rand())":
                        margin = ast.unparse(ast.BinOp(node.left, ast.Sub(), right.left))
                        return syntax.expression(f"rand() < 1/(1 + exp(-({margin})/{du}))")
            return self.generic_visit(node)

        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            if ast.unparse(node.func) != "logit":
                return node
            # This form names its argument once, so that logit(rand()) draws once.
            return syntax.expression(f"-log(1/({ast.unparse(node.args[0])}) - 1)")

    def rewritten(text: str) -> str:
        if "logit" not in get_identifiers(text):
            return text
        return re.sub(r" ([*/]) ", r"\1", ast.unparse(Replacer().visit(ast.parse(text))))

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
