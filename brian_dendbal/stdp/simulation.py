"""Run protocols in Brian2."""

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from brian2 import Quantity, StateMonitor, ms
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import runtime_device

from ..errors import DendbalError, explained, log, unknown
from ..network.layout import Blueprint
from ..network.start import integrator
from ..spec import values
from ..spec.config import check_constant
from ..spec.parameters import RATES
from ..spec.presets import RATES as PRESET_RATES
from ..spec.schemes import Scheme, find_scheme
from ..spec.strings import names_in
from ..standalone.cache import find_compiler
from ..standalone.device import private_device
from .protocol import Protocol, Timeline, nearest_step
from .rest import Rest
from .results import Changes, Trial
from .trials import Plan, Trials, one_trial

TAIL_TAUS = 20  # After this, a trace is below 3e-9 of its peak.
TARGETS = ("numpy", "cython", "cpp_standalone")
DEFAULT_DT = 0.1 * ms
MAX_TRIALS, MAX_STEPS, MAX_TRIAL_STEPS, MAX_RECORDED_STEPS = 1_000_000, 10**8, 10**11, 5_000_000


def simulate(
    protocols: Protocol | Iterable[Protocol],
    scheme: str | Scheme = "simultaneous",
    *,
    dt: Quantity = DEFAULT_DT,
    target: str = "numpy",
    **settings: Any,
) -> Changes:
    """The weight changes that each protocol causes. `settings` are learning rates and scheme constants."""
    protocols = [protocols] if isinstance(protocols, Protocol) else list(protocols)
    if not 1 <= len(protocols) <= MAX_TRIALS:
        raise DendbalError(f"There must be from 1 to {MAX_TRIALS:,} protocols, not {len(protocols):,}.")
    single, plans = _prepare(scheme, dt, settings, protocols, shortcuts=True)
    (excitatory, inhibitory), dt = single.links, single.parameters.dt
    with _running(single, plans, target, MAX_STEPS) as (trials, run):
        run()
        factor = np.array([plan.factor for plan in plans])
        change, counts = trials.changes(excitatory, factor), [len(plan.spikes) - 1 for plan in plans]
        recurrent = np.split(trials.changes(inhibitory, np.repeat(factor, counts))["W"], np.cumsum(counts)[:-1])
    padded = np.full((len(plans), max(counts)), np.nan)
    for row, found in zip(padded, recurrent, strict=True):
        row[: len(found)] = found
    if not all(np.isfinite(np.asarray(array)).all() for array in (*change.values(), *recurrent)):
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")
    change |= {"autapse": padded[:, 0], "W": padded[:, 1:]}

    measured, rule = integrator(excitatory) or "F", excitatory.rule
    read = names_in(rule.inlined(rule.derivatives.get(measured, "0"))) & {*RATES}
    rate = single.values[read.pop() if len(read) == 1 else "eta_F"]
    firsts = np.array([[x[0] if len(x) else np.nan for x in [*plan.timeline.steps, np.zeros(0)][:3]] for plan in plans])
    per_pairing = change[measured] / np.array([protocol.repeats for protocol in protocols])
    return Changes(
        protocols=tuple(protocols),
        dt_j=(firsts[:, 1] - firsts[:, 0]) * dt,
        dt_k=(firsts[:, 2] - firsts[:, 0]) * dt,
        dF=per_pairing / rate if rate else per_pairing * np.nan * ms,
        measured=measured,
        change=change,
        has_rate=bool(rule.reads & {*RATES}),
    )


def record(
    protocol: Protocol,
    scheme: str | Scheme = "simultaneous",
    *,
    dt: Quantity = DEFAULT_DT,
    target: str = "numpy",
    **settings: Any,
) -> Trial:
    """The traces, the dendritic potential and F at every step of one protocol."""
    single, [plan] = _prepare(scheme, dt, settings, [protocol], shortcuts=False)
    with _running(single, [plan], target, MAX_RECORDED_STEPS) as (trials, run):
        watched = {"sources": "z", "partners": "z", "cells_dendrites": "u", "feedforward": ["F", "win_F_change"]}
        x, z, u, F = monitors = [StateMonitor(trials.objects[name], watched[name], record=True) for name in watched]
        trials.network.add(monitors)
        run()
        low, high = single.links[0].bounds
        times = (plan.timeline.first + np.arange(plan.steps)) * single.parameters.dt
        weight = (
            F.F[0]
            if "F" in plan.timeline.evolving
            else np.clip(protocol.F + F.win_F_change[0], low, np.inf if high is None else high)
        )
        return Trial(times, *map(np.array, (x.z[0], z.z[0], z.z[1:], u.u[0], weight)))


def _prepare(
    scheme: str | Scheme, dt: Any, settings: dict[str, Any], protocols: list[Protocol], shortcuts: bool
) -> tuple[Blueprint, list[Plan]]:
    """The learning rates are those of the bars task, unless the settings say otherwise."""
    found, dt = find_scheme(scheme), values.checked("dt", values.duration, dt)
    if not isinstance(found, Scheme):
        raise DendbalError("A protocol probes the rules of a scheme, not a circuit. Give the rules to `variant`.")
    if not found.feedforward:
        raise DendbalError(f"The {found.name} scheme has no local rule to probe. 'simultaneous' follows its gradient.")
    if found.dendrite and not found.dendritic:
        raise DendbalError(f"A protocol inhibits the dendrite, for which scheme '{found.name}' has no rule.")
    preset = PRESET_RATES["bars"].get(found.preset, {})
    names = {name: preset.get(name, 5e-5) / ms for name in RATES} | dict(found.constants)
    for name, value in settings.items():
        if name not in names:
            raise unknown("setting", name, names)
        is_rate = name in RATES
        names[name] = (
            values.checked(name, values.learning_rate, value) if is_rate else check_constant(found, name, value)
        )
    with explained(f"scheme '{found.name}'"):
        single = one_trial(found, names, dt)
        uses_tau = any(
            "tau" in x.reads for x in (*(link.rule for link in single.links), single.layers[0].dendrite) if x
        )
        taus = [float(protocol.tau) if uses_tau else 0 for protocol in protocols]
        rests = {tau: Rest(single, tau) for tau in set(taus)}
    if unsettled := sorted({name for rest in rests.values() for name in rest.results.unsettled}):
        log.warning(
            f"It is not shown that the changes of {' and '.join(unsettled)} die away with the traces. "
            "Each trial ends one period, 1/rate, after its last pairing began."
        )
    return single, [_plan(x, float(dt), rests[tau], shortcuts) for x, tau in zip(protocols, taus, strict=True)]


def _plan(protocol: Protocol, dt: float, rest: Rest, shortcuts: bool) -> Plan:
    """Leave out what is shown not to matter: silence that changes nothing, and repeats that are all alike."""
    timeline = Timeline(protocol, dt)
    active, settled = (
        timeline.span + int(np.ceil(TAIL_TAUS * max(*timeline.taus, fading.slowest) / dt))
        for fading in (rest.results, rest.everything)
    )
    apart, still = shortcuts and rest.is_timeless and timeline.period >= settled, rest.everything.is_still
    # A rule that goes on changing sees periods of whole steps, which differ unless the period is one.
    even = still or abs(timeline.period - round(timeline.period)) < 1e-6
    repeats = 1 if apart and even and rest.forgets and not timeline.evolving else protocol.repeats
    period = settled if apart and still else timeline.period
    last = max(active if repeats == protocol.repeats else settled, 0 if rest.results.is_still else timeline.period)
    steps = int(nearest_step((repeats - 1) * period + last))
    return Plan(protocol, timeline, timeline.spikes(repeats, period), steps, protocol.repeats // repeats)


@contextlib.contextmanager
def _running(
    single: Blueprint, plans: list[Plan], target: str, most_steps: int
) -> Iterator[tuple[Trials, Callable[[], None]]]:
    """Yields the trials on a private device, and the function that runs them."""
    dt = single.parameters.dt
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    steps = max(plan.steps for plan in plans)
    if steps > most_steps or steps * len(plans) > MAX_TRIAL_STEPS:
        raise DendbalError(
            f"{len(plans):,} trials of {steps:,} steps are over the limit of {most_steps:,} steps, or "
            f"{MAX_TRIAL_STEPS:.0e} over all trials. Use a larger dt, or fewer repeats or trials."
        )
    if (rounding := max(plan.timeline.rounding for plan in plans)) > 1e-6 * float(dt):
        log.warning(f"Spike times were moved by up to {rounding * 1000:.3g} ms, onto the grid of dt = {dt}.")
    if target != "numpy":
        find_compiler()
    elif steps > 200_000:
        log.warning(f"{steps:,} steps take minutes on the numpy target. target='cpp_standalone' is faster.")
    standalone = target == "cpp_standalone"
    device = CPPStandaloneDevice() if standalone else runtime_device
    preferences = {} if standalone else {"codegen.target": target}
    place = f"scheme '{single.name}'"
    with tempfile.TemporaryDirectory() as folder, private_device(device, preferences), explained(place):
        trials = Trials(single, plans)

        def run() -> None:
            trials.network.run(steps * dt, namespace={})
            if standalone:
                device.build(directory=folder, with_output=False)

        yield trials, run
