"""`train` and `resume`."""
