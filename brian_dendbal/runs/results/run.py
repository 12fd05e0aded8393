"""What training returns."""

import functools
import math
import platform
import reprlib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np
from brian2 import Function

from ...circuit.config import Config
from ...circuit.parts.circuit import Shapes
from ...circuit.parts.state_keys import TIED_KEY, State, StateKeys
from ...circuit.serial import parameters_to_plain
from ...data.inputs import DataSource
from ...data.stimuli import as_stack
from ...plan.form.counters import counter_warnings
from ...plan.form.fallback import Fallback
from ...plan.state.users_state import as_stored, for_reading
from ...plan.state.weights import effective_F, effective_W, main_decoder
from ...support import notebooks
from ...support.errors import DendbalError, unknown
from ...support.notices import Notice
from ...support.sparse import Array, dense, rows_of, to_scipy, transposed
from .checkpoint import Checkpoint, checksum
from .encoding import Encoding, pooled
from .point_neurons import as_point_neurons
from .runaway import RUNAWAY_AT, outgrown_field, runaway_advice
from .verdict import MOST_FIELDS, Evidence, doubts

Wanted = TypeVar("Wanted")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A network, and how it got there. `config.parameters.images` is the goal, and `images` the progress.

    - `loss`, `loss_curve`: over all decoded inputs, and NaN without any. The tests were at `test_positions`. `losses`
      and `loss_curves` have each input's, `rate_curves` each population's, and `decoders[input][population]` each D.
    - `state["part.variable"]`: any variable, in SI units, as in the file. A kind of dendrite is the part
      `POPULATION_KIND`, and one of several decoders `POPULATION_to_INPUT`. A scheme's keys are short, such as `F`.
      These arrays are dense, up to 500 million values each.
    - `F`, `W`, `D`, `rate_curve`, `snapshots` and the measures are of the *main population*: the first that is decoded,
      or else the first that a projection reaches and that spikes. `F` is its weights from the first input, or D^T if it
      has none, and `W` those from itself. Both are summed over the compartments and the projections that reach the
      soma. A delay, `delivers` or a dendrite's equations are not in them; to see currents, `record` them.
    - `sample`: the response to the first 16 images of the last test. `seconds`: the time that training took.

    You may edit `state`, and `F`, `W` or `D`, in place. Those that are only derived are read-only.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> run.status, run.F.shape, run.loss < run.mean_pattern_loss
    ('complete', (16, 64), True)
    """

    config: Config
    image_shape: tuple[int, ...]
    state: State
    images: int
    test_positions: np.ndarray  # The number of training images before each test.
    loss_curves: Mapping[str, np.ndarray]  # Each decoded input's loss at each test.
    rate_curves: Mapping[str, np.ndarray]  # Each spiking population's mean rate at each test, in Hz.
    mean_pattern_losses: Mapping[str, float | None]  # Each decoded input's, for always answering its mean pattern.
    sample: Encoding  # The first images of the last test.
    diverged: bool
    seconds: float
    data_source: DataSource
    data_fingerprint: str
    versions: Mapping[str, str]
    snapshots: Mapping[str, np.ndarray] = field(default_factory=dict)  # `images`, and a stack each of F, W and D.
    # How often windowed weights were not safe, by cause, and when a field began to run away.
    counters: Mapping[str, float] = field(default_factory=dict)
    fallbacks: tuple[Fallback, ...] = ()  # Where the run made a projection stepwise, or shortened its window.
    checkpoint: Checkpoint | None = None  # Where a partial run would go back to, if that is not where it is.
    # Each value of the user's `measure` at each test. It is NaN where that was not given.
    measure_curves: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_own_start: bool = False  # Whether it began from another run or in a script, and not as its config says.

    def __post_init__(self) -> None:
        object.__setattr__(self, "state", for_reading(self.state))
        object.__setattr__(self, "_checksum_as_trained", self._decoder_checksum())

    def _decoder_checksum(self) -> int:
        """Changes if a user edits D, on which a tied population's W depends."""
        return zlib.crc32(np.ascontiguousarray(self.D).data) if self.config.circuit.main_population.tied else 0

    @property
    def shapes(self) -> Shapes:
        """The shape of each input."""
        return self.config.input_shapes(self.image_shape)

    @property
    def input_names(self) -> Any:
        """The names that the data's inputs had, in the order of `fields()`. With several inputs, {input: names}."""
        names = {name: self._names_in(name) for name in self.shapes}
        return names if len(names) > 1 else next(iter(names.values()), ())

    def _names_in(self, name: str | None) -> tuple[str, ...]:
        return preparation.headings if (preparation := self.config.preparations.get(name or "")) else ()

    @property
    def _keys(self) -> StateKeys:
        return self.config.state_keys(self.shapes)

    def _circuit_state(self) -> State:
        """The state under the package's own keys. After an edit of D, it lacks the tied W, which is derived anew."""
        state = self._keys.from_users(as_stored(self.state))
        if self._decoder_checksum() != vars(self)["_checksum_as_trained"]:
            state.pop(TIED_KEY, None)
        return state

    def _stored_state(self) -> State:
        """The state as a file holds it: without a tied W that an edit of D has outdated."""
        current = {id(array) for array in self._circuit_state().values()}
        return {key: array for key, array in as_stored(self.state).items() if id(array) in current}

    def _with_state(self, state: State, **changes: Any) -> "Run":
        """A copy with another state, which is given under the package's own keys."""
        return replace(self, state=self._keys.for_users(state), **changes)

    def _without_outdated_checkpoint(self) -> "Run":
        """The run without its checkpoint if a user has edited the state since, as going back would undo the edit."""
        if self.checkpoint and self.checkpoint.leads_to != checksum(as_stored(self.state)):
            return replace(self, checkpoint=None)
        return self

    @property
    def status(self) -> str:
        """'complete', 'partial' or 'diverged'."""
        if self.diverged:
            return "diverged"
        return "complete" if self.test_positions[-1] >= self.config.parameters.images else "partial"

    @property
    def loss_curve(self) -> np.ndarray:
        """The loss at each test."""
        return pooled(self.loss_curves, self.shapes) if self.loss_curves else np.full(len(self.test_positions), np.nan)

    @property
    def rate_curve(self) -> np.ndarray:
        """The mean rate at each test, in Hz."""
        return self.rate_curves.get(self.config.circuit.main_population.name, np.full(len(self.test_positions), np.nan))

    @property
    def is_tested(self) -> bool:
        """Whether the last test is of the network as it is. That of `Model.to_run` has had none."""
        return len(self.sample.images) > 0

    @property
    def mean_pattern_loss(self) -> float | None:
        """The loss for always answering the mean training image, if that is known."""
        means = self.mean_pattern_losses
        return float(pooled(means, self.shapes)) if means and None not in means.values() else None

    @property
    def loss(self) -> float:
        """The last test's decoder loss (the paper's Eq 1)."""
        return float(self.loss_curve[-1])

    @property
    def losses(self) -> dict[str, float]:
        """Each decoded input's loss in the last test."""
        return {name: float(curve[-1]) for name, curve in self.loss_curves.items()}

    @property
    def measures(self) -> dict[str, float]:
        """The values of the user's `measure` in the last test."""
        return {name: float(curve[-1]) for name, curve in self.measure_curves.items()}

    @property
    def decoders(self) -> dict[str, dict[str, np.ndarray]]:
        """The weights D as pixels x neurons, by input and then by population."""
        found: dict[str, dict[str, np.ndarray]] = {}
        for decoder in self.config.circuit.decoders:
            found.setdefault(decoder.input, {})[decoder.population.name] = self.state[decoder.key]
        return found

    @property
    def F(self) -> np.ndarray:
        """Feedforward weights as neurons x inputs."""
        return self._weights("F")

    @property
    def W(self) -> np.ndarray:
        """Inhibition as the soma sees it, as targets x sources."""
        return self._weights("W")

    def _effective(self, name: str) -> Array:
        """The main population's F or W, which may be sparse."""
        return (effective_F if name == "F" else effective_W)(self._circuit_state(), self.config.circuit)

    def sparse(self, name: str) -> Any:
        """F, W, D or any matrix of the state as a SciPy sparse matrix. No dense array is made on the way.

        For weights of neurons x compartments x sources, row j*compartments + m is compartment m of neuron j.
        """
        stored, decoders = as_stored(self.state), self.config.circuit.decoders
        matrices = {key: array for key, array in stored.items() if array.ndim > 1}
        matrices |= {"D": stored[decoders[0].key]} if decoders else {}
        if name not in ("F", "W", *matrices):
            raise unknown("matrix", name, ["F", "W", *matrices])
        return to_scipy(self._effective(name) if name in ("F", "W") else matrices[name])

    def _weights(self, name: str) -> np.ndarray:
        """The array itself if the network is built from it. A derived one is read-only, as an edit would be lost."""
        effective = self._effective(name)
        own = [key for key, array in as_stored(self.state).items() if array is effective]
        weights = self.state[own[0]] if own else dense(effective, name)
        is_stored = bool(own) or any(
            np.shares_memory(weights, array)
            for array in as_stored(self.state).values()
            if isinstance(array, np.ndarray)
        )
        if not is_stored or (name == "W" and self.config.circuit.main_population.tied):
            weights = weights.view()
            weights.flags.writeable = False
        return weights

    @property
    def D(self) -> np.ndarray:
        """The decoder as inputs x neurons."""
        decoder = main_decoder(self.state, self.config.circuit)
        if decoder is None:
            raise DendbalError(f"Circuit '{self.config.scheme.name}' decodes nothing, so it has no D.")
        return dense(decoder)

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
            "loss": _known(self.loss),
            "losses": {name: _known(loss) for name, loss in self.losses.items()},
            "measures": {name: _known(value) for name, value in self.measures.items()},
            "rates_hz": {name: _known(curve[-1]) for name, curve in self.rate_curves.items()},
            "mean_pattern_loss": self.mean_pattern_loss,
            "rate_hz": _known(self.rate_curve[-1]),
            "loss_curve": [*map(_known, self.loss_curve)] if self.losses else [],
            "test_positions": self.test_positions.tolist(),
            "seconds": self.seconds,
            "data": self.data_source,
            "input_names": self.input_names,
            "preparation": describe_preparations(config),
            "parameters": parameters_to_plain(config.parameters),
            "constants": {name: _plain(value) for name, value in constants.items() if not isinstance(value, Function)},
            "schedule": {name: [list(row) for row in factors.items()] for name, factors in config.schedule.items()},
            "versions": dict(self.versions),
            "fallbacks": [str(fallback) for fallback in self.fallbacks],
            "warnings": [str(warning) for warning in self.warnings],
        }

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Signs that a run has not learned, or was too fast for its window, each with what to try and a `kind`."""
        warnings = counter_warnings(self.counters, self.config.parameters.images)
        if outgrown := self._outgrown_field():
            warnings.append(Notice("runaway", outgrown))
        for name in self.losses if self.status == "complete" and self.is_tested else ():
            warnings += doubts(self._evidence(name))
        return tuple(warnings)

    def _outgrown_field(self) -> str:
        """The warning for a field of the main decoder that is now far longer than the others, or nothing."""
        if not self.config.circuit.decoders or not self.is_tested:
            return ""
        main = self.config.circuit.decoders[0]
        variance = self.mean_pattern_losses[main.input] or float(self.loss_curves[main.input][0])
        found = outgrown_field(as_stored(self.state)[main.key], variance)
        if not found:
            return ""
        return f"{found} {runaway_advice(self.config)}"

    def _evidence(self, name: str) -> Evidence:
        """What the code of one decoded input is judged by."""
        F, D = self._effective("F"), as_stored(self.state)[self.config.circuit.decoders[0].key]
        silenced = self.config.settings.silenced.get(self.config.circuit.main_population.name, ())
        intact = np.setdiff1d(np.arange(len(F)), silenced)
        some = intact[:MOST_FIELDS]
        return Evidence(
            config=self.config,
            input=name,
            images=self.images,
            losses=self.loss_curves[name].tolist(),
            mean_pattern_loss=self.mean_pattern_losses[name],
            rate=float(self.rate_curve[-1]) * (len(F) / max(len(intact), 1)),
            neurons=len(intact),
            fields=rows_of(F, some),
            decoded_fields=rows_of(transposed(D), some),
            spike_steps=self.sample.spike_steps,
            runaway_at=self.counters.get(RUNAWAY_AT),
        )

    def fields(self, weights: np.ndarray | None = None, name: str | None = None) -> np.ndarray:
        """F, or other rows over the pixels, as a stack in the shape, sign and units of the data, less its offset.

        The pixels are those of the input `name`, or else of the first.
        """
        name = next(iter(self.shapes), "") if name is None else name
        if name not in self.shapes:
            raise unknown("input", name, self.shapes)
        rows, preparation = self.F if weights is None else np.atleast_2d(weights), self.config.preparations.get(name)
        stack = as_stack(rows, self.shapes[name])
        if preparation:
            return preparation.differences(rows).reshape(-1, *preparation.shape)
        has_channels = stack.ndim == 4  # On and off.
        return stack[..., 0] - stack[..., 1] if has_channels else stack

    def with_somatic_inhibition(self) -> "Run":
        """The same network as point neurons, with W = sum of W^i. With the same seed, it fires the same spikes.

        Delays, masks and the rules on the soma stay. It refuses a network for which summed weights are not enough.
        """
        config, state = as_point_neurons(self.config, self._circuit_state())
        return replace(self, config=config, state=config.state_keys(self.shapes).for_users(state), has_own_start=True)

    def __repr__(self) -> str:
        progress = f"{self.images:,} of {self.config.parameters.images:,} images"
        loss = ", not tested" if not self.is_tested else f", loss {self.loss:.3g}" if self.losses else ""
        return f"<Run {self.config.task}, {self.config.scheme.name}: {self.status}, {progress}{loss}>"

    def _repr_html_(self) -> str:
        rows: dict[str, object] = {
            "images": f"{self.images:,} of {self.config.parameters.images:,}, in {self.seconds:.0f} s"
        }
        rows["data"] = describe_preparations(self.config)
        for name, curve in self.loss_curves.items():
            mean = self.mean_pattern_losses[name]
            beside = "" if mean is None else f", and {mean:.3g} for the mean pattern"
            rows[f"loss of {name}"] = f"{curve[-1]:.3g}. It was {curve[0]:.3g} at the start{beside}."
        rows |= {f"rate of {name}": f"{curve[-1]:.3g} Hz" for name, curve in self.rate_curves.items()}
        rows["measures"] = "\n".join(f"{name}: {value:.3g}" for name, value in self.measures.items())
        shapes = {name: array.shape for name, array in as_stored(self.state).items() if array.ndim > 1}
        rows["state"] = "\n".join(f"{name}: {' x '.join(map(str, shape))}" for name, shape in shapes.items())
        rows["fallbacks"] = "\n".join(map(str, self.fallbacks))
        title = f"Run of '{self.config.scheme.name}' on {self.config.task}, seed {self.config.seed}: {self.status}"
        return notebooks.summary(title, rows, self.warnings)


def _known(number: float) -> float | None:
    """None in place of NaN or infinity, which JSON lacks."""
    return float(number) if math.isfinite(number) else None


def _plain(value: Any) -> Any:
    """A setting's value for JSON, in SI units."""
    return value if isinstance(value, str | tuple | None) else np.asarray(value, dtype=float).tolist()


def describe_preparations(config: Config) -> str:
    """How the data was read and prepared, with a line for each input if there are several."""
    if len(config.preparations) == 1:
        return next(iter(config.preparations.values())).description
    return "\n".join(f"{name}: {preparation.description}" for name, preparation in config.preparations.items())


def require(kind: type[Wanted], given: object) -> Wanted:
    """Return an argument if it is of the right class. A path, a run and its configuration are easily confused."""
    if not isinstance(given, kind):
        raise DendbalError(f"This needs {_ORIGINS[kind]}, not {reprlib.repr(given)} ({type(given).__name__}).")
    return given


_ORIGINS: dict[type, str] = {
    Run: "a Run, from `train` or `load`",
    Encoding: "an Encoding, from `encode` or a run's `sample`",
    Config: "a configuration, from `configure` or a run's `config`",
}


def versions() -> dict[str, str]:
    """Those of Python and of the libraries that a result depends on."""
    return dict(_installed_versions())


@functools.cache
def _installed_versions() -> dict[str, str]:
    libraries = ("brian_dendbal", "brian2", "numpy", "scipy", "h5py")
    return {"python": platform.python_version(), **{name: version(name) for name in libraries}}
