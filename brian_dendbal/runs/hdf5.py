"""Open an HDF5 file that may come from a stranger, and read plain numbers and text from it.

HDF5 can follow links into other files, load plugins to decompress, and declare an array far larger than the file. All
of that is refused before anything is read.
"""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import DendbalError

MAX_OBJECTS = 50_000
MAX_TEXT = 20_000_000  # Characters in one attribute.
# A file may unpack to the larger of these: a number of bytes, and a multiple of its own size.
ALWAYS_ALLOWED_BYTES, MAX_COMPRESSION = 256_000_000, 100
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32, h5py.h5z.FILTER_LZF}


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    # Through a Python file, HDF5 neither locks it nor minds how others have opened it.
    with path.open("rb") as content, h5py.File(content, "r") as file:
        yield file


def check_contents(file: h5py.File, file_size: int) -> None:
    """Refuse anything but groups of numeric arrays that lie within the file, and are in proportion to its size."""
    arrays = []
    for group in _members(file):
        members = _members(group) if isinstance(group, h5py.Group) else [group]
        for member in members:
            if not isinstance(member, h5py.Dataset):
                raise DendbalError(f"{member.name} is not an array.")
            arrays.append(member)
            if len(arrays) > MAX_OBJECTS:
                raise DendbalError(f"it has over {MAX_OBJECTS:,} arrays.")
    unpacked = sum(map(_checked_size, arrays))
    limit = max(ALWAYS_ALLOWED_BYTES, MAX_COMPRESSION * file_size)
    if unpacked > limit:
        raise DendbalError(
            f"its arrays would take {unpacked / 1e6:,.0f} MB, and the limit for a file of this size is "
            f"{limit / 1e6:,.0f} MB."
        )


def _members(group: h5py.Group) -> Iterator[h5py.Group | h5py.Dataset]:
    if len(group) > MAX_OBJECTS:
        raise DendbalError(f"{group.name} has over {MAX_OBJECTS:,} members.")
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise DendbalError(f"'{name}' in {group.name} is a link, and links are not followed.")
        yield group[name]


def _checked_size(array: h5py.Dataset) -> int:
    """The bytes that reading an array takes, with each number counted as a float."""
    settings = array.id.get_create_plist()
    if settings.get_layout() == h5py.h5d.VIRTUAL or settings.get_external_count():
        raise DendbalError(f"{array.name} takes its values from another file, and such links are not followed.")
    if any(settings.get_filter(number)[0] not in _BUILT_IN_FILTERS for number in range(settings.get_nfilters())):
        raise DendbalError(f"{array.name} is compressed by a plugin. Only gzip and lzf are read.")
    if array.shape is None or array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
        raise DendbalError(f"{array.name} does not hold plain numbers.")
    # An empty array with a huge side would still size whatever is computed from it.
    values = math.prod(max(side, 1) for side in array.shape)
    return 8 * max(values, math.prod(array.chunks or ()))


def text(owner: h5py.HLObject, name: str) -> str:
    """An attribute that holds text."""
    value = owner.attrs[name]
    if isinstance(value, bytes):  # Other programs store text of a fixed length.
        value = value.decode()
    if not isinstance(value, str) or len(value) > MAX_TEXT:
        raise DendbalError(f"its {name} is not text of up to {MAX_TEXT:,} characters.")
    return value


def number(owner: h5py.HLObject, name: str) -> float:
    """An attribute that holds one number."""
    value = np.asarray(owner.attrs[name])
    if value.ndim or value.dtype.kind not in "biuf":
        raise DendbalError(f"its {name} is not a number.")
    return value.item()


def from_json(owner: h5py.HLObject, name: str, kind: type, hook: Callable[[dict[str, Any]], Any] | None = None) -> Any:
    """An attribute that holds JSON of the given type."""
    value = json.loads(text(owner, name), object_hook=hook)
    if not isinstance(value, kind):
        raise DendbalError(f"its {name} is a {type(value).__name__}, and not a {kind.__name__}.")
    return value
