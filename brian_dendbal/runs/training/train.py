"""Start a training run or resume it, and save it as it goes."""

import contextlib
import logging
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Function
from tqdm import tqdm

from ...circuit.config import Config, configure
from ...circuit.parameters.values import checked, flag, whole
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.schemes import Scheme
from ...circuit.serial import with_functions
from ...data.stimuli import Data, Stimuli, load_stimuli
from ...plan.planner import make_plan
from ...plan.state.carry_over import missing_from
from ...plan.state.start import initial_state
from ...support.errors import DendbalError, log
from ...support.files import as_path, check_output, sole_writer
from ...support.notices import notice
from ..results.run import Run, describe_preparations, require, versions
from ..simulating.trained_state import continued, started_from
from ..simulating.unused_settings import notice_settings
from ..storage.migrations import is_data_of
from ..storage.run_file import load, write_run
from .measuring import Measure, MeasureCurves, check_measure
from .segments import Trainer, curves_with, interval
from .snapshots import check_snapshots, with_snapshot


def train(
    task: str | Circuit | Config,
    scheme: str | Scheme | Circuit | None = None,
    *,
    data: Data = None,
    download: bool = False,
    out: str | Path | None = None,
    start: Run | None = None,
    measure: Measure | None = None,
    fall_back: bool = True,
    progress: bool = True,
    **settings: Any,
) -> Run:
    """Train a network as compiled C++, and return its `Run`.

    `settings` are those of `configure` and of `read`. The default scheme is "simultaneous". A circuit may stand in
    place of the task, as in `train(circuit, data={...})` or `train(circuit, duration=10*second)`, and so may a
    `Config`. With `out`, the run is saved as it goes and can be resumed.

    `measure` is taken at each test, for `measure_curves`. It is a function of the run that returns {name: number}, or
    {name: a function, or images whose loss is wanted}.

    A rule that is too fast for the windowed form goes on stepwise, which takes a build and more time. With
    `fall_back=False` it raises DivergenceError, as a search over rules may prefer.

    With `start`, the network takes that run's weights, thresholds, traces, own variables, spikes on their way and noise
    level, but neither its scheme nor its settings. A `du` that you set replaces the noise level, or with annealing a
    `du_start`. Parts are paired by name, or else by their place in the wiring. A part without a partner, and a variable
    that is new or has another unit, start at `initial`. A partner of another size is refused.

    The clock starts anew: after a run of 1 s in which `last = t/ms` was set at 990 ms, `last` is -10. Stored times move
    so, and those that count steps are converted to another `dt`. Intervals and samples of a signal are kept. Any other
    function of a time, such as `t % period` or `total += t`, is refused, and so is a time that is compared with a fixed
    one. After `del run.state[name]`, it starts at `initial`.

    If the new network differs from `start` in:

    - `connect`, `same_input` or `radius`: it has the synapses that it would have without `start`, and those that both
      have keep their values. While the wiring is described as before, the mask is kept, also under another seed.
    - `delay` or `pre_delay`: a spike on its way arrives one new delay after it was fired. If that time has passed, it
      is in the trace, and has decayed since. If it would so miss `on_pre` or `delivers`, or meet it twice, the start is
      refused.
    - `dt`: a spike on its way counts as fired in the nearest new step before time zero. Of several in one new step, the
      others arrive at once. What `late` remembers is read at the nearest old step, or else at the oldest.
    - `tau`: a trace keeps its value, and decays from there with the new `tau`.
    - an event-driven trace's equation: all such traces of the rule are first brought to the run's end by their old
      equations. A rule that also reads `lastupdate` is refused.
    - `delivers`: if it is new, each synapse starts from its source's trace.
    - `refractory`: it counts from the last spike. If the run had none, no neuron starts in one.

    >>> db.train("bars", "simultaneous", scale=0.02, p=0.5, progress=False).images
    20000
    """
    if not isinstance(task, Config):
        config = configure(task, scheme, **settings)
    elif scheme is None and not settings:
        config = task
    else:
        raise DendbalError("A configuration has its scheme and all its settings. Give others to `configure`.")
    if start is not None and require(Run, start) and scheme is None and isinstance(task, str):
        notice_default_scheme(start.config)
    path = None if out is None else check_output(out)
    check_measure(measure)
    fall_back = checked("fall_back", flag, fall_back)
    stimuli = load_stimuli(config, data, download, start.config if start else None)
    announce(stimuli.config, progress)
    return warned(train_configured(stimuli, path, start, progress, measure, fall_back))


def notice_default_scheme(start: Config) -> None:
    """Say that a run for which no scheme is named does not take that of its start."""
    if start.scheme.name != "simultaneous":
        notice(
            "start",
            f"The run to start from learned by '{start.scheme.name}', and this one will by 'simultaneous'. "
            "To keep its scheme, give start.config.scheme.",
        )


def announce(config: Config, progress: bool) -> None:
    """Say how the user's data was read and prepared. Beside a progress bar, this is shown at any level of logging."""
    if config.preparations:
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
        notice(doubt.kind, doubt)
    return run


def train_configured(
    stimuli: Stimuli,
    path: Path | None,
    start: Run | None = None,
    progress: bool = False,
    measure: Measure | None = None,
    fall_back: bool = True,
) -> Run:
    """Train the stimuli's configuration from its start, or from the run `start`."""
    config = stimuli.config
    plan = make_plan(config, stimuli.shape)
    notice_settings(plan, config, start)
    check_snapshots(plan, config)
    if "test_images" in config.chosen and len(stimuli.test) < config.parameters.test_images:
        notice("no_effect", f"test_images has no effect beyond {len(stimuli.test):,}: no more patterns are held out.")
    if start is None:
        state = initial_state(plan)
    else:
        plan, state = started_from(start, plan, config)
    snapshots = with_snapshot({}, config, state, 0)
    with _writing(path), Trainer(plan, stimuli, state, may_fall_back=fall_back) as trainer:
        if path:
            check_output(path)  # Another process may have finished it since the first look.
        state = trainer.in_present_form(state)
        test, sample = trainer.test(state, 0, config)
        run = Run(
            config=replace(config, form=plan.form),
            image_shape=stimuli.shape,
            state=plan.keys.for_users(state),
            images=0,
            test_positions=np.zeros(1, np.int64),
            sample=sample,
            diverged=False,
            seconds=0.0,
            versions=versions(),
            snapshots=snapshots,
            fallbacks=trainer.fallbacks,
            has_own_start=start is not None,
            **curves_with(test, config, None),
            **_of_data(stimuli),
        )
        return _finish(run, trainer, path, progress, measure)


def _of_data(stimuli: Stimuli) -> dict[str, Any]:
    """The fields of a Run that describe its data."""
    return {
        "data_source": stimuli.source,
        "data_fingerprint": stimuli.exact_fingerprint,
        "mean_pattern_losses": stimuli.mean_pattern_losses,
    }


def resume(
    run: str | Path | Run,
    *,
    more_images: int = 0,
    data: Data = None,
    functions: Mapping[str, Function] | None = None,
    measure: Measure | None = None,
    progress: bool = True,
) -> Run:
    """Go on with a run, and end where an unbroken one would. A file is updated in place.

    `more_images` extends the goal. `data` is needed only if the data has moved, or was an array.
    `functions` are the Brian2 functions among the scheme's constants, which a file does not hold. Nor does it hold
    a `measure`.

    >>> run = db.train("bars", scale=0.002, out="run.h5", progress=False)
    >>> db.resume("run.h5", more_images=500, progress=False).images
    2500
    """
    check_measure(measure)
    return warned(go_on(run, checked("more_images", whole(0), more_images), data, functions or {}, progress, measure))


def go_on(
    run: str | Path | Run,
    more_images: int,
    data: Data,
    functions: Mapping[str, Function],
    progress: bool,
    measure: Measure | None = None,
) -> Run:
    """Resume a run, without logging its warnings."""
    path = None if isinstance(run, Run) else as_path(run)
    if path and not path.is_file():
        raise DendbalError(f"There is no run file at {path}.")
    if path and path.is_symlink():  # Follow it once, so that a link which appears later leads no checkpoint elsewhere.
        path = path.resolve()
    with _writing(path):
        run = run._without_outdated_checkpoint() if isinstance(run, Run) else load(run)
        if run.diverged:
            raise DendbalError(
                "This run diverged, and would again. Give it to `train` as `start`, with other settings."
            )
        if run.status == "complete" and not more_images:
            return run
        if not run.is_tested:
            raise DendbalError(
                "This run comes from a script, and has no data of its own. Give it to `train` as `start`."
            )
        parameters = replace(run.config.parameters, images=run.config.parameters.images + more_images)
        run = run._with_state(
            run._circuit_state(), config=with_functions(replace(run.config, parameters=parameters), functions)
        )
        stimuli = _stimuli_of(run, data)
        if stimuli.shape != run.image_shape:
            raise DendbalError(f"The run has images of the shape {run.image_shape}, and its data {stimuli.shape}.")
        plan = make_plan(run.config, run.image_shape, state=run._circuit_state())
        check_snapshots(plan, run.config)
        if path and (missing := missing_from(run._circuit_state(), plan)):
            raise DendbalError(f"Cannot resume {path}: its state lacks {', '.join(missing)}.")
        state = continued(run, plan)
        run = run._with_state(state, config=stimuli.config, **_of_data(stimuli))
        if run.measure_curves and measure is None:
            notice("measure", "This run followed a measure. Without `measure`, its further tests get NaN for that.")
        with Trainer(plan, stimuli, state, run.images, run.fallbacks) as trainer:
            return _finish(run, trainer, path, progress, measure)


def _stimuli_of(run: Run, data: Data) -> Stimuli:
    """A run's data, read again. It is refused if it has changed, or if the release that began the run misread it."""
    had = f"The run had {describe_preparations(run.config)}. " if run.config.preparations else ""
    way_on = f"{had}To go on from its weights, give the run to `train` as `start`."
    try:
        stimuli = load_stimuli(run.config, (run.data_source or None) if data is None else data)
    except DendbalError as error:
        if not had:
            raise
        raise DendbalError(
            f"The run cannot go on: its data has moved or changed, or an earlier release guessed at it. {error}\n"
            f"If a setting gives the data that the run had, resume with data=read(path, SETTING). {way_on}"
        ) from error
    if not is_data_of(run, stimuli.exact_fingerprint, stimuli.test):
        raise DendbalError(
            f"The data at '{stimuli.source}' is not the data that this run was trained on: it has changed, or an "
            f"earlier release misread it. {way_on}"
        )
    return stimuli


def _writing(path: Path | None) -> contextlib.AbstractContextManager[None]:
    return sole_writer(path) if path else contextlib.nullcontext()


def _finish(run: Run, trainer: Trainer, path: Path | None, progress: bool, measure: Measure | None) -> Run:
    """Train to the run's goal. The run is saved at intervals, and however this ends."""

    def save() -> float:
        """Save the run, and return the time at which it is next to be saved."""
        began = time.monotonic()
        if path:
            write_run(run, path)
        return time.monotonic() + interval(time.monotonic() - began)

    curves = MeasureCurves(measure, run)
    run = curves.added_to(run)
    due = save()
    total, segments = run.config.parameters.images, curves.following(trainer.segments(run))
    with tqdm(total=total, initial=run.images, unit=" images", unit_scale=True, disable=not progress) as bar:
        try:
            for run in segments:  # If a measure fails, the run is saved as it was before that test.
                bar.set_postfix_str("" if np.isnan(run.loss) else f"loss {run.loss:.3g}", refresh=False)
                bar.update(run.images - bar.n)
                if time.monotonic() > due:
                    due = save()
        finally:
            save()
    return run
