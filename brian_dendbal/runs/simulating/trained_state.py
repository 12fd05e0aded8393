"""A trained run's state for the network that goes on from it."""

import numpy as np

from ...circuit.config import Config
from ...circuit.parts.state_keys import State
from ...plan.parts.plan import Plan
from ...plan.parts.wiring import wired
from ...plan.planner import unchecked_plan
from ...plan.state.carry_over import carried_over, missing_from, translated
from ...support.notices import notice
from ..results.run import Run


def continued(run: Run, plan: Plan) -> State:
    """The state for the run's own network, whose clock goes on."""
    state = run._circuit_state()
    if missing := missing_from(state, plan):
        notice("start", f"This run's state lacks {', '.join(missing)}, which will start as before training.")
    return carried_over(state, plan)


def restarted(run: Run, plan: Plan) -> tuple[Plan, State]:
    """The state for any network that is like the run's, and whose clock starts at zero. The plan gets its masks."""
    state = run._circuit_state()
    old = wired(unchecked_plan(run.config, run.shapes), state)
    plan, trained = translated(state, old, run.images, plan)
    return plan, carried_over(trained, plan, run.images * old.parameters.presentation_steps * float(old.parameters.dt))


def started_from(start: Run, plan: Plan, config: Config) -> tuple[Plan, State]:
    """A trained run's wiring and state. Its noise level goes on as it was, unless the user has set the first level."""
    plan, state = restarted(start, plan)
    parameters = config.parameters
    first_level = "du_start" if parameters.eta_du else "du"
    if first_level in config.chosen:
        state["du"] = np.array(getattr(parameters, first_level))
    elif not parameters.eta_du and not np.isclose(state["du"], parameters.du, rtol=0.01):
        # Annealing never quite reaches its target, so the last percent is not worth a notice.
        notice(
            "start",
            f"The noise level stays at the {state['du']:.3g} of the run to start from, since eta_du is 0. "
            f"For this configuration's {parameters.du:g}, set du.",
        )
    return plan, state
