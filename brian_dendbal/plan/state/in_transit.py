"""A trained network's traces and spikes on their way, for a network with other delays or another time step.

A spike's age is the number of steps that have followed the one in which it was fired. With a delay of d steps, it is
on its way while its age is below d - 1. The state holds it as the binary digit of that number, or in a delay line as
a mark on the copy that repeats it next.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ...circuit.parts.state_keys import State
from ...circuit.strings.parsed import evaluate
from ...support.errors import DendbalError
from ..parts.plan import DIGITS_PER_WORD, Plan, PlannedPopulation, PlannedProjection, late_words
from ..parts.wiring import pairs_of


class _Spikes(NamedTuple):
    ages: np.ndarray
    units: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Spikes":
        return _Spikes(self.ages[chosen], self.units[chosen])


def carried_spikes(trained: State, old: Plan, plan: Plan, names: Mapping[str, str]) -> State:
    """The traces and the spikes on their way of each population that has a partner. `names` pairs the parts."""
    steps_per_old_step = float(old.parameters.dt / plan.parameters.dt)
    partners = {names[each.name]: each for each in old.projections if each.name in names}
    state: State = {}
    for population in plan.populations:
        before = _old_population(trained, old, plan, population, names, partners)
        if before is not None:
            state |= _carried(trained, before, population, plan, steps_per_old_step)
    for projection in plan.projections:
        earlier = partners.get(projection.name)
        if (
            earlier
            and projection.pre_delay_steps
            and earlier.source.size in (projection.source.size, projection.sources)
        ):
            waiting = _waiting_for_on_pre(trained, earlier)
            if earlier.source.size < projection.source.size:  # They wait at each copy of a new delay line.
                firsts = np.arange(0, projection.source.size, projection.sources)
                waiting = _Spikes(np.tile(waiting.ages, len(firsts)), np.add.outer(firsts, waiting.units).ravel())
            waiting = waiting._replace(ages=_new_ages(waiting.ages, steps_per_old_step))
            words = late_words(projection.pre_delay_steps)
            state |= _as_words(waiting.where(waiting.ages < projection.pre_delay_steps), projection.source, words)
    for projection in plan.projections:
        if projection.name in partners:
            _check_on_pre(trained, old, partners[projection.name], state, plan, projection)
    return state


def _old_population(
    trained: State,
    old: Plan,
    plan: Plan,
    population: PlannedPopulation,
    names: Mapping[str, str],
    partners: Mapping[str, PlannedProjection],
) -> PlannedPopulation | None:
    """The trained population, or the delayed copy of it, from which a population's trace goes on."""
    sender = population.sender or population
    choices = [each for each in old.populations if names.get(each.name) == sender.name]
    if not population.has_soma:  # Only its projections read its trace, so it goes on from what they have read.
        readers = [each.name for each in plan.projections if each.source.name == population.name]
        sources = [partners[name].source for name in readers if name in partners]
        choices = [each for each in sources if names.get((each.sender or each).name) == sender.name] or choices
    fitting = [
        each
        for each in choices
        if each.tau and sender.tau and np.shape(trained.get(f"{each.name}.z", ())) == (sender.size * each.copies,)
    ]
    return max(fitting, key=lambda each: each.copies * each.delay_steps, default=None)


def _carried(
    trained: State, before: PlannedPopulation, population: PlannedPopulation, plan: Plan, steps_per_old_step: float
) -> State:
    """One population's trace and spikes on their way. Those that are older than its delay are put into the trace."""
    assert population.tau
    old_traces = np.reshape(trained[f"{before.name}.z"], (before.copies, -1))
    size = old_traces.shape[1]
    sent = _on_their_way(trained, before)
    spikes = sent._replace(ages=_new_ages(sent.ages, steps_per_old_step))
    has_own_step = np.zeros(len(spikes.ages), bool)  # A step holds one spike of a unit. The others arrive at once.
    has_own_step[np.unique(spikes.ages * size + spikes.units, return_index=True)[1]] = True
    amplitude = evaluate(population.amplitude, {"dt": float(plan.parameters.dt), **_numbers(plan)})
    decays = np.exp(-float(plan.parameters.dt) / (population.tau * plan.per_neuron(population, "tau") * np.ones(size)))

    traces = []
    for waits in _waits(population):
        # Of an old delay line, take the first copy that still waits for all the spikes for which this one does.
        copy = np.count_nonzero(_new_ages(np.arange(before.copies - 1), steps_per_old_step) < waits)
        is_due = (sent.ages < _waits(before)[copy]) & ((spikes.ages >= waits) | ~has_own_step)
        due = spikes.where(is_due)
        left = decays[due.units] ** (due.ages - waits).clip(0)
        traces.append(old_traces[copy] + amplitude * np.bincount(due.units, left, size))

    waiting = spikes.where(has_own_step & (spikes.ages < _waits(population)[-1]))
    if population.copies > 1:
        waiting = _Spikes(0 * waiting.ages, (waiting.ages + 1) * size + waiting.units)
    return {f"{population.name}.z": np.concatenate(traces)} | _as_words(waiting, population, population.transit_words())


def _numbers(plan: Plan) -> dict[str, float]:
    return {name: float(value) for name, value in plan.values.items()}


def _waits(population: PlannedPopulation) -> range:
    """For each of a population's copies, the age at which a spike arrives."""
    return range(population.copies) if population.copies > 1 else range(population.delay_steps)[-1:]


def _new_ages(ages: np.ndarray, steps_per_old_step: float) -> np.ndarray:
    """The ages in the nearest steps of another length. The later one wins a tie."""
    return np.ceil((ages + 1) * steps_per_old_step - 0.5 - 1e-9).astype(int).clip(1) - 1


def _on_their_way(state: State, population: PlannedPopulation) -> _Spikes:
    """The spikes that have not yet reached the trace, or in a delay line its last copy. The units are the sender's."""
    spikes = _from_words(state, population, population.transit_words())
    if population.copies == 1:
        return spikes
    copies, units = np.divmod(spikes.units, population.size // population.copies)
    return _Spikes(copies - 1, units)


def _waiting_for_on_pre(state: State, projection: PlannedProjection) -> _Spikes:
    """The spikes that have arrived, and wait for the end of a rule's `pre_delay`. Their age counts from arrival."""
    return _from_words(state, projection.source, late_words(projection.pre_delay_steps))


def _from_words(state: State, population: PlannedPopulation, words: Iterable[str]) -> _Spikes:
    """The spikes that the binary digits of some variables stand for."""
    ages, units = [np.zeros(0, int)], [np.zeros(0, int)]
    for number, word in enumerate(words):
        values = np.asarray(state.get(f"{population.name}.{word}", 0), dtype=np.int64)
        digits, senders = np.nonzero(values >> np.arange(DIGITS_PER_WORD)[:, None] & 1)
        ages.append(number * DIGITS_PER_WORD + digits)
        units.append(senders)
    return _Spikes(np.concatenate(ages), np.concatenate(units))


def _as_words(spikes: _Spikes, population: PlannedPopulation, words: Mapping[str, int]) -> State:
    """The variables whose binary digits stand for these spikes."""
    values = np.zeros((len(words), population.size), np.int64)
    numbers, digits = np.divmod(spikes.ages, DIGITS_PER_WORD)
    np.bitwise_or.at(values, (numbers, spikes.units), 1 << digits)
    return {f"{population.name}.{word}": row.astype(float) for word, row in zip(words, values, strict=True)}


def _check_on_pre(
    trained: State, old: Plan, before: PlannedProjection, state: State, plan: Plan, after: PlannedProjection
) -> None:
    """Refuse a start at which a spike would miss a rule's `on_pre`, or meet it a second time."""
    both_act = before.rule.blocks.get("on_pre") and after.rule.blocks.get("on_pre")
    if not both_act or (before.target.size, before.sources) != (after.target.size, after.sources):
        return
    differs = _still_to_come(trained, before) != _still_to_come(state, after)
    sources, neurons = pairs_of(plan, after)
    if np.broadcast_to(differs, (after.target.size, after.sources))[neurons, sources].any():
        keys = [old.keys.alias(key) for key, array in trained.items() if ".in_transit_" in key and np.any(array)]
        raise DendbalError(
            f"The run ended with spikes on their way to {after.name}. With these delays and this dt, they would miss "
            f"its rule's `on_pre` or `delivers`, or meet it twice. Keep the run's, or drop those spikes by setting "
            f"these arrays of run.state to zero: {', '.join(keys)}."
        )


def _still_to_come(state: State, projection: PlannedProjection) -> np.ndarray:
    """The number of spikes for which `on_pre` has yet to run: for each source, or as targets x sources."""
    source, sources = projection.source, projection.sources
    sent = _on_their_way(state, source)
    counts = np.concatenate([np.bincount(sent.units[sent.ages < waits], minlength=sources) for waits in _waits(source)])
    counts += np.bincount(_waiting_for_on_pre(state, projection).units, minlength=source.size)
    if projection.delay_steps is None:
        return counts
    return counts[(projection.delay_steps - 1) * sources + np.arange(sources)]
