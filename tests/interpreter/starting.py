"""What a new network takes over from a trained one. Parts are paired by name."""

import numpy as np

from .parts import Trace


class SpikeIsLost(Exception):
    """With its new delay, a spike would miss a rule's `on_pre` or meet it twice. Such a start must be refused."""


def take_over(new, old, stored_times, sets_noise):
    """Give `new` the state of `old`, with the clock set back to zero.

    The interpreter is told which variables hold a time. `stored_times` has the time that a value of 1 stands for in
    each, or None if that is one step.
    """
    elapsed, stored_times = old.step * old.dt, {"lastspike": 1.0, **stored_times}

    def moved(name, values):
        if name not in stored_times:
            return values
        if stored_times[name] is None:
            return (values - old.step) * old.dt / new.dt
        return values - elapsed / float(stored_times[name])

    def renumbered(by_step):
        return {round((step - old.step) * old.dt / new.dt): value for step, value in by_step.items()}

    def carry(after, before, where=True):
        for name in after.variables.keys() & before.variables.keys():
            after.variables[name] = np.where(where, moved(name, before.variables[name]), after.variables[name])

    if not sets_noise:
        new.du = old.du
    for name, trace in new.traces.items():
        readers = [x for x, synapses in new.synapses.items() if synapses.source is trace and x in old.synapses]
        if readers and name not in new.somas:  # It goes on from the trace that its synapses have read.
            before = old.synapses[readers[0]].source
        else:
            before = old.traces[new.senders[name].name]
        if before.z.ndim > trace.z.ndim:  # One trace cannot go on from those of several delays.
            before = old.traces[new.senders[name].name]
        _go_on(trace, before.z, renumbered(before.on_their_way))
    for name, somas in new.somas.items():
        carry(somas, old.somas[name])
        somas.last = {x: old.somas[name].last.get(x, zeros) for x, zeros in somas.last.items()}
    for name, dendrites in new.dendrites.items():
        carry(dendrites, old.dendrites[name], old.dendrites[name].exists)
    for name in new.synapses.keys() & old.synapses.keys():
        after, before = new.synapses[name], old.synapses[name]
        carry(after, before, before.mask)
        after.past = renumbered(before.past)
        if after.delivers:
            after.delivered = np.where(before.mask, before.delivered, 0) if before.delivers else after.source.z
        if after.rule.on_pre:
            after.waiting = renumbered(before.waiting)
            _check_spikes(after, before, renumbered(before.source.on_their_way))
    for key, mask in new.decoder_masks.items():
        new.decoders[key] = np.where(old.decoder_masks[key], old.decoders[key], new.decoders[key]) * mask


def _go_on(trace: Trace, z, on_their_way):
    """A spike arrives one new delay after it was fired. If that time has passed, it has decayed since then."""
    trace.z = trace.z + z
    for sent, spikes in on_their_way.items():
        age = -(sent + trace.delay)
        trace.z = trace.z + trace.amplitude * trace.decay**age * (spikes & (age >= 0))
        if (waiting := spikes & (age < 0)).any():
            trace.on_their_way[sent] = waiting


def _check_spikes(after, before, were_on_their_way):
    """Each synapse must still expect just the spikes that it expected in the trained network."""
    are_on_their_way, shared = after.source.on_their_way, after.mask & before.mask
    for sent in were_on_their_way.keys() | are_on_their_way.keys():
        if (shared & (were_on_their_way.get(sent, False) ^ are_on_their_way.get(sent, False))).any():
            raise SpikeIsLost
    if any((shared & spikes).any() for arrived, spikes in after.waiting.items() if arrived + after.put_off < 0):
        raise SpikeIsLost
