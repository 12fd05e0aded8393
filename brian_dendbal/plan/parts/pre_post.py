"""Brian2's own synapse language in a rule: the variables of both ends, as NAME_pre and NAME_post."""

from collections.abc import Collection, Mapping

from ...circuit.parts.parts import Projection, as_rule
from ...circuit.strings import syntax
from ...circuit.strings.parsed import Strings, parse
from ...support.errors import DendbalError
from .plan import POTENTIALS, EndVariable, PlannedPopulation

OF_SENDER = "win_sender_"  # Before NAME_pre, where the synapses start from a delayed copy of their source.


def offered_ends(sender: PlannedPopulation, target: PlannedPopulation, kind: str) -> dict[str, EndVariable]:
    """The variables of a projection's source, and of its somas or compartments, by Brian2's names for them."""
    ends = {f"{name}_pre": variable for name, variable in _variables_of(sender).items()}
    if not kind:
        return ends | {f"{name}_post": variable for name, variable in _variables_of(target).items()}
    dendrites = target.dendrites[kind]
    of_compartment = {name: EndVariable(dendrites.name, name) for name in sorted(POTENTIALS)}
    of_compartment |= _declared(dendrites.name, dendrites.strings)
    return ends | {f"{name}_post": variable for name, variable in of_compartment.items()}


def _variables_of(population: PlannedPopulation) -> dict[str, EndVariable]:
    name = population.name
    if population.is_images:
        return {"x": EndVariable(name, "x")}
    found = {"z": EndVariable(name, "z")} if population.has_signal else {}
    if population.has_soma and population.neuron:
        found |= {each: EndVariable(name, each) for each in (*sorted(POTENTIALS), *population.outputs)}
        found |= _declared(name, population.neuron)
    if population.refractory:
        found["lastspike"] = EndVariable(name, "lastspike", "second")
        found["not_refractory"] = EndVariable(name, "not_refractory", "boolean")
    return found


def _declared(group: str, strings: Strings) -> dict[str, EndVariable]:
    """A neuron's or a dendrite's own quantities. Homeostasis alone changes T."""
    found = {}
    for name in sorted(strings.lines.keys() - strings.generated):
        line = strings.lines[name]
        is_settable = name in strings.variables and name != "T" and not {"shared", "constant"} & {*line.flags}
        found[name] = EndVariable(group, name, line.unit, is_settable)
    return found


def spellings(
    projection: Projection,
    source: PlannedPopulation,
    target: PlannedPopulation,
    ends: Mapping[str, EndVariable],
    constants: Collection[str],
) -> dict[str, str]:
    """What the planned rule calls names that it may spell in two ways. The rule's own names stay.

    Brian2's names for the paper's signals become the paper's, so that such a rule can still be windowed.
    """
    rule = as_rule(projection.rule)
    signal = "x_i" if projection.weight == "F" or (source.is_images and projection.weight != "W") else "z_k"
    names = {f"{name}_post": name for name in POTENTIALS} | {"z_post": "z_j"}
    names |= _indices(source, target, projection.kind)
    if source.sender:
        names |= {name: OF_SENDER + name for name in ends if name.endswith("_pre")}
    else:
        names["x_pre" if source.is_images or (source.variable and not source.has_soma) else "z_pre"] = signal
    if not projection.adds_to_potential:
        names |= dict.fromkeys(["x_i", "z_k"], signal)
    # As in Brian2, a variable of the target may be named without its ending. But `a = ...` may mean a temporary.
    statements = syntax.statements("\n".join([rule.on_pre, rule.on_post, rule.on_image]))
    written = {name for name, _, _ in statements}
    assigned = {name for name, operator, _ in statements if operator == "="}
    of_target = projection.dendrite or projection.population.neuron
    bare = {line.name for line in parse(of_target.equations) if line.name in written or not projection.on_dendrites}
    names |= {name: f"{name}_post" for name in bare - assigned - POTENTIALS - {"voltage"}}
    own = {*constants, *projection.constants, *(line.name for line in parse(rule.equations))}
    own |= {name for name in written if name.endswith(("_pre", "_post")) and name not in ends}
    return {name: spelling for name, spelling in names.items() if name not in own}


def _indices(source: PlannedPopulation, target: PlannedPopulation, kind: str) -> dict[str, str]:
    """The code for Brian2's i, j, N_pre and N_post. They count units, and not a delay line's copies or compartments."""
    sources = source.size // source.copies
    names = {"N_pre": str(sources), "N_post": str(target.size)}
    names["i"] = "i_pre" if source.copies == 1 else f"(i_pre % {sources})"
    if not kind:
        names["j"] = "i_post"
    elif not target.dendrites[kind].is_sparse:
        names["j"] = f"(i_post % {target.size})"
    return names


def ends_of_rule(
    rule: Strings, offered: Mapping[str, EndVariable], source: PlannedPopulation, constants: Collection[str], place: str
) -> dict[str, EndVariable]:
    """The variables of both ends that a planned rule may use, by its names for them."""
    own = {*constants, *rule.lines} - {*rule.flagged("summed")}
    ends = {name: variable for name, variable in offered.items() if name not in own}
    if source.sender:
        ends = {OF_SENDER + name if name.endswith("_pre") else name: variable for name, variable in ends.items()}
    read = sorted(name.removeprefix(OF_SENDER) for name in rule.reads & ends.keys() if name.startswith(OF_SENDER))
    if read and source.copies > 1:
        raise DendbalError(f"The {place} reads {read[0]}, so its synapses must all have the same delay.")
    return ends | {name: EndVariable("", "i", "integer") for name in ("i_pre", "i_post") if name not in own}
