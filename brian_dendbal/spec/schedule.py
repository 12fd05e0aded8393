"""A schedule multiplies a learning rate or a constant by a factor that changes at given images."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ..errors import DendbalError, unknown
from .parameters import Parameters
from .values import checked, quantity, whole

Factors = dict[int, float]  # From each image on. Before the first, the factor is 1.
MAX_CHANGES = 100


def check_schedule(schedule: Any, names: Collection[str], scale: float) -> dict[str, Factors]:
    """Takes {name: {image: factor}}, or text such as "eta_F 0:0 5000:1; eta_W 8000:0.5"."""
    try:
        if isinstance(schedule, str):
            rows = [row.split() for row in schedule.split(";") if row.strip()]
            schedule = {name: dict(pair.split(":") for pair in pairs) for name, *pairs in rows}
        changes = {name: dict(factors) for name, factors in schedule.items()}
    except (AttributeError, TypeError, ValueError):
        raise DendbalError(
            f"schedule must be {{name: {{image: factor}}}}, or text such as 'eta_F 0:0 5000:1', not {schedule!r}."
        ) from None
    clean = {}
    for name, factors in changes.items():
        if name not in names:
            raise unknown("name in the schedule:", name, names)
        if not 0 < len(factors) <= MAX_CHANGES:
            raise DendbalError(f"The schedule of {name} must have 1 to {MAX_CHANGES} changes.")
        number = quantity(1, "a number without a unit", low=-math.inf)
        ordered = sorted((checked(f"An image in the schedule of {name}", whole(0), x), x) for x in factors)
        clean[name] = {
            round(image * scale): checked(f"A factor in the schedule of {name}", number, factors[given])
            for image, given in ordered
        }
    return clean


def schedules_of(name: str, parameters: Parameters, schedule: Mapping[str, Factors]) -> list[Factors]:
    """Those that apply to a name. F_from and the late factors are short ways to write one."""
    found = [schedule[name]] if name in schedule else []
    if name == "eta_F" and parameters.F_from:
        found.append({0: 0.0, parameters.F_from: 1.0})
    if name.startswith("eta_") and (late := getattr(parameters, name.replace("eta_", "late_factor_"), 1)) != 1:
        found.append({parameters.late_from: late})
    return found


def product(schedules: list[Factors]) -> Factors:
    def at(image: int, factors: Factors) -> float:
        return [1.0, *(factors[start] for start in sorted(factors) if start <= image)][-1]

    return {image: math.prod(at(image, x) for x in schedules) for image in sorted({0}.union(*schedules))}
