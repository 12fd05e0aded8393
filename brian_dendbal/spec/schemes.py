"""The neuron and the learning rules, as Brian2 strings. Every form and protocol is built from these."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from brian2 import Quantity

from ..errors import DendbalError, unknown
from .values import checked, optional, time_span

BALANCE = "dW/dt = -eta_W*z_k*u : 1"
DECODER = "dD/dt = eta_D*z_k*u : 1"
FLOORED_INVERSE = "inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1"


@dataclass(frozen=True)
class Neuron:
    """What a neuron adds to its potential `u`, its trace `z` and its adaptive threshold `T`.

    The default threshold is escape noise: it holds with probability sig((u - T)/du).
    """

    equations: str = ""
    threshold: str = "u > T + du*logit(rand())"
    reset: str = ""
    refractory: Quantity | None = None

    def __post_init__(self) -> None:
        refractory = checked("refractory", optional(time_span), self.refractory)
        object.__setattr__(self, "refractory", refractory if refractory else None)


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A way to learn. Make your own with `SCHEMES[name].variant(...)`.

    A rule may read `x_i`, `z_j` (the neuron's own trace), `z_k` (the inhibiting neuron's), the potential
    `u` and excitatory `drive` of its compartment, the learning rates, and the `constants`.
    """

    name: str
    feedforward: str | None  # The rule for F. With no rules at all, F and W follow from the decoder.
    dendritic: str | None = None  # The rule for W on each dendritic compartment.
    somatic: str | None = None  # The rule for W on the soma. If present, these weights decide spiking.
    clustered: str | None = None  # The rule for F where inputs share a compartment.
    neuron: Neuron = Neuron()
    constants: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)  # Variables that do not start at zero.
    preset: str = "simultaneous"  # Whose learning rates are the defaults.

    def __post_init__(self) -> None:
        if bool(self.feedforward) != bool(self.dendritic or self.somatic):
            raise DendbalError(
                f"Scheme '{self.name}' needs a feedforward rule together with a dendritic or a somatic one."
            )

    def variant(self, name: str, **changes: Any) -> "Scheme":
        """A copy that differs in `changes`. `constants` and `initial` add to the present ones."""
        for key in changes.keys() - vars(self).keys():
            raise unknown("part of a scheme", key, vars(self))
        for key in ("constants", "initial"):
            changes[key] = {**getattr(self, key), **changes.get(key, {})}
        if "feedforward" in changes:
            changes.setdefault("clustered", None)  # It was derived from the rule that is being replaced.
        return replace(self, name=name, **changes)

    @property
    def analytic(self) -> bool:
        return not self.feedforward


SCHEMES: Mapping[str, Scheme] = {
    scheme.name: replace(scheme, preset=scheme.name)
    for scheme in (
        Scheme(name="somatic", feedforward="dF/dt = eta_F*z_j*(x_i - F*z_j) : 1", somatic=BALANCE),
        Scheme(name="analytic", feedforward=None),
        Scheme(
            name="simultaneous",
            feedforward=f"dF/dt = eta_F*z_j*(x_i + (u - F*x_i)*inverse_F) : 1\n{FLOORED_INVERSE}",
            clustered="dF/dt = eta_F*z_j*(x_i + (u - drive)*inverse_F) : 1\n"
            "inverse_F = F/clip(sqrt(sum_F2), 1e-150, inf)/clip(sqrt(sum_F2), F_min, inf) : 1",
            dendritic=BALANCE,
            constants={"F_min": 0.002},
        ),
        Scheme(
            name="slow",
            feedforward="dF/dt = eta_F*(I/F - F) : 1\ndI/dt = eta_I*z_j*u : 1",
            dendritic=BALANCE,
            initial={"F": 0.001, "I": 0.001},
        ),
        Scheme(
            name="decay",
            feedforward=f"dF/dt = eta_F*(z_j*u*inverse_F - weight_decay*F) : 1\n{FLOORED_INVERSE}",
            dendritic="dW/dt = -eta_W*(z_k*u + weight_decay*W) : 1",
            constants={"F_min": 0.002, "weight_decay": 0.005},
            initial={"F": 0.001},
        ),
    )
}


def find_scheme(scheme: str | Scheme) -> Scheme:
    if isinstance(scheme, Scheme):
        return scheme
    if scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    return SCHEMES[scheme]
