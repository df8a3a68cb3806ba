"""Streaming a raster into a GeoTIFF."""

import contextlib
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import rasterio.windows
from numpy.typing import NDArray
from tqdm import tqdm

from xgeostat.io.atomic import replacing
from xgeostat.spatial.bands import Bands, read_bands
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.results import MODEL_ATTRIBUTE, MODELS_ATTRIBUTE
from xgeostat.tiling.streaming import Window, stack_bands, stream

_TILE = 256
_CACHE_BYTES = 2**26  # by default GDAL would fill 5 % of the machine's memory with finished tiles
_COMPRESSION = {"compress": "deflate", "bigtiff": "if_safer", "num_threads": "all_cpus"}
_LEVEL = 1  # the last digits of a float are noise, which higher levels cannot shrink either
_COG = {"driver": "COG", "predictor": "yes", "level": _LEVEL}

Checksums = list[tuple[Window, int]]


def to_geotiff(data: Labelled, path: str | os.PathLike[str], *, cog: bool = False) -> None:
    """Write a raster as a tiled, compressed, north-up GeoTIFF, one chunk at a time.

    Each variable becomes a named band, ``estimate`` first, and further dims such as z give a band
    per step. Floats have NaN as nodata. On a terminal a progress bar is shown. The file appears
    only when it is complete and has been read back, so a failure leaves an earlier one as it was.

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
    bands = read_bands(data)
    tags = {
        name: data.attrs[name] for name in (MODEL_ATTRIBUTE, MODELS_ATTRIBUTE) if name in data.attrs
    }
    path = Path(path).expanduser().resolve()
    with replacing(path) as draft, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        # The COG driver cannot be written to in parts, so it converts a finished file.
        tiled = draft.with_name("tiled.tif") if cog else draft
        checksums = _write(bands, tags, tiled)
        with _blaming_the_disk(path):
            if cog:
                resampling = "nearest" if any(bands.legends) else "average"  # codes have no mean
                rasterio.shutil.copy(tiled, draft, resampling=resampling, **_COG, **_COMPRESSION)
            _verify(draft, checksums)
    for suffix in ".aux.xml", ".ovr":  # GDAL would show the old file's statistics and overviews
        path.with_name(path.name + suffix).unlink(missing_ok=True)


def _write(bands: Bands, tags: dict[str, str], path: Path) -> Checksums:
    array = stack_bands(bands.arrays, _TILE)
    array = array.astype(_storable(array.dtype))
    floats = array.dtype.kind == "f"
    profile = {
        "driver": "GTiff",
        "count": array.shape[0],
        "height": array.shape[1],
        "width": array.shape[2],
        "dtype": array.dtype,
        "nodata": np.nan if floats else None,
        "crs": bands.crs and bands.crs.to_wkt(),
        "transform": rasterio.Affine.from_gdal(*bands.transform),
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "interleave": "band",
        "photometric": "minisblack",
        "predictor": 3 if floats else 2,
        "zlevel": _LEVEL,
    }
    with (
        rasterio.open(path, "w", **profile, **_COMPRESSION) as file,
        tqdm(
            total=array.size, desc="Writing", unit=" values", unit_scale=True, disable=None
        ) as bar,
    ):
        file.descriptions, file.units = bands.names, bands.units
        file.update_tags(**tags)
        for number, legend in enumerate(bands.legends, 1):
            file.update_tags(number, **legend)
        sink = _Sink(file, bar, [])
        stream([array], [sink])
    return sink.checksums


def _storable(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("=")


@dataclass(eq=False)
class _Sink:
    file: Any
    bar: Any
    checksums: Checksums

    def __setitem__(self, window: Window, values: NDArray[Any]) -> None:
        self.file.write(values, **_select(window))
        self.checksums.append((window, _checksum(values)))
        self.bar.update(values.size)


def _select(window: Window) -> dict[str, Any]:
    bands, rows, columns = window
    indexes = list(range(bands.start + 1, bands.stop + 1))
    return {"indexes": indexes, "window": rasterio.windows.Window.from_slices(rows, columns)}


def _checksum(values: NDArray[Any]) -> int:
    if values.dtype.kind == "f":  # in an empty tile GDAL writes a NaN of its own
        values = np.where(np.isnan(values), np.nan, values)
    return zlib.crc32(np.ascontiguousarray(values).data)


def _verify(path: Path, checksums: Checksums) -> None:
    """Read the file back: when a disk fills up, GDAL drops tiles and raises nothing."""
    with rasterio.open(path, num_threads="all_cpus") as file:
        for window, checksum in checksums:
            if _checksum(file.read(**_select(window))) != checksum:
                raise OSError("It reads back with other values.")


@contextlib.contextmanager
def _blaming_the_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # rasterio lets GDAL's errors through, which have no public base
        raise OSError(f"{path} could not be written in full. Is the disk full?") from error
