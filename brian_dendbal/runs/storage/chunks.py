"""Check that an HDF5 array holds as many bytes as it declares.

HDF5 unpacks a chunk to any size, and then copies the declared size out of it. A long chunk takes all memory, and a
short one crashes or gives values that are not from the file.
"""

import itertools
import math
import zlib

import h5py
from h5py.h5z import FILTER_DEFLATE, FILTER_FLETCHER32, FILTER_LZF, FILTER_SHUFFLE

from ...support.errors import DendbalError

CHECKSUM_BYTES = 4
# The filters that may be applied, in this order. A checksum may stand anywhere among them.
_PIPELINES = [[*first, *second] for first in ([], [FILTER_SHUFFLE]) for second in ([], [FILTER_DEFLATE], [FILTER_LZF])]


def check_stored(array: h5py.Dataset) -> None:
    """Refuse an array with values that were never written, with an unknown filter, or with a wrong chunk."""
    settings, item_size = array.id.get_create_plist(), array.id.get_type().get_size()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    if [each for each in filters if each != FILTER_FLETCHER32] not in _PIPELINES:
        raise DendbalError(f"{array.name} is compressed by a plugin, or twice. Only gzip and lzf are read.")
    if array.chunks:
        size = math.prod(array.chunks) * item_size
        axes = [range(0, side, step) for side, step in zip(array.shape, array.chunks, strict=True)]
        sizes = (_unpacked_size(array, start, filters, size) for start in itertools.product(*axes))
        is_whole = array.id.get_num_chunks() == math.prod(map(len, axes)) and all(each == size for each in sizes)
    else:
        is_whole = array.id.get_storage_size() == array.size * item_size
    if not is_whole:
        raise DendbalError(f"{array.name} does not hold the number of values that it declares.")


def _unpacked_size(array: h5py.Dataset, start: tuple[int, ...], filters: list[int], declared: int) -> int:
    """The bytes that a chunk unpacks to. Unpacking stops soon after the declared size."""
    skipped, content = array.id.read_direct_chunk(start)
    most = declared + CHECKSUM_BYTES * len(filters) + 1
    for place, kind in reversed(list(enumerate(filters))):
        if skipped >> place & 1:
            continue
        if kind == FILTER_FLETCHER32:
            content = content[:-CHECKSUM_BYTES]
        elif kind == FILTER_DEFLATE:
            content = zlib.decompressobj().decompress(content, most)
        elif kind == FILTER_LZF:
            content = bytes(min(_lzf_size(content), most))
    return len(content)


def _lzf_size(packed: bytes) -> int:
    """The length of what an LZF stream unpacks to. Python has no LZF, and h5py does not report the length."""
    size = place = 0
    while place < len(packed):
        code = packed[place]
        if code < 32:  # Bytes that follow as they are.
            length, taken = code + 1, code + 2
        elif code < 224:  # A short copy of earlier bytes.
            length, taken = (code >> 5) + 2, 2
        else:  # A long one.
            length, taken = packed[place + 1] + 9, 3
        size, place = size + length, place + taken
    return size
