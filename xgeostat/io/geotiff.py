"""Streaming a raster into a GeoTIFF, whose tiles Dask tasks compress and one process appends.

GDAL can write only tiles that it compresses itself, which would leave all of that work to the one
process that has the file. So GDAL writes the header of a file without tiles, and each task's tiles
in memory; they are put together here.
"""

import contextlib
import functools
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
import rasterio.windows
from numpy.typing import NDArray

from xgeostat.data.results import MODEL_ATTRIBUTE, MODELS_ATTRIBUTE
from xgeostat.io.writing import progress, replacing
from xgeostat.labels.crs import Labelled
from xgeostat.labels.raster_bands import RasterBands, extract_bands
from xgeostat.tiling.streaming import Window, as_parcels, stack_bands, stream

_TILE = 256
_LEVEL = 1  # the last digits of a float are noise, which higher levels cannot shrink either
_CACHE_BYTES = 2**26  # by default GDAL would fill 5 % of the machine's memory with finished tiles
_COG = {"driver": "COG", "compress": "deflate", "predictor": "yes", "level": _LEVEL}
_COG |= {"bigtiff": "if_safer", "num_threads": "all_cpus"}

Checksums = list[tuple[Window, int]]


def to_geotiff(data: Labelled, path: str | os.PathLike[str], *, cog: bool = False) -> None:
    """Write a raster as a tiled, compressed, north-up GeoTIFF, one chunk at a time.

    Each variable becomes a named band, ``estimate`` first, and other dims such as z give a band
    per step. Floats have NaN as nodata. On a terminal a progress bar is shown. The file appears
    only when it is complete, so a failure leaves an earlier one as it was.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        An evenly spaced grid, with its axes in any order and direction.
    path : str or path-like
        The file to write.
    cog : bool, default False
        Write a Cloud Optimized GeoTIFF, with overviews. This takes a second pass, and room for
        a second copy of the file.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> obs.geo.krige("zinc", target=obs.geo.grid(resolution=40)).geo.to_geotiff("zinc.tif")
    >>> import rasterio
    >>> with rasterio.open("zinc.tif") as file:
    ...     print(file.descriptions, file.crs, file.res)
    ('estimate', 'variance') EPSG:28992 (40.0, 40.0)
    """
    bands = extract_bands(data)
    tags = {
        name: data.attrs[name] for name in (MODEL_ATTRIBUTE, MODELS_ATTRIBUTE) if name in data.attrs
    }
    path = Path(path).expanduser().resolve()
    with replacing(path) as draft, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        # The COG driver cannot be written to in parts, so it converts a finished file.
        tiled = draft.with_name("tiled.tif") if cog else draft
        checksums = _write(bands, tags, tiled, path, checked=cog)
        if cog:
            resampling = "nearest" if any(bands.legends) else "average"  # codes have no mean
            with _blaming_the_disk(path):
                rasterio.shutil.copy(tiled, draft, resampling=resampling, **_COG)
                _verify(draft, checksums)
    for suffix in ".aux.xml", ".ovr":  # GDAL would show the old file's statistics and overviews
        path.with_name(path.name + suffix).unlink(missing_ok=True)


def _write(
    bands: RasterBands, tags: dict[str, str], draft: Path, destination: Path, checked: bool
) -> Checksums:
    """Write the tiled file `draft`. Errors name its `destination`."""
    array = stack_bands(bands.arrays, _TILE)
    array = array.astype(_storable(array.dtype))
    with _blaming_the_disk(destination):
        _write_header(bands, tags, draft, _tile_profile(array.shape, array.dtype))
    parcels = as_parcels(functools.partial(_compress, checked=checked), array)
    with draft.open("ab") as file, progress(array.size) as bar:
        sink = _TileSink(file, array.shape, bar, destination)
        try:
            stream([parcels], [sink])
        finally:
            with _blaming_the_disk(destination):
                file.close()
    with _blaming_the_disk(destination):
        sink.complete_header(draft)
    return sink.checksums


def _write_header(
    bands: RasterBands, tags: dict[str, str], path: Path, layout: dict[str, Any]
) -> None:
    profile = layout | {
        "nodata": np.nan if layout["dtype"].kind == "f" else None,
        "crs": bands.crs and bands.crs.to_wkt(),
        "transform": rasterio.Affine.from_gdal(*bands.transform),
    }
    with rasterio.open(path, "w", bigtiff="if_safer", sparse_ok=True, **profile) as file:
        file.descriptions, file.units = bands.names, bands.units
        file.update_tags(**tags)
        for number, legend in enumerate(bands.legends, 1):
            file.update_tags(number, **legend)


def _storable(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("=")


class _TileSink:
    """Appends compressed chunks to a file, and notes the offset and the size of each tile."""

    def __init__(self, file: BinaryIO, shape: tuple[int, ...], bar: Any, destination: Path) -> None:
        self._file, self._bar, self._destination = file, bar, destination
        self._offsets, self._sizes = np.zeros((2, *_count_tiles(shape)), np.int64)
        self.checksums: Checksums = []

    def __setitem__(self, window: Window, parcel: NDArray[Any]) -> None:
        chunk: _CompressedChunk = parcel.item()
        tiles = window[0], *(slice(cut.start // _TILE, -(-cut.stop // _TILE)) for cut in window[1:])
        with _blaming_the_disk(self._destination):
            ends = self._file.tell() + chunk.sizes.cumsum().reshape(chunk.sizes.shape)
            self._file.write(chunk.data)
        self._offsets[tiles], self._sizes[tiles] = ends - chunk.sizes, chunk.sizes
        self.checksums.append((window, chunk.checksum))
        self._bar.update(math.prod(cut.stop - cut.start for cut in window))

    def complete_header(self, path: Path) -> None:
        """Enter the offsets and the sizes of the tiles in the header of the closed file."""
        import tifffile

        with tifffile.TiffFile(path, mode="r+b") as file:
            tags, kind = file.pages.first.tags, "Q" if file.is_bigtiff else "I"
            tags["TileOffsets"].overwrite(self._offsets.ravel().tolist(), dtype=kind)
            tags["TileByteCounts"].overwrite(self._sizes.ravel().tolist(), dtype=kind)


def _verify(path: Path, checksums: Checksums) -> None:
    """Read the file back: when a disk fills up, GDAL drops tiles and raises nothing."""
    with rasterio.open(path, num_threads="all_cpus") as file:
        for (bands, rows, columns), checksum in checksums:
            indexes = list(range(bands.start + 1, bands.stop + 1))
            window = rasterio.windows.Window.from_slices(rows, columns)
            if _checksum(file.read(indexes, window=window)) != checksum:
                raise OSError("It reads back with other values.")


@contextlib.contextmanager
def _blaming_the_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # rasterio lets GDAL's errors through, which have no public base
        raise OSError(f"{path} could not be written in full. Is the disk full?") from error


def _tile_profile(shape: tuple[int, ...], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return rasterio's profile of the tiling and the compression, for bands of this shape."""
    return dict(zip(["count", "height", "width"], shape, strict=True)) | {
        "driver": "GTiff",
        "dtype": dtype,
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "interleave": "band",
        "photometric": "minisblack",
        "compress": "deflate",
        "predictor": 3 if dtype.kind == "f" else 2,
        "zlevel": _LEVEL,
    }


def _count_tiles(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return the number of bands, of rows of tiles and of columns of tiles."""
    return shape[0], -(-shape[1] // _TILE), -(-shape[2] // _TILE)


class _CompressedChunk(NamedTuple):
    """A chunk's tiles, end to end, and their sizes by band, row and column."""

    data: bytes
    sizes: NDArray[np.int64]
    checksum: int


def _compress(values: NDArray[Any], checked: bool) -> _CompressedChunk:
    """Compress a chunk of bands that starts at the corner of a tile."""
    sizes, parts = np.zeros(_count_tiles(values.shape), np.int64), []
    profile = _tile_profile(values.shape, values.dtype) | {"transform": rasterio.Affine.scale(2)}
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
    return _CompressedChunk(b"".join(parts), sizes, _checksum(values) if checked else 0)


def _checksum(values: NDArray[Any]) -> int:
    """Return the CRC-32 of values as they would be read back."""
    if np.isnan(values.min()):  # in an empty tile GDAL writes a NaN of its own
        values = np.where(np.isnan(values), np.nan, values)
    return zlib.crc32(np.ascontiguousarray(values).data)
