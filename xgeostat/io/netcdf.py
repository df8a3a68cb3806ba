"""Streaming a result into a NetCDF file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.io.writing import progress, replacing
from xgeostat.labels.crs import Labelled
from xgeostat.tiling.streaming import Window, stream
from xgeostat.tiling.workers import is_lazy


def to_netcdf(data: Labelled, path: str | os.PathLike[str]) -> None:
    """Write what xarray's own `to_netcdf` does, but from this process alone, one chunk at a time.

    So it works with any scheduler, with workers that share no disk, and if a worker dies. On a
    terminal a progress bar is shown. The file appears only when it is complete.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Anything that xarray can write. Each variable's ``encoding`` is followed.
    path : str or path-like
        The file to write.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> obs.geo.krige("zinc", target=obs.geo.grid(resolution=40)).geo.to_netcdf("zinc.nc")
    >>> import xarray as xr
    >>> list(xr.load_dataset("zinc.nc", decode_coords="all"))
    ['estimate', 'variance']
    """
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="values" if data.name is None else data.name)
    if not isinstance(data, xr.Dataset):
        raise DataError(f"to_netcdf needs a Dataset or DataArray, not {type(data).__name__}.")
    for name in (name for name in data.variables if "/" in str(name)):
        raise DataError(f"NetCDF allows no slash in a name. Use .rename on {name!r} first.")
    unlimited = [dim for dim in data.dims if dim in data.encoding.get("unlimited_dims", ())]
    with replacing(Path(path).expanduser().resolve()) as draft:
        # The lock of this process, which keeps out threads that read, rather than a cluster's.
        lock, writer = xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK, _Writer()
        store = xr.backends.NetCDF4DataStore.open(draft, "w", lock=lock)
        try:
            data.dump_to_store(store, writer=writer, unlimited_dims=unlimited)
            with progress(sum(source.size for source in writer.sources)) as bar:
                stream(writer.sources, [_VariableSink(target, bar) for target in writer.targets])
        finally:
            store.close()


@dataclass
class _Writer:
    """An array writer for xarray that stores arrays in memory at once, and defers Dask arrays."""

    sources: list[Any] = field(default_factory=list)
    targets: list[Any] = field(default_factory=list)

    def add(self, source: Any, target: Any) -> None:
        if is_lazy(source):
            self.sources.append(source)
            self.targets.append(target)
        else:
            target[...] = source


@dataclass(eq=False)
class _VariableSink:
    target: Any
    bar: Any

    def __setitem__(self, window: Window, values: NDArray[Any]) -> None:
        self.target[window] = values
        self.bar.update(values.size)
