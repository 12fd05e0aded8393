"""Every parameter of a run, with its unit and its range."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from brian2 import Hz, Quantity, ms

from ...definition.inputs import fade_profile
from ...definition.neurons import first_noise_level
from ...support.errors import DendbalError
from . import values
from .preparation import recipe
from .values import Check, checked, fraction, learning_rate, non_negative, optional, whole

RATES = ("eta_T", "eta_F", "eta_I", "eta_W", "eta_D", "eta_C")
MAX_NEURONS = 1_000_000
MAX_SNAPSHOTS = 1000
MAX_DELAY_STEPS = 1000
MAX_PRESENTATION_STEPS = 1_000_000


def _parameter(default: object, check: Check, unit: Quantity | None = None) -> Any:
    """Declare a field with its check. `unit` is needed only if the default is None and so does not show it."""
    if isinstance(default, Quantity):
        unit = default
    # A Quantity is mutable, so dataclasses would refuse it as a plain default.
    return field(default_factory=lambda: default, metadata={"check": check, "unit": unit})


@dataclass(frozen=True)
class Parameters:
    """The values of one run, after presets and scaling. docs/model.md explains each."""

    neurons: int = _parameter(16, whole(1, MAX_NEURONS))
    dt: Quantity = _parameter(1 * ms, values.duration)
    tau: Quantity = _parameter(10 * ms, values.duration)
    delay: Quantity | None = _parameter(None, optional(values.duration), ms)
    rate: Quantity = _parameter(15 * Hz, values.frequency)
    du: float = _parameter(0.1, non_negative)
    du_start: float = _parameter(1.0, non_negative)
    eta_du: Quantity = _parameter(0 / ms, learning_rate)

    eta_T: Quantity = _parameter(0 / ms, learning_rate)
    eta_F: Quantity = _parameter(0 / ms, learning_rate)
    eta_I: Quantity = _parameter(0 / ms, learning_rate)
    eta_W: Quantity = _parameter(0 / ms, learning_rate)
    eta_D: Quantity = _parameter(0 / ms, learning_rate)
    F_from: int = _parameter(0, whole(0))
    late_from: int = _parameter(0, whole(0))
    late_factor_T: float = _parameter(1.0, non_negative)
    late_factor_F: float = _parameter(1.0, non_negative)
    late_factor_I: float = _parameter(1.0, non_negative)
    late_factor_W: float = _parameter(1.0, non_negative)
    late_factor_D: float = _parameter(1.0, non_negative)
    random_start: bool = _parameter(False, values.flag)

    compartments: int | None = _parameter(None, optional(whole(1)))
    grouping: str = _parameter("neighbours", values.one_of("neighbours", "random"))
    pruned: float = _parameter(0.0, fraction)
    prune_from: int = _parameter(4000, whole(0))
    prune_every: int = _parameter(100, whole(1))
    eta_C: Quantity = _parameter(9e-5 / ms, learning_rate)

    images: int = _parameter(100_000, whole(1))
    test_images: int = _parameter(1000, whole(1, 100_000))
    test_every: int = _parameter(5000, whole(1))
    presentation: Quantity = _parameter(100 * ms, values.duration)
    fade: Quantity = _parameter(30 * ms, values.time_span)
    window: Quantity = _parameter(100 * ms, values.duration)

    size: int = _parameter(8, whole(2, 256))
    p: float = _parameter(0.8, fraction)
    digits: tuple[int, ...] = _parameter((0, 1, 2), values.digit_set)
    test_share: float = _parameter(0.1, values.quantity(1, "a number above 0, up to 0.9", above=0, high=0.9))
    shuffle: bool = _parameter(True, values.flag)
    variable: str | None = _parameter(None, optional(str))
    axis: int | None = _parameter(None, optional(whole(-4, 3)))
    header: bool | None = _parameter(None, optional(values.flag))

    prepare: str | None = _parameter(None, optional(recipe))
    columns: tuple[str, ...] | None = _parameter(None, optional(values.column_selection))
    shape: tuple[int, ...] | None = _parameter(None, optional(values.image_shape))
    labels: str | None = _parameter(None, optional(values.name_or_path))
    test_data: str | None = _parameter(None, optional(values.name_or_path))
    test_labels: str | None = _parameter(None, optional(values.name_or_path))
    start_spread: float | None = _parameter(None, optional(non_negative))
    snapshots: int | None = _parameter(None, optional(whole(2, MAX_SNAPSHOTS)))
    radius: int | None = _parameter(None, optional(whole(0, 10_000)))
    smoothing: Quantity | None = _parameter(None, optional(values.duration), ms)
    one_spike_per_step: bool = _parameter(False, values.flag)

    def __post_init__(self) -> None:
        for name, check in CHECKS.items():
            object.__setattr__(self, name, checked(name, check, getattr(self, name)))
        self._check_times()

    def _check_times(self) -> None:
        """Refuse times and rates that are each valid, but do not fit the time step or each other."""
        if self.spike_probability >= 1:
            raise DendbalError(f"rate = {self.rate} is one spike per step or more at dt = {self.dt}.")
        if self.dt > 10 * self.tau:
            raise DendbalError(f"dt = {self.dt} is more than ten times tau = {self.tau}.")
        if not 1 <= self.presentation_steps <= MAX_PRESENTATION_STEPS:
            raise DendbalError(
                f"presentation = {self.presentation} must be 1 to {MAX_PRESENTATION_STEPS:,} steps of dt = {self.dt}."
            )
        if self.fade > self.presentation * (1 + 1e-9):
            raise DendbalError(f"fade = {self.fade} is longer than presentation = {self.presentation}.")
        if self.eta_du * self.dt > 1:
            raise DendbalError("eta_du, divided by the scale, anneals the noise in less than one step.")
        if self.delay is not None:
            self.steps_of_delay("delay", self.delay)

    def steps_of_delay(self, name: str, delay: Quantity) -> np.ndarray:
        """One delay, or an array of them, in steps. `name` is for the error."""
        steps = np.asarray(delay / self.dt)
        rounded = np.rint(steps)
        is_wrong = (abs(steps - rounded) > 1e-6) | (rounded < 1) | (rounded > MAX_DELAY_STEPS)
        if is_wrong.any():
            raise DendbalError(
                f"{name} = {steps[is_wrong][0] * self.dt} must be 1 to {MAX_DELAY_STEPS:,} whole steps of "
                f"dt = {self.dt}."
            )
        return rounded.astype(int)

    @property
    def presentation_steps(self) -> int:
        return round(float(self.presentation / self.dt))

    @property
    def delay_steps(self) -> int:
        return 1 if self.delay is None else round(float(self.delay / self.dt))

    @property
    def spike_probability(self) -> float:
        """The probability of a spike in one step, at the target rate."""
        return float(self.rate * self.dt)

    @property
    def fade_steps(self) -> float:
        """For how many steps of a presentation the image fades. It need not be a whole number."""
        steps = self.presentation_steps
        return min(steps, round(steps * float(self.fade / self.presentation), 9))

    def fade_profile(self) -> np.ndarray:
        """Return the next image's share of the input, from 0 to 1, at each step of a presentation."""
        return fade_profile(self.presentation_steps, self.fade_steps)

    @property
    def first_du(self) -> float:
        """The noise level at the start of a run."""
        return first_noise_level(self.du_start, self.du, float(self.eta_du))


CHECKS: dict[str, Check] = {item.name: item.metadata["check"] for item in fields(Parameters)}
UNITS = {item.name: item.metadata["unit"] for item in fields(Parameters) if item.metadata["unit"] is not None}
