"""Which projections are slow enough for the windowed form, and what a run has to check of that."""
