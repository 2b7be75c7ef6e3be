"""A large result is written, stored and read in blocks: some whole points, or some times of one point.

Only its *bulk* is cut up: the observables. What it has once for each point, such as `status`, is always in memory.
"""

import itertools
import math
import uuid
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

import xarray as xr
from dask.utils import format_bytes

from kernels.observables import FAMILIES
from kernels.support.arrays import Array
from sweep.errors import ResultError
from sweep.planning.size import memory_left
from sweep.results.families import WITHIN_A_POINT, family_of, inner_dims, lead_of
from sweep.results.lazy import is_lazy, is_read, loaded
from sweep.results.scratch import set_aside
from sweep.schema import limits
from sweep.schema.profiles import PROFILES

Region = dict[Hashable, slice]

_COPIES_IN_MEMORY = 4  # of a result that is loaded and analysed whole
_OF_THE_MODEL = {name for profile in PROFILES for name in (profile.name, profile.example_name)}


class Block(NamedTuple):
    region: Region
    arrays: Mapping[str, Array]  # by the variable's name


class InBlocks(Protocol):
    """A result that is made block by block."""

    def outline(self) -> xr.Dataset:
        """The variables that the blocks fill, with their coordinates. They are NaN, and take no memory."""

    def blocks(self) -> Iterator[Block]:
        """Their values. Where no block lies, they stay NaN."""

    def finished(self) -> xr.Dataset:
        """After the last block: the outline, with all else that the result has."""


def gathered(result: InBlocks) -> xr.Dataset:
    """The whole of it, in memory."""
    outline = result.outline()
    whole = {str(name): values.values.copy() for name, values in outline.items()}
    for region, arrays in result.blocks():
        for name, values in arrays.items():
            whole[name][index_of(region, outline.variables[name].dims)] = values
    dataset = result.finished().copy()
    for name, values in whole.items():
        dataset.variables[name].data = values
    return dataset


def bulk(ds: xr.Dataset, prefix: str) -> list[Hashable]:
    """The names of the family's numbers that run along time or along the chain."""
    numbers = [name for name, values in ds.items() if values.dtype.kind == "f" and inner_dims(values)]
    return [name for name in numbers if name not in _OF_THE_MODEL and family_of(name) == prefix]


def bulk_bytes(ds: xr.Dataset, prefix: str) -> int:
    return sum(ds.variables[name].nbytes for name in bulk(ds, prefix))


def point_sizes(ds: xr.Dataset, prefix: str) -> dict[Hashable, int]:
    """The lengths of the dimensions that label the family's points."""
    lead = ds.variables.get(lead_of(prefix), xr.Variable((), 0))
    return {dim: size for dim, size in lead.sizes.items() if dim not in WITHIN_A_POINT}


def block_lengths(sizes: Mapping[Hashable, int], total: float, most: float) -> dict[Hashable, int]:
    """The shape of a block with up to `most` of the `total`. The first dimensions are cut first."""
    lengths = {}
    for dim, size in sizes.items():
        share = total / size  # of one index
        most_indices = max(int(most // share), 1) if share else size
        pieces = math.ceil(size / most_indices)
        lengths[dim] = math.ceil(size / pieces)  # evenly, because a last chunk takes as much room as the others
        total = share * lengths[dim]
    return lengths


def chunk_lengths(ds: xr.Dataset, prefix: str) -> dict[Hashable, int]:
    """The shape of the family's blocks. All of its variables share it, so that Dask need not cut them anew."""
    sizes = point_sizes(ds, prefix)
    if "time" in ds.dims:
        sizes["time"] = ds.sizes["time"]
    return block_lengths(sizes, bulk_bytes(ds, prefix), limits.BLOCK_BYTES)


def chunk_shapes(ds: xr.Dataset) -> dict[Hashable, tuple[int, ...]]:
    """The chunks of each variable of the bulk."""
    shapes = {}
    for prefix in FAMILIES:
        names = [name for name in bulk(ds, prefix) if ds.variables[name].size]
        lengths = chunk_lengths(ds, prefix) if names else {}
        for name in names:
            shapes[name] = tuple(lengths.get(dim, size) for dim, size in ds.variables[name].sizes.items())
    return shapes


def slices(size: int, length: int) -> list[slice]:
    return [slice(start, min(start + length, size)) for start in range(0, size, length)]


def regions(sizes: Mapping[Hashable, int], lengths: Mapping[Hashable, int]) -> Iterator[Region]:
    """The blocks of this shape, with the last dimension fastest."""
    for places in itertools.product(*(slices(size, lengths[dim]) for dim, size in sizes.items())):
        yield dict(zip(sizes, places, strict=True))


def index_of(region: Region, dims: Iterable[Hashable]) -> tuple[slice, ...]:
    """Where a region lies in an array with these dimensions."""
    return tuple(region.get(dim, slice(None)) for dim in dims)


def is_large(size: int) -> bool:
    """Whether a result of so many bytes stays on disk. Under a tight `ulimit -v` a smaller one does too."""
    if size > limits.LOADED_BYTES:
        return True
    return size > limits.BLOCK_BYTES and _COPIES_IN_MEMORY * size > memory_left()


def refuse_too_large(size: int, subject: str, remedy: str) -> None:
    """Before so many bytes are taken."""
    left = memory_left()
    if size > left:
        raise ResultError(
            f"{subject} takes {format_bytes(size)}, and this process has {format_bytes(left)} of memory. {remedy}"
        )


def loaded_whole(ds: xr.Dataset, remedy: str) -> xr.Dataset:
    """For what cannot go block by block. If it does not fit in memory, the error has this advice."""
    if not is_lazy(ds):
        return ds
    refuse_too_large(2 * ds.nbytes, "loading the result", remedy)  # Dask joins the chunks in a copy
    return loaded(ds)


def with_loaded(ds: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """The result with these variables in memory, and all in their order."""
    ds = ds.copy()
    for name in names:
        ds.variables[name].load(scheduler="synchronous")
    return ds


def settled(values: xr.DataArray) -> xr.DataArray:
    """Computed once and for all: into memory, or if that would take more than a block, into temporary files."""
    if not values.chunks:
        return values
    if values.nbytes <= limits.BLOCK_BYTES or values.dtype.kind != "f":
        return loaded(values)
    return values.copy(deep=False, data=set_aside(values.data))


def within_memory(ds: xr.Dataset, is_one_of_many: bool = False) -> xr.Dataset:
    """A result that was opened lazily: loaded if it is small and alone, or else with only its bulk left to Dask."""
    unread = [name for name, variable in ds.variables.items() if not is_read(variable)]
    if not unread:
        return ds
    if not is_large(ds.nbytes) and not is_one_of_many:
        return loaded(ds)
    shapes = chunk_shapes(ds)
    ds = with_loaded(ds, [name for name in unread if name not in shapes])
    plain = [name for name in unread if name in shapes and not ds.variables[name].chunks]
    return ds.assign({name: _in_chunks(ds.variables[name], shapes[name]) for name in plain})


def _in_chunks(variable: xr.Variable, shape: tuple[int, ...]) -> xr.Variable:
    """Under a random name. To find one from its values, Dask might read them all."""
    return variable.chunk(dict(zip(variable.dims, shape, strict=True)), name=f"read-{uuid.uuid4().hex}")
