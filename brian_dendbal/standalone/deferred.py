"""Work that the simulator defers or leaves out, because nothing but its probes looks within a presentation.

`code` writes complete Brian2. `defer_work` takes out of that code what the C++ in templates/deferred.h does faster,
and says so in each layout. The result runs only on `DeferringDevice`, in `train`, `encode` and `sweep`.

- Synapses need no index arrays, and keep their notes only for the sources that fire.
- Work on linear dendrites waits for the window's end, and is then replayed on one cache-sized block after another.
  Meanwhile the somas get their inhibition from the weights' sum over the compartments.
- Stepwise dendritic weights learn in the pass that sums them for the next step.
- Symmetric weights learn only in their active rows.
- A sparse synapse that learns at its target's spikes keeps its variables side by side.
"""

from dataclasses import replace

from brian2 import SpikeMonitor
from brian2.codegen.codeobject import CodeObject

from ..circuit.strings.parsed import DRAWS, EVENT_DRIVEN, ONCE_A_STEP
from ..code.stepwise.network_code import GroupCode, Lifetime, NetworkCode, Purpose, SynapseCode
from ..code.stepwise.phases import ACCUMULATE, COMPETE, ON_POST
from ..code.windowed.sums import BEFORE_FEEDBACK
from ..code.windowed.transmission import level_changes, level_of, soma_prefix
from ..network.brian_objects import ProbeMonitor
from ..plan.form.eligibility import rests_with_source
from ..plan.parts.checks import BUILT_IN
from ..plan.parts.kernels import CLOCK, CONTROL, FIRST_SAMPLE, LEARNING, SAMPLE_EVERY, WINDOW_CLOSES, Rows, Sparse
from ..plan.parts.plan import PlannedProjection
from .device import DendbalDevice
from .template_choice import layout_of


def defer_work(code: NetworkCode) -> NetworkCode:
    """Change a network's code, in place, into that for the simulator."""
    for projection in code.plan.projections:
        synapses, group = code.synapses[projection.name], code.groups[projection.group_name]
        layout = synapses.layout
        # Synapses without a layout keep Brian2's loops.
        if not isinstance(layout, Rows | Sparse) or _is_probed(code, group):
            continue
        synapses.skips_silent = rests_with_source(projection)
        if isinstance(layout, Rows):
            layout = _without_arrays(synapses, layout, projection)
        else:
            layout = replace(layout, packed=_variables_to_pack(synapses, projection))
        is_late = isinstance(layout, Rows) and _can_learn_late(code, projection)
        if projection.potential == "feedback" and (is_late or _can_wait(code, group)):
            notes = tuple(sorted(synapses.variables_with(Lifetime.UNTIL_LEARNED)))
            layout = replace(layout, deferred_on=group.name, sparse_variables=notes)
            if synapses.remove(Purpose.TO_SOMA):
                layout = replace(layout, summed_in=_write_summed_weights(code, projection))
        synapses.layout = layout
    for synapses in code.synapses.values():
        if isinstance(synapses.layout, Sparse) or (COMPETE in synapses.blocks() and isinstance(synapses.layout, Rows)):
            synapses.layout = replace(synapses.layout, is_bare=True)
    return code


def _without_arrays(synapses: SynapseCode, rows: Rows, projection: PlannedProjection) -> Rows:
    """Complete rows need no arrays for their indices and their notes, and no work for the mirror image."""
    synapses.remove(Purpose.CLEAR)
    synapses.remove(Purpose.MIRROR)
    notes = tuple(sorted(synapses.variables_with(Lifetime.UNTIL_LEARNED)))
    return replace(rows, is_bare=not synapses.wiring, sparse_variables=notes, is_symmetric=projection.is_symmetric)


def _variables_to_pack(synapses: SynapseCode, projection: PlannedProjection) -> tuple[str, ...]:
    """The real variables of synapses that work only at events, among them the target's spikes.

    A target's synapses lie far apart, so each of their arrays would cost a miss of the cache.
    """
    at_every_step = {"clock-driven", "summed", ONCE_A_STEP}
    if ON_POST not in synapses.blocks() or any(at_every_step & {*line.flags} for line in synapses.lines.values()):
        return ()
    lines = [synapses.lines[name] for name in projection.rule.variables]
    names = [line.name for line in lines if line.unit not in ("integer", "boolean") and "shared" not in line.flags]
    if projection.rule.flagged(EVENT_DRIVEN):
        names.append("lastupdate")
    return tuple(names) if len(names) > 1 else ()


def _is_probed(code: NetworkCode, group: GroupCode) -> bool:
    """Whether an experiment records from these dendrites, or from any synapses onto this group."""
    parts = [projection.name for projection in code.projections_onto(group)] + [group.name] * group.is_dendrites
    return any(code.plan.apparatus.reads(part) for part in parts)


def _can_wait(code: NetworkCode, group: GroupCode) -> bool:
    """Whether the group is dendrites whose feedback nothing reads until the window closes."""
    dendrite = group.dendrites.strings if group.dendrites else None
    if dendrite is None or dendrite.derivatives or dendrite.flagged(ONCE_A_STEP) or ACCUMULATE in group.blocks():
        return False
    if any(synapses.source == group.name for synapses in code.synapses.values()):  # The soma sums them at every step.
        return False
    for projection in code.projections_onto(group):
        noted = set(code.synapses[projection.name].variables_with(Lifetime.UNTIL_LEARNED))
        # Any other note would have to read the dendrite, or the neuron, at the time of a spike.
        may_note = {BEFORE_FEEDBACK} if projection.potential == "feedback" else set()
        if not projection.is_windowed or not noted <= may_note:
            return False
    return True


def _can_learn_late(code: NetworkCode, projection: PlannedProjection) -> bool:
    """Whether a stepwise rule on dendrites may wait until the next step sums its weights."""
    rule = projection.rule
    if projection.is_windowed or projection.is_spike_driven or not projection.on_dendrites:
        return False
    if rule.written or rule.flagged(ONCE_A_STEP):
        return False
    # The source's trace and the shared values are copied when the work is put off. Of the target's variables, only a
    # stored u is still unchanged by then.
    copied = {projection.signal, *rule.lines, *code.plan.values, *code.plan.namespace, *BUILT_IN} - DRAWS
    return "u" in code.groups[projection.group_name].stored and rule.reads <= copied | {"u"}


def summed_name(projection: PlannedProjection) -> str:
    return f"win_{projection.name}_summed"


def _write_summed_weights(code: NetworkCode, projection: PlannedProjection) -> str:
    """Add synapses onto the somas that hold the dendritic weights' sum over the compartments. Returns their name."""
    neurons, weight = projection.target, projection.weight
    name = summed_name(projection)
    is_sparse = isinstance(code.synapses[projection.name].layout, Sparse)
    rows = Sparse(weight, False) if is_sparse else Rows(neurons.size, neurons.size, weight, is_bare=True)
    summed = code.add_synapses(SynapseCode(name=name, source=projection.source.name, target=neurons.name, layout=rows))
    summed.declare(weight, Lifetime.PERSISTENT)
    level = soma_prefix(code, projection) + level_of(code.plan, projection)
    for phase, added in level_changes(code.plan, projection).items():
        summed.add(phase, f"{level} += {weight}*{added}")
    return name


class DeferringDevice(DendbalDevice):
    """The device for code that `defer_work` has changed. templates/run_loop.cpp has the functions that it calls."""

    def conditions(self, code: CodeObject) -> list[str]:
        conditions = super().conditions(code)
        if isinstance(code.owner, SpikeMonitor) or (code.kernel and code.kernel.only_measures):
            return ["observe", *conditions]
        if isinstance(code.owner, ProbeMonitor):
            since = f"_array_{CLOCK}_timestep[0] - {_control(FIRST_SAMPLE)}"
            return [f"{since} >= 0", f"int64_t({since}) % int64_t({_control(SAMPLE_EVERY)}) == 0"]
        if _is_deferred(code) or (code.kernel and code.kernel.learns and not code.kernel.clears_notes):
            return [_control(LEARNING), *conditions]
        return conditions

    def step(self, scheduled: list[CodeObject]) -> list[str]:
        """The replay comes as soon as the last of its work is known, since the rule for F reads the result."""
        closes = _control(WINDOW_CLOSES)
        last = max((place + 1 for place, code in enumerate(scheduled) if _is_deferred(code)), default=0)
        lines = super().step(scheduled[:last])
        if last:
            lines.append(f"if ({closes}) call<replay>();")
        return [*lines, *super().step(scheduled[last:]), f"if ({closes}) call<close_window>();"]


def _control(variable: str) -> str:
    """A control variable in C++."""
    return f"_array_{CONTROL}_{variable}[0]"


def _is_deferred(code: CodeObject) -> bool:
    """Whether it is a windowed projection's work that waits for the window's end."""
    rows = layout_of(code.owner)
    return code.events is not None and isinstance(rows, Rows | Sparse) and bool(rows.deferred_on)
