"""The type of all arrays. It is kept apart from the compiler, which is slow to import."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Record = Any
"""One entry of an array with named fields. A kernel reads them as attributes, and writes through to the array."""
