"""Spikes and traces as Neo objects, for Elephant and other tools."""

from typing import Any

import numpy as np

from ..errors import DendbalError
from ..runs.response import Encoding
from ..runs.result import require


def to_neo(encoding: Encoding, traces: bool = True) -> Any:
    """A `neo.Block` of one segment: a spike train per neuron, an epoch per image, and z, x and x_hat.

    The neurons are the main population's. For another, give `encoding[name]`.
    """
    try:
        import neo
        import quantities as pq
    except ImportError:
        raise DendbalError("Export needs Neo: pip install neo.") from None

    parameters, segment = require(Encoding, encoding).parameters, neo.Segment(name="encoding")
    dt = float(parameters.dt) * pq.s
    for neuron in range(parameters.neurons):
        times = encoding.spike_steps[encoding.spike_neurons == neuron] * dt
        segment.spiketrains.append(
            neo.SpikeTrain(times, t_stop=float(encoding.duration) * pq.s, name=f"neuron {neuron}")
        )
    # Neo would keep a single duration as a scalar. Edges are whole steps times dt, to round as the spikes do.
    edges = np.arange(len(encoding.images) + 1) * parameters.presentation_steps * dt
    labels = [f"image {number}" for number in range(len(encoding.images))]
    segment.epochs.append(neo.Epoch(edges[:-1], durations=np.diff(edges), labels=labels, name="images"))
    if traces:
        signals = {"z": encoding.traces()}
        for name in encoding.shapes:
            ending = f" of {name}" if len(encoding.shapes) > 1 else ""
            signals[f"x{ending}"] = encoding.inputs(name)
            if name in encoding.decoders:
                signals[f"x_hat{ending}"] = encoding.estimates(name)
        for name, signal in signals.items():
            segment.analogsignals.append(neo.AnalogSignal(signal, units="dimensionless", sampling_period=dt, name=name))
    block = neo.Block(name="brian_dendbal", loss=encoding.loss)
    block.segments.append(segment)
    return block
