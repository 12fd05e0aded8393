"""The stepwise form: each equation of `definition` in its object, and in its place in the step."""
