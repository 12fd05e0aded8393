"""Training: segments of images through the compiled network, with tests and checkpoints between them."""

import contextlib
import logging
import platform
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Function
from tqdm import tqdm

from ..data.stimuli import Data, Stimuli, load_stimuli
from ..description.circuit import Circuit
from ..description.config import Config, configure
from ..description.pruning import is_ranking_due, next_ranking, pruning_marks
from ..description.schemes import Scheme
from ..description.serial import with_functions
from ..description.sparse import values_of
from ..description.state_keys import State
from ..description.values import checked, whole
from ..errors import DendbalError, DivergenceError, log
from ..files import as_path, check_output, sole_writer
from ..network.carry_over import missing_from
from ..network.plan import Plan
from ..network.planner import make_plan
from ..network.start import initial_state
from ..network.windowed.counters import SLOWED, TOO_FAST
from ..network.windowed.eligibility import for_trained_state
from ..standalone.simulator import Simulator
from .response import Encoding, pooled
from .result import Run, describe_preparations, require
from .runaway import RUNAWAY_AT, runaway_advice
from .snapshots import check_snapshots, snapshot_positions, with_snapshot
from .storage import load, write_run
from .trained_state import continued, restarted
from .trial import LEARNING_NOISE, noise_key, observe
from .unused_settings import notice_settings

SAMPLE_IMAGES = 16
LONGEST_SEGMENT = 4096  # In images. A segment also ends at each multiple of this, where the fields are checked.
INTERVAL_SECONDS = (1.0, 30.0)  # The state is read, and saved, as often as costs little within these bounds.
LARGEST_VALUE = 1e6  # Inputs are at most about 1, so a weight beyond this has run away.
# A run stops if over half of it was slowed. So that this does not depend on where segments end, it is checked only at
# image counts that are powers of two. One episode of bursts lasts some dozens of images, so the checks start later.
SLOWED_SHARE_STOP, FIRST_SLOWED_CHECK = 0.5, 512


def train(
    task: str | Circuit,
    scheme: str | Scheme | Circuit | None = None,
    *,
    data: Data = None,
    download: bool = False,
    out: str | Path | None = None,
    start: Run | None = None,
    progress: bool = True,
    **settings: Any,
) -> Run:
    """Train a network as compiled C++. `settings` are `scale`, `seed`, `form` and any parameter.

    The default scheme is "simultaneous". With `out`, the run is saved as it goes and can be resumed.
    With `start`, it begins from that run's weights, but takes neither its scheme nor its settings.
    A circuit may stand in place of the task: train(circuit, data={...}), or train(circuit, duration=10*second).
    """
    config = configure(task, scheme, **settings)
    is_default = scheme is None and isinstance(task, str)
    if start is not None and require(Run, start).config.scheme.name != config.scheme.name and is_default:
        log.warning(
            f"The run to start from learned by '{start.config.scheme.name}', and this one will by 'simultaneous'. "
            "To keep its scheme, give start.config.scheme."
        )
    path = None if out is None else check_output(out)
    stimuli = load_stimuli(config, data, download, start.config if start else None)
    announce(stimuli.config, progress)
    return warned(train_configured(stimuli, path, start, progress))


def announce(config: Config, progress: bool) -> None:
    """Say how the user's data was read and prepared. Beside a progress bar, this is shown at any level of logging."""
    if config.preparation:
        parameters = config.parameters
        lines = describe_preparations(config).split("\n")
        lines[0] += f"; dt = {float(parameters.dt) * 1000:g} ms, du = {parameters.du:g}"  # From the first input.
        line = "\n".join(lines)
        if progress and not log.isEnabledFor(logging.INFO):
            print(line, file=sys.stderr)
        log.info(line)


def warned(run: Run) -> Run:
    """Log a run's warnings, and return it."""
    for doubt in run.warnings:
        log.warning(doubt)
    return run


def train_configured(stimuli: Stimuli, path: Path | None, start: Run | None = None, progress: bool = False) -> Run:
    """Train the stimuli's configuration from its start, or from the run `start`."""
    config = stimuli.config
    plan = make_plan(config, stimuli.shape)
    notice_settings(plan, config, start)
    check_snapshots(plan, config)
    if "test_images" in config.chosen and len(stimuli.test) < config.parameters.test_images:
        log.warning(f"test_images has no effect beyond {len(stimuli.test):,}: no more patterns are held out.")
    if start is None:
        state = initial_state(plan)
    else:
        plan, state = _state_from(start, plan, config)
        plan = for_trained_state(plan, state)
    snapshots = with_snapshot({}, config, state, 0)
    with _writing(path), Simulator(plan) as simulator:
        if path:
            check_output(path)  # Another process may have finished it since the first look.
        test, sample = _test(simulator, state, stimuli, 0, config, settles=True)
        run = Run(
            config=replace(config, form=plan.form),
            image_shape=stimuli.shape,
            state=plan.keys.for_users(state),
            images=0,
            test_positions=np.zeros(1, np.int64),
            loss_curve=np.array([test.loss]),
            rate_curve=np.array([float(test.rate)]),
            sample=sample,
            diverged=False,
            seconds=0.0,
            data_fingerprint=stimuli.fingerprint,
            versions=_versions(),
            snapshots=snapshots,
            other_curves={key: np.array([value]) for key, value in _other_results(test).items()},
            **_of_data(stimuli),
        )
        return _finish(run, simulator, stimuli, path, progress)


def _of_data(stimuli: Stimuli) -> dict[str, Any]:
    """The fields of a Run that say where its data is, and what the mean pattern's loss is."""
    losses = stimuli.mean_pattern_losses
    return {
        "data_source": stimuli.source,
        "mean_pattern_loss": pooled(losses, stimuli.shapes) if losses else None,
        "other_mean_losses": losses if len(losses) > 1 else {},
    }


def _other_results(test: Encoding) -> dict[str, float]:
    """A test's entry in each of a run's `other_curves`."""
    losses = {f"{name}.loss": loss for name, loss in test.losses.items()} if len(test.losses) > 1 else {}
    return losses | {f"{name}.rate_hz": float(test[name].rate) for name in test.others}


def _state_from(start: Run, plan: Plan, config: Config) -> tuple[Plan, State]:
    """A trained run's wiring and state. Its noise level goes on as it was, unless the user has set the first level."""
    plan, state = restarted(start, plan)
    parameters = config.parameters
    first_level = "du_start" if parameters.eta_du else "du"
    if first_level in config.chosen:
        state["du"] = np.array(getattr(parameters, first_level))
    elif not parameters.eta_du and not np.isclose(state["du"], parameters.du, rtol=0.01):
        # Annealing never quite reaches its target, so the last percent is not worth a notice.
        log.warning(
            f"The noise level stays at the {state['du']:.3g} of the run to start from, since eta_du is 0. "
            f"For this configuration's {parameters.du:g}, set du."
        )
    return plan, state


def resume(
    run: str | Path | Run,
    *,
    more_images: int = 0,
    data: Data = None,
    functions: Mapping[str, Function] | None = None,
    progress: bool = True,
) -> Run:
    """Go on with a run, and end where an unbroken one would. A file is updated in place.

    `more_images` extends the goal. `data` is needed only if the data has moved, or was an array.
    `functions` are the Brian2 functions among the scheme's constants, which a file does not hold.
    """
    return warned(go_on(run, checked("more_images", whole(0), more_images), data, functions or {}, progress))


def go_on(
    run: str | Path | Run, more_images: int, data: Data, functions: Mapping[str, Function], progress: bool
) -> Run:
    """Resume a run, without logging its warnings."""
    path = None if isinstance(run, Run) else as_path(run)
    if path and not path.is_file():
        raise DendbalError(f"There is no run file at {path}.")
    with _writing(path):
        run = run if isinstance(run, Run) else load(run)
        if run.diverged:
            raise DendbalError("This run diverged, and would again. Train anew with lower learning rates.")
        if run.status == "complete" and not more_images:
            return run
        parameters = replace(run.config.parameters, images=run.config.parameters.images + more_images)
        run = run._with_state(
            run._circuit_state(), config=with_functions(replace(run.config, parameters=parameters), functions)
        )
        stimuli = load_stimuli(run.config, (run.data_source or None) if data is None else data)
        if stimuli.fingerprint != run.data_fingerprint:
            raise DendbalError(f"The data at '{stimuli.source}' is not the data that this run was trained on.")
        if stimuli.shape != run.image_shape:
            raise DendbalError(f"The run has images of the shape {run.image_shape}, and its data {stimuli.shape}.")
        plan = make_plan(run.config, run.image_shape, state=run._circuit_state())
        check_snapshots(plan, run.config)
        if path and (missing := missing_from(run._circuit_state(), plan)):
            raise DendbalError(f"Cannot resume {path}: its state lacks {', '.join(missing)}.")
        state = continued(run, plan)
        run = run._with_state(state, config=stimuli.config, **_of_data(stimuli))
        with Simulator(for_trained_state(plan, state)) as simulator:
            return _finish(run, simulator, stimuli, path, progress)


def _writing(path: Path | None) -> contextlib.AbstractContextManager[None]:
    return sole_writer(path) if path else contextlib.nullcontext()


def _finish(run: Run, simulator: Simulator, stimuli: Stimuli, path: Path | None, progress: bool) -> Run:
    """Train to the run's goal. The run is saved at intervals, and however this ends."""

    def checkpoint() -> float:
        """Save the run, and return the time at which it is next to be saved."""
        began = time.monotonic()
        if path:
            write_run(run, path)
        return time.monotonic() + _interval(time.monotonic() - began)

    due = checkpoint()
    total, segments = run.config.parameters.images, _segments(run, simulator, stimuli)
    with tqdm(total=total, initial=run.images, unit=" images", unit_scale=True, disable=not progress) as bar:
        try:
            for run in segments:
                bar.set_postfix_str("" if np.isnan(run.loss) else f"loss {run.loss:.3g}", refresh=False)
                bar.update(run.images - bar.n)
                if time.monotonic() > due:
                    due = checkpoint()
        except DivergenceError:
            run = replace(run, diverged=True)
            raise
        finally:
            checkpoint()
    return run


def _segments(run: Run, simulator: Simulator, stimuli: Stimuli) -> Iterator[Run]:
    """Yield the run after each segment of images and each test. The result does not depend on where segments end."""
    config, parameters = run.config, run.config.parameters
    key = noise_key(LEARNING_NOISE, config.seed)
    length = 4  # It grows until a segment takes long enough to be worth reading the state.
    state = run._circuit_state()
    simulator.set_state(state)
    while run.status == "partial":
        began, first = time.monotonic(), run.images
        is_test_due = first % parameters.test_every == 0 or first == parameters.images
        if is_test_due and run.test_positions[-1] < first:
            run = _tested(run, state, simulator, stimuli)
            simulator.set_state(state)
        else:
            if is_ranking_due(parameters, first):
                simulator.set_state(pruning_marks(state, config.circuit, parameters.pruned))
            end = min(first + length, _next_stop(config, first))
            _learn(simulator, stimuli, first, end, key)
            learned = time.monotonic()
            counters = simulator.counters(run.counters)
            is_mostly_slowed = end == _next_slowed_check(first) and counters.get(SLOWED, 0) > SLOWED_SHARE_STOP * end
            state = _sound_state(simulator, run, is_mostly_slowed)
            snapshots = with_snapshot(run.snapshots, config, state, end)
            run = run._with_state(state, images=end, snapshots=snapshots, counters=counters)
            if end % LONGEST_SEGMENT == 0 or end % parameters.test_every == 0:
                run = _checked_for_runaway(run)
            speed = (end - first) / (learned - began)
            length = int(np.clip(_interval(time.monotonic() - learned) * speed, 1, LONGEST_SEGMENT))
        run = replace(run, seconds=run.seconds + time.monotonic() - began)
        yield run


def _checked_for_runaway(run: Run) -> Run:
    """Warn the first time that a field has outgrown the others, and note in the run when that was."""
    if RUNAWAY_AT in run.counters or not (warning := run._outgrown_field()):
        return run
    log.warning(f"After {run.images:,} images: {warning}")
    return replace(run, counters={**run.counters, RUNAWAY_AT: float(run.images)})


def _learn(simulator: Simulator, stimuli: Stimuli, first: int, end: int, key: int) -> None:
    """Train on the images from `first` to `end`, in as many at a time as the simulator holds."""
    for start in range(first, end, simulator.capacity):
        simulator.learn(stimuli.training(start, min(simulator.capacity, end - start) + 1), start, key)


def _next_stop(config: Config, image: int) -> int:
    """The first image after this one at which something other than learning is due."""
    parameters = config.parameters
    stops = [parameters.images, _next_multiple(image, parameters.test_every), _next_slowed_check(image)]
    stops.append(_next_multiple(image, LONGEST_SEGMENT))
    stops += [int(position) for position in snapshot_positions(config) if position > image]
    if parameters.pruned:
        stops.append(next_ranking(parameters, image))
    return min(stops)


def _interval(cost: float) -> float:
    """How many seconds to leave between two things that each take `cost` seconds."""
    return float(np.clip(50 * cost, *INTERVAL_SECONDS))


def _next_multiple(number: int, of: int) -> int:
    return (number // of + 1) * of


def _next_slowed_check(images: int) -> int:
    return max(FIRST_SLOWED_CHECK, 2 ** images.bit_length())


def _test(
    simulator: Simulator, state: State, stimuli: Stimuli, position: int, config: Config, settles: bool
) -> list[Encoding]:
    """The responses to all held-out images, and to the few that a run keeps."""
    sets = stimuli.test, stimuli.test[:SAMPLE_IMAGES]
    return [observe(simulator, state, images, position, config, config.seed, settles) for images in sets]


def _tested(run: Run, state: State, simulator: Simulator, stimuli: Stimuli) -> Run:
    """The run with the result of one more test."""
    test, sample = _test(simulator, state, stimuli, run.images, run.config, run.settles)
    unmeasured = np.full(len(run.test_positions), np.nan)  # A file before format 3 lacks these curves.
    return replace(
        run,
        other_curves={
            key: np.append(run.other_curves.get(key, unmeasured), x) for key, x in _other_results(test).items()
        },
        test_positions=np.append(run.test_positions, run.images),
        loss_curve=np.append(run.loss_curve, test.loss),
        rate_curve=np.append(run.rate_curve, float(test.rate)),
        sample=sample,
    )


def _sound_state(simulator: Simulator, last_good: Run, is_mostly_slowed: bool) -> State:
    """The simulator's state, or a DivergenceError."""
    state, fault = simulator.state(), ""
    if is_mostly_slowed:
        fault = "learning was too fast for held weights in most windows"
    for key, variable in simulator.variables.items():
        limit, array = LARGEST_VALUE if variable.is_weight else np.inf, values_of(state[key])
        if array.size and not -limit < array.min() <= array.max() < limit:
            fault = f"{simulator.plan.keys.alias(key)} ran away"
    if fault:
        remedy = "Lower the learning rates, or shorten `window`."
        if any(TOO_FAST in projection.why_stepwise for projection in simulator.plan.projections):
            fault, remedy = f"{fault}, with a rule that is {TOO_FAST}", "Lower the learning rates."
        if any(population.delay_steps > 1 and not population.refractory for population in simulator.plan.populations):
            remedy += " A neuron can also burst until its delayed reset arrives, unless it has a refractory period."
        if RUNAWAY_AT in last_good.counters:
            remedy += f" One field had outgrown the others. {runaway_advice(last_good.config)}"
        kept = f"The state after image {last_good.images:,} is kept."
        raise DivergenceError(f"The run diverged: {fault}. {kept} {remedy}")
    return state


def _versions() -> dict[str, str]:
    libraries = ("brian_dendbal", "brian2", "numpy", "scipy", "h5py")
    return {"python": platform.python_version(), **{name: version(name) for name in libraries}}
