"""The images of each task: an endless training stream and a held-out test set."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..description.config import Config
from ..description.parameters import Parameters
from ..errors import DendbalError, log
from .custom import TEST_STREAM, load_custom
from .locate import locate
from .mnist import Labelled, read_mnist
from .scenes import read_scenes

Data = Any  # A path or None, and for the custom task also an array, a sparse matrix, a data frame or a Dataset.
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]

BLOCK = 256
MAX_TEST_VALUES = 200_000_000
MAX_MNIST_SIZE = 56
SCENE_BORDER = 4
TRAINING_STREAM, MEAN_STREAM = 1, 7  # The test images do not depend on the run's seed, so runs are comparable.


@dataclass(frozen=True)
class Stimuli:
    """Images as rows. `shape` is one image's: (height, width), (height, width, 2) for on/off, or (n,)."""

    config: Config  # With what has been chosen from the data.
    shape: tuple[int, ...]
    test: np.ndarray
    draw: Draw
    source: str = ""
    fingerprint: str = ""
    labelled: Any = (None, None)  # The training rows and their labels, if they are not drawn afresh.
    test_labels: Any = None

    @cached_property
    def mean_pattern_loss(self) -> float:
        """The test's loss if the answer is always the mean training image."""
        rng, rows = np.random.default_rng([MEAN_STREAM]), self.labelled[0]
        blocks = [rows] if rows is not None else (self.draw(rng, np.arange(BLOCK)) for _ in range(16))
        error = self.test - np.mean([block.mean(axis=0) for block in blocks], axis=0)
        fade = self.config.parameters.fade_profile()
        crossed = np.vdot(error[:-1], error[1:]) + np.vdot(error[-1], error[0])
        return (
            float(np.vdot(error, error) - 2 * np.mean(fade * (1 - fade)) * (np.vdot(error, error) - crossed))
            / error.size
        )

    def training(self, first: int, count: int) -> np.ndarray:
        """Part of the training stream. An image depends on the seed and its position alone."""
        blocks = [
            self.draw(
                np.random.default_rng([TRAINING_STREAM, self.config.seed, block]), block * BLOCK + np.arange(BLOCK)
            )
            for block in range(first // BLOCK, (first + max(count, 1) - 1) // BLOCK + 1)
        ]
        return np.concatenate(blocks)[first % BLOCK :][:count]


def load_stimuli(config: Config, data: Data = None, download: bool = False, start: Config | None = None) -> Stimuli:
    """The images for a configuration. `start` is that of a run whose weights are to be used."""
    parameters = config.parameters
    if config.task == "bars":
        if data is not None:
            raise DendbalError("The bars task draws its own images and takes no data.")
        shape, draw = (parameters.size, parameters.size), _bars(parameters)
        return Stimuli(config, shape, _drawn_test(draw, parameters, shape), draw)
    if config.task == "custom":
        config, train, test = load_custom(config, data, start)
        assert config.preparation
        source = str(Path(data).expanduser().resolve()) if isinstance(data, str | Path) else ""
        return _from_rows(config, config.preparation.input_shape, train, test, source)
    if not isinstance(data, str | Path | None):
        raise DendbalError(f"The {config.task} task takes a path. Use the custom task for an array.")
    path = locate(config.task, data, download).resolve()
    if config.task == "mnist":
        if parameters.size > MAX_MNIST_SIZE:
            raise DendbalError(f"size = {parameters.size} is over MNIST's limit of {MAX_MNIST_SIZE}; it has 28 pixels.")
        train, test = read_mnist(path, parameters.digits, parameters.size)
        return _from_rows(config, (parameters.size, parameters.size), train, test, str(path))
    scenes = read_scenes(path)
    patch, draw = (parameters.size, parameters.size, 2), _patches(scenes, parameters.size)
    return Stimuli(config, patch, _drawn_test(draw, parameters, patch), draw, str(path), _digest(*scenes))


def as_image_rows(images: Any, shape: tuple[int, ...], expected: float = 30) -> np.ndarray:
    """One image, a stack of them or their rows, as rows. Nothing is rescaled."""
    try:
        array = np.asarray(images.toarray() if hasattr(images, "toarray") else images, dtype=float)
    except (TypeError, ValueError) as error:
        raise DendbalError(f"The images are not an array of numbers: {error}") from error
    inputs = math.prod(shape)
    one_image = array.shape in (shape, (inputs,))
    if not array.size or not (one_image or (array.ndim > 1 and array[0].size == inputs)):
        raise DendbalError(f"Images need {inputs} values each, shape {shape}; this array has shape {array.shape}.")
    if shape[2:] == (3,) and array.ndim > 3 and array.shape[1:] != shape:
        raise DendbalError(f"Colour images need the shape {shape}; this array has shape {array.shape}.")
    if not np.isfinite(array).all() or np.ma.is_masked(images):
        raise DendbalError("The images hold NaN, infinite or masked values.")
    if np.abs(array).max() > expected:
        log.warning(f"The images reach {np.abs(array).max():g}, but the presets expect values of about 1.")
    return array.reshape(-1, inputs)


def as_stack(rows: Any, shape: Sequence[int]) -> np.ndarray:
    """Columns over the inputs, as D has them, would also fill the stack, but scrambled."""
    inputs, given = math.prod(shape), np.shape(rows)
    if (
        not given
        or math.prod(given) % inputs
        or (len(given) == 2 and given[0] == inputs and given[1] not in (1, inputs))
    ):
        raise DendbalError(f"This needs rows of {inputs} values, such as F or D.T, not an array of the shape {given}.")
    return np.reshape(rows, (-1, *shape))


def single_bars(size: int) -> np.ndarray:
    """All horizontal bars, then all vertical ones. Bar b mirrors bar b + size."""
    return np.vstack([np.repeat(np.eye(size), size, axis=1), np.tile(np.eye(size), size)])


def _bars(parameters: Parameters) -> Draw:
    bars = single_bars(parameters.size).astype(bool)

    def draw(rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
        first, other = rng.integers(len(bars), size=(2, len(positions)))
        mirror = (first + parameters.size) % len(bars)
        second = np.where(rng.random(len(positions)) < parameters.p, mirror, other)
        return (bars[first] | bars[second]).astype(float)

    return draw


def _patches(scenes: list[np.ndarray], size: int) -> Draw:
    from scipy.special import expit  # Slow to import.

    views = []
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
    if parameters.test_images * np.prod(shape) > MAX_TEST_VALUES:
        raise DendbalError(f"The test set would exceed {MAX_TEST_VALUES:,} values. Lower test_images or size.")
    return draw(np.random.default_rng([TEST_STREAM]), np.arange(parameters.test_images))


def _from_rows(config: Config, shape: tuple[int, ...], train: Labelled, test: Labelled, source: str) -> Stimuli:
    rows, count = train[0], config.parameters.test_images

    def draw(rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
        if config.parameters.shuffle:
            positions = rng.integers(len(rows), size=len(positions))
        return rows[positions % len(rows)]

    tested, labels = (None if x is None else x[:count] for x in test)
    assert tested is not None
    return Stimuli(config, shape, tested, draw, source, _digest(rows, tested), train, labels)


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        # Single precision hides last-digit differences between library versions and CPUs.
        digest.update(np.ascontiguousarray(array, dtype=np.float32).data)
    return digest.hexdigest()
