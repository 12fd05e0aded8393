"""How windowed projections transmit. Their weights are fixed within a window, so no step has to sum over synapses.

A drive from the images is known once the window opens, as its value under this image and under the next. A sum of
traces is one level that decays, and that each spike raises by its weight.
"""

from dataclasses import replace

from brian2.equations.equations import PARAMETER
from brian2.utils.stringtools import word_substitute

from ...plan.parts.neuron_signals import passed_potentials
from ...plan.parts.plan import Plan, PlannedProjection
from ..stepwise.network_code import GroupCode, Lifetime, NetworkCode, Phase, Purpose
from ..stepwise.populations import FADING, NEXT_IMAGE, THIS_IMAGE
from ..stepwise.projections import neurons_variable, squared_weights
from .phases import CARRY, OPEN_GROUP, OPEN_SYNAPSES, TRANSMIT
from .sums import jump, tau_number


def load_images_once_a_window(code: NetworkCode) -> None:
    """Keep each pixel's two values in variables. That is faster than two lookups a step, in either form."""
    for population in code.plan.populations:
        if population.is_images and not population.copied_from:
            group = code.groups[population.name]
            for image in (THIS_IMAGE, NEXT_IMAGE):
                group.add(OPEN_GROUP, f"{image} = {group.lines[image].code}")
                group.declare(image, Lifetime.PERSISTENT)
    for stimulation in code.plan.apparatus.stimulations:
        if stimulation.rows_per_image == 1:  # Such a stimulus lasts for a presentation, as an image does.
            group = code.groups[stimulation.group]
            [lookup] = [statement for _, statement, purpose in group.statements if purpose is Purpose.STIMULUS]
            group.remove(Purpose.STIMULUS)
            group.add(OPEN_GROUP, lookup)


def write_transmission(code: NetworkCode, projection: PlannedProjection) -> None:
    """Fix a projection's variables for the window, and add its term to its target's potential."""
    synapses, group = code.synapses[projection.name], code.groups[projection.group_name]
    for name, line in projection.rule.lines.items():
        line = replace(line, flags=tuple(flag for flag in line.flags if flag in ("shared", "constant")))
        synapses.lines[name] = replace(line, kind=PARAMETER, code="") if name in projection.rule.variables else line
    if "sum_F2" in projection.rule.reads:
        group.declare(squared_weights(projection), Lifetime.PER_WINDOW)
        synapses.add(OPEN_SYNAPSES, f"sum_F2 += {projection.signed_weight}**2")

    _transmit_to(code, projection, group, suffix="")
    if reaches_soma(projection):
        _transmit_to(code, projection, code.groups[projection.target.name], suffix="_soma")


def reaches_soma(projection: PlannedProjection) -> bool:
    """Whether it is on linear dendrites. Its synapses then add to the soma directly, as well as to their dendrite."""
    dendrites = projection.dendrites
    passed = passed_potentials(dendrites.strings, bool(dendrites.branches)) if dendrites else None
    return projection.potential in (passed or ())


def _transmit_to(code: NetworkCode, projection: PlannedProjection, group: GroupCode, suffix: str) -> None:
    """`suffix` ends the names under which the synapses see the group's variables."""
    synapses, weight = code.synapses[projection.name], projection.signed_weight
    prefix = soma_prefix(code, projection) if suffix else ""
    if projection.source.is_images:
        label = add_fading_drive(group, prefix)
        statements = [(OPEN_SYNAPSES, prefix + image, f"{image}_pre") for image in (THIS_IMAGE, NEXT_IMAGE)]
    else:
        label = level = prefix + level_of(code.plan, projection)
        group.declare(level, Lifetime.PER_WINDOW)
        group.terms[projection.potential][level] = f"{level}*win_decay_{tau_number(code.plan, projection.source)}"
        statements = [(phase, level, added) for phase, added in level_changes(code.plan, projection).items()]
    if prefix and (projection.potential, label) not in group.outputs[projection.kind]:
        group.outputs[projection.kind].append((projection.potential, label))
    for phase, variable, added in statements:
        synapses.add(phase, f"{variable}{suffix} += {weight}*{added}", purpose=Purpose.TO_SOMA if suffix else None)
        if suffix:
            synapses.references[variable + suffix] = neurons_variable(projection, variable)


def soma_prefix(code: NetworkCode, projection: PlannedProjection) -> str:
    """The start of the soma's variables for a projection on dendrites. A kind that is read by name has its own."""
    kinds = list(code.groups[projection.target.name].outputs)
    return f"win_kind_{kinds.index(projection.kind)}_" if projection.kind in kinds else ""


def add_fading_drive(group: GroupCode, prefix: str = "") -> str:
    """Give a group a drive that fades from its value under this image to that under the next. Returns its label."""
    names = {image: prefix + image for image in (THIS_IMAGE, NEXT_IMAGE)}
    for name in names.values():
        group.declare(name, Lifetime.PER_WINDOW)
    group.terms["drive"][f"{prefix}images"] = word_substitute(FADING, names)
    return f"{prefix}images"


def level_of(plan: Plan, projection: PlannedProjection) -> str:
    """The target's variable for the level. Projections of one potential and one time constant share it."""
    return f"win_{projection.potential}_level_{tau_number(plan, projection.source)}"


def level_changes(plan: Plan, projection: PlannedProjection) -> dict[Phase, str]:
    """What a synapse of weight 1 adds to its target's level as a window opens, and as a spike arrives."""
    return {CARRY: "win_level_pre", TRANSMIT: jump(plan, projection.source)}
