"""A kernel's arrays in a file: their raw bytes, followed by their CRC-32. No second copy is made in memory."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO

import numpy as np

from kernels.support.arrays import Array

CHUNK = 2**26
_CHECKSUM_BYTES = 4
_SMALL_BYTES = 2**20  # a kernel's bookkeeping, which need not start as zeros


def _chunks(arrays: Sequence[Array], check: Callable[[], None]) -> Iterator[memoryview]:
    """The arrays' own memory, piece by piece, with a check before each."""
    for array in arrays:
        if not array.size:
            continue
        data = array.view(np.uint8).data.cast("B")
        for start in range(0, len(data), CHUNK):
            check()
            yield data[start : start + CHUNK]


def streamed_size(arrays: Sequence[Array]) -> int:
    return sum(array.nbytes for array in arrays) + _CHECKSUM_BYTES


def write_arrays(file: BinaryIO, arrays: Sequence[Array], check: Callable[[], None]) -> None:
    checksum = 0
    for chunk in _chunks(arrays, check):
        file.write(chunk)
        checksum = zlib.crc32(chunk, checksum)
    file.write(checksum.to_bytes(_CHECKSUM_BYTES))


def is_written(file: BinaryIO, end: int) -> bool:
    """Whether a checksum ends at this offset, rather than a hole or nothing."""
    file.seek(end - _CHECKSUM_BYTES)
    checksum = file.read(_CHECKSUM_BYTES)
    return len(checksum) == _CHECKSUM_BYTES and any(checksum)


class Filling:
    """Reads a file straight into a kernel's arrays, and can take that back, since the checksum comes last."""

    def __init__(self, arrays: Sequence[Array], check: Callable[[], None]) -> None:
        self._arrays = arrays
        self._check = check
        self._originals: list[Array | int] | None = None  # None while the arrays are untouched

    def read(self, file: BinaryIO) -> bool:
        """Whether what it has read is sound. After a failed read it may be called again."""
        if self._originals is None:
            # A large array starts as zeros, and there may be no room for a copy.
            self._originals = [array.copy() if array.nbytes <= _SMALL_BYTES else 0 for array in self._arrays]
        checksum = 0
        for chunk in _chunks(self._arrays, self._check):
            file.readinto(chunk)  # type: ignore[attr-defined]
            checksum = zlib.crc32(chunk, checksum)
        return file.read(_CHECKSUM_BYTES) == checksum.to_bytes(_CHECKSUM_BYTES)

    def undo(self) -> None:
        if self._originals is None:
            return
        for array, original in zip(self._arrays, self._originals, strict=True):
            array[...] = original
