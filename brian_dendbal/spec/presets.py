"""The paper's parameter tables. Learning rates are per millisecond."""

from typing import Any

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
DT = 0.1 * ms  # For a user's data. At longer steps, somatic learning collapses on some.
# The journal's speech task.
SOUND: dict[str, Any] = dict(neurons=100, rate=5 * Hz, dt=0.05 * ms, presentation=5 * ms, fade=5 * ms)
SOUND |= dict(images=1_000_000, test_images=4000, eta_du=1.4e-6)
SOUND_SPEED = 4.2  # Its learning rates over those of the custom task.


def for_inputs(size: float, dt: Any) -> dict[str, Any]:
    """Potentials grow with the inputs' mean squared length, and a threshold's steps with dt."""
    du = float(f"{0.01 * size:.2g}")
    return dict(dt=dt, du=du, du_start=10 * du, eta_T=du / 0.15 * 0.02 * min(float(0.2 * ms / dt), 4))


# Parameters that mean something to some tasks only.
TASK_OPTIONS = {
    "bars": {"size", "p"},
    "mnist": {"size", "digits"},
    "scenes": {"size"},
    "custom": {"test_share", "shuffle", "variable", "axis", "header"}
    | {"prepare", "columns", "shape", "labels", "test_data", "test_labels"},
}

RATES: dict[str, dict[str, dict[str, Any]]] = {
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
        "decay": dict(eta_T=3e-3, eta_F=2e-6, eta_W=6e-5, eta_D=3e-6, F_from=5000),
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
RATES["custom"] = RATES["bars"] | {
    "slow": RATES["bars"]["slow"] | dict(eta_F=1e-6, eta_du=1.4e-6),
    "decay": RATES["bars"]["decay"] | dict(F_from=1000),
}
