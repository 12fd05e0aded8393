"""The compiled network as a child process, driven through pipes."""

import contextlib
import fcntl
import math
import os
import signal
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..circuit.parameters.values import checked, whole
from ..circuit.parts.state_keys import State
from ..code.windowed.safeguards import neighbours_name
from ..network.control import IMAGES_BEFORE, control_values
from ..plan.form.counters import counters_of
from ..plan.parts.checks import check_images
from ..plan.parts.kernels import (
    CHOSEN,
    CLOCK_OFFSET,
    CONTROL,
    FIRST_IMAGE,
    FIRST_SAMPLE,
    IMAGES,
    LAST_IMAGE,
    LEARNING,
    MAX_THREADS,
    PROBE,
    SAMPLE_EVERY,
    SAMPLES,
    SILENCED,
    SPIKES,
    SQUARED_ERROR,
)
from ..plan.parts.plan import Plan, Stimulation
from ..plan.parts.synapse_ends import ends_of_synapses
from ..plan.parts.wiring import is_sent_its_wiring, masks_of, pairs_of
from ..plan.state.variables import state_variables
from ..support.errors import DendbalError
from ..support.process_signals import sheltered
from .cache import compiled
from .deferred import summed_name
from .project import image_rows

COMMANDS_AT_ONCE = 12  # So many fit into any pipe, which the child does not empty while it waits to answer.


class Simulator:
    """A plan's compiled network. Use it in a `with` block.

    The child process writes no files, and ends when this one does. It obeys the commands of templates/serve.cpp.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.capacity = image_rows(plan) - 1  # The last row is only faded into.
        self.variables = state_variables(plan)
        threads = checked("DENDBAL_THREADS", whole(1), os.environ.get("DENDBAL_THREADS") or 1)
        self._folder = folder = compiled(plan)
        # Large pages for the small arrays too save a fifth with 10,000 neurons. Other C libraries ignore this.
        environment = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1", **os.environ}
        try:
            with sheltered():
                self._child: Any = subprocess.Popen(
                    [folder / "main"], cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE
                )
        except OSError as error:
            raise DendbalError(
                f"Cannot start the simulator in {folder}: {error.strerror}. "
                "Set DENDBAL_CACHE to a folder from which programs may run."
            ) from error
        with contextlib.suppress(AttributeError, OSError):  # Wider pipes are faster, where they exist.
            for pipe in filter(None, (self._child.stdin, self._child.stdout)):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)
        self._ask(f"threads {min(threads, MAX_THREADS)}")
        self._orders: dict[str, np.ndarray] = {}  # Of the projections whose synapses are not in Brian2's order here.
        for projection in (each for each in plan.projections if is_sent_its_wiring(plan, each)):
            sources, targets = ends_of_synapses(plan, projection)
            if projection.delay_steps is not None:
                order = self._orders[projection.name] = np.argsort(sources, kind="stable")
                sources, targets = sources[order], targets[order]
            self._wire(projection.name, sources, targets)
            if projection.is_windowed and projection.source.is_exponential:
                pairs = pairs_of(plan, projection, in_delay_line=True)
                self._wire(summed_name(projection), *pairs)
                self._wire(neighbours_name(projection), *pairs)
        for key, values in plan.fixed.items():
            self._set(key, values)
        for name, value in control_values(plan).items():
            self._set(f"{CONTROL}.{name}", value, np.bool_ if isinstance(value, bool | np.bool_) else np.float64)

    def _wire(self, name: str, sources: np.ndarray, targets: np.ndarray) -> None:
        """Send sparse synapses. The child passes over those that its code has turned out not to need."""
        with contextlib.suppress(BrokenPipeError):
            self._child.stdin.write(f"wire {name} {len(sources)}\n".encode())
            for ends in (sources, targets):
                self._child.stdin.write(ends.astype(np.int32).data)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._child.kill()
        self._child.wait()
        self._child.stdout.close()
        with contextlib.suppress(BrokenPipeError):
            self._child.stdin.close()

    def set_state(self, state: State) -> None:
        """Write those variables that the state has."""
        for key in self.variables.keys() & state.keys():
            variable = self.variables[key]
            values = variable.pack(state[key])
            if variable.shape and variable.owner in self._orders:
                values = values[self._orders[variable.owner]]
            self._set(f"{variable.owner}.{variable.name}", values, variable.dtype)

    def state(self, keys: Iterable[str] | None = None) -> State:
        """Read the variables with these keys, or all."""
        chosen = self.variables if keys is None else {key: self.variables[key] for key in keys}
        arrays = self._get_all([f"{variable.owner}.{variable.name}" for variable in chosen.values()])
        state = {}
        for (key, variable), flat in zip(chosen.items(), arrays, strict=True):
            values: np.ndarray = flat.view(variable.dtype)
            if variable.shape and variable.owner in self._orders:
                values[self._orders[variable.owner]] = values.copy()
            state[key] = variable.unpack(values)
        return state | masks_of(self.plan) if keys is None else state

    def learn(self, images: np.ndarray, first: int, noise_key: int) -> None:
        """Present all rows but the last, with plasticity on. `first` is the first row's place in the run."""
        self._set(f"{CONTROL}.{LAST_IMAGE}", np.inf)
        self.offset_clock(0)
        self._present(images, first, noise_key, first, learning=True, observing=False)

    def learn_one_window(self, images: np.ndarray, first: int, noise_key: int) -> None:
        """Present only the first window of one image. The state must be set again before any other presentation."""
        self._set(f"{CONTROL}.{LAST_IMAGE}", np.inf)
        self.offset_clock(0)
        steps = math.ceil(self.plan.parameters.presentation_steps / self.plan.windows_per_image)
        self._present(images, first, noise_key, first, learning=True, observing=False, steps=steps)

    def counters(self, before: Mapping[str, float]) -> dict[str, float]:
        """Add what the network has counted since the last call to `before`. Counters that are zero are left out."""
        totals = dict(before)
        counters = counters_of(self.plan)
        names = [f"{counter.group}.{counter.variable}" for counter in counters]
        for counter, name, flat in zip(counters, names, self._get_all(names), strict=True):
            events = flat.view(np.float64)
            if events.any():  # Adding whole numbers makes the total the same wherever a run was stopped.
                earlier = round(totals.get(counter.key, 0) * counter.per_image)
                totals[counter.key] = float(earlier + events.sum()) / counter.per_image
                self._set(name, np.zeros_like(events))
        return totals

    def observe(
        self, images: np.ndarray, first: int, noise_key: int, noise_index: int, learning: bool = False
    ) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        """The same while the schedules stand still, and by default with plasticity off.

        Returns each decoded input's summed squared error, and each population's spikes as rows of a step and a neuron.
        """
        decoded = self.plan.circuit.decoded_inputs
        self._set(f"{CONTROL}.{LAST_IMAGE}", first - noise_index + self.plan.values.get(IMAGES_BEFORE, 0))
        for name in decoded:
            self._set(f"{name}.{SQUARED_ERROR}", np.zeros(self.plan.population(name).size))
        self._present(images, first, noise_key, noise_index, learning, observing=True)
        errors = {name: float(self._get(f"{name}.{SQUARED_ERROR}").sum()) for name in decoded}
        return errors, {name: self._spikes(name) for name in self.plan.monitored}

    def _spikes(self, population: str) -> np.ndarray:
        times, neurons = self._get_all([f"{SPIKES}{population}.t", f"{SPIKES}{population}.i"])
        spikes = np.empty((neurons.size // 4, 2), np.int64)
        spikes[:, 0] = np.rint(times.view(np.float64) / float(self.plan.parameters.dt))
        spikes[:, 1] = neurons.view(np.int32)
        return spikes

    def offset_clock(self, steps: int) -> None:
        """Let `observe` present each image this many steps later than its number says."""
        self._set(f"{CONTROL}.{CLOCK_OFFSET}", steps, np.int64)

    def choose(self, probe: int, indices: np.ndarray) -> None:
        """Say which units a probe records, by their places in Brian2's flat array."""
        self._set(f"{PROBE}{probe}.{CHOSEN}", indices, np.int32)

    def silence(self, population: str, is_silenced: np.ndarray) -> None:
        self._set(f"{population}.{SILENCED}", is_silenced)

    def stimulate(self, stimulation: Stimulation, rows: np.ndarray) -> None:
        """Fill a stimulation's table for the next presentations."""
        self._set(f"{stimulation.table}.values", rows)

    def sample(self, first_step: float, every: int) -> None:
        """Say in which steps the probes take their samples."""
        if self.plan.apparatus.probes:
            self._set(f"{CONTROL}.{FIRST_SAMPLE}", first_step)
            self._set(f"{CONTROL}.{SAMPLE_EVERY}", every)

    def read_samples(self, probe: int, into: np.ndarray) -> int:
        """Write a probe's samples of the last presentations to the start of a flat array, and return their number."""
        return self._ask(f"get {PROBE}{probe}.{SAMPLES}", into.view(np.uint8)).size // into.itemsize

    def _present(
        self,
        images: np.ndarray,
        first: int,
        key: int,
        noise_index: int,
        learning: bool,
        observing: bool,
        steps: int = 0,
    ) -> None:
        """Run all rows but the last, for `steps` steps each, or else for whole presentations."""
        assert images.shape[1] == self.plan.inputs and 1 < len(images) <= self.capacity + 1
        check_images(self.plan, images)
        if images.size:
            self._set(f"{IMAGES}.values", images)
        self._set(f"{CONTROL}.{FIRST_IMAGE}", first, np.int64)
        self._set(f"{CONTROL}.{LEARNING}", learning)
        steps = steps or self.plan.parameters.presentation_steps
        self._ask(f"run {first} {len(images) - 1} {steps} {key} {noise_index} {int(observing)}")

    def _set(self, name: str, values: ArrayLike, dtype: type = np.float64) -> None:
        """Write an array of the child's. It refuses values of the wrong size, which the next answer reports."""
        data: np.ndarray = np.ascontiguousarray(values, dtype=dtype)
        with contextlib.suppress(BrokenPipeError):  # The next answer reports a dead child.
            self._child.stdin.write(f"set {name} {data.nbytes}\n".encode())
            self._child.stdin.write(data.data)

    def _get(self, name: str, dtype: type = np.float64) -> np.ndarray:
        return self._ask(f"get {name}").view(dtype)

    def _get_all(self, names: Sequence[str]) -> list[np.ndarray]:
        """The bytes of several arrays. Asking for them together spares waking the child for each."""
        answers = []
        for first in range(0, len(names), COMMANDS_AT_ONCE):
            batch = names[first : first + COMMANDS_AT_ONCE]
            answers.append(self._ask("\n".join(f"get {name}" for name in batch)))
            answers += [self._answer() for _ in batch[1:]]
        return answers

    def _ask(self, command: str, into: np.ndarray | None = None) -> np.ndarray:
        """Send a command, and return the bytes of its answer. With `into`, they are the start of that array."""
        with contextlib.suppress(BrokenPipeError):
            self._child.stdin.write(f"{command}\n".encode())
            self._child.stdin.flush()
        return self._answer(into)

    def _answer(self, into: np.ndarray | None = None) -> np.ndarray:
        line = self._child.stdout.readline().strip()  # The size of the answer, or why the child gives up.
        if not line.isdigit():
            raise self._stopped(line.decode(errors="replace"))
        answer = np.empty(int(line), dtype=np.uint8) if into is None else into[: int(line)]
        if self._child.stdout.readinto(answer) != int(line):
            raise self._stopped("")
        return answer

    def _stopped(self, reason: str) -> DendbalError:
        """The error for a child that no longer answers. `reason` is its own last word, if it had one."""
        self._child.kill()
        status = self._child.wait()
        if reason:
            return DendbalError(f"The simulator stopped: {reason}.")
        if status == -signal.SIGKILL:
            return DendbalError(f"The simulator stopped with status {status}: it was killed, or ran out of memory.")
        cause = signal.strsignal(-status) if status < 0 else "it ended early"
        return DendbalError(
            f"The simulator crashed with status {status} ({cause}). If the model has a Function of your own, "
            f"check its C++ code. The program and its source are in {self._folder}."
        )
