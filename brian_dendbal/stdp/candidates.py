"""Turn the free values of a fit into trials, and predict the changes for many such candidates in one run."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from brian2 import Function, Quantity, have_same_dimensions, ms, second

from ..description import values
from ..description.parameters import RATES
from ..description.parts import as_rule
from ..description.schemes import as_circuit
from ..description.strings import Strings
from ..errors import DendbalError, explained, unknown
from ..network.plan import Plan
from .measurements import Measurements
from .planning import TrialPlan, TrialPlanner
from .probed import Network, notice_unread, one_trial, probed_projections, protocol_values
from .protocol import LAGS, NUMBERS, Protocol
from .running import check_work, running
from .search import Parameter

FREE_FIELDS = [name for name in NUMBERS if name not in ("repeats", "rate", "lead")]
_SETTABLE_FIELDS = [*FREE_FIELDS, "evolve", "lead"]
# Default bounds, in SI units.
_FIELD_BOUNDS = {
    "F": (0.01, 10),
    "W": (-np.inf, 0),
    "autapse": (-np.inf, 0),
    "depolarisation": (-np.inf, np.inf),
    **dict.fromkeys(LAGS, (0, 0.05)),
    **{name: (1e-3, 1) for name in FREE_FIELDS if name.startswith("tau")},
}
_TIME_CONSTANT_BOUNDS = (1e-3, 10)
_FIRST_LAG = 5 * ms


class Candidates:
    """The model of a fit. A candidate is a point with one value for each of the `parameters`, in SI units.

    `bounds` names the free values. `settings` are constants, learning rates and protocol fields, and say where the
    free ones start.
    """

    def __init__(
        self,
        data: Measurements,
        scheme: Network,
        bounds: Mapping[str, object],
        dt: Quantity,
        settings: Mapping[str, object],
    ) -> None:
        defaults = protocol_values(scheme, {})
        _check_names(defaults, bounds, settings)
        self._probed = probed_projections(as_circuit(scheme))
        self.constants = protocol_values(scheme, {name: x for name, x in settings.items() if name in defaults})
        fields = {name: x for name, x in settings.items() if name not in defaults}
        self.data = replace(data, protocols=[replace(x, **fields) for x in data.protocols]) if fields else data  # type: ignore[arg-type]

        self._starts = {name: self._start(name) for name in bounds}
        self.parameters = [
            self._parameter(name, given, defaults.get(name), is_set=name in settings) for name, given in bounds.items()
        ]
        self._first_point = np.array([parameter.start for parameter in self.parameters])
        # The places in a point of the free fields, and of the free constants by name.
        self._field_places = [place for place, name in enumerate(bounds) if name not in self.constants]
        self._constant_places = {name: place for place, name in enumerate(bounds) if name in self.constants}
        self._plans: dict[tuple[bytes, int, int], TrialPlan] = {}

        protocols = self.protocols(self._first_point)
        depolarised = "depolarisation" in bounds or any(x.depolarisation for x in protocols)
        with explained(f"scheme '{scheme.name}'"):
            single = self._without_idle_rule(one_trial(scheme, self.constants, dt, depolarised), protocols)
            notice_unread(single, [name for name in settings if name in defaults and name not in bounds])
            self.planner = TrialPlanner(single, protocols, {x.name: (x.low, x.high) for x in self.parameters})
        if self.planner.rest(protocols[0], {}).is_random:
            raise DendbalError(
                f"Scheme '{scheme.name}' draws noise, so its error has no slope to follow. Set it aside."
            )
        if not self._initial_weights(protocols).all():
            raise DendbalError(
                f"A change is a share of {data.weight} at the start, "
                f"so each condition needs a {data.weight} that is not 0."
            )

    def with_units(self, point: np.ndarray) -> dict[str, float | Quantity]:
        """A point's values by name, with their units."""
        return {
            name: values.with_unit(float(value), start)
            for (name, start), value in zip(self._starts.items(), point, strict=True)
        }

    def protocols(self, point: np.ndarray) -> list[Protocol]:
        """The measured protocols, with the free fields as this candidate has them."""
        fields = {name: value for name, value in self.with_units(point).items() if name not in self.constants}
        return [replace(x, **fields) if fields else x for x in self.data.protocols]  # type: ignore[arg-type]

    @contextlib.contextmanager
    def predicting(self, count: int, target: str) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """Build a network for `count` candidates, and yield a function from any number of points to their changes."""
        plans = self._plan(np.array([self._first_point] * count))
        check_work(plans)
        conditions = len(self.data.protocols)
        # Room for every repeat of each train, with its end mark. Each spike is also a stop.
        room = 2 * sum(each.spike_count * each.factor + len(each.timeline.steps) + 1 for each in plans)
        if not self._field_places and not self.planner.rest(plans[0].protocol, {}).depends:
            room //= count  # All candidates share their plans.
        with running(self.planner, plans, target, varied=[*self._constant_places], room=room) as runner:

            def batch(points: np.ndarray) -> np.ndarray:
                filled = points[np.arange(count) % len(points)]
                plans = self._plan(filled)
                constants = {x: np.repeat(filled[:, place], conditions) for x, place in self._constant_places.items()}
                with np.errstate(all="ignore"):
                    runner.run(plans, constants)
                    change = runner.trials.changes()[self.data.weight].reshape(len(plans), -1)[:, 0]
                    shares = change / self._initial_weights(x.protocol for x in plans)
                return shares.reshape(count, -1)[: len(points)]

            def predict(points: np.ndarray) -> np.ndarray:
                return np.concatenate([batch(points[start : start + count]) for start in range(0, len(points), count)])

            yield predict

    def _plan(self, points: np.ndarray) -> list[TrialPlan]:
        """The plans of all conditions for each point. Candidates that differ only in constants share them."""
        known: dict[bytes, list[Protocol]] = {}
        plans: dict[tuple[bytes, int, int], TrialPlan] = {}
        found = []
        for point in points:
            fields = point[self._field_places].tobytes()
            if fields not in known:
                known[fields] = self.protocols(point)
            constants = {name: point[place] for name, place in self._constant_places.items()}
            for number, protocol in enumerate(known[fields]):
                rest = self.planner.rest(protocol, constants)
                key = (fields, number, id(rest))
                plans[key] = plans.get(key) or self._plans.get(key) or self.planner.plan(protocol, rest)
                found.append(plans[key])
        self._plans = plans
        return found

    def _start(self, name: str) -> float | Quantity:
        """Where a free value starts. A field must have the same value in all conditions."""
        if name in self.constants:
            return self.constants[name]
        starts = [_field_value(protocol, name) for protocol in self.data.protocols]
        if any(np.ndim(start) or start != starts[0] for start in starts):
            raise DendbalError(f"{name} differs between conditions or partners, so it cannot be fitted as one value.")
        return starts[0]

    def _parameter(self, name: str, bounds: object, default: float | Quantity | None, is_set: bool) -> Parameter:
        """A free value with its bounds. `default` is the scheme's own value, or None for a protocol's field."""
        start = self._starts[name]
        low, high = _default_bounds(name, float(start), default)
        if bounds is not None:
            if not isinstance(bounds, list | tuple | np.ndarray) or getattr(bounds, "ndim", 1) != 1 or len(bounds) != 2:
                raise DendbalError(f"The bounds of {name} must be (lowest, highest), not {bounds!r}.")
            check = NUMBERS[name] if default is None else values.learning_rate if name in RATES else values.like(start)
            low = low if bounds[0] is None else _bound(name, check, bounds[0])
            high = high if bounds[1] is None else _bound(name, check, bounds[1])
        if default is None and name in ("F", "W", "autapse"):  # A weight cannot start outside the bounds of its rule.
            lowest, highest = as_rule(self._probed[0 if name == "F" else 1].rule).bounds
            low = low if lowest is None else max(low, lowest)
            high = high if highest is None else min(high, highest)
        if not low < high or (is_set and not low <= float(start) <= high):
            raise DendbalError(f"The bounds of {name} must rise, and include its start, {start}.")
        is_time = have_same_dimensions(start, second)
        is_lag = default is None and name in LAGS
        return Parameter(name, float(np.clip(float(start), low, high)), low, high, is_time, is_lag)

    def _without_idle_rule(self, single: Plan, protocols: Sequence[Protocol]) -> Plan:
        """Drop the rule of a weight that is neither measured nor evolving. It cannot change a prediction."""
        weights = {self.data.weight}.union(*(protocol._evolving() for protocol in protocols))
        needed = {"F" if weight == "F" else "W" for weight in weights}
        projections = [
            x if x.weight in needed else replace(x, rule=Strings(f"{x.weight} : 1")) for x in single.projections
        ]
        return replace(single, projections=tuple(projections))

    def _initial_weights(self, protocols: Iterable[Protocol]) -> np.ndarray:
        """The start of the measured weight in each protocol, or 0 if it has no such weight."""
        place = ("F", "autapse", "W").index(self.data.weight)
        return np.array([[protocol.F, *protocol._weights(), 0][place] for protocol in protocols])


def _check_names(constants: Mapping[str, object], free: Mapping[str, object], settings: Mapping[str, object]) -> None:
    """Refuse a free or set name that is unknown, or that could mean either a constant or a protocol's field."""
    numbers = [name for name, value in constants.items() if not isinstance(value, Function | bool | np.bool_)]
    for name in free:
        if name not in (*numbers, *FREE_FIELDS):
            raise unknown("parameter to fit:", name, [*numbers, *FREE_FIELDS])
    for name in (*settings, *free):
        if name not in (*constants, *_SETTABLE_FIELDS):
            raise unknown("setting", name, [*constants, *_SETTABLE_FIELDS])
        if name in constants and name in _SETTABLE_FIELDS:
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


def _default_bounds(name: str, start: float, default: float | Quantity | None) -> tuple[float, float]:
    """The bounds of a free value for which the user gave none. They always include its start."""
    low: float
    high: float
    if default is None:
        low, high = _FIELD_BOUNDS.get(name, (0, np.inf))
    elif name in RATES:
        low, high = 0, np.inf
    elif have_same_dimensions(default, second) and float(default) > 0:
        low, high = _TIME_CONSTANT_BOUNDS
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
            and name not in ("F", "W", "autapse", "depolarisation", *LAGS)
        ):
            raise DendbalError(f"A bound of {name} cannot be negative.")
        return float(given)
    return float(values.checked(f"A bound of {name}", check, given))
