"""A trained run's state for the network that goes on from it."""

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
