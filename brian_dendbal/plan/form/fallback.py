"""What a run does once a rule turns out too fast for its window: it shortens that, or makes the rule stepwise."""

from dataclasses import dataclass, replace

from brian2 import Quantity

from ..parts.plan import Plan
from .counters import TOO_FAST, TooFast
from .eligibility import with_forms
from .tracked import with_tracked_weights

SHORTENING = 10
SHORTEST_WINDOW = 8  # In steps. Below that, windows save little.
FEW_SYNAPSES = 4096  # So few take microseconds to step.


@dataclass(frozen=True)
class Fallback:
    """From image number `images` on, a run has this `window`, and these projections are `stepwise` too."""

    images: int
    reason: str
    window: Quantity
    stepwise: tuple[str, ...] = ()

    def __str__(self) -> str:
        remedy = f"computes {', '.join(self.stepwise)} stepwise" if self.stepwise else f"has a window of {self.window}"
        return f"From image {self.images:,} on, the run {remedy}, because {self.reason}."


def fallback_for(failure: TooFast, plan: Plan, images: int) -> Fallback:
    """Choose the cheaper of the remedies that may be enough."""
    dt, shorter = plan.parameters.dt, plan.window_steps // SHORTENING
    windowed = {projection.name: plan.count(projection) for projection in plan.windowed}
    blamed = sum(windowed[name] for name in failure.projections)
    is_cheap_to_step = blamed <= FEW_SYNAPSES or blamed * shorter <= sum(windowed.values())
    if is_cheap_to_step or shorter < SHORTEST_WINDOW or failure.excess > SHORTENING / 2:
        return Fallback(images, failure.reason, plan.window_steps * dt, failure.projections)
    return Fallback(images, failure.reason, shorter * dt)


def with_fallback(plan: Plan, fallback: Fallback) -> Plan:
    """The plan in the form that the fallback asks for. A projection that was stepwise stays so."""
    own = tuple(projection for projection in plan.projections if not projection.is_symmetric)  # Not the tracked W.
    reasons = {projection.name: projection.why_stepwise for projection in own if not projection.is_windowed}
    reasons |= dict.fromkeys(fallback.stepwise, f"it turned out {TOO_FAST}")
    plan = replace(plan, parameters=replace(plan.parameters, window=fallback.window), projections=own)
    return with_tracked_weights(with_forms(plan, reasons))
