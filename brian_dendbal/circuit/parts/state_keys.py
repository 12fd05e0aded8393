"""The names of a network's variables in its state.

Inside the package, a variable is "part.variable", apart from an only decoder's "D" and the noise level "du". Users of a
circuit see the same keys. Users of a scheme see short ones, such as F, T and W_dendritic, in `Run.state`,
`Model.state()` and the file.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from ...support.errors import DendbalError
from ..strings.parsed import EVENT_DRIVEN, Strings
from .circuit import Circuit
from .parts import as_rule

# Its values are arrays. Those of a part of which only some synapses or compartments exist may be SparseArrays.
State = dict[str, Any]
MASK = "connected"  # In a state, the variable that is 1 for each synapse of a projection with a `connect`.
TIED = "win_tied"  # The projection that holds a tied population's W in the windowed form.
TIED_KEY = f"{TIED}.W"
_WEIGHT_NAMES = ("F", "W", "W_dendritic")  # In a scheme's state, these always mean its weights.
_MOST_TRANSIT_WORDS = 20


class StateKeys:
    """Translates a state between the package's keys and those that users see."""

    def __init__(self, circuit: Circuit, are_short: bool) -> None:
        self._aliases = _short_keys(circuit) if are_short else {}
        main = circuit.main_population
        if main.tied:
            self._aliases[TIED_KEY] = "W" if are_short else f"{main.name}.W"
        self._keys = {alias: key for key, alias in self._aliases.items()}

    def alias(self, key: str) -> str:
        """What users call a variable."""
        return self._aliases.get(key, key)

    def for_users(self, state: Mapping[str, Any]) -> State:
        return {self.alias(key): array for key, array in state.items()}

    def from_users(self, state: Mapping[str, Any]) -> State:
        return {self._keys.get(alias, alias): array for alias, array in state.items()}


def _short_keys(circuit: Circuit) -> dict[str, str]:
    """The short key of each variable of a scheme. Weights come first, and a later variable of a taken name yields."""
    suffixes = {"dendritic": "_dendritic", f"{circuit.main_population.name}_dendrites": "_dendrites"}
    weights = [(each.name, each.weight) for each in circuit.projections if each.weight]
    owners: dict[str, tuple[str, str]] = {"du": ("control", "du"), "D": ("decoder", "D")}
    aliases = {}
    for owner, variable in [*weights, *(pair for pair in _variables(circuit) if pair not in weights)]:
        alias = variable + suffixes.get(owner, "")
        if alias in owners or (alias in _WEIGHT_NAMES and (owner, variable) not in weights):
            alias = f"{variable}_{owner}"
        if alias in owners:
            other, its_variable = owners[alias]
            raise DendbalError(
                f"{variable} of {owner} and {its_variable} of {other} would both be '{alias}' in the state. Rename one."
            )
        owners[alias] = (owner, variable)
        aliases[f"{owner}.{variable}"] = alias
    return aliases


def _variables(circuit: Circuit) -> Iterator[tuple[str, str]]:
    """The part and the name of each variable that a scheme's neurons, dendrites and rules can have."""
    neurons = circuit.main_population
    transit = [f"in_transit_{word}" for word in range(_MOST_TRANSIT_WORDS)]
    for name in ("z", *transit, "lastspike", "not_refractory", "T"):
        yield neurons.name, name
    for name in Strings(neurons.neuron.equations).variables:
        if name not in ("z", "T", "lastspike", "not_refractory", *transit):  # The planner refuses these.
            yield neurons.name, name
    for kind, dendrite in neurons.kinds.items():
        yield from ((neurons[kind].name, name) for name in Strings(dendrite.equations).variables)
    for projection in circuit.projections:
        rule = Strings(as_rule(projection.rule).equations)
        yield from ((projection.name, name) for name in rule.variables)
        if rule.flagged(EVENT_DRIVEN):
            yield projection.name, "lastupdate"
