"""From a network's code to Brian2 objects on the current device.

1. Create the clock, the tables of images and steps, and the control group.
2. Create each group, and put each of its blocks of statements in its place in the step.
3. Create and connect each set of synapses, and do the same.
4. Resolve the references between them, and let all read the control variables.

The builder knows nothing of the model. What it makes is decided in `code`.
"""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from brian2 import BrianObject, Clock, Equations, Group, Network, TimedArray, linked_var, ms, prefs, second

from ..circuit.strings.integration import (
    DENDRITE_METHODS,
    OWN_METHODS,
    RULE_METHODS,
    SOMA_METHODS,
    Integrator,
    functions_up_to,
    variables_of,
)
from ..code.stepwise.network_code import (
    AFTER_NEURONS,
    ARRIVAL,
    STEP_START,
    Code,
    GroupCode,
    NetworkCode,
    Order,
    Phase,
    Purpose,
    SynapseCode,
    Via,
)
from ..code.stepwise.phases import RESET
from ..plan.parts.checks import dendrite_place
from ..plan.parts.kernels import CLOCK, CONTROL, DENDRITES_NEURON, IMAGES, SYNAPSES_NEURON, TABLE, Kernel, Rows, Sparse
from ..plan.parts.plan import PlannedProjection
from ..support import brian_compat
from ..support.errors import explained
from .brian_objects import OnEvent, PackageGroup, PackageSynapses, assign, logit
from .control import make_control, share_control


class Builder:
    """Creates the objects. `objects` has the groups and synapses by name, and in Brian2 their names have `prefix`."""

    def __init__(self, code: NetworkCode, images: np.ndarray | None, prefix: str = "") -> None:
        self.code = code
        self.plan = code.plan
        self.prefix = prefix
        self.clock = Clock(self.plan.parameters.dt, name=prefix + CLOCK)
        self.namespace: dict[str, object] = {"logit": logit, **self.plan.namespace}
        self.objects: dict[str, PackageGroup | PackageSynapses] = {}
        self._kernels: dict[str, Kernel] = {}  # By runner, for those about which more is known than the default.

        self.control = self._make_control(images)
        for group in code.groups.values():
            with explained(_place(group)):
                self._make_group(group)
        for synapses in code.synapses.values():
            with explained(_place(synapses)):
                self._make_synapses(synapses)
        # Synapses copy the names of the groups at their ends when they are made, so references come only now.
        for part in code.parts():
            self._add_references(part)
            share_control(self.control, self.plan, self.objects[part.name], _users_group(part) is not None)
        for projection in self.plan.projections:
            with explained(f"the {projection.name} rule"):
                _check_units(projection, self.objects[projection.name])
        for population in self.plan.populations:
            if population.method:  # Brian2 would find that it does not apply only at the first run.
                made = self.objects[population.name]
                with explained(f"the method '{population.method}' for the neuron of '{population.name}'"):
                    integrator_of(code.groups[population.name]).choose(made.equations, variables_of(made))
        self.objects[CONTROL] = self.control
        for made in self.objects.values():
            runners = Network(made).sorted_objects
            made.win_kernels = {runner.name: self._kernels.get(runner.name, Kernel()) for runner in runners}

    def _make_control(self, images: np.ndarray | None) -> PackageGroup:
        """Create the control group, and the tables that it and the inputs read."""
        table = self.code.table
        if images is not None:
            steps = np.column_stack([column.values for column in table.values()])
            # A row is one image or one step. Addressing rows in units of dt keeps the lookups exact.
            if self.plan.inputs:
                self.namespace[IMAGES] = TimedArray(images, dt=self.clock.dt, name=self.prefix + IMAGES)
            self.namespace[TABLE] = TimedArray(steps, dt=self.clock.dt, name=self.prefix + TABLE)
        for stimulation in self.plan.apparatus.stimulations:
            rows = np.zeros((self.plan.images_at_once * stimulation.rows_per_image, stimulation.size))
            self.namespace[stimulation.table] = TimedArray(rows, dt=self.clock.dt, name=stimulation.table)
        return make_control(self.plan, table, self.clock, self.namespace, self.prefix + CONTROL)

    def _make_group(self, code: GroupCode) -> None:
        """Create a NeuronGroup, and schedule its events, its equations and its statements."""
        population, blocks, events = code.population, code.blocks(), self.code.events_of(code)
        equations = code.equations()
        if code.is_dendrites:
            equations += f"\n{DENDRITES_NEURON} : integer (constant)"
        refractory = population.refractory if population and not code.is_dendrites else 0
        # The user's own group already has this population's name.
        users_group = _users_group(code)
        name = code.name if users_group is None else f"win_copy_of_{code.name}"
        group = self.objects[code.name] = PackageGroup(
            code.size,
            equations,
            threshold=events["spike"].condition if "spike" in events else None,
            reset=blocks.pop(RESET, None),
            events={event.name: event.condition for event in events.values() if event.name != "spike"},
            refractory=refractory * second if refractory else False,
            method=integrator_of(code),
            clock=self.clock,
            namespace=self.namespace if users_group is None else self._namespace_of_copy(users_group),
            name=self.prefix + name,
        )
        group.win_layout = code.layout
        self.namespace |= functions_up_to(len(group.equations.diff_eq_names))
        if code.dendrites and population:
            assign(group, DENDRITES_NEURON, self.plan.neurons_of(population, code.dendrites))
            _schedule(group.state_updater, STEP_START, Order.DENDRITE_EQUATIONS)
        elif population and population.has_soma:
            self._kernels[group.state_updater.name] = Kernel(integrates_somas=True)
        constants = Order.DENDRITE_CONSTANTS if code.is_dendrites else Order.CONSTANTS
        _schedule(group.subexpression_updater, STEP_START, constants)
        for event in events.values():
            group.set_event_schedule(event.name, event.when, int(event.order))
            self._kernels[group.thresholder[event.name].name] = Kernel(gate=event.gate)
        if "spike" in group.resetter:
            self._kernels[group.resetter["spike"].name] = Kernel(event="spike")
        for phase, statements in blocks.items():
            self._add_block(code, group, phase, statements)

    def _namespace_of_copy(self, group: Group) -> Mapping[str, object]:
        """The group's own, since Brian2 looks up the names of a linked subexpression where it is read."""
        return ChainMap({name: x for name, x in self.namespace.items() if name == TABLE}, group.namespace)

    def _add_block(self, code: GroupCode, group: PackageGroup, phase: Phase, statements: str) -> None:
        """Run a group's statements at every step, or on their event."""
        event = self.code.event_name(code.name, phase.event) if phase.event else ""
        when, order = phase.when, int(phase.order)
        if event and not phase.sets_shared:
            runner = OnEvent(group, event, statements, when=when, order=order, name=f"{group.name}_on_{phase.name}")
            runner.check_units = phase.has_users_code
        else:
            runner = group.run_regularly(statements, when=when, order=order, name=f"{group.name}_{phase.name}")
            runner.check_units = False
        self._kernels[runner.name] = Kernel(event=event)
        if phase.event is ARRIVAL and when == STEP_START:  # These are the last step's spikes, also after a pause.
            brian_compat.keep_events_between_runs(group, event)

    def _make_synapses(self, code: SynapseCode) -> None:
        """Create and connect Synapses with one pathway for each phase, and schedule their sums."""
        blocks, projection = code.blocks(), code.projection
        pathways = {f"win_{phase.name}": phase for phase in blocks}
        events = {
            name: self.code.event_name(code.target if phase.on_target else code.source, code.event_of(phase))
            for name, phase in pathways.items()
        }
        equations = code.equations()
        if projection and projection.on_dendrites:
            equations += f"\n{SYNAPSES_NEURON} : integer (constant)"
        synapses = self.objects[code.name] = PackageSynapses(
            self.objects[code.source] if isinstance(code.source, str) else code.source,
            self.objects[code.target],
            equations,
            on_pre={name: blocks[phase] for name, phase in pathways.items() if not phase.on_target},
            on_post={name: blocks[phase] for name, phase in pathways.items() if phase.on_target},
            on_event=events,
            delay=dict.fromkeys(pathways, 0 * ms),  # One shared delay, and not an array of zeros.
            method=integrator_of(code),
            clock=self.clock,
            namespace=self.namespace,
            name=self.prefix + code.name,
        )
        synapses.win_layout = code.layout
        is_bare = isinstance(code.layout, Rows | Sparse) and code.layout.is_bare
        with _without_compiling():
            if code.wiring and not len(code.wiring["j"]) and not is_bare:
                synapses.connect(False, namespace={})  # Brian2 takes no empty arrays.
            else:
                synapses.connect(**({} if is_bare else code.wiring), namespace={})

        for name, phase in pathways.items():
            pathway = getattr(synapses, name)
            _schedule(pathway, phase.when, code.order_within(phase.order) if phase.has_users_code else phase.order)
            pathway.check_units = phase.has_users_code  # The rest is generated from equations that are checked.
            if synapses.event_driven is not None and not phase.has_users_code:  # A rule may read `lastupdate`.
                brian_compat.run_only_its_statements(pathway)
            self._kernels[pathway.name] = Kernel(
                event=events[name],
                many_sources=code.event_of(phase).is_common,
                writes_sparse=phase.writes_sparse,
                learns=phase.learns,
                clears_notes=(phase, Purpose.CLEAR) in [(each, purpose) for each, _, purpose in code.statements],
                only_measures=phase.only_measures,
            )
        has_trace = projection is not None and projection.source.is_exponential
        for name, updater in synapses.summed_updaters.items():
            if name in code.sum_orders:
                _schedule(updater, STEP_START, code.sum_orders[name])
            else:
                updater.order = code.order_within(updater.order)
            self._kernels[updater.name] = Kernel(
                many_sources=True, skips_silent=has_trace and name == code.weighted_sum
            )
        if synapses.state_updater is not None:
            self._kernels[synapses.state_updater.name] = Kernel(many_sources=True, skips_silent=code.skips_silent)
            if projection and projection.ends_used:
                synapses.state_updater.order = AFTER_NEURONS
        if synapses.subexpression_updater is not None:
            _schedule(synapses.subexpression_updater, STEP_START, Order.RULE_CONSTANTS)
            self._kernels[synapses.subexpression_updater.name] = Kernel(many_sources=True)

    def _add_references(self, code: Code) -> None:
        """Let an object read other groups' variables under its own names."""
        made = self.objects[code.name]
        indices = {
            Via.SAME_INDEX: None,
            Via.FIRST: "0",
            Via.SOURCE: brian_compat.SOURCE_INDEX,
            Via.TARGET: brian_compat.TARGET_INDEX,
            Via.NEURON: DENDRITES_NEURON if isinstance(code, GroupCode) else SYNAPSES_NEURON,
        }
        for name, reference in code.references.items():
            owner: Group = self.objects[reference.group]
            made.variables.add_reference(name, owner, reference.variable, index=indices[reference.via])
        if isinstance(code, GroupCode) and code.population and "win_copied" in code.lines:
            made.win_copied = linked_var(code.population.group, code.population.variable)


def _users_group(code: Code) -> Group | None:
    """The group of the user's own that these units stand for."""
    return code.population.group if isinstance(code, GroupCode) and code.population else None


def _check_units(projection: PlannedProjection, synapses: PackageSynapses) -> None:
    """Check a rule's equations as they were written. Brian2 checks its sums and its statements."""
    lines = [str(line) for line in projection.rule.lines.values() if "summed" not in line.flags]
    Equations("\n".join(lines)).check_units(synapses, run_namespace={})


@contextmanager
def _without_compiling() -> Iterator[None]:
    """Use the numpy target for a while. Cython would take a minute to compile connections that are made only once."""
    target, prefs.codegen.target = prefs.codegen.target, "numpy"
    try:
        yield
    finally:
        prefs.codegen.target = target


def integrator_of(code: GroupCode | SynapseCode) -> Integrator:
    """How an object's differential equations are integrated."""
    if isinstance(code, SynapseCode):
        return Integrator(RULE_METHODS, then=code.after_integration)
    if code.is_dendrites:
        return Integrator(DENDRITE_METHODS)
    method = code.population.method if code.population else None
    return Integrator((OWN_METHODS.get(method, method),) if method else SOMA_METHODS)


def _place(code: GroupCode | SynapseCode) -> str:
    """What an error message calls the part that Brian2 complains about."""
    if isinstance(code, SynapseCode):
        return f"the {code.name} rule"
    name = code.population.name if code.population else code.name
    return f"the {dendrite_place(name, code.dendrites.kind)}" if code.dendrites else f"the neuron of '{name}'"


def _schedule(runner: BrianObject | None, when: str, order: int) -> None:
    if runner is not None:
        runner.when, runner.order = when, int(order)
