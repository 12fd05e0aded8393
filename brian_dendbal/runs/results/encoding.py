"""What a network does when it is shown images with its plasticity off."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity

from ...circuit.config import Config
from ...circuit.parameters.parameters import Parameters
from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.prepared_images import handed_out, origin_of, with_origin
from ...circuit.parts.circuit import Shapes, columns_of
from ...circuit.parts.state_keys import State
from ...circuit.strings.parsed import Strings
from ...support.errors import DendbalError, unknown
from ...support.sparse import Array, SparseArray, to_scipy

MAX_TRACE_VALUES = 250_000_000


class Spikes(NamedTuple):
    """One population's spikes, with what is needed to compute its traces."""

    steps: np.ndarray
    neurons: np.ndarray
    settling: np.ndarray  # The steps and neurons of those before time zero, as rows.
    parameters: Parameters
    plain_traces: bool  # Whether z follows from the spikes alone.
    taus: Quantity | None = None  # If each neuron has its own.


def spikes_of(config: Config, name: str, steps: np.ndarray, neurons: np.ndarray, settling: np.ndarray) -> Spikes:
    """The spikes of a population of neurons. Its traces follow from them unless a reset sets z."""
    population = config.circuit.parts()[name]
    plain_traces = population.is_spiking and not _sets_trace(population.neuron.reset)
    taus = population.tau if np.ndim(population.tau) else None
    return Spikes(steps, neurons, settling, config.parameters_of(population), plain_traces, taus)


@functools.lru_cache(maxsize=64)
def _sets_trace(reset: str) -> bool:
    return "z" in Strings("", reset=reset).written


def pooled(losses: Mapping[str, Any], shapes: Shapes) -> Any:
    """The mean over the pixels of all decoded inputs, from each one's loss or curve. NaN if nothing is decoded."""
    if len(losses) < 2:
        return next(iter(losses.values()), math.nan)
    return np.average(list(losses.values()), axis=0, weights=[math.prod(shapes[name]) for name in losses])


@dataclass(frozen=True, eq=False, repr=False)
class Encoding:
    """The response to `images`, presented in order with plasticity off. The last fades into the first.

    The network has settled on the first image before time zero. Those spikes count only through their traces.
    The spikes are the main population's, and `encoding[name]` is the same response with another's in their place.
    Several inputs lie side by side in `images`.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> encoding = db.encode(run, db.held_out_images(run.config)[:20])
    >>> encoding.counts().shape, encoding.reconstructions().shape
    ((20, 16), (20, 64))
    """

    images: np.ndarray
    shapes: Shapes
    fired: Mapping[str, Spikes]  # By population.
    population: str  # The one in front.
    decoders: Mapping[str, Mapping[str, np.ndarray]]  # By input, then by population.
    losses: Mapping[str, float]  # Of each decoded input.
    preparations: Mapping[str, Preparation] = field(default_factory=dict)  # Of those given in the user's units.

    def __getitem__(self, population: str) -> "Encoding":
        if population not in self.fired:
            raise unknown("population in this encoding:", population, self.fired)
        return replace(self, population=population)

    @property
    def spike_steps(self) -> np.ndarray:
        return self.fired[self.population].steps

    @property
    def spike_neurons(self) -> np.ndarray:
        return self.fired[self.population].neurons

    @property
    def settling(self) -> np.ndarray:
        return self.fired[self.population].settling

    @property
    def parameters(self) -> Parameters:
        """The run's, with this population's own size, tau and rate."""
        return self.fired[self.population].parameters

    @property
    def decoder(self) -> Any:
        """D from this population to the first input, or None."""
        return self.decoders.get(self._input(None), {}).get(self.population)

    @property
    def loss(self) -> float:
        """The paper's Eq 1, over the pixels of all decoded inputs."""
        return float(pooled(self.losses, self.shapes))

    @property
    def spike_times(self) -> Quantity:
        return self.spike_steps * self.parameters.dt

    @property
    def duration(self) -> Quantity:
        return len(self.images) * self.parameters.presentation_steps * self.parameters.dt

    @property
    def rate(self) -> Quantity:
        """The mean over neurons."""
        return len(self.spike_steps) / self.parameters.neurons / self.duration

    def counts(self) -> np.ndarray:
        """Spikes as images x neurons."""
        counts = np.zeros((len(self.images), self.parameters.neurons), dtype=int)
        np.add.at(counts, (self.spike_steps // self.parameters.presentation_steps, self.spike_neurons), 1)
        return counts

    def traces(self) -> np.ndarray:
        """z as steps x neurons."""
        self._check_recording(self.parameters.neurons)
        return np.concatenate(list(self._traces_by_image()))

    def inputs(self, name: str | None = None) -> np.ndarray:
        """x as steps x pixels, of the input of this name or else of the first."""
        images = np.asarray(self.images_of(name))
        self._check_recording(images.shape[1])
        fade = self.parameters.fade_profile()[:, None]
        following = np.roll(images, -1, axis=0)
        steps = np.concatenate([(1 - fade) * a + fade * b for a, b in zip(images, following, strict=True)])
        return self._like_images(steps)

    def _like_images(self, rows: np.ndarray) -> np.ndarray:
        """Rows in the network's units, marked so that `encode` does not prepare them again."""
        return with_origin(rows, origin_of(self.images))

    def images_of(self, name: str | None = None) -> np.ndarray:
        """The rows of the input of this name, or else of the first."""
        return self.images[:, columns_of(self.shapes).get(self._input(name), slice(0))]

    def estimates(self, name: str | None = None) -> np.ndarray:
        """x_hat as steps x pixels: the sum over the populations that decode an input."""
        self._check_recording(self.images_of(name).shape[1])
        return self._like_images(np.asarray(sum(each.traces() @ decoder.T for each, decoder in self._decoding(name))))

    def reconstructions(self, name: str | None = None) -> np.ndarray:
        """A decoded input, averaged over the time for which each image is held, in the units it was given in."""
        held = self.parameters.fade_profile() == 0
        parts = [
            np.array([z[held].mean(axis=0) for z in each._traces_by_image()]) @ decoder.T
            for each, decoder in self._decoding(name)
        ]
        rows = np.sum(parts, axis=0)
        preparation = self.preparations.get(self._input(name))
        if preparation is None:
            return self._like_images(rows)
        return preparation.restore(rows, shown=np.asarray(self.images_of(name)))

    def _input(self, name: str | None) -> str:
        """A checked name of an input. None stands for the first."""
        name = getattr(name, "name", name)
        if name is not None and name not in self.shapes:
            raise unknown("input", name, self.shapes)
        return name or next(iter(self.shapes), "")

    def _decoding(self, name: str | None) -> list[tuple["Encoding", np.ndarray]]:
        """The response and the weights D of each population that decodes an input."""
        name = self._input(name)
        decoders = self.decoders.get(name)
        if not decoders:
            raise DendbalError(f"Nothing decodes {f'the input {name!r}' if name else 'an input'} in this circuit.")
        return [(self[population], decoder) for population, decoder in decoders.items()]

    def _traces_by_image(self) -> Iterator[np.ndarray]:
        """z as steps x neurons, for one image after another."""
        from scipy.signal import lfilter  # Slow to import, and training does not need it.

        if not self.fired[self.population].plain_traces:
            raise DendbalError(
                "Spikes do not give z if a reset changes z, if a scale does, or if no unit spikes. Use `record`."
            )
        steps, count = self.parameters.presentation_steps, self.parameters.neurons
        taus = self.fired[self.population].taus
        decays = np.exp(-np.broadcast_to(self.parameters.dt / (self.parameters.tau if taus is None else taus), count))
        spikes = np.vstack([self.settling, np.column_stack([self.spike_steps, self.spike_neurons])])
        arrivals, neurons = spikes[:, 0] + self.parameters.delay_steps, spikes[:, 1]
        is_early = arrivals < 0
        carried = np.bincount(neurons[is_early], decays[neurons[is_early]] ** -arrivals[is_early], count)[None].astype(
            float
        )
        for start in range(0, len(self.images) * steps, steps):
            inside = slice(*np.searchsorted(arrivals, [start, start + steps]))
            z = np.zeros((steps, count))
            z[arrivals[inside] - start, neurons[inside]] = 1
            for decay in np.unique(decays):
                alike = slice(None) if taus is None else decays == decay
                z[:, alike], carried[:, alike] = lfilter([1], [1, -decay], z[:, alike], axis=0, zi=carried[:, alike])
            yield z

    def _check_recording(self, width: int) -> None:
        size = len(self.images) * self.parameters.presentation_steps * width
        if size > MAX_TRACE_VALUES:
            raise DendbalError(f"{size:,} values are over the limit of {MAX_TRACE_VALUES:,}. Encode fewer images.")

    def __repr__(self) -> str:
        loss = "" if math.isnan(self.loss) else f", loss {self.loss:.3g}"
        return f"<Encoding of {len(self.images)} images: {len(self.spike_steps)} spikes{loss}>"


def _as_matrix(decoder: Array) -> Any:
    """A local decoder is a SciPy sparse matrix."""
    return to_scipy(decoder) if isinstance(decoder, SparseArray) else decoder


def encoding_of(
    config: Config,
    shapes: Shapes,
    images: np.ndarray,
    spikes: Mapping[str, Spikes],
    weights: State,
    losses: Mapping[str, float],
) -> Encoding:
    """The response with the main population in front. `weights` has the decoders under their keys."""
    main, decoders = config.circuit.main_population.name, config.circuit.decoders
    by_input: dict[str, dict[str, np.ndarray]] = {}
    for decoder in decoders:
        by_input.setdefault(decoder.input, {})[decoder.population.name] = _as_matrix(weights[decoder.key])
    images = handed_out(images, config.preparations, columns_of(shapes))
    return Encoding(images, shapes, spikes, main, by_input, losses)
