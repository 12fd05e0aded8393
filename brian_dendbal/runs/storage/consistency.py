"""Check that the parts of a stored run fit each other, so that no tool has to distrust a loaded run."""

import math

import numpy as np

from ...circuit.parts.state_keys import MASK, State
from ...plan.parts.plan import DIGITS_PER_WORD
from ...plan.state.users_state import as_stored
from ...plan.state.weights import weights_of
from ...support.errors import DendbalError
from ...support.part_name import PartName
from ...support.sparse import Array, SparseArray, nonzero, values_of
from ..results.encoding import Encoding
from ..results.run import Run


def check_run(run: Run) -> None:
    """Raise an error that names the first part that does not fit."""
    parameters, circuit = run.config.parameters, run.config.circuit
    _check_inputs(run)
    if not 0 <= run.images <= parameters.images:
        raise DendbalError(f"it has seen {run.images:,} of {parameters.images:,} images.")
    state = as_stored(run.state)
    for name, array in state.items():
        _check_values(name, array)
    sizes = {population.name: run.config.settings.value(population, "neurons") for population in circuit.populations}
    # A sparse array may declare any shape. Traces are dense, so the file must be as large as its populations.
    for name, size in sizes.items():
        _check_shape(f"the traces of '{name}'", run._circuit_state()[f"{name}.z"], (size,))
    for decoder in circuit.decoders:
        shape = (math.prod(run.shapes[decoder.input]), sizes[decoder.population.name])
        _check_shape(decoder.key, state[decoder.key], shape)
    run.config.settings.intact(circuit.main_population)  # Refuses to silence neurons that do not exist.
    _check_weights(run)
    _check_tests(run)
    _check_sample(run.sample, math.prod(run.image_shape))
    _check_fallbacks(run)


def check_checkpoint(earlier: State, run: Run) -> None:
    """Check that a checkpoint has the variables and the synapses of the run's own state."""
    state = as_stored(run.state)
    if earlier.keys() != state.keys():
        raise DendbalError(f"its checkpoint and its state differ in {', '.join(sorted(earlier.keys() ^ state))}.")
    for name, array in earlier.items():
        _check_shape(f"the checkpoint's {name}", array, state[name].shape)
        _check_values(name, array, "the checkpoint's ")
        if not np.array_equal(_synapses(name, array), _synapses(name, state[name])):
            raise DendbalError(f"the checkpoint's {name} has other synapses than the run's.")


def _synapses(name: str, array: Array) -> np.ndarray:
    """What a variable says of the wiring: the indices of a sparse one or of a mask, and else nothing."""
    if name.endswith(MASK):
        return nonzero(array)
    return array.indices if isinstance(array, SparseArray) else np.array([-1])


def _check_values(name: str, array: Array, whose: str = "") -> None:
    """Check that a variable is finite, and that delayed spikes are binary digits, which the simulator shifts."""
    values = values_of(array)
    if not np.isfinite(values).all():
        raise DendbalError(f"{whose}{name} holds NaN or infinite values.")
    holds_spikes = PartName(name).name.startswith("in_transit_")
    if holds_spikes and ((values < 0) | (values >= 2.0**DIGITS_PER_WORD) | (values % 1 != 0)).any():
        raise DendbalError(f"{whose}{name} must be whole numbers of up to {DIGITS_PER_WORD} binary digits.")


def _check_fallbacks(run: Run) -> None:
    """Check that each fallback names parts of the circuit, and a window that could have been chosen."""
    circuit, parameters = run.config.circuit, run.config.parameters
    parts = {each.name for each in circuit.projections} | {each.name for each in circuit.decoders}
    for fallback in run.fallbacks:
        steps = float(fallback.window / parameters.dt)
        has_window = 1 <= round(steps) <= parameters.presentation_steps and math.isclose(steps, round(steps))
        if not (has_window and fallback.images <= run.images and parts.issuperset(fallback.stepwise)):
            raise DendbalError("a fallback's images, window or projections do not fit the rest of the run.")


def _check_inputs(run: Run) -> None:
    """Check the shape of the images against the task and the preparations."""
    shape, config = run.image_shape, run.config
    if not config.circuit.inputs and shape == (0,):
        return
    if not 1 <= len(shape) <= 3 or min(shape) < 1 or not config.circuit.inputs:
        raise DendbalError(f"{shape} is not the shape of an image.")
    shapes = [preparation.input_shape for preparation in config.preparations.values()] or [shape]
    prepared = shapes[0] if len(shapes) == 1 else (sum(map(math.prod, shapes)),)
    if prepared != shape:
        raise DendbalError(f"its preparation gives inputs of the shape {prepared}, and not {shape}.")
    if config.task != "custom" and shape[:2] != (config.parameters.size, config.parameters.size):
        raise DendbalError(f"its images have the shape {shape}, but size is {config.parameters.size}.")


def _check_weights(run: Run) -> None:
    """Check the shapes of the weights that plots and measures read, and of their snapshots."""
    settings, circuit, state = run.config.settings, run.config.circuit, run._circuit_state()
    main = circuit.main_population
    for projection in circuit.projections:
        if projection.weight:
            shape = settings.size(projection.population, run.shapes), settings.size(projection.source, run.shapes)
            weights = weights_of(state, projection)
            _check_shape(projection.weight, weights, (shape[0], *weights.shape[1:-1][:1], shape[1]))
    neurons = settings.size(main, run.shapes)
    if main.tied:
        _check_shape("W", run.W, (neurons, neurons))
    if run.snapshots:
        expected = {"images": (), "F": run._effective("F").shape, "W": (neurons, neurons)}
        expected |= {"D": state[circuit.decoders[0].key].shape} if circuit.decoders else {}
        count = run.snapshots["images"].size
        for name, one in expected.items():
            _check_shape(f"the snapshots' {name}", run.snapshots[name], (count, *one))
        _check_whole("the snapshots' positions", run.snapshots["images"], 0, run.images)
        if not count or len(run.snapshots) > len(expected):
            raise DendbalError("its snapshots must be of F, W and D.")


def _check_tests(run: Run) -> None:
    positions = run.test_positions
    _check_whole("the tests' positions", positions, 0, run.images)
    if positions.ndim != 1 or not positions.size or (np.diff(positions) <= 0).any():
        raise DendbalError("the tests' positions are not a rising list.")
    for name, curve in run.loss_curves.items():
        _check_shape(f"the loss curve of '{name}'", curve, positions.shape)
    for name, curve in run.rate_curves.items():
        _check_shape(f"the rate curve of '{name}'", curve, positions.shape)
    for name, curve in run.measure_curves.items():
        _check_shape(f"the curve of the measure '{name[:80]}'", curve, positions.shape)


def _check_sample(sample: Encoding, inputs: int) -> None:
    """Check the shapes of the last test's response."""
    if sample.images.ndim != 2:
        raise DendbalError("the sample's images are not rows.")
    _check_shape("the sample's images", sample.images, (len(sample.images), inputs))
    if not np.isfinite(sample.images).all():
        raise DendbalError("the sample's images hold NaN or infinite values.")
    for population in sample.fired:
        _check_spikes(sample[population])


def _check_spikes(sample: Encoding) -> None:
    """Check that one population's spikes lie within the response."""
    neurons = sample.parameters.neurons
    for name in ("spike_steps", "spike_neurons"):
        _check_shape(f"the sample's {name}", getattr(sample, name), (sample.spike_steps.size,))
    steps = len(sample.images) * sample.parameters.presentation_steps
    _check_whole("the sample's spike_steps", sample.spike_steps, 0, steps - 1)
    _check_whole("the sample's spike_neurons", sample.spike_neurons, 0, neurons - 1)
    if (np.diff(sample.spike_steps) < 0).any():
        raise DendbalError("the sample's spikes are not in the order of time.")
    _check_shape("the sample's settling", sample.settling, (sample.settling.size // 2, 2))
    _check_whole("the steps of the settling", sample.settling[:, 0], -(2**62), -1)
    if (np.diff(sample.settling[:, 0]) < 0).any():
        raise DendbalError("the spikes of the settling are not in the order of time.")
    _check_whole("the neurons of the settling", sample.settling[:, 1], 0, neurons - 1)


def _check_shape(name: str, array: Array, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise DendbalError(f"the shape of {name} is {array.shape}, where the rest of the run needs {shape}.")


def _check_whole(name: str, array: np.ndarray, low: float, high: float) -> None:
    if array.size and (array.dtype.kind not in "iu" or array.min() < low or array.max() > high):
        raise DendbalError(f"{name} must be whole numbers from {low:,} to {high:,}.")
