"""NumPy's .npz archives, in memory. np.savez and np.load spend most of a small one's time on the arrays' headers, which
are the same from task to task. Here NumPy writes or parses each header once."""

import functools
import io
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy

from kernels.support.arrays import Array
from sweep.jobs.outcome import Arrays

_SUFFIX = ".npy"
_HEADER_LENGTH = slice(8, 10)  # where a .npy file of version 1.0 has it. The header's text follows.
_MOST_HEADERS = 1024


@functools.lru_cache(_MOST_HEADERS)
def _header(dtype: np.dtype[Any], shape: tuple[int, ...], order: str) -> bytes:
    file = io.BytesIO()
    facts = {"descr": npy.dtype_to_descr(dtype), "fortran_order": order == "F", "shape": shape}
    npy.write_array_header_1_0(file, facts)
    return file.getvalue()


@functools.lru_cache(_MOST_HEADERS)
def _layout(header: bytes) -> tuple[np.dtype[Any], tuple[int, ...], Any]:
    """The arguments of `_header`."""
    file = io.BytesIO(header)
    npy.read_magic(file)
    shape, is_fortran, dtype = npy.read_array_header_1_0(file)
    return dtype, shape, "F" if is_fortran else "C"


def _as_npy(array: Array) -> bytes:
    order: Any = "F" if np.isfortran(array) else "C"  # it is kept, because it decides the order of NumPy's sums
    return _header(array.dtype, array.shape, order) + array.tobytes(order)


def _from_npy(content: bytes) -> Array:
    start = _HEADER_LENGTH.stop + int.from_bytes(content[_HEADER_LENGTH], "little")
    dtype, shape, order = _layout(content[:start])
    numbers = np.frombuffer(content, dtype, offset=start)  # which refuses Python objects
    return numbers.reshape(shape, order=order).copy(order)


def pack(arrays: Arrays) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            archive.writestr(zipfile.ZipInfo(name + _SUFFIX), _as_npy(array))
    return file.getvalue()


def unpack(content: bytes) -> Arrays:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name.removesuffix(_SUFFIX): _from_npy(archive.read(name)) for name in archive.namelist()}
