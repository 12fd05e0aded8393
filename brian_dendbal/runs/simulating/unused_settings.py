"""Tell the user of settings that are accepted but cannot act on a run. The plan says which ones its strings read."""

import math
from collections.abc import Iterator

from ...circuit.config import Config
from ...circuit.parameters.parameters import RATES, Parameters
from ...circuit.parameters.presets import TASK_OPTIONS
from ...circuit.parameters.schedule import Schedules, factor_at
from ...circuit.parts.parts import READING
from ...plan.parts.plan import Plan
from ...support.notices import notice
from ...support.part_name import PartName
from ..results.run import Run

# The settings that multiply a learning rate for a part of the run, with that rate.
PHASES = {"F_from": "eta_F"} | {f"late_factor_{letter}": f"eta_{letter}" for letter in "TFIWD"}
Finding = tuple[str, str]  # A setting, and why it has no effect.


def notice_settings(plan: Plan, config: Config, start: Run | None = None, endless: bool = False) -> None:
    """Give a notice for each setting that the user chose and that has no effect.

    `start` is the run to begin from. An `endless` network runs for as long as the user's script wants.
    """
    end = math.inf if endless else config.parameters.images
    findings = [
        *_values(plan, config, start, end),
        *_schedules(plan, config, end),
        *_annealing(plan, config, start),
        *_pruning(config.parameters, end),
        *_others(plan, start),
    ]
    chosen = {*config.chosen, *(f"The schedule of {name}" for name in config.schedule)}
    for setting, reason in dict(reversed(findings)).items():  # The first reason for each.
        if setting in chosen:
            notice("no_effect", f"{setting} has no effect: {reason}.")


def _values(plan: Plan, config: Config, start: Run | None, end: float) -> Iterator[Finding]:
    """Values that nothing reads, or that are multiplied by zero."""
    uses = [use for use in plan.uses if not (start and use.only_at_start)]
    for setting in ["neurons", "compartments", "tau", "rate", "du", *RATES, *plan.circuit.constants, *config.overrides]:
        own = [use for use in uses if setting in use.settings]
        if not own and PartName(setting).name not in ("delay", *READING):
            yield setting, _why_unread(plan, setting)
        elif own and not any(any(_course(use.schedules, end)) or use.only_at_start for use in own):
            yield setting, "its schedule, F_from or late factor keeps it at 0 throughout the run"


def _why_unread(plan: Plan, setting: str) -> str:
    """The reason why no part takes its value from this setting."""
    name = PartName(setting).name
    if own := [use.settings[0] for use in plan.uses if use.name == setting != use.settings[0]]:
        return f"each part that reads it has a value of its own, such as '{own[0]}'"
    if name == "rate":
        is_spiking = any(population.has_threshold for population in plan.neurons)
        return "eta_T is 0, so the thresholds stay where they start" if is_spiking else "no population spikes"
    if name == "compartments":
        return "each kind of dendrite has a number of its own"
    return f"no rule of scheme '{plan.name}' reads {setting}"


def _course(schedules: Schedules, end: float, without: object = None) -> list[float]:
    """The product of the schedules at each image before `end` at which one changes, leaving one out if it is named."""
    images = [image for image in sorted({0}.union(*schedules.values())) if image < end]
    return [math.prod(factor_at(image, x) for key, x in schedules.items() if key != without) for image in images]


def _schedules(plan: Plan, config: Config, end: float) -> Iterator[Finding]:
    """Schedules and phases that change no value."""
    makers = {f"The schedule of {name}": ("schedule", name) for name in config.schedule}
    makers |= {setting: (setting, rate) for setting, rate in PHASES.items()}
    acting = []
    for setting, key in makers.items():
        name = key[1]
        uses = [use for use in plan.uses if name in (use.name, *use.settings) and not use.only_at_start]
        scheduled = [use.schedules for use in uses if use.value != 0 and key in use.schedules]
        if not uses:
            yield setting, _why_unread(plan, name)
        elif not any(use.value != 0 for use in uses):
            yield setting, f"{name} is 0"
        elif any(_course(each, end) != _course(each, end, without=key) for each in scheduled):
            acting.append(setting)
        elif scheduled:  # Otherwise it is a factor of 1, or F_from = 0, which switches a preset's phase off.
            yield setting, f"{name} is already 0 where it acts, or its factor is 1 until the run ends"
    if not (PHASES.keys() - {"F_from"}) & {*acting}:
        yield "late_from", "no late factor acts before the run ends"


def _annealing(plan: Plan, config: Config, start: Run | None) -> Iterator[Finding]:
    """The settings of the noise level, if it does not change."""
    parameters, initial = config.parameters, plan.circuit.initial
    if not any("du" in use.settings and not (start and use.only_at_start) for use in plan.uses):
        yield from ((setting, _why_unread(plan, "du")) for setting in ("du_start", "eta_du"))
    if not parameters.eta_du:
        yield "du_start", "eta_du is 0, so the noise level is du from the start"
        return
    first_level = initial.get("du", parameters.du_start)
    if start and "du_start" not in config.chosen:
        first_level = start.state["du"]
    elif "du" in initial and not start:
        yield "du_start", "`initial` gives the first du"
    if first_level == parameters.du:
        yield "eta_du", f"the noise level starts at its final value, du = {parameters.du:g}"


def _pruning(parameters: Parameters, end: float) -> Iterator[Finding]:
    """The settings of pruning, if the run has no ranking for them."""
    if not parameters.pruned:
        yield from ((setting, "pruned is 0") for setting in ("prune_from", "prune_every"))
    elif parameters.prune_from >= end:
        reason = f"pruning begins at image {parameters.prune_from:,}, and the run ends after {end:,}"
        yield from ((setting, reason) for setting in ("pruned", "prune_from", "prune_every", "eta_C"))
    elif parameters.prune_from + parameters.prune_every >= end:
        yield "prune_every", "the run ends before the second pruning"


def _others(plan: Plan, start: Run | None) -> Iterator[Finding]:
    """Settings of the start, the wiring, the images and the window that this network has no use for."""
    parameters, projections = plan.parameters, plan.projections
    if start:
        yield from ((setting, "the weights are those of `start`") for setting in ("random_start", "start_spread"))
    if not any(projection.weight == "F" for projection in projections):
        yield "start_spread", f"scheme '{plan.name}' has no weights F of their own"
    if not plan.circuit.inputs:
        yield from ((setting, "the circuit has no input") for setting in {"fade"}.union(*TASK_OPTIONS.values()))
    limited = [each.name for each in plan.circuit.populations if each.one_spike_per_step]
    if parameters.one_spike_per_step and all(each.size == 1 or each.name in limited for each in plan.neurons):
        yield "one_spike_per_step", "no population can fire more than that"
    if not parameters.one_spike_per_step and limited:
        yield "one_spike_per_step", f"it cannot lift the limit that '{limited[0]}' has of its own"
    if not any(each.compartment and 1 < each.compartments < each.sources for each in projections):
        yield "grouping", "it needs more inputs than compartments, and more than one compartment"
    if parameters.radius is not None and all(plan.count(each) == math.prod(each.shape) for each in projections):
        yield "radius", "every neuron sees the whole image"
    longest = plan.window_steps * parameters.dt
    if not plan.windowed:
        yield "window", "all weights are computed stepwise"
    elif parameters.window > longest + parameters.dt:
        yield "window", f"a window is at most one presentation and ten of the shortest tau, here {longest}"
