"""A network outside training: `build` and `encode`."""
