"""A circuit: projections between named parts, and the inputs that its populations are to reconstruct."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

from ...support.equality import same_fields
from ...support.errors import DendbalError, unknown
from ...support.part_name import PartName
from ..parameters import values
from ..parameters.parameters import RATES
from ..parameters.values import checked
from .constants import built_in_constants, with_rules_constants
from .diagram import Diagram, wiring
from .fitted import Fitted, check_fitted
from .parts import (
    INPUT,
    OWN,
    Dendrites,
    Described,
    Input,
    Population,
    Projection,
    Recorded,
    Source,
    SpikingInput,
    check_title,
    checked_initial,
    name_of,
)

MAX_PROJECTIONS = 1000
ONLY_DECODER = "decoder"  # The name of a circuit's decoder, if it has one. Its weights are plain "D" in a state.
Shapes: TypeAlias = Mapping[str, tuple[int, ...]]  # Of one pattern of each input, in the circuit's order.


def columns_of(shapes: Shapes) -> dict[str, slice]:
    """Where each input lies in a row that holds the patterns of all inputs side by side."""
    found, first = {}, 0
    for name, shape in shapes.items():
        found[name] = slice(first, first + math.prod(shape))
        first += math.prod(shape)
    return found


@dataclass(frozen=True)
class Decoder:
    """The weights D with which one population adds to the estimate of one input."""

    name: str
    population: Population
    input: str

    @property
    def key(self) -> str:
        """The name of its weights in a state."""
        return "D" if self.name == ONLY_DECODER else f"{self.name}.D"


@dataclass(frozen=True)
class Circuit(Described):
    """A network of your own. It goes wherever a scheme does.

    - `decode`: the population that reconstructs the only input, or {input: [populations]} for those that together
      reconstruct each. With None, the circuit has no loss, and is never warned of a poor one.
    - `constants`, `initial`: for all parts. A rule that reads `F_min` or `weight_decay` gets the built-in value, unless
      you give one.
    - `preset`: the scheme whose learning rates are the defaults.
    - `local_decoders`: a neuron decodes only the pixels that it sees.
    - `fitted`: the learning rates and protocol fields that `stdp.fit` has found.

    >>> cells = db.Population("cells", 8)
    >>> inputs = db.Projection(db.INPUT, cells, "dF/dt = eta_F*z_j*(x_i - F*z_j) : 1")
    >>> inhibition = db.Projection(cells, cells, "dW/dt = -eta_W*z_k*u : 1")
    >>> circuit = db.Circuit("mine", [inputs, inhibition], decode=cells)
    """

    name: str
    projections: Sequence[Projection]
    _: KW_ONLY
    decode: Any
    constants: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, Any] = field(default_factory=dict)  # Of "part.variable", or of every "variable".
    preset: str = "simultaneous"  # Whose learning rates are the defaults.
    local_decoders: bool = False  # Then a neuron decodes only the pixels that it sees through a projection of F.
    fitted: Fitted | None = None  # The learning rates and the fields of protocols that `stdp.fit` has found.

    __eq__ = same_fields

    def __post_init__(self) -> None:
        listed = isinstance(self.projections, Sequence) and all(isinstance(x, Projection) for x in self.projections)
        if not (isinstance(self.name, str) and listed and isinstance(self.decode, Population | Mapping | None)):
            raise DendbalError(
                "A Circuit takes a name, a list of Projections, and as `decode` a Population, "
                "{input: [populations]} or None."
            )
        check_title("circuit", self.name)
        check_fitted(self.fitted)
        if len(self.projections) > MAX_PROJECTIONS:
            raise DendbalError(f"A circuit may have {MAX_PROJECTIONS:,} projections, not {len(self.projections):,}.")
        self._set("initial", checked_initial(self.initial))
        self._set("local_decoders", checked("local_decoders", values.flag, self.local_decoders))
        self._set("projections", tuple(self.projections))
        if isinstance(self.decode, Mapping):
            self._set("decode", {key: self._decoding(key, given) for key, given in self.decode.items()} or None)
        if not (self.projections or self.decode):
            raise DendbalError(f"Circuit '{self.name}' has no projections.")
        self._collect_constants()
        self._check_decoders()

    def _decoding(self, decoded: object, given: object) -> tuple[Population, ...]:
        """The populations of one entry of `decode`."""
        if not (isinstance(decoded, Input) or (isinstance(decoded, str) and decoded == INPUT)):
            raise DendbalError(
                f"The keys of `decode` are Inputs or INPUT, not {getattr(decoded, 'name', decoded)!r} "
                f"({type(decoded).__name__}). Write decode={{seen: [cells]}}, with seen = Input('seen')."
            )
        populations = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not populations or not all(isinstance(each, Population) for each in populations):
            raise DendbalError(f"`decode` needs one or more Populations for '{name_of(decoded)}'.")
        if len({each.name for each in populations}) < len(populations):
            raise DendbalError(f"`decode` lists a population twice for '{name_of(decoded)}'.")
        return populations

    def _collect_constants(self) -> None:
        """Add the constants that the rules bring, and those that the built-in rules need."""
        rules = [rule for each in self.projections for rule in (each.rule, each.clustered)]
        constants = with_rules_constants(self.constants, rules)
        for each in self.projections:
            own_rules = [rule for rule in (each.rule, each.clustered) if rule]
            needed = built_in_constants(own_rules, each.population.kinds.values())
            constants |= {name: value for name, value in needed.items() if name not in {*constants, *each.constants}}
        self._set("constants", constants)

    def _check_decoders(self) -> None:
        """Refuse a decoded population that nothing reaches, and a tied one that is more than its decoder."""
        targets = {projection.population.name for projection in self.projections}
        decoded = [decoder.population for decoder in self.decoders]
        for population in decoded:
            if population.name not in targets and not population.tied:
                raise DendbalError(
                    f"No projection of circuit '{self.name}' reaches '{population.name}', which it decodes."
                )
        if self.local_decoders and (not decoded or decoded[0].tied):
            raise DendbalError("local_decoders needs a decoded population with projections of F.")
        for population in self.populations:
            if population.tied and (decoded != [population] or population.name in targets or population.kinds):
                raise DendbalError(
                    f"'{population.name}' is tied, so it must be decoded by the circuit's only decoder, "
                    "with no dendrite or projection onto it."
                )

    # Inputs and decoders

    def _input_parts(self) -> list[Input | str]:
        """Each mention of an input. The decoded ones come first."""
        found = [*self.decode] if isinstance(self.decode, Mapping) else []
        for source in (projection.source for projection in self.projections):
            if isinstance(source, Input | str):
                found.append(source)
            elif isinstance(source, SpikingInput) and source.input:
                found.append(source.input)
        return found

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The names of its inputs. The decoded ones come first."""
        names = tuple(dict.fromkeys(map(name_of, self._input_parts())))
        if INPUT in names and len(names) > 1:
            raise DendbalError(f"INPUT is a task's only input, and circuit '{self.name}' has others. Name each Input.")
        unnamed = [x.source for x in self.projections if isinstance(x.source, SpikingInput) and not x.source.input]
        if len(names) > 1 and isinstance(self.decode, Population):
            raise DendbalError(
                f"Circuit '{self.name}' has several inputs. Say which is decoded, as in "
                f"decode={{{names[0]}: [{self.decode.name}]}}."
            )
        if len(names) > 1 and unnamed:
            raise DendbalError(f"Circuit '{self.name}' has several inputs. Give '{unnamed[0].name}' one, as input=...")
        needs_input = unnamed or isinstance(self.decode, Population)
        return names or ((name_of(INPUT),) if needs_input else ())

    def input_of(self, source: Source) -> str | None:
        """The input that a source is, or that sets its rates."""
        if isinstance(source, SpikingInput):
            return source.input.name if source.input else self.inputs[0]
        return name_of(source) if isinstance(source, Input | str) else None

    @cached_property
    def recorded_inputs(self) -> set[str]:
        """The inputs whose data are spikes that Recorded units fire."""
        return {self.input_of(each.source) or "" for each in self.projections if isinstance(each.source, Recorded)}

    @cached_property
    def decoders(self) -> tuple[Decoder, ...]:
        """One for each decoded input and each population that reconstructs it."""
        decode = {self.inputs[0]: [self.decode]} if isinstance(self.decode, Population) else self.decode or {}
        pairs = [(population, name_of(key)) for key, populations in decode.items() for population in populations]
        if len(pairs) == 1:
            return (Decoder(ONLY_DECODER, *pairs[0]),)
        return tuple(Decoder(f"{population.name}_to_{name}", population, name) for population, name in pairs)

    @property
    def decoded_inputs(self) -> list[str]:
        return list(dict.fromkeys(decoder.input for decoder in self.decoders))

    @property
    def main_population(self) -> Population:
        """The one that a run's F, W, rate and spikes are of: the first that is decoded, or else that is reached."""
        if self.decoders:
            return self.decoders[0].population
        reached = [projection.population for projection in self.projections]
        return next((population for population in reached if population.is_spiking), reached[0])

    # Parts

    @property
    def populations(self) -> list[Population]:
        """The main one comes first."""
        return [part for part in self._parts.values() if isinstance(part, Population)]

    def with_population(self, population: Population) -> "Circuit":
        """A copy in which the population of this name is replaced. Without dendrites, its synapses move to the soma."""

        def replaced(old: Any) -> Any:
            return population if name_of(old) == population.name else old

        def rewired(projection: Projection) -> Projection:
            target = projection.target
            if projection.population.name == population.name:
                target = population[projection.kind] if projection.kind and population.kinds else population
            return replace(projection, source=replaced(projection.source), target=target)

        if isinstance(self.decode, Mapping):
            decode: Any = {key: [*map(replaced, populations)] for key, populations in self.decode.items()}
        else:
            decode = self.decode and replaced(self.decode)
        return replace(self, projections=[*map(rewired, self.projections)], decode=decode)

    def with_settings(self, settings: Mapping[PartName, Any]) -> "Circuit":
        """A copy whose parts have the values of settings such as "cells.rate" as their own."""
        changes: dict[str, dict[str, Any]] = {}
        for setting, value in settings.items():
            changes.setdefault(setting.part, {})[setting.name] = self.check_setting(setting, value)

        def changed(part: Any) -> Any:
            if isinstance(part, Dendrites):
                return changed(part.population)[part.kind]
            if not isinstance(part, Described):  # INPUT, a Brian2 group, or None.
                return part
            own = dict(changes.get(name_of(part), {}))  # type: ignore[arg-type]
            if isinstance(part, SpikingInput):
                own["input"] = changed(part.input)
            if isinstance(part, Projection):
                constants = {name: own.pop(name, value) for name, value in part.constants.items()}
                own |= dict(source=changed(part.source), target=changed(part.target), constants=constants)
            return replace(part, **own)  # type: ignore[type-var]

        if not changes:
            return self
        if isinstance(self.decode, Mapping):
            decode: Any = {changed(key): [*map(changed, populations)] for key, populations in self.decode.items()}
        else:
            decode = changed(self.decode)
        return replace(self, projections=[*map(changed, self.projections)], decode=decode)

    def parts(self) -> dict[str, Any]:
        """The populations, named inputs, groups and projections by name."""
        return dict(self._parts)

    @cached_property
    def _parts(self) -> dict[str, Any]:
        ends = [end for each in self.projections for end in (each.source, each.population)]
        decoded = [decoder.population for decoder in self.decoders]
        named: list[Any] = [self.main_population, *decoded, *ends, *self._input_parts(), *self.projections]
        parts: dict[str, Any] = {}
        for part in (part for part in named if not isinstance(part, str)):
            other = parts.setdefault(part.name, part)
            if other is not part and (isinstance(part, Projection) or other != part):
                raise DendbalError(f"Circuit '{self.name}' has two parts named '{part.name}'. Give each a `name`.")
        if len({id(x) for x in self.projections}) < len(self.projections):
            raise DendbalError(f"Circuit '{self.name}' lists a projection twice.")
        names = [*parts, *{name_of(INPUT), "control", ONLY_DECODER, *(decoder.name for decoder in self.decoders)}]
        names += [part[kind].name for part in parts.values() if isinstance(part, Population) for kind in part.kinds]
        for name, count in Counter(names).items():
            if count > 1:
                raise DendbalError(f"Circuit '{self.name}' cannot use the name '{name}': it is taken.")
        return parts

    def own_values(self) -> dict[PartName, Any]:
        """What can be set as "part.name", with its present value."""
        found: dict[PartName, Any] = {}
        for name, part in self.parts().items():
            if isinstance(part, Described):
                own = {key: value for key, value in vars(part).items() if key in OWN}
                found |= {PartName.of(name, key): x for key, x in {**own, **getattr(part, "constants", {})}.items()}
        return found

    def check_setting(self, name: PartName, value: Any) -> Any:
        """Check a new value for "part.name", and return it with its unit."""
        present, key = self.own_values(), name.name
        if name not in present:
            raise unknown("setting", name, present)
        is_constant = key in getattr(self.parts()[name.part], "constants", {}) and key not in RATES
        return checked(name, values.like(present[name]) if is_constant else OWN.get(key, OWN["eta"]), value)

    def _diagram(self) -> Diagram:
        sources = [each.source for each in self.projections if isinstance(each.source, SpikingInput)]
        pixels_of = {source.name: self.input_of(source) or "" for source in sources}
        return wiring(
            self.inputs, self.projections, [(each.population, each.input) for each in self.decoders], pixels_of
        )

    def _repr_svg_(self) -> str:
        """A notebook shows the wiring."""
        return self._diagram().svg()
