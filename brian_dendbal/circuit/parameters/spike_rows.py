"""How recorded spikes travel to the network as rows of numbers, like any other images.

A row is one presentation. Each unit's value is its number of spikes, plus a fraction below 0.01 whose binary digits
say in which steps they fall. So the decoder's target is the count, and all tools that pass images on keep the times.
"""

import numpy as np

MAX_STEPS = 40  # In one presentation. With the count, that fills the 53 digits of a float.
_FIRST_DIGIT = 8  # That of the first step, counted from the binary point.


def spike_rows(steps: np.ndarray, units: np.ndarray, unit_count: int, steps_per_row: int, count: int = 0) -> np.ndarray:
    """The rows for spikes in these steps, at least `count`. A unit has at most one in a step."""
    rows, within = np.divmod(steps, steps_per_row)
    size = max(int(rows.max()) + 1, count) * unit_count
    return np.bincount(rows * unit_count + units, 1 + 2.0 ** -(_FIRST_DIGIT + within), size).reshape(-1, unit_count)


def fires(value: str, steps_per_row: int) -> str:
    """The Brian2 condition that a unit with this value fires in the present step."""
    return f"({value}*2.0**({_FIRST_DIGIT} + t_in_timesteps % {steps_per_row})) % 2 >= 1"


def are_spike_rows(rows: np.ndarray, steps_per_row: int) -> bool:
    """Whether each value has as many steps, all within the presentation, as its count says."""
    values = rows[rows != 0]
    if not ((values >= 1) & (values <= steps_per_row + 1)).all():
        return False
    digits = (values % 1) * 2.0 ** (_FIRST_DIGIT + steps_per_row - 1)
    counts = sum(digits.astype(np.int64) >> place & 1 for place in range(steps_per_row))
    return bool((digits % 1 == 0).all() and (digits < 2.0**steps_per_row).all() and (counts == np.floor(values)).all())
