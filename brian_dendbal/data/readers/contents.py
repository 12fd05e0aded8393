"""What each reader is told, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ...circuit.parameters.parameters import Parameters
from ...circuit.parameters.preparation import READERS


@dataclass(frozen=True)
class Reading:
    """How a source is to be read."""

    options: Parameters
    read_as: int = READERS  # The format of a run's file. Runs of formats 1 and 2 go on getting what they got.
    keeps_spike_times: bool = False  # For Recorded units.

    @property
    def knows_formats(self) -> bool:
        """Whether spikes, NWB and TIFF are read by their own rules. Before, any matrix in a file was taken."""
        return self.read_as >= 3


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
