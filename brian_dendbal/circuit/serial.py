"""A configuration as values for JSON, in SI units, and back. Arrays stay arrays, for the caller to place."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np
from brian2 import Function, Group, Quantity, TimedArray, get_dimensions, second
from brian2.units.fundamentalunits import get_or_create_dimension

from ..support.errors import DendbalError, unknown
from ..support.part_name import PartName
from ..support.sparse import SparseArray
from .config import Config, checked_config
from .parameters import values
from .parameters.parameters import UNITS, Parameters
from .parameters.values import checked, with_unit
from .parts.circuit import Circuit
from .parts.schemes import Scheme, as_circuit
from .schema import CONFIG, NEURON, PARAMETERS, SCHEME, TAGGED
from .strings.parsed import BASE_UNITS

_BY_TAG = {record.tag: record for record in TAGGED}
_power = values.quantity(1, "a number from -100 to 100", low=-100, high=100)


class MissingFunction(Function):
    """Stands for a function of a stored run. A file holds no code, only a fingerprint of it."""

    def __init__(self, fingerprint: str) -> None:
        super().__init__(lambda: 0, arg_units=[], return_unit=1)
        self.fingerprint = fingerprint


def parameters_to_plain(parameters: Parameters) -> dict[str, Any]:
    """The parameters in SI units, without their dimensions."""
    stored = PARAMETERS.stored(parameters)
    return {key: float(value) if isinstance(value, Quantity) else to_plain(value) for key, value in stored.items()}


def config_to_plain(config: Config) -> dict[str, Any]:
    """A configuration as a file stores it."""
    plain = CONFIG.stored(config)
    plain["parameters"] = parameters_to_plain(config.parameters)
    plain["scheme"] = _scheme_to_plain(config.scheme) if isinstance(config.scheme, Scheme) else to_plain(config.scheme)
    if "schedule" in plain:
        plain["schedule"] = {name: list(factors.items()) for name, factors in config.schedule.items()}
    if "overrides" in plain:
        plain["overrides"] = to_plain(plain["overrides"])
    if config.preparations:
        first, *further = config.circuit.inputs
        plain["preparation"] = to_plain(config.preparations[first])
        if further:
            plain["other_preparations"] = to_plain({name: config.preparations[name] for name in further})
    return plain


def config_from_plain(plain: Mapping[str, Any]) -> Config:
    """A stored configuration, checked as `configure` checks a user's."""
    stored = dict(plain)
    parameters = {
        name: with_unit(value, UNITS[name]) if name in UNITS and value is not None else _from_plain(value)
        for name, value in plain["parameters"].items()
    }
    stored["parameters"] = PARAMETERS.restored(parameters)
    scheme = _from_plain(plain["scheme"])
    stored["scheme"] = scheme if isinstance(scheme, Circuit) else _scheme_from_plain(scheme)
    stored["overrides"] = {PartName(name): value for name, value in _from_plain(plain.get("overrides", {})).items()}
    preparations = _from_plain(stored.pop("other_preparations", {}))
    if first := _from_plain(stored.pop("preparation", None)):
        preparations = {next(iter(as_circuit(stored["scheme"]).inputs), ""): first, **preparations}
    return checked_config(replace(CONFIG.restored(stored), preparations=preparations))


def _scheme_to_plain(scheme: Scheme) -> dict[str, Any]:
    """A scheme and its neuron have no tag, and even a constant without a unit has dimensions."""
    plain = to_plain(SCHEME.stored(scheme))
    refractory = scheme.neuron.refractory
    plain["neuron"] = NEURON.stored(scheme.neuron) | {"refractory": refractory and float(refractory)}
    for name, value in scheme.constants.items():
        if not isinstance(value, Function | bool | np.bool_):
            plain["constants"][name] = _measure(value)
    return plain


def _scheme_from_plain(stored: dict[str, Any]) -> Scheme:
    refractory = stored["neuron"]["refractory"]
    neuron = NEURON.restored(stored["neuron"] | {"refractory": refractory and with_unit(refractory, second)})
    return SCHEME.restored(stored | {"neuron": neuron})


def functions_of(scheme: Scheme | Circuit) -> dict[str, Function]:
    """The constants that are code."""
    return {x: y for x, y in scheme.constants.items() if isinstance(y, Function) and not isinstance(y, TimedArray)}


def with_functions(config: Config, functions: Mapping[str, Function]) -> Config:
    wanted = functions_of(config.scheme)
    for name, function in functions.items():
        if name not in wanted:
            raise unknown("function of this run:", name, wanted or ["none"])
        if not isinstance(function, Function) or to_plain(function) != to_plain(wanted[name]):
            raise DendbalError(f"'{name}' is not the function that this run was trained with: its C++ code differs.")
    return replace(config, scheme=replace(config.scheme, constants={**config.scheme.constants, **functions}))


def digest(plain: Any) -> str:
    """A hash of plain values, which may include arrays."""

    def array(numbers: np.ndarray) -> Any:
        return numbers.shape, hashlib.sha256(np.ascontiguousarray(numbers, dtype=float).data).hexdigest()

    return hashlib.sha256(json.dumps(plain, sort_keys=True, default=array).encode()).hexdigest()


def to_plain(value: Any) -> Any:
    """A part of a description, or a value within one, as a file stores it."""
    if isinstance(value, TimedArray):
        return {"@": "TimedArray", "values": _measure(Quantity(value.values, dim=value.dim)), "dt": value.dt}
    if isinstance(value, Function):
        return {"@": "Function", "fingerprint": getattr(value, "fingerprint", None) or _fingerprint(value)}
    if isinstance(value, Quantity):
        return _measure(value)
    if isinstance(value, Group):
        raise DendbalError(f"A file cannot hold your group '{value.name}'. Give it to `build` as `source`.")
    if is_dataclass(value):
        record = next(record for record in TAGGED if isinstance(value, record.kind))
        return {"@": record.tag, **to_plain(record.stored(value))}
    if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):  # JSON's keys are text.
        return {"@": "Pairs", "items": to_plain(list(value.items()))}
    if isinstance(value, Mapping):
        return {name: to_plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _measure(value: Any) -> dict[str, Any]:
    dimensions = [get_dimensions(value).get_dimension(symbol) for symbol in BASE_UNITS]
    return {"value": np.asarray(value) if np.ndim(value) else float(value), "dimensions": dimensions}


def _fingerprint(function: Function) -> str:
    """Of all that goes into the C++ code."""
    try:
        cpp = function.implementations["cpp"]
    except KeyError:
        return "no C++"
    parts = [cpp.name, cpp.get_code(None), cpp.get_namespace(None), cpp.dependencies, cpp.compiler_kwds]
    return digest(to_plain([*parts, function.stateless]))


def _from_plain(value: Any) -> Any:
    """The inverse of `to_plain`. Only the classes of the schema can come of it."""
    if isinstance(value, list):
        return [_from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("dimensions"), list) and value.keys() == {"value", "dimensions"}:
        # Brian2 gives the powers of a unit such as mV**2 as NumPy's numbers, which are stored as arrays.
        stored_powers = [x[()] if isinstance(x, np.ndarray) else x for x in value["dimensions"]]
        powers = [checked("The power of a unit", _power, power) for power in stored_powers]
        if np.asarray(value["value"]).dtype.kind not in "biuf":
            raise DendbalError("a value with a unit is not a number.")
        return with_unit(value["value"], get_or_create_dimension(powers))
    stored = {name: _from_plain(item) for name, item in value.items() if name != "@"}
    if "@" not in value:
        return stored
    if value["@"] == "TimedArray":
        return TimedArray(stored["values"], dt=checked("A table's dt", values.positive, stored["dt"]) * second)
    if value["@"] == "Pairs":
        return dict(stored["items"])
    if value["@"] == "Function":
        return MissingFunction(str(stored["fingerprint"]))
    if value["@"] not in _BY_TAG:
        raise unknown("class", str(value["@"])[:80], _BY_TAG)
    restored = _BY_TAG[value["@"]].restored(stored)
    return restored.checked() if isinstance(restored, SparseArray) else restored
