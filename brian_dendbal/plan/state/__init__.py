"""What a network remembers: its variables, where they start, and how they pass to another network."""
