"""Protocols and measurements, and the one compartment that they probe."""
