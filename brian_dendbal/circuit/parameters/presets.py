"""The paper's parameter tables. Learning rates are per millisecond."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from brian2 import Hz, Quantity, ms, second

from ...support.part_name import PartName
from .parameters import Parameters
from .reading import READING_DEFAULTS
from .spike_rows import MAX_STEPS

SCENES_POPULATION_RATE = 1000 * Hz

TASKS: dict[str, dict[str, Any]] = {
    "bars": dict(images=1_000_000, dt=1 * ms, rate=15 * Hz, du=0.1, eta_du=7e-8, size=8),
    "mnist": dict(images=120_000, neurons=9, dt=0.1 * ms, rate=20 * Hz, du=0.1, size=16),
    "scenes": dict(
        images=1_500_000,
        test_images=2000,
        neurons=100,
        dt=0.2 * ms,
        du=0.13,
        eta_du=7e-8,
        size=8,
        late_from=60_000,
        late_factor_T=4 / 6,
        late_factor_F=3 / 4,
        late_factor_I=3 / 4,
        late_factor_W=7 / 10,
        late_factor_D=3 / 4,
    ),
    "custom": dict(neurons=16, dt=0.5 * ms, rate=15 * Hz, du=0.1, eta_du=7e-7),
}
# How the authors' runs on scenes differ from their table. They kept thresholds in units of du, which ends at 0.13.
# A field then runs away far less often. In a shorter run, thresholds as slow as these could not follow the annealing.
FULL_LENGTH_SCENES: dict[str, Any] = dict(eta_du=1.4e-7, late_from=200_000, late_factor_T=4 / 6 * 0.13)
INPUT_SIZE = 15.0  # The mean squared length of a bars image, which the model's settings suit.
# The defaults for sound, from the journal paper's speech task.
SOUND: dict[str, Any] = dict(
    neurons=100,
    rate=5 * Hz,
    dt=0.05 * ms,
    presentation=5 * ms,
    fade=5 * ms,
    images=1_000_000,
    test_images=4000,
    eta_du=1.4e-6,
)
SOUND_SPEED = 4.2  # The learning rates for sound are this many times those of the custom task.
COUNTS_SPEED = 0.25  # The same for counts of spikes. At higher rates, the fields follow the noise of single units.
SPIKE_BIN, SMOOTHED_BIN = 50 * ms, 10 * ms  # The default presentations for counts of spikes, and for their traces.
MOST_SAMPLES = 10_000_000  # The default length of a run on a fast recording.
LARGEST_THRESHOLD_STEP = 0.1  # What one spike may add to a threshold by default, as a share of du.


class Inputs(NamedTuple):
    """Statistics of a user's prepared inputs, from which the default parameters are chosen."""

    size: float = INPUT_SIZE  # The mean squared length.
    leading: float = 4.0  # The mean square along the strongest direction.
    is_signed: bool = False
    is_sound: bool = False
    interval: float | None = None  # The seconds from one sample of a recording, or one bin of spikes, to the next.
    are_counts: bool = False  # Counts of spikes, which are separate patterns and no smooth signal.


def for_recorded_spikes(given: Mapping[str, Any]) -> dict[str, Any]:
    """The timing for a circuit with Recorded units. A presentation is a stretch of the recording."""
    dt = given.get("dt", TASKS["custom"]["dt"])
    presentation = given.get("presentation", MAX_STEPS * dt)
    return dict(dt=dt, presentation=presentation, fade=0 * ms, shuffle=False, test_images=_test_images(presentation))


def for_samples(inputs: Inputs, given: Mapping[str, Any]) -> dict[str, Any]:
    """The timing that shows a recording at its own speed, in whole steps."""
    assert inputs.interval
    presentation = inputs.interval * second
    chosen = dict(presentation=presentation, test_images=_test_images(presentation))
    chosen |= {} if inputs.are_counts else dict(fade=presentation)
    if "dt" not in given and not _has_delay(given):
        chosen["dt"] = presentation / math.ceil(float(presentation / _time_step(inputs, given)) - 1e-9)
    return chosen | ({"images": MOST_SAMPLES} if presentation < 1 * ms else {})


def _test_images(presentation: Quantity) -> int:
    """Enough for 20 s, and at least the usual number."""
    return int(min(max(1000, round(float(20 * second / presentation))), 100_000))


def thresholds_for_annealing(scaled: Parameters, rate: Quantity, keeps_start: bool) -> dict[str, Any]:
    """The eta_T, and if need be the du_start, with which thresholds sink as fast as the falling noise asks.

    At u = 0 a threshold must stay at -du*logit(rate*dt). A silent neuron's sinks by eta_T*dt*rate in each second.
    """
    chance = float(rate * scaled.dt)
    if not 0 < chance < 0.5 or scaled.du_start <= scaled.du:
        return {}
    # The noise falls this fast only at first, so most of that speed is enough.
    per_du = 0.8 * math.log((1 - chance) / chance) * scaled.eta_du / chance
    needed, highest = per_du * (scaled.du_start - scaled.du), LARGEST_THRESHOLD_STEP * scaled.du / scaled.dt
    if needed <= scaled.eta_T or highest <= scaled.eta_T:
        return {}
    if needed <= highest or keeps_start:
        return {"eta_T": min(needed, highest)}
    return {"eta_T": highest, "du_start": scaled.du + float(highest / per_du)}


def for_inputs(inputs: Inputs, preset: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Choose the time step, the noise du and the threshold's learning rate that suit a user's inputs.

    Potentials grow with the square of the inputs, so du and eta_T must too. docs/data-formats.md gives the
    reasons for the numbers. `given` holds the user's own settings.
    """
    chosen: dict[str, Any] = {"dt": _time_step(inputs, given)}
    if inputs.is_signed:
        rate_ratio = max(1, float(25 * Hz / given.get("rate", 25 * Hz)))  # A lower rate needs more noise.
        chosen["du"] = 0.2 * inputs.leading * rate_ratio**0.5
        chosen["rate"] = 25 * Hz
        if preset == "somatic":
            chosen |= dict(eta_F=2e-5, eta_W=4e-4, start_spread=_two_digits(0.065 * inputs.size**0.5))
        elif inputs.are_counts and preset in ("analytic", "simultaneous"):
            rates = LEARNING["custom"][preset]
            chosen |= {name: COUNTS_SPEED * rate for name, rate in rates.items() if name != "eta_T"}
        du_start_per_du = 2
        eta_T_per_du = 0.04
    elif inputs.is_sound:
        chosen["du"] = 0.02 * inputs.size  # At the journal's 0.008 of the size, somatic learning can collapse.
        du_start_per_du = 3
        eta_T_per_du = 0.02
    else:
        chosen["du"] = 0.01 * inputs.size
        du_start_per_du = 10
        eta_T_per_du = 0.13
    du = _two_digits(chosen["du"])
    dt_in_ms = float(given.get("dt", chosen["dt"]) / ms)
    return chosen | dict(du=du, du_start=du_start_per_du * du, eta_T=eta_T_per_du * du * min(0.25 / dt_in_ms, 4))


def _time_step(inputs: Inputs, given: Mapping[str, object]) -> Quantity:
    """Choose the default dt for a user's inputs."""
    if inputs.is_sound:
        return SOUND["dt"]
    if _has_delay(given):  # A delay must be whole steps, and it was checked against this dt.
        return TASKS["custom"]["dt"]
    if not inputs.is_signed and inputs.leading > inputs.size / 2:  # One direction dominates the inputs.
        return 0.1 * ms
    return 0.25 * ms


def _has_delay(given: Mapping[str, object]) -> bool:
    return any(PartName(name).name == "delay" for name in given)


def _two_digits(value: float) -> float:
    """Round to two significant digits."""
    return float(f"{value:.2g}")


# Parameters that mean something to some tasks only.
TASK_OPTIONS = {
    "bars": {"size", "p"},
    "mnist": {"size", "digits"},
    "scenes": {"size"},
    "custom": {"test_share", "shuffle", "prepare", *READING_DEFAULTS},
}

# The learning rates, by task and then by scheme.
LEARNING: dict[str, dict[str, dict[str, Any]]] = {
    "bars": {
        "somatic": dict(eta_T=1e-2, eta_F=5e-5, eta_W=1e-4, eta_D=5e-5),
        "analytic": dict(eta_T=1e-2, eta_D=5e-5),
        "simultaneous": dict(eta_T=1e-2, eta_F=5e-5, eta_W=1e-4, eta_D=5e-5),
        # The authors' runs annealed twice as fast as their table says. Only this scheme needs it to finish.
        "slow": dict(eta_T=1e-2, eta_F=1e-7, eta_I=5e-5, eta_W=5e-5, eta_D=5e-5, eta_du=1.4e-7),
        "decay": dict(eta_T=1e-2, eta_F=2e-5, eta_W=1e-4, eta_D=5e-5, F_from=10_000),
    },
    "mnist": {
        "somatic": dict(eta_T=5e-3, eta_F=5e-6, eta_W=1e-5, eta_D=5e-6),
        "analytic": dict(eta_T=5e-3, eta_D=5e-6),
        "simultaneous": dict(eta_T=3e-3, eta_F=3e-6, eta_W=6e-6, eta_D=3e-6),
        "slow": dict(eta_T=5e-3, eta_F=4e-7, eta_I=4e-5, eta_W=4e-5, eta_D=5e-6),
        # At the journal's eta_F of 2e-6, F would need eight times the run's length.
        "decay": dict(eta_T=3e-3, eta_F=1e-5, eta_W=6e-5, eta_D=3e-6, F_from=5000),
    },
    "scenes": {
        "somatic": dict(eta_T=6e-3, eta_F=4e-5, eta_W=1e-4, eta_D=4e-5),
        "analytic": dict(eta_T=6e-3, eta_D=4e-5),
        # The paper has no rates for these three. They keep the ratios of its bars table.
        "simultaneous": dict(eta_T=6e-3, eta_F=4e-5, eta_W=8e-5, eta_D=4e-5),
        "slow": dict(eta_T=6e-3, eta_F=8e-8, eta_I=4e-5, eta_W=4e-5, eta_D=4e-5, late_factor_W=3 / 4),
        "decay": dict(eta_T=6e-3, eta_F=1.6e-5, eta_W=8e-5, eta_D=4e-5, F_from=10_000),
    },
}
# A custom run is a tenth as long as one on bars, so the slowest processes are made ten times as fast.
LEARNING["custom"] = LEARNING["bars"] | {
    "slow": LEARNING["bars"]["slow"] | dict(eta_F=1e-6, eta_du=1.4e-6),
    "decay": LEARNING["bars"]["decay"] | dict(F_from=1000),
}
