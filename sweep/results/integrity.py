"""Finding damage in a result's file before HDF5 reads it, because that can misread it, or spin on it for ever.

Our files end in a seal: a line with the SHA-256 of all that comes before it. HDF5 ignores what follows its own data.
A program that saves the result again, or changes it in place, drops the seal.
"""

import hashlib
import os
import re
import struct
from pathlib import Path
from typing import BinaryIO

from sweep.support.reading import pieces_of, places_of

_SEAL = re.compile(rb"\nxxz-sweep sha256 ([0-9a-f]{64})\n")
_SEAL_BYTES = 83
_GAP_BYTES = 4096  # before the seal, so that one bad block cannot take both it and data

# HDF5 keeps strings and the lists of dimensions in "global heaps", which have no checksum.
_HDF5_START = b"\x89HDF"
_HEAP_START = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<8xQ")  # the heap's size
_OBJECT_HEADER = struct.Struct("<H6xQ")  # an object's number and size
_FREE_SPACE = 0  # the number of the last object, whose size includes its header
_ALIGNMENT = 8


def seal(path: Path) -> None:
    with path.open("ab") as file:
        file.write(bytes(_GAP_BYTES))
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    with path.open("ab") as file:
        file.write(f"\nxxz-sweep sha256 {checksum}\n".encode())


def _read_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


def _is_whole_heap(file: BinaryIO, start: int, file_size: int) -> bool:
    """Whether its objects follow each other up to its end."""
    if start + _HEAP_HEADER.size > file_size:
        return False
    (heap_size,) = _HEAP_HEADER.unpack(_read_at(file, start, _HEAP_HEADER.size))
    end = start + heap_size
    position = start + _HEAP_HEADER.size
    if end > file_size:
        return False
    while position + _OBJECT_HEADER.size <= end:
        number, size = _OBJECT_HEADER.unpack(_read_at(file, position, _OBJECT_HEADER.size))
        if number == _FREE_SPACE:
            return position + size == end
        padding = -size % _ALIGNMENT
        position += _OBJECT_HEADER.size + size + padding
    return position <= end


def damage_in(file: BinaryIO) -> str | None:
    """What is wrong with a file, if anything shows. Without a seal, only what would hang HDF5 is looked for."""
    size = file.seek(0, os.SEEK_END)
    found = _SEAL.fullmatch(_read_at(file, max(size - _SEAL_BYTES, 0), _SEAL_BYTES))
    if found:
        checksum = hashlib.sha256()
        for piece in pieces_of(file, size - _SEAL_BYTES):
            checksum.update(piece)
        return None if checksum.hexdigest() == found[1].decode() else "its checksum does not match"
    if _read_at(file, 0, len(_HDF5_START)) == _HDF5_START:
        for start in places_of(_HEAP_START, file):
            if not _is_whole_heap(file, start, size):
                return "its table of strings and dimensions is broken"
    return None
