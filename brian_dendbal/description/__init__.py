"""What is to be run: learning rules, parameters and the presets of the paper."""
