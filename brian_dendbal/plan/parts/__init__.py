"""The Plan as data, with its wiring and its checks."""
