"""Turn the free values of a fit into trials, and predict the changes for many such candidates in one run."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from brian2 import Function, Quantity, have_same_dimensions, ms, mV, second

from ...circuit.parameters import values
from ...circuit.parameters.parameters import RATES
from ...circuit.parts.parts import as_rule
from ...circuit.parts.schemes import as_circuit
from ...circuit.strings.parsed import Strings
from ...plan.parts.plan import Plan
from ...plan.stability import check_integration
from ...support.errors import DendbalError, explained, unknown
from ..engine.running import check_work, running
from ..engine.simulation import mean_changes
from ..protocols.compartment import has_neuron, notice_unread, one_trial, reads_voltage
from ..protocols.measurements import Measurements
from ..protocols.probed import Network, probed_projections, protocol_values
from ..protocols.protocol import LAGS, MAPPING, NUMBERS, Protocol
from ..shortcuts.planning import PlannedTrial, TrialPlanner
from ..shortcuts.silence import Silence
from .mean import without_noise
from .search import Parameter

FREE_FIELDS = [name for name in NUMBERS if name not in ("repeats", "rate", "trains", "train_rate", "lead")]
_SETTABLE_FIELDS = [*FREE_FIELDS, "evolve", "lead"]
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
_STEPS_IN_A_RUN = 10**6  # So many steps of trials take about as long as it takes to start the program.
_CHECKED_SYNAPSES, _CHECKED_STEPS = 2000, 10**9  # At most, for the check of a rule with noise.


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
        self._dt = float(dt)
        self._probed = probed_projections(as_circuit(scheme))
        self.constants = protocol_values(scheme, {name: x for name, x in settings.items() if name in defaults})
        fields = {name: x for name, x in settings.items() if name not in defaults}
        self.data = replace(data, protocols=[replace(x, **fields) for x in data.protocols]) if fields else data  # type: ignore[arg-type]

        self.starts = {name: self._start(name) for name in bounds}
        self.parameters = [
            self._parameter(name, given, defaults.get(name), is_set=name in settings) for name, given in bounds.items()
        ]
        self._first_point = np.array([parameter.start for parameter in self.parameters])
        # The places in a point of the free fields, and of the free constants by name.
        self._field_places = [place for place, name in enumerate(bounds) if name not in self.constants]
        self._constant_places = {name: place for place, name in enumerate(bounds) if name in self.constants}
        self._protocols: dict[bytes, list[Protocol]] = {}
        self.was_restless = False  # Whether a neuron has failed to come to rest.

        protocols = self.protocols(self._first_point)
        if bounds.keys() & MAPPING.keys() and all(protocol.voltage is None for protocol in protocols):
            raise DendbalError(f"{min(bounds.keys() & MAPPING.keys())} cannot be fitted: no condition has a voltage.")
        seen = [replace(x, depolarisation=1) for x in protocols] if "depolarisation" in bounds else protocols
        with explained(f"scheme '{scheme.name}'"):
            self._single = self._without_idle_rule(one_trial(scheme, self.constants, dt, seen), protocols)
            notice_unread(self._single, [name for name in settings if name in defaults and name not in bounds])
            if has_neuron(self._single) or reads_voltage(self._single):
                self.parameters = [self._narrowed(x) if bounds[x.name] is None else x for x in self.parameters]
            self.is_noisy = Silence(self._single).is_random
            single = without_noise(self._single) if self.is_noisy else self._single
            self.planner = TrialPlanner(single, protocols, {x.name: (x.low, x.high) for x in self.parameters})
        if not self._initial_weights(protocols).all():
            raise DendbalError(
                f"A change is a share of {data.weight} at the start, "
                f"so each condition needs a {data.weight} that is not 0."
            )

    def with_units(self, point: np.ndarray) -> dict[str, float | Quantity]:
        """A point's values by name, with their units."""
        return {
            name: values.with_unit(float(value), start)
            for (name, start), value in zip(self.starts.items(), point, strict=True)
        }

    def check(self, point: np.ndarray) -> None:
        """Refuse a point whose equations Euler's method gets wrong, as `simulate` would."""
        single, protocol = self.planner.single, self.protocols(point)[0]
        free = {name: value for name, value in self.with_units(point).items() if name in self.constants}
        namespace = {**single.namespace, "tau": protocol.tau}
        check_integration(replace(single, values={**single.values, **free}, namespace=namespace))

    def protocols(self, point: np.ndarray) -> list[Protocol]:
        """The measured protocols, with the free fields as this candidate has them."""
        fields = {name: value for name, value in self.with_units(point).items() if name not in self.constants}
        return [replace(x, **fields) if fields else x for x in self.data.protocols]  # type: ignore[arg-type]

    @contextlib.contextmanager
    def predicting(self, searches: int, target: str | None) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """Build a network for up to so many searches, and yield a function from any points to their changes."""
        plans = [trial.plan for trial in self._trials(self._first_point[None])]
        conditions, per_search = len(plans), len(self.parameters) + 1  # A point, and a step along each parameter.
        if target == "cpp_standalone":  # A run costs the same however few of its trials are needed.
            searches = int(np.clip(_STEPS_IN_A_RUN // (check_work(plans) * conditions * per_search), 1, searches))
        count = searches * per_search if self.parameters else 1
        plans *= count
        check_work(plans)
        # Room for every repeat of each train, with its end mark. Each spike is also a stop, and may be felt late.
        room = 3 * sum(each.spike_count * each.factor + len(each.timeline.steps) + 2 for each in plans)
        if not self._field_places and not self._constant_places.keys() & {*self.planner.silence.depends}:
            room //= count  # All candidates share their plans.
        with running(self.planner, plans, target, varied=[*self._constant_places], room=room) as runner:

            def batch(points: np.ndarray) -> np.ndarray:
                numbers = np.arange(count) % len(points)
                distinct = self._trials(points)
                trials = [distinct[number * conditions + each] for number in numbers for each in range(conditions)]
                constants = {x: np.repeat(points[numbers, at], conditions) for x, at in self._constant_places.items()}
                with np.errstate(all="ignore"):
                    runner.run(trials, constants)
                    change = runner.trials.changes()[self.data.weight].reshape(len(trials), -1)[:, 0]
                    self.was_restless |= bool(runner.trials.restless().any())
                    change = np.where(runner.trials.restless(), np.nan, change)[: len(distinct)]
                    shares = change / self._initial_weights(trial.plan.protocol for trial in distinct)
                return shares.reshape(len(points), -1)

            def predict(points: np.ndarray) -> np.ndarray:
                return np.concatenate([batch(points[start : start + count]) for start in range(0, len(points), count)])

            yield predict

    def sampled(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A candidate's changes as the means of many synapses with their noise, and the standard errors of those."""
        protocols, fitted = self.protocols(point), self.with_units(point)
        single = replace(self._single, values={x: fitted.get(x, value) for x, value in self._single.values.items()})
        planner = TrialPlanner(single, protocols, {})
        steps = check_work([planner.trial(protocol, {}).plan for protocol in protocols]) * len(protocols)
        synapses = int(np.clip(_CHECKED_STEPS // steps, 20, _CHECKED_SYNAPSES))
        _, *found = mean_changes(planner, protocols, None, synapses, seed=0)
        weights = self._initial_weights(protocols)
        change, error = (each[self.data.weight].reshape(len(protocols), -1)[:, 0] / weights for each in found)
        return change, np.abs(error)

    def _trials(self, points: np.ndarray) -> list[PlannedTrial]:
        """The trials of all conditions for each point. Candidates that differ only in constants share protocols."""
        self.planner.forget()
        known: dict[bytes, list[Protocol]] = {}
        found = []
        for point in points:
            fields = point[self._field_places].tobytes()
            known[fields] = known.get(fields) or self._protocols.get(fields) or self.protocols(point)
            constants = {name: float(point[place]) for name, place in self._constant_places.items()}
            found += [self.planner.trial(protocol, constants) for protocol in known[fields]]
        self._protocols = known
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
        start = self.starts[name]
        low, high = _default_bounds(name, float(start), default, self._dt)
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

    def _narrowed(self, parameter: Parameter) -> Parameter:
        """The default bounds for a rule that reads a voltage or a neuron, whose slow variables cost many steps."""
        low, high, start = parameter.low, parameter.high, parameter.start
        if parameter.is_time and parameter.is_logarithmic:
            low, high = max(low, start / 10), min(high, start * 10)
        elif have_same_dimensions(self.starts[parameter.name], mV) and _LOWEST_VOLTAGE < start < 0:
            low = max(low, _LOWEST_VOLTAGE)
        return replace(parameter, low=low, high=high)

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
