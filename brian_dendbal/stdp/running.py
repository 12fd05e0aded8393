"""One network of trials on a device of its own, built once and run as often as needed."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Function
from brian2.devices.device import runtime_device

from ..errors import DendbalError, explained, log, unknown
from ..standalone.cache import find_compiler
from ..standalone.device import DendbalDevice, private_device
from .planning import TrialPlan, TrialPlanner
from .trials import Trials

TARGETS = ("numpy", "cython", "cpp_standalone")
MAX_STEPS = 10**8  # Of one trial.
MAX_TRIAL_STEPS, MAX_TRIAL_SPIKES = 10**11, 10**8  # Over all trials.

_stop_if = Function(None, arg_units=[1], return_unit=1, stateless=False)
_stop_if.implementations.add_implementation(
    "cpp", "int win_stop_if(int done) { return Network::_globally_stopped |= done; }", name="win_stop_if"
)


class Runner:
    def __init__(self, trials: Trials, device: Any, folder: str) -> None:
        self.trials, self._device, self._folder, self._is_built = trials, device, folder, False

    def run(self, plans: Sequence[TrialPlan], constants: Mapping[str, np.ndarray]) -> None:
        network, control, steps = self.trials.network, self.trials.control, check_work(plans)
        start = self.trials.start(plans, constants)
        if self._device is runtime_device:
            (network.restore if self._is_built else network.store)()
            self.trials.table.values[:] = start.pop(self.trials.table)
            for view, values in start.items():
                view.set_item(slice(None), values, namespace={})
            network.run(steps * control.clock.dt, namespace={})
        else:
            if not self._is_built:  # The length of a run is compiled in, so each run stops itself.
                control.variables.add_array("win_work", 1, scalar=True, index="0")
                control.run_regularly("win_started = win_stop_if(int(t_in_timesteps + 1 >= win_work))", when="end")
                network.run(MAX_STEPS * control.clock.dt, namespace={"win_stop_if": _stop_if})
                self._device.build(directory=self._folder, run=False)
            self._device.run(run_args=start | {control.win_work: steps}, with_output=False)
            for path in Path(self._folder).glob("static_arrays/init_*"):
                path.unlink()
        self._is_built = True


def check_work(plans: Sequence[TrialPlan], most_steps: int = MAX_STEPS) -> int:
    """The steps of the longest trial. Work that is over a limit is refused before the rest is written out."""
    spikes = sum(plan.spike_count for plan in {id(plan): plan for plan in plans}.values())  # Trials may share a plan.
    if spikes > MAX_TRIAL_SPIKES:
        raise DendbalError(
            f"{len(plans):,} trials have {spikes:,} spikes, which is over the limit of {MAX_TRIAL_SPIKES:,}. "
            "Use fewer repeats or trials."
        )
    for plan in plans:
        if plan.work > most_steps or plan.work * len(plans) > MAX_TRIAL_STEPS:
            raise DendbalError(
                f"{len(plans):,} trials of {plan.work:,} steps are over the limit of {most_steps:,} steps, or "
                f"{MAX_TRIAL_STEPS:.0e} over all trials. Use a larger dt, or fewer repeats or trials."
            )
    return max(plan.work for plan in plans)


@contextlib.contextmanager
def running(planner: TrialPlanner, plans: Sequence[TrialPlan], target: str, **shape: Any) -> Iterator[Runner]:
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    steps, dt = check_work(plans), planner.single.parameters.dt
    if (rounding := max(plan.timeline.rounding for plan in plans)) > 1e-6 * float(dt):
        log.warning(f"Spike times were moved by up to {rounding * 1000:.3g} ms, onto the grid of dt = {dt}.")
    if target != "numpy":
        find_compiler()
    elif steps > 200_000:
        log.warning(f"{steps:,} steps take minutes on the numpy target. target='cpp_standalone' is faster.")
    device = DendbalDevice() if target == "cpp_standalone" else runtime_device
    preferences = {"codegen.target": target} if device is runtime_device else {}
    place = f"scheme '{planner.single.name}'"
    with tempfile.TemporaryDirectory() as folder, private_device(device, preferences), explained(place):
        yield Runner(Trials(planner, plans, **shape), device, folder)
