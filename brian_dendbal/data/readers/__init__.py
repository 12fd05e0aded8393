"""One reader for each format. Each returns a Signal or Spikes."""
