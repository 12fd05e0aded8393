"""The parts of a network: inputs, populations with their neurons and dendrites, and projections with their rules."""

import re
import reprlib
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, field, replace
from textwrap import dedent, indent
from typing import Any, TypeAlias

import numpy as np
from brian2 import Group, Hz, Quantity
from brian2.utils.stringtools import get_identifiers

from ...definition.neurons import THRESHOLD
from ...support.equality import same_fields
from ...support.errors import DendbalError, explained, printable, suggestion, unknown
from ...support.notices import notice
from ...support.sparse import from_users
from ..parameters import values
from ..parameters.parameters import CHECKS, RATES
from ..parameters.values import Check, checked, optional
from ..strings.limits import check_condition, check_strings, refusing
from ..strings.parsed import Strings, as_text
from ..strings.weight import PAPERS_WEIGHTS, find_weight
from .coupling import checked_coupling

MAX_NAME_LENGTH = 1000
ONLY_KIND = "dendrites"  # The name of a population's kind of dendrite, if it is given none.
READING = ("prepare", "variable", "columns", "shape", "axis", "header")  # How an input's data is read.
# What a part of a circuit may have a value of its own for.
OWN: dict[str, Check] = {name: CHECKS[name] for name in ("rate", "tau", "du", "eta_T", "compartments", *READING)}
OWN |= {"size": CHECKS["neurons"], "eta": values.learning_rate, "delay": values.one_or_array(values.time_span)}
PER_NEURON = ("rate", "tau")  # A population may have one of these for each neuron.
OWN |= {name: values.one_or_array(CHECKS[name]) for name in PER_NEURON}
METHODS = ("exact", "linear", "euler", "exponential_euler", "rk2", "rk4", "heun", "milstein")


class _OnlyInput(str):
    """The name of a task's only input. A slice of plain text would be the whole name, and so all pixels."""

    def __getitem__(self, index: object) -> str:
        raise DendbalError("INPUT has no subgroups. Choose pixels with connect='i < 8', or give each stream an Input.")


INPUT: str = _OnlyInput("inputs")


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


def equations_and_blocks(rule: "Rule | str") -> tuple[str, tuple[str, ...]]:
    """A rule's equations, and its blocks of statements. A rule that is only a string has no statements."""
    if isinstance(rule, str):
        return rule, ()
    return rule.equations, (rule.on_pre, rule.on_post, rule.on_image)


def check_rule(place: str, rule: "Rule | str", dendrite: "Dendrite | None" = None) -> None:
    """Check a rule's strings, together with those of the dendrite whose variables it may read."""
    equations, blocks = equations_and_blocks(rule)
    with refusing(place):
        check_strings(
            equations,
            "" if isinstance(rule, str) else rule.delivers,
            blocks=blocks,
            dendrite=dendrite.equations if dendrite else "",
        )


class Described:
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
class Neuron(Described):
    """What a neuron adds to its potential `u`, its trace `z` and its adaptive threshold `T`.

    The default threshold is escape noise: it holds with probability sig((u - T)/du). The strings read the summed
    output of each kind of dendrite by its name. `method` is one of Brian2's; by default, the first that applies.
    `on_image` runs as a presentation ends. With `threshold=None` the unit does not spike, and its signal is its `x`.

    >>> adapting = db.Neuron("da/dt = -a/(100*ms) : 1", "u - a > T + du*logit(rand())", reset="a += 0.05")
    >>> scheme = db.SCHEMES["somatic"].variant("adapting", neuron=adapting)
    >>> rate_unit = db.Neuron("dr/dt = (tanh(u) - r)/(20*ms) : 1", threshold=None)
    """

    equations: str = ""
    threshold: str | None = THRESHOLD
    reset: str = ""
    refractory: Quantity | None = None
    method: str | None = None
    on_image: str = ""

    def __post_init__(self) -> None:
        self._check_text("equations", "reset", "on_image", *([] if self.threshold is None else ["threshold"]))
        with refusing("the neuron"):
            check_strings(self.equations, self.threshold or "", (self.reset, self.on_image))
        self._set("refractory", checked("refractory", optional(values.time_span), self.refractory) or None)
        if self.threshold is None and (self.reset.strip() or self.refractory):
            raise DendbalError("A Neuron with threshold=None does not spike, so it has no reset or refractory period.")
        if self.method is not None and not (isinstance(self.method, str) and self.method in METHODS):
            raise unknown("method of a Neuron:", self.method, METHODS)


@dataclass(frozen=True)
class Dendrite(Described):
    """A compartment's equations. They read `drive`, `feedback`, and their neuron's variables as `z_j`, `v_j`, ...

    They may define `u`, which the rules read, and `output`, which the soma sums. By default `u = drive + feedback` and
    `output = u`, and the soma keeps drive and feedback apart. Any other output counts as the soma's `drive`.
    `compartments` is per neuron, in place of the population's number.

    `coupling` has the conductances between a neuron's compartments, in units of their leak. It is symmetric, dense or
    one of SciPy's, and sets the number of compartments, up to 4,096. With at least as many as there are inputs, input i
    contacts compartment i. The current is the variable `axial`, which a `u` of your own must add to its input. The cost
    grows with the square of a branch's size.

    >>> leaky = db.Dendrite("dv/dt = (drive + feedback - v)/(2*ms) : 1\\nu = v : 1")
    >>> scheme = db.SCHEMES["simultaneous"].variant("leaky", dendrite=leaky)
    >>> db.Dendrite(coupling=np.eye(8, k=1) + np.eye(8, k=-1)).compartments
    8
    """

    equations: str = ""
    compartments: int | None = None
    coupling: Any = field(default=None, hash=False)

    __eq__ = same_fields

    def __post_init__(self) -> None:
        self._check_text("equations")
        with refusing("the dendrite"):
            check_strings(self.equations)
        self._set("compartments", checked("compartments", OWN["compartments"], self.compartments))
        if self.coupling is not None:
            self._set("coupling", checked_coupling(self.coupling))
            if self.compartments not in (None, len(self.coupling)):
                raise DendbalError(f"coupling is for {len(self.coupling)} compartments, not {self.compartments}.")
            self._set("compartments", len(self.coupling))


@dataclass(frozen=True)
class Rule(Described):
    """A synapse's equations, its statements for the spikes of either side, and its weight's bounds.

    Its `constants` become those of the scheme or circuit that uses it, unless that has its own of the same names.
    `delivers` scales what a spike transmits. It is computed as the spike arrives, before `on_pre`.
    `pre_delay` puts off `on_pre`, and not what the spike transmits. `on_image` runs as a presentation ends.
    As in Brian2, the strings may read `v_pre` and `v_post`, and may change or sum into the target's variables.

    >>> pairing = db.Rule(
    ...     "F : 1\\ndr/dt = -r/(17*ms) : 1 (event-driven)", on_pre="r += 1", on_post="F += 1e-4*r", bounds=(0, 1)
    ... )
    >>> jump = db.Rule("w : volt", on_pre="v_post += w")
    """

    equations: str
    on_pre: str = ""
    on_post: str = ""
    bounds: tuple[Any, Any] = field(default=(None, None), hash=False)  # In the weight's unit.
    constants: Mapping[str, Any] = field(default_factory=dict, hash=False)
    delivers: str = ""
    pre_delay: Quantity | None = field(default=None, hash=False)
    on_image: str = ""

    __eq__ = same_fields

    def __post_init__(self) -> None:
        self._check_text("equations", "on_pre", "on_post", "delivers", "on_image")
        check_rule("the rule", self)
        self._set("bounds", checked("bounds", values.interval, self.bounds))
        by_name("constants", self.constants)
        self._set("pre_delay", checked("pre_delay", optional(values.time_span), self.pre_delay) or None)
        if self.pre_delay is not None and (self.delivers.strip() or not self.on_pre.strip()):
            raise DendbalError("pre_delay puts off `on_pre`, so the rule needs that, and cannot have `delivers`.")

    def variant(self, **changes: Any) -> "Rule":
        """A copy that differs in `changes`. `constants` add to the present ones."""
        if strangers := changes.keys() - vars(self).keys():
            raise unknown("part of a rule", min(strangers), vars(self))
        changes["constants"] = {**self.constants, **by_name("constants", changes.get("constants", {}))}
        rule = replace(self, **changes)
        notice_unread(rule.constants.keys() - self.constants.keys(), rule.constants, [rule])
        return rule

    def __str__(self) -> str:
        parts = dict(equations=self.equations, delivers=self.delivers, on_pre=self.on_pre, on_post=self.on_post)
        parts["on_image"] = self.on_image
        parts["pre_delay"] = "" if self.pre_delay is None else str(self.pre_delay)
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


def checked_initial(given: Any) -> dict[str, Any]:
    """Refuse an `initial` that does not map "variable" or "part.variable" to values, or has a faulty expression."""
    if not isinstance(given, Mapping):
        raise DendbalError(f"initial must be {{name: value}}, not {given!r}.")
    for key, value in given.items():
        for name in key.split(".", 1) if isinstance(key, str) else [key]:
            check_name(name)
        if isinstance(value, str):
            with refusing(f"the initial value of {key}"):
                check_condition(value)
    return {key: from_users(value) for key, value in given.items()}


def names_in_strings(parts: Iterable[object]) -> set[str]:
    """All names in the strings of rules, neurons and dendrites."""
    texts = [text for part in parts for text in (vars(part).values() if isinstance(part, Described) else [part])]
    return get_identifiers(" ".join(text for text in texts if isinstance(text, str)))


def notice_unread(added: Set[str], constants: Iterable[str], parts: Iterable[object]) -> None:
    """Warn of each constant that a variant adds and that none of its parts reads. It is probably misspelt."""
    read = names_in_strings(parts)
    for name in sorted(added - read, key=str):
        notice(
            "no_effect", f"The constant {name} has no effect: nothing reads it. {suggestion(name, read & {*constants})}"
        )


@dataclass(frozen=True)
class Input(Described):
    """A stream of patterns with a name. The other fields say how its data is read. What is None takes the run's.

    A circuit's *first input* is the first that is decoded, or else the first that a projection reads. It has the
    labels, and the defaults of `dt` and `du` follow from it. For test sets, give a `Dataset` for each input.

    >>> reward = db.Input("reward", prepare="none")
    >>> synapses = db.Projection(reward, db.Population("cell", 1), "F : 1", initial=1)
    """

    name: str
    _: KW_ONLY
    prepare: str | None = None
    variable: str | None = None
    columns: tuple[str, ...] | None = None
    shape: tuple[int, ...] | None = None
    axis: int | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        self._check_own(self.name)

    def __getitem__(self, index: object) -> "Input":
        raise DendbalError(f"The input '{self.name}' has no subgroups. Choose its pixels with connect='i < 8'.")


class SpikingInput(Described):
    """Units that fire for an input, one for each of its pixels. A trace is scaled to have the pixel as its mean."""

    tau: Quantity | None
    name: str
    input: Input | None

    def __post_init__(self) -> None:
        self._check_own(self.name)
        if any(np.ndim(vars(self).get(name, 0)) for name in PER_NEURON):
            raise DendbalError(f"'{self.name}' takes one rate and one tau. Only a Population has them for each unit.")
        if not isinstance(self.input, Input | None):
            raise DendbalError(f"The input of '{self.name}' must be an Input, not {self.input!r}.")


@dataclass(frozen=True)
class Recorded(SpikingInput):
    """Units that fire the spikes of an `input` whose data are spike trains, each in its step.

    A presentation is then a stretch of 40 steps, and the stretches come in their order. The decoder's target is each
    unit's count in the stretch, and `x_i` is a trace with that mean. `training_images` gives these counts, each with a
    small fraction added that encodes the steps of its spikes.

    A unit fires once in a step, but sorted clusters have some spikes that are closer. Such a spike takes the next free
    step, and data that needs a move of over four steps is refused. If your sorter has counted spikes twice,
    `double_spikes="merge"` makes one of those in a step.

    >>> scheme = db.SCHEMES["somatic"].variant("timing", input=db.Recorded(), feedforward=db.RULES["pair_soft"])
    """

    tau: Quantity | None = None
    name: str = "recorded"
    input: Input | None = None  # It is needed only if the circuit has several.


@dataclass(frozen=True)
class Poisson(SpikingInput):
    """Units that fire at `rate` times each pixel of an `input`.

    A rule's `x_i` is then their trace, scaled to have the pixel as its mean. The decoder's target is still the image.

    >>> scheme = db.SCHEMES["somatic"].variant("spiking", input=db.Poisson(300*Hz), feedforward=db.RULES["pair_soft"])
    """

    rate: Quantity = field(default_factory=lambda: 100 * Hz)
    tau: Quantity | None = None
    name: str = "poisson"
    input: Input | None = None  # It is needed only if the circuit has several.

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("rate", checked(f"{self.name}.rate", OWN["rate"], self.rate))


@dataclass(frozen=True)
class Population(Described):
    """Neurons of one kind. What is None takes the run's parameter.

    - `dendrite`: a Dendrite, or {name: Dendrite} for several kinds. `population[name]` is then a projection's target. A
      single kind is `population.dendrites`.
    - `compartments`: by default one for each input that reaches a kind through F, or a single one if none does. Two
      projections of F onto one kind share its compartments.
    - `rate`, `tau`: one value, or one for each neuron. With a `tau` for each, the weights from the population are
      computed at every step, and take no `delay` of their own or `delivers`.
    - `du`: a noise level of its own, which is not annealed.
    - `tied`: its weights are the decoder's, as in the analytic scheme. That must be the circuit's only decoder.
    - `one_spike_per_step`: of the neurons whose threshold holds, only that with the largest u - T fires, or in a tie
      the lowest index. An expression such as `"v - theta"` in place of True takes the place of u - T.

    >>> cells = db.Population("cells", 8, dendrite={"basal": db.Dendrite(), "apical": db.Dendrite()}, rate=5*Hz)
    >>> cells["apical"].name
    'cells_apical'
    """

    name: str
    size: int | None = None
    _: KW_ONLY
    neuron: Neuron = Neuron()
    dendrite: Dendrite | Mapping[str, Dendrite] | None = field(default=None, hash=False)
    compartments: int | None = None
    rate: Quantity | None = field(default=None, hash=False)
    tau: Quantity | None = field(default=None, hash=False)
    du: float | None = None
    eta_T: Quantity | None = None
    tied: bool = False  # Its weights are the decoder's: F = D^T and W = -D^T D.
    one_spike_per_step: bool | str = False

    __eq__ = same_fields

    def __post_init__(self) -> None:
        self._check_own(self.name)
        if isinstance(self.dendrite, Mapping):
            self._set("dendrite", dict(by_name("dendrite", self.dendrite)) or None)
        if not isinstance(self.neuron, Neuron) or not all(isinstance(each, Dendrite) for each in self.kinds.values()):
            raise DendbalError(
                f"The neuron and the dendrite of '{self.name}' must be a Neuron and a Dendrite, or {{name: Dendrite}}."
            )
        self._set("tied", checked(f"{self.name}.tied", values.flag, self.tied or False))
        self._check_one_spike_per_step()
        of_spikes = [name for name in ("rate", "du", "eta_T") if getattr(self, name) is not None]
        of_spikes += [name for name in ("tied", "one_spike_per_step") if getattr(self, name)]
        if of_spikes and not self.is_spiking:
            raise DendbalError(f"'{self.name}' has threshold=None and does not spike, so it takes no {of_spikes[0]}.")
        for name in PER_NEURON:
            if np.ndim(getattr(self, name)):
                self._set("size", self.size or len(getattr(self, name)))
                if np.shape(getattr(self, name)) != (self.size,):
                    raise DendbalError(f"{self.name}.{name} must be one value, or one for each of {self.size} neurons.")

    def _check_one_spike_per_step(self) -> None:
        given = self.one_spike_per_step or False
        if isinstance(given, str) and given.lower() not in values.FLAG_WORDS:
            with refusing(f"the one_spike_per_step of '{self.name}'"):
                check_condition(given)
        else:
            self._set("one_spike_per_step", checked(f"{self.name}.one_spike_per_step", values.flag, given))

    @property
    def is_spiking(self) -> bool:
        return self.neuron.threshold is not None

    @property
    def kinds(self) -> Mapping[str, Dendrite]:
        """Its kinds of dendrite by name."""
        if self.dendrite is None:
            return {}
        return self.dendrite if isinstance(self.dendrite, Mapping) else {ONLY_KIND: self.dendrite}

    @property
    def dendrites(self) -> "Dendrites":
        """All compartments of its only kind of dendrite, as the target of a projection."""
        if len(self.kinds) > 1:
            choices = " or ".join(f"{self.name}['{kind}']" for kind in self.kinds)
            raise DendbalError(f"Population '{self.name}' has several kinds of dendrite. Choose {choices}.")
        return self[next(iter(self.kinds), ONLY_KIND)]

    def __getitem__(self, kind: str) -> "Dendrites":
        return Dendrites(self, kind)


@dataclass(frozen=True)
class Dendrites:
    """A population's compartments of one kind, as the target of a projection."""

    population: Population
    kind: str = ONLY_KIND

    def __post_init__(self) -> None:
        if not isinstance(self.population, Population):
            raise DendbalError("Only a Population with a dendrite has dendrites.")
        name, kinds = self.population.name, self.population.kinds
        if not isinstance(self.kind, str):
            raise DendbalError(f"Population '{name}' has no subgroups. Choose neurons with connect='j < 8'.")
        if not kinds:
            raise DendbalError(f"Population '{name}' has no dendrites. Give it dendrite=Dendrite().")
        if self.kind not in kinds:
            raise unknown(f"kind of dendrite of '{name}':", self.kind, kinds)

    @property
    def name(self) -> str:
        return f"{self.population.name}_{self.kind}"


Source: TypeAlias = Population | Input | SpikingInput | Group | str  # The only text is INPUT.


@dataclass(frozen=True)
class Projection(Described):
    """The synapses from one source to one target, with one rule.

    - `source`: an input, `Poisson` or `Recorded` units, a population, or for `build` a Brian2 group.
    - `target`: a population's somas, its only `dendrites`, or one kind as `population["apical"]`.
    - `rule`: a rule for F adds to `drive` and calls its source `x_i`; on dendrites, each source contacts one
      compartment. A rule for W adds to `feedback`, calls its source `z_k`, and contacts every compartment. Any other
      rule transmits only what it says.
    - `name`: by default `SOURCE_to_TARGET`.
    - `eta`, `constants`: its own `eta_F` or `eta_W`, and its own values of constants or other learning rates.
    - `initial`: the weight's start, or {variable: start}. With the rule `"W : 1"`, the weight stays there.
    - `connect`: a condition on the source `i` and the target neuron `j`, which may use `rand()`; or booleans or a SciPy
      sparse matrix as targets x sources. All three give the same network.
    - `weight`: the variable that is the weight, if the rule has both F and W, or several others.
    - `clustered`: the rule for F in place of `rule`, if sources share compartments.
    - `delay`: in place of the run's, as one time or as targets x sources. For F and W it is 1 to 1,000 whole steps, and
      delays the trace and `on_pre`. It needs a source that fires spikes, and whose reset does not change `z`. For any
      other weight it is Brian2's, and may be zero.
    - `same_input`: for W, only sources that see the compartment's input through a projection of F, or on a soma any of
      its inputs. If all W on a kind of dendrite has this, its compartments without an input do not exist.

    >>> cells = db.Population("cells", 8)
    >>> db.Projection(cells, cells, "dW/dt = -eta_W*z_k*u : 1", connect="i != j", delay=2*ms).name
    'cells_to_cells'
    """

    source: Source
    target: Population | Dendrites
    rule: Rule | str
    _: KW_ONLY
    name: str = ""
    eta: Quantity | None = None  # In place of eta_F or eta_W. A rule for any other weight reads it as eta.
    constants: Mapping[str, Any] = field(default_factory=dict)
    initial: Any = field(default_factory=dict)  # The weight's start, or {variable: start}.
    connect: Any = None  # A condition on the source i and the target neuron j, or a matrix of targets x sources.
    weight: str | None = ""  # The variable that is the weight, if that is not clear. None for a rule without one.
    clustered: Rule | str | None = None  # The rule for F in place of `rule`, if sources share a compartment.
    delay: Quantity | None = None  # In place of the run's: one time, or one for each synapse as targets x sources.
    same_input: bool = False  # For W: only from neurons that see an input which the compartment, or the soma, sees.

    __eq__ = same_fields

    def __post_init__(self) -> None:
        if not isinstance(self.target, Population | Dendrites):
            raise DendbalError(
                f"Unknown target {reprlib.repr(self.target)}. Give a Population, its `dendrites`, or one kind of "
                "them, as in cells['apical']."
            )
        if isinstance(self.source, Dendrites):
            raise DendbalError(f"{self.source.name} cannot be a source: dendrites send nothing. Give their Population.")
        if not isinstance(self.source, Population | Input | SpikingInput | Group) and str(self.source) != INPUT:
            raise DendbalError(
                f"Unknown source {self.source!r} of the projection onto '{self.target.name}'. "
                "Give INPUT, an Input, Poisson or Recorded units, a Population or a Brian2 group."
            )
        self._set("name", self.name or f"{self.source_name}_to_{self.target.name}")
        self._check_own(self.name)
        if "eta" in by_name("constants", self.constants):
            raise DendbalError(f"'eta' is taken in the constants of {self.name}. Give it as eta=...")
        rates = {x: checked(f"{self.name}.{x}", OWN["eta"], y) for x, y in self.constants.items() if x in RATES}
        self._set("constants", {**self.constants, **rates})
        self._set("connect", from_users(self.connect))
        self._set("same_input", checked(f"{self.name}.same_input", values.flag, self.same_input))
        if isinstance(self.connect, str):
            with refusing(f"the `connect` of {self.name}"):
                check_condition(self.connect)
        if not isinstance(self.weight, str | None):
            raise DendbalError(f"weight names the variable, such as 'F'. Give {self.name} its value as `initial`.")
        self._check_rule("rule")
        if self.adds_to_potential and self.delay is not None and not np.all(self.delay > 0):
            raise DendbalError(f"{self.name}.delay must be a positive time: a spike is felt in the next step at best.")
        if self.same_input and (self.weight != "W" or not isinstance(self.source, Population)):
            raise DendbalError(f"same_input is for a rule for W from a population, which {self.name} does not have.")
        if self.clustered is not None:
            if self.weight != "F" or not self.on_dendrites:
                raise DendbalError(f"clustered is a rule for F on dendrites, which {self.name} does not have.")
            self._check_rule("clustered")
        if not isinstance(from_users(self.initial), Mapping):  # One of SciPy's matrices is a mapping too.
            if self.weight is None:
                raise DendbalError(f"{self.name} has no weight, so its `initial` must be {{variable: start}}.")
            self._set("initial", {self.weight: self.initial})
        self._set("initial", checked_initial(by_name("initial", self.initial)))

    def _check_rule(self, name: str) -> None:
        """Turn a field into a checked Rule, and find out which weight that defines."""
        place = f"{self.name} rule"
        if isinstance(getattr(self, name), str | Rule):
            check_rule(f"the {place}", getattr(self, name), self.dendrite)
        rule = as_rule(getattr(self, name))
        self._set(name, rule)
        with explained(f"the {place}"):
            strings = Strings(rule.equations, on_pre=rule.on_pre, on_post=rule.on_post, on_image=rule.on_image)
        if self.weight == "" and not {*PAPERS_WEIGHTS} & {*strings.variables}:
            self._check_without_potential(strings)
        of_target = {read for read in strings.reads if read.endswith(("_post", "_j"))}
        signs_of_learning = {*of_target, "u", "drive", "feedback", "eta", *RATES}
        self._set("weight", find_weight(place, strings, self.weight, signs_of_learning))
        if not self.adds_to_potential:
            self._check_without_potential(strings)

    def _check_without_potential(self, strings: Strings) -> None:
        """Refuse a rule without F or W that transmits nothing, or that has what only those rules can use."""
        rule = as_rule(self.rule)
        with explained(f"the target of {self.name}"):
            of_target = Strings((self.dendrite or self.population.neuron).equations).variables
        changed = strings.written | {*strings.flagged("summed")}
        if not any(name.endswith(("_pre", "_post")) or name in of_target for name in changed - {*strings.variables}):
            raise DendbalError(
                f"The {self.name} rule must define dF/dt or dW/dt, declare one of these weights, or change its target, "
                "as on_pre='v_post += w' does."
            )
        if rule.delivers.strip():
            raise DendbalError(f"`delivers` scales F or W, which {self.name} lacks. Write the factor into `on_pre`.")
        if self.weight is None and rule.bounds != (None, None):
            raise DendbalError(f"{self.name} has no weight for its rule's `bounds`.")

    @property
    def adds_to_potential(self) -> bool:
        """Whether its weight is F or W, and so adds to the drive or the feedback."""
        return self.weight in PAPERS_WEIGHTS

    @property
    def on_dendrites(self) -> bool:
        return isinstance(self.target, Dendrites)

    @property
    def kind(self) -> str:
        """The kind of dendrite that the synapses are on. It is empty on somas."""
        return self.target.kind if isinstance(self.target, Dendrites) else ""

    @property
    def dendrite(self) -> Dendrite | None:
        return self.population.kinds.get(self.kind)

    @property
    def source_name(self) -> str:
        return name_of(self.source)

    @property
    def delayed_name(self) -> str:
        """The name of the copy of its source that has this projection's own delay."""
        return f"{self.name}_delayed"

    @property
    def population(self) -> Population:
        """The population on whose somas or dendrites the synapses are."""
        return self.target.population if isinstance(self.target, Dendrites) else self.target


def name_of(source: Source) -> str:
    """The name of a part, as plain text."""
    return str(source) if isinstance(source, str) else source.name
