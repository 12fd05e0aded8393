"""One pass of a network through some images: a test during training, an encoding, or a trial of an experiment."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..description.config import Config
from ..description.state_keys import State
from ..network.plan import Stimulation
from ..standalone.simulator import Simulator
from .response import Encoding, encoding_of, spikes_of

LEARNING_NOISE, OBSERVING_NOISE, SETTLING_NOISE = 4, 5, 9
SETTLING_TAUS = 5
NEVER = 1e18  # A step at which no sample is due.


@dataclass(frozen=True)
class Trial:
    """What a network is shown, and what is done to it meanwhile. It starts from silent traces."""

    images: np.ndarray
    position: int  # The clock starts at this image.
    seed: int
    settling: int  # For this many presentations before time zero, the network is shown `resting_image`.
    resting_image: np.ndarray | None = None  # By default the first.
    number: int = 0  # Each trial of a seed has its own noise.
    learns: bool = False
    # For each stimulation, its table's rows for the images of the given numbers. While settling, they are negative.
    tables: Mapping[Stimulation, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)
    samples: Sequence[np.ndarray] = ()  # For each probe, the flat array that its samples fill.
    sample_every: int = 1


class TrialResult(NamedTuple):
    """Each decoded input's summed squared error, and each population's spikes as rows of a step and a neuron."""

    errors: dict[str, float]
    spikes: dict[str, np.ndarray]
    settling: dict[str, np.ndarray]  # The spikes before time zero.


def default_settling(config: Config, simulator: Simulator) -> int:
    """Enough presentations for the burst to pass that silent traces, which inhibit nothing, would allow."""
    parameters = config.decoded_parameters()
    steps = SETTLING_TAUS * float(parameters.tau) / float(parameters.dt)
    return min(math.ceil(steps / parameters.presentation_steps), simulator.capacity)


def observe(
    simulator: Simulator, state: State, images: np.ndarray, position: int, config: Config, seed: int, settles: bool
) -> Encoding:
    """The response to images with plasticity off and the clock at image `position`. The simulator's state changes."""
    trial = Trial(images, position, seed, default_settling(config, simulator) if settles else 0)
    return as_encoding(run_trial(simulator, state, trial), images, state, config, simulator)


def run_trial(simulator: Simulator, state: State, trial: Trial) -> TrialResult:
    """Give the simulator the state, let it settle, and present the images. The last fades into the first."""
    silence = {key: np.zeros(()) for key, variable in simulator.variables.items() if variable.is_activity}
    simulator.set_state(state | silence)
    settling = _settle(simulator, state, trial) if trial.settling else {}
    first_step = trial.position * simulator.plan.parameters.presentation_steps
    simulator.sample(first_step, trial.sample_every)
    key, parts, unfilled = noise_key(OBSERVING_NOISE, trial.seed, trial.number), [], list(trial.samples)
    for numbers in _segments(simulator, len(trial.images)):
        _stimulate(simulator, trial, numbers)
        rows = trial.images[np.append(numbers, numbers[-1] + 1) % len(trial.images)]
        parts.append(simulator.observe(rows, trial.position + numbers[0], key, numbers[0], trial.learns))
        unfilled = [array[simulator.read_samples(probe, array) :] for probe, array in enumerate(unfilled)]
    errors = {name: math.fsum(of_part[name] for of_part, _ in parts) for name in parts[0][0]}
    return TrialResult(errors, _joined([spikes for _, spikes in parts], first_step), settling)


def _settle(simulator: Simulator, state: State, trial: Trial) -> dict[str, np.ndarray]:
    """Hold one image, and then set the clock back to where it was. Returns the spikes, whose steps are negative."""
    parameters, parts = simulator.plan.parameters, []
    image = trial.images[0] if trial.resting_image is None else trial.resting_image
    key = noise_key(SETTLING_NOISE, trial.seed, trial.number)
    simulator.sample(NEVER, 1)
    for numbers in _segments(simulator, trial.settling):
        _stimulate(simulator, trial, numbers - trial.settling)
        rows = np.tile(image, (len(numbers) + 1, 1))
        parts.append(simulator.observe(rows, trial.position + numbers[0], key, numbers[0])[1])
    seconds = trial.settling * parameters.presentation_steps * float(parameters.dt)
    times = simulator.state(key for key, variable in simulator.variables.items() if variable.drift)
    for name in times:
        variable = simulator.variables[name]
        # A value from before the settling fits the clock in any case.
        times[name] = state[name] if math.isnan(variable.drift) else variable.rewound(times[name], seconds)
    simulator.set_state(times)
    return _joined(parts, (trial.position + trial.settling) * parameters.presentation_steps)


def _segments(simulator: Simulator, count: int) -> Iterator[np.ndarray]:
    """The numbers of `count` images, in as many at a time as the simulator holds."""
    length = min(simulator.capacity, simulator.plan.images_at_once)
    return (np.arange(start, min(start + length, count)) for start in range(0, count, length))


def _stimulate(simulator: Simulator, trial: Trial, numbers: np.ndarray) -> None:
    for stimulation, rows_for in trial.tables.items():
        simulator.stimulate(stimulation, rows_for(numbers))


def _joined(parts: Sequence[Mapping[str, np.ndarray]], first_step: int) -> dict[str, np.ndarray]:
    """Each population's spikes of all segments, with their steps counted from `first_step`."""
    return {name: np.vstack([part[name] for part in parts]) - [first_step, 0] for name in parts[0]}


def as_encoding(
    outcome: TrialResult, images: np.ndarray, state: State, config: Config, simulator: Simulator
) -> Encoding:
    """A trial's outcome with all that is needed to compute its traces and its reconstructions."""
    shapes, steps = simulator.plan.shapes, len(images) * config.parameters.presentation_steps
    losses = {name: error / (math.prod(shapes[name]) * steps) for name, error in outcome.errors.items()}
    spikes = {}
    for name in (population.name for population in config.circuit.populations):
        fired, neurons = outcome.spikes[name].T
        spikes[name] = spikes_of(config, name, fired.copy(), neurons.astype(np.int32), outcome.settling.get(name))
    return encoding_of(config, shapes, images, spikes, state, losses)


def noise_key(stream: int, seed: int, trial: int = 0) -> int:
    """The number from which the simulator derives the noise of each presentation. Trial 0 has that of `encode`."""
    entropy = np.random.SeedSequence([stream, seed], spawn_key=(trial,) if trial else ())
    return int(entropy.generate_state(1, np.uint64)[0])
