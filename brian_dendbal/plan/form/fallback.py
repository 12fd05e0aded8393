"""What a run does once its weights turn out too fast to be held: it shortens the window, or steps a projection."""

from dataclasses import dataclass, replace

from brian2 import Quantity

from ..parts.plan import Plan
from .counters import TOO_FAST, TooFast
from .eligibility import with_forms
from .tracked import with_tracked_weights

SHORTENING = 10
SHORTEST_WINDOW = 8  # In steps. Below that, holding saves little.
FEW_SYNAPSES = 4096  # So few take microseconds to step.


@dataclass(frozen=True)
class Fallback:
    """From image number `images` on, a run has this `window`, and steps the projections `stepped` as well."""

    images: int
    reason: str
    window: Quantity
    stepped: tuple[str, ...] = ()

    def __str__(self) -> str:
        remedy = f"steps {', '.join(self.stepped)}" if self.stepped else f"has a window of {self.window}"
        return f"From image {self.images:,} on, the run {remedy}, because {self.reason}."


def fallback_for(failure: TooFast, plan: Plan, images: int) -> Fallback:
    """Choose the cheaper of the remedies that may be enough."""
    dt, shorter = plan.parameters.dt, plan.window_steps // SHORTENING
    held = {projection.name: plan.count(projection) for projection in plan.windowed}
    blamed = sum(held[name] for name in failure.projections)
    is_cheap_to_step = blamed <= FEW_SYNAPSES or blamed * shorter <= sum(held.values())
    if is_cheap_to_step or shorter < SHORTEST_WINDOW or failure.excess > SHORTENING / 2:
        return Fallback(images, failure.reason, plan.window_steps * dt, failure.projections)
    return Fallback(images, failure.reason, shorter * dt)


def with_fallback(plan: Plan, fallback: Fallback) -> Plan:
    """The plan in the form that the fallback asks for. A projection that was stepped stays so."""
    own = tuple(projection for projection in plan.projections if not projection.is_symmetric)  # Not the tracked W.
    reasons = {projection.name: projection.why_stepwise for projection in own if not projection.is_windowed}
    reasons |= dict.fromkeys(fallback.stepped, f"it turned out {TOO_FAST}")
    plan = replace(plan, parameters=replace(plan.parameters, window=fallback.window), projections=own)
    return with_tracked_weights(with_forms(plan, reasons))
