"""Warning of a result's name that Zarr would take for a path."""

import importlib.util
from collections.abc import Hashable

from xgeostat.errors import warn


def warn_if_lost_in_zarr(name: Hashable) -> None:
    """Warn that a name has a slash, unless Zarr is not installed.

    xarray's `to_zarr` puts such a variable into a nested group, and says nothing.
    """
    if {"/", "\\"} & set(str(name)) and importlib.util.find_spec("zarr"):
        warn(
            f"The result is named {name!r}, which Zarr takes for a path: after .to_zarr it would "
            "be missing from what open_zarr shows. Rename the variable if you write Zarr. "
            ".geo.to_netcdf and .geo.to_geotiff keep it."
        )
