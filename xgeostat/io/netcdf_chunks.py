"""Compressing the variables of a NetCDF file, in chunks that suit those of Dask.

A compressed chunk that is written in parts is read back and compressed again for each part. So
the file's chunks divide Dask's, and each is written once.
"""

import math
from collections.abc import Sequence

import xarray as xr

_LEVEL = 1  # the last digits of a float are noise, which higher levels cannot shrink either
#: The side of a usual chunk of a map, and the cells of a usual and of the smallest useful chunk.
_SIDE, _USUAL_CELLS, _FEWEST_CELLS = 512, 2**18, 2**12
_FILTERS = ("compression", "zlib", "szip", "zstd", "bzip2", "blosc")


def with_compression(data: xr.Dataset) -> xr.Dataset:
    """Return a copy whose encodings compress the numbers, unless they said otherwise."""
    data = data.copy()
    for name, variable in data.variables.items():
        # HDF5 cannot compress text of varying length, and an axis is too short to gain.
        if name in data.xindexes or variable.dtype.kind not in "biufmM":
            continue
        if variable.ndim and variable.size and _may_compress(variable):
            _compress(variable)
    return data


def _may_compress(variable: xr.Variable) -> bool:
    choices = [variable.encoding[key] for key in _FILTERS if key in variable.encoding]
    return any(choices) if choices else not variable.encoding.get("contiguous")


def _compress(variable: xr.Variable) -> None:
    """Complete a variable's encoding in place, and rechunk it if the file's chunks need that."""
    encoding = variable.encoding
    if not any(key in encoding for key in _FILTERS):
        encoding = {"zlib": True, "complevel": _LEVEL, "shuffle": True} | encoding
    if not _has_chunk_sizes(variable):
        if variable.chunks and _is_fragmented(variable.chunks):
            sides = _regular_sides(variable.chunks)
            variable.data = variable.chunk(dict(zip(variable.dims, sides, strict=True))).data
        chunks = variable.chunks or [(size,) for size in variable.shape]
        encoding |= {"chunksizes": _file_chunk(chunks), "original_shape": variable.shape}
    variable.encoding = encoding | {"contiguous": False}


def _has_chunk_sizes(variable: xr.Variable) -> bool:
    """Tell whether the encoding gives chunks, other than those of a file of another shape."""
    sizes, shape = variable.encoding.get("chunksizes"), variable.shape
    return sizes is not None and tuple(variable.encoding.get("original_shape", shape)) == shape


def _common_side(lengths: Sequence[int]) -> int:
    """Return the longest side of file chunks that never cross from one Dask chunk to the next."""
    return math.gcd(*lengths[:-1]) or sum(lengths)


def _is_fragmented(chunks: Sequence[Sequence[int]]) -> bool:
    """Tell whether Dask's chunks are so small, or so uneven, that the file's would be tiny."""
    return math.prod(map(_common_side, chunks)) < _FEWEST_CELLS


def _regular_sides(chunks: Sequence[Sequence[int]]) -> list[int]:
    """Return the sides of the largest chunk, multiplied from the last on until it is not tiny."""
    sides = [max(lengths) for lengths in chunks]
    for axis in reversed(range(len(sides))):
        factor = -(-_FEWEST_CELLS // math.prod(sides))
        sides[axis] = min(sides[axis] * factor, sum(chunks[axis]))
    return sides


def _file_chunk(chunks: Sequence[Sequence[int]]) -> tuple[int, ...]:
    """Return the shape of a file chunk of about the usual size: a square of one map, if it can."""
    shape: list[int] = []
    for axis in reversed(range(len(chunks))):
        wanted = max(_USUAL_CELLS // math.prod(shape), 1)
        if not shape and axis:
            wanted = max(_SIDE, wanted // math.prod(map(_common_side, chunks[:axis])))
        side = _common_side(chunks[axis])
        if len(chunks[axis]) == 1:
            shape.insert(0, math.ceil(side / math.ceil(side / wanted)))
        else:
            shape.insert(0, _nearest_divisor(side, wanted))
    return tuple(shape)


def _nearest_divisor(number: int, wanted: int) -> int:
    low = [factor for factor in range(1, math.isqrt(number) + 1) if number % factor == 0]
    divisors = [*low, *(number // factor for factor in low)]
    return min(divisors, key=lambda divisor: abs(math.log(divisor / wanted)))
