"""The store's archives are NumPy's: each reads what the other writes."""

import io

import numpy as np
import pytest

from sweep.results.archive import pack, unpack

NUMBERS = np.random.default_rng(0).normal(size=(3, 4, 5))
ARRAYS = {
    "plain": NUMBERS,
    "fortran": np.asfortranarray(NUMBERS),
    "strided": NUMBERS.transpose(1, 0, 2)[::2],
    "big_endian": NUMBERS.astype(">f4"),
    "complex": NUMBERS * 1j,
    "empty": np.zeros((0, 3), int),
    "flag": np.array(True),
    "scalar": np.float64(0.1),
    "text": np.array('{"Δ": 1.5}'),
}


def saved_by_numpy(arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def loaded_by_numpy(content):
    with np.load(io.BytesIO(content)) as archive:
        return dict(archive)


@pytest.mark.lowest
@pytest.mark.parametrize(("write", "read"), [(pack, loaded_by_numpy), (saved_by_numpy, unpack), (pack, unpack)])
def test_arrays_come_back_as_from_numpy(write, read):
    expected, found = loaded_by_numpy(saved_by_numpy(ARRAYS)), read(write(ARRAYS))
    assert list(found) == list(expected)
    for name, array in found.items():
        np.testing.assert_array_equal(array, expected[name], strict=True)
        assert array.strides == expected[name].strides or not array.size
        assert array.flags.writeable
        assert array.flags.aligned


def test_a_pickle_is_never_loaded():
    with pytest.raises(ValueError, match="OBJECT"):
        unpack(saved_by_numpy({"objects": np.array([{}])}))
