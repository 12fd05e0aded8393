"""The places within a step at which the stepwise form runs its statements."""

from dataclasses import replace

from ...circuit.parts.circuit import MAX_PROJECTIONS
from ...plan.parts.kernels import IMAGE_ENDS
from .network_code import ARRIVAL, SPIKE, STEP_START, Event, Order, Phase

COPY = Phase("copy", STEP_START, Order.COPY)
TAKE_INPUT = Phase("input", STEP_START, Order.INPUT)
STORE_IN_COMPARTMENT = Phase("store", STEP_START, Order.COMPARTMENT_POTENTIALS)
STORE_IN_SOMA = Phase("store", STEP_START, Order.SOMA_POTENTIALS)
NOTE_SIGNALS = Phase("signals", STEP_START, Order.SIGNALS)
ACCUMULATE = Phase("accumulate", "groups")
CANDIDATE = Event("candidate")  # The threshold holds, in a population with one spike per step.
NOTE_MARGIN = Phase("margin", "thresholds", -2, CANDIDATE)
COMPETE = Phase("compete", "thresholds", -1, CANDIDATE)
ON_PRE = Phase("on_pre", "synapses", -1, ARRIVAL, has_users_code=True)
ON_POST = Phase("on_post", "synapses", 1, SPIKE, on_target=True, has_users_code=True)
DECAY = Phase("step", "before_resets")
ON_DELAYED_SPIKE = Phase("delayed", "resets", -2, ARRIVAL)
RESET = Phase("reset", "resets", 0, SPIKE, has_users_code=True)
IMAGE_END = Event("image_end", f"{IMAGE_ENDS} > 0", "after_resets", -2 * MAX_PROJECTIONS, is_common=True)
RULES_ON_IMAGE = Phase("on_image", "after_resets", -1, IMAGE_END, has_users_code=True)
NEURONS_ON_IMAGE = Phase("image", "after_resets", 0, IMAGE_END, has_users_code=True)


def on_pre_phase(pre_delay_steps: int) -> Phase:
    """Where a rule's `on_pre` runs: as a spike arrives, or this many steps later."""
    return replace(ON_PRE, event=Event(f"late_{pre_delay_steps}")) if pre_delay_steps else ON_PRE
