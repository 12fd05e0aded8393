"""What each reader is told, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ...circuit.parameters.parameters import Parameters


@dataclass(frozen=True)
class Reading:
    """How a source is to be read."""

    options: Parameters
    keeps_spike_times: bool = False  # For Recorded units.


class Contents(NamedTuple):
    """What a source holds. For an array or a table, it is not yet known which axis counts the patterns."""

    values: np.ndarray
    headings: tuple[str, ...] = ()
    labels: np.ndarray | list[str] | None = None
    # A table's columns have already been chosen. Of the last four kinds, the first axis counts the patterns.
    kind: Literal["array", "table", "rows", "pictures", "sound", "spikes"] = "array"
    files: Sequence[Path] = ()  # The file of each picture.
    file_numbers: np.ndarray | None = None  # For sound, that of each frame.
    interval: float | None = None  # The seconds from one sample of a recording to the next.
    how: str = ""  # A phrase about how the values were read.
