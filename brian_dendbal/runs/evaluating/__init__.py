"""Whether a code is any good: a readout, a shuffled control, and linear codes of the same size."""
