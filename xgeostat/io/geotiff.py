"""Streaming a raster into a GeoTIFF, whose tiles Dask tasks compress and one process appends."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rasterio
from numpy.typing import NDArray

from xgeostat.data.results import MODEL_ATTRIBUTE, MODELS_ATTRIBUTE
from xgeostat.errors import SizeError
from xgeostat.io.cog import write_cog
from xgeostat.io.drafts import Draft, replacing
from xgeostat.io.tiles import TILE, TiledFile, appending_tiles, compress, open_header, tile_profile
from xgeostat.io.writing import progress, storable
from xgeostat.labels.crs import Labelled
from xgeostat.labels.raster_bands import RasterBands, extract_bands
from xgeostat.tiling.streaming import Window, as_parcels, stack_bands, stream

_MOST_BANDS = 2**16 - 1


def to_geotiff(data: Labelled, path: str | os.PathLike[str], *, cog: bool = False) -> None:
    """Write a raster as a tiled and compressed GeoTIFF, one chunk at a time.

    Each variable becomes a named band, ``estimate`` first, and other dims such as z give a band
    per step. Floats have NaN as nodata. On a terminal a progress bar is shown. The file appears
    only when it is complete, so a failure leaves an earlier one as it was. A CRS that a GeoTIFF
    cannot hold, such as a rotated pole, goes into a file beside it that ends in ``.aux.xml``.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        An evenly spaced grid, with its axes in any order and direction. It is written north up,
        and a rotated one with its affine transform.
    path : str or path-like
        The file to write, or an fsspec URL such as "s3://bucket/zinc.tif".
    cog : bool, default False
        Write a Cloud Optimized GeoTIFF, with overviews: averages, or for integers and flags the
        nearest cell. This takes a second pass, and room for a second copy of the file.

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
    if len(bands.names) > _MOST_BANDS:
        raise SizeError(
            f"A GeoTIFF holds {_MOST_BANDS:,} bands, not {len(bands.names):,}. Use .to_netcdf."
        )
    tags = {
        name: data.attrs[name] for name in (MODEL_ATTRIBUTE, MODELS_ATTRIBUTE) if name in data.attrs
    }
    with replacing(path) as draft:
        if not cog:
            _write(bands, tags, draft, draft.path)
            return
        # A COG's tiles lie in order, after its overviews, so it is made from a finished file.
        with draft.scratch() as tiled:
            _write(bands, tags, draft, tiled)
            write_cog(tiled, draft, bands.codes)


def _write(bands: RasterBands, tags: dict[str, str], draft: Draft, path: Path) -> None:
    """Compute the bands into a tiled file, which is the draft or a scratch file of it."""
    array = stack_bands(bands.arrays, TILE)
    array = array.astype(storable(array.dtype))
    header = _header(bands, tags, tile_profile(array.shape, array.dtype))
    if bands.crs and not _has_crs(header):
        draft.sidecars[".aux.xml"] = _crs_sidecar(bands.crs.to_wkt())
    with appending_tiles(draft, path, header, array.shape) as file, progress(array.size) as bar:
        stream([as_parcels(compress, array)], [_TileSink(file, bar)])


def _header(bands: RasterBands, tags: dict[str, str], layout: dict[str, Any]) -> bytes:
    """Return a GeoTIFF of the bands that has their labels, but no tiles yet."""
    profile = layout | {
        "crs": bands.crs and bands.crs.to_wkt(),
        "transform": rasterio.Affine.from_gdal(*bands.transform),
    }
    with rasterio.MemoryFile() as memory:
        with open_header(memory, profile) as file:
            file.descriptions, file.units = bands.names, bands.units
            file.update_tags(**tags)
            for number, legend in enumerate(bands.legends, 1):
                file.update_tags(number, **legend)
        return bytes(memory.getbuffer())


def _has_crs(header: bytes) -> bool:
    """Tell whether GDAL could express the CRS in GeoTIFF keys."""
    with rasterio.MemoryFile(header) as memory, memory.open() as file:
        return bool(file.crs)


def _crs_sidecar(wkt: str) -> bytes:
    """Return the ``.aux.xml`` in which GDAL looks for a CRS."""
    root = ElementTree.Element("PAMDataset")
    ElementTree.SubElement(root, "SRS").text = wkt
    return ElementTree.tostring(root, "unicode").encode()


@dataclass(eq=False)
class _TileSink:
    file: TiledFile
    bar: Any

    def __setitem__(self, window: Window, parcel: NDArray[Any]) -> None:
        self.file.append(window, parcel.item())
        self.bar.update(math.prod(cut.stop - cut.start for cut in window))
