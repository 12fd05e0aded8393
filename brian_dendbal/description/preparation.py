"""How a user's patterns become the network's inputs, and back."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import DendbalError

STEPS = ("centre", "floor", "standardise", "limit", "whiten", "split", "scale")  # In the order in which they are done.
RECIPES = ("auto", "positive", "unit", "none")
_CHUNK = 2**20  # Values.


@dataclass(frozen=True)
class Preparation:
    """An input is `gain*mixing(limited((pattern - offset)/spread))`, which may then be split by sign."""

    steps: tuple[str, ...]
    shape: tuple[int, ...]  # Of one of the user's patterns.
    offset: Any = 0.0
    spread: Any = 1.0
    limit: float | None = None  # Longer patterns are shortened to this.
    mixing: Any = None  # A symmetric matrix that whitens.
    gain: float = 1.0
    size: float = 0.0  # The mean squared length of the training inputs.
    unit: float = 0.0  # What brings the patterns into 0 to 1, unless they have signs.
    headings: tuple[str, ...] = ()
    description: str = ""

    def __post_init__(self) -> None:
        vars(self).update(steps=tuple(self.steps), shape=tuple(self.shape), headings=tuple(self.headings))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Preparation) and all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def check(self) -> None:
        """Refuse values that no data could have given. A stored preparation may be a stranger's."""
        has_shape = 1 <= len(self.shape) <= 3 and all(type(side) is int and side > 0 for side in self.shape)
        texts = (*self.steps, *self.headings, self.description)
        if not (has_shape and all(isinstance(text, str) for text in texts) and set(self.steps) <= set(STEPS)):
            raise DendbalError("The preparation's shape, steps or headings are invalid.")
        width = math.prod(self.shape)
        shapes: dict[str, list[tuple[int, ...]]] = {name: [()] for name in ("limit", "gain", "size", "unit")}
        shapes |= {"offset": [(), (width,)], "spread": [(), (width,)], "mixing": [(width, width)]}
        for name, allowed in shapes.items():
            value = getattr(self, name)
            if value is None and name in ("limit", "mixing"):
                continue
            is_numeric = type(value) in (int, float, np.ndarray) and np.shape(value) in allowed
            if not (is_numeric and np.isfinite(value).all()):
                raise DendbalError(f"The preparation's {name} must be finite, and fit patterns of {width:,} values.")
        if self.gain <= 0 or np.min(self.spread) <= 0 or min(self.size, self.unit, self.limit or 0) < 0:
            raise DendbalError("The preparation's gain and spread must be positive, and its sizes not negative.")

    @property
    def input_shape(self) -> tuple[int, ...]:
        if "split" not in self.steps:
            return self.shape
        return (*self.shape, 2) if len(self.shape) == 2 else (2 * math.prod(self.shape),)

    def apply(self, rows: np.ndarray) -> np.ndarray:
        inputs, length = np.empty((len(rows), math.prod(self.input_shape))), max(1, _CHUNK // rows.shape[1])
        for first in range(0, len(rows), length):
            x = (np.asarray(rows[first : first + length], dtype=float) - self.offset) / self.spread
            if "floor" in self.steps:
                x = np.maximum(x, 0)
            if self.limit:
                x *= self.limit / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), self.limit)
            x = self.gain * (x if self.mixing is None else x @ self.mixing)
            if "split" in self.steps:
                x = np.maximum(np.stack([x, -x], axis=-1), 0).reshape(len(x), -1)
            inputs[first : first + length] = x
        return inputs

    def differences(self, inputs: np.ndarray) -> np.ndarray:
        """Rows of the network's, as deviations from the offset in the user's units."""
        x = (inputs[:, ::2] - inputs[:, 1::2] if "split" in self.steps else inputs) / self.gain
        return self.spread * (x if self.mixing is None else np.linalg.solve(self.mixing, x.T).T)

    def restore(self, inputs: np.ndarray) -> np.ndarray:
        return self.differences(inputs) + self.offset

    def evidence(self, rows: np.ndarray) -> float:
        """How much likelier rows are as the user's patterns than as inputs, per value and were those normal."""
        if not self.size or rows.shape[1] != math.prod(self.shape):
            return -np.inf
        prepared, plain = (np.mean(np.sum(x**2, axis=1)) / self.size for x in (self.apply(rows[:1000]), rows[:1000]))
        stretch = np.mean(np.log(self.gain / np.asarray(self.spread)))
        return float(stretch + (plain - prepared) / 2) if 0.2 < prepared < 5 else -np.inf

    def from_unit_range(self) -> "Preparation":
        """For the same patterns once they have been brought into 0 to 1."""
        return replace(self, offset=self.offset / self.unit, spread=self.spread / self.unit) if self.unit else self


def recipe(value: Any) -> str:
    """The name of a recipe, or steps joined with +."""
    words = value.replace(",", "+").split("+") if isinstance(value, str) else np.ravel(value).tolist()
    given = {str(word).strip().lower().replace("center", "centre").replace("ize", "ise") for word in words}
    if len(given) == 1 and given <= {*RECIPES}:
        return given.pop()
    if not given or given - {*STEPS} or ("floor" in given and given & {"centre", "whiten"}):
        raise ValueError(f"{', '.join(RECIPES)}, or some of {'+'.join(STEPS)} (floor without centre and whiten)")
    return "+".join(step for step in STEPS if step in given)
