"""From a circuit to Brian2 objects: `planner`, then `generate`, then `builder`. docs/internals.md is the guide."""
