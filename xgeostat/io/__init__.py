"""Reading samples from files and writing results to them."""

from xgeostat.io.geotiff import to_geotiff
from xgeostat.io.gslib import to_gslib
from xgeostat.io.netcdf import to_netcdf
from xgeostat.io.tables.api import read_points
from xgeostat.io.tables.gslib import read_gslib_grid
from xgeostat.io.vtk import to_vtk

__all__ = ["read_gslib_grid", "read_points", "to_geotiff", "to_gslib", "to_netcdf", "to_vtk"]
