"""The control: a run's data with each input shuffled on its own, and the same network trained on that."""

import logging
from dataclasses import replace

import numpy as np

from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.presets import for_inputs
from ...circuit.parts.circuit import columns_of
from ...data.preparing import measured, sample_of
from ...data.stimuli import Stimuli, from_rows
from ...support.notices import collected
from ...support.streams import Stream
from ..results.run import Run
from ..training.train import train_configured


def shuffled(stimuli: Stimuli, seed: int) -> Stimuli:
    """The stimuli without any relation between inputs. Each keeps its values, and in a time series their order."""
    rng, (rows, labels) = np.random.default_rng([Stream.SHUFFLING, seed]), stimuli.labelled
    groups, is_series = _columns_of_inputs(stimuli), rows is not None and not stimuli.config.parameters.shuffle

    def apart(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        columns = np.array(rows.T, order="C")
        for group in groups:
            order = np.roll(np.arange(len(rows)), rng.integers(len(rows))) if is_series else rng.permutation(len(rows))
            columns[group] = columns[group].take(order, axis=1)
        return np.ascontiguousarray(columns.T)

    test = apart(stimuli.test, rng)
    if rows is None:  # The images are generated.
        return replace(stimuli, test=test, draw=lambda rng, positions: apart(stimuli.draw(rng, positions), rng))
    return from_rows(stimuli.config, stimuli.shape, (apart(rows, rng), labels), (test, stimuli.test_labels), "")


def _columns_of_inputs(stimuli: Stimuli) -> list[slice]:
    """The columns of each of the data's values. Its on and its off channel stay together."""
    config, groups = stimuli.config, []
    for name, columns in columns_of(stimuli.shapes).items():
        is_split = config.task == "scenes" or (
            name in config.preparations and "split" in config.preparations[name].steps
        )
        width = 2 if is_split else 1
        groups += [slice(first, first + width) for first in range(columns.start, columns.stop, width)]
    return groups


def trained_like(run: Run, own: Stimuli, control: Stimuli, progress: bool) -> Run:
    """The run's network, trained on the control's stimuli for as long as the run has got on its own."""
    parameters = replace(run.config.parameters, images=max(run.images, 1), snapshots=None)
    own_noise, control_noise = _default_noise(own), _default_noise(control)
    if own_noise and control_noise:
        # Shuffling weakens the strongest direction. With the noise that suited that, the control would lose unfairly.
        factor = control_noise / own_noise
        scaled = {name: factor * getattr(parameters, name) for name in ("du", "du_start", "eta_T")}
        parameters = replace(parameters, **scaled)
    control = replace(control, config=replace(run.config, parameters=parameters))
    with collected(logging.WARNING):  # That it learns little is no news, and its notices would pass for the run's.
        return train_configured(control, None, None, progress)


def _default_noise(stimuli: Stimuli) -> float | None:
    """The du that the custom task chooses for these stimuli, if that depends on how their inputs vary together."""
    config, (rows, _) = stimuli.config, stimuli.labelled
    if config.task != "custom":
        return None
    first = sample_of(rows[:, next(iter(columns_of(stimuli.shapes).values()))])
    inputs = measured(Preparation((), first.shape[1:]), first, is_sound=False)
    given = {"rate": config.decoded_parameters().rate}
    return for_inputs(inputs, config.circuit.preset, given)["du"] if inputs.is_signed else None
