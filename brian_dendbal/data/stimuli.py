"""The images of each task: an endless training stream and a held-out test set."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..circuit.config import Config
from ..circuit.parameters.parameters import Parameters
from ..circuit.parts.circuit import Shapes, columns_of
from ..support.errors import DendbalError
from ..support.streams import Stream
from .inputs import DataSource, by_input, load_inputs, reading_options
from .locate import locate
from .mnist import read_mnist
from .readers.labels import Labelled
from .scenes import read_scenes

Data = object  # A path or None, and for the custom task also an array, a sparse matrix, a data frame or a Dataset.
# With several inputs, it is {name: one of these}.
# Takes a random generator and positions in the stream of images, and returns one image for each position, as rows.
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]

BLOCK = 256  # Training images are drawn in blocks of this many, each block with a generator of its own.
MAX_TEST_VALUES = 200_000_000
MAX_MNIST_SIZE = 56
SCENE_BORDER = 4  # Pixels at the edges of a halved scene that no patch includes.


@dataclass(frozen=True)
class Stimuli:
    """The test images of a run, and the function that draws its training images. Images are rows.

    `shape` is one image's: (height, width), (height, width, 2) for on/off channels, or (n,). Several inputs lie side
    by side in one row.
    """

    config: Config  # It includes the settings that were chosen from the data.
    shape: tuple[int, ...]
    test: np.ndarray
    draw: Draw
    source: DataSource = ""
    fingerprint: str = ""  # A hash of the data.
    # The training rows and their labels. Both are None if the images are generated.
    labelled: tuple[Any, np.ndarray | None] = (None, None)
    test_labels: np.ndarray | None = None

    @cached_property
    def exact_fingerprint(self) -> str:
        """The hash of the data and, after a colon, one of its spike times, which lie in digits that the first hides."""
        rows, _ = self.labelled
        if not self.config.circuit.recorded_inputs or rows is None:
            return self.fingerprint
        spikes = [each for images in (rows, self.test) for each in spike_columns(self.config, self.shape, images)]
        return f"{self.fingerprint}:{_digest(*spikes, dtype=np.float64)}"

    @property
    def shapes(self) -> Shapes:
        return self.config.input_shapes(self.shape)

    @cached_property
    def mean_pattern_losses(self) -> dict[str, float]:
        """For each decoded input, the test loss of a decoder that always answers with the mean training image."""
        errors, columns = self.test - self._mean_training_image(), columns_of(self.shapes)
        return {name: self.loss_of(errors[:, columns[name]]) for name in self.config.circuit.decoded_inputs}

    def loss_of(self, errors: np.ndarray) -> float:
        """The mean squared error over all steps, from that of each image."""
        squares = np.vdot(errors, errors)
        # While image a fades into b, the error is (1 - fade)*a + fade*b, whose square has a term in a*b.
        products_with_next = np.vdot(errors[:-1], errors[1:]) + np.vdot(errors[-1], errors[0])
        fade = self.config.parameters.fade_profile()
        overlap = np.mean(fade * (1 - fade))
        return float(squares - 2 * overlap * (squares - products_with_next)) / errors.size

    def _mean_training_image(self) -> np.ndarray:
        """Average the training rows or, if images are generated, 16 blocks of them."""
        rng = np.random.default_rng([Stream.MEAN_IMAGE])
        rows, _ = self.labelled
        blocks = [rows] if rows is not None else (self.draw(rng, np.arange(BLOCK)) for _ in range(16))
        return np.mean([block.mean(axis=0) for block in blocks], axis=0)

    def training(self, first: int, count: int) -> np.ndarray:
        """Return `count` training images from position `first`. An image depends only on the seed and its position."""
        last = first + max(count, 1) - 1
        pieces = []
        for number in range(first // BLOCK, last // BLOCK + 1):
            pieces.append(self._block(number)[max(first - BLOCK * number, 0) : last + 1 - BLOCK * number])
        return np.concatenate(pieces)[:count]

    def training_labels(self, count: int) -> np.ndarray | None:
        """The labels of the first `count` training images, if they have any."""
        _, labels = self.labelled
        return None if labels is None else replace(self, draw=_draw_from(labels, self.config)).training(0, count)

    @cached_property
    def _last_block(self) -> dict[int, np.ndarray]:
        """By its number. With large images, one block serves several calls."""
        return {}

    def _block(self, number: int) -> np.ndarray:
        if number not in self._last_block:
            rng = np.random.default_rng([Stream.TRAINING_IMAGES, self.config.seed, number])
            self._last_block.clear()
            self._last_block[number] = self.draw(rng, number * BLOCK + np.arange(BLOCK))
        return self._last_block[number]


def load_stimuli(config: Config, data: Data = None, download: bool = False, start: Config | None = None) -> Stimuli:
    """Load or generate the task's images. `start` is the configuration of a run whose weights are to be used."""
    parameters, inputs = config.parameters, config.circuit.inputs
    if not inputs:
        by_input(inputs, data)
        return _without_images(config)
    if config.task != "custom":
        if len(inputs) > 1:
            raise DendbalError(
                f"The {config.task} task has one input. For several, use the custom task with data={{...}}."
            )
        if own := reading_options(config, inputs[0]):
            raise DendbalError(f"{inputs[0]}.{min(own)} is a parameter of the task custom, not of {config.task}.")
        data = by_input(inputs, data)[inputs[0]]
    if config.task == "bars":
        if data is not None:
            raise DendbalError("The bars task draws its own images and takes no data.")
        shape: tuple[int, ...] = (parameters.size, parameters.size)
        draw = _bars(parameters)
        return Stimuli(config, shape, _drawn_test(draw, parameters, shape), draw)
    if config.task == "custom":
        config, train, test, source = load_inputs(config, data, start)
        shape = config.preparations[inputs[0]].input_shape if len(inputs) == 1 else train[0].shape[1:]
        return from_rows(config, shape, train, test, source)
    if not isinstance(data, str | Path | None):
        raise DendbalError(f"The {config.task} task takes a path. Use the custom task for an array.")
    path = locate(config.task, data, download).resolve()
    if config.task == "mnist":
        if parameters.size > MAX_MNIST_SIZE:
            raise DendbalError(f"size = {parameters.size} is over MNIST's limit of {MAX_MNIST_SIZE}; it has 28 pixels.")
        train, test = read_mnist(path, parameters.digits, parameters.size)
        return from_rows(config, (parameters.size, parameters.size), train, test, str(path))
    scenes = read_scenes(path)
    patch_shape = (parameters.size, parameters.size, 2)
    draw = _patches(scenes, parameters.size)
    return Stimuli(config, patch_shape, _drawn_test(draw, parameters, patch_shape), draw, str(path), _digest(*scenes))


def _without_images(config: Config) -> Stimuli:
    """Empty rows, which only count the presentations of a circuit that has no input."""
    config = replace(config, given=None)
    return Stimuli(config, (0,), np.zeros((config.parameters.test_images, 0)), lambda _, at: np.zeros((len(at), 0)))


def as_image_rows(images: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Check one image, a stack of images or their rows, and return them as rows."""
    try:
        array = np.asarray(images.toarray() if hasattr(images, "toarray") else images, dtype=float)
    except (TypeError, ValueError) as error:
        raise DendbalError(f"The images are not an array of numbers: {error}") from error
    inputs = math.prod(shape)
    is_one_image = array.shape in (shape, (inputs,))
    if not array.size or not (is_one_image or (array.ndim > 1 and array[0].size == inputs)):
        raise DendbalError(f"Images need {inputs} values each, shape {shape}; this array has shape {array.shape}.")
    if shape[2:] == (3,) and array.ndim > 3 and array.shape[1:] != shape:
        raise DendbalError(f"Colour images need the shape {shape}; this array has shape {array.shape}.")
    if not np.isfinite(array).all() or np.ma.is_masked(images):
        raise DendbalError("The images hold NaN, infinite or masked values.")
    return array.reshape(-1, inputs)


def as_stack(rows: ArrayLike, shape: Sequence[int]) -> np.ndarray:
    """Reshape rows to a stack of images. Refuse a matrix with images as columns, such as D: it would be scrambled."""
    inputs = math.prod(shape)
    given = np.shape(rows)
    is_transposed = len(given) == 2 and given[0] == inputs and given[1] not in (1, inputs)
    if not given or math.prod(given) % inputs or is_transposed:
        raise DendbalError(f"This needs rows of {inputs} values, such as F or D.T, not an array of the shape {given}.")
    return np.reshape(rows, (-1, *shape))


def single_bars(size: int) -> np.ndarray:
    """Return all horizontal bars and then all vertical ones, as rows. Bar b + size is the mirror image of bar b."""
    return np.vstack([np.repeat(np.eye(size), size, axis=1), np.tile(np.eye(size), size)])


def _bars(parameters: Parameters) -> Draw:
    """Make the function that draws images of two bars. With probability p, the second is the first's mirror image."""
    bars = single_bars(parameters.size).astype(bool)

    def draw(rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
        first, other = rng.integers(len(bars), size=(2, len(positions)))
        mirror = (first + parameters.size) % len(bars)
        second = np.where(rng.random(len(positions)) < parameters.p, mirror, other)
        return (bars.take(first, axis=0) | bars.take(second, axis=0)).astype(float)

    return draw


def _patches(scenes: list[np.ndarray], size: int) -> Draw:
    """Make the function that draws random patches from the halved scenes, each with an on and an off channel."""
    from scipy.special import expit  # Slow to import.

    views = []  # For each scene, all its patches by row and column.
    for scene in scenes:
        height, width = scene.shape[0] // 2, scene.shape[1] // 2
        halved = scene[: 2 * height, : 2 * width].reshape(height, 2, width, 2).mean(axis=(1, 3))
        inner = halved[SCENE_BORDER:-SCENE_BORDER, SCENE_BORDER:-SCENE_BORDER]
        if min(inner.shape) < size:
            raise DendbalError(f"A scene of {scene.shape} pixels is too small for patches of size = {size}.")
        on_off = expit(16 * (np.stack([inner, -inner], axis=-1) - 0.15))
        views.append(sliding_window_view(on_off, (size, size, 2))[:, :, 0])

    def draw(rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
        chosen = rng.integers(len(views), size=len(positions))
        place = rng.random((len(positions), 2))
        patches = np.empty((len(positions), size, size, 2))
        for index in np.unique(chosen):
            row, column = (place[chosen == index] * views[index].shape[:2]).astype(int).T
            patches[chosen == index] = views[index][row, column]
        return patches.reshape(len(positions), -1)

    return draw


def _drawn_test(draw: Draw, parameters: Parameters, shape: tuple[int, ...]) -> np.ndarray:
    """Draw the test images of a task whose images are generated."""
    if parameters.test_images * np.prod(shape) > MAX_TEST_VALUES:
        raise DendbalError(f"The test set would exceed {MAX_TEST_VALUES:,} values. Lower test_images or size.")
    return draw(np.random.default_rng([Stream.TEST_IMAGES]), np.arange(parameters.test_images))


def _draw_from(rows: np.ndarray, config: Config) -> Draw:
    """Make the function that draws from a fixed set: at random or, without `shuffle`, in order."""

    def draw(rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
        if config.parameters.shuffle:
            positions = rng.integers(len(rows), size=len(positions))
        return rows[positions % len(rows)]

    return draw


def from_rows(config: Config, shape: tuple[int, ...], train: Labelled, test: Labelled, source: DataSource) -> Stimuli:
    """Make the stimuli of a fixed set of patterns."""
    rows, _ = train
    draw = _draw_from(rows, config)
    test_rows, test_labels = test
    test_rows = test_rows[: config.parameters.test_images]
    if test_labels is not None:
        test_labels = test_labels[: config.parameters.test_images]
    return Stimuli(config, shape, test_rows, draw, source, _digest(rows, test_rows), train, test_labels)


def spike_columns(config: Config, shape: tuple[int, ...], rows: np.ndarray) -> list[np.ndarray]:
    """For each input that Recorded units fire, its part of the rows."""
    columns = columns_of(config.input_shapes(shape))
    return [rows[:, columns[name]] for name in sorted(config.circuit.recorded_inputs)]


def _digest(*arrays: np.ndarray, dtype: type = np.float32) -> str:
    """Hash the data, so that a resumed run can tell whether it has changed."""
    digest = hashlib.sha256()
    for array in arrays:
        # Single precision hides last-digit differences between library versions and CPUs.
        digest.update(np.ascontiguousarray(array, dtype=dtype).data)
    return digest.hexdigest()
