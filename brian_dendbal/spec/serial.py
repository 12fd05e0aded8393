"""A configuration as values for JSON, in SI units, and back. Arrays stay arrays, for the caller to place."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np
from brian2 import Function, Quantity, TimedArray, get_dimensions, second
from brian2.units.fundamentalunits import get_or_create_dimension

from ..errors import DendbalError, unknown
from .circuit import Circuit, Dendrite, Dendrites, Neuron, Poisson, Population, Projection, Rule
from .config import Config
from .parameters import ADDED, UNITS, Parameters
from .preparation import Preparation
from .schemes import Scheme
from .strings import BASE_UNITS
from .values import with_unit

_KINDS = (Circuit, Dendrite, Dendrites, Neuron, Poisson, Population, Preparation, Projection, Rule)
_PARTS = {kind.__name__: kind for kind in _KINDS}
_OPTIONAL = ("overrides", "schedule", "preparation", "given", "peers", "chosen")


class MissingFunction(Function):
    """Stands for a function of a stored run. A file holds no code, only a fingerprint of it."""

    def __init__(self, fingerprint: str) -> None:
        super().__init__(lambda: 0, arg_units=[], return_unit=1)
        self.fingerprint = fingerprint


def parameters_to_plain(parameters: Parameters) -> dict[str, Any]:
    plain = {name: float(value) if isinstance(value, Quantity) else value for name, value in vars(parameters).items()}
    return {name: to_plain(value) for name, value in plain.items() if value is not None or name not in ADDED}


def config_to_plain(config: Config) -> dict[str, Any]:
    """What format 1 lacks is left out unless it is used, because a sweep names its files by a hash of this."""
    plain = vars(config) | {"parameters": parameters_to_plain(config.parameters), "scheme": to_plain(config.scheme)}
    plain |= {
        "overrides": to_plain(config.overrides),
        "preparation": to_plain(config.preparation),
        "given": None,
        "peers": None,
        "chosen": None,
        "schedule": {x: [*y.items()] for x, y in config.schedule.items()},
    }
    if isinstance(scheme := config.scheme, Scheme):
        refractory = scheme.neuron.refractory
        plain["scheme"] = {
            name: to_plain(x) for name, x in vars(scheme).items() if x or name not in ("dendrite", "input")
        }
        plain["scheme"]["neuron"] = vars(scheme.neuron) | {"refractory": refractory and float(refractory)}
        plain["scheme"]["constants"] = {
            name: to_plain(x) if isinstance(x, Function | bool | np.bool_) else _measure(x)
            for name, x in scheme.constants.items()
        }
    return {name: value for name, value in plain.items() if value or name not in _OPTIONAL}


def config_from_plain(plain: dict[str, Any], functions: Mapping[str, Function] | None = None) -> Config:
    parameters = {
        name: with_unit(value, UNITS[name]) if name in UNITS and value is not None else value
        for name, value in plain["parameters"].items()
    }
    scheme = _from_plain(plain["scheme"])
    if not isinstance(scheme, Circuit):
        refractory = scheme["neuron"]["refractory"]
        scheme = Scheme(
            **scheme | {"neuron": Neuron(**scheme["neuron"] | {"refractory": refractory and refractory * second})}
        )
    schedule = {name: dict(factors) for name, factors in plain.get("schedule", {}).items()}
    read: dict[str, Any] = dict(
        scheme=scheme, parameters=Parameters(**parameters), overrides=_from_plain(plain.get("overrides", {}))
    )
    read |= {"schedule": schedule, "preparation": _from_plain(plain.get("preparation"))}
    return with_functions(Config(**plain | read), functions or {})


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
    def array(values: np.ndarray) -> Any:
        return values.shape, hashlib.sha256(np.ascontiguousarray(values, dtype=float).data).hexdigest()

    return hashlib.sha256(json.dumps(plain, sort_keys=True, default=array).encode()).hexdigest()


def to_plain(value: Any) -> Any:
    if isinstance(value, TimedArray):
        return {"@": "TimedArray", "values": _measure(Quantity(value.values, dim=value.dim)), "dt": value.dt}
    if isinstance(value, Function):
        return {"@": "Function", "fingerprint": getattr(value, "fingerprint", None) or _fingerprint(value)}
    if isinstance(value, Quantity):
        return _measure(value)
    if is_dataclass(value):
        return {"@": type(value).__name__, **to_plain(vars(value))}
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
    if isinstance(value, list):
        return [_from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("dimensions"), list) and value.keys() == {"value", "dimensions"}:
        return with_unit(value["value"], get_or_create_dimension(value["dimensions"]))
    fields = {name: _from_plain(item) for name, item in value.items() if name != "@"}
    if value.get("@") == "TimedArray":
        return TimedArray(fields["values"], dt=fields["dt"] * second)
    if value.get("@") == "Function":
        return MissingFunction(fields["fingerprint"])
    return _PARTS[value["@"]](**fields) if "@" in value else fields
