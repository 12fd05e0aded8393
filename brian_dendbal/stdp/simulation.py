"""Run protocols in Brian2."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, StateMonitor, Synapses, linear, ms

from ..description import values
from ..description.circuit import Circuit
from ..description.parameters import RATES
from ..description.parts import Rule
from ..description.schemes import Scheme
from ..description.strings import ONCE_A_STEP, names_in
from ..errors import DendbalError, explained, unknown
from ..network.plan import Plan, PlannedProjection
from ..network.start import integrator
from .planning import TrialPlan, TrialPlanner, notice_large_changes
from .probed import as_network, notice_unread, one_trial, protocol_values
from .protocol import Protocol
from .results import Changes, Trial
from .running import check_work, running
from .summing import change_of
from .trains import DEFAULT_DT
from .trials import COMPARTMENTS, PARTNERS, SOURCES

MAX_TRIALS, MAX_RECORDED_STEPS = 1_000_000, 5_000_000


def simulate(
    protocols: Protocol | Iterable[Protocol],
    scheme: str | Scheme | Circuit | Rule = "simultaneous",
    *,
    dt: Quantity = DEFAULT_DT,
    target: str = "numpy",
    **settings: Any,
) -> Changes:
    """The weight changes that each protocol causes. `settings` are learning rates and scheme constants."""
    protocols = list(protocols) if isinstance(protocols, Iterable) else [protocols]
    if not 1 <= len(protocols) <= MAX_TRIALS:
        raise DendbalError(f"There must be from 1 to {MAX_TRIALS:,} protocols, not {len(protocols):,}.")
    planner, plans = _prepare(scheme, dt, settings, protocols, shortcuts=True)
    with running(planner, plans, target) as runner:
        runner.run(plans, {})
        change = runner.trials.changes()
    if not runner.trials.are_finite:
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")
    single = planner.single
    notice_large_changes(single, protocols, "F", change["F"] / [protocol.F or np.inf for protocol in protocols])

    def per_rate(projection: PlannedProjection, variable: str) -> Quantity:
        """A variable's change in one pairing, divided by its learning rate."""
        read = names_in(projection.rule.inlined(projection.rule.derivatives.get(variable, "0"))) & {*RATES}
        rate = single.values[read.pop() if len(read) == 1 else f"eta_{projection.weight}"]
        per_pairing = (change[variable].T / np.array([protocol.repeats for protocol in protocols])).T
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
        change=change,
        dW=per_rate(inhibitory, "W"),
        rateless=tuple(each.weight for each in single.projections if not each.rule.reads & {*RATES}),
    )


def _first_spikes(plan: TrialPlan) -> list[float]:
    """The step of the first spike of the input, the neuron and the first partner. NaN if there is none."""
    trains = [*plan.timeline.steps, np.zeros(0)][:3]
    return [train[0] if len(train) else np.nan for train in trains]


def record(
    protocol: Protocol,
    scheme: str | Scheme | Circuit | Rule = "simultaneous",
    *,
    variables: str | Iterable[str] = (),
    dt: Quantity = DEFAULT_DT,
    target: str = "numpy",
    **settings: Any,
) -> Trial:
    """The traces, the dendritic potential and F at every step of one protocol, and any other `variables`.

    Those are names of the rule for F, the rule for W or the dendrite, or "autapse". If both rules have a name,
    "W.name" is that of the second.
    """
    planner, [plan] = _prepare(scheme, dt, settings, [protocol], shortcuts=False)
    places = _recordable(planner.single)
    further = [variables] if isinstance(variables, str) else list(variables or ())
    for name in further:
        if name not in places:
            raise unknown("variable", name, [known for known in places if "win_" not in known])
    check_work([plan], MAX_RECORDED_STEPS)
    usual = ["x_i", "z_j", "z_k", "u", "F"]
    weights = {(projection.name, projection.weight): projection for projection in planner.single.projections}
    watched = {(places[name].owner, places[name].variable) for name in (*usual, *further)}
    watched |= {(owner, change_of(variable)) for owner, variable in watched & weights.keys()}

    with running(planner, [plan], target) as runner:
        objects, monitors = runner.trials.objects, {}
        for owner, variable in watched:
            count = 1 if owner in (SOURCES, COMPARTMENTS, "feedforward") else len(plan.spikes) - 1
            monitors[owner, variable] = StateMonitor(objects[owner], variable, record=range(count))
        runner.trials.network.add(monitors.values())
        if further:
            for projection in planner.single.projections:
                _decay_at_every_step(projection, objects[projection.name])
        runner.run([plan], {})
        recorded = {
            (owner, variable): getattr(monitors[owner, variable], variable).copy() for owner, variable in watched
        }

    def course(name: str) -> np.ndarray:
        """A variable at every step. A weight that does not evolve is shown with the change that it would have had."""
        owner, variable, rows = places[name]
        found = recorded[owner, variable][rows]
        if (owner, variable) in weights and name.removeprefix("W.") not in plan.timeline.evolving:
            changed = found + recorded[owner, change_of(variable)][rows]
            return np.clip(changed, *weights[owner, variable].bounds_as_numbers)
        return found + protocol.depolarisation if variable == "u" else found

    times = np.arange(plan.first, plan.stops[-1]) * planner.single.parameters.dt
    x, z_j, z_k, u, F = map(course, usual)
    return Trial(times, x, z_j, z_k, u, F, {name: course(name) for name in further})


class _Place(NamedTuple):
    """Where a recordable name lives in the network of one trial."""

    owner: str
    variable: str
    rows: int | slice = 0


def _recordable(single: Plan) -> dict[str, _Place]:
    """All that `record` can record, by name. Of two equal names, the later one here wins."""
    excitatory, inhibitory = single.projections
    assert excitatory.dendrite
    others = slice(1, None)  # The first partner is the neuron itself.
    places = {name: _Place(COMPARTMENTS, name) for name in ("drive", "feedback", *excitatory.dendrite.lines)}
    for name in inhibitory.rule.lines:
        places[name] = places[f"W.{name}"] = _Place(inhibitory.name, name, others)
    places |= {name: _Place(excitatory.name, name) for name in excitatory.rule.lines}
    places["autapse"] = _Place(inhibitory.name, "W")
    return places | {"x_i": _Place(SOURCES, "z"), "z_j": _Place(PARTNERS, "z"), "z_k": _Place(PARTNERS, "z", others)}


def _decay_at_every_step(projection: PlannedProjection, synapses: Synapses) -> None:
    """Make event-driven variables recordable. Brian2 decays them only at spikes, which a rule can seldom tell."""
    can_tell = "lastupdate" in projection.rule.reads or projection.rule.flagged(ONCE_A_STEP)
    if synapses.event_driven is not None and not can_tell:
        decay = re.sub(r"\bdt\b", "(t - lastupdate)", linear(synapses.event_driven, synapses.variables))
        synapses.run_regularly(f"{decay}\nlastupdate = t", when="before_start", name=f"{synapses.name}_decay")


def _prepare(
    scheme: str | Scheme | Circuit | Rule,
    dt: Quantity,
    settings: Mapping[str, object],
    protocols: list[Protocol],
    shortcuts: bool,
) -> tuple[TrialPlanner, list[TrialPlan]]:
    """Check the arguments, and plan a trial for each protocol."""
    if not all(isinstance(protocol, Protocol) for protocol in protocols):
        raise DendbalError("Give a Protocol, or to `simulate` a list of them.")
    network = as_network(scheme)
    dt = values.checked("dt", values.duration, dt)
    is_depolarised = any(protocol.depolarisation for protocol in protocols)
    with explained(f"scheme '{network.name}'"):
        single = one_trial(network, protocol_values(network, settings), dt, is_depolarised)
        notice_unread(single, settings)
        planner = TrialPlanner(single, protocols, {}, shortcuts)
        return planner, [planner.plan(protocol, planner.rest(protocol, {})) for protocol in protocols]
