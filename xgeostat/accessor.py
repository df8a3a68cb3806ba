"""The ``.geo`` accessor, which forwards to the public functions."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xgeostat.data.grids import grid
from xgeostat.data.results import attached_model
from xgeostat.inference import autofit, autokrige, fit_bayes, fit_likelihood
from xgeostat.io import to_geotiff, to_gslib, to_netcdf, to_vtk
from xgeostat.kriging import cross_validate, krige
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import attached_convergence, attached_record
from xgeostat.plotting import plot
from xgeostat.simulation import simulate
from xgeostat.transforms import back_transform, boxcox, decluster, grade_tonnage, nscore, zonal_mean
from xgeostat.variography import fit, variogram, variogram_cloud, variogram_map

Options = ParamSpec("Options")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Any, Options], Result],
) -> Callable[Concatenate["GeoAccessor", Options], Result]:
    """Make a method with the function's own signature and docstring."""

    @functools.wraps(function)
    def method(self: "GeoAccessor", /, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        return function(self._data, *args, **kwargs)

    return method


class GeoAccessor:
    """Geostatistics on a Dataset or DataArray. Each method is also a function in `xgeostat`."""

    def __init__(self, data: Labelled) -> None:
        self._data = data

    grid = _method(grid)
    autokrige = _method(autokrige)
    autofit = _method(autofit)
    variogram = _method(variogram)
    variogram_map = _method(variogram_map)
    variogram_cloud = _method(variogram_cloud)
    fit = _method(fit)
    fit_likelihood = _method(fit_likelihood)
    fit_bayes = _method(fit_bayes)
    krige = _method(krige)
    cross_validate = _method(cross_validate)
    simulate = _method(simulate)
    decluster = _method(decluster)
    nscore = _method(nscore)
    boxcox = _method(boxcox)
    back_transform = _method(back_transform)
    zonal_mean = _method(zonal_mean)
    grade_tonnage = _method(grade_tonnage)
    plot = _method(plot)
    to_geotiff = _method(to_geotiff)
    to_netcdf = _method(to_netcdf)
    to_vtk = _method(to_vtk)
    to_gslib = _method(to_gslib)

    @property
    def model(self) -> Any:
        """The variogram model that this result was made with.

        If its indicators had different models, this is a dict of them by threshold or category.

        Examples
        --------
        >>> obs = xg.datasets.meuse()
        >>> obs.geo.krige("zinc", target=obs, model=xg.Linear(slope=150)).geo.model
        Linear(slope=150)
        """
        return attached_model(self._data)

    @property
    def transform(self) -> Any:
        """The `Anamorphosis` or `BoxCox` that leads from the data's units to these values.

        Examples
        --------
        >>> xg.datasets.meuse().geo.boxcox("zinc", lmbda=0).geo.transform
        BoxCox(0)
        """
        return attached_record(self._data).transform

    @property
    def convergence(self) -> xr.Dataset:
        """The Gibbs sampler's record: the expected variogram, and each ``round`` of refitting.

        Its attrs say whether it ``converged``, the ``draws`` that were made and how many
        ``effective_draws`` they count for, and the largest ``standard_error`` of a score.

        Examples
        --------
        >>> record = xg.datasets.meuse().geo.nscore("zinc", ties="gibbs", seed=1).geo.convergence
        >>> record.converged, bool(record.change[-1] <= record.limit[-1])
        (1, True)
        """
        return attached_convergence(self._data)


# The package geoxarray claims .geo too. Whichever is imported last has it; .xgeo is always ours.
for _name in "geo", "xgeo":
    xr.register_dataset_accessor(_name)(GeoAccessor)
    xr.register_dataarray_accessor(_name)(GeoAccessor)
