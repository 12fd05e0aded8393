"""Show stimuli to a network, record from it, perturb it and repeat, on the package's device."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from ...circuit.changes import with_parameters
from ...circuit.config import Config, presentations_in
from ...circuit.parameters import values
from ...circuit.parts.parts import as_rule
from ...plan.form.counters import counter_warnings
from ...plan.form.eligibility import for_trained_state
from ...plan.parts.memory import memory
from ...plan.parts.plan import Apparatus, Plan
from ...standalone.simulator import Simulator
from ...support.errors import DendbalError, DivergenceError
from ...support.notices import notice
from ...support.sparse import SparseArray, to_scipy, values_of
from ..results.recording import Recording
from ..results.run import Run
from ..results.timing import Timing, steps_in
from ..simulating.encode import config_of, subject_of
from ..simulating.trial import (
    BYTES_PER_SPIKE,
    Trial,
    as_encoding,
    default_settling,
    expected_spikes,
    run_trial,
    spike_limit,
)
from ..simulating.unused_settings import notice_settings
from .changes import changed, notice_idle, without_schedules
from .perturbations import by_part, scaled, silenced_neurons, tables_of
from .probes import Selection, selections_of

MAX_TRIALS = 100_000
BYTES_PER_TRIAL = 4000  # For each population, the Python objects that hold a trial's spikes.


def record(
    run: Run | Config,
    stimuli: Any = None,
    variables: Any = None,
    *,
    trials: int = 1,
    seed: int = 0,
    every: Quantity | None = None,
    blank: Quantity = 0 * ms,
    settle: Quantity | None = None,
    stimulate: Mapping[str, Any] | None = None,
    silence: Mapping[str, Any] | None = None,
    scale: Mapping[str, Any] | None = None,
    learn: bool = False,
    own_units: bool | None = None,
    duration: Quantity | None = None,
    **settings: Any,
) -> Recording:
    """Show stimuli, as `encode` takes them, in independent trials. The run, or the untrained `Config`, stays as it is.

    `variables` is a list of names, or {name: a NumPy index over its own axes}. By default it is the main population's
    `drive` and `feedback`. The spikes of all neurons are always kept.

    - `"neurons.u"`: `u`, `drive`, `feedback`, `z`, `T`, each kind of dendrite's output, and the neuron's own variables.
    - `"neurons.dendrites.u"`, `"low.basal.u"`: `u`, `drive`, `feedback`, `output`, and the dendrite's own.
    - `"inputs.x"`, `"seen.x"`: `x`, and if it is decoded the estimate `x_hat` and the error `u`.
    - `"feedforward.F"`, `"decoder.D"`: the rule's `x_i` or `z_k`, and its own variables unless they are event-driven.
    - `"neurons.spikes"`, `"poisson.spikes"`: the spikes within each sampling interval.

    A sample is taken at every step, or at intervals of `every`. It holds the values from which that step's spikes were
    decided. The noise of a trial depends only on `seed` and on its number, and trial 0 has the spikes of `encode`. A
    `blank` is an input of zeros after each stimulus. The `t` of your strings goes on from the end of training, and
    schedules stay where they were.

    - `stimulate={place: ...}` adds to the `drive` of somas or dendrites. An array is stimuli x the place's axes, or one
      row for all stimuli, and acts without a fade while its stimulus is shown. A TimedArray follows the trial's time,
      with one column, or one for each element in NumPy's order.
    - `silence={population: index}`: these neurons do not fire. `...` stands for all.
    - `scale={projection: factor}` multiplies the weights, by a number or by an array with all their axes.
    - `settings` set `du`, `presentation`, `fade`, `form`, a constant, a learning rate or `"part.name"`.
    - `learn=True` leaves all plasticity on, the thresholds' too. Set a learning rate to 0 to block one kind.

    Before time zero, the network settles on the first stimulus, or on the blank, for five `tau` in whole presentations.
    Meanwhile rules stand still, apart from short-term plasticity, `stimulate` waits, and `Recorded` units are silent. A
    variable that only adds up, such as `count += 1`, is then set back. A network whose neurons, dendrites or `delivers`
    read the time itself, as in `stimulus(t)` but not in `t - last`, does not settle.

    `settle` sets that time for any network, and 0 ms leaves it out. With it, nothing is set back, and `t` runs up to
    its value at time zero. A TimedArray among the constants then gives its rows before that time, or its first.

    A recording that would fill over half the memory is refused. If the network fires more spikes than fit, or over 20
    million and ten times those of its `rate`, that is a DivergenceError, as it is in `encode` and in a test.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> recording = db.record(run, np.eye(64)[:4], ["neurons.u"], trials=3)
    >>> recording.counts().shape
    (3, 4, 16)
    """
    trials, seed = (
        values.checked("trials", values.whole(1, MAX_TRIALS), trials),
        values.checked("seed", values.seed_number, seed),
    )
    learn = values.checked("learn", values.flag, learn)
    stimulate, silence, scale = by_part("stimulate", stimulate), by_part("silence", silence), by_part("scale", scale)
    config = changed(config_of(run), settings)
    # Only training can fall back. A tied population's windowed W would take a stimulus for error.
    has_form = "form" in settings or (isinstance(run, Config) and "form" in run.chosen)
    if learn and (not has_form or (stimulate and config.circuit.main_population.tied)):
        config = replace(config, form="stepwise")
    timing = Timing(config.parameters, steps_in("blank", blank, config.parameters))
    if config.circuit.recorded_inputs and (timing.piece != config_of(run).parameters.presentation_steps):
        raise DendbalError("With recorded spikes, the presentation stays, and a blank is a whole number of them.")
    if timing.piece != timing.shown and _has_on_image(config):
        raise DendbalError("on_image runs as each presentation ends, so a blank must be a whole number of them.")
    interval = 1 if every is None else steps_in("every", every, config.parameters, least=1)
    settling = None if settle is None else math.ceil(steps_in("settle", settle, config.parameters) / timing.piece)
    count = None if duration is None else presentations_in(duration, config.parameters)

    simulated = with_parameters(config, timing.for_simulator())
    subject = subject_of(run, simulated, stimuli, own_units, count)
    _notice_settings(subject.plan, config, run, settings, learn)
    plan, state = without_schedules(subject.plan, settings), scaled(subject.state, subject.plan, scale)
    if "du" in settings:
        state["du"] = np.array(config.parameters.du)
    selections, spiking_inputs = selections_of(plan, variables)
    if not learn:
        _notice_frozen(plan, selections)
    tables, masks = tables_of(plan, stimulate, timing, len(subject.rows)), silenced_neurons(plan, silence)
    probes = tuple(selection.probe for selection in selections.values())
    plan = replace(plan, apparatus=Apparatus(probes, tuple(tables), tuple(masks), tuple(spiking_inputs)))
    presentations = len(subject.rows) * timing.period // timing.piece
    samples, room = _room_for(plan, selections, trials, presentations, settling or 0, interval)
    images, encodings = timing.images(subject.rows), []
    decoders = {each.key: state[each.key] for each in plan.circuit.decoders}  # All trials share these.
    decoders = {key: to_scipy(D) if isinstance(D, SparseArray) else D for key, D in decoders.items()}
    # The clock goes on at the step where training ended, whatever the length of these presentations.
    offset = subject.position * (config_of(run).parameters.presentation_steps - timing.piece)

    with Simulator(for_trained_state(plan, state) if learn else plan) as simulator:
        for number, selection in enumerate(selections.values()):
            simulator.choose(number, selection.indices.ravel().clip(0))
        for name, mask in masks.items():
            simulator.silence(name, mask)
        if settling is None:
            settling = default_settling(simulated, simulator)
        spikes_left = spike_limit(plan, trials * (settling + presentations), room)
        for number in range(trials):
            trial = Trial(
                images,
                subject.position,
                seed,
                settling,
                most_spikes=spikes_left,
                settles_on_blank=bool(timing.blank),
                counts_settling=settle is not None,
                clock_offset=offset,
                number=number,
                learns=learn,
                tables=tables,
                samples=[of_probe[number] for of_probe in samples.values()],
                sample_every=interval,
            )
            result = run_trial(simulator, state, trial)
            spikes_left -= result.spike_count
            encoding = as_encoding(result, images, decoders, simulated, simulator)
            encodings.append(replace(encoding, preparations=subject.preparations))
            _check_finite(simulator)
        for warning in counter_warnings(simulator.counters({}), trials * len(images)):
            notice("too_fast", warning)
    return Recording(
        timing=timing,
        stimuli=len(subject.rows),
        sample_every=interval,
        variables={name: selections[name].as_recorded(array) for name, array in samples.items()},
        encodings=tuple(encodings),
        spiking=tuple(plan.monitored),
        has_other_weights=learn or bool(scale or stimulate),
    )


def _has_on_image(config: Config) -> bool:
    of_rules = [as_rule(each.rule).on_image for each in config.circuit.projections]
    return any(map(str.strip, [*of_rules, *(each.neuron.on_image for each in config.circuit.populations)]))


def _notice_settings(plan: Plan, config: Config, run: Run | Config, settings: Mapping[str, Any], learn: bool) -> None:
    """Warn of each of the experiment's settings that cannot act."""
    if not learn:
        notice_idle(config, settings)
    if settings:
        chosen = replace(config, chosen=frozenset(settings), schedule={})
        notice_settings(plan, chosen, run if isinstance(run, Run) else None, endless=True)


def _notice_frozen(plan: Plan, selections: Mapping[str, Selection]) -> None:
    """Warn of a rule's recorded variable, such as an eligibility trace, that stands still with the weight."""
    for name, selection in selections.items():
        for projection in plan.projections:
            frozen = {*projection.rule.variables} - {projection.weight, *projection.lasting}
            if projection.name == selection.probe.part and selection.probe.variable in frozen:
                notice(
                    "no_effect",
                    f"{name} stands still, as a rule's variables do while learning is off. Give learn=True.",
                )


def _room_for(
    plan: Plan, selections: Mapping[str, Selection], trials: int, presentations: int, settling: int, interval: int
) -> tuple[dict[str, np.ndarray], int]:
    """An array of trials x flat samples for each variable, and the bytes that are left for spikes.

    Refuses a recording that would fill half the memory, if its neurons fire at their `rate`.
    """
    steps = presentations * plan.parameters.presentation_steps
    sizes = {name: -(-steps // interval) * selection.indices.size for name, selection in selections.items()}
    converted = [sizes[name] for name, each in selections.items() if each.unit in ("integer", "boolean")]
    per_trial = 8 * sum([*sizes.values(), *converted]) + BYTES_PER_TRIAL * len(plan.monitored)
    without_spikes = trials * per_trial + 8 * presentations * plan.inputs
    needed = without_spikes + BYTES_PER_SPIKE * expected_spikes(plan, trials * (settling + presentations))
    if needed > memory() / 2:
        largest = f" The largest is {max(sizes, key=sizes.__getitem__)}." if sizes else ""
        raise DendbalError(
            f"This recording needs {needed / 1e9:,.1f} GB, and the limit is half of this machine's "
            f"{memory() / 1e9:.1f} GB of memory.{largest} Sample less often with every=..., choose elements with "
            "variables={name: index}, or use fewer trials."
        )
    return {name: np.empty((trials, size)) for name, size in sizes.items()}, memory() // 2 - without_spikes


def _check_finite(simulator: Simulator) -> None:
    for key, array in simulator.state().items():
        if not np.isfinite(values_of(array)).all():
            raise DivergenceError(
                f"The experiment diverged: {simulator.plan.keys.alias(key)} ran away. Perturb it less."
            )
