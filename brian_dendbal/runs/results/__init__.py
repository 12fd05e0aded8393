"""A Run and an Encoding, with their verdict and their figures."""
