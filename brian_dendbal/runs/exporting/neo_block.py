"""Spikes and traces as Neo objects, for Elephant and other tools."""

from typing import Any

import numpy as np
from brian2 import get_dimensions

from ...circuit.strings.parsed import BASE_UNITS
from ...support.errors import DendbalError
from ..results.encoding import Encoding
from ..results.recording import Recording
from ..results.run import require


def to_neo(encoding: Encoding | Recording, traces: bool = True) -> Any:
    """A `neo.Block` with a spike train per neuron and an epoch per image.

    An encoding gives one segment with z, x and x_hat. Its neurons are the main population's; for another, give
    `encoding[name]`. A recording gives a segment for each trial, with all populations and its recorded variables.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> encoding = db.encode(run, db.held_out_images(run.config)[:20])
    >>> len(db.to_neo(encoding).segments[0].spiketrains)
    16
    """
    try:
        import neo
    except ImportError:
        raise DendbalError("Export needs Neo: pip install neo.") from None

    if isinstance(encoding, Recording):
        block = neo.Block(name="brian_dendbal")
        block.segments.extend([_trial(encoding, number, traces) for number in range(encoding.trials)])
    else:
        block = neo.Block(name="brian_dendbal", loss=require(Encoding, encoding).loss)
        block.segments.append(_encoding(encoding, traces))
    return block


def _encoding(encoding: Encoding, traces: bool) -> Any:
    """An encoding as a segment."""
    import neo
    import quantities as pq

    parameters, segment = encoding.parameters, neo.Segment(name="encoding")
    dt = float(parameters.dt) * pq.s
    for neuron in range(parameters.neurons):
        times = encoding.spike_steps[encoding.spike_neurons == neuron] * dt
        segment.spiketrains.append(
            neo.SpikeTrain(times, t_stop=float(encoding.duration) * pq.s, name=f"neuron {neuron}")
        )
    starts = np.arange(len(encoding.images)) * parameters.presentation_steps
    segment.epochs.append(_epoch(starts, parameters.presentation_steps, dt))
    if traces:
        signals = {"z": encoding.traces()}
        for name in encoding.shapes:
            ending = f" of {name}" if len(encoding.shapes) > 1 else ""
            signals[f"x{ending}"] = encoding.inputs(name)
            if name in encoding.decoders:
                signals[f"x_hat{ending}"] = encoding.estimates(name)
        for name, signal in signals.items():
            segment.analogsignals.append(neo.AnalogSignal(signal, units="dimensionless", sampling_period=dt, name=name))
    return segment


def _trial(recording: Recording, number: int, traces: bool) -> Any:
    """One trial as a segment. A variable's own axes become its channels, and the annotation `axes` has their sizes."""
    import neo
    import quantities as pq

    segment, dt = neo.Segment(name=f"trial {number}", index=number), float(recording.dt) * pq.s
    trains = []
    for population, (steps, neurons, *_) in recording.encodings[number].fired.items():
        for neuron in range(recording.sizes[population]):
            labels = dict(name=f"{population} {neuron}", population=population, neuron=neuron)
            trains.append(neo.SpikeTrain(steps[neurons == neuron] * dt, t_stop=recording.steps * dt, **labels))
    segment.spiketrains.extend(trains)
    segment.epochs.append(_epoch(np.arange(recording.stimuli) * recording.timing.period, recording.timing.shown, dt))
    for name, values in recording.variables.items() if traces else ():
        unit = pq.dimensionless
        for symbol in BASE_UNITS:
            if power := get_dimensions(values).get_dimension(symbol):
                unit = unit * getattr(pq, symbol) ** power
        channels = np.asarray(values[number], dtype=float).reshape(values.shape[1], -1)
        labels = dict(name=name, axes=list(values.shape[2:]))
        segment.analogsignals.append(
            neo.AnalogSignal(channels, units=unit, sampling_period=recording.sample_every * dt, **labels)
        )
    return segment


def _epoch(starts: np.ndarray, steps: int, dt: Any) -> Any:
    """When each image is shown. Edges are whole steps times dt, to round as the spikes do."""
    import neo

    labels = [f"image {number}" for number in range(len(starts))]
    return neo.Epoch(starts * dt, durations=(starts + steps) * dt - starts * dt, labels=labels, name="images")
