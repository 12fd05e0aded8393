"""The last point at which a run was known to be sound. It goes back there if a check fails, or if it diverges."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...circuit.parts.state_keys import State
from ...support.sparse import values_of


@dataclass(frozen=True, eq=False, repr=False)
class Checkpoint:
    """A run's state, under the package's own keys, and its counters after `images` images."""

    images: int
    state: State
    counters: Mapping[str, float]
    leads_to: int | None = None  # The checksum of the state that the run had when it was loaded.


def checksum(state: State) -> int:
    """A number that changes if a user edits the state, which an earlier one then no longer leads to."""
    found = 0
    for key in sorted(state):
        found = zlib.crc32(np.asarray(values_of(state[key])).tobytes(), zlib.crc32(key.encode(), found))
    return found
