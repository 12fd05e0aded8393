"""What training and encoding return."""

import math
import reprlib
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from brian2 import Function, Quantity

from ..data.stimuli import as_stack
from ..description.config import Config
from ..description.parameters import Parameters
from ..description.preparation import Preparation
from ..description.serial import parameters_to_plain
from ..description.state_keys import TIED_KEY, State, StateKeys
from ..description.strings import Strings
from ..errors import DendbalError
from ..network.weights import effective_weights
from ..network.windowed.counters import counter_warnings
from .point_neurons import as_point_neurons
from .verdict import Evidence, doubts

MAX_TRACE_VALUES = 250_000_000
Kind = TypeVar("Kind")


def has_plain_traces(config: Config) -> bool:
    """Whether the decoded population's traces follow from its spikes alone, which they do unless a reset sets z."""
    return "z" not in Strings("", reset=config.circuit.decode.neuron.reset).written


@dataclass(frozen=True, eq=False, repr=False)
class Encoding:
    """The response to `images`, presented in order with plasticity off. The last fades into the first.

    The network has settled on the first image before time zero. Those spikes count only through their traces.
    """

    images: np.ndarray
    spike_steps: np.ndarray
    spike_neurons: np.ndarray
    decoder: np.ndarray
    parameters: Parameters
    loss: float
    plain_traces: bool = True  # Whether z follows from the spikes alone.
    preparation: Preparation | None = None  # If the images were given in the user's units.
    settling: np.ndarray | None = None  # Their steps and neurons as rows. Runs of format 1 do not settle.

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

    def inputs(self) -> np.ndarray:
        """x as steps x inputs."""
        self._check_recording(self.images.shape[1])
        fade = self.parameters.fade_profile()[:, None]
        following = np.roll(self.images, -1, axis=0)
        return np.concatenate([(1 - fade) * a + fade * b for a, b in zip(self.images, following, strict=True)])

    def reconstructions(self) -> np.ndarray:
        """The decoded input, averaged over the time for which each image is held, in the units it was given in."""
        held = self.parameters.fade_profile() == 0
        rows = np.array([z[held].mean(axis=0) for z in self._traces_by_image()]) @ self.decoder.T
        return self.preparation.restore(rows) if self.preparation else rows

    def _traces_by_image(self) -> Iterator[np.ndarray]:
        """z as steps x neurons, for one image after another."""
        from scipy.signal import lfilter  # Slow to import, and training does not need it.

        if not self.plain_traces:
            raise DendbalError("This neuron's reset changes z, so spikes do not give it. Record z from `build`.")
        steps, count = self.parameters.presentation_steps, self.parameters.neurons
        decay = math.exp(-float(self.parameters.dt / self.parameters.tau))
        spikes = np.column_stack([self.spike_steps, self.spike_neurons])
        if self.settling is not None:
            spikes = np.vstack([self.settling, spikes])
        arrivals, neurons = spikes[:, 0] + self.parameters.delay_steps, spikes[:, 1]
        is_early = arrivals < 0
        carried = np.bincount(neurons[is_early], decay ** -arrivals[is_early], count)[None].astype(float)
        for start in range(0, len(self.images) * steps, steps):
            inside = slice(*np.searchsorted(arrivals, [start, start + steps]))
            arriving = np.zeros((steps, count))
            arriving[arrivals[inside] - start, neurons[inside]] = 1
            z, carried = lfilter([1], [1, -decay], arriving, axis=0, zi=carried)
            yield z

    def _check_recording(self, width: int) -> None:
        size = len(self.images) * self.parameters.presentation_steps * width
        if size > MAX_TRACE_VALUES:
            raise DendbalError(f"{size:,} values are over the limit of {MAX_TRACE_VALUES:,}. Encode fewer images.")

    def __repr__(self) -> str:
        return f"<Encoding of {len(self.images)} images: {len(self.spike_steps)} spikes, loss {self.loss:.3g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A network, and how it got there. `config.parameters.images` is the goal, `images` the progress."""

    config: Config
    image_shape: tuple[int, ...]
    state: State
    images: int
    test_positions: np.ndarray  # The number of training images before each test.
    loss_curve: np.ndarray
    rate_curve: np.ndarray  # In Hz.
    sample: Encoding  # The first images of the last test.
    diverged: bool
    seconds: float
    data_source: str
    data_fingerprint: str
    versions: Mapping[str, str]
    mean_pattern_loss: float | None = None  # Of always answering the mean image. Files of format 1 lack it.
    snapshots: Mapping[str, np.ndarray] = field(default_factory=dict)  # `images`, and a stack each of F, W and D.
    counters: Mapping[str, float] = field(default_factory=dict)  # How often held weights were not safe, by cause.

    def __post_init__(self) -> None:
        object.__setattr__(self, "_checksum_as_trained", self._decoder_checksum())

    def _decoder_checksum(self) -> int:
        """Changes if a user edits D, on which a tied population's W depends."""
        return zlib.crc32(np.ascontiguousarray(self.D).data) if self.config.circuit.decode.tied else 0

    @property
    def _keys(self) -> StateKeys:
        return self.config.state_keys(math.prod(self.image_shape))

    def _circuit_state(self) -> State:
        """The state under the package's own keys. After an edit of D, it lacks the tied W, which is derived anew."""
        state = self._keys.from_users(self.state)
        if self._decoder_checksum() != vars(self)["_checksum_as_trained"]:
            state.pop(TIED_KEY, None)
        return state

    def _stored_state(self) -> State:
        """The state as a file holds it: without a tied W that an edit of D has outdated."""
        current = {id(array) for array in self._circuit_state().values()}
        return {key: array for key, array in self.state.items() if id(array) in current}

    def _with_state(self, state: State, **changes: Any) -> "Run":
        """A copy with another state, which is given under the package's own keys."""
        renamed = self._keys.for_users(state)
        if TIED_KEY in self.state and TIED_KEY in state:  # A tied circuit of release 0.2.0 keeps its key.
            renamed[TIED_KEY] = renamed.pop(self._keys.alias(TIED_KEY))
        return replace(self, state=renamed, **changes)

    @property
    def status(self) -> str:
        """'complete', 'partial' or 'diverged'."""
        if self.diverged:
            return "diverged"
        return "complete" if self.test_positions[-1] >= self.config.parameters.images else "partial"

    @property
    def settles(self) -> bool:
        """Whether its tests first let the network settle. Those of format 1 do not, to stay comparable."""
        return self.sample.settling is not None

    @property
    def loss(self) -> float:
        """The last test's decoder loss (the paper's Eq 1)."""
        return float(self.loss_curve[-1])

    @property
    def F(self) -> np.ndarray:
        """Feedforward weights as neurons x inputs."""
        return self._weights("F")

    @property
    def W(self) -> np.ndarray:
        """Inhibition as the soma sees it, as targets x sources."""
        return self._weights("W")

    def _weights(self, name: str) -> np.ndarray:
        """The array itself if the network is built from it. A derived one is read-only, as an edit would be lost."""
        state = self._circuit_state()
        if TIED_KEY in self.state:  # A tied circuit of release 0.2.0 gave the exact -D^T D, and its file holds that.
            state.pop(TIED_KEY, None)
        weights = effective_weights(state, self.config.circuit)[name]
        is_stored = any(np.shares_memory(weights, array) for array in self.state.values())
        if not is_stored or (name == "W" and self.config.circuit.decode.tied):
            weights = weights.view()
            weights.flags.writeable = False
        return weights

    @property
    def D(self) -> np.ndarray:
        """The decoder as inputs x neurons."""
        return self.state["D"]

    def summary(self) -> dict[str, Any]:
        """What `dendbal info --json` prints."""
        config = self.config
        constants = {**config.scheme.constants, **config.overrides}
        return {
            "task": config.task,
            "scheme": config.scheme.name,
            "form": config.form,
            "seed": config.seed,
            "scale": config.scale,
            "status": self.status,
            "partial": self.status != "complete",
            "images": self.images,
            "steps": self.images * config.parameters.presentation_steps,
            "loss": self.loss,
            "mean_pattern_loss": self.mean_pattern_loss,
            "rate_hz": float(self.rate_curve[-1]),
            "loss_curve": self.loss_curve.tolist(),
            "test_positions": self.test_positions.tolist(),
            "seconds": self.seconds,
            "data": self.data_source,
            "preparation": config.preparation.description if config.preparation else "",
            "parameters": parameters_to_plain(config.parameters),
            "constants": {name: float(value) for name, value in constants.items() if not isinstance(value, Function)},
            "schedule": {name: [list(row) for row in factors.items()] for name, factors in config.schedule.items()},
            "versions": dict(self.versions),
            "warnings": list(self.warnings),
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        """Signs that a run has not learned, or was too fast for held weights, each with what to try."""
        warnings = counter_warnings(self.counters, self.images)
        if self.status == "complete":
            evidence = Evidence(
                config=self.config,
                images=self.images,
                losses=self.loss_curve.tolist(),
                mean_pattern_loss=self.mean_pattern_loss,
                rate=float(self.rate_curve[-1]),
                F=self.F,
                D=self.D,
                spike_steps=self.sample.spike_steps,
            )
            warnings += doubts(evidence)
        return tuple(warnings)

    def fields(self, weights: np.ndarray | None = None) -> np.ndarray:
        """F, or other rows over the inputs, as a stack in the shape, sign and units of the data, less its offset."""
        rows, preparation = self.F if weights is None else np.atleast_2d(weights), self.config.preparation
        stack = as_stack(rows, self.image_shape)
        if preparation:
            return preparation.differences(rows).reshape(-1, *preparation.shape)
        has_channels = stack.ndim == 4  # On and off.
        return stack[..., 0] - stack[..., 1] if has_channels else stack

    def with_somatic_inhibition(self) -> "Run":
        """The same network as point neurons, with W = sum of W^i. It fires the same spikes."""
        config, state = as_point_neurons(self.config, self._circuit_state())
        return replace(self, config=config, state=config.state_keys(len(self.D)).for_users(state))

    def __repr__(self) -> str:
        progress = f"{self.images:,} of {self.config.parameters.images:,} images"
        return f"<Run {self.config.task}, {self.config.scheme.name}: {self.status}, {progress}, loss {self.loss:.3g}>"


def require(kind: type[Kind], given: object) -> Kind:
    """Return an argument if it is of the right class. A path, a run and its configuration are easily confused."""
    if not isinstance(given, kind):
        raise DendbalError(f"This needs {_ORIGINS[kind]}, not {reprlib.repr(given)} ({type(given).__name__}).")
    return given


_ORIGINS: dict[type, str] = {
    Run: "a Run, from `train` or `load`",
    Encoding: "an Encoding, from `encode` or a run's `sample`",
    Config: "a configuration, from `configure` or a run's `config`",
}
