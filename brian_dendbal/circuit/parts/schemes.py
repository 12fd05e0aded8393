"""The paper's networks: one population with its rules as Brian2 strings, each a circuit in short form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...definition.synapses import (
    BALANCE,
    BALANCE_WITH_DECAY,
    CLUSTERED,
    DECODER,
    HEBBIAN,
    SIMULTANEOUS,
    SLOW,
    SMALL_START,
    WITH_DECAY,
)
from ...support import notebooks
from ...support.equality import same, same_fields
from ...support.errors import DendbalError, explained, unknown
from ..strings.limits import check_each_line, refusing
from ..strings.parsed import as_text, parse
from .circuit import Circuit
from .constants import ROUNDING, built_in_constants, with_rules_constants
from .fitted import Fitted, check_fitted
from .parts import (
    INPUT,
    Dendrite,
    Neuron,
    Population,
    Projection,
    Rule,
    SpikingInput,
    by_name,
    check_title,
    checked_initial,
    notice_unread,
)
from .pruning import DRIVE_ONLY

RuleOrText = Any  # A Rule, its equations alone, or None. Users pass these on, so the type is left open.
RULE_FIELDS = ("feedforward", "clustered", "dendritic", "somatic")
_TEXTS = (*RULE_FIELDS, "neuron", "dendrite")


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A way to learn: the paper's network with other strings. Make your own with `SCHEMES[name].variant(...)`.

    - `feedforward`: the rule for the input weights F. `clustered` replaces it if inputs share compartments.
    - `dendritic`, `somatic`: the rules for the inhibitory weights W, on each dendrite or on the soma. With both, the
      somatic weights decide spiking.
    - `neuron`, `dendrite`: a `Neuron` and a `Dendrite`. `input` may be `Poisson` or `Recorded` units.
    - `constants`: numbers with any unit, booleans, TimedArrays and Brian2 Functions. `initial`: start values.
    - `preset`: the scheme whose learning rates are the defaults. `fitted` has those that `stdp.fit` has found.

    Its parts are called `neurons`, `feedforward`, `dendritic`, `somatic`, `poisson` and `decoder`.

    >>> mine = db.SCHEMES["somatic"].variant("mine", feedforward="dF/dt = eta_F*z_j*(x_i - F) : 1")
    >>> [projection.name for projection in mine.circuit().projections]
    ['feedforward', 'somatic']
    """

    name: str
    feedforward: RuleOrText  # The rule for F. With no rules at all, F and W follow from the decoder.
    dendritic: RuleOrText = None  # The rule for W on each dendritic compartment.
    somatic: RuleOrText = None  # The rule for W on the soma. If present, these weights decide spiking.
    clustered: RuleOrText = None  # The rule for F where inputs share a compartment.
    neuron: Neuron = Neuron()
    dendrite: Dendrite | None = None
    input: SpikingInput | None = None  # Spikes in place of the pixels' values.
    constants: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, Any] = field(default_factory=dict)  # Variables that do not start at zero.
    preset: str = "simultaneous"  # Whose learning rates are the defaults.
    fitted: Fitted | None = None  # The learning rates and the fields of protocols that `stdp.fit` has found.

    __eq__ = same_fields

    def __post_init__(self) -> None:
        check_title("scheme", self.name)
        check_fitted(self.fitted)
        if not isinstance(self.neuron, Neuron) or not isinstance(self.dendrite, Dendrite | None):
            raise DendbalError(
                f"The neuron and the dendrite of '{self.name}' must be a Neuron and a Dendrite. "
                "Several kinds of dendrite need a Circuit."
            )
        object.__setattr__(self, "initial", checked_initial(self.initial))
        for name in RULE_FIELDS:
            rule = as_text(getattr(self, name))
            object.__setattr__(self, name, rule)
            if rule and not isinstance(rule, str | Rule):
                raise DendbalError(f"{name} must be a Rule or its equations, not a {type(rule).__name__}.")
            if isinstance(rule, str):  # A Rule has checked itself. The circuit's projections check each as a whole.
                with refusing(f"scheme '{self.name}', whose `{name}` is faulty"):
                    check_each_line(rule)
        rules = [getattr(self, name) for name in RULE_FIELDS if getattr(self, name)]
        constants = with_rules_constants(self.constants, rules)
        needed = built_in_constants(rules, [self.dendrite])
        object.__setattr__(
            self, "constants", constants | {name: needed[name] for name in needed if name not in constants}
        )
        if bool(self.feedforward) != bool(self.dendritic or self.somatic):
            raise DendbalError(
                f"Scheme '{self.name}' needs a feedforward rule together with a dendritic or a somatic one."
            )
        if not isinstance(self.input, SpikingInput | None):
            raise DendbalError(
                f"The input of scheme '{self.name}' must be Poisson or Recorded units, not {self.input!r}."
            )
        if not self.feedforward and (self.dendrite or self.input):
            raise DendbalError(f"Scheme '{self.name}' has no synapses of its own, so it takes no dendrite or input.")

    def variant(self, name: str, **changes: Any) -> "Scheme":
        """A copy that differs in `changes`. `constants` and `initial` add to the present ones."""
        if strangers := changes.keys() - vars(self).keys():
            raise unknown("part of a scheme", min(strangers), vars(self))
        if "feedforward" in changes:
            changes.setdefault("clustered", None)  # It was derived from the rule that is being replaced.
        # What a replaced rule has brought goes with it.
        replaced = [getattr(getattr(self, part), "constants", {}) for part in RULE_FIELDS if part in changes]
        kept = {
            name: value
            for name, value in self.constants.items()
            if not any(name in brought and same(brought[name], value, ROUNDING) for brought in replaced)
        }
        changes["initial"] = {**self.initial, **checked_initial(changes.get("initial", {}))}
        changes["constants"] = {**kept, **by_name("constants", changes.get("constants", {}))}
        scheme = replace(self, name=name, **changes)
        parts = [getattr(scheme, part) for part in _TEXTS]
        notice_unread(scheme.constants.keys() - self.constants.keys(), scheme.constants, parts)
        return scheme

    def circuit(self) -> Circuit:
        """The same network as a Circuit, with the population "neurons" and projections named as the rules are."""
        for part in RULE_FIELDS:
            self._names_defined_in(part)  # Refuses a faulty rule by the name of its field.
        dendrite = self._dendrite()
        neurons = Population("neurons", neuron=self.neuron, dendrite=dendrite, tied=not self.feedforward)
        contacted = neurons.dendrites if dendrite else neurons
        projections = []
        if self.feedforward:
            source = self.input or INPUT
            clustered = self.clustered if dendrite and self.clustered else None
            projections.append(
                Projection(source, contacted, self.feedforward, name="feedforward", weight="F", clustered=clustered)
            )
        if self.somatic:
            projections.append(Projection(neurons, neurons, self.somatic, name="somatic", weight="W"))
        if self.dendritic:
            projections.append(Projection(neurons, contacted, self.dendritic, name="dendritic", weight="W"))
        unused = set() if dendrite else self._names_defined_in("clustered") - self._names_defined_in("feedforward")
        initial = {name: value for name, value in self.initial.items() if name not in unused}
        return Circuit(
            self.name,
            projections,
            decode=neurons,
            constants=self.constants,
            initial=initial,
            preset=self.preset,
            fitted=self.fitted,
        )

    def _repr_html_(self) -> str:
        rows: dict[str, object] = {name: getattr(self, name) for name in RULE_FIELDS}
        rows["weights"] = "" if self.feedforward else "F = D^T and W = -D^T D"
        rows |= {"decoder": DECODER, "input": self.input, "dendrite": self.dendrite and self.dendrite.equations}
        rows |= {f"neuron's {name}": value for name, value in vars(self.neuron).items()}
        rows["constants"] = "\n".join(f"{name} = {value}" for name, value in self.constants.items())
        return notebooks.summary(f"Scheme '{self.name}'", rows) + self.circuit()._repr_svg_()

    def _names_defined_in(self, part: str) -> set[str]:
        given = getattr(self, part)
        with explained(f"scheme '{self.name}', whose `{part}` is faulty"):
            return {line.name for line in parse(getattr(given, "equations", given) or "")}

    def _dendrite(self) -> Dendrite | None:
        """The neurons' dendrite. If the soma has inhibition of its own, that on dendrites only shapes learning."""
        if not self.dendritic:
            return self.dendrite
        dendrite, defined = self.dendrite or Dendrite(), self._names_defined_in("dendrite")
        if not self.somatic or "output" in defined:
            return dendrite
        if "u" in defined:
            raise DendbalError(
                f"Scheme '{self.name}' would inhibit twice, through its dendrite and on its soma. "
                "With a somatic rule, define the dendrite's `output`."
            )
        return replace(dendrite, equations=f"{dendrite.equations}\n{DRIVE_ONLY}")


def as_circuit(scheme: Scheme | Circuit) -> Circuit:
    return scheme if isinstance(scheme, Circuit) else scheme.circuit()


SCHEMES: Mapping[str, Scheme] = {
    scheme.name: replace(scheme, preset=scheme.name)
    for scheme in (
        Scheme(name="somatic", feedforward=HEBBIAN, somatic=BALANCE),
        Scheme(name="analytic", feedforward=None),
        Scheme(name="simultaneous", feedforward=SIMULTANEOUS, clustered=CLUSTERED, dendritic=BALANCE),
        Scheme(name="slow", feedforward=SLOW, dendritic=BALANCE, initial={"F": SMALL_START, "I": SMALL_START}),
        Scheme(name="decay", feedforward=WITH_DECAY, dendritic=BALANCE_WITH_DECAY, initial={"F": SMALL_START}),
    )
}


def find_scheme(scheme: str | Scheme | Circuit) -> Scheme | Circuit:
    """The built-in scheme of this name, or the user's own scheme or circuit."""
    if isinstance(scheme, Scheme | Circuit):
        return scheme
    if isinstance(scheme, Rule):
        raise DendbalError("A Rule is one part of a scheme. Give it to one, as in variant(name, feedforward=rule).")
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    return SCHEMES[scheme]
