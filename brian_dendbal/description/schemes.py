"""The paper's networks: one population with its rules as Brian2 strings, each a circuit in short form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import DendbalError, explained, unknown
from .circuit import (
    INPUT,
    ROUNDING,
    Circuit,
    Dendrite,
    Neuron,
    Poisson,
    Population,
    Projection,
    Rule,
    as_rule,
    by_name,
    check_rule,
    check_title,
    notice_unread,
    with_rules_constants,
)
from .equality import same, same_fields
from .strings import as_text, parse

BALANCE = "dW/dt = -eta_W*z_k*u : 1"
DECODER = "dD/dt = eta_D*z_k*u : 1"
FLOORED_INVERSE = "inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1"
PRUNING_SPEED = 3
SMALL_START = 0.001  # For weights whose rule divides by them, or would never leave zero.
RuleOrText = Any  # A Rule, its equations alone, or None.
RULE_FIELDS = ("feedforward", "clustered", "dendritic", "somatic")
_TEXTS = (*RULE_FIELDS, "neuron", "dendrite")


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A way to learn. Make your own with `SCHEMES[name].variant(...)`.

    A rule may read `x_i`, `z_j` (the neuron's own trace), `z_k` (the inhibiting neuron's), the potential
    `u` and excitatory `drive` of its compartment, the learning rates, and the `constants`.
    """

    name: str
    feedforward: RuleOrText  # The rule for F. With no rules at all, F and W follow from the decoder.
    dendritic: RuleOrText = None  # The rule for W on each dendritic compartment.
    somatic: RuleOrText = None  # The rule for W on the soma. If present, these weights decide spiking.
    clustered: RuleOrText = None  # The rule for F where inputs share a compartment.
    neuron: Neuron = Neuron()
    dendrite: Dendrite | None = None
    input: Poisson | None = None  # Spikes in place of the pixels' values.
    constants: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, Any] = field(default_factory=dict)  # Variables that do not start at zero.
    preset: str = "simultaneous"  # Whose learning rates are the defaults.

    __eq__ = same_fields

    def __post_init__(self) -> None:
        check_title("scheme", self.name)
        if not isinstance(self.neuron, Neuron) or not isinstance(self.dendrite, Dendrite | None):
            raise DendbalError(f"The neuron and the dendrite of '{self.name}' must be a Neuron and a Dendrite.")
        by_name("initial", self.initial)
        for name in RULE_FIELDS:
            object.__setattr__(self, name, rule := as_text(getattr(self, name)))
            if rule and not isinstance(rule, str | Rule):
                raise DendbalError(f"{name} must be a Rule or its equations, not a {type(rule).__name__}.")
            if rule:
                check_rule(f"scheme '{self.name}', whose `{name}` is faulty", rule, self.dendrite)
        object.__setattr__(
            self, "constants", with_rules_constants(self.constants, (getattr(self, x) for x in RULE_FIELDS))
        )
        if bool(self.feedforward) != bool(self.dendritic or self.somatic):
            raise DendbalError(
                f"Scheme '{self.name}' needs a feedforward rule together with a dendritic or a somatic one."
            )
        if not isinstance(self.input, Poisson | None):
            raise DendbalError(f"The input of scheme '{self.name}' must be a Poisson, not {self.input!r}.")
        if not self.feedforward and (self.dendrite or self.input):
            raise DendbalError(f"Scheme '{self.name}' has no synapses of its own, so it takes no dendrite or input.")

    def variant(self, name: str, **changes: Any) -> "Scheme":
        """A copy that differs in `changes`. `constants` and `initial` add to the present ones."""
        for key in changes.keys() - vars(self).keys():
            raise unknown("part of a scheme", key, vars(self))
        if "feedforward" in changes:
            changes.setdefault("clustered", None)  # It was derived from the rule that is being replaced.
        # What a replaced rule has brought goes with it.
        replaced = [getattr(getattr(self, part), "constants", {}) for part in RULE_FIELDS if part in changes]
        kept = {
            name: value
            for name, value in self.constants.items()
            if not any(name in brought and same(brought[name], value, ROUNDING) for brought in replaced)
        }
        for key, present in (("constants", kept), ("initial", self.initial)):
            changes[key] = {**present, **by_name(key, changes.get(key, {}))}
        scheme = replace(self, name=name, **changes)
        notice_unread(scheme.constants.keys() - self.constants.keys(), scheme, *(vars(scheme)[x] for x in _TEXTS))
        return scheme


def as_circuit(scheme: Scheme | Circuit, shared: bool = False, pruned: bool = False) -> Circuit:
    """`shared` says that inputs share compartments."""
    if pruned and not getattr(scheme, "dendritic", None):
        raise DendbalError(f"pruned needs dendritic inhibition in a scheme, which '{scheme.name}' does not have.")
    if isinstance(scheme, Circuit):
        return scheme
    defined = {part: _defined(scheme, part) for part in RULE_FIELDS}
    dendrite = _dendrite(scheme, pruned)
    if shared and dendrite and not scheme.clustered:
        raise DendbalError(
            f"Scheme '{scheme.name}' has no rule for inputs that share a compartment. "
            "Use 'simultaneous', or give the scheme a `clustered` rule."
        )
    neurons = Population("neurons", neuron=scheme.neuron, dendrite=dendrite, tied=not scheme.feedforward)
    contacted = neurons.dendrites if dendrite else neurons
    used, spare = ("clustered", "feedforward") if shared and dendrite else ("feedforward", "clustered")
    dendritic, somatic = _with_pruning(scheme) if pruned else (scheme.dendritic, scheme.somatic)
    wiring: list[tuple[str, Any, Any, Any, str]] = [
        ("feedforward", scheme.input or INPUT, contacted, getattr(scheme, used), "F"),
        ("somatic", neurons, neurons, somatic, "W"),
        ("dendritic", neurons, contacted, dendritic, "W"),
    ]
    projections = [Projection(a, b, rule, name=name, weight=weight) for name, a, b, rule, weight in wiring if rule]
    unused = defined[spare] - defined[used]
    initial = {name: value for name, value in scheme.initial.items() if name not in unused}
    return Circuit(scheme.name, projections, decode=neurons, constants=scheme.constants, initial=initial)


def _defined(scheme: Scheme, part: str) -> set[str]:
    given = getattr(scheme, part)
    with explained(f"scheme '{scheme.name}', whose `{part}` is faulty"):
        return {line.name for line in parse(getattr(given, "equations", given) or "")}


def _dendrite(scheme: Scheme, pruned: bool) -> Dendrite | None:
    """Where the soma has inhibition of its own, that on the dendrites only shapes the learning of F."""
    dendrite = scheme.dendrite or (Dendrite() if scheme.dendritic else None)
    if not (isinstance(dendrite, Dendrite) and scheme.dendritic and (scheme.somatic or pruned)):
        return dendrite
    defined = _defined(scheme, "dendrite")
    if not defined & {"u", "output"}:
        return Dendrite(f"{dendrite.equations}\noutput = drive : 1")
    if pruned or "output" not in defined:
        raise DendbalError(
            f"Scheme '{scheme.name}' would inhibit twice, through its dendrite and on its soma. "
            "With a somatic rule, define the dendrite's `output`. Pruning needs the plain u and output."
        )
    return dendrite


def _with_pruning(scheme: Scheme) -> tuple[Rule, Rule]:
    """Pruned dendritic weights decay, and somatic weights of their own take over spiking.

    A pruned weight keeps its rule, far weaker than the decay, so that a later ranking can recall it.
    """
    dendritic, somatic = as_rule(scheme.dendritic), as_rule(scheme.somatic or scheme.dendritic)
    lines = {line.name: line for line in parse(dendritic.equations)}
    if "W" in lines:
        code = f"{lines['W'].code} - is_pruned*{PRUNING_SPEED}*eta_W*W"
        lines["W"] = replace(lines["W"], kind="differential equation", code=code)
    return (
        replace(dendritic, equations="\n".join([*map(str, lines.values()), "is_pruned : 1"])),
        replace(somatic, equations=f"{somatic.equations}\ndC/dt = eta_C*(z_j*z_k - C) : 1"),
    )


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
            initial={"F": SMALL_START, "I": SMALL_START},
        ),
        Scheme(
            name="decay",
            feedforward=f"dF/dt = eta_F*(z_j*u*inverse_F - weight_decay*F) : 1\n{FLOORED_INVERSE}",
            dendritic="dW/dt = -eta_W*(z_k*u + weight_decay*W) : 1",
            constants={"F_min": 0.002, "weight_decay": 0.005},
            initial={"F": SMALL_START},
        ),
    )
}


def find_scheme(scheme: str | Scheme | Circuit) -> Scheme | Circuit:
    if isinstance(scheme, Scheme | Circuit):
        return scheme
    if isinstance(scheme, Rule):
        raise DendbalError("A Rule is one part of a scheme. Give it to one, as in variant(name, feedforward=rule).")
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    return SCHEMES[scheme]
