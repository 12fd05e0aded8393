"""From a Config to a Plan, in which all sizes, values and forms are settled. `planner` has the steps."""
