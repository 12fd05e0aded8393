"""Turn the free values of a fit into trials, and predict the changes for many such candidates in one run."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from brian2 import Quantity

from ...circuit.parameters import values
from ...plan.parts.plan import Value
from ...plan.stability import check_integration
from ...support.errors import DendbalError, explained
from ..engine.running import Runner, check_work, running
from ..engine.simulation import mean_changes
from ..protocols.compartment import evolves_by_default, has_neuron, one_trial, only_rules_for, reads_voltage
from ..protocols.probed import Network
from ..protocols.protocol import Protocol
from ..shortcuts.planning import ALL, ROUGH, PlannedTrial, Shortcuts, TrialPlanner
from ..shortcuts.silence import Silence
from .free import Free
from .mean import without_noise

_STEPS_IN_A_RUN = 10**6  # So many steps of trials take about as long as it takes to start the program.
_CHECKED_SYNAPSES, _CHECKED_STEPS = 2000, 10**9  # At most, for the check of a rule with noise.


@dataclass(frozen=True)
class Model:
    """A scheme with its constants and its time step, the weight that is measured, and the values that are free."""

    network: Network
    constants: Mapping[str, Value]
    dt: Quantity
    weight: str
    free: Sequence[Free]

    def with_units(self, point: np.ndarray) -> list[float | Quantity]:
        """The values of a point, which has one for each free value, in SI units."""
        return [values.with_unit(float(value), each.start) for each, value in zip(self.free, point, strict=True)]


class Candidates:
    """A model's trials in some protocols. A candidate is a point with one number for each free value, in SI units.

    `applies` says for each free value and each protocol whether it acts there. `first` is a typical point.
    """

    def __init__(self, model: Model, protocols: Sequence[Protocol], applies: np.ndarray, first: np.ndarray) -> None:
        self.model, self.conditions, self.first = model, list(protocols), first
        self._applies = applies.reshape(len(model.free), len(protocols))
        self._field_places = [place for place, each in enumerate(model.free) if each.is_field]
        self._varied = list(dict.fromkeys(each.name for each in model.free if not each.is_field))
        self._protocols: dict[bytes, list[Protocol]] = {}

        protocols, names = self.protocols(first), {each.name for each in model.free}
        seen = [replace(x, depolarisation=1) for x in protocols] if "depolarisation" in names else protocols
        with explained(f"scheme '{model.network.name}'"):
            weights = {model.weight}.union(*(protocol._evolving() for protocol in protocols))
            self.single = only_rules_for(one_trial(model.network, model.constants, model.dt, seen), weights)
            self._evolving = evolves_by_default(self.single, model.weight)
            self.is_noisy = Silence(self.single).is_random
            single = without_noise(self.single) if self.is_noisy else self.single
            if has_neuron(self.single) or reads_voltage(self.single):
                self.model = model = replace(model, free=[each.narrowed() for each in model.free])
            ends: dict[str, list[float]] = {}
            for each in model.free:
                ends.setdefault(each.name, []).extend([each.parameter.low, each.parameter.high])
            self.planner = TrialPlanner(single, protocols, ends, self._evolving)
        if not self.initial_weights(protocols).all():
            raise DendbalError(
                f"A change is a share of {model.weight} at the start, "
                f"so each condition needs a {model.weight} that is not 0."
            )

    def protocols(self, point: np.ndarray) -> list[Protocol]:
        """The protocols, with the free fields as this candidate has them."""
        free, given = self.model.free, self.model.with_units(point)
        fields = [{free[x].name: given[x] for x in self._field_places if applies[x]} for applies in self._applies.T]
        return [replace(x, **its) if its else x for x, its in zip(self.conditions, fields, strict=True)]  # type: ignore[arg-type]

    def constants(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each free constant in SI units, as points x conditions."""
        shape = len(points), len(self.conditions)
        found = {name: np.full(shape, float(self.model.constants[name])) for name in self._varied}
        for place, each in enumerate(self.model.free):
            if not each.is_field:
                found[each.name][:, self._applies[place]] = points[:, [place]]
        return found

    def trials(self, points: np.ndarray, shortcuts: Sequence[Shortcuts]) -> list[PlannedTrial]:
        """The trials of all conditions for each point. Candidates that differ only in constants share protocols."""
        self.planner.forget()
        known: dict[bytes, list[Protocol]] = {}
        constants, found = {name: each.tolist() for name, each in self.constants(points).items()}, []
        for row, point in enumerate(points):
            fields = point[self._field_places].tobytes()
            known[fields] = known.get(fields) or self._protocols.get(fields) or self.protocols(point)
            for column, (protocol, allowed) in enumerate(zip(known[fields], shortcuts, strict=True)):
                its_own = {name: each[row][column] for name, each in constants.items()}
                found.append(self.planner.trial(protocol, its_own, allowed))
        self._protocols = known
        return found

    def check(self, point: np.ndarray) -> None:
        """Refuse a point whose equations Euler's method gets wrong, as `simulate` would."""
        single, protocols = self.planner.single, self.protocols(point)
        for constants, conditions in self._by_constants(point):
            namespace = {**single.namespace, "tau": protocols[conditions[0]].tau}
            check_integration(replace(single, values={**single.values, **constants}, namespace=namespace))

    def sampled(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A candidate's changes as the means of many synapses with their noise, and the standard errors of those."""
        every, found = self.protocols(point), np.zeros((2, len(self.conditions)))
        for constants, conditions in self._by_constants(point):
            protocols = [every[condition] for condition in conditions]
            single = replace(self.single, values={**self.single.values, **constants})
            planner = TrialPlanner(single, protocols, {}, self._evolving)
            steps = check_work([planner.trial(protocol, {}).plan for protocol in protocols]) * len(every)
            synapses = int(np.clip(_CHECKED_STEPS // steps, 20, _CHECKED_SYNAPSES))
            _, *means = mean_changes(planner, protocols, None, synapses, seed=0)
            found[:, conditions] = [each[self.model.weight].reshape(len(protocols), -1)[:, 0] for each in means]
        change, error = found / self.initial_weights(every)
        return change, np.abs(error)

    def _by_constants(self, point: np.ndarray) -> Iterator[tuple[dict[str, Value], list[int]]]:
        """Each set of values that the free constants have, with the numbers of its conditions."""
        constants, sets = self.constants(point[None]), dict[tuple[float, ...], list[int]]()
        for condition in range(len(self.conditions)):
            sets.setdefault(tuple(each[0, condition] for each in constants.values()), []).append(condition)
        for numbers, conditions in sets.items():
            pairs = zip(constants, numbers, strict=True)
            yield {name: values.with_unit(float(x), self.model.constants[name]) for name, x in pairs}, conditions

    def initial_weights(self, protocols: Iterable[Protocol]) -> np.ndarray:
        """The start of the measured weight in each protocol, or 0 if it has no such weight."""
        place = ("F", "autapse", "W").index(self.model.weight)
        return np.array([[protocol.F, *protocol._weights(), 0][place] for protocol in protocols])

    def points_for(self, searches: int, target: str | None) -> int:
        """How many points a run should hold for up to so many searches. Each asks for a point and its slopes."""
        conditions, per_search = len(self.conditions), len(self.model.free) + 1
        if target == "cpp_standalone":  # A run costs the same however few of its trials are needed.
            steps = check_work([trial.plan for trial in self.trials(self.first[None], [ROUGH] * conditions)])
            searches = int(np.clip(_STEPS_IN_A_RUN // (steps * conditions * per_search), 1, searches))
        return searches * per_search if self.model.free else 1

    @contextlib.contextmanager
    def predicting(self, count: int, target: str | None) -> Iterator["Predictor"]:
        """Build a network that holds `count` points."""
        plans = count * [trial.plan for trial in self.trials(self.first[None], [ALL] * len(self.conditions))]
        check_work(plans)
        # Room for every repeat of each train, with its end mark. Each spike is also a stop, and may be felt late.
        room = 3 * sum(x.spike_count // x.repeats * x.timeline.repeats + len(x.timeline.steps) + 3 for x in plans)
        if not self._field_places and not {*self._varied} & {*self.planner.silence.depends}:
            room //= count  # All candidates share their plans.
        with running(self.planner, plans, target, varied=self._varied, room=room) as runner:
            yield Predictor(self, runner, count)


class Predictor:
    """Gives the changes for any points, as points x conditions, from one network that holds `count` of them."""

    def __init__(self, candidates: Candidates, runner: Runner, count: int) -> None:
        self._candidates, self._runner, self._count = candidates, runner, count
        self._shortcuts = [ALL] * len(candidates.conditions)
        self._at_first: np.ndarray | None = None

    def checked(self, points: np.ndarray) -> np.ndarray:
        """With the shortcuts that the trials' states allow. One that fails at the first point is not tried again."""
        if not np.array_equal(points, self._candidates.first[None]):
            return np.concatenate([self._checked(batch)[0] for batch in self._batches(points)])
        if self._at_first is None:
            self._at_first, self._shortcuts = self._checked(points)
        return self._at_first

    def rough(self, points: np.ndarray) -> np.ndarray:
        """With rough shortcuts, and without checks."""
        shortcuts = [ROUGH.within([each]) for each in self._shortcuts]
        return np.concatenate([self._simulated(batch, shortcuts) for batch in self._batches(points)])

    def _batches(self, points: np.ndarray) -> list[np.ndarray]:
        return [points[start : start + self._count] for start in range(0, len(points), self._count)]

    def _checked(self, points: np.ndarray) -> tuple[np.ndarray, list[Shortcuts]]:
        """The changes, and those of each condition's shortcuts that hold for all the points."""
        shortcuts: list[Shortcuts] = []
        allowed = self._shortcuts
        while shortcuts != allowed:
            shortcuts = allowed
            shares, passed = self._simulated(points, shortcuts), self._runner.trials.allowed_shortcuts()
            allowed = [each.within(passed[number :: len(shortcuts)]) for number, each in enumerate(shortcuts)]
        return shares, allowed

    def _simulated(self, points: np.ndarray, shortcuts: Sequence[Shortcuts]) -> np.ndarray:
        candidates, conditions = self._candidates, len(shortcuts)
        numbers = np.arange(self._count) % len(points)  # Places that are left over repeat the points.
        distinct = candidates.trials(points, shortcuts)
        trials = [distinct[number * conditions + each] for number in numbers for each in range(conditions)]
        constants = {name: each[numbers].ravel() for name, each in candidates.constants(points).items()}
        with np.errstate(all="ignore"):
            self._runner.run(trials, constants, checks=not shortcuts[0].is_rough)
            change = self._runner.trials.changes()[candidates.model.weight].reshape(len(trials), -1)[: len(distinct), 0]
            shares = change / candidates.initial_weights(trial.plan.protocol for trial in distinct)
        return shares.reshape(len(points), -1)
