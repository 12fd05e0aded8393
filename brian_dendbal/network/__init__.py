"""From a configuration to Brian2 objects."""
