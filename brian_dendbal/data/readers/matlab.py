"""Split a MATLAB file from before v7.3 into its variables."""

import io
from collections.abc import Iterator
from typing import Any, BinaryIO, cast

_MATLAB_HEADER = 128  # Bytes.


class _MatlabVariable(io.RawIOBase):
    """A MATLAB file's header and one of its variables, as a file of its own, without a copy."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._skipped, self._place = file, start - _MATLAB_HEADER, 0
        self._size = end - self._skipped

    def readinto(self, buffer: Any) -> int:
        end = _MATLAB_HEADER if self._place < _MATLAB_HEADER else self._size
        self._file.seek(self._place + self._skipped * (self._place >= _MATLAB_HEADER))
        data = self._file.read(max(0, min(len(buffer), end - self._place)))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place


def matlab_variables(file: BinaryIO) -> Iterator[BinaryIO]:
    """Each variable on its own, so that one that SciPy cannot read does not hide the others."""
    header, size = file.read(_MATLAB_HEADER), file.seek(0, io.SEEK_END)
    if header[-2:] not in (b"IM", b"MI"):  # Version 4 has no header and no objects.
        yield file
        return
    end = _MATLAB_HEADER
    while end < size:
        file.seek(end + 4)
        start, end = end, end + 8 + int.from_bytes(file.read(4), "little" if header[-2:] == b"IM" else "big")
        if end > size:
            raise EOFError("it ends within a variable")
        yield cast(BinaryIO, _MatlabVariable(file, start, end))
