"""A schedule multiplies a learning rate or a constant by a factor that changes at given images."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ...support.errors import DendbalError, unknown
from ...support.notices import notice
from ...support.part_name import PartName
from .parameters import Parameters
from .values import checked, quantity, whole

Factors = dict[int, float]  # The factor from each image on. Before the first, it is 1.
Change = tuple[Any, Any]  # An image and a factor, as the user wrote them.
Schedules = Mapping[tuple[str, str], Factors]  # By the setting that made each, and the name that it multiplies.
MAX_CHANGES = 100


def check_schedule(schedule: object, names: Collection[str], scale: float) -> dict[PartName, Factors]:
    """Check a user's schedule, and multiply its images by `scale`. `names` are those that can have one.

    It is given as {name: {image: factor}}, or as text such as "eta_F 0:0 5000:1; eta_W 8000:0.5".
    """
    clean = {}
    for name, changes in _changes_by_name(schedule).items():
        if name not in names:
            raise unknown("name in the schedule:", name, names)
        if not 0 < len(changes) <= MAX_CHANGES:
            raise DendbalError(f"The schedule of {name} must have 1 to {MAX_CHANGES} changes.")
        clean[PartName(name)] = scaled_factors(f"{name} in the schedule", _checked_factors(name, changes), scale)
    return clean


def _changes_by_name(schedule: Any) -> dict[str, list[Change]]:
    """Read either form of a schedule. Rows of text that have the same name are merged."""
    changes: dict[str, list[Change]] = {}
    try:
        if isinstance(schedule, str):
            rows = [row.split() for row in schedule.split(";") if row.strip()]
            for name, *words in rows:
                pairs = [word.split(":") for word in words]
                changes.setdefault(name, []).extend((image, factor) for image, factor in pairs)
        elif schedule:
            for name, factors in schedule.items():
                pairs = factors.items() if hasattr(factors, "items") else factors
                changes[name] = [(image, factor) for image, factor in pairs]
    except (AttributeError, TypeError, ValueError):
        raise DendbalError(
            "schedule must be {name: {image: factor}}, or text such as 'eta_F 0:0 5000:1', "
            f"not {repr(schedule)[:200]}."
        ) from None
    return changes


def _checked_factors(name: str, changes: list[Change]) -> Factors:
    """Turn the changes into numbers. An image may come twice only with the same factor."""
    any_number = quantity(1, "a number without a unit", low=-math.inf)
    factors: Factors = {}
    for given_image, given_factor in changes:
        image = checked(f"An image in the schedule of {name}", whole(0), given_image)
        factor = checked(f"A factor in the schedule of {name}", any_number, given_factor)
        if factors.setdefault(image, factor) != factor:
            raise DendbalError(
                f"The schedule of {name} gives image {image:,} twice, with the factors {factors[image]:g} "
                f"and {factor:g}."
            )
    return factors


def scaled_factors(setting: str, factors: Factors, scale: float) -> Factors:
    """Multiply the images by `scale`. Warn of each factor that is then left with no image of its own."""
    scaled: Factors = {}
    previous_image, previous_factor = 0, 1.0
    for image, factor in sorted(factors.items()):
        is_squeezed_out = previous_image < image and round(previous_image * scale) == round(image * scale)
        if is_squeezed_out and factor != previous_factor:
            notice(
                "rounded",
                f"{setting} loses its factor {previous_factor:g}: at scale = {scale:g}, the images {previous_image:,} "
                f"and {image:,} both become image {round(image * scale):,}.",
            )
        scaled[round(image * scale)] = factor
        previous_image, previous_factor = image, factor
    return scaled


def schedules_by_setting(name: str, parameters: Parameters, schedule: Mapping[Any, Factors]) -> dict[str, Factors]:
    """The schedules of a value, each under the setting that made it: "schedule", "F_from" or a late factor."""
    found = {}
    if name in schedule:
        found["schedule"] = schedule[name]
    if name == "eta_F" and parameters.F_from:
        found["F_from"] = {0: 0.0, parameters.F_from: 1.0}
    if name.startswith("eta_"):
        setting = name.replace("eta_", "late_factor_")
        late_factor = getattr(parameters, setting, 1)
        if late_factor != 1:
            found[setting] = {parameters.late_from: late_factor}
    return found


def factor_at(image: int, factors: Factors) -> float:
    """The factor that holds at an image."""
    begun = [start for start in factors if start <= image]
    return factors[max(begun)] if begun else 1.0


def product(schedules: list[Factors]) -> Factors:
    """One schedule, starting at image 0, that does what several do together."""
    images = sorted({0}.union(*schedules))
    return {image: math.prod(factor_at(image, factors) for factors in schedules) for image in images}
