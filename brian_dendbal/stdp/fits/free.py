"""The values that a fit adjusts: their names, the conditions that each is for, their starts and their bounds."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from brian2 import Function, Quantity, have_same_dimensions, ms, mV, second

from ...circuit.parameters import values
from ...circuit.parameters.parameters import RATES
from ...circuit.parts.parts import as_rule
from ...circuit.parts.schemes import as_circuit
from ...support.errors import DendbalError, unknown
from ..protocols.headings import CONDITION_IS_A_LABEL, parse_heading
from ..protocols.probed import Network, probed_projections, protocol_values
from ..protocols.protocol import LAGS, NUMBERS, Protocol
from .axes import Parameter

MAX_FREE = 20
FREE_FIELDS = [name for name in NUMBERS if name not in ("repeats", "rate", "trains", "train_rate", "lead")]
FREE_FIELDS.remove("voltage_offset")
SETTABLE_FIELDS = [*FREE_FIELDS, "evolve", "lead", "voltage_offset"]
# Default bounds, in SI units.
_FIELD_BOUNDS = {
    "F": (0.01, 10),
    "W": (-np.inf, 0),
    "autapse": (-np.inf, 0),
    "depolarisation": (-np.inf, np.inf),
    **dict.fromkeys(["voltage_rest", "voltage_plateau"], (-0.1, 0.05)),
    **dict.fromkeys(["voltage_per_u", "voltage_per_z"], (1e-4, 10)),
    **dict.fromkeys(LAGS, (0, 0.05)),
    **{name: (1e-3, 1) for name in FREE_FIELDS if name.startswith("tau")},
}
_TIME_CONSTANT_BOUNDS = (1e-3, 10)
_FIRST_LAG = 5 * ms
_LOWEST_VOLTAGE = -0.1

Names = str | Iterable[str] | Mapping[str, object]  # As a user gives them.
Groups = Mapping[str, Sequence[str]]  # For each column such as "drug", its entry in each condition.


@dataclass(frozen=True)
class Free:
    """A constant, a learning rate or a field that is fitted: to all conditions, or to those of one `group`."""

    name: str
    start: float | Quantity
    parameter: Parameter  # As the search sees it.
    is_field: bool
    has_own_bounds: bool
    group: tuple[str, str] | None = None  # A column and one of its entries.

    @property
    def label(self) -> str:
        """Such as "A_plus" or "A_plus[drug=APV]"."""
        return f"{self.name}[{self.group[0]}={self.group[1]}]" if self.group else self.name

    def applies(self, groups: Groups, count: int) -> np.ndarray:
        """For each of `count` conditions, whether it has this value."""
        return np.array(groups[self.group[0]]) == self.group[1] if self.group else np.ones(count, bool)

    def narrowed(self) -> "Free":
        """With the default bounds for a rule that reads a voltage or a neuron, whose slow variables cost many steps."""
        if self.has_own_bounds:
            return self
        low, high, start = self.parameter.low, self.parameter.high, self.parameter.start
        if self.parameter.is_time and self.parameter.is_logarithmic:
            low, high = max(low, start / 10), min(high, start * 10)
        elif have_same_dimensions(self.start, mV) and _LOWEST_VOLTAGE < start < 0:
            low = max(low, _LOWEST_VOLTAGE)
        return replace(self, parameter=replace(self.parameter, low=low, high=high))


def bounds_by_name(free: Names) -> dict[str, object]:
    """The `free` argument as {name: bounds}, with None where the user gave no bounds."""
    given = [free] if isinstance(free, str) else () if free is None else free
    names = list(itertools.islice(given, MAX_FREE + 1)) if isinstance(given, Iterable) else [given]
    if not all(isinstance(name, str) for name in names):
        raise DendbalError("free must be a name, a list of names, or {name: (lowest, highest)}.")
    if len(names) > MAX_FREE:
        raise DendbalError(f"A fit takes up to {MAX_FREE} free parameters.")
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(names)


def name_and_column(text: str) -> tuple[str, str | None]:
    """Split "A_plus[drug]" into the value's name and the column for whose groups it is free."""
    found = re.fullmatch(r"(\w+)\[(.+)\]", text)
    return (found[1], found[2]) if found else (text, None)


def free_values(
    conditions: Sequence[Protocol],
    groups: Groups,
    network: Network,
    bounds: Mapping[str, object],
    dt: float,
    settings: Mapping[str, object],
) -> list[Free]:
    """The checked free values. The `conditions` already have the fields that `settings` give."""
    defaults = protocol_values(network, {})
    constants = protocol_values(network, {name: x for name, x in settings.items() if name in defaults})
    found: list[Free] = []
    for text, given in bounds.items():
        name, column = name_and_column(text)
        if any(each.name == name for each in found):
            raise DendbalError(f"{name} is free twice. Name it once, with or without a column.")
        if column is not None and column not in groups:  # A table's columns are kept under their plain names.
            column = parse_heading(column)[0]
        if column == "condition" and column not in groups:
            raise DendbalError(CONDITION_IS_A_LABEL)
        if column is not None and column not in groups:
            raise unknown("column of groups", column, groups or ["none"])
        for entry in dict.fromkeys(groups[column]) if column else [""]:
            protocols = [x for n, x in enumerate(conditions) if not column or groups[column][n] == entry]
            start = constants[name] if name in constants else _common_start(protocols, name)
            low, high = _bounds(network, name, start, given, defaults.get(name), dt)
            if not low < high or (name in settings and not low <= float(start) <= high):
                raise DendbalError(f"The bounds of {name} must rise, and include its start, {start}.")
            is_field, is_time = name not in constants, have_same_dimensions(start, second)
            parameter = Parameter(
                float(np.clip(float(start), low, high)), low, high, is_time, is_field and name in LAGS
            )
            found.append(Free(name, start, parameter, is_field, given is not None, (column, entry) if column else None))
    if len(found) > MAX_FREE:
        raise DendbalError(
            f"A fit takes up to {MAX_FREE} free parameters, and with their groups these are {len(found)}."
        )
    return found


def _common_start(protocols: Sequence[Protocol], name: str) -> float | Quantity:
    """Where a free field starts. It must have the same value in all these conditions."""
    starts = [_field_value(protocol, name) for protocol in protocols]
    if any(np.ndim(start) or start != starts[0] for start in starts):
        raise DendbalError(f"{name} differs between conditions or partners, so it cannot be fitted as one value.")
    return starts[0]


def _bounds(
    network: Network, name: str, start: float | Quantity, given: object, default: float | Quantity | None, dt: float
) -> tuple[float, float]:
    """A free value's bounds in SI units. `default` is the scheme's own value, or None for a protocol's field."""
    low, high = _default_bounds(name, float(start), default, dt)
    if given is not None:
        if not isinstance(given, list | tuple | np.ndarray) or getattr(given, "ndim", 1) != 1 or len(given) != 2:
            raise DendbalError(f"The bounds of {name} must be (lowest, highest), not {given!r}.")
        check = NUMBERS[name] if default is None else values.learning_rate if name in RATES else values.like(start)
        low = low if given[0] is None else _bound(name, check, given[0])
        high = high if given[1] is None else _bound(name, check, given[1])
    if default is None and name in ("F", "W", "autapse"):  # A weight cannot start outside the bounds of its rule.
        lowest, highest = as_rule(probed_projections(as_circuit(network))[0 if name == "F" else 1].rule).bounds
        low = low if lowest is None else max(low, lowest)
        high = high if highest is None else min(high, highest)
    return low, high


def check_names(constants: Mapping[str, object], free: Sequence[str], settings: Mapping[str, object]) -> None:
    """Refuse a free or set name that is unknown, or that could mean either a constant or a protocol's field."""
    numbers = [name for name, value in constants.items() if not isinstance(value, Function | bool | np.bool_)]
    for name in free:
        if name not in (*numbers, *FREE_FIELDS):
            raise unknown("parameter to fit:", name, [*numbers, *FREE_FIELDS])
    for name in (*settings, *free):
        if name not in (*constants, *SETTABLE_FIELDS):
            raise unknown("setting", name, [*constants, *SETTABLE_FIELDS])
        if name in constants and name in SETTABLE_FIELDS:
            raise DendbalError(
                f"{name} is both a constant of the scheme and a field of the protocols. Rename the first."
            )


def _field_value(protocol: Protocol, name: str) -> float | Quantity:
    """A protocol's field, or the value that stands in for it if it is not set."""
    value = getattr(protocol, name)
    if value is not None:
        return value
    if name in LAGS:
        return _FIRST_LAG
    return protocol._weights()[0] if name == "autapse" else protocol.tau


def _default_bounds(name: str, start: float, default: float | Quantity | None, dt: float) -> tuple[float, float]:
    """The bounds of a free value for which the user gave none. They always include its start."""
    low: float
    high: float
    if default is None:
        low, high = _FIELD_BOUNDS.get(name, (0, np.inf))
    elif name in RATES:
        low, high = 0, np.inf
    elif have_same_dimensions(default, second) and float(default) > 0:
        low, high = _TIME_CONSTANT_BOUNDS
        low = max(low, 1.001 * dt)  # Euler's method needs more than one step.
    else:
        low = 0 if float(default) > 0 else -np.inf
        high = 0 if float(default) < 0 else np.inf
    # A start of the other sign shows that the user allows both signs.
    if start < 0 <= low:
        low = -high
    if start > 0 >= high:
        high = np.inf
    return min(low, start), max(high, start)


def _bound(name: str, check: values.Check, given: object) -> float:
    """One end of a user's bounds in SI units. It may be infinite, with or without a unit."""
    if isinstance(given, float | Quantity) and np.ndim(given) == 0 and np.isinf(float(given)):
        if (
            float(given) < 0
            and name in (*RATES, *FREE_FIELDS)
            and name not in ("F", "W", "autapse", "depolarisation", "voltage_rest", "voltage_plateau", *LAGS)
        ):
            raise DendbalError(f"A bound of {name} cannot be negative.")
        return float(given)
    return float(values.checked(f"A bound of {name}", check, given))
