"""Training, encoding and batches, and the files that they leave."""
