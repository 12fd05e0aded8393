"""Build a network of STDP trials once, on a Brian2 device of its own, and run it as often as needed."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Function, TimedArray
from brian2.codegen.cpp_prefs import get_compiler_and_args
from brian2.core.variables import VariableView
from brian2.devices.device import Device, runtime_device

from ...standalone.cache import find_compiler
from ...standalone.device import DendbalDevice, private_device
from ...standalone.fingerprints import file_digest, fingerprint
from ...standalone.user_code import added_compile_flags, implementations_in, includes_of
from ...support import brian_compat
from ...support.errors import DendbalError, explained, unknown
from ...support.notices import notice
from ..shortcuts.planning import PlannedTrial, TrialPlan, TrialPlanner
from .side_by_side import Trials
from .watching import CHECKS

StartValues = dict[VariableView | TimedArray, np.ndarray]  # In the form of Brian2's `run_args`.

TARGETS = ("numpy", "cython", "cpp_standalone")
BUILD_SECONDS = 8  # About as long as a build takes.
MAX_STEPS = 10**8  # In one trial.
MAX_TRIAL_STEPS, MAX_TRIAL_SPIKES = 10**11, 10**8  # Summed over all trials.

# The last programs by a hash of their sources. Fits of one rule to the same protocols, and their intervals, share one.
_PROGRAMS: dict[str, bytes] = {}
_KEPT_PROGRAMS = 16

# Ends a standalone run from within the generated code.
_stop_if = Function(None, arg_units=[1], return_unit=1, stateless=False)
_stop_if.implementations.add_implementation(
    "cpp", f"int win_stop_if(int done) {{ return {brian_compat.STOP_FLAG} |= done; }}", name="win_stop_if"
)


class Runner:
    """Runs one network of trials repeatedly, each time from the start and with new plans and constants."""

    def __init__(self, trials: Trials, device: Device, folder: str, is_self_contained: bool) -> None:
        self.trials = trials
        self._device = device
        self._folder = folder
        self._is_self_contained = is_self_contained  # Whether the build reads no file of the user's, which may change.
        self._has_run = False

    def run(self, trials: Sequence[PlannedTrial], constants: Mapping[str, np.ndarray], checks: bool = True) -> None:
        """Simulate the trials. `constants` has each varied constant's value in each. `checks` is for the shortcuts."""
        steps = check_work([trial.plan for trial in trials])
        start = self.trials.start(trials, constants)
        start[getattr(self.trials.control, CHECKS)] = np.array(float(checks))
        if self._device is runtime_device:
            self._run_in_python(start, steps)
        else:
            self._run_standalone(start, steps)
        self._has_run = True

    def _run_in_python(self, start: StartValues, steps: int) -> None:
        """Reset the network, set its start values and run it, on the numpy or the cython target."""
        network = self.trials.network
        if self._has_run:
            network.restore()
        else:
            network.store()
        self.trials.table.values[:] = start.pop(self.trials.table)
        for view, values in start.items():
            view.set_item(slice(None), values, namespace={})
        network.run(steps * self.trials.control.clock.dt, namespace={})

    def _run_standalone(self, start: StartValues, steps: int) -> None:
        """Run the compiled program, with the start values and the number of steps as its arguments."""
        if not self._has_run:
            self._compile()
        for path in Path(self._folder).glob("results/*"):  # Some file systems wait for the disk if a file is replaced.
            path.unlink()
        self._device.run(run_args=start | {self.trials.control.win_work: steps}, with_output=False)
        for path in Path(self._folder).glob("static_arrays/init_*"):  # Brian2 writes new files for each run's values.
            path.unlink()

    def _compile(self) -> None:
        """Build the program. A run's length is compiled in, so it gets the longest and stops after `win_work` steps."""
        control = self.trials.control
        control.variables.add_array("win_work", 1, scalar=True, index="0")
        control.run_regularly("win_started = win_stop_if(int(t_in_timesteps + 1 >= win_work))", when="end")
        self.trials.network.run(MAX_STEPS * control.clock.dt, namespace={"win_stop_if": _stop_if})
        self._device.build(directory=self._folder, compile=False, run=False)
        folder, program = Path(self._folder), Path(self._folder) / "main"
        sources = [
            path for path in sorted(folder.rglob("*")) if path.suffix in (".cpp", ".h") or path.name == "makefile"
        ]
        key = fingerprint([[file_digest(path) for path in sources], find_compiler()])
        if key in _PROGRAMS and self._is_self_contained:
            program.write_bytes(_PROGRAMS[key])
            program.chmod(0o700)
            return
        self._device.compile_source(self._folder, get_compiler_and_args()[0], debug=False, clean=False)
        _PROGRAMS[key] = program.read_bytes()
        if len(_PROGRAMS) > _KEPT_PROGRAMS:
            del _PROGRAMS[next(iter(_PROGRAMS))]


def check_work(plans: Sequence[TrialPlan], most_steps: int = MAX_STEPS) -> int:
    """Refuse trials with too many spikes or steps, and return the number of steps of the longest.

    Spikes are counted first, because counting a trial's steps puts all its spikes into memory.
    """
    distinct_plans = {id(plan): plan for plan in plans}.values()  # Trials may share a plan.
    spikes = sum(plan.spike_count for plan in distinct_plans)
    if spikes > MAX_TRIAL_SPIKES:
        raise DendbalError(
            f"{len(plans):,} trials have {spikes:,} spikes, which is over the limit of {MAX_TRIAL_SPIKES:,}. "
            "Use fewer repeats or trials."
        )
    for plan in distinct_plans:
        if plan.work > most_steps or plan.work * len(plans) > MAX_TRIAL_STEPS:
            raise DendbalError(
                f"{len(plans):,} trials of {plan.work:,} steps are over the limit of {most_steps:,} steps, or "
                f"{MAX_TRIAL_STEPS:.0e} over all trials. Use a larger dt, or fewer repeats or trials."
            )
    return max(plan.work for plan in distinct_plans)


def _best_target(planner: TrialPlanner, plans: Sequence[TrialPlan]) -> str:
    """The target "cpp_standalone" if there is a compiler and its build pays off, and else "numpy"."""
    seconds_in_numpy = check_work(plans) * (3e-4 + 1e-7 * len(plans)) * (10 if planner.is_watched else 1)
    if seconds_in_numpy < BUILD_SECONDS:
        return "numpy"
    try:
        find_compiler()
    except DendbalError:
        return "numpy"
    return "cpp_standalone"


@contextlib.contextmanager
def running(
    planner: TrialPlanner, plans: Sequence[TrialPlan], target: str | None, seed: int | None = None, **shape: Any
) -> Iterator[Runner]:
    """Build the network for these plans, and yield its Runner. `shape` holds further arguments of `Trials`."""
    target = _best_target(planner, plans) if target is None else target
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    steps = check_work(plans)
    dt = planner.single.parameters.dt
    rounding = max(plan.timeline.rounding for plan in plans)
    if rounding > 1e-6 * float(dt):
        notice("rounded", f"Spike times were moved by up to {rounding * 1000:.3g} ms, onto the grid of dt = {dt}.")
    if any(plan.timeline.is_cut for plan in plans):
        notice("protocol", "A voltage is still changing when the next pairing comes, and begins anew there.")
    if target != "numpy":
        find_compiler()
    elif steps > 200_000:
        notice(
            "slow", f"{steps:,} steps take minutes on the numpy target. With a compiler, 'cpp_standalone' is faster."
        )
    device = DendbalDevice() if target == "cpp_standalone" else runtime_device
    preferences = {"codegen.target": target} if device is runtime_device else {}
    place = f"scheme '{planner.single.name}'"
    with tempfile.TemporaryDirectory() as folder, private_device(device, preferences), explained(place):
        is_self_contained = target == "cpp_standalone" and _is_self_contained(planner.single.namespace)
        runner = Runner(Trials(planner, plans, **shape), device, folder, is_self_contained)
        with _seeded(device, seed):
            yield runner


@contextlib.contextmanager
def _seeded(device: Device, seed: int | None) -> Iterator[None]:
    """Draw noise from this seed, and leave the caller's random numbers as they were."""
    if seed is None:
        yield
        return
    before = runtime_device.get_random_state()
    device.seed(int(np.random.default_rng(seed).integers(2**31)))
    try:
        yield
    finally:
        runtime_device.set_random_state(before)


def _is_self_contained(namespace: Mapping[str, Any]) -> bool:
    """Whether a build reads no header or library of the user's."""
    functions = list(implementations_in(namespace))
    return not (added_compile_flags() or includes_of(functions) or any(each.compiler_kwds for each in functions))
