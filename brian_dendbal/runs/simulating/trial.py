"""One pass of a network through some images: a test during training, an encoding, or a trial of an experiment."""

import functools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from brian2.utils.stringtools import get_identifiers, word_substitute

from ...circuit.config import Config
from ...circuit.parts.circuit import columns_of
from ...circuit.parts.state_keys import State
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import EVENT_DRIVEN
from ...circuit.strings.syntax import Statement
from ...plan.parts.memory import memory
from ...plan.parts.plan import Plan, Stimulation
from ...plan.state.stored_times import moved, stored_times
from ...standalone.simulator import Simulator
from ...support.errors import DivergenceError
from ...support.streams import Stream
from ..results.encoding import Encoding, Spikes, encoding_of, spikes_of

SETTLING_TAUS = 5
NEVER = 1e18  # A step at which no sample is due.
BYTES_PER_SPIKE = 48  # At the most: while segments are joined, and then in a trial's outcome and its encoding.
# A network has run away if it fires more spikes than this, and also this many times those of its target rates.
RUNAWAY_SPIKES, RUNAWAY_TIMES_TARGET = 20_000_000, 10
SPIKES_AT_ONCE = 2**24  # A segment is so short that it has no more, even if all neurons fire in every step.


@dataclass(frozen=True)
class Trial:
    """What a network is shown, and what is done to it meanwhile. It starts from silent traces."""

    images: np.ndarray
    position: int  # The clock starts at this image.
    seed: int
    settling: int  # For this many presentations before time zero, the network is shown the first image.
    most_spikes: int  # With more, it ends in a DivergenceError.
    settles_on_blank: bool = False
    counts_settling: bool = False  # Whether variables that only add up keep what they have gained before time zero.
    clock_offset: int = 0  # In steps, if the images before `position` had another length.
    number: int = 0  # Each trial of a seed has its own noise.
    learns: bool = False
    # For each stimulation, its table's rows for the images of the given numbers.
    tables: Mapping[Stimulation, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)
    samples: Sequence[np.ndarray] = ()  # For each probe, the flat array that its samples fill.
    sample_every: int = 1


class TrialResult(NamedTuple):
    """Each decoded input's summed squared error, and each population's spikes as rows of a step and a neuron."""

    errors: dict[str, float]
    spikes: dict[str, np.ndarray]
    settling: dict[str, np.ndarray]  # The spikes before time zero.

    @property
    def spike_count(self) -> int:
        return sum(map(len, [*self.spikes.values(), *self.settling.values()]))


def default_settling(config: Config, simulator: Simulator) -> int:
    """Enough presentations for the burst to pass that silent traces, which inhibit nothing, would allow.

    A network that follows the clock does not settle, since it has only one time before time zero, which is over.
    """
    if stored_times(simulator.plan).follows_clock:
        return 0
    parameters, tau = config.parameters, config.settings.value(config.circuit.main_population, "tau")
    steps = SETTLING_TAUS * float(tau.max()) / float(parameters.dt)
    return min(math.ceil(steps / parameters.presentation_steps), simulator.capacity)


def observe(
    simulator: Simulator, state: State, images: np.ndarray, position: int, config: Config, seed: int
) -> Encoding:
    """The response to images with plasticity off and the clock at image `position`. The simulator's state changes.

    Raises DivergenceError if the network fires more than `spike_limit` spikes.
    """
    settling = default_settling(config, simulator)
    trial = Trial(images, position, seed, settling, spike_limit(simulator.plan, settling + len(images), memory() // 2))
    return as_encoding(run_trial(simulator, state, trial), images, state, config, simulator)


def expected_spikes(plan: Plan, presentations: int) -> float:
    """The number of spikes that are recorded if all fire at their `rate`."""
    populations = [plan.population(name) for name in plan.monitored]
    per_step = sum(x.size * float(plan.values[x.name_of("rate")]) for x in populations) * float(plan.parameters.dt)
    return per_step * presentations * plan.parameters.presentation_steps


def spike_limit(plan: Plan, presentations: int, room: int) -> int:
    """The number of spikes beyond which a network has run away, or which fill `room` bytes."""
    runaway = max(RUNAWAY_SPIKES, RUNAWAY_TIMES_TARGET * expected_spikes(plan, presentations))
    return int(min(runaway, room // BYTES_PER_SPIKE))


def run_trial(simulator: Simulator, state: State, trial: Trial) -> TrialResult:
    """Give the simulator the state, let it settle, and present the images. The last fades into the first."""
    silence = {key: np.zeros(()) for key, variable in simulator.variables.items() if variable.is_activity}
    simulator.set_state(state | silence)
    log = _SpikeLog(trial.most_spikes)
    settling = _settle(simulator, state, trial, log) if trial.settling else {}
    first_step = trial.position * simulator.plan.parameters.presentation_steps + trial.clock_offset
    simulator.offset_clock(trial.clock_offset)
    simulator.sample(first_step, trial.sample_every)
    key, errors, unfilled = noise_key(Stream.OBSERVING_NOISE, trial.seed, trial.number), [], list(trial.samples)
    for numbers in _segments(simulator, len(trial.images)):
        for stimulation, rows_for in trial.tables.items():
            simulator.stimulate(stimulation, rows_for(numbers))
        rows = trial.images[np.append(numbers, numbers[-1] + 1) % len(trial.images)]
        error, spikes = simulator.observe(rows, trial.position + numbers[0], key, numbers[0], trial.learns)
        errors.append(error)
        log.add(spikes)
        unfilled = [array[simulator.read_samples(probe, array) :] for probe, array in enumerate(unfilled)]
    summed = {name: math.fsum(error[name] for error in errors) for name in errors[0]}
    return TrialResult(summed, log.take(first_step), settling)


def _settle(simulator: Simulator, state: State, trial: Trial, log: "_SpikeLog") -> dict[str, np.ndarray]:
    """Hold one image, without stimulation, up to time zero. Returns the spikes, whose steps are negative.

    If the network follows the clock, that starts early. Otherwise it is set back afterwards, which comes to the same,
    and spares a rule that stands still meanwhile a t below zero.
    """
    plan, times = simulator.plan, stored_times(simulator.plan)
    steps, dt = trial.settling * plan.parameters.presentation_steps, float(plan.parameters.dt)
    drifts = {key: x for key, x in times.drifts.items() if key in simulator.variables and not math.isnan(x)}

    def set_times_back() -> None:
        stored = simulator.state(drifts)
        simulator.set_state({key: moved(stored[key], -drift * steps * dt) for key, drift in drifts.items()})

    offset = trial.clock_offset - steps * times.follows_clock
    simulator.offset_clock(offset)
    if times.follows_clock:
        set_times_back()
    simulator.sample(NEVER, 1)
    image, key = _resting_image(plan, trial), noise_key(Stream.SETTLING_NOISE, trial.seed, trial.number)
    for numbers in _segments(simulator, trial.settling):
        for stimulation in trial.tables:
            simulator.stimulate(stimulation, np.zeros((len(numbers) * stimulation.rows_per_image, stimulation.size)))
        rows = np.tile(image, (len(numbers) + 1, 1))
        log.add(simulator.observe(rows, trial.position + numbers[0], key, numbers[0])[1])
    if not times.follows_clock:
        set_times_back()
    totals = set() if trial.counts_settling else {*_totals(plan)} - times.drifts.keys()
    simulator.set_state({key: state[key] for key in {*_standing_still(plan, drifts), *totals} & state.keys()})
    return log.take(trial.position * plan.parameters.presentation_steps + offset + steps)


def _resting_image(plan: Plan, trial: Trial) -> np.ndarray:
    """What a network settles on. Recorded spikes have their own times, so their input is blank."""
    image = np.zeros_like(trial.images[0]) if trial.settles_on_blank else trial.images[0].copy()
    for name in plan.circuit.recorded_inputs:
        image[columns_of(plan.shapes)[name]] = 0
    return image


def _standing_still(plan: Plan, times: Collection[str]) -> Iterator[str]:
    """The keys of the rules' variables that are to stand still while learning is off, but that passing time moves."""
    for projection in plan.projections:
        traces = set(projection.rule.flagged(EVENT_DRIVEN))
        names = {name for name in projection.rule.variables if f"{projection.name}.{name}" in times}
        if traces and not traces & projection.lasting:  # They share the time of their last update.
            names |= {*traces, "lastupdate"}
        yield from (f"{projection.name}.{name}" for name in names - projection.lasting)


def _totals(plan: Plan) -> Iterator[str]:
    """The keys of the variables that only add up, such as a spike count or an integral. They never settle."""
    parts = {each.name: each.neuron for each in plan.neurons if each.neuron}
    parts |= {each.name: each.strings for population in plan.neurons for each in population.dendrites.values()}
    parts |= {each.name: each.rule for each in plan.projections if each.lasting}
    for part, strings in parts.items():
        statements = [statement for block in strings.blocks.values() for statement in block]
        statements += _changes_by_synapses(plan, part)
        for name in {*strings.derivatives, *(name for name, _, _ in statements)} & {*strings.variables}:
            own = [(operator, code) for variable, operator, code in statements if variable == name]
            changes = " ".join([strings.derivatives.get(name, ""), *(code for _, code in own)])
            reads_itself = name in needed_for(get_identifiers(changes), strings.lines.values())
            if not reads_itself and all(operator in ("+=", "-=") for operator, _ in own):
                yield f"{part}.{name}"


def _changes_by_synapses(plan: Plan, part: str) -> Iterator[Statement]:
    """The rules' statements on the variables of a population or a kind of dendrite, with that part's names."""
    for projection in (each for each in plan.projections if each.group_name == part):
        names = {name: variable.name for name, variable in projection.ends.items() if name.endswith("_post")}
        for name, operator, code in (statement for block in projection.rule.blocks.values() for statement in block):
            if name in names:
                yield names[name], operator, word_substitute(code, names)


def _segments(simulator: Simulator, count: int) -> Iterator[np.ndarray]:
    """The numbers of `count` images, in as many at a time as the simulator holds."""
    plan = simulator.plan
    most_spikes = plan.parameters.presentation_steps * sum(plan.population(name).size for name in plan.monitored)
    length = min(simulator.capacity, plan.images_at_once, max(SPIKES_AT_ONCE // max(most_spikes, 1), 1))
    return (np.arange(start, min(start + length, count)) for start in range(0, count, length))


class _SpikeLog:
    """Collects each population's spikes from segment after segment, up to a limit."""

    def __init__(self, limit: int) -> None:
        self.limit, self.count = limit, 0
        self.segments: list[Mapping[str, np.ndarray]] = []

    def add(self, spikes: Mapping[str, np.ndarray]) -> None:
        self.count += sum(map(len, spikes.values()))
        if self.count > self.limit:
            busiest = max(spikes, key=lambda name: len(spikes[name]))
            raise DivergenceError(
                f"The network fires too many spikes, mostly in '{busiest}'. The limit is {RUNAWAY_SPIKES:,} or "
                f"{RUNAWAY_TIMES_TARGET} times those of its `rate`, and half the memory. "
                "If it has not broken into bursts, show it fewer images at a time."
            )
        self.segments.append(spikes)

    def take(self, first_step: int) -> dict[str, np.ndarray]:
        """The spikes since the last call, with their steps counted from `first_step`."""
        joined = {name: np.vstack([segment[name] for segment in self.segments]) for name in self.segments[0]}
        self.segments = []
        for rows in joined.values():
            rows[:, 0] -= first_step
        return joined


def as_encoding(
    outcome: TrialResult, images: np.ndarray, state: State, config: Config, simulator: Simulator
) -> Encoding:
    """A trial's outcome with all that is needed to compute its traces and its reconstructions."""
    shapes, steps = simulator.plan.shapes, len(images) * config.parameters.presentation_steps
    losses = {name: error / (math.prod(shapes[name]) * steps) for name, error in outcome.errors.items()}
    spikes = {}
    for name in (*(each.name for each in config.circuit.populations), *simulator.plan.apparatus.spiking_inputs):
        fired, neurons = outcome.spikes.get(name, np.zeros((0, 2), int)).T
        arrays = fired.copy(), neurons.astype(np.int32), outcome.settling.get(name, np.zeros((0, 2), int))
        population = simulator.plan.population(name)
        if population.has_soma:
            spikes[name] = spikes_of(config, name, *arrays)
        else:
            spikes[name] = Spikes(*arrays, replace(config.parameters, neurons=population.size), plain_traces=False)
    return encoding_of(config, shapes, images, spikes, state, losses)


@functools.lru_cache(maxsize=64)
def noise_key(stream: int, seed: int, trial: int = 0) -> int:
    """The number from which the simulator derives the noise of each presentation. Trial 0 has that of `encode`."""
    entropy = np.random.SeedSequence([stream, seed], spawn_key=(trial,) if trial else ())
    return int(entropy.generate_state(1, np.uint64)[0])
