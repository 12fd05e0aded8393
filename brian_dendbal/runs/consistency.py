"""Check that the parts of a stored run fit each other, so that no tool has to distrust a loaded run."""

import math

import numpy as np

from ..errors import DendbalError
from ..network.weights import at_soma, input_projections, recurrent_projections, weights_of
from .result import Encoding, Run


def check_run(run: Run) -> None:
    """Raise an error that names the first part that does not fit."""
    shape, parameters = run.image_shape, run.config.decoded_parameters()
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise DendbalError(f"{shape} is not the shape of an image.")
    inputs, neurons = math.prod(shape), parameters.neurons
    preparation = run.config.preparation
    if preparation and preparation.input_shape != shape:
        raise DendbalError(f"its preparation gives inputs of the shape {preparation.input_shape}, and not {shape}.")
    if run.config.task != "custom" and shape[:2] != (parameters.size, parameters.size):
        raise DendbalError(f"its images have the shape {shape}, but size is {parameters.size}.")
    if not 0 <= run.images <= parameters.images:
        raise DendbalError(f"it has seen {run.images:,} of {parameters.images:,} images.")

    expected = {"F": (neurons, inputs), "W": (neurons, neurons), "D": (inputs, neurons)}
    _check_shape("D", run.state["D"], expected["D"])
    for name, array in run.state.items():
        if not np.isfinite(array).all():
            raise DendbalError(f"{name} holds NaN or infinite values.")
    circuit, state = run.config.circuit, run._circuit_state()
    for name, projections in (("F", input_projections(circuit, inputs)), ("W", recurrent_projections(circuit))):
        for projection in projections:
            _check_shape(name, at_soma(weights_of(state, projection)), expected[name])
    _check_shape("W", run.W, expected["W"])

    _check_tests(run)
    _check_sample(run.sample, inputs, neurons)
    if run.snapshots:
        count = run.snapshots["images"].size
        for name, one in {"images": (), **expected}.items():
            _check_shape(f"the snapshots' {name}", run.snapshots[name], (count, *one))
        if not count or len(run.snapshots) > 1 + len(expected):
            raise DendbalError("its snapshots must be of F, W and D.")


def _check_tests(run: Run) -> None:
    positions = run.test_positions
    _check_whole("the tests' positions", positions, 0, run.images)
    if positions.ndim != 1 or not positions.size or (np.diff(positions) <= 0).any():
        raise DendbalError("the tests' positions are not a rising list.")
    _check_shape("the loss curve", run.loss_curve, positions.shape)
    _check_shape("the rate curve", run.rate_curve, positions.shape)


def _check_sample(sample: Encoding, inputs: int, neurons: int) -> None:
    """Check the shapes of the last test's response, and that its spikes lie within it."""
    if sample.images.ndim != 2 or not sample.images.size:
        raise DendbalError("the sample has no images.")
    _check_shape("the sample's images", sample.images, (len(sample.images), inputs))
    _check_shape("the sample's decoder", sample.decoder, (inputs, neurons))
    for name in ("spike_steps", "spike_neurons"):
        _check_shape(f"the sample's {name}", getattr(sample, name), (sample.spike_steps.size,))
    steps = len(sample.images) * sample.parameters.presentation_steps
    _check_whole("the sample's spike_steps", sample.spike_steps, 0, steps - 1)
    _check_whole("the sample's spike_neurons", sample.spike_neurons, 0, neurons - 1)
    if sample.settling is not None:
        _check_shape("the sample's settling", sample.settling, (sample.settling.size // 2, 2))
        _check_whole("the steps of the settling", sample.settling[:, 0], -math.inf, -1)
        _check_whole("the neurons of the settling", sample.settling[:, 1], 0, neurons - 1)


def _check_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise DendbalError(f"the shape of {name} is {array.shape}, where the rest of the run needs {shape}.")


def _check_whole(name: str, array: np.ndarray, low: float, high: float) -> None:
    if array.size and (array.dtype.kind not in "iu" or array.min() < low or array.max() > high):
        raise DendbalError(f"{name} must be whole numbers from {low:,} to {high:,}.")
