"""Numbers with their units and ranges, schedules, and the paper's tables."""
