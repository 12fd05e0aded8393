"""Errors, notices, files and sparse arrays. Nothing here knows of the model."""
