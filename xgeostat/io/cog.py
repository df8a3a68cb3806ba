"""Making a Cloud Optimized GeoTIFF of a tiled file, one tile of one band at a time.

Before version 3.11 GDAL's own driver interleaves the bands by pixel, so its memory grows with
their number, and it resamples all bands alike. The layout here is that of its later
``INTERLEAVE=BAND``: https://gdal.org/en/stable/drivers/raster/cog.html
"""

import contextlib
import itertools
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import rasterio
import rasterio.windows
from numpy.typing import NDArray
from rasterio.enums import Resampling

from xgeostat.io.drafts import Draft
from xgeostat.io.tiles import TILE, appending_tiles, compress, open_header, tile_profile
from xgeostat.tiling.streaming import Window

#: By default GDAL would fill 5 % of the machine's memory with tiles that it has read.
_CACHE_BYTES = 2**24
_WINDOW = 2 * TILE
_CLASSIC_BYTES = 2**32

#: What GDAL calls the ghost area: how a reader knows the layout from the first bytes.
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nINTERLEAVE=BAND\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GHOST = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%b" % (len(_LAYOUT), _LAYOUT)
_LEADER = _TRAILER = 4

_SUBFILE_TYPE, _TILE_OFFSETS, _TILE_SIZES = 254, 324, 325
#: The tags of GeoTIFF, which only the full image has.
_GEOREFERENCING = {33550, 33922, 34264, 34735, 34736, 34737}
_LONG, _LONG8 = 4, 16


class _Tag(NamedTuple):
    kind: int
    length: int
    content: bytes


class _TiffImage(NamedTuple):
    """The full image or an overview, as a tiled file of its own."""

    path: Path
    tags: dict[int, _Tag]
    offsets: NDArray[np.int64]
    sizes: NDArray[np.int64]
    is_bigtiff: bool


def write_cog(tiled: Path, draft: Draft, holds_codes: Sequence[bool]) -> None:
    """Write a tiled file and its overviews to a draft. Bands of codes are not averaged."""
    methods = [Resampling.nearest if codes else Resampling.average for codes in holds_codes]
    with contextlib.ExitStack() as scratch, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        paths = [tiled]
        while True:
            with rasterio.open(paths[-1]) as source:
                if max(source.shape) <= TILE:
                    break
                paths.append(scratch.enter_context(draft.scratch()))
                _write_overview(source, methods, draft, paths[-1])
        images = [_read_image(path, is_overview=path != tiled) for path in paths]
        with draft.writing(), draft.path.open("wb") as file:
            file.write(_header(images))
            for image in reversed(images):
                _copy_tiles(image, file)


def _write_overview(source: Any, methods: Sequence[Any], draft: Draft, path: Path) -> None:
    """Write an open file at half its resolution."""
    shape = source.count, -(-source.height // 2), -(-source.width // 2)
    with rasterio.MemoryFile() as memory:
        open_header(memory, tile_profile(shape, np.dtype(source.dtypes[0]))).close()
        header = bytes(memory.getbuffer())
    down, across = source.height / shape[1], source.width / shape[2]
    with appending_tiles(draft, path, header, shape) as overview:
        for bands, rows, columns in _windows(shape):
            height, width = rows.stop - rows.start, columns.stop - columns.start
            area = columns.start * across, rows.start * down, width * across, height * down
            values = source.read(
                bands.stop,
                window=rasterio.windows.Window(*area),
                out_shape=(height, width),
                resampling=methods[bands.start],
            )
            overview.append((bands, rows, columns), compress(values[None]))


def _windows(shape: tuple[int, ...]) -> Iterator[Window]:
    cuts = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, (1, _WINDOW, _WINDOW), strict=True)
    )
    return itertools.product(*cuts)


def _read_image(path: Path, is_overview: bool) -> _TiffImage:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page, tags = file.pages.first, {}
        for tag in page.tags.values():
            if tag.code not in (_TILE_OFFSETS, _TILE_SIZES):
                file.filehandle.seek(tag.valueoffset)
                content = file.filehandle.read(tag.valuebytecount)
                tags[tag.code] = _Tag(int(tag.dtype), tag.count, content)
        if is_overview:
            tags = {code: tag for code, tag in tags.items() if code not in _GEOREFERENCING}
            tags[_SUBFILE_TYPE] = _numbers([1], _LONG)
        offsets, sizes = np.array([page.dataoffsets, page.databytecounts], np.int64)
        return _TiffImage(path, tags, offsets, sizes, file.is_bigtiff)


def _numbers(values: Any, kind: int) -> _Tag:
    return _Tag(
        kind, len(values), np.array(values).astype("<u4" if kind == _LONG else "<u8").tobytes()
    )


def _header(images: Sequence[_TiffImage]) -> bytes:
    """Return all that comes before the tiles, which follow from the smallest overview up."""
    strides = [_LEADER + image.sizes + _TRAILER for image in images]
    totals = [int(stride.sum()) for stride in strides]

    def pack(first_tile: int, big: bool) -> bytes:
        directories = []
        for level, (image, stride) in enumerate(zip(images, strides, strict=True)):
            offsets = first_tile + sum(totals[level + 1 :]) + stride.cumsum() - stride + _LEADER
            tiles = {
                _TILE_OFFSETS: _numbers(offsets, _LONG8 if big else _LONG),
                _TILE_SIZES: _numbers(image.sizes, _LONG),
            }
            directories.append(image.tags | tiles)
        return _pack_directories(directories, big)

    big = images[0].is_bigtiff or len(pack(0, True)) + sum(totals) >= _CLASSIC_BYTES
    return pack(len(pack(0, big)), big)  # its length does not depend on the offsets in it


def _pack_directories(directories: Sequence[dict[int, _Tag]], big: bool) -> bytes:
    """Return a TIFF's signature, ghost area and image file directories, and their long values."""
    signature, count, word = (b"II+\0\x08\0\0\0", "Q", "Q") if big else (b"II*\0", "H", "I")
    width = struct.calcsize(word)
    entry, pointer = struct.Struct(f"<HH{word}{width}s"), struct.Struct(f"<{word}")
    ghost = _padded(_GHOST)
    lengths = [struct.calcsize(count) + len(tags) * entry.size + width for tags in directories]
    *starts, end = itertools.accumulate(lengths, initial=len(signature) + width + len(ghost))
    # The long lists of tiles come last, so that a reader's first request gets all the rest.
    long = sorted(
        (code in (_TILE_OFFSETS, _TILE_SIZES), level, code)
        for level, tags in enumerate(directories)
        for code, tag in tags.items()
        if len(tag.content) > width
    )
    values, pointers = bytearray(), {}
    for _, level, code in long:
        pointers[level, code] = pointer.pack(end + len(values))
        values += _padded(directories[level][code].content)
    parts = [signature, pointer.pack(starts[0]), ghost]
    for level, (tags, following) in enumerate(zip(directories, [*starts[1:], 0], strict=True)):
        parts.append(struct.pack(f"<{count}", len(tags)))
        for code, (kind, length, content) in sorted(tags.items()):
            parts.append(entry.pack(code, kind, length, pointers.get((level, code), content)))
        parts.append(pointer.pack(following))
    return b"".join([*parts, values])


def _padded(content: bytes) -> bytes:
    """Pad to an even length, since what a TIFF points to must start on a word."""
    return content + b"\0" * (len(content) % 2)


def _copy_tiles(image: _TiffImage, file: BinaryIO) -> None:
    """Append an image's tiles by band, row and column, each with its leader and its trailer."""
    with image.path.open("rb") as source:
        for offset, size in zip(image.offsets, image.sizes, strict=True):
            source.seek(offset)
            tile = source.read(size)
            file.writelines([struct.pack("<I", size), tile, tile[-_TRAILER:]])
