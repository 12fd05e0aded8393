"""A configuration as JSON-ready values, in SI units, and back."""

from dataclasses import replace
from typing import Any

from brian2 import Quantity, get_dimensions, second
from brian2.units.fundamentalunits import get_or_create_dimension

from .config import Config
from .parameters import UNITS, Parameters
from .schemes import Neuron, Scheme
from .values import with_unit

_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")


def parameters_to_plain(parameters: Parameters) -> dict[str, Any]:
    plain = {name: float(value) if isinstance(value, Quantity) else value for name, value in vars(parameters).items()}
    return plain | {"digits": list(parameters.digits)}


def config_to_plain(config: Config) -> dict[str, Any]:
    scheme, refractory = config.scheme, config.scheme.neuron.refractory
    constants = {
        name: {"value": float(value), "dimensions": [get_dimensions(value).get_dimension(x) for x in _BASE_UNITS]}
        for name, value in scheme.constants.items()
    }
    neuron = {**vars(scheme.neuron), "refractory": None if refractory is None else float(refractory)}
    return {
        **vars(config),
        "scheme": {**vars(scheme), "neuron": neuron, "constants": constants, "initial": dict(scheme.initial)},
        "parameters": parameters_to_plain(config.parameters),
    }


def config_from_plain(plain: dict[str, Any]) -> Config:
    parameters = {
        name: with_unit(value, UNITS[name]) if name in UNITS and value is not None else value
        for name, value in plain["parameters"].items()
    }
    constants = {
        name: with_unit(item["value"], get_or_create_dimension(item["dimensions"]))
        for name, item in plain["scheme"]["constants"].items()
    }
    stored = plain["scheme"]["neuron"]
    neuron = Neuron(**stored | {"refractory": stored["refractory"] and stored["refractory"] * second})
    scheme = Scheme(**plain["scheme"] | {"neuron": neuron, "constants": constants})
    return replace(Config(**plain), scheme=scheme, parameters=Parameters(**parameters))
