"""The model. Each equation stands here once, and every form, target and tool takes it from here.

A network sees pixels `x` (`inputs`). Its neurons fire, and each spike leaves a trace `z` (`neurons`). Synapses carry
pixels and traces to somas and dendrites, and learn. A decoder reconstructs the pixels from the traces (`synapses`).

In one step:

1. The inputs take their pixels, fading from one image into the next.
2. Synapses sum weight times signal into the `drive` (F) or the `feedback` (W) of their target. Decoders do the same on
   their input, whose `u` is then the coding error.
3. Dendrites integrate their equations, and each soma sums its dendrites' output.
4. Neurons and rules integrate their equations.
5. Neurons whose threshold holds spike, and rules act on those spikes.
6. Traces decay and thresholds sink. Each spike then raises its neuron's threshold and, after its delay, its trace.
7. The noise level falls.
"""
