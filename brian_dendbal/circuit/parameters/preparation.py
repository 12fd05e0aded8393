"""How a user's patterns become the network's inputs, and back."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...support.errors import DendbalError
from .reading import Reading

# In the order in which they are done. "floor" and "limit" cut values off, where "shift" and "compress" keep them apart.
STEPS = ("centre", "shift", "floor", "standardise", "compress", "limit", "whiten", "split", "scale")
_RIVALS = ({"centre", "shift", "floor"}, {"whiten", "shift", "floor"}, {"compress", "limit"})  # At most one of each.
RECIPES = ("auto", "positive", "unit", "bytes", "none")
_FITTED = ("offset", "spread", "limit", "mixing", "gain")
_VALUES_AT_ONCE = 2**20  # Patterns are prepared in blocks, to keep the temporary arrays small.


@dataclass(frozen=True)
class Preparation:
    """The transformation from a user's patterns to the network's inputs.

    In this order: subtract `offset`, divide by `spread`, shorten what is longer than `limit`, multiply by the
    matrix `mixing` and by `gain`, and with the step "split" make two inputs of each value, one for each sign.
    """

    steps: tuple[str, ...]
    shape: tuple[int, ...]  # The shape of one of the user's patterns.
    offset: float | np.ndarray = 0.0
    spread: float | np.ndarray = 1.0
    limit: float | None = None  # Longer patterns are compressed, or with the step "limit" shortened to this.
    mixing: np.ndarray | None = None  # A symmetric matrix that whitens.
    gain: float = 1.0
    size: float = 0.0  # The mean squared length of the training inputs.
    headings: tuple[str, ...] = ()  # The name of each value of a pattern, if the data had any.
    description: str = ""
    units: tuple[str, ...] = ()  # The unit of each, such as "mV".
    rate: float | None = None  # The patterns per second, if the data had a clock.
    reading: Reading | None = None  # The settings that `read` was given, if the user called it.

    def __post_init__(self) -> None:
        vars(self).update({name: tuple(getattr(self, name)) for name in ("steps", "shape", "headings", "units")})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Preparation) and all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def check(self) -> None:
        """Refuse values that no data could have given. A stored preparation may come from an untrusted file."""
        has_shape = 1 <= len(self.shape) <= 3 and all(type(side) is int and side > 0 for side in self.shape)
        texts = (*self.steps, *self.headings, *self.units, self.description)
        if not (has_shape and all(isinstance(text, str) for text in texts) and set(self.steps) <= set(STEPS)):
            raise DendbalError("The preparation's shape, steps or headings are invalid.")
        width = math.prod(self.shape)
        if not ({len(self.headings), len(self.units)} <= {0, width} and isinstance(self.reading, Reading | None)):
            raise DendbalError("The preparation's headings, units or reading are invalid.")
        scalar: tuple[int, ...] = ()
        allowed_shapes: dict[str, list[tuple[int, ...]]] = {
            "limit": [scalar],
            "rate": [scalar],
            "gain": [scalar],
            "size": [scalar],
            "offset": [scalar, (width,)],
            "spread": [scalar, (width,)],
            "mixing": [(width, width)],
        }
        for name, allowed in allowed_shapes.items():
            value = getattr(self, name)
            if value is None and name in ("limit", "mixing", "rate"):
                continue
            is_numeric = type(value) in (int, float, np.ndarray) and np.shape(value) in allowed
            if not (is_numeric and np.isfinite(value).all()):
                raise DendbalError(f"The preparation's {name} must be finite, and fit patterns of {width:,} values.")
        if self.gain <= 0 or np.min(self.spread) <= 0 or min(self.size, self.limit or 0, self.rate or 0) < 0:
            raise DendbalError("The preparation's gain and spread must be positive, and its sizes not negative.")

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape of one input. Splitting gives a grey image two channels, and makes any other pattern a flat row."""
        if "split" not in self.steps:
            return self.shape
        return (*self.shape, 2) if len(self.shape) == 2 else (2 * math.prod(self.shape),)

    @property
    def changes_nothing(self) -> bool:
        """Whether the inputs are the patterns themselves."""
        return self.acts_like(Preparation((), self.shape))

    @property
    def key(self) -> bytes:
        """The offset, the spread and the gain, which tell the preparations of different data apart."""
        return np.hstack([self.offset, self.spread, self.gain]).tobytes()

    def acts_like(self, other: "Preparation") -> bool:
        """Whether both make the same inputs of any pattern, up to the rounding in their fits."""
        if self.steps != other.steps or math.prod(self.shape) != math.prod(other.shape):
            return False
        return all(_are_close(getattr(self, name), getattr(other, name)) for name in _FITTED)

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Turn rows of patterns into rows of inputs."""
        inputs = np.empty((len(rows), math.prod(self.input_shape)))
        rows_at_once = max(1, _VALUES_AT_ONCE // rows.shape[1])
        for first in range(0, len(rows), rows_at_once):
            block = slice(first, first + rows_at_once)
            inputs[block] = self._apply_to_block(rows[block])
        return inputs

    def _apply_to_block(self, rows: np.ndarray) -> np.ndarray:
        values = (np.asarray(rows, dtype=float) - self.offset) / self.spread
        if "floor" in self.steps:  # New patterns may lie below the minimum of those in training.
            values = np.maximum(values, 0)
        if self.limit:
            lengths = np.linalg.norm(values, axis=1, keepdims=True)
            ratios = np.maximum(lengths / self.limit, 1)
            values *= self.limit / np.maximum(lengths, self.limit)
            if "compress" in self.steps:
                values *= _compressed(ratios)
        if self.mixing is not None:
            values = values @ self.mixing
        values = self.gain * values
        if "split" in self.steps:
            values = np.maximum(np.stack([values, -values], axis=-1), 0).reshape(len(values), -1)
        return values

    def differences(self, inputs: np.ndarray) -> np.ndarray:
        """Convert rows of inputs or weights to the user's units, without adding the offset back."""
        if "split" in self.steps:
            inputs = inputs[:, ::2] - inputs[:, 1::2]
        values = inputs / self.gain
        if self.mixing is not None:
            values = np.linalg.solve(self.mixing, values.T).T
        return self.spread * values

    def restore(self, inputs: np.ndarray, shown: np.ndarray | None = None) -> np.ndarray:
        """Turn rows of inputs back into patterns. This undoes `apply`, except for what "floor" and "limit" cut off.

        Undoing "compress" magnifies errors greatly. So for estimates of the inputs `shown`, no pattern is expanded
        by more than the longest of those.
        """
        differences = self.differences(inputs)
        if self.limit and "compress" in self.steps:
            ratios = self._ratios_to_limit(differences)
            if shown is not None:
                ratios = np.minimum(ratios, self._ratios_to_limit(self.differences(shown)).max())
            differences = differences * _expanded(ratios) / ratios
        return differences + self.offset

    def _ratios_to_limit(self, differences: np.ndarray) -> np.ndarray:
        return np.maximum(np.linalg.norm(differences / self.spread, axis=1, keepdims=True) / self.limit, 1)


def _compressed(ratios: np.ndarray) -> np.ndarray:
    """Map 1 to infinity onto 1 to 2. The slope starts at 1, and falls so slowly that 1e20 and 2e20 stay apart."""
    return 2 - 1 / (1 + np.log(ratios))


def _expanded(ratios: np.ndarray) -> np.ndarray:
    """The inverse of `_compressed`, up to results of 1e130, which no pattern reaches."""
    return np.exp(1 / np.maximum(2 - ratios, 1 / 300) - 1)


def _are_close(first: ArrayLike | None, second: ArrayLike | None) -> bool:
    if first is None or second is None:
        return first is second
    return bool(np.allclose(first, second, rtol=0, atol=1e-12 * np.abs(second).max()))


def recipe(value: ArrayLike) -> str:
    """Check the setting `prepare`. Return the name of a recipe, or the steps in their order and joined with +."""
    words = value.replace(",", "+").split("+") if isinstance(value, str) else np.ravel(value).tolist()
    given = {str(word).strip().lower().replace("center", "centre").replace("ize", "ise") for word in words}
    if len(given) == 1 and given <= set(RECIPES):
        return given.pop()
    has_conflict = any(len(given & rivals) > 1 for rivals in _RIVALS)
    if not given or not given <= set(STEPS) or has_conflict:
        raise ValueError(
            f"{', '.join(RECIPES)}, or some of {'+'.join(STEPS)} "
            "(shift or floor without centre and whiten, and compress without limit)"
        )
    return "+".join(step for step in STEPS if step in given)
