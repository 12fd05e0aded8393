"""Run protocols in Brian2."""

import contextlib
import functools
import gc
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, StateMonitor, Synapses, linear, ms

from ...circuit.parameters import values
from ...circuit.parameters.parameters import RATES
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.parts import Rule
from ...circuit.parts.schemes import Scheme
from ...circuit.strings.parsed import ONCE_A_STEP, names_in
from ...network.brian_objects import recordable
from ...plan.parts.plan import Plan, PlannedProjection
from ...plan.parts.voltage import RULES_VOLTAGE, VOLTAGE
from ...plan.state.start import integrator
from ...support.equality import same
from ...support.errors import DendbalError, explained, unknown
from ...support.notices import notice
from ..protocols.compartment import CELLS, evolves_by_default, notice_unread, one_trial, only_rules_for
from ..protocols.probed import as_network, protocol_values, time_step, with_fitted_fields
from ..protocols.protocol import MAX_TRIALS, WEIGHTS, Protocol
from ..shortcuts.planning import ALL, PlannedTrial, Shortcuts, TrialPlan, TrialPlanner
from .results import Changes, OnDemand, Trial
from .running import check_work, running
from .side_by_side import COMPARTMENTS, PARTNERS, SOURCES
from .summing import change_of
from .watching import TOLERANCE

MAX_RECORDED_STEPS = 5_000_000


def simulate(
    protocols: Protocol | Iterable[Protocol],
    scheme: str | Scheme | Circuit | Rule = "simultaneous",
    *,
    dt: Quantity | None = None,
    target: str | None = None,
    synapses: int | None = None,
    seed: int | None = None,
    **settings: Any,
) -> Changes:
    """Return the weight changes that each protocol causes. `settings` are learning rates and constants.

    `scheme` is a scheme or its name, with its dendrite; or a `Rule` or the name of one in `RULES`, which replaces the
    paper's rule for its weight. Of a `Circuit`, the rules for F and W on the decoded population's dendrites, or else on
    its somas, are probed with their own rates and constants. Other learning rates are those of the bars task.

    - A protocol's times are those at the synapse, and `t` in a rule is its own time. Times off the grid of `dt` move to
      the nearest step, and halves up. Two spikes of one cell in one step are an error.
    - A trial lasts for the whole period of each pairing. It also runs past its last spike for 20 time constants of the
      slowest trace that can still move a weight. With a neuron or a voltage, each variable that settles starts at rest,
      unless `initial` gives it a value. Trials never interact.
    - A rule that is given alone and reads a `voltage` that a protocol lacks gets the neuron of Clopath et al. 2010,
      with its peak at the spike's time. `dt` is then their 1 ms by default, and otherwise 0.1 ms. To get the same
      timing in a neuron of your own, give it the line `published_dt = 1*ms : second`. Its reset then runs one step
      early.
    - For a rule with noise, the changes are means over so many `synapses`, whose noise follows `seed`.
    - By default the `target` is "numpy", or "cpp_standalone" if there is a compiler and its build pays off.

    The limits are a million trials, 1e8 computed steps, and 1e11 steps and 1e8 spikes over all trials. A trace may have
    10 million samples, and `record` keeps 5 million steps.

    >>> protocol = stdp.Protocol(input=0*ms, neuron=5*ms)
    >>> stdp.simulate(protocol, "simultaneous").change["F"] > 0
    array([ True])
    """
    protocols = protocols if isinstance(protocols, Iterable) else [protocols]
    protocols = _checked(list(itertools.islice(protocols, MAX_TRIALS + 1)))
    network = as_network(scheme, protocols)
    protocols = with_fitted_fields(protocols, network.fitted)
    count = 1 if synapses is None else values.checked("synapses", values.whole(1), synapses)
    seed = values.checked("seed", values.optional(values.seed_number), seed)
    if not 1 <= len(protocols) * count <= MAX_TRIALS:
        raise DendbalError(f"There must be from 1 to {MAX_TRIALS:,} trials, not {len(protocols) * count:,}.")
    single = _one_trial(network, dt, settings, protocols)
    with explained(f"scheme '{network.name}'"):
        planner = TrialPlanner(single, protocols, {})
    if planner.silence.is_random and synapses is None:
        notice(
            "protocol", f"'{network.name}' draws noise, so this is one synapse's change. synapses=1000 gives the mean."
        )
    elif not planner.silence.is_random and (count > 1 or seed is not None):
        notice("no_effect", f"synapses and seed have no effect: '{network.name}' draws no noise.")
        count = 1
    plans, change, error = mean_changes(planner, protocols, target, count, seed)

    @functools.cache
    def as_measured(weight: str) -> Sequence[dict[str, np.ndarray]]:
        """The changes and their errors, with this weight evolving wherever a protocol does not say."""
        evolving = evolves_by_default(single, weight)
        if not evolving or all(protocol.evolve is not None for protocol in protocols):
            return change, error
        again = TrialPlanner(only_rules_for(single, {weight, *planner.evolving}), protocols, {}, evolving)
        return mean_changes(again, protocols, target, count, seed)[1:]

    def when_asked(place: int) -> OnDemand:
        return OnDemand((change, error)[place], lambda x: as_measured(x if x in WEIGHTS else "F")[place][x])

    def per_rate(projection: PlannedProjection, variable: str) -> Quantity:
        """A variable's change in one pairing, divided by its learning rate."""
        read = names_in(projection.rule.inlined(projection.rule.derivatives.get(variable, "0"))) & {*RATES}
        rate = single.values[read.pop() if len(read) == 1 else f"eta_{projection.weight}"]
        per_pairing = (change[variable].T / np.array([protocol.pairings for protocol in protocols])).T
        return per_pairing / rate if rate else per_pairing * np.nan * ms

    excitatory, inhibitory = single.projections
    measured = integrator(excitatory) or "F"
    inputs, neurons, partners = np.array([_first_spikes(plan) for plan in plans]).T
    return Changes(
        protocols=tuple(protocols),
        dt_j=(neurons - inputs) * single.parameters.dt,
        dt_k=(partners - inputs) * single.parameters.dt,
        dF=per_rate(excitatory, measured),
        measured=measured,
        change=when_asked(0),
        dW=per_rate(inhibitory, "W"),
        rateless=tuple(each.weight for each in single.projections if not each.rule.reads & {*RATES}),
        error=when_asked(1),
    )


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause Python's search for garbage. Many trials are many small objects, on which it would spend half the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def mean_changes(
    planner: TrialPlanner, protocols: Sequence[Protocol], target: str | None, synapses: int, seed: int | None
) -> tuple[list[TrialPlan], dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each protocol's plan, and each change as a mean over so many synapses, and its standard error if there is one."""
    shortcuts: list[Shortcuts] = []
    allowed = [ALL] * len(protocols)
    while shortcuts != allowed:
        shortcuts = allowed
        with explained(f"scheme '{planner.single.name}'"):
            trials = [planner.trial(protocol, {}, x) for protocol, x in zip(protocols, shortcuts, strict=True)]
        repeated = [trial for trial in trials for _ in range(synapses)]
        with running(planner, [trial.plan for trial in repeated], target, seed) as runner:
            runner.run(repeated, {})
            changes, passed = runner.trials.changes(), runner.trials.allowed_shortcuts()
        allowed = [x.within(passed[n * synapses : (n + 1) * synapses]) for n, x in enumerate(shortcuts)]
    if not runner.trials.are_finite:
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")
    by_synapse = {name: x.reshape(len(protocols), synapses, *x.shape[1:]) for name, x in changes.items()}
    errors = {name: x.std(axis=1, ddof=1) / synapses**0.5 for name, x in by_synapse.items() if synapses > 1}
    return [trial.plan for trial in trials], {name: x.mean(axis=1) for name, x in by_synapse.items()}, errors


def _first_spikes(plan: TrialPlan) -> list[float]:
    """The step of the first spike of the input, the neuron and the first partner. NaN if there is none."""
    trains = [*plan.timeline.pairing, np.zeros(0)][:3]
    return [train[0] if len(train) else np.nan for train in trains]


def record(
    protocol: Protocol,
    scheme: str | Scheme | Circuit | Rule = "simultaneous",
    *,
    variables: str | Iterable[str] = (),
    dt: Quantity | None = None,
    target: str | None = None,
    seed: int | None = None,
    **settings: Any,
) -> Trial:
    """The traces, the dendritic potential and F at every step of one protocol, and any other `variables`.

    Those are names of the rule for F, the rule for W or the dendrite, a neuron's as rules read them, "voltage" or
    "autapse". If both rules have a name, "W.name" is that of the second.

    >>> protocol = stdp.Protocol(input=0*ms, neuron=5*ms)
    >>> figure = stdp.record(protocol, "simultaneous").plot("trial.png")
    """
    network = as_network(scheme, _checked([protocol]))
    [protocol] = with_fitted_fields([protocol], network.fitted)
    seed = values.checked("seed", values.optional(values.seed_number), seed)
    single = _one_trial(network, dt, settings, [protocol])
    with explained(f"scheme '{network.name}'"):
        planner = TrialPlanner(single, [protocol], {}, evolves_by_default(single, "F"), may_skip=False)
        trial = planner.trial(protocol, {})
    places = _recordable(planner)
    further = [variables] if isinstance(variables, str) else list(variables or ())
    for name in further:
        if name not in places:
            raise unknown("variable", name, [known for known in places if "win_" not in known])
    usual = ["x_i", "z_j", "z_k", "u", "F"]
    weights = {(projection.name, projection.weight): projection for projection in planner.single.projections}
    watched = {(places[name].owner, places[name].variable) for name in (*usual, *further)}
    watched |= {places[VOLTAGE][:2]} if planner.voltages else set()
    changes = [(owner, change_of(variable)) for owner, variable in weights]
    watched |= {*changes}

    # A recording ends once the traces have decayed, unless a weight goes on changing then.
    for each in (planner.shortened(trial), trial):
        plan, recorded = each.plan, _recorded(planner, each, watched, bool(further), target, seed)
        if plan.end == trial.plan.end or all(_has_ended(recorded[key], trial.plan.end - plan.end) for key in changes):
            break

    def course(name: str) -> np.ndarray:
        """A variable at every step. A weight that does not evolve is shown with the change that it would have had."""
        owner, variable, rows = places[name]
        found = recorded[owner, variable][rows]
        if (owner, variable) in weights and name.removeprefix("W.") not in plan.evolving:
            changed = found + recorded[owner, change_of(variable)][rows]
            return np.clip(changed, *weights[owner, variable].bounds_as_numbers)
        if name in ("u", "z_j") and planner.voltages:
            voltage = course(VOLTAGE)
            plateau = np.maximum(np.asarray((voltage - protocol.voltage_plateau) / protocol.voltage_per_z), 0)
            found = (
                np.asarray((voltage - protocol.voltage_rest) / protocol.voltage_per_u)
                if name == "u"
                else found + plateau
            )
        return found + protocol.depolarisation if name == "u" else found

    times = np.arange(plan.first, plan.stops[-1]) * planner.single.parameters.dt
    x, z_j, z_k, u, F = map(course, usual)
    return Trial(times, x, z_j, z_k, u, F, {name: course(name) for name in further})


def _recorded(
    planner: TrialPlanner,
    trial: PlannedTrial,
    watched: set[tuple[str, str]],
    decays: bool,
    target: str | None,
    seed: int | None,
) -> dict[tuple[str, str], np.ndarray]:
    """Run a trial, and return each watched variable as units x steps. With `decays`, event-driven ones are shown so."""
    plan = trial.plan
    check_work([plan], MAX_RECORDED_STEPS)
    with running(planner, [plan], target, seed, recorded=sorted(watched)) as runner:
        objects, monitors = runner.trials.objects, {}
        for owner, variable in watched:
            count = 1 if owner in (SOURCES, CELLS, COMPARTMENTS, "feedforward") else len(plan.spikes) - 1
            monitors[owner, variable] = StateMonitor(objects[owner], recordable(objects[owner], variable), range(count))
        runner.trials.network.add(monitors.values())
        if decays:
            for projection in planner.single.projections:
                _decay_at_every_step(projection, objects[projection.name])
        runner.run([trial], {})
        return {
            key: getattr(monitor, monitor.record_variables[0])[:, : plan.end - plan.first].copy()
            for key, monitor in monitors.items()
        }


def _has_ended(change: np.ndarray, steps_left: int) -> bool:
    """Whether a weight's last step is negligible, even if it were to go on."""
    steps = np.abs(np.diff(change))
    return bool((steps[:, -1] * steps_left <= 10 * TOLERANCE * steps.sum(axis=1)).all())


class _Place(NamedTuple):
    """Where a recordable name lives in the network of one trial."""

    owner: str
    variable: str
    rows: int | slice = 0


def _recordable(planner: TrialPlanner) -> dict[str, _Place]:
    """All that `record` can record, by name. Of two equal names, the later one here wins."""
    excitatory, inhibitory = planner.single.projections
    assert excitatory.dendrite
    others = slice(1, None)  # The first partner is the neuron itself.
    neuron = planner.single.main_population.neuron
    places = {f"{name}_j": _Place(CELLS, name) for name in neuron.lines} if neuron and planner.has_neuron else {}
    places.pop("T_j", None)
    places |= {name: _Place(COMPARTMENTS, name) for name in ("drive", "feedback", *excitatory.dendrite.lines)}
    for name in inhibitory.rule.lines:
        places[name] = places[f"W.{name}"] = _Place(inhibitory.name, name, others)
    places |= {name: _Place(excitatory.name, name) for name in excitatory.rule.lines}
    for projection in (inhibitory, excitatory):
        if RULES_VOLTAGE in projection.rule.lines:
            places[VOLTAGE] = _Place(projection.name, RULES_VOLTAGE)
    if planner.voltages:
        places[VOLTAGE] = _Place(COMPARTMENTS, "win_given_voltage")
    places["autapse"] = _Place(inhibitory.name, "W")
    return places | {"x_i": _Place(SOURCES, "z"), "z_j": _Place(PARTNERS, "z"), "z_k": _Place(PARTNERS, "z", others)}


def _decay_at_every_step(projection: PlannedProjection, synapses: Synapses) -> None:
    """Make event-driven variables recordable. Brian2 decays them only at spikes, which a rule can seldom tell."""
    can_tell = "lastupdate" in projection.rule.reads or projection.rule.flagged(ONCE_A_STEP)
    if synapses.event_driven is not None and not can_tell:
        decay = re.sub(r"\bdt\b", "(t - lastupdate)", linear(synapses.event_driven, synapses.variables))
        synapses.run_regularly(f"{decay}\nlastupdate = t", when="before_start", name=f"{synapses.name}_decay")


def _checked(protocols: list[Protocol]) -> list[Protocol]:
    if not all(isinstance(protocol, Protocol) for protocol in protocols):
        raise DendbalError("Give a Protocol, or to `simulate` a list of them.")
    return protocols


def _one_trial(
    network: Scheme | Circuit, dt: Quantity | None, settings: Mapping[str, object], protocols: list[Protocol]
) -> Plan:
    with explained(f"scheme '{network.name}'"):
        single = one_trial(network, protocol_values(network, settings), time_step(network, dt), protocols)
    # A fit's `rates` include those that it has left alone.
    usual = protocol_values(network, {})
    notice_unread(single, [x for x in settings if x not in RATES or not same(settings[x], usual[x])])
    return single
