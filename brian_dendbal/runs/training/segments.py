"""The course of training: segments of images through the compiled network, with checks and tests between them.

A run's result does not depend on where its segments end, so it can be stopped and resumed anywhere. Whatever decides
its course therefore happens at fixed numbers of images.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...circuit.config import Config
from ...circuit.parts.circuit import columns_of
from ...circuit.parts.pruning import is_ranking_due, next_ranking, pruning_marks
from ...circuit.parts.state_keys import State
from ...data.stimuli import Stimuli
from ...plan.form.counters import TooFast, windowed_learners
from ...plan.form.eligibility import check_image_ranges, for_trained_state
from ...plan.form.fallback import Fallback, fallback_for, with_fallback
from ...plan.parts.plan import Plan
from ...plan.state.carry_over import carried_over
from ...standalone.simulator import Simulator
from ...support.errors import DivergenceError
from ...support.notices import notice
from ...support.sparse import values_of
from ...support.streams import Stream
from ..results.checkpoint import Checkpoint
from ..results.encoding import Encoding
from ..results.run import Run
from ..results.runaway import RUNAWAY_AT, RUNAWAY_FIRST, has_broken_up, has_risen, is_healthy, runaway_advice
from ..simulating.trial import noise_key, observe
from .loads import check_counters, check_loads
from .snapshots import snapshot_positions, with_snapshot

SAMPLE_IMAGES = 16
LONGEST_SEGMENT = 4096  # In images. At each multiple of this, the counters and the fields are checked.
FIRST_CHECK, CHECK_FACTOR = 256, 4  # Loads are checked at each test, and after 0, 256, 1024, 4096, ... images.
INTERVAL_SECONDS = (1.0, 30.0)  # The state is read, and saved, as often as costs little within these bounds.
LARGEST_VALUE = 1e6  # Inputs are at most about 1, so a weight beyond this has run away.


class Trainer:
    """Trains in the form that a run's fallbacks have left it with. Use it in a `with` block."""

    def __init__(
        self,
        plan: Plan,
        stimuli: Stimuli,
        state: State,
        images: int = 0,
        fallbacks: tuple[Fallback, ...] = (),
        may_fall_back: bool = True,
    ) -> None:
        self.plan, self.stimuli, self.fallbacks = plan, stimuli, fallbacks
        self.may_fall_back = may_fall_back
        reasons = [each.why_stepwise for each in plan.projections if each.may_be_too_fast]
        if reasons and not may_fall_back:
            raise _refusal(reasons[0])
        for fallback in fallbacks:
            self.plan = with_fallback(self.plan, fallback)
        self._processes = contextlib.ExitStack()
        self._start_simulator(state, images)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._processes.close()

    def _start_simulator(self, state: State, images: int) -> None:
        """Start the compiled network, after any fallbacks that the state and the data call for."""
        self._processes.close()
        while True:
            try:
                plan = for_trained_state(self.plan, state)
                check_image_ranges(plan, self.stimuli.test)
                break
            except TooFast as failure:
                self._fall_back(failure, images)
        self.simulator = self._processes.enter_context(Simulator(plan))

    def _fall_back(self, failure: TooFast, images: int, run: Run | None = None) -> None:
        if not self.may_fall_back:
            raise _refusal(failure.reason, run) from None
        fallback = fallback_for(failure, self.plan, images)
        notice("fallback", str(fallback))
        self.plan, self.fallbacks = with_fallback(self.plan, fallback), (*self.fallbacks, fallback)

    def in_present_form(self, state: State) -> State:
        """The state for the present plan. Only a windowed decoder has a tracked W beside it."""
        return carried_over(state, self.plan) if self.fallbacks else state

    def segments(self, run: Run) -> Iterator[Run]:
        """Yield the run after each segment and each test. A diverged run is yielded before its error is raised."""
        while run.status == "partial":
            run = run._with_state(self.in_present_form(run._circuit_state()), fallbacks=self.fallbacks)
            segments = self._in_one_form(run)
            try:
                for run in segments:
                    yield run
            except TooFast as failure:
                run = self._rolled_back(run)
                self._fall_back(failure, run.images, run)
                self._start_simulator(run._circuit_state(), run.images)
            except DivergenceError as error:
                kept = replace(self._rolled_back(run), diverged=True)
                yield kept
                raise DivergenceError(f"{error} {_what_is_kept(kept)}", kept) from None

    def _in_one_form(self, run: Run) -> Iterator[Run]:
        """Yield the run after each segment and each test, until it is complete or a check fails."""
        config, parameters, simulator = run.config, run.config.parameters, self.simulator
        length = 4  # It grows until a segment takes long enough to be worth reading the state.
        state, began = run._circuit_state(), time.monotonic()
        simulator.set_state(state)
        if run.checkpoint is None:
            check_loads(simulator, self.stimuli, run.images, state, state)
        while run.status == "partial":
            first = run.images
            if _is_test_due(config, first) and run.test_positions[-1] < first:
                run = self._tested(run, state)
                simulator.set_state(state)
            else:
                checkpoint = run.checkpoint or Checkpoint(first, state, run.counters)
                if is_ranking_due(parameters, first):
                    simulator.set_state(pruning_marks(state, config.circuit, parameters.pruned))
                end, started = min(first + length, _next_stop(config, first)), time.monotonic()
                self._learn(first, end)
                learned = time.monotonic()
                state = self._finite_state(run)
                run = run._with_state(
                    state,
                    images=end,
                    snapshots=with_snapshot(run.snapshots, config, state, end),
                    counters=simulator.counters(run.counters),
                    checkpoint=checkpoint,
                )
                speed = (end - first) / (learned - started)
                length = int(np.clip(interval(time.monotonic() - learned) * speed, 1, LONGEST_SEGMENT))
                run = self._checked(run, state, checkpoint)
            run = replace(run, seconds=run.seconds + time.monotonic() - began)
            yield run
            began = time.monotonic()

    def _learn(self, first: int, end: int) -> None:
        """Train on the images from `first` to `end`, in as many at a time as the simulator holds."""
        capacity, key = self.simulator.capacity, noise_key(Stream.LEARNING_NOISE, self.stimuli.config.seed)
        for start in range(first, end, capacity):
            self.simulator.learn(self.stimuli.training(start, min(capacity, end - start) + 1), start, key)

    def _finite_state(self, run: Run) -> State:
        """The simulator's state. If a value has run away, the window is suspected first, and then the model."""
        state = self.simulator.state()
        for key, variable in self.simulator.variables.items():
            is_unitless_weight = variable.is_weight and variable.unit == "1"
            limit, array = LARGEST_VALUE if is_unitless_weight else np.inf, values_of(state[key])
            if array.size and not -limit < array.min() <= array.max() < limit:
                if windowed := windowed_learners(self.plan):
                    raise TooFast("a value ran away in the windowed form", windowed, excess=np.inf)
                raise DivergenceError(f"The run diverged: {self.plan.keys.alias(key)} ran away. {self._remedy(run)}")
        return state

    def _checked(self, run: Run, state: State, checkpoint: Checkpoint) -> Run:
        """Make the checks that are due after a segment."""
        are_loads_due = _is_test_due(run.config, run.images) or run.images == _next_check(run.images - 1)
        if not are_loads_due and run.images % LONGEST_SEGMENT:
            return run
        warning = "" if RUNAWAY_AT in run.counters else run._outgrown_field()
        if warning:
            notice("runaway", f"After {run.images:,} images: {warning}")
            run = replace(run, counters={**run.counters, RUNAWAY_AT: float(run.images)})
        try:
            check_counters(self.simulator.plan, run.counters, checkpoint.counters)
            if are_loads_due:
                check_loads(self.simulator, self.stimuli, run.images, state, checkpoint.state)
        except TooFast:
            if RUNAWAY_AT in checkpoint.counters:  # The bursts may be the model's own, which no form would mend.
                self._tested(run, state)
            raise
        if warning:
            run = replace(run, counters=_counters_after_test(run, self._present_loss(run, state)))
        return run

    def _present_loss(self, run: Run, state: State) -> float:
        """The loss in a test that the run does not keep."""
        try:
            loss = observe(self.simulator, state, self.stimuli.test, run.images, run.config, run.config.seed).loss
        except DivergenceError:  # Too many spikes. The bursts may pass before the next test that counts.
            loss = np.inf
        self.simulator.set_state(state)
        return loss

    def test(self, state: State, position: int, config: Config) -> list[Encoding]:
        """The responses to all held-out images, and to the few that a run keeps."""
        sets = self.stimuli.test, self.stimuli.test[:SAMPLE_IMAGES]
        return [observe(self.simulator, state, images, position, config, config.seed) for images in sets]

    def _tested(self, run: Run, state: State) -> Run:
        """The run with the result of one more test. A healthy network becomes the checkpoint."""
        test, sample = self.test(state, run.images, run.config)
        losses = np.append(run.loss_curve, test.loss)
        has_outgrown = RUNAWAY_FIRST in run.counters
        if run.mean_pattern_loss and has_broken_up(losses, run.mean_pattern_loss, self._silent_loss(), has_outgrown):
            rise = f"its loss rose from {losses.min():.3g} to {test.loss:.3g}"
            raise DivergenceError(f"The network broke up: {rise}. {self._remedy(run)}")
        is_last = run.images == run.config.parameters.images
        return replace(
            run,
            test_positions=np.append(run.test_positions, run.images),
            sample=sample,
            counters=_counters_after_test(run, test.loss),
            checkpoint=None if is_last or is_healthy(losses) else run.checkpoint,
            **curves_with(test, run.config, run),
        )

    def _silent_loss(self) -> float:
        """The loss of a network that never fires."""
        columns = columns_of(self.stimuli.shapes)
        decoded = [self.stimuli.test[:, columns[name]] for name in self.plan.circuit.decoded_inputs]
        return sum(float(np.vdot(pixels, pixels)) for pixels in decoded) / sum(pixels.size for pixels in decoded)

    def _rolled_back(self, run: Run) -> Run:
        """The run as it was at its checkpoint."""
        checkpoint, config = run.checkpoint, run.config
        if checkpoint is None:
            return run
        is_kept = run.test_positions <= checkpoint.images
        state, sample = self.in_present_form(checkpoint.state), run.sample
        if not is_kept.all():
            images = self.stimuli.test[:SAMPLE_IMAGES]
            sample = observe(self.simulator, state, images, checkpoint.images, config, config.seed)
        return run._with_state(
            state,
            images=checkpoint.images,
            counters=checkpoint.counters,
            checkpoint=None,
            sample=sample,
            test_positions=run.test_positions[is_kept],
            loss_curves={name: curve[is_kept] for name, curve in run.loss_curves.items()},
            rate_curves={name: curve[is_kept] for name, curve in run.rate_curves.items()},
            snapshots={name: x[run.snapshots["images"] <= checkpoint.images] for name, x in run.snapshots.items()},
        )

    def _remedy(self, run: Run) -> str:
        """What to try after a run has diverged."""
        if RUNAWAY_AT in run.counters:
            return f"One field had outgrown the others. {runaway_advice(run.config)}"
        remedy = "Lower the learning rates."
        if any(population.delay_steps > 1 and not population.refractory for population in self.plan.populations):
            remedy += " A neuron can also burst until its delayed reset arrives, unless it has a refractory period."
        return remedy


def curves_with(test: Encoding, config: Config, run: Run | None) -> dict[str, Any]:
    """A run's `loss_curves` and `rate_curves` with one more test."""
    spiking = [population.name for population in config.circuit.populations if population.is_spiking]
    losses, rates = (run.loss_curves, run.rate_curves) if run else ({}, {})
    return {
        "loss_curves": {name: np.append(losses.get(name, ()), loss) for name, loss in test.losses.items()},
        "rate_curves": {name: np.append(rates.get(name, ()), float(test[name].rate)) for name in spiking},
    }


def _refusal(reason: str, run: Run | None = None) -> DivergenceError:
    return DivergenceError(f"The run cannot stay windowed, and fall_back is off: {reason}.", run)


def _what_is_kept(run: Run) -> str:
    loss = f", with a loss of {run.loss:.3g}" if run.losses else ""
    return f"The run keeps its network from after {run.images:,} images{loss}."


def _counters_after_test(run: Run, loss: float) -> dict[str, float]:
    """The run's counters, marked if a field is too long while the test's loss has not risen.

    Fields also grow apart after a somatic collapse, so only one that does so first is the cause of a later rise.
    """
    if RUNAWAY_AT in run.counters and not has_risen(loss, run.loss_curve.min(), run.mean_pattern_loss or 0):
        return {**run.counters, RUNAWAY_FIRST: 1.0}
    return dict(run.counters)


def _is_test_due(config: Config, images: int) -> bool:
    return images % config.parameters.test_every == 0 or images == config.parameters.images


def _next_stop(config: Config, image: int) -> int:
    """The first image after this one at which something other than learning is due."""
    parameters = config.parameters
    stops = [parameters.images, _next_multiple(image, parameters.test_every), _next_check(image)]
    stops.append(_next_multiple(image, LONGEST_SEGMENT))
    stops += [int(position) for position in snapshot_positions(config) if position > image]
    if parameters.pruned:
        stops.append(next_ranking(parameters, image))
    return min(stops)


def _next_multiple(number: int, of: int) -> int:
    return (number // of + 1) * of


def _next_check(image: int) -> int:
    position = FIRST_CHECK
    while position <= image:
        position *= CHECK_FACTOR
    return position


def interval(cost: float) -> float:
    """How many seconds to leave between two things that each take `cost` seconds."""
    return float(np.clip(50 * cost, *INTERVAL_SECONDS))
