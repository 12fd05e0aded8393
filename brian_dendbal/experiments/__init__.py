"""Experiments on a network: recording from it, perturbing it, and repeating that in trials."""
