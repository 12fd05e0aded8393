"""From a network's code to ordinary Brian2 objects."""
