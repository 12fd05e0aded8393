"""What a fit may adjust, and the residuals of many candidates from one run of one network."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import Function, get_dimensions, have_same_dimensions, ms, second

from ..errors import DendbalError, explained, unknown
from ..network.layout import Blueprint
from ..spec import values
from ..spec.parameters import RATES
from ..spec.schemes import Scheme
from ..spec.strings import Strings
from .measurements import Measurements
from .planning import Plan, Planner, one_trial, scheme_values
from .protocol import LAGS, NUMBERS, Protocol
from .running import running

FIELDS = [name for name in NUMBERS if name not in ("repeats", "rate", "lead")]
# In SI units. Other values keep the sign of the scheme's own.
_BOUNDS = dict(F=(0.01, 10), W=(-np.inf, 0), autapse=(-np.inf, 0), depolarisation=(-np.inf, np.inf))
_BOUNDS |= dict.fromkeys(LAGS, (0, 0.05)) | {name: (1e-3, 1) for name in FIELDS if name.startswith("tau")}
_TIME_CONSTANT, _LAG = (1e-3, 10), 5 * ms


@dataclass(frozen=True)
class Free:
    """A parameter in SI units."""

    name: str
    dimensions: Any
    start: float
    low: float
    high: float

    def with_unit(self, value: float) -> Any:
        return values.with_unit(float(value), self.dimensions)


class Candidates:
    """`settings` are the scheme's values and the protocols' fields, and say where free ones start."""

    def __init__(self, data: Measurements, scheme: Scheme, free: Any, dt: Any, settings: Mapping[str, Any]) -> None:
        wanted = [free] if isinstance(free, str) else free or ()
        bounds = dict(wanted) if isinstance(wanted, Mapping) else dict.fromkeys(wanted)
        usual = scheme_values(scheme, {})
        adjustable = [*(x for x, y in usual.items() if not isinstance(y, Function | bool | np.bool_)), *FIELDS]
        for name in sorted(bounds.keys() - {*adjustable}, key=str):
            raise unknown("parameter to fit:", name, adjustable)
        for name in sorted(settings.keys() - {*usual, *FIELDS, "evolve", "lead"}):
            raise unknown("setting", name, [*usual, *FIELDS, "evolve", "lead"])
        for name in sorted({*FIELDS} & usual.keys() & {*bounds, *settings}):
            raise DendbalError(
                f"{name} is both a constant of the scheme and a field of the protocols. Rename the first."
            )
        self.constants = scheme_values(scheme, {name: x for name, x in settings.items() if name in usual})
        self.data = replace(data, protocols=[replace(x, **_without(settings, usual)) for x in data.protocols])
        self.free = [self._free(name, given, usual.get(name), name in settings) for name, given in bounds.items()]
        self._fields = [place for place, x in enumerate(self.free) if x.name not in self.constants]
        self._varied = {x.name: place for place, x in enumerate(self.free) if x.name in self.constants}
        self._plans: dict[Any, Plan] = {}

        protocols = self.protocols(np.array([x.start for x in self.free]))
        depolarised = "depolarisation" in bounds or any(x.depolarisation for x in protocols)
        with explained(f"scheme '{scheme.name}'"):
            single = self._needed(one_trial(scheme, self.constants, dt, depolarised), protocols)
            self.planner = Planner(single, protocols, {x.name: (x.low, x.high) for x in self.free})
        if self.planner.rest(protocols[0], {}).is_random:
            raise DendbalError(
                f"Scheme '{scheme.name}' draws noise, so its error has no slope to follow. Set it aside."
            )
        self._weights(protocols)

    def _free(self, name: str, bounds: Any, usual: Any, is_set: bool) -> Free:
        starts = [self.constants[name]] if usual is not None else [_field(x, name) for x in self.data.protocols]
        if any(np.ndim(x) or x != starts[0] for x in starts):
            raise DendbalError(f"{name} differs between conditions or partners, so it cannot be fitted as one value.")
        start, check = float(starts[0]), values.learning_rate if name in RATES else values.like(starts[0])
        if usual is None:
            low, high = _BOUNDS.get(name, (0, np.inf))
        elif have_same_dimensions(usual, second) and float(usual) > 0:
            low, high = _TIME_CONSTANT
        else:
            low, high = 0 if float(usual) > 0 else -np.inf, 0 if float(usual) < 0 else np.inf
        low, high = min(low, start), max(high, start)
        if bounds is not None:
            if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
                raise DendbalError(f"The bounds of {name} must be (lowest, highest), not {bounds!r}.")
            checks = [check] * 2 if usual is not None else [NUMBERS[name]] * 2
            low, high = (
                default if end is None else _end(name, own, end)
                for end, default, own in zip(bounds, (low, high), checks, strict=True)
            )
        if not low < high or (is_set and not low <= start <= high):
            raise DendbalError(f"The bounds of {name} must rise, and include its start, {starts[0]}.")
        return Free(name, get_dimensions(starts[0]), float(np.clip(start, low, high)), low, high)

    def _needed(self, single: Blueprint, protocols: list[Protocol]) -> Blueprint:
        """The rule of a weight that is neither measured nor evolving changes nothing."""
        matter = {"W" if x == "autapse" else x for p in protocols for x in (self.data.weight, *p._evolving())}
        links = [x if x.weight in matter else replace(x, rule=Strings(f"{x.weight} : 1")) for x in single.links]
        return replace(single, links=tuple(links))

    def _weights(self, protocols: Iterable[Protocol]) -> np.ndarray:
        name, place = self.data.weight, ("F", "autapse", "W").index(self.data.weight)
        starts = np.array([[x.F, *x._weights(), 0][place] for x in protocols])
        if not starts.all():
            raise DendbalError(
                f"A change is a share of {name} at the start, so each condition needs a {name} that is not 0."
            )
        return starts

    def protocols(self, point: np.ndarray) -> list[Protocol]:
        fields = {self.free[place].name: self.free[place].with_unit(point[place]) for place in self._fields}
        return [replace(x, **fields) if fields else x for x in self.data.protocols]

    def _plan(self, points: np.ndarray) -> list[Plan]:
        """Most candidates differ from another in a constant alone, and share its plans."""
        known, plans = dict[bytes, list[Protocol]](), dict[Any, Plan]()
        found = []
        for point in points:
            if (fields := point[self._fields].tobytes()) not in known:
                known[fields] = self.protocols(point)
            constants = {name: point[place] for name, place in self._varied.items()}
            for number, protocol in enumerate(known[fields]):
                rest = self.planner.rest(protocol, constants)
                key = (fields, number, id(rest))
                plans[key] = plans.get(key) or self._plans.get(key) or self.planner.plan(protocol, rest)
                found.append(plans[key])
        self._plans = plans
        return found

    @contextlib.contextmanager
    def predicting(self, count: int, target: str) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """Yields a function from points to predicted changes. The network has room for `count` of them at a time."""
        plans, conditions = self._plan(np.array([[x.start for x in self.free]] * count)), len(self.data.protocols)
        spikes = sum(sum(map(len, x.timeline.steps)) * x.timeline.repeats + len(x.spikes) + 1 for x in plans)
        shared = not self._fields and not self.planner.rest(plans[0].protocol, {}).depends
        room = 2 * spikes // (count if shared else 1)  # Each spike is also a stop.
        with running(self.planner, plans, target, varied=[*self._varied], room=room) as runner:

            def batch(points: np.ndarray) -> np.ndarray:
                filled = points[np.arange(count) % len(points)]
                plans = self._plan(filled)
                with np.errstate(all="ignore"):
                    runner.run(plans, {x: np.repeat(filled[:, place], conditions) for x, place in self._varied.items()})
                    change = runner.trials.changes()[self.data.weight].reshape(len(plans), -1)[:, 0]
                return (change / self._weights(x.protocol for x in plans)).reshape(count, -1)[: len(points)]

            yield lambda points: np.concatenate([batch(points[x : x + count]) for x in range(0, len(points), count)])


def _without(settings: Mapping[str, Any], names: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in names}


def _field(protocol: Protocol, name: str) -> Any:
    """What an unset field stands for, or for a lag where its fit starts."""
    if (value := getattr(protocol, name)) is not None:
        return value
    return _LAG if name in LAGS else protocol._weights()[0] if name == "autapse" else protocol.tau


def _end(name: str, check: values.Check, end: Any) -> float:
    is_open = not isinstance(end, str) and np.ndim(end) == 0 and isinstance(end, float) and np.isinf(end)
    return float(end if is_open else values.checked(f"A bound of {name}", check, end))
