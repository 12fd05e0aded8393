"""Warn about settings that are accepted but cannot act on a run."""

import math
from collections.abc import Iterator

from ...circuit.config import Config
from ...circuit.parameters.parameters import RATES
from ...circuit.parameters.presets import TASK_OPTIONS
from ...circuit.parameters.schedule import factor_at
from ...plan.parts.plan import Plan
from ...plan.state.variables import state_variables
from ...support.notices import notice
from ..results.run import Run
from .value_uses import Use, UseFinder

# The settings that multiply a learning rate for a part of the run, with that rate.
PHASES = {"F_from": "eta_F"} | {f"late_factor_{letter}": f"eta_{letter}" for letter in "TFIWD"}
Finding = tuple[str, str]  # A setting, and why it has no effect.


def notice_settings(plan: Plan, config: Config, start: Run | None = None, endless: bool = False) -> None:
    """Warn about each setting that the user chose and that has no effect.

    `start` is the run to begin from. An `endless` network runs for as long as the user's script wants.
    """
    checker = _Checker(plan, config, start, math.inf if endless else config.parameters.images)
    reasons: dict[str, str] = {}
    for setting, reason in checker.findings():
        if setting in config.chosen or setting.startswith("The schedule"):
            reasons.setdefault(setting, reason)
    for setting, reason in reasons.items():
        notice("no_effect", f"{setting} has no effect: {reason}.")


class _Checker:
    """Finds the settings that cannot act on a run of `end` images, whether they were chosen or not."""

    def __init__(self, plan: Plan, config: Config, start: Run | None, end: float) -> None:
        self.plan = plan
        self.config = config
        self.parameters = config.parameters
        self.start = start
        self.end = end
        self.circuit = plan.circuit
        self.uses = UseFinder(plan, config.settings.for_inputs(plan.shapes), self._fresh_variables()).all_uses()

    def findings(self) -> Iterator[Finding]:
        yield from self._values()
        yield from self._schedules()
        yield from self._annealing()
        yield from self._first_weights()
        yield from self._pruning()
        yield from self._layout()
        yield from self._spike_limit()
        if not self.circuit.inputs:
            of_images = {"fade"}.union(*TASK_OPTIONS.values())
            yield from ((setting, "the circuit has no input") for setting in sorted(of_images))

    def _fresh_variables(self) -> set[str]:
        """The variables, as "part.variable", that start neither from `initial` nor from the trained run."""
        if self.start:
            return set()
        variables = state_variables(self.plan)
        return {
            key for key, variable in variables.items() if self.plan.given_start(variable.owner, variable.name) is None
        }

    def _values(self) -> Iterator[Finding]:
        """Values that nothing reads, or that are multiplied by zero."""
        general = ["neurons", "compartments", "tau", "rate", "du", *RATES, *self.circuit.constants]
        only_scheduled = self.config.settings.only_scheduled
        for setting in [*general, *self.config.settings.own]:
            uses = [use for use in self.uses if setting in (use.setting, only_scheduled.get(use.setting))]
            if not uses:
                yield setting, self._why_unread(setting)
            elif not any(use.factor(image) for use in uses for image in self._changes(use)):
                yield setting, "its schedule, F_from or late factor keeps it at 0 throughout the run"

    def _why_unread(self, setting: str) -> str:
        """The reason why no part takes its value from this setting."""
        name = setting.rpartition(".")[2]
        own = [use.setting for use in self.uses if use.name == setting]
        if own and setting == "neurons":
            return f"each population has a size of its own, such as '{own[0]}'"
        if own:
            return f"each part that reads it has a value of its own, such as '{own[0]}'"
        if name == "rate":
            return "eta_T is 0, so the thresholds stay where they start"
        if setting == "eta_D" and not self.circuit.decoders:
            return "nothing is decoded"
        if name == "compartments":
            return "each kind of dendrite has a number of its own"
        if setting == "eta_C":
            return "only pruning reads it, and pruned is 0"
        return f"no rule of scheme '{self.plan.name}' reads {setting}"

    def _changes(self, use: Use) -> list[int]:
        return [image for image in use.changes() if image < self.end]

    def _schedules(self) -> Iterator[Finding]:
        """Schedules and phases that change no value."""
        for name in self.config.schedule:
            if reason := self._why_idle("schedule", name):
                yield f"The schedule of {name}", reason
        late_factors = []
        for setting, rate in PHASES.items():
            reason = self._why_idle(setting, rate)
            if reason:
                yield setting, reason
            elif setting != "F_from" and getattr(self.parameters, setting) != 1:
                late_factors.append(setting)
        if self.parameters.late_from >= self.end:
            yield "late_from", f"the run ends after {self.end:,} images"
        elif not late_factors:
            yield "late_from", "no learning rate has a late factor other than 1"

    def _why_idle(self, maker: str, name: str) -> str:
        """Why the schedule that the setting `maker` gives to a value changes nothing. Empty if it may act."""
        key = (maker, name)
        uses = [use for use in self.uses if name in (use.name, use.setting) and not use.only_at_start]
        if not uses:
            return self._why_unread(name)
        if not any(use.value != 0 for use in uses):
            return f"{name} is 0"
        scheduled = [use for use in uses if use.value != 0 and key in use.schedules]
        if not scheduled:  # A factor of 1, or F_from = 0, which switches a preset's phase off.
            return ""
        changed = [
            (use, image)
            for use in scheduled
            for image in self._changes(use)
            if factor_at(image, use.schedules[key]) != 1
        ]
        if not changed:
            return "its factor is 1 until the run ends"
        if not any(use.factor(image, without=key) for use, image in changed):
            return f"{name} is already 0 at those images, through F_from, a late factor or a schedule"
        return ""

    def _annealing(self) -> Iterator[Finding]:
        """The settings of the noise level, if it does not change."""
        parameters = self.parameters
        if not any(use.setting == "du" for use in self.uses):
            yield from ((setting, self._why_unread("du")) for setting in ("du_start", "eta_du"))
        if not parameters.eta_du:
            yield "du_start", "eta_du is 0, so the noise level is du from the start"
            return
        first_level = self.circuit.initial.get("du", parameters.du_start)
        if self.start and "du_start" not in self.config.chosen:
            first_level = self.start.state["du"]
        elif "du" in self.circuit.initial and not self.start:
            yield "du_start", "`initial` gives the first du"
        if first_level == parameters.du:
            yield "eta_du", f"the noise level starts at its final value, du = {parameters.du:g}"

    def _first_weights(self) -> Iterator[Finding]:
        """Random starts that reach no weight."""
        if self.start:
            yield from ((setting, "the weights are those of `start`") for setting in ("random_start", "start_spread"))
        if not any(projection.weight == "F" for projection in self.plan.projections):
            yield "start_spread", f"scheme '{self.plan.name}' has no weights F of their own"

    def _pruning(self) -> Iterator[Finding]:
        """The settings of pruning, if the run has no ranking for them."""
        parameters = self.parameters
        if not parameters.pruned:
            yield from ((setting, "pruned is 0") for setting in ("prune_from", "prune_every"))
        elif parameters.prune_from >= self.end:
            reason = f"pruning begins at image {parameters.prune_from:,}, and the run ends after {self.end:,}"
            yield from ((setting, reason) for setting in ("pruned", "prune_from", "prune_every", "eta_C"))
        elif parameters.prune_from + parameters.prune_every >= self.end:
            yield "prune_every", "the run ends before the second pruning"

    def _spike_limit(self) -> Iterator[Finding]:
        """The parameter one_spike_per_step, where it cannot change what the populations do."""
        populations = self.circuit.populations
        limited = [each.name for each in populations if each.one_spike_per_step]
        could_gain = [each for each in self.plan.neurons if each.size > 1 and each.name not in limited]
        if self.parameters.one_spike_per_step and not could_gain:
            yield "one_spike_per_step", "no population can fire more than that"
        if not self.parameters.one_spike_per_step and limited:
            yield "one_spike_per_step", f"it cannot lift the limit that '{limited[0]}' has of its own"

    def _layout(self) -> Iterator[Finding]:
        """A grouping of inputs, or a window, that makes no difference."""
        projections = self.plan.projections
        if not any(
            projection.compartment and 1 < projection.compartments < projection.sources for projection in projections
        ):
            yield "grouping", "it needs more inputs than compartments, and more than one compartment"
        if self.parameters.radius is not None and all(self.plan.count(x) == math.prod(x.shape) for x in projections):
            yield "radius", "every neuron sees the whole image"
        longest = self.plan.window_steps * self.parameters.dt
        if not self.plan.windowed:
            yield "window", "all weights are computed stepwise"
        elif self.parameters.window > longest + self.parameters.dt:
            yield "window", f"a window is at most one presentation and ten of the shortest tau, here {longest}"
