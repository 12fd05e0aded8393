"""What training and encoding return."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from brian2 import Function, Quantity
from brian2.utils.stringtools import get_identifiers

from ..data.stimuli import as_stack
from ..description.config import Config
from ..description.equality import same
from ..description.parameters import Parameters
from ..description.preparation import Preparation
from ..description.schemes import SCHEMES, Scheme, as_circuit
from ..description.serial import parameters_to_plain
from ..description.strings import Strings
from ..errors import DendbalError, log
from ..network.plan import Plan
from ..network.start import carried_over, missing_from
from ..network.state import State, effective_weights, outdated_tied_weights
from ..network.windowed.counters import counter_warnings
from .verdict import Evidence, doubts

MAX_TRACE_VALUES = 250_000_000
Kind = TypeVar("Kind")


def has_plain_traces(config: Config) -> bool:
    return "z" not in Strings("", reset=as_circuit(config.scheme).decode.neuron.reset).written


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
        from scipy.signal import lfilter  # Slow to import, and training does not need it.

        if not self.plain_traces:
            raise DendbalError("This neuron's reset changes z, so spikes do not give it. Record z from `build`.")
        steps, count = self.parameters.presentation_steps, self.parameters.neurons
        lam = math.exp(-float(self.parameters.dt / self.parameters.tau))
        spikes = np.column_stack([self.spike_steps, self.spike_neurons])
        fired, neurons = (spikes if self.settling is None else np.vstack([self.settling, spikes])).T
        early = (arrivals := fired + self.parameters.delay_steps) < 0
        carried = np.bincount(neurons[early], lam ** -arrivals[early], count)[None].astype(float)
        for start in range(0, len(self.images) * steps, steps):
            inside = slice(*np.searchsorted(arrivals, [start, start + steps]))
            arriving = np.zeros((steps, count))
            arriving[arrivals[inside] - start, neurons[inside]] = 1
            z, carried = lfilter([1], [1, -lam], arriving, axis=0, zi=carried)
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

    @property
    def status(self) -> str:
        """'complete', 'partial' or 'diverged'."""
        if self.diverged:
            return "diverged"
        return "complete" if self.test_positions[-1] >= self.config.parameters.images else "partial"

    @property
    def settles(self) -> bool:
        """A run of format 1 goes on being tested as it was, so that its losses stay comparable."""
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
        weights = effective_weights(self._current_state(), self.config.scheme)[name]
        is_stored = any(np.shares_memory(weights, array) for array in self.state.values())
        if not is_stored or (name == "W" and as_circuit(self.config.scheme).decode.tied):
            weights = weights.view()
            weights.flags.writeable = False
        return weights

    def _current_state(self) -> State:
        """The state without a tied W that an edit of D has outdated. It is then derived from D anew."""
        outdated = outdated_tied_weights(self.state, self.config.scheme)
        return {key: array for key, array in self.state.items() if key != outdated}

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
        return stack[..., 0] - stack[..., 1] if stack.ndim == 4 else stack

    def _state_for(self, plan: Plan) -> State:
        """The state for this run's own network, whose clock goes on."""
        if missing := missing_from(self.state, plan):
            log.warning(f"This run's state lacks {', '.join(missing)}, which will start as before training.")
        return carried_over(self._current_state(), plan, self.config.seed)

    def restarted(self, plan: Plan, seed: int) -> State:
        """The state for another network, whose clock starts at zero. It keeps each mask whose `connect` is the same."""
        state, scheme = self._current_state(), self.config.scheme
        before = {projection.name: projection for projection in getattr(scheme, "projections", ())}
        for name in sorted(before.keys() - {projection.name for projection in plan.projections}):
            log.warning(f"The trained weights of {name} are dropped: this circuit has no projection of that name.")
        for projection in plan.projections:
            if projection.name not in before:
                continue
            connect = before[projection.name].connect
            read = get_identifiers(connect) & scheme.constants.keys() if isinstance(connect, str) else ()
            if same(connect, projection.connect) and all(same(scheme.constants[x], plan.values.get(x)) for x in read):
                continue
            if connect is not None or projection.masked:
                state.pop(f"{projection.name}.connected", None)
            if projection.masked:
                log.warning(
                    f"{projection.name} has another `connect` now. Trained weights outside its mask are dropped."
                )
        parameters = self.config.parameters
        return carried_over(state, plan, seed, self.images * parameters.presentation_steps * float(parameters.dt))

    def with_somatic_inhibition(self) -> "Run":
        """The same network as point neurons, with W = sum of W^i. It fires the same spikes."""
        old = self.config.scheme
        if not isinstance(old, Scheme) or old.dendrite:
            raise DendbalError("Only a scheme with plain dendrites has a point neuron that fires the same spikes.")
        changes = dict(neuron=old.neuron, constants=old.constants, input=old.input)
        scheme = SCHEMES["somatic"].variant(f"{old.name}, inhibition on the soma", **changes)
        parameters = replace(self.config.parameters, compartments=None, pruned=0)
        state = {name: array for name, array in self.state.items() if array.ndim < 2 or name == "D"}
        kept = as_circuit(scheme).own_values().keys() - {"neurons.compartments"}
        overrides = {name: x for name, x in self.config.overrides.items() if name in kept}
        config = replace(self.config, scheme=scheme, parameters=parameters, overrides=overrides)
        return replace(self, config=config, state=state | effective_weights(self.state))

    def __repr__(self) -> str:
        progress = f"{self.images:,} of {self.config.parameters.images:,} images"
        return f"<Run {self.config.task}, {self.config.scheme.name}: {self.status}, {progress}, loss {self.loss:.3g}>"


def require(kind: type[Kind], given: object) -> Kind:
    """A file's name, a run, its configuration and its spikes are easily taken for each other."""
    if not isinstance(given, kind):
        raise DendbalError(f"This needs {_ORIGINS[kind]}, not {reprlib.repr(given)} ({type(given).__name__}).")
    return given


_ORIGINS: dict[type, str] = {
    Run: "a Run, from `train` or `load`",
    Encoding: "an Encoding, from `encode` or a run's `sample`",
    Config: "a configuration, from `configure` or a run's `config`",
}
