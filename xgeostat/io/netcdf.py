"""Streaming a result into a NetCDF file."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.io.drafts import Draft, replacing
from xgeostat.io.netcdf_chunks import with_compression
from xgeostat.io.netcdf_conventions import as_dataset, with_cf_text, with_utc_times
from xgeostat.io.netcdf_names import with_legal_names
from xgeostat.io.writing import progress
from xgeostat.labels.crs import Labelled
from xgeostat.tiling.streaming import Window, stream
from xgeostat.tiling.workers import is_lazy

_CACHE_BYTES = 2**10  # a size of 0 would mean the default
_PROBE_BYTES = 2**22


def to_netcdf(data: Labelled, path: str | os.PathLike[str]) -> None:
    """Write a compressed NetCDF file from this process alone, one chunk at a time.

    So it works with any scheduler, with workers that share no disk, and if a worker dies. On a
    terminal a progress bar is shown. The file appears only when it is complete.

    A name that NetCDF forbids becomes a CF name: "Zn (mg/kg)" is stored as ``Zn_mg_kg``, with the
    original in its ``long_name``.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Anything that xarray can write. Each variable's ``encoding`` is followed, so
        ``zlib=False`` there leaves it uncompressed.
    path : str or path-like
        The file to write, or an fsspec URL such as "s3://bucket/zinc.nc".

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> obs.geo.krige("zinc", target=obs.geo.grid(resolution=40)).geo.to_netcdf("zinc.nc")
    >>> import xarray as xr
    >>> list(xr.load_dataset("zinc.nc", decode_coords="all"))
    ['estimate', 'variance']
    """
    if isinstance(data, xr.DataArray):
        data = as_dataset(data)
    if not isinstance(data, xr.Dataset):
        raise DataError(f"to_netcdf needs a Dataset or DataArray, not {type(data).__name__}.")
    data = with_compression(with_cf_text(with_legal_names(with_utc_times(data))))
    unlimited = [dim for dim in data.dims if dim in data.encoding.get("unlimited_dims", ())]
    with replacing(path) as draft, _open_store(draft) as store:
        writer = _Writer()
        with _finding_the_cause(draft):
            data.dump_to_store(store, writer=writer, unlimited_dims=unlimited)
        with progress(sum(source.size for source in writer.sources)) as bar:
            stream(writer.sources, [_VariableSink(target, bar, draft) for target in writer.targets])


@contextlib.contextmanager
def _open_store(draft: Draft) -> Iterator[Any]:
    # The lock of this process, which keeps out threads that read, rather than a cluster's.
    lock = xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK
    with _finding_the_cause(draft):
        store = xr.backends.NetCDF4DataStore.open(draft.path, "w", lock=lock)
    try:
        yield store
    except BaseException:
        with contextlib.suppress(RuntimeError, OSError):  # the first error says more
            store.close()
        raise
    with _finding_the_cause(draft):
        store.close()


@contextlib.contextmanager
def _finding_the_cause(draft: Draft) -> Iterator[None]:
    """Ask the system why a write failed, since netCDF says only "HDF error" if a disk is full.

    If more can still be added to the draft, the disk is not to blame and the error stands.
    """
    try:
        yield
    except (RuntimeError, OSError):
        with draft.writing(), draft.path.open("ab") as file:
            file.write(os.urandom(_PROBE_BYTES))
        raise


@dataclass
class _Writer:
    """An array writer for xarray that stores arrays in memory at once, and defers Dask arrays."""

    sources: list[Any] = field(default_factory=list)
    targets: list[Any] = field(default_factory=list)

    def add(self, source: Any, target: Any) -> None:
        _limit_cache(target, source.chunks if is_lazy(source) else ())
        if is_lazy(source):
            self.sources.append(source)
            self.targets.append(target)
        else:
            target[...] = source


def _limit_cache(target: Any, chunks: Sequence[Sequence[int]]) -> None:
    """Keep HDF5 from holding 64 MB of each variable, if every file chunk is written at once."""
    with target.datastore.lock:
        variable = target.get_array(needs_lock=False)
        if (sides := variable.chunking()) == "contiguous":
            return
        pairs = zip(chunks, sides, strict=False)
        if not any(length % side for lengths, side in pairs for length in lengths[:-1]):
            variable.set_var_chunk_cache(size=_CACHE_BYTES)


@dataclass(eq=False)
class _VariableSink:
    target: Any
    bar: Any
    draft: Draft

    def __setitem__(self, window: Window, values: NDArray[Any]) -> None:
        with _finding_the_cause(self.draft):
            self.target[window] = values
        self.bar.update(values.size)
