"""From a Plan to the Brian2 strings of each object. `passes` has the steps."""
