"""Every parameter of a run, with its unit and its range."""

from dataclasses import dataclass, fields

import numpy as np
from brian2 import Hz, Quantity, ms

from ...definition.inputs import fade_profile
from ...definition.neurons import first_noise_level
from ...support.errors import DendbalError
from . import values
from .preparation import recipe
from .reading import Reading
from .values import MAX_NEURONS, Check, fraction, learning_rate, non_negative, optional, setting, whole

RATES = ("eta_T", "eta_F", "eta_I", "eta_W", "eta_D", "eta_C")
MAX_SNAPSHOTS = 1000
MAX_DELAY_STEPS = 1000
MAX_PRESENTATION_STEPS = 1_000_000


@dataclass(frozen=True)
class Parameters(Reading):
    """The values of one run, after presets and scaling, beside those for reading. docs/model.md explains each."""

    neurons: int = setting(16, whole(1, MAX_NEURONS))
    dt: Quantity = setting(1 * ms, values.duration)
    tau: Quantity = setting(10 * ms, values.duration)
    delay: Quantity | None = setting(None, optional(values.duration), ms)
    rate: Quantity = setting(15 * Hz, values.frequency)
    du: float = setting(0.1, non_negative)
    du_start: float = setting(1.0, non_negative)
    eta_du: Quantity = setting(0 / ms, learning_rate)

    eta_T: Quantity = setting(0 / ms, learning_rate)
    eta_F: Quantity = setting(0 / ms, learning_rate)
    eta_I: Quantity = setting(0 / ms, learning_rate)
    eta_W: Quantity = setting(0 / ms, learning_rate)
    eta_D: Quantity = setting(0 / ms, learning_rate)
    F_from: int = setting(0, whole(0))
    late_from: int = setting(0, whole(0))
    late_factor_T: float = setting(1.0, non_negative)
    late_factor_F: float = setting(1.0, non_negative)
    late_factor_I: float = setting(1.0, non_negative)
    late_factor_W: float = setting(1.0, non_negative)
    late_factor_D: float = setting(1.0, non_negative)
    random_start: bool = setting(False, values.flag)

    compartments: int | None = setting(None, optional(whole(1)))
    grouping: str = setting("neighbours", values.one_of("neighbours", "random"))
    pruned: float = setting(0.0, fraction)
    prune_from: int = setting(4000, whole(0))
    prune_every: int = setting(100, whole(1))
    eta_C: Quantity = setting(9e-5 / ms, learning_rate)

    images: int = setting(100_000, whole(1))
    test_images: int = setting(1000, whole(1, 100_000))
    test_every: int = setting(5000, whole(1))
    presentation: Quantity = setting(100 * ms, values.duration)
    fade: Quantity = setting(30 * ms, values.time_span)
    window: Quantity = setting(100 * ms, values.duration)

    size: int = setting(8, whole(2, 256))
    p: float = setting(0.8, fraction)
    digits: tuple[int, ...] = setting((0, 1, 2), values.digit_set)
    test_share: float = setting(0.1, values.quantity(1, "a number above 0, up to 0.9", above=0, high=0.9))
    shuffle: bool = setting(True, values.flag)
    prepare: str | None = setting(None, optional(recipe))
    start_spread: float | None = setting(None, optional(non_negative))
    snapshots: int | None = setting(None, optional(whole(2, MAX_SNAPSHOTS)))
    radius: int | None = setting(None, optional(whole(0, 10_000)))
    one_spike_per_step: bool = setting(False, values.flag)
    silence: tuple[int, ...] | dict[str, tuple[int, ...]] = setting((), values.neuron_choice)

    def __post_init__(self) -> None:
        super().__post_init__()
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

    def steps_of_delay(self, name: str, delay: Quantity, least: int = 1) -> np.ndarray:
        """One delay, or an array of them, in steps. `name` is for the error."""
        steps = np.asarray(delay / self.dt)
        rounded = np.rint(steps)
        is_wrong = (abs(steps - rounded) > 1e-6) | (rounded < least) | (rounded > MAX_DELAY_STEPS)
        if is_wrong.any():
            raise DendbalError(
                f"{name} = {steps[is_wrong][0] * self.dt} must be {least} to {MAX_DELAY_STEPS:,} whole steps of "
                f"dt = {self.dt}."
            )
        return rounded.astype(int)

    @property
    def presentation_steps(self) -> int:
        return round(float(self.presentation) / float(self.dt))

    @property
    def delay_steps(self) -> int:
        return 1 if self.delay is None else round(float(self.delay) / float(self.dt))

    @property
    def spike_probability(self) -> float:
        """The probability of a spike in one step, at the target rate."""
        return float(self.rate) * float(self.dt)

    @property
    def fade_steps(self) -> float:
        """For how many steps of a presentation the image fades. It need not be a whole number."""
        steps = self.presentation_steps
        return min(steps, round(steps * (float(self.fade) / float(self.presentation)), 9))

    def fade_profile(self) -> np.ndarray:
        """Return the next image's share of the input, from 0 to 1, at each step of a presentation."""
        return fade_profile(self.presentation_steps, self.fade_steps)

    @property
    def first_du(self) -> float:
        """The noise level at the start of a run."""
        return first_noise_level(self.du_start, self.du, float(self.eta_du))


CHECKS: dict[str, Check] = {item.name: item.metadata["check"] for item in fields(Parameters)}
UNITS = {item.name: item.metadata["unit"] for item in fields(Parameters) if item.metadata["unit"] is not None}
