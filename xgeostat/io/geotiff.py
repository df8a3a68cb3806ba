"""Streaming a raster into a GeoTIFF."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import rasterio
import rasterio.shutil
import rasterio.windows
from numpy.typing import NDArray

from xgeostat.data.results import MODEL_ATTRIBUTE, MODELS_ATTRIBUTE
from xgeostat.io import tiles
from xgeostat.io.atomic import replacing
from xgeostat.io.progress import progress
from xgeostat.labels.crs import Labelled
from xgeostat.labels.raster_bands import RasterBands, extract_bands
from xgeostat.tiling.streaming import Window, as_parcels, stack_bands, stream

_CACHE_BYTES = 2**26  # by default GDAL would fill 5 % of the machine's memory with finished tiles
_COG = {"driver": "COG", "compress": "deflate", "predictor": "yes", "level": tiles.LEVEL}
_COG |= {"bigtiff": "if_safer", "num_threads": "all_cpus"}

Checksums = list[tuple[Window, int]]


def to_geotiff(data: Labelled, path: str | os.PathLike[str], *, cog: bool = False) -> None:
    """Write a raster as a tiled, compressed, north-up GeoTIFF, one chunk at a time.

    Each variable becomes a named band, ``estimate`` first, and further dims such as z give a band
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
        checksums = _write(bands, tags, tiled, functools.partial(_blaming_the_disk, path), cog)
        if cog:
            resampling = "nearest" if any(bands.legends) else "average"  # codes have no mean
            with _blaming_the_disk(path):
                rasterio.shutil.copy(tiled, draft, resampling=resampling, **_COG)
                _verify(draft, checksums)
    for suffix in ".aux.xml", ".ovr":  # GDAL would show the old file's statistics and overviews
        path.with_name(path.name + suffix).unlink(missing_ok=True)


def _write(
    bands: RasterBands, tags: dict[str, str], path: Path, guard: Any, checked: bool
) -> Checksums:
    array = stack_bands(bands.arrays, tiles.TILE)
    array = array.astype(_storable(array.dtype))
    with guard():
        _write_header(bands, tags, path, tiles.tile_profile(array.shape, array.dtype))
    parcels = as_parcels(functools.partial(tiles.compress, checked=checked), array)
    with path.open("ab") as file, progress(array.size) as bar:
        sink = _TileSink(file, tiles.Directory(array.shape), bar, guard, [])
        try:
            stream([parcels], [sink])
        finally:
            with guard():
                file.close()
    with guard():
        sink.directory.enter(path)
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


@dataclass(eq=False)
class _TileSink:
    file: BinaryIO
    directory: tiles.Directory
    bar: Any
    #: Makes a context that words an error of the disk.
    guard: Any
    checksums: Checksums

    def __setitem__(self, window: Window, parcel: NDArray[Any]) -> None:
        with self.guard():
            self.directory.append(self.file, window, chunk := parcel.item())
        self.checksums.append((window, chunk.checksum))
        self.bar.update(math.prod(cut.stop - cut.start for cut in window))


def _select(window: Window) -> dict[str, Any]:
    bands, rows, columns = window
    indexes = list(range(bands.start + 1, bands.stop + 1))
    return {"indexes": indexes, "window": rasterio.windows.Window.from_slices(rows, columns)}


def _verify(path: Path, checksums: Checksums) -> None:
    """Read the file back: when a disk fills up, GDAL drops tiles and raises nothing."""
    with rasterio.open(path, num_threads="all_cpus") as file:
        for window, checksum in checksums:
            if tiles.checksum(file.read(**_select(window))) != checksum:
                raise OSError("It reads back with other values.")


@contextlib.contextmanager
def _blaming_the_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # rasterio lets GDAL's errors through, which have no public base
        raise OSError(f"{path} could not be written in full. Is the disk full?") from error
