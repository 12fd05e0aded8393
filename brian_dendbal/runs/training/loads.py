"""Check during training that fixing the weights for a window does not change what they learn.

The windowed form is right if a window's change would be about the same had it started from where it ends. The share by
which it differs is the *load*. At 1 a windowed weight jumps to its target in one window, and above 1 its changes
reverse from one window to the next. The load is a ratio of changes, so it depends on no unit and on no scale.

Loads are tried at each test, and after 0, 256, 1,024, 4,096, ... images, on windows that leave no mark on the run.
Synapses from neurons, whose load is also measured in every window, may have 0.5 unless the window has been shortened.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...circuit.parts.state_keys import State
from ...data.stimuli import Stimuli
from ...plan.form.counters import LARGE_CHANGE, TooFast, counters_of, is_tolerated
from ...plan.parts.plan import Plan, PlannedProjection
from ...standalone.simulator import Simulator
from ...support.sparse import values_of
from ...support.streams import Stream
from ..simulating.trial import noise_key

LARGEST_LOAD = 0.1
# Synapses from neurons may have more. The run measures their load in each window, and does not let it pass 1.
LARGEST_MEASURED_LOAD = 0.5
WINDOWS_TO_SEARCH = 32  # For one in which a variable changes.
# A spike that comes or goes makes one window's load noisy. So a high one must hold in the mean over each of these.
WINDOWS_TO_CONFIRM = (4, 8, 16, 32, 64, 128)
ROUNDING = 1e-12  # Relative to the variable. A change below this says nothing.
SYNAPSES_AT_ONCE = 2**16  # A load is summed over blocks of this many, so that its temporary arrays stay small.
Values = dict[str, np.ndarray]  # The flat values of variables, by their keys.


def check_counters(plan: Plan, counters: Mapping[str, float], before: Mapping[str, float]) -> None:
    """Raise TooFast if the network has counted more than a run tolerates, and some of it since `before`."""
    for counter in counters_of(plan):
        count = counters.get(counter.key, 0)
        if count > before.get(counter.key, 0) and not is_tolerated(counter.kind, count, plan.parameters.images):
            raise counter.failure(plan)


def check_loads(simulator: Simulator, stimuli: Stimuli, position: int, state: State, earlier: State) -> None:
    """Raise TooFast if a windowed variable's load is too high. The simulator has this state before and after.

    `earlier` is the state at an earlier image, which tells the variables that learn rarely from those that never do.
    """
    probe = _Probe(simulator, stimuli, position, state)
    if not probe.variables:
        return
    unseen = {key for key in probe.variables if _differs(state[key], earlier[key])}
    suspects = set()
    for window in range(WINDOWS_TO_SEARCH):  # All variables move at once, which costs little and finds the suspects.
        loads = probe.loads(window, probe.variables.keys())
        suspects |= {key for key, load in loads.items() if load.size > probe.limit(key)}
        unseen -= loads.keys()
        if not unseen:
            break
    excess = {key: _mean_load(probe, key) / probe.limit(key) for key in sorted(suspects)}
    simulator.counters({})  # These windows are not part of the run.
    simulator.set_state(state)
    if max(excess.values(), default=0) > 1:
        key = max(excess, key=excess.__getitem__)
        projection = probe.projections[key]
        owner = simulator.plan.decoders[0] if projection.is_symmetric else projection
        reason = f"the {owner.name} rule had a load of {excess[key] * probe.limit(key):.2g}"
        raise TooFast(reason, (owner.name,), excess[key])


@dataclass(frozen=True)
class _Load:
    """How much a window's change shrinks as its start moves, and how far the start moved. Both lie along the change."""

    shrinking: float = 0.0
    distance: float = 0.0

    def __add__(self, other: "_Load") -> "_Load":
        return _Load(self.shrinking + other.shrinking, self.distance + other.distance)

    @property
    def size(self) -> float:
        """A change that feeds its own growth is as wrong in a window. One that overflows has no bound."""
        return float(np.nan_to_num(abs(self.shrinking / self.distance), nan=np.inf)) if self.distance else 0.0


def _mean_load(probe: "_Probe", key: str) -> float:
    """One variable's load while no other moves, over as many windows as it takes to find it low."""
    total = _Load()
    for window in range(WINDOWS_TO_CONFIRM[-1]):
        total += probe.loads(window, [key]).get(key, _Load())
        if window + 1 in WINDOWS_TO_CONFIRM and total.distance and total.size <= probe.limit(key):
            break
    return total.size


class _Probe:
    """Runs single windows from one state, with the images that come next."""

    def __init__(self, simulator: Simulator, stimuli: Stimuli, position: int, state: State) -> None:
        self.simulator, self.stimuli, self.position, self.state = simulator, stimuli, position, state
        self.projections: dict[str, PlannedProjection] = {}  # Of each variable that is windowed and learns.
        for key, variable in simulator.variables.items():
            projection = variable.projection
            if projection and projection.is_windowed and variable.name in projection.rule.derivatives:
                self.projections[key] = projection
        self.variables = {key: simulator.variables[key] for key in self.projections}
        self.start = {key: variable.pack(state[key]) for key, variable in self.variables.items()}

    def limit(self, key: str) -> float:
        """The largest load that a variable may have. A run that needed a shorter window gets no allowance."""
        is_shortened = self.simulator.plan.parameters.window < self.stimuli.config.parameters.window
        return LARGEST_MEASURED_LOAD if self.projections[key].source.is_measured and not is_shortened else LARGEST_LOAD

    def loads(self, window: int, keys: Collection[str]) -> dict[str, _Load]:
        """The loads of those of these variables that change in the window.

        The start moves by one change, both forwards and backwards. Spikes that any small move would upset then cancel.
        """
        images = self.stimuli.training(self.position + window, 2)
        keys = self._with_partners(keys)
        changes = self._changes(window, images, {key: self.start[key] for key in keys})
        if not any(change.any() for change in changes.values()):
            return {}
        from_ahead = self._changes(window, images, self._moved_start(changes, 1))
        from_behind = self._changes(window, images, self._moved_start(changes, -1))
        loads = {}
        for key, change in changes.items():
            arrays = self.start[key], change, from_ahead[key], from_behind[key]
            load = _Load()
            for first in range(0, len(change), SYNAPSES_AT_ONCE):
                block = [array[first : first + SYNAPSES_AT_ONCE] for array in arrays]
                load += self._load(key, *block)
            if load.distance:
                loads[key] = load
        return loads

    def _load(
        self, key: str, start: np.ndarray, change: np.ndarray, from_ahead: np.ndarray, from_behind: np.ndarray
    ) -> _Load:
        """The load of some synapses, from their changes at the start, ahead of it and behind it."""
        ahead, behind = self._moved(key, start, change, 1), self._moved(key, start, change, -1)
        along = change * self._is_telling(key, start, change, ahead, from_ahead)
        return _Load(along @ (from_behind - from_ahead), along @ (ahead - behind))

    def _with_partners(self, keys: Collection[str]) -> Collection[str]:
        """A tied population's D and W only ever move together."""
        tied = {key for key, projection in self.projections.items() if projection.is_symmetric}
        tied |= {"D"} if tied else set()
        return {*keys, *tied} if tied & {*keys} else keys

    def _changes(self, window: int, images: np.ndarray, start: Values) -> Values:
        """What the window adds to variables that start from these values."""
        self.simulator.set_state(self.state | {key: self.variables[key].unpack(start[key]) for key in start})
        noise = (noise_key(Stream.LEARNING_NOISE, self.stimuli.config.seed) + window) % 2**64
        self.simulator.learn_one_window(images, self.position, noise)
        changes = {key: self.variables[key].pack(after) for key, after in self.simulator.state(start).items()}
        for key in start:
            changes[key] -= start[key]  # In place, which spares a copy of all weights.
        return changes

    def _bounds(self, key: str) -> tuple[float, float]:
        return self.projections[key].bounds_as_numbers if self.variables[key].is_weight else (-np.inf, np.inf)

    def _moved_start(self, changes: Values, sign: int) -> Values:
        """The start of each variable, moved forwards (1) or backwards (-1) by its change."""
        return {key: self._moved(key, self.start[key], change, sign) for key, change in changes.items()}

    def _moved(self, key: str, start: np.ndarray, change: np.ndarray, sign: int) -> np.ndarray:
        moved = start + change if sign > 0 else start - change
        return np.clip(moved, *self._bounds(key), out=moved)

    def _is_telling(
        self, key: str, start: np.ndarray, change: np.ndarray, ahead: np.ndarray, next_change: np.ndarray
    ) -> np.ndarray:
        """Which synapses tell of the load."""
        is_weight, projection, size = self.variables[key].is_weight, self.projections[key], np.abs(start)
        is_telling = np.abs(change) > ROUNDING * size
        if is_weight and projection.is_constrained:  # One that comes to rest at a bound does not.
            low, high = self._bounds(key)
            room = np.where(change > 0, high - ahead, ahead - low)
            is_telling &= np.sign(change) * next_change < room * (1 - 1e-9)
        if is_weight and projection.divides:  # Near zero, the run counts large changes instead.
            is_telling &= np.abs(change) < LARGE_CHANGE * size
        return is_telling


def _differs(array: np.ndarray, other: np.ndarray) -> bool:
    return array is not other and not np.array_equal(values_of(array), values_of(other))
