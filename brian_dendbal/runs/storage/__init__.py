"""A Run as an HDF5 file."""
