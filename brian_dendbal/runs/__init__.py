"""Training, encoding and sweeps, and the files that they leave."""
