"""The course of a trial: stimuli, the blanks between them, and the presentations as which the simulator shows both."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from brian2 import Quantity

from ...circuit.parameters import values
from ...circuit.parameters.parameters import Parameters
from ...support.errors import DendbalError

MAX_VALUES = 250_000_000


def steps_in(name: str, time: object, parameters: Parameters, least: int = 0) -> int:
    """A time as a checked whole number of steps."""
    steps = float(values.checked(name, values.time_span, time) / parameters.dt)
    if abs(steps - round(steps)) > 1e-6 or steps < least - 0.5:
        raise DendbalError(f"{name} = {time} must be {least} or more whole steps of dt = {parameters.dt}.")
    return round(steps)


@dataclass(frozen=True)
class Timing:
    """Each stimulus lasts for one presentation, and is followed by a blank. Each fades into what comes next.

    The simulator knows only presentations of one length. If the blank is not a whole number of them, it gets shorter
    ones, whose images are points on the same course.
    """

    parameters: Parameters
    blank: int  # In steps.

    def __post_init__(self) -> None:
        if 0 < self.blank < self.parameters.fade_steps:
            raise DendbalError(
                f"blank = {self.blank * self.parameters.dt} is shorter than fade = {self.parameters.fade}, for which "
                "it fades into the next stimulus. Lengthen it, or set fade=0*ms."
            )

    @property
    def shown(self) -> int:
        """The steps of a stimulus."""
        return self.parameters.presentation_steps

    @property
    def period(self) -> int:
        """The steps from one stimulus to the next."""
        return self.shown + self.blank

    @cached_property
    def piece(self) -> int:
        """The steps of one of the simulator's presentations."""
        fading = self.parameters.fade_steps
        if self.blank % self.shown == 0:
            return self.shown
        return math.gcd(self.shown, self.blank, int(fading)) if fading == int(fading) else 1

    def for_simulator(self) -> dict[str, Quantity]:
        """The simulator's presentation and fade, if they differ from the experiment's."""
        if self.piece == self.shown:
            return {}
        presentation = self.piece * self.parameters.dt
        return {"presentation": presentation, "fade": presentation if self.parameters.fade_steps else 0 * presentation}

    def images(self, stimuli: np.ndarray) -> np.ndarray:
        """The simulator's image at the start of each of its presentations."""
        if not self.blank:
            return stimuli
        if len(stimuli) * max(stimuli.shape[1], 1) * (self.period // self.piece) > MAX_VALUES:
            raise DendbalError(
                f"With these blanks, the stimuli have over {MAX_VALUES:,} values. Show fewer, or make the blank a "
                "whole number of presentations."
            )
        steps, fading = np.arange(0, self.period, self.piece)[:, None], self.parameters.fade_steps
        this = np.clip((self.shown - steps) / fading, 0, 1) if fading else steps < self.shown
        following = np.clip((steps - self.period + fading) / fading, 0, 1) if fading else 0 * steps
        images = this * stimuli[:, None] + following * np.roll(stimuli, -1, axis=0)[:, None]
        return images.reshape(len(stimuli) * len(steps), stimuli.shape[1])

    def stimulus_at(self, steps: np.ndarray) -> np.ndarray:
        """The number of the stimulus that is shown in each step of a trial, or -1 in a blank."""
        return np.where(steps % self.period < self.shown, steps // self.period, -1)
