"""Tiled TIFF files whose tiles are compressed anywhere, and appended by one process.

GDAL can write only tiles that it compresses itself, which would leave all of that work to the one
process that has the file. It also drops tiles without an error when a disk fills up. So GDAL
writes only to memory: the header of a file without tiles, and the tiles of each chunk.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import rasterio
from numpy.typing import NDArray

from xgeostat.io.drafts import Draft
from xgeostat.tiling.streaming import Window

TILE = 256
_LEVEL = 1  # the last digits of a float are noise, which higher levels cannot shrink either


def tile_profile(shape: tuple[int, ...], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return rasterio's profile of the tiling and the compression, for bands of this shape."""
    return dict(zip(["count", "height", "width"], shape, strict=True)) | {
        "driver": "GTiff",
        "dtype": dtype,
        "nodata": np.nan if dtype.kind == "f" else None,
        "transform": rasterio.Affine.scale(2),  # without one, rasterio warns
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "interleave": "band",
        "photometric": "minisblack",
        "compress": "deflate",
        "predictor": 3 if dtype.kind == "f" else 2,
        "zlevel": _LEVEL,
        "endianness": "little",
    }


def open_header(memory: Any, profile: dict[str, Any]) -> Any:
    """Open a file in memory that will hold no tiles, and is a BigTIFF if they may need one."""
    return rasterio.open(memory.name, "w", bigtiff="if_safer", sparse_ok=True, **profile)


def _count_tiles(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return the number of bands, of rows of tiles and of columns of tiles."""
    return shape[0], -(-shape[1] // TILE), -(-shape[2] // TILE)


class CompressedChunk(NamedTuple):
    """A chunk's tiles, end to end, and their sizes by band, row and column."""

    data: bytes
    sizes: NDArray[np.int64]


def compress(values: NDArray[Any]) -> CompressedChunk:
    """Compress a chunk of bands that starts at the corner of a tile."""
    sizes, parts = np.zeros(_count_tiles(values.shape), np.int64), []
    profile = tile_profile((1, *values.shape[1:]), values.dtype)
    # One band at a time, since GDAL keeps a whole tile of each, however few cells it has.
    for band, plane in enumerate(values):
        with rasterio.MemoryFile() as memory:
            with memory.open(**profile) as file:
                file.write(plane[None])
            whole = bytes(memory.getbuffer())
            with memory.open() as file:
                for row, column in np.ndindex(sizes.shape[1:]):
                    names = (f"BLOCK_{item}_{column}_{row}" for item in ("OFFSET", "SIZE"))
                    start, size = (int(file.get_tag_item(name, "TIFF", 1)) for name in names)
                    parts.append(memoryview(whole)[start : start + size])
                    sizes[band, row, column] = size
    return CompressedChunk(b"".join(parts), sizes)


class TiledFile:
    """A file that compressed chunks are appended to, with the offset and the size of each tile."""

    def __init__(self, file: BinaryIO, shape: tuple[int, ...], draft: Draft) -> None:
        self._file, self._draft = file, draft
        self.offsets, self.sizes = np.zeros((2, *_count_tiles(shape)), np.int64)

    def append(self, window: Window, chunk: CompressedChunk) -> None:
        """Store the tiles of a window of bands, rows and columns."""
        tiles = window[0], *(slice(cut.start // TILE, -(-cut.stop // TILE)) for cut in window[1:])
        with self._draft.writing():
            ends = self._file.tell() + chunk.sizes.cumsum().reshape(chunk.sizes.shape)
            self._file.write(chunk.data)
        self.offsets[tiles], self.sizes[tiles] = ends - chunk.sizes, chunk.sizes


@contextlib.contextmanager
def appending_tiles(
    draft: Draft, path: Path, header: bytes, shape: tuple[int, ...]
) -> Iterator[TiledFile]:
    """Start a draft or a scratch file of it with a header, and list its tiles there at the end."""
    import tifffile

    with contextlib.ExitStack() as stack:
        with draft.writing():
            file = path.open("wb")
            stack.callback(_close, file, draft)
            file.write(header)
        yield (tiled := TiledFile(file, shape, draft))
    with draft.writing(), tifffile.TiffFile(path, mode="r+b") as tiff:
        tags, kind = tiff.pages.first.tags, "Q" if tiff.is_bigtiff else "I"
        tags["TileOffsets"].overwrite(tiled.offsets.ravel().tolist(), dtype=kind)
        tags["TileByteCounts"].overwrite(tiled.sizes.ravel().tolist(), dtype=kind)
        tiff.filehandle.flush()  # tifffile hides an error on closing


def _close(file: BinaryIO, draft: Draft) -> None:
    with draft.writing():
        file.close()
