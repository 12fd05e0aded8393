"""A tied population has no synapses of its own. Its weights are the decoder's: F = D^T and W = -D^T D.

Its potential is therefore D^T times the coding error, which the decoder's synapses carry backwards.
"""

from .stepwise.network_code import NetworkCode, Order, SynapseSum
from .stepwise.populations import NEXT_IMAGE, THIS_IMAGE
from .windowed.phases import OPEN_SYNAPSES
from .windowed.transmission import add_fading_drive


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
