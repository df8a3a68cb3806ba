"""Reading samples from files and writing results to them."""

from xgeostat.io.geotiff import to_geotiff
from xgeostat.io.netcdf import to_netcdf
from xgeostat.io.tables import read_points

__all__ = ["read_points", "to_geotiff", "to_netcdf"]
