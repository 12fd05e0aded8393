"""In the windowed form, a tied population's W is a projection that follows the decoder, without a matrix product."""

from dataclasses import replace

from ...circuit.parts.state_keys import TIED
from ...circuit.strings.parsed import Strings
from ..parts.plan import Plan, PlannedProjection

# The decoder's rule changes W = -D^T D by -eta_D*(z_k*u_j + z_j*u_k). The second half mirrors the first.
TRACKING_RULE = "dW/dt = -eta_D*z_k*u : 1"


def with_tracked_weights(plan: Plan) -> Plan:
    """The plan with that projection, if it needs one."""
    neurons = plan.main_population
    if not (neurons.tied and plan.decoders[0].is_windowed):
        return plan
    rule = Strings(TRACKING_RULE)
    tracked = PlannedProjection(TIED, neurons, neurons, "", rule, "W", is_symmetric=True, is_windowed=True)
    return replace(plan, projections=(*plan.projections, tracked))
