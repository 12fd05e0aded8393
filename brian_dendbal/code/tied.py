"""A tied population has no synapses of its own. Its weights are the decoder's: F = D^T and W = -D^T D.

Its potential is therefore D^T times the coding error, which the decoder's synapses carry backwards.
"""

from dataclasses import replace

from ..circuit.parts.state_keys import TIED
from ..circuit.strings.parsed import Strings
from ..plan.parts.plan import Plan, PlannedProjection
from .stepwise.network_code import NetworkCode, Order, SynapseSum
from .stepwise.stepwise import NEXT_IMAGE, THIS_IMAGE
from .windowed.phases import OPEN_SYNAPSES
from .windowed.transmission import add_fading_drive

# The decoder's rule changes W = -D^T D by -eta_D*(z_k*u_j + z_j*u_k). The second half mirrors the first.
TRACKING_RULE = "dW/dt = -eta_D*z_k*u : 1"


def with_tracked_weights(plan: Plan) -> Plan:
    """In the windowed form, W is a projection that follows the decoder's changes. That avoids a matrix product."""
    neurons = plan.main_population
    if not (neurons.tied and plan.decoders[0].is_windowed):
        return plan
    rule = Strings(TRACKING_RULE)
    tracked = PlannedProjection(TIED, neurons, neurons, "", rule, "W", is_symmetric=True, is_windowed=True)
    return replace(plan, projections=(*plan.projections, tracked))


def write_tied_potentials(code: NetworkCode) -> None:
    """Give the tied neurons their terms of drive and feedback."""
    [planned] = code.plan.decoders
    decoder, neurons = code.synapses[planned.name], code.groups[planned.source.name]
    if planned.is_windowed:  # The feedback comes from the tracked W.
        add_fading_drive(neurons)
        decoder.add(OPEN_SYNAPSES, *(f"{image}_pre += D*{image}_post" for image in (THIS_IMAGE, NEXT_IMAGE)))
        return
    for potential in ("drive", "feedback"):
        neurons.sums.append(SynapseSum(decoder.name, potential, decoder, f"D*{potential}_post", "pre", Order.SOMA_SUMS))
