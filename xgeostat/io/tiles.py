"""The tiles of a GeoTIFF, which tasks compress and one process appends.

GDAL can write only tiles that it compresses itself, which would leave all of that work to the one
process that has the file. So it writes the header of a file without tiles, and each task's tiles in
memory; they are put together here.
"""

import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import rasterio
from numpy.typing import NDArray

from xgeostat.tiling.streaming import Window

TILE = 256
LEVEL = 1  # the last digits of a float are noise, which higher levels cannot shrink either


def tile_profile(shape: tuple[int, ...], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return how bands of some shape are laid out and compressed."""
    return dict(zip(["count", "height", "width"], shape, strict=True)) | {
        "driver": "GTiff",
        "dtype": dtype,
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "interleave": "band",
        "photometric": "minisblack",
        "compress": "deflate",
        "predictor": 3 if dtype.kind == "f" else 2,
        "zlevel": LEVEL,
    }


def count_tiles(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return the tiles by band, row and column."""
    return shape[0], -(-shape[1] // TILE), -(-shape[2] // TILE)


class Compressed(NamedTuple):
    """A chunk's tiles, end to end, and their sizes by band, row and column."""

    data: bytes
    sizes: NDArray[np.int64]
    checksum: int


def compress(values: NDArray[Any], checked: bool) -> Compressed:
    """Encode bands that start at the corner of a tile."""
    sizes, parts = np.zeros(count_tiles(values.shape), np.int64), []
    profile = tile_profile(values.shape, values.dtype) | {"transform": rasterio.Affine.scale(2)}
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as file:
            file.write(values)
        whole = bytes(memory.getbuffer())
        with memory.open() as file:
            for band, row, column in np.ndindex(sizes.shape):
                names = (f"BLOCK_{item}_{column}_{row}" for item in ("OFFSET", "SIZE"))
                start, size = (int(file.get_tag_item(name, "TIFF", band + 1)) for name in names)
                parts.append(memoryview(whole)[start : start + size])
                sizes[band, row, column] = size
    return Compressed(b"".join(parts), sizes, checksum(values) if checked else 0)


def checksum(values: NDArray[Any]) -> int:
    """Digest some values as they would be read back."""
    if np.isnan(values.min()):  # in an empty tile GDAL writes a NaN of its own
        values = np.where(np.isnan(values), np.nan, values)
    return zlib.crc32(np.ascontiguousarray(values).data)


class Directory:
    """Where the tiles of a file lie."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._offsets, self._sizes = np.zeros((2, *count_tiles(shape)), np.int64)

    def append(self, file: BinaryIO, window: Window, chunk: Compressed) -> None:
        """Write a chunk at the end of the file."""
        own = window[0], *(slice(cut.start // TILE, -(-cut.stop // TILE)) for cut in window[1:])
        ends = file.tell() + chunk.sizes.cumsum().reshape(chunk.sizes.shape)
        self._offsets[own], self._sizes[own] = ends - chunk.sizes, chunk.sizes
        file.write(chunk.data)

    def enter(self, path: Path) -> None:
        """Complete the file's header."""
        import tifffile

        with tifffile.TiffFile(path, mode="r+b") as file:
            tags, kind = file.pages.first.tags, "Q" if file.is_bigtiff else "I"
            tags["TileOffsets"].overwrite(self._offsets.ravel().tolist(), dtype=kind)
            tags["TileByteCounts"].overwrite(self._sizes.ravel().tolist(), dtype=kind)
