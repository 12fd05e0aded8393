"""How a network is described: populations, and projections with rules between them."""

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field, replace
from textwrap import dedent, indent
from typing import Any, TypeAlias

from brian2 import Group, Hz, Quantity
from brian2.utils.stringtools import get_identifiers

from ..errors import DendbalError, explained, log, printable, suggestion, unknown
from . import values
from .equality import same, same_fields
from .limits import check_condition, check_strings, refusing
from .parameters import CHECKS, RATES
from .strings import as_text, parse
from .syntax import equations, statements
from .values import Check, checked, optional

INPUT = "inputs"
MAX_NAME_LENGTH = 1000
MAX_PROJECTIONS = 1000
ROUNDING = 1e-9  # Constants that differ by less, such as 17*ms and 0.017*second, count as one.
# The constants of the built-in rules. A rule that reads one gets it, unless the user defines that name.
BUILT_IN_CONSTANTS = {"F_min": 0.002, "weight_decay": 0.005}
# What a part of a circuit may have a value of its own for.
OWN: dict[str, Check] = {name: CHECKS[name] for name in ("rate", "tau", "du", "eta_T", "compartments")}
OWN |= {"size": CHECKS["neurons"], "eta": values.learning_rate}


def check_name(name: object) -> None:
    """Refuse a name of a part, a constant or a variable that cannot be a name in generated code."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or len(name) > MAX_NAME_LENGTH:
        raise DendbalError(
            f"The name {reprlib.repr(name)} is invalid. It must be a letter, followed by letters, digits or "
            f"underscores, up to {MAX_NAME_LENGTH:,} in all."
        )


def check_title(what: str, title: object) -> None:
    """Refuse a name of a scheme or a circuit that cannot be shown in a terminal or a figure."""
    if not isinstance(title, str) or printable(title) != title or len(title) > MAX_NAME_LENGTH:
        raise DendbalError(
            f"The name of a {what} must be text of up to {MAX_NAME_LENGTH:,} printable characters, "
            f"not {reprlib.repr(title)}."
        )


def check_rule(place: str, rule: "Rule | str", dendrite: "Dendrite | None" = None) -> None:
    """Check a rule's strings, together with those of the dendrite whose variables it may read."""
    equations, blocks = (rule, ()) if isinstance(rule, str) else (rule.equations, (rule.on_pre, rule.on_post))
    with refusing(place):
        check_strings(equations, blocks=blocks, dendrite=dendrite.equations if dendrite else "")


class _Part:
    """A frozen dataclass that checks and tidies its fields when it is made, from a user's values or a file's."""

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_text(self, *names: str) -> None:
        for name in names:
            self._set(name, as_text(getattr(self, name)))
            if not isinstance(getattr(self, name), str):
                raise DendbalError(f"{name} of a {type(self).__name__} must be text, not {getattr(self, name)!r}.")
            self._set(name, str(getattr(self, name)))  # NumPy has a string type of its own.

    def _check_own(self, name: str) -> None:
        """Check the part's name, and the values that it has of its own."""
        check_name(name)
        for key in sorted(OWN.keys() & vars(self).keys()):
            self._set(key, checked(f"{name}.{key}", optional(OWN[key]), getattr(self, key)))


@dataclass(frozen=True)
class Neuron(_Part):
    """What a neuron adds to its potential `u`, its trace `z` and its adaptive threshold `T`.

    The default threshold is escape noise: it holds with probability sig((u - T)/du).
    """

    equations: str = ""
    threshold: str = "u > T + du*logit(rand())"
    reset: str = ""
    refractory: Quantity | None = None

    def __post_init__(self) -> None:
        self._check_text("equations", "threshold", "reset")
        with refusing("the neuron"):
            check_strings(self.equations, self.threshold, (self.reset,))
        self._set("refractory", checked("refractory", optional(values.time_span), self.refractory) or None)


@dataclass(frozen=True)
class Dendrite(_Part):
    """A compartment's equations. They read `drive`, `feedback` and the neuron's trace `z_j`.

    They may define `u`, which the rules read, and `output`, which the soma sums. By default
    `u = drive + feedback` and `output = u`.
    """

    equations: str = ""

    def __post_init__(self) -> None:
        self._check_text("equations")
        with refusing("the dendrite"):
            check_strings(self.equations)


@dataclass(frozen=True)
class Rule(_Part):
    """A synapse's equations, its statements for the spikes of either side, and its weight's bounds.

    Its `constants` become those of the scheme or circuit that uses it, unless that has its own of the same names.
    """

    equations: str
    on_pre: str = ""
    on_post: str = ""
    bounds: tuple[float | None, float | None] = (None, None)
    constants: Mapping[str, Any] = field(default_factory=dict, hash=False)

    __eq__ = same_fields

    def __post_init__(self) -> None:
        self._check_text("equations", "on_pre", "on_post")
        check_rule("the rule", self)
        self._set("bounds", checked("bounds", values.interval, self.bounds))
        by_name("constants", self.constants)

    def variant(self, **changes: Any) -> "Rule":
        """A copy that differs in `changes`. `constants` add to the present ones."""
        if strangers := changes.keys() - vars(self).keys():
            raise unknown("part of a rule", min(strangers), vars(self))
        changes["constants"] = {**self.constants, **by_name("constants", changes.get("constants", {}))}
        rule = replace(self, **changes)
        notice_unread(rule.constants.keys() - self.constants.keys(), rule.constants, [rule])
        return rule

    def __str__(self) -> str:
        parts = dict(equations=self.equations, on_pre=self.on_pre, on_post=self.on_post)
        parts["bounds"] = "" if self.bounds == (None, None) else str(self.bounds)
        parts["constants"] = "\n".join(f"{name} = {value!r}" for name, value in self.constants.items())
        shown = [f"{name}:\n{indent(dedent(text).strip(), '    ')}" for name, text in parts.items() if text]
        return printable("\n".join(shown).replace("\r\n", "\n"))


def as_rule(rule: Rule | str) -> Rule:
    return rule if isinstance(rule, Rule) else Rule(rule)


def by_name(what: str, given: Any) -> Mapping[str, Any]:
    """`given`, if it maps valid names to values."""
    if not isinstance(given, Mapping):
        raise DendbalError(f"{what} must be {{name: value}}, not {given!r}.")
    for name in given:
        check_name(name)
    return given


def _names_in(parts: Iterable[object]) -> set[str]:
    """All names in the strings of rules, neurons and dendrites."""
    texts = [text for part in parts for text in (vars(part).values() if isinstance(part, _Part) else [part])]
    return get_identifiers(" ".join(text for text in texts if isinstance(text, str)))


def notice_unread(added: Set[str], constants: Iterable[str], parts: Iterable[object]) -> None:
    """Warn of each constant that a variant adds and that none of its parts reads. It is probably misspelt."""
    read = _names_in(parts)
    for name in sorted(added - read, key=str):
        log.warning(f"The constant {name} has no effect: nothing reads it. {suggestion(name, read & {*constants})}")


def built_in_constants(rules: Iterable[Rule | str], dendrites: Iterable[Dendrite | None]) -> dict[str, float]:
    """The constants of the built-in rules that these rules read, and that no rule or dendrite defines."""
    rules = [as_rule(rule) for rule in rules]
    wanted = _names_in(rules) & BUILT_IN_CONSTANTS.keys()
    if not wanted:
        return {}
    for rule in rules:
        wanted -= {line.name for line in equations(rule.equations)}
        wanted -= {name for block in (rule.on_pre, rule.on_post) for name, _, _ in statements(block)}
    for dendrite in filter(None, dendrites):
        wanted -= {line.name for line in equations(dendrite.equations)}
    return {name: BUILT_IN_CONSTANTS[name] for name in sorted(wanted)}


def with_rules_constants(given: Mapping[str, Any], rules: Iterable[Rule | str | None]) -> dict[str, Any]:
    """The constants that the rules bring, and those that are `given`, which win."""
    by_name("constants", given)
    brought: dict[str, Any] = {}
    for rule in rules:
        for name, value in rule.constants.items() if isinstance(rule, Rule) else ():
            other = brought.setdefault(name, value)
            if name not in given and not same(other, value, ROUNDING):
                raise DendbalError(
                    f"Two rules have a constant '{name}', as {other} and {value}. Rename one, or give it."
                )
    return brought | dict(given)


@dataclass(frozen=True)
class Poisson(_Part):
    """An input that fires at `rate` times each pixel. Its trace is scaled to have the pixel as its mean."""

    rate: Quantity = field(default_factory=lambda: 100 * Hz)
    tau: Quantity | None = None
    name: str = "poisson"

    def __post_init__(self) -> None:
        self._check_own(self.name)
        self._set("rate", checked(f"{self.name}.rate", OWN["rate"], self.rate))


@dataclass(frozen=True)
class Population(_Part):
    """Neurons of one kind. What is None takes the run's parameter. A `du` of its own is not annealed."""

    name: str
    size: int | None = None
    _: KW_ONLY
    neuron: Neuron = Neuron()
    dendrite: Dendrite | None = None
    compartments: int | None = None
    rate: Quantity | None = None
    tau: Quantity | None = None
    du: float | None = None
    eta_T: Quantity | None = None
    tied: bool = False  # Its weights are the decoder's: F = D^T and W = -D^T D.

    def __post_init__(self) -> None:
        self._check_own(self.name)
        if not isinstance(self.neuron, Neuron) or not isinstance(self.dendrite, Dendrite | None):
            raise DendbalError(f"The neuron and the dendrite of '{self.name}' must be a Neuron and a Dendrite.")
        self._set("tied", checked(f"{self.name}.tied", values.flag, self.tied or False))

    @property
    def dendrites(self) -> "Dendrites":
        """All of its compartments, as the target of a projection."""
        if self.dendrite is None:
            raise DendbalError(f"Population '{self.name}' has no dendrites. Give it dendrite=Dendrite().")
        return Dendrites(self)


@dataclass(frozen=True)
class Dendrites:
    """All compartments of a population, as the target of a projection."""

    population: Population

    def __post_init__(self) -> None:
        if not isinstance(self.population, Population) or self.population.dendrite is None:
            raise DendbalError("Only a Population with a dendrite has dendrites.")

    @property
    def name(self) -> str:
        return f"{self.population.name}_dendrites"


Source: TypeAlias = Population | Poisson | Group | str  # The only text is INPUT.


@dataclass(frozen=True)
class Projection(_Part):
    """Synapses from `INPUT`, a `Poisson` input, a population or a Brian2 group, onto somas or dendrites.

    A rule for F adds to `drive`, and calls its source `x_i`. A rule for W adds to `feedback`, and calls it `z_k`.
    """

    source: Source
    target: Population | Dendrites
    rule: Rule | str
    _: KW_ONLY
    name: str = ""
    eta: Quantity | None = None  # In place of eta_F or eta_W.
    constants: Mapping[str, Any] = field(default_factory=dict)
    initial: Any = field(default_factory=dict)  # The weight's start, or {variable: start}.
    connect: Any = None  # A condition on the source i and the target neuron j, or booleans as targets x sources.
    weight: str = ""  # "F" or "W", if the rule has variables of both names.
    clustered: Rule | str | None = None  # The rule for F in place of `rule`, if sources share a compartment.

    __eq__ = same_fields

    def __post_init__(self) -> None:
        if not isinstance(self.target, Population | Dendrites):
            raise DendbalError(f"Unknown target {self.target!r}. Give a Population, or its `dendrites`.")
        if not isinstance(self.source, Population | Poisson | Group) and str(self.source) != INPUT:
            raise DendbalError(
                f"Unknown source {self.source!r} of the projection onto '{self.target.name}'. "
                "Give INPUT, a Poisson input, a Population or a Brian2 group."
            )
        self._set("name", self.name or f"{self.source_name}_to_{self.target.name}")
        self._check_own(self.name)
        if "eta" in by_name("constants", self.constants):
            raise DendbalError(
                f"'eta' is taken in the constants of {self.name}. Give eta=..., and read eta_F or eta_W."
            )
        rates = {x: checked(f"{self.name}.{x}", OWN["eta"], y) for x, y in self.constants.items() if x in RATES}
        self._set("constants", {**self.constants, **rates})
        if isinstance(self.connect, str):
            with refusing(f"the `connect` of {self.name}"):
                check_condition(self.connect)
        if not isinstance(self.weight, str) or self.weight not in ("", "F", "W"):
            raise DendbalError(f"weight names the variable, 'F' or 'W'. Give {self.name} its value as `initial`.")
        self._check_rule("rule")
        if self.clustered is not None:
            if self.weight != "F" or not self.on_dendrites:
                raise DendbalError(f"clustered is a rule for F on dendrites, which {self.name} does not have.")
            self._check_rule("clustered")
        if not isinstance(self.initial, Mapping):
            self._set("initial", {self.weight: self.initial})
        by_name("initial", self.initial)

    def _check_rule(self, name: str) -> None:
        """Turn a field into a checked Rule, and find out which weight that defines."""
        if isinstance(getattr(self, name), str | Rule):
            dendrite = self.population.dendrite if self.on_dendrites else None
            check_rule(f"the {self.name} rule", getattr(self, name), dendrite)
        rule = as_rule(getattr(self, name))
        self._set(name, rule)
        with explained(f"the {self.name} rule"):
            defined = {line.name for line in parse(rule.equations) if line.kind != "subexpression"}
        options = [self.weight] if self.weight else ["F", "W"]
        found = [weight for weight in options if weight in defined]
        if len(found) != 1:
            wanted = " or ".join(f"d{weight}/dt" for weight in options)
            raise DendbalError(f"The {self.name} rule must define {wanted}, or declare that one weight.")
        self._set("weight", found[0])

    @property
    def on_dendrites(self) -> bool:
        return isinstance(self.target, Dendrites)

    @property
    def source_name(self) -> str:
        return getattr(self.source, "name", INPUT)

    @property
    def population(self) -> Population:
        """The population on whose somas or dendrites the synapses are."""
        return self.target.population if isinstance(self.target, Dendrites) else self.target


@dataclass(frozen=True)
class Circuit(_Part):
    """A network of your own. It goes wherever a scheme does. The loss is that of decoding `decode`."""

    name: str
    projections: Sequence[Projection]
    _: KW_ONLY
    decode: Population
    constants: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, Any] = field(default_factory=dict)  # Of every variable with that name.
    preset: str = "simultaneous"  # Whose learning rates are the defaults.

    __eq__ = same_fields

    def __post_init__(self) -> None:
        listed = isinstance(self.projections, Sequence) and all(isinstance(x, Projection) for x in self.projections)
        if not (isinstance(self.name, str) and listed and isinstance(self.decode, Population)):
            raise DendbalError("A Circuit takes a name, a list of Projections, and a Population as `decode`.")
        check_title("circuit", self.name)
        if len(self.projections) > MAX_PROJECTIONS:
            raise DendbalError(f"A circuit may have {MAX_PROJECTIONS:,} projections, not {len(self.projections):,}.")
        by_name("initial", self.initial)
        self._set("projections", tuple(self.projections))
        self._collect_constants()
        targets = {projection.population.name for projection in self.projections}
        if self.decode.name not in targets and not self.decode.tied:
            raise DendbalError(
                f"No projection of circuit '{self.name}' reaches '{self.decode.name}', which it decodes."
            )
        for name, part in self.parts().items():
            if getattr(part, "tied", False) and (part != self.decode or name in targets or part.dendrite):
                raise DendbalError(f"'{name}' is tied, so it must be decoded, with no dendrite or projection onto it.")

    def _collect_constants(self) -> None:
        """Add the constants that the rules bring, and those that the built-in rules need."""
        rules = [rule for each in self.projections for rule in (each.rule, each.clustered)]
        constants = with_rules_constants(self.constants, rules)
        for each in self.projections:
            own_rules = [rule for rule in (each.rule, each.clustered) if rule]
            needed = built_in_constants(own_rules, [each.population.dendrite])
            constants |= {name: value for name, value in needed.items() if name not in {*constants, *each.constants}}
        self._set("constants", constants)

    def with_population(self, population: Population) -> "Circuit":
        """A copy in which the population of this name is replaced. Without dendrites, its synapses move to the soma."""

        def rewired(projection: Projection) -> Projection:
            changes: dict[str, Any] = {}
            if projection.source_name == population.name:
                changes["source"] = population
            if projection.population.name == population.name:
                stays_on_dendrites = projection.on_dendrites and population.dendrite
                changes["target"] = population.dendrites if stays_on_dendrites else population
            return replace(projection, **changes)

        decode = population if self.decode.name == population.name else self.decode
        return replace(self, projections=[rewired(each) for each in self.projections], decode=decode)

    def parts(self) -> dict[str, Any]:
        """The populations, inputs, groups and projections by name."""
        ends = [end for each in self.projections for end in (each.source, each.population) if not isinstance(end, str)]
        with_dendrites = [end for end in ends if isinstance(end, Population) and end.dendrite]
        reserved = {INPUT, "decoder", "control", *(population.dendrites.name for population in with_dendrites)}
        named: list[Any] = [self.decode, *ends, *self.projections]
        parts: dict[str, Any] = {}
        for part in named:
            if part.name in reserved:
                raise DendbalError(f"Circuit '{self.name}' cannot use the name '{part.name}': it is taken.")
            other = parts.setdefault(part.name, part)
            if other is not part and (isinstance(part, Projection) or other != part):
                raise DendbalError(f"Circuit '{self.name}' has two parts named '{part.name}'. Give each a `name`.")
        if len({id(x) for x in self.projections}) < len(self.projections):
            raise DendbalError(f"Circuit '{self.name}' lists a projection twice.")
        return parts

    def own_values(self) -> dict[str, Any]:
        """What can be set as "part.name", with its present value."""
        found: dict[str, Any] = {}
        for name, part in self.parts().items():
            if isinstance(part, _Part):
                own = {key: value for key, value in vars(part).items() if key in OWN}
                found |= {f"{name}.{key}": x for key, x in {**own, **getattr(part, "constants", {})}.items()}
        return found

    def check_setting(self, name: str, value: Any) -> Any:
        """Check a new value for "part.name", and return it with its unit."""
        present = self.own_values()
        owner, _, key = name.partition(".")
        if name not in present:
            raise unknown("setting", name, present)
        is_constant = key in getattr(self.parts()[owner], "constants", {}) and key not in RATES
        return checked(name, values.like(present[name]) if is_constant else OWN.get(key, OWN["eta"]), value)
