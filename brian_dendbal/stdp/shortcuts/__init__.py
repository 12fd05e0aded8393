"""Which steps of a protocol need not be simulated."""
