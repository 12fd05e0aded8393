"""Populations, projections and rules, the Circuit that joins them, and the built-in schemes."""
