"""Run protocols in Brian2."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from brian2 import Quantity, StateMonitor, linear, ms

from ..description import values
from ..description.circuit import Rule
from ..description.parameters import RATES
from ..description.schemes import Scheme
from ..description.strings import ONCE_A_STEP, names_in
from ..errors import DendbalError, explained, unknown
from ..network.plan import PlannedProjection
from ..network.start import integrator
from .planning import TrialPlan, TrialPlanner, as_scheme, notice_large_changes, notice_unread, one_trial, scheme_values
from .protocol import Protocol
from .results import Changes, Trial
from .running import check_work, running
from .trains import DEFAULT_DT

MAX_TRIALS, MAX_RECORDED_STEPS = 1_000_000, 5_000_000


def simulate(
    protocols: Protocol | Iterable[Protocol],
    scheme: str | Scheme | Rule = "simultaneous",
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
    (excitatory, inhibitory), dt = planner.single.projections, planner.single.parameters.dt
    with running(planner, plans, target) as runner:
        runner.run(plans, {})
        change = runner.trials.changes()
    if not runner.trials.are_finite:
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")
    notice_large_changes(planner.single, protocols, "F", change["F"] / [protocol.F or np.inf for protocol in protocols])

    def per_rate(projection: PlannedProjection, variable: str) -> Quantity:
        read = names_in(projection.rule.inlined(projection.rule.derivatives.get(variable, "0"))) & {*RATES}
        rate = planner.single.values[read.pop() if len(read) == 1 else f"eta_{projection.weight}"]
        per_pairing = (change[variable].T / np.array([protocol.repeats for protocol in protocols])).T
        return per_pairing / rate if rate else per_pairing * np.nan * ms

    measured = integrator(excitatory) or "F"
    firsts = np.array([[x[0] if len(x) else np.nan for x in [*plan.timeline.steps, np.zeros(0)][:3]] for plan in plans])
    return Changes(
        protocols=tuple(protocols),
        dt_j=(firsts[:, 1] - firsts[:, 0]) * dt,
        dt_k=(firsts[:, 2] - firsts[:, 0]) * dt,
        dF=per_rate(excitatory, measured),
        measured=measured,
        change=change,
        dW=per_rate(inhibitory, "W"),
        rateless=tuple(
            projection.weight for projection in planner.single.projections if not projection.rule.reads & {*RATES}
        ),
    )


def record(
    protocol: Protocol,
    scheme: str | Scheme | Rule = "simultaneous",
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
    single, dendrite = planner.single, planner.single.populations[0].dendrite
    assert dendrite
    excitatory, inhibitory = single.projections
    # For each name, its object, its variable, and the rows that belong to it.
    places: dict[str, tuple[str, str, Any]] = {
        x: ("cells_dendrites", x, 0) for x in ("drive", "feedback", *dendrite.lines)
    }
    places |= {
        f"{prefix}{x}": (inhibitory.name, x, slice(1, None)) for prefix in ("", "W.") for x in inhibitory.rule.lines
    }
    places |= {x: (excitatory.name, x, 0) for x in excitatory.rule.lines} | {"autapse": (inhibitory.name, "W", 0)}
    places |= {"x_i": ("sources", "z", 0), "z_j": ("partners", "z", 0), "z_k": ("partners", "z", slice(1, None))}
    further = [variables] if isinstance(variables, str) else list(variables or ())
    for name in further:
        if name not in places:
            raise unknown("variable", name, [x for x in places if "win_" not in x])
    check_work([plan], MAX_RECORDED_STEPS)

    with running(planner, [plan], target) as runner:
        objects, usual = runner.trials.objects, ["x_i", "z_j", "z_k", "u", "F"]
        projections = {(projection.name, projection.weight): projection for projection in single.projections}
        watched = {places[name][:2] for name in (*usual, *further)}
        watched |= {(owner, f"win_{name}_change") for owner, name in watched & projections.keys()}
        monitors = {
            (x, name): StateMonitor(objects[x], name, record=range(1 if x in _ONE else len(plan.spikes) - 1))
            for x, name in watched
        }
        runner.trials.network.add(monitors.values())
        for projection in single.projections if further else ():
            _keep_up_to_date(projection, objects[projection.name])
        runner.run([plan], {})
        traces = {key: getattr(monitor, key[1]).copy() for key, monitor in monitors.items()}

    def trace(name: str) -> np.ndarray:
        owner, variable, rows = places[name]
        found = traces[owner, variable][rows]
        if (projection := projections.get((owner, variable))) and name.removeprefix("W.") not in plan.timeline.evolving:
            low, high = projection.bounds
            return np.clip(found + traces[owner, f"win_{variable}_change"][rows], low, np.inf if high is None else high)
        return found + protocol.depolarisation if variable == "u" else found

    times = np.arange(plan.first, plan.stops[-1]) * single.parameters.dt
    x, z_j, z_k, u, F = map(trace, usual)
    return Trial(times, x, z_j, z_k, u, F, {name: trace(name) for name in further})


_ONE = ("sources", "cells_dendrites", "feedforward")


def _keep_up_to_date(projection: PlannedProjection, synapses: Any) -> None:
    """Brian2 decays event-driven variables only at spikes. At each step is the same, unless the rule can tell."""
    if (
        synapses.event_driven is not None
        and "lastupdate" not in projection.rule.reads
        and not projection.rule.flagged(ONCE_A_STEP)
    ):
        decay = re.sub(r"\bdt\b", "(t - lastupdate)", linear(synapses.event_driven, synapses.variables))
        synapses.run_regularly(f"{decay}\nlastupdate = t", when="before_start", name=f"{synapses.name}_decay")


def _prepare(
    scheme: str | Scheme | Rule, dt: Any, settings: dict[str, Any], protocols: list[Protocol], shortcuts: bool
) -> tuple[TrialPlanner, list[TrialPlan]]:
    if not all(isinstance(protocol, Protocol) for protocol in protocols):
        raise DendbalError("Give a Protocol, or to `simulate` a list of them.")
    found, dt = as_scheme(scheme), values.checked("dt", values.duration, dt)
    with explained(f"scheme '{found.name}'"):
        single = one_trial(found, scheme_values(found, settings), dt, any(x.depolarisation for x in protocols))
        notice_unread(single, settings)
        planner = TrialPlanner(single, protocols, {}, shortcuts)
        return planner, [planner.plan(protocol, planner.rest(protocol, {})) for protocol in protocols]
