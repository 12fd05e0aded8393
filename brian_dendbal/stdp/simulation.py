"""Run protocols in Brian2."""

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from brian2 import Clock, Quantity, StateMonitor, ms
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import runtime_device

from ..errors import DendbalError, log, unknown
from ..network.rules import RATES, Rule, check_scheme, explained
from ..spec import values
from ..spec.config import check_constant
from ..spec.presets import RATES as PRESET_RATES
from ..spec.schemes import Scheme, find_scheme
from ..standalone.cache import find_compiler
from ..standalone.device import private_device
from .circuit import Plan, build_circuit
from .protocol import Protocol, Timeline
from .results import Changes, Trial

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
    scheme, dt, names = _prepare(scheme, dt, settings, protocols[0])
    rules = [Rule(scheme.feedforward or ""), Rule(scheme.dendritic or scheme.somatic or "")]
    silent = all(rule.is_silent_at_rest() for rule in rules)
    memoryless = all(len(rule.variables) == 1 for rule in rules)
    plans = [_plan(protocol, float(dt), silent, memoryless) for protocol in protocols]
    with _running(plans, scheme, dt, target, MAX_STEPS) as (clock, run):
        circuit = build_circuit(plans, scheme, names, clock)
        run(circuit.network)
        factor = np.array([plan.factor for plan in plans])
        change = {x: getattr(circuit.excitatory, f"change_{x}")[:] * factor for x in rules[0].derivatives}
        recurrent = np.split(circuit.inhibitory.change_W[:], np.cumsum([len(x.spikes) - 1 for x in plans])[:-1])
    padded = np.full((len(plans), max(map(len, recurrent))), np.nan)
    for row, found, times in zip(padded, recurrent, factor, strict=True):
        row[: len(found)] = found * times
    if not all(np.isfinite(np.asarray(array)).all() for array in (*change.values(), *recurrent)):
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")
    change |= {"autapse": padded[:, 0], "W": padded[:, 1:]}

    measured = next((x for x in ("F", *rules[0].derivatives) if rules[0].is_driven(x)), "F")
    rate = names["eta_I" if "eta_I" in rules[0].derivatives[measured] else "eta_F"]
    firsts = np.array([[x[0] if len(x) else np.nan for x in [*plan.timeline.steps, np.zeros(0)][:3]] for plan in plans])
    per_pairing = change[measured] / np.array([protocol.repeats for protocol in protocols])
    return Changes(
        protocols=tuple(protocols),
        dt_j=(firsts[:, 1] - firsts[:, 0]) * dt,
        dt_k=(firsts[:, 2] - firsts[:, 0]) * dt,
        dF=per_pairing / rate if rate else per_pairing * np.nan * ms,
        measured=measured,
        change=change,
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
    scheme, dt, names = _prepare(scheme, dt, settings, protocol)
    timeline = Timeline(protocol, float(dt))
    steps = round((protocol.repeats - 1) * timeline.period) + timeline.active
    plans = [Plan(timeline, protocol.F, timeline.spikes(protocol.repeats, timeline.period), steps, 1)]
    with _running(plans, scheme, dt, target, MAX_RECORDED_STEPS) as (clock, run):
        circuit = build_circuit(plans, scheme, names, clock)
        z = StateMonitor(circuit.traces, "z", record=True, name="z_monitor")
        u = StateMonitor(circuit.dendrites, "u", record=True, name="u_monitor")
        F = StateMonitor(circuit.excitatory, "change_F", record=[0], name="F_monitor")
        circuit.network.add(z, u, F)
        run(circuit.network)
        traces, times = np.array(z.z), (timeline.first + np.arange(steps)) * dt
        return Trial(times, traces[0], traces[1], traces[2:], np.array(u.u[0]), protocol.F + F.change_F[0])


def _prepare(
    scheme: str | Scheme, dt: Any, settings: dict[str, Any], protocol: Protocol
) -> tuple[Scheme, Quantity, dict[str, Any]]:
    """The namespace has the bars task's learning rates, unless the settings say otherwise."""
    scheme = find_scheme(scheme)
    check_scheme(scheme)
    if scheme.analytic:
        raise DendbalError("The analytic scheme has no local rule to probe. 'simultaneous' follows its gradient.")
    preset = PRESET_RATES["bars"].get(scheme.preset, {})
    names = {name: preset.get(name, 5e-5) / ms for name in RATES} | dict(scheme.constants)
    for name, value in settings.items():
        if name not in names:
            raise unknown("setting", name, names)
        is_rate = name in RATES
        names[name] = (
            values.checked(name, values.learning_rate, value) if is_rate else check_constant(scheme, name, value)
        )
    return scheme, values.checked("dt", values.duration, dt), names | {"tau": protocol.tau}


def _plan(protocol: Protocol, dt: float, silent: bool, memoryless: bool) -> Plan:
    """Leave out what cannot matter: silence that changes nothing, and repeats that are all alike."""
    timeline = Timeline(protocol, dt)
    apart = timeline.period >= timeline.active
    repeats = 1 if apart and memoryless and not timeline.evolving else protocol.repeats
    period = timeline.active if apart and silent else timeline.period
    steps = round((repeats - 1) * period + max(timeline.active, 0 if silent else period))
    return Plan(timeline, protocol.F, timeline.spikes(repeats, period), steps, protocol.repeats // repeats)


@contextlib.contextmanager
def _running(
    plans: list[Plan], scheme: Scheme, dt: Quantity, target: str, most_steps: int
) -> Iterator[tuple[Clock, Callable[[Any], None]]]:
    """Yields a clock on a private device, and the function that runs a network on it."""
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
    with tempfile.TemporaryDirectory() as folder, private_device(device, preferences), explained(scheme):

        def run(network: Any) -> None:
            network.run(steps * dt, namespace={})
            if standalone:
                device.build(directory=folder, with_output=False)

        yield Clock(dt, name="protocol_clock"), run
