"""The paper's parameter tables. Learning rates are per millisecond."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from brian2 import Hz, ms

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
INPUT_SIZE = 15.0  # The mean squared length of a bars image, which the model's settings suit.
# The journal's speech task.
SOUND: dict[str, Any] = dict(neurons=100, rate=5 * Hz, dt=0.05 * ms, presentation=5 * ms, fade=5 * ms)
SOUND |= dict(images=1_000_000, test_images=4000, eta_du=1.4e-6)
SOUND_SPEED = 4.2  # Its learning rates over those of the custom task.


class Inputs(NamedTuple):
    """What the settings for a user's data follow from."""

    size: float = INPUT_SIZE  # The mean squared length.
    leading: float = 4.0  # The mean square along the strongest direction.
    is_signed: bool = False
    is_sound: bool = False


def for_inputs(inputs: Inputs, preset: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Potentials grow with the inputs' square. docs/data.md gives the reasons for these rules."""
    found: dict[str, Any] = dict(dt=0.25 * ms, du=0.01 * inputs.size)
    if inputs.is_sound or "delay" in given:
        found["dt"] = (SOUND if inputs.is_sound else TASKS["custom"])["dt"]
    elif not inputs.is_signed and inputs.leading > inputs.size / 2:
        found["dt"] = 0.1 * ms
    if inputs.is_sound:  # At the journal's 0.008 of the size, somatic learning collapses.
        found["du"] = 0.02 * inputs.size
    if inputs.is_signed:
        slower = max(1, float(25 * Hz / given.get("rate", 25 * Hz)))
        found |= dict(rate=25 * Hz, du=0.2 * inputs.leading * slower**0.5)
        if preset == "somatic":
            found |= dict(eta_F=2e-5, eta_W=4e-4, start_spread=float(f"{0.065 * inputs.size**0.5:.2g}"))
    du, step = float(f"{found['du']:.2g}"), float(given.get("dt", found["dt"]) / ms)
    start, speed = (2, 0.04) if inputs.is_signed else (3, 0.02) if inputs.is_sound else (10, 0.13)
    return found | dict(du=du, du_start=start * du, eta_T=speed * du * min(0.25 / step, 4))


# Parameters that mean something to some tasks only.
TASK_OPTIONS = {
    "bars": {"size", "p"},
    "mnist": {"size", "digits"},
    "scenes": {"size"},
    "custom": {"test_share", "shuffle", "variable", "axis", "header"}
    | {"prepare", "columns", "shape", "labels", "test_data", "test_labels"},
}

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
# A custom run is a tenth as long as one on bars, so what is slow there is ten times as fast.
LEARNING["custom"] = LEARNING["bars"] | {
    "slow": LEARNING["bars"]["slow"] | dict(eta_F=1e-6, eta_du=1.4e-6),
    "decay": LEARNING["bars"]["decay"] | dict(F_from=1000),
}
