"""Read plain numbers and text from an HDF5 file that may come from a stranger.

HDF5 can follow links into other files, load plugins to decompress, and declare an array far larger than the file. All
of that is refused before any array is read. Its C code also trusts the lengths and addresses within a file, so it runs
only in a confined process, and the rest of the package sees `Group` and `Dataset`.
"""

import json
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from ...support.errors import DendbalError
from .chunks import check_stored
from .confined import Item, allow_memory, read_confined

MAX_OBJECTS = 50_000
MAX_TEXT = 20_000_000  # Characters in one attribute.
MAX_ATTRIBUTE_NUMBERS = 16
# A file may unpack to the larger of these: a number of bytes, and a multiple of its own size.
ALWAYS_ALLOWED_BYTES, MAX_COMPRESSION = 256_000_000, 100
# HDF5 takes some kB for each chunk that it reads. A file may have this many, and one more for each kB of its size.
ALWAYS_ALLOWED_CHUNKS, BYTES_PER_CHUNK = 10_000, 8_000
# What the reader gets beside the arrays: a fixed amount, and more for each byte of the file.
WORKING_BYTES, WORKING_BYTES_PER_BYTE = 64_000_000, 20
SECONDS, SECONDS_PER_BYTE = 5, 5e-6


@dataclass
class Dataset:
    """An array in memory, with its attributes as Python's values."""

    attrs: dict[str, Any]
    values: np.ndarray


@dataclass
class Group:
    """The root of a file, or one of its groups, in memory. The root holds groups, and those hold datasets."""

    attrs: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, "Group"] = field(default_factory=dict)
    datasets: dict[str, Dataset] = field(default_factory=dict)

    def arrays(self, group: str) -> dict[str, np.ndarray]:
        """The arrays of one of the root's groups by name, or none if there is no such group."""
        return {name: each.values for name, each in self.groups.get(group, Group()).datasets.items()}


def read(path: Path, check_root: Callable[[Group], None]) -> Group:
    """Read a whole file. `check_root` sees the root's attributes first, and may refuse a file of another kind."""
    with path.open("rb") as content:
        size = os.fstat(content.fileno()).st_size
        items = read_confined(lambda: _items(content, size, check_root), SECONDS + int(SECONDS_PER_BYTE * size))
    root = Group()
    for (names, attrs), values in items:
        if not names:
            root.attrs = attrs
        elif values is None:
            root.groups[names[0]] = Group(attrs)
        elif len(names) == 2:
            root.groups[names[0]].datasets[names[1]] = Dataset(attrs, values)
    return root


def text(owner: Group | Dataset, name: str) -> str:
    """An attribute that holds text."""
    value = _attribute(owner, name)
    if not isinstance(value, str) or len(value) > MAX_TEXT:
        raise DendbalError(f"its {name} is not text of up to {MAX_TEXT:,} characters.")
    return value


def number(owner: Group | Dataset, name: str) -> float:
    """An attribute that holds one number."""
    value = _attribute(owner, name)
    if not isinstance(value, int | float):
        raise DendbalError(f"its {name} is not a number.")
    return value


def numbers(owner: Group | Dataset, name: str) -> tuple[Any, ...]:
    """An attribute that holds a few numbers, such as a shape."""
    value = _attribute(owner, name)
    if not isinstance(value, list):
        raise DendbalError(f"its {name} is not a short list of numbers.")
    return tuple(value)


def from_json(
    owner: Group | Dataset, name: str, kind: type, hook: Callable[[dict[str, Any]], Any] | None = None
) -> Any:
    """An attribute that holds JSON of the given type."""
    value = json.loads(text(owner, name), object_hook=hook)
    if not isinstance(value, kind):
        raise DendbalError(f"its {name} is a {type(value).__name__}, and not a {kind.__name__}.")
    return value


def _attribute(owner: Group | Dataset, name: str) -> Any:
    if name not in owner.attrs:
        raise DendbalError(f"it lacks the attribute {name}.")
    return owner.attrs[name]


# In the confined process


def _items(content: BinaryIO, file_size: int, check_root: Callable[[Group], None]) -> Iterator[Item]:
    """Yield the names and the attributes of each object, with its values if it is an array."""
    working = WORKING_BYTES + WORKING_BYTES_PER_BYTE * file_size
    allow_memory(working)
    # Through a Python file, HDF5 neither locks it nor minds how others have opened it.
    with h5py.File(content, "r") as file:
        check_root(Group(_attributes(file)))
        objects = _objects(file)
        attributes = {names: _attributes(each) for names, each in objects.items()}  # While memory is still tight.
        arrays = [each for each in objects.values() if isinstance(each, h5py.Dataset)]
        for array in arrays:
            _check_plain(array)
        # An array may be in memory as it is stored, as it is read, and in its wider type.
        allow_memory(working + 3 * _checked_size(arrays, file_size))
        for array in arrays:
            check_stored(array)
        for names, each in objects.items():
            yield (names, attributes[names]), _values(each) if isinstance(each, h5py.Dataset) else None


def _objects(file: h5py.File) -> dict[tuple[str, ...], h5py.HLObject]:
    """The root, its members and theirs, by the names that lead to them."""
    found: dict[tuple[str, ...], h5py.HLObject] = {(): file}
    for name, member in _members(file):
        found[name,] = member
        if isinstance(member, h5py.Group):
            found |= {(name, inner): each for inner, each in _members(member)}
        if len(found) > MAX_OBJECTS:
            raise DendbalError(f"it has over {MAX_OBJECTS:,} arrays.")
    for names, each in found.items():
        if not isinstance(each, h5py.Dataset) and not (len(names) < 2 and isinstance(each, h5py.Group)):
            raise DendbalError(f"{each.name} is not an array.")
    return found


def _members(group: h5py.Group) -> Iterator[tuple[str, h5py.HLObject]]:
    if len(group) > MAX_OBJECTS:
        raise DendbalError(f"{group.name} has over {MAX_OBJECTS:,} members.")
    for name in group:
        if "/" in name or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise DendbalError(f"'{name}' in {group.name} is a link, and links are not followed.")
        yield name, group[name]


def _attributes(owner: h5py.HLObject) -> dict[str, Any]:
    """An object's attributes. One that is neither text nor a few numbers is not read, and is None."""
    found: dict[str, Any] = dict.fromkeys(owner.attrs)
    for name in found:
        stored = owner.attrs.get_id(name)
        if stored.shape == () and h5py.check_string_dtype(stored.dtype):
            value = owner.attrs[name]  # Other programs store text of a fixed length, which comes as bytes.
            found[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
        elif _is_numeric(stored) and math.prod(max(side, 1) for side in stored.shape) <= MAX_ATTRIBUTE_NUMBERS:
            found[name] = owner.attrs[name].tolist()
    return found


def _is_numeric(stored: h5py.Dataset | h5py.h5a.AttrID) -> bool:
    return stored.shape is not None and stored.dtype.kind in "biuf" and stored.dtype.itemsize <= 8


def _check_plain(array: h5py.Dataset) -> None:
    """Refuse an array that does not hold numbers, or that does not lie within the file."""
    settings = array.id.get_create_plist()
    if settings.get_layout() == h5py.h5d.VIRTUAL or settings.get_external_count():
        raise DendbalError(f"{array.name} takes its values from another file, and such links are not followed.")
    if not _is_numeric(array):
        raise DendbalError(f"{array.name} does not hold plain numbers.")


def _checked_size(arrays: list[h5py.Dataset], file_size: int) -> int:
    """The bytes that reading the arrays takes, with each number as a float. They must be in proportion to the file."""
    values = chunks = 0
    for array in arrays:
        # An empty array with a huge side would still size whatever is computed from it.
        sides = [max(side, 1) for side in array.shape]
        if array.chunks:  # Those at the edges are unpacked whole.
            counts = [math.ceil(side / step) for side, step in zip(sides, array.chunks, strict=True)]
            chunks += math.prod(counts)
            sides = [*counts, *array.chunks]
        values += math.prod(sides)
    limit = max(ALWAYS_ALLOWED_BYTES, MAX_COMPRESSION * file_size)
    if 8 * values > limit:
        raise DendbalError(
            f"its arrays would take {8 * values / 1e6:,.0f} MB, and the limit for a file of this size is "
            f"{limit / 1e6:,.0f} MB."
        )
    most_chunks = ALWAYS_ALLOWED_CHUNKS + file_size // 1000
    if chunks > most_chunks:
        raise DendbalError(f"it has {chunks:,} chunks, and the limit for a file of this size is {most_chunks:,}.")
    return 8 * values + BYTES_PER_CHUNK * chunks


def _values(array: h5py.Dataset) -> np.ndarray:
    """An array in one of the types that the package writes, so that no sum or difference overflows a narrower one."""
    if array.dtype.kind == "b":
        return np.asarray(array[...].view(np.uint8) != 0)
    whole = np.int32 if array.dtype == np.int32 else np.int64
    return array[...].astype(np.float64 if array.dtype.kind == "f" else whole, copy=False)
