"""The images of each task: an endless training stream and a held-out test set."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..errors import DendbalError, log
from ..spec.config import Config
from ..spec.parameters import Parameters
from .locate import locate
from .mnist import read_mnist
from .patterns import read_patterns
from .scenes import read_scenes

Data = str | Path | np.ndarray | None
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]

BLOCK = 256
MAX_TEST_VALUES = 200_000_000
MAX_MNIST_SIZE = 56
SCENE_BORDER = 4
# Separate random streams. The test images do not depend on the run's seed, so runs are comparable.
TRAINING_STREAM, TEST_STREAM = 1, 2


@dataclass(frozen=True)
class Stimuli:
    """Images as rows. `shape` is one image's: (height, width), (height, width, 2) for on/off, or (n,)."""

    shape: tuple[int, ...]
    test: np.ndarray
    draw: Draw
    seed: int
    source: str = ""
    fingerprint: str = ""

    def training(self, first: int, count: int) -> np.ndarray:
        """Part of the training stream. An image depends on the seed and its position alone."""
        blocks = [
            self.draw(np.random.default_rng([TRAINING_STREAM, self.seed, block]), block * BLOCK + np.arange(BLOCK))
            for block in range(first // BLOCK, (first + max(count, 1) - 1) // BLOCK + 1)
        ]
        return np.concatenate(blocks)[first % BLOCK :][:count]


def load_stimuli(config: Config, data: Data = None, download: bool = False) -> Stimuli:
    """The images for a configuration. `data` is a path, or for the custom task also an array."""
    parameters = config.parameters
    if config.task == "bars":
        if data is not None:
            raise DendbalError("The bars task draws its own images and takes no data.")
        shape, draw = (parameters.size, parameters.size), _bars(parameters)
        return Stimuli(shape, _drawn_test(draw, parameters, shape), draw, config.seed)
    if config.task == "custom":
        if data is None:
            raise DendbalError("The custom task needs your patterns: pass --data FILE.")
        patterns = read_patterns(data, parameters.variable, parameters.axis, parameters.header)
        source = str(Path(data).expanduser().resolve()) if isinstance(data, str | Path) else ""
        return _from_rows(config, patterns.shape[1:], *_split(patterns, parameters), source)
    if isinstance(data, np.ndarray):
        raise DendbalError(f"The {config.task} task takes a path. Use the custom task for an array.")
    path = locate(config.task, data, download).resolve()
    if config.task == "mnist":
        if parameters.size > MAX_MNIST_SIZE:
            raise DendbalError(f"size = {parameters.size} is over MNIST's limit of {MAX_MNIST_SIZE}; it has 28 pixels.")
        train, test = read_mnist(path, parameters.digits, parameters.size)
        return _from_rows(config, (parameters.size, parameters.size), train, test, str(path))
    scenes = read_scenes(path)
    patch, draw = (parameters.size, parameters.size, 2), _patches(scenes, parameters.size)
    return Stimuli(patch, _drawn_test(draw, parameters, patch), draw, config.seed, str(path), _digest(*scenes))


def as_image_rows(images: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    """One image, a stack of them or their rows, as rows. Nothing is rescaled."""
    try:
        array = np.asarray(images, dtype=float)
    except (TypeError, ValueError) as error:
        raise DendbalError(f"The images are not an array of numbers: {error}") from error
    inputs = math.prod(shape)
    one_image = array.shape in (shape, (inputs,))
    if not array.size or not (one_image or (array.ndim > 1 and array[0].size == inputs)):
        raise DendbalError(f"Images need {inputs} values each, shape {shape}; this array has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise DendbalError("The images hold NaN or infinite values.")
    if np.abs(array).max() > 10:
        log.warning(f"The images reach {np.abs(array).max():g}, but the presets expect values from 0 to 1.")
    return array.reshape(-1, inputs)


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


def _split(patterns: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    if len(patterns) < 2:
        raise DendbalError("At least two patterns are needed: one to learn from and one to test on.")
    rows = patterns.reshape(len(patterns), -1)
    if parameters.shuffle:  # Files are often sorted by class.
        rows = np.random.default_rng([TEST_STREAM]).permutation(rows)
    held_out = int(np.clip(round(len(rows) * parameters.test_share), 1, len(rows) - 1))
    return rows[:-held_out], rows[-held_out:]


def _from_rows(config: Config, shape: tuple[int, ...], train: np.ndarray, test: np.ndarray, source: str) -> Stimuli:
    def draw(rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
        if config.parameters.shuffle:
            positions = rng.integers(len(train), size=len(positions))
        return train[positions % len(train)]

    test = test[: config.parameters.test_images]
    return Stimuli(shape, test, draw, config.seed, source, _digest(train, test))


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        # Single precision hides last-digit differences between library versions and CPUs.
        digest.update(np.ascontiguousarray(array, dtype=np.float32).data)
    return digest.hexdigest()
