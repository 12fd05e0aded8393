"""The code that keeps windowed learning sound during a run: slowing it in bursts, and counting what was too fast.

For synapses from neurons, a window's load is at most `eta dt` times its sum of `sum_k z_k^2`. In a burst that can pass
1, and windowed weights would overshoot the balance at which stepwise ones stop. Each change is then divided by it,
though by no more than the window's steps. A rule that reads nothing which the weights change is never slowed.

Learning by errors conserves `F^2 + (2 eta_F/eta_W) W^i_jj`, which is what ties F to D^T. With 1/F fixed, every window
would add its change squared to that sum. So a rule that is no polynomial in its own variables takes their values from
halfway through the window's change. If it divides by F, so are `sum_F2` and `drive`, while `u` stays.
"""

import numpy as np

from ...circuit.strings.parsed import names_in
from ...plan.form.counters import ACTIVITY, LARGE_CHANGE, SLOWED_WINDOWS, Counter, jump_counter, range_counter
from ...plan.form.eligibility import speed_of
from ...plan.form.terms import Term, terms
from ...plan.parts.kernels import LEARNING, Rows, Sparse
from ...plan.parts.plan import POTENTIALS, Plan, PlannedPopulation, PlannedProjection
from ...plan.parts.wiring import pairs_of
from ..stepwise.network_code import GroupCode, Lifetime, NetworkCode, Reference, SynapseCode, Via
from ..stepwise.phases import ACCUMULATE
from ..stepwise.populations import NEXT_IMAGE, THIS_IMAGE
from ..stepwise.projections import names_on_target
from .phases import CLOSE_GROUP, GATHER, LEARN, SHARE, TALLY

# Synapses can add but cannot take a maximum. The root of a sum of such powers is at most twice the largest of 65,000.
POWER = 16


def burst_divisor(plan: Plan, projection: PlannedProjection, found: list[Term]) -> str:
    """The code for the number, usually 1, by which a variable's change in a window is divided.

    In a burst of spikes, windowed weights would overshoot the balance at which stepwise ones stop. The divisor is at
    most the window's steps, since beyond that stepwise ones overshoot too.
    """
    divisor = "1"
    for speed in sorted(_speeds(plan, projection, found)):
        divisor = f"clip({speed}*dt*{ACTIVITY}, {divisor}, {plan.window_steps})"
    return divisor


def _speeds(plan: Plan, projection: PlannedProjection, found: list[Term]) -> set[str]:
    """The control variables that say how fast the terms are: their learning rates, or else the bound on their speed.

    A rule that reads nothing which the weights change has no balance to overshoot, so it is never slowed.
    """
    speeds: set[str] = set()
    responsive = {*projection.rule.derivatives, "sum_F2", *POTENTIALS, *projection.neuron_signals} - {"z_j"}
    if projection.dendrites:
        responsive |= {*projection.dendrites.strings.lines, *projection.dendrites.neuron_signals} - {"z_j"}
    if not any(term.is_driven and names_in(term.coefficient * term.local) & responsive for term in found):
        return speeds
    for term in found:
        if term.is_driven:
            speeds |= names_in(term.coefficient) & plan.rates or {speed_of(projection)}
    return speeds


def write_activity(code: NetworkCode) -> None:
    """As a window closes, sum all neurons' squared traces over it. That activity shows a burst.

    If all of a population's synapses are sparse, no target feels that sum. The population then counts with the most
    that any one target gets, so that a large network is not taken for one in a burst.
    """
    plan = code.plan
    speeds: set[str] = set()
    for projection in plan.windowed:
        for variable in projection.rule.derivatives:
            speeds |= _speeds(plan, projection, terms(projection, variable))
    if not speeds:
        return
    # Synapses cannot write a shared variable, so the sum passes through a group of one unit.
    tally = code.groups["win_tally"] = GroupCode(name="win_tally", size=1)
    terms_of_activity = [_tallied(tally, "win_total")]
    for population in (each for each in plan.populations if each.is_measured):
        name = f"win_{population.name}_activity"
        synapses = SynapseCode(name=name, source=population.name, target=tally.name, layout=Rows(1, 1))
        code.add_synapses(synapses)
        if local := local_projections(plan, population):
            powers = f"win_powers_of_{population.name}_"
            terms_of_activity.append(f"{_tallied(tally, powers)}**{1 / POWER}")
            synapses.add(GATHER, f"{powers} += win_sum_z_z_pre**{POWER}")
            for projection in local:
                _write_local_activity(code, projection, powers)
        else:
            synapses.add(GATHER, "win_total += win_sum_z_z_pre")
    is_slowed = " or ".join(f"{speed}*dt*{ACTIVITY} > 1" for speed in sorted(speeds))
    tally.add(SHARE, f"{ACTIVITY} = {' + '.join(terms_of_activity)}")
    tally.add(SHARE, f"{SLOWED_WINDOWS} += {LEARNING}*int({is_slowed})")


def _tallied(tally: GroupCode, variable: str) -> str:
    """Add a sum to the tally, and return the name under which a shared statement can read it."""
    tally.declare(variable, Lifetime.PERSISTENT)
    tally.add(CLOSE_GROUP, f"{variable} = 0")
    tally.references[f"win_final_{variable}"] = Reference(tally.name, variable, Via.FIRST)
    return f"win_final_{variable}"


def local_projections(plan: Plan, population: PlannedPopulation) -> list[PlannedProjection]:
    """The windowed projections from a population that learn, if all of them are sparse."""
    sent = [each for each in plan.windowed if each.source is population and each.rule.derivatives]
    return sent if all(each.is_sparse for each in sent) else []


def neighbours_name(projection: PlannedProjection) -> str:
    """The synapses that carry the activity of a sparse projection's sources to each of its target's units."""
    return f"win_{projection.name}_neighbours"


def _write_local_activity(code: NetworkCode, projection: PlannedProjection, powers: str) -> None:
    """Sum the activity that each target gets, and add its power to the tally."""
    group = GroupCode(name=f"win_{projection.name}_targets", size=projection.target.size)
    code.groups[group.name] = group
    group.declare("win_received", Lifetime.PERSISTENT)
    group.add(CLOSE_GROUP, "win_received = 0")
    sources, targets = pairs_of(code.plan, projection)
    wiring: dict[str, np.ndarray | str] = {"i": sources, "j": targets}
    neighbours = SynapseCode(
        name=neighbours_name(projection),
        source=projection.source.name,
        target=group.name,
        wiring=wiring,
        layout=Sparse("", False),
    )
    code.add_synapses(neighbours).add(GATHER, "win_received += win_sum_z_z_pre")
    to_tally = SynapseCode(
        name=f"win_{projection.name}_largest", source=group.name, target="win_tally", layout=Rows(1, 1)
    )
    code.add_synapses(to_tally).add(TALLY, f"{powers} += win_received_pre**{POWER}")


def write_change_check(code: NetworkCode, projection: PlannedProjection, variables: list[str]) -> None:
    """Count the synapses whose change in this window is large."""
    if projection.checks_changes:
        large = [f"abs(win_{name}_change) > {LARGE_CHANGE}*clip(abs({name}), 1, inf)" for name in variables]
        count = _count(code, jump_counter(code.plan, projection), " or ".join(large))
        code.synapses[projection.name].add(LEARN[projection.potential], count)


def write_range_checks(code: NetworkCode, projection: PlannedProjection) -> None:
    """Count when a name is outside the range over which the rule is shown to be slow."""
    for name in projection.ranged:
        counter, limit = range_counter(projection, name), projection.range_of(name)
        if name in projection.rule.variables or name == "sum_F2":
            count = _count(code, counter, f"abs({name}) > {limit}")
            code.synapses[projection.name].add(LEARN[projection.potential], count)
        elif name == projection.signal and projection.source.is_images:  # A pixel lies between its two values.
            outside = f"abs({THIS_IMAGE}) > {limit} or abs({NEXT_IMAGE}) > {limit}"
            code.groups[counter.group].add(CLOSE_GROUP, _count(code, counter, outside))
        else:
            variable = {projection.signal: "z", **names_on_target(projection)}.get(name, name)
            code.groups[counter.group].add(ACCUMULATE, _count(code, counter, f"abs({variable}) > {limit}"))


def _count(code: NetworkCode, counter: Counter, condition: str) -> str:
    """Declare a counter, and return the statement that raises it while the network learns."""
    code.groups[counter.group].declare(counter.variable, Lifetime.PERSISTENT)
    return f"{counter.variable} += {LEARNING}*int({condition})"
