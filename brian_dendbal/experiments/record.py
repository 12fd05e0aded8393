"""Show stimuli to a network, record from it, perturb it and repeat, on the package's device."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from ..description import values
from ..description.config import Config, presentations_in
from ..description.sparse import values_of
from ..description.state_keys import State
from ..errors import DendbalError, DivergenceError, log
from ..network.control import IMAGES_BEFORE
from ..network.memory import memory
from ..network.plan import Apparatus, Plan
from ..network.state import state_variables
from ..network.windowed.counters import counter_warnings
from ..network.windowed.eligibility import for_trained_state
from ..runs.encoding import Subject, config_of, subject_of
from ..runs.result import Run
from ..runs.trial import Trial, as_encoding, default_settling, run_trial
from ..runs.unused_settings import notice_settings
from ..standalone.simulator import Simulator
from .changes import changed, notice_idle, with_parameters, without_schedules
from .perturbations import by_part, scaled, silenced_neurons, tables_of
from .probes import Selection, selections_of
from .recording import Recording
from .timing import Timing, steps_in

MAX_TRIALS = 100_000
BYTES_PER_SPIKE = 32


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
    """Show stimuli, as `encode` takes them, in independent trials. The run itself is left as it is.

    `variables` are names such as "neurons.u" or "low.basal.feedback", or {name: a NumPy index of its elements}. They
    are sampled at intervals of `every`. All neurons' spikes are always kept.
    `stimulate` adds to the potential of somas or dendrites: an array of stimuli x neurons (x compartments), one row
    for all stimuli, or a TimedArray. `silence` has the indices of neurons that may not fire, and `scale` factors for
    the weights of projections. `settings` change constants, `du`, `presentation`, `fade`, `form` or learning rates.
    """
    trials, seed = (
        values.checked("trials", values.whole(1, MAX_TRIALS), trials),
        values.checked("seed", values.seed_number, seed),
    )
    learn = values.checked("learn", values.flag, learn)
    stimulate, silence, scale = by_part("stimulate", stimulate), by_part("silence", silence), by_part("scale", scale)
    config = changed(config_of(run), settings)
    if learn and stimulate and config.circuit.main_population.tied:  # Its tracked W would take the stimulus for error.
        config = replace(config, form="stepwise")
    timing = Timing(config.parameters, steps_in("blank", blank, config.parameters))
    if config.circuit.recorded_inputs and (timing.piece != config_of(run).parameters.presentation_steps):
        raise DendbalError("With recorded spikes, the presentation stays, and a blank is a whole number of them.")
    interval = 1 if every is None else steps_in("every", every, config.parameters, least=1)
    settling = None if settle is None else math.ceil(steps_in("settle", settle, config.parameters) / timing.piece)
    count = None if duration is None else presentations_in(duration, config.parameters)

    simulated = with_parameters(config, timing.for_simulator())
    subject = _on_its_new_clock(subject_of(run, simulated, stimuli, own_units, count), run)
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
    steps = len(subject.rows) * timing.period
    samples = _room_for(plan, selections, trials, steps, interval)
    images, results = timing.images(subject.rows), []

    with Simulator(for_trained_state(plan, state) if learn else plan) as simulator:
        for number, selection in enumerate(selections.values()):
            simulator.choose(number, selection.indices.ravel().clip(0))
        for name, mask in masks.items():
            simulator.silence(name, mask)
        if settling is None:
            settling = default_settling(simulated, simulator) if subject.settles else 0
        resting = 0 * images[0] if timing.blank else images[0]
        first = Trial(images, subject.position, seed, settling, resting, 0, learn, tables, sample_every=interval)
        for number in range(trials):
            trial = replace(first, number=number, samples=[of_probe[number] for of_probe in samples.values()])
            results.append(run_trial(simulator, state, trial))
            _check_finite(simulator)
        for warning in counter_warnings(simulator.counters({}), trials * len(images)):
            log.warning(warning)
        encodings = [subject.in_given_units(as_encoding(each, images, state, simulated, simulator)) for each in results]
    return Recording(
        timing=timing,
        stimuli=len(subject.rows),
        sample_every=interval,
        variables={name: selections[name].as_recorded(array) for name, array in samples.items()},
        fired={name: [each.spikes[name] for each in results] for name in plan.monitored},
        sizes={name: plan.population(name).size for name in plan.monitored},
        encodings=tuple(encodings),
        has_other_weights=learn or bool(scale or stimulate),
    )


def _on_its_new_clock(subject: Subject, run: Run | Config) -> Subject:
    """With another length of presentations, a trained network goes on at the start of the next of those."""
    old, new = config_of(run).parameters.presentation_steps, subject.plan.parameters.presentation_steps
    position = -(-subject.position * old // new)
    skipped = (position * new - subject.position * old) * float(subject.plan.parameters.dt)
    variables = state_variables(subject.plan)
    state: State = {key: variable.rewound(subject.state[key], -skipped) for key, variable in variables.items()}
    plan = replace(subject.plan, values={**subject.plan.values, IMAGES_BEFORE: subject.position - position})
    return subject._replace(plan=plan, state=state, position=position)


def _notice_settings(plan: Plan, config: Config, run: Run | Config, settings: Mapping[str, Any], learn: bool) -> None:
    """Warn of each of the experiment's settings that cannot act."""
    for name in sorted(config.scheme.constants.keys() & inspect.signature(record).parameters.keys()):
        log.warning(f"The constant {name} keeps its value: `record` takes that name for an argument of its own.")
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
                log.warning(f"{name} stands still, as a rule's variables do while learning is off. Give learn=True.")


def _room_for(
    plan: Plan, selections: Mapping[str, Selection], trials: int, steps: int, interval: int
) -> dict[str, np.ndarray]:
    """An array of trials x flat samples for each variable, unless they and the spikes would fill half the memory."""
    sizes = {name: -(-steps // interval) * selection.indices.size for name, selection in selections.items()}
    rates = [each.size * float(plan.values[each.name_of("rate")] * plan.parameters.dt) for each in plan.neurons]
    needed = trials * (8 * sum(sizes.values()) + BYTES_PER_SPIKE * steps * sum(rates))
    if needed > memory() / 2:
        largest = f" The largest is {max(sizes, key=sizes.__getitem__)}." if sizes else ""
        raise DendbalError(
            f"This recording needs {needed / 1e9:,.1f} GB, and the limit is half of this machine's "
            f"{memory() / 1e9:.1f} GB of memory.{largest} Sample less often with every=..., choose elements with "
            "variables={name: index}, or use fewer trials."
        )
    return {name: np.empty((trials, size)) for name, size in sizes.items()}


def _check_finite(simulator: Simulator) -> None:
    for key, array in simulator.state().items():
        if not np.isfinite(values_of(array)).all():
            raise DivergenceError(
                f"The experiment diverged: {simulator.plan.keys.alias(key)} ran away. Perturb it less."
            )
