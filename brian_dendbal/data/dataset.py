"""Patterns with their names and their clock: what `read` returns, and what the custom task trains on."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..circuit.parameters.reading import Reading
from .readers.contents import Kind, Spikes


class About(NamedTuple):
    """What the package knows of patterns that it has read itself."""

    kind: Kind
    how: str = ""  # A phrase for the summary of a run.
    spikes: Spikes | None = None  # Those that were counted, so that a run can put them into bins of its own.
    path: str = ""  # With the settings that `read` was given, it lets a run find its data again.
    settings: Reading | None = None
    test: "Dataset | None" = None  # The test set, with all that is known of it.


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Patterns with their labels, a test set of their own, the names of their inputs, or a clock.

    - `patterns`, `labels`: one row or image, and one class, for each pattern, sample or bin.
    - `test`, `test_labels`: the same for a test set. These four may also be paths; `read` returns arrays.
    - `names`, `units`: each input's, or nothing if the source has none.
    - `sampling_rate`, `times`: the patterns per second, and the time of each on the source's clock.
    - `trials`: the number of each pattern's sweep or trial, if there are several. They follow without a pause.

    >>> data = db.Dataset(np.eye(4).repeat(10, axis=0), labels=np.arange(4).repeat(10), names=[*"abcd"])
    >>> db.training_images(db.configure("custom"), 5, data).shape
    (5, 4)
    """

    patterns: Any
    labels: Any = None
    test: Any = None
    test_labels: Any = None
    _: KW_ONLY
    names: Any = ()  # Of the inputs.
    units: Any = ()  # Of each input, such as "mV".
    sampling_rate: Any = None
    times: Any = None  # Of each pattern, on the clock of its source.
    trials: Any = None  # The number of each pattern's sweep or trial, if there are several.
    # `dataclasses.replace` does not copy this, so edited patterns are never taken for those of the file.
    about: About | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        vars(self).update({name: () for name in ("names", "units") if vars(self)[name] is None})
        if isinstance(inner := self.patterns, Dataset):  # It has been read, and now gets labels or a test set.
            own = {name: value for name, value in vars(self).items() if is_given(value) and name != "patterns"}
            vars(self).update(vars(inner) | own, about=inner.about and inner.about._replace(path=""))

    def __repr__(self) -> str:
        return f"<Dataset: {summary(self)}>" if self.about else f"<Dataset of {type(self.patterns).__name__}>"


def is_given(field: object) -> bool:
    return field is not None and not (isinstance(field, tuple) and not field)


def by_trial(rows: np.ndarray, trials: Any) -> list[np.ndarray]:
    """Split rows wherever the number of their trial changes."""
    if trials is None:
        return [rows]
    return np.split(rows, np.flatnonzero(np.asarray(trials)[1:] != np.asarray(trials)[:-1]) + 1)


def changed(data: Dataset, about: About | None = None, **changes: Any) -> Dataset:
    """A copy with these changes, which keeps or gets what is known about it."""
    copy = replace(data, **changes)
    object.__setattr__(copy, "about", about or data.about)
    return copy


def kind_of(data: Dataset) -> Kind:
    return data.about.kind if data.about else "array"


def summary(data: Dataset) -> str:
    """One line on data that has been read."""
    count, *shape = data.patterns.shape
    noun = "frames of sound" if kind_of(data) == "sound" else "patterns"
    text = f"{count:,} {noun} of {np.prod(shape):,} inputs"
    if data.about and data.about.how:
        text += f" ({data.about.how})"
    if data.sampling_rate is not None and kind_of(data) not in ("spikes", "sound"):
        text += f" at {float(data.sampling_rate):.6g} Hz"
    if len(shape) > 1:
        text += f" ({' x '.join(map(str, shape))})"
    if data.trials is not None:
        text += f" from {len(np.unique(data.trials)):,} {'files' if kind_of(data) == 'sound' else 'trials'}"
    if data.labels is not None:
        text += f" in {len(np.unique(data.labels)):,} classes"
    if data.test is not None:
        text += f", and {len(getattr(data.test, 'patterns', data.test)):,} to test"
    return text
