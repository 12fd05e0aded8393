"""The code that keeps windowed learning sound during a run: slowing it in bursts, and counting what was too fast."""

from ...description.strings import names_in
from ..code import GroupCode, Lifetime, NetworkCode, Reference, SynapseCode, Via
from ..kernels import LEARNING, Rows
from ..plan import Plan, PlannedProjection
from ..stepwise import ACCUMULATE, NEXT_IMAGE, THIS_IMAGE, names_on_target
from .counters import ACTIVITY, LARGE_CHANGE, SLOWED_WINDOWS, Counter, jump_counter, range_counter
from .eligibility import speed_of
from .phases import CLOSE_GROUP, GATHER, LEARN, SHARE
from .terms import Term, terms


def burst_divisor(plan: Plan, projection: PlannedProjection, found: list[Term]) -> str:
    """The code for the number, usually 1, by which a variable's change in a window is divided.

    In a burst of spikes, held weights would overshoot the balance at which stepwise ones stop. The divisor is at most
    the window's steps, since beyond that stepwise ones overshoot too.
    """
    divisor = "1"
    for speed in sorted(_speeds(plan, projection, found)):
        divisor = f"clip({speed}*dt*{ACTIVITY}, {divisor}, {plan.window_steps})"
    return divisor


def _speeds(plan: Plan, projection: PlannedProjection, found: list[Term]) -> set[str]:
    """The control variables that say how fast the terms are: their learning rates, or else the bound on their speed."""
    speeds: set[str] = set()
    for term in found:
        if term.is_driven:
            speeds |= names_in(term.coefficient) & plan.rates or {speed_of(projection)}
    return speeds


def write_activity(code: NetworkCode) -> None:
    """As a window closes, sum all neurons' squared traces over it. That activity shows a burst."""
    plan = code.plan
    speeds: set[str] = set()
    for projection in plan.windowed:
        for variable in projection.rule.derivatives:
            speeds |= _speeds(plan, projection, terms(projection, variable))
    if not speeds:
        return
    # Synapses cannot write a shared variable, so the sum passes through a group of one unit.
    tally = code.groups["win_tally"] = GroupCode(name="win_tally", size=1)
    tally.declare("win_total", Lifetime.PERSISTENT)
    tally.references["win_result"] = Reference(tally.name, "win_total", Via.FIRST)
    for population in plan.populations:
        if population.is_measured:
            name = f"win_{population.name}_activity"
            synapses = SynapseCode(name=name, source=population.name, target=tally.name, layout=Rows(1, 1))
            code.add_synapses(synapses).add(GATHER, "win_total += win_sum_z_z_pre")
    is_slowed = " or ".join(f"{speed}*dt*win_result > 1" for speed in sorted(speeds))
    tally.add(SHARE, f"{ACTIVITY} = win_result", f"{SLOWED_WINDOWS} += {LEARNING}*int({is_slowed})")
    tally.add(CLOSE_GROUP, "win_total = 0")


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
