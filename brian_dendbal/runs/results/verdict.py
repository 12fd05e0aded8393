"""Whether a run has learned, and if not, what to try."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from brian2 import Quantity, ms

from ...circuit.config import Config
from ...circuit.parameters.schedule import factor_at
from ...circuit.parts.parts import Population, names_in_strings
from ...circuit.precedence import mean_of
from ...plan.form.counters import TOO_FAST
from ...support.notices import Notice
from .runaway import ABOVE_BEST, NEAR_MEAN, has_risen, runaway_advice

ALIKE, RATE_FACTOR = 0.9, 2.0
MOST_FIELDS = 256
# The least eta_F times the time for which F learns. The presets have 1.2 to 4 times as much.
NEEDED = {"slow": {"": 4.0}, "decay": {"": 600.0, "mnist": 60.0, "custom": 100.0}}


@dataclass(frozen=True)
class Evidence:
    """What a finished run's code of one input is judged by. The rate, weights and spikes are the main population's."""

    config: Config
    input: str
    images: int
    losses: list[float]  # Of each test. The first is before training.
    mean_pattern_loss: float | None
    rate: float  # In the last test, in Hz.
    neurons: int
    fields: np.ndarray  # The first neurons' rows of F,
    decoded_fields: np.ndarray  # and of D^T.
    spike_steps: np.ndarray  # Of the last test's first images.
    runaway_at: float | None  # After how many images a field first outgrew the others.


def mean_cosine(fields: np.ndarray, signed: bool = True) -> float:
    """The mean cosine over pairs of different rows."""
    unit = fields / np.maximum(np.linalg.norm(fields, axis=1, keepdims=True), 1e-300)
    cosines = (unit @ unit.T)[np.triu_indices(len(unit), 1)]
    return float(np.mean(cosines if signed else np.abs(cosines))) if len(cosines) else np.nan


def coincidences(spike_steps: np.ndarray) -> float:
    """How many other spikes share a spike's step, on average."""
    together = np.unique(spike_steps, return_counts=True)[1]
    return float((together * (together - 1)).sum() / max(1, together.sum()))


def final_value(config: Config, name: str, images: int, population: Population | None = None) -> Quantity:
    """A parameter's value during the last of `images`, with its schedules. By default, the main population's."""
    settings, population = config.settings, population or config.circuit.main_population
    factors = [factor_at(max(images - 1, 0), each) for each in settings.schedules(population, name).values()]
    return mean_of(settings.value(population, name)) * math.prod(factors)


def has_target_rate(population: Population) -> bool:
    """Whether homeostasis can set its rate: it spikes, and its strings read the adaptive threshold."""
    return population.is_spiking and "T" in names_in_strings([population.neuron])


def in_brief(warnings: Iterable[Notice]) -> str:
    """A run's warnings in a few words. A run that was only too fast for the windowed form may well have learned."""
    is_only_fast = all(warning.kind == "too_fast" for warning in warnings)
    return f"may have been {TOO_FAST}" if is_only_fast else "may not have learned"


def doubts(run: Evidence) -> Iterator[Notice]:
    """Each sign that the run has not learned, with what to try."""
    is_first = run.input == run.config.circuit.inputs[0]
    # A runaway upsets the rate too, so advice on that would mislead.
    of_rate = [Notice("rate", text) for text in _doubts_of_rate(run)] if is_first and run.runaway_at is None else []
    is_cause = _fires_too_little(run)  # That explains a poor loss and poor fields, so it comes first.
    yield from of_rate if is_cause else ()
    yield from (Notice("loss", text) for text in _doubts_of_loss(run))
    if is_first:
        yield from (Notice("fields", text) for text in _doubts_of_fields(run))
        yield from () if is_cause else of_rate
        yield from (Notice("short_run", text) for text in _doubts_of_length(run))


def _is_synchronous(run: Evidence) -> bool:
    by_chance = (run.neurons - 1) * run.rate * float(run.config.parameters.dt)
    return coincidences(run.spike_steps) - by_chance > 0.5


def _fires_too_little(run: Evidence) -> bool:
    """Whether the rate is far too low, and not merely because bursts have driven the thresholds up."""
    is_low = run.rate < float(final_value(run.config, "rate", run.images)) and any(_doubts_of_rate(run))
    return is_low and not _is_synchronous(run)


def _is_poor(run: Evidence) -> bool:
    return run.mean_pattern_loss is not None and run.losses[-1] > NEAR_MEAN * run.mean_pattern_loss


def _doubts_of_loss(run: Evidence) -> Iterator[str]:
    """The loss is high, or has risen."""
    which = f"The loss of '{run.input}'" if len(run.config.circuit.inputs) > 1 else "The loss"
    loss, mean, best = run.losses[-1], run.mean_pattern_loss, min(run.losses[1:] or run.losses)
    if mean is not None and _is_poor(run):
        how = "above" if loss > mean else "hardly below"
        yield f"{which}, {loss:.3g}, is {how} that of always answering the mean pattern, {mean:.3g}. {_remedy(run)}"
    elif has_risen(loss, best, mean or 0):
        yield f"{which} has risen from {best:.3g} to {loss:.3g}. {_remedy(run)}"


def _doubts_of_fields(run: Evidence) -> Iterator[str]:
    """All neurons have learned the same."""
    # Inputs that vary along one line are coded well by equal fields.
    if run.fields.shape[1] > 2 and run.losses[-1] > 0.45 * (run.mean_pattern_loss or 0):
        fields_alike = mean_cosine(run.fields, signed=False)
        decoders_alike = mean_cosine(run.decoded_fields, signed=False)
        # Hebbian fields all contain the mean input. They differ enough if the decoder gains by telling them apart.
        if fields_alike > ALIKE and (_is_poor(run) or decoders_alike > ALIKE):
            yield f"The fields are all alike: their mean cosine is {fields_alike:.2f}. {_remedy(run)}"


def _doubts_of_rate(run: Evidence) -> Iterator[str]:
    """The neurons miss their target rate, in a test that is long enough to tell."""
    parameters = run.config.parameters
    target = float(final_value(run.config, "rate", run.images))
    adapts = has_target_rate(run.config.circuit.main_population) and bool(final_value(run.config, "eta_T", run.images))
    expected_spikes = target * run.neurons * parameters.test_images * float(parameters.presentation)
    if adapts and expected_spikes > 100 and not 1 / RATE_FACTOR < run.rate / target < RATE_FACTOR:
        yield (
            f"The neurons fire at {run.rate:.3g} Hz, and their target is {target:.3g} Hz. Either the thresholds lag, "
            "so raise eta_T or images, or the test images are unlike the training ones."
        )


def _doubts_of_length(run: Evidence) -> Iterator[str]:
    """The run is too short for a scheme whose F learns slowly."""
    parameters, preset = run.config.parameters, run.config.scheme.preset
    started_trained = run.mean_pattern_loss and run.losses[0] < run.mean_pattern_loss / 1.1
    if preset not in NEEDED or not parameters.eta_F or started_trained:
        return
    needed_time = NEEDED[preset].get(run.config.task, NEEDED[preset][""]) / float(parameters.eta_F)
    needed_images = parameters.F_from + needed_time / float(parameters.presentation)
    if run.images < needed_images:
        rounded = float(f"{needed_images:.2g}")
        yield (
            f"F learns slowly in '{preset}', and needs {rounded:,.0f} images or more at this "
            f"eta_F, not {run.images:,}. Raise scale, or use 'simultaneous' for short runs."
        )


def _remedy(run: Evidence) -> str:
    """The likeliest cause of a poor code, and the setting to change."""
    parameters, preparation = run.config.parameters, run.config.preparations.get(run.input)
    steps = preparation.steps if preparation else ()
    size = preparation.size if preparation else 0
    is_signed = "centre" in steps and "split" not in steps
    is_synchronous = _is_synchronous(run)
    if run.runaway_at is not None:
        return f"One field outgrew the others after {run.runaway_at:,.0f} images. {runaway_advice(run.config)}"
    if _fires_too_little(run):
        return "The neurons fire too little to code anything. Raise eta_T or scale."
    if is_signed and (is_synchronous or run.losses[-1] > ABOVE_BEST * min(run.losses)):
        return (
            "Neurons of opposite sign may excite each other. "
            f"Try du={2 * parameters.du:.2g} prepare={parameters.prepare}."
        )
    if is_synchronous and parameters.delay:
        return "Neurons fire together before inhibition arrives. Try a shorter delay, or a refractory period."
    if is_synchronous:
        shorter = float(parameters.dt / ms) / 4
        return f"Neurons fire together before inhibition arrives. Try dt={shorter:.3g}ms, or a larger du."
    if size and parameters.du > (0.3 if is_signed else 0.05) * size:
        return f"The noise is too strong for inputs of mean squared length {size:.2g}. Lower du, or leave it unset."
    if float(parameters.eta_D * parameters.presentation) * run.images < 20:
        return "The run is too short for its learning rates. Raise scale or images."
    if preparation and "centre" not in steps:
        return "What all patterns share may hide their differences. Try prepare=auto, or prepare=centre+split+scale."
    if run.config.task == "custom":
        return "The patterns may share little, or change too fast. Try more neurons, or a longer presentation."
    return "The noise or a learning rate may be too high. Try a lower du or dt, or lower learning rates."
