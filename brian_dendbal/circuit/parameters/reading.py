"""The settings that say how a user's data is read. They are the arguments of `read`, and no part of the model."""

import math
from dataclasses import dataclass, fields
from typing import Any

from brian2 import Hz, Quantity, ms

from ...support.equality import same
from ...support.errors import DendbalError
from . import values
from .values import checked, optional, setting, whole


@dataclass(frozen=True)
class Reading:
    """What to take from a source, and on which clock. `read` explains each setting."""

    # Where the numbers are.
    variable: str | None = setting(None, optional(str))
    axis: int | None = setting(None, optional(whole(-4, 3)))
    trial_axis: int | None = setting(None, optional(whole(-4, 3)))
    header: bool | None = setting(None, optional(values.flag))
    columns: tuple[str, ...] | None = setting(None, optional(values.column_selection))
    shape: tuple[int, ...] | None = setting(None, optional(values.image_shape))
    labels: str | None = setting(None, optional(values.name_or_path))
    test_data: str | None = setting(None, optional(values.name_or_path))
    test_labels: str | None = setting(None, optional(values.name_or_path))

    # Which inputs to keep.
    names: tuple[str, ...] | None = setting(None, optional(values.name_list))
    quality: tuple[str, ...] | None = setting(None, optional(values.name_list))
    skip_nan: bool = setting(False, values.flag)

    # The clock.
    sampling_rate: Quantity | None = setting(None, optional(values.frequency), Hz)
    interval: tuple[Quantity | None, Quantity | None] | None = setting(None, optional(values.time_range))
    resample: Quantity | None = setting(None, optional(values.frequency), Hz)
    bin: Quantity | None = setting(None, optional(values.duration), ms)
    smoothing: Quantity | None = setting(None, optional(values.duration), ms)
    double_spikes: str = setting("delay", values.one_of("delay", "merge"))

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, checked(item.name, item.metadata["check"], getattr(self, item.name)))
        if self.bin and self.resample:
            raise DendbalError("Give either bin or resample: both say how long one pattern lasts.")

    @property
    def limits(self) -> tuple[float, float]:
        """The interval in seconds. An open end is infinite."""
        start, stop = self.interval or (None, None)
        return -math.inf if start is None else float(start), math.inf if stop is None else float(stop)

    @property
    def pattern_seconds(self) -> float | None:
        """How long one pattern is to last, if that is set."""
        if self.resample:
            return 1 / float(self.resample)
        return float(self.bin) if self.bin else None

    def reading_settings(self) -> dict[str, Any]:
        """The settings for reading that differ from their defaults."""
        given = {name: getattr(self, name) for name in READING_DEFAULTS}
        return {name: value for name, value in given.items() if not same(value, READING_DEFAULTS[name])}


READING_DEFAULTS = vars(Reading())
