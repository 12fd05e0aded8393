"""Results with made-up numbers."""

import dataclasses

import numpy as np

from brian_dendbal.runs.results.encoding import encoding_of, spikes_of


def encoding(config, images, steps=(), neurons=(), decoder=None):
    """The main population's response to rows of one input, without any simulation."""
    circuit, arrays = config.circuit, (np.array(steps, int), np.array(neurons, int), np.zeros((0, 2), int))
    spikes = {circuit.main_population.name: spikes_of(config, circuit.main_population.name, *arrays)}
    weights, losses = {each.key: decoder for each in circuit.decoders}, dict.fromkeys(circuit.decoded_inputs, 0.0)
    return encoding_of(config, dict.fromkeys(circuit.inputs, images.shape[1:]), images, spikes, weights, losses)


def with_curves(run, loss, rate=None, **changes):
    """A scheme's run with another loss and rate at each test."""
    rates = run.rate_curves if rate is None else {"neurons": np.full(len(loss), rate)}
    return dataclasses.replace(run, loss_curves={"inputs": loss}, rate_curves=rates, **changes)
