"""The public `krige`: labels in, a plan, labels out."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, cast

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from xgeostat.data.blocks import parse_blocks
from xgeostat.data.masks import parse_mask
from xgeostat.data.results import label
from xgeostat.data.samples import Samples, taking_geodataframes
from xgeostat.data.secondary import parse_variable_names, refuse_without_secondary
from xgeostat.data.series import Steps
from xgeostat.data.targets import Locator, Targets
from xgeostat.drift.terms import Categorical
from xgeostat.errors import OptionError
from xgeostat.fitting.process import Fitted
from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.cokriging.mapping import cokrige
from xgeostat.kriging.fitted import for_blocks, with_fitted_process
from xgeostat.kriging.gaps import KNOWN, filling_gaps, valid_cells
from xgeostat.kriging.inputs import extract_values, with_columns
from xgeostat.kriging.job import Access, choose_targets, set_up
from xgeostat.kriging.scan import scan_data
from xgeostat.kriging.series import reading as series_reading
from xgeostat.kriging.series.mapping import set_up_series
from xgeostat.kriging.series.reading import steps_of
from xgeostat.kriging.space_time import embed_call, is_space_time
from xgeostat.kriging.spec import (
    KrigingSpec,
    Mean,
    Method,
    check_blocks,
    describe_outputs,
    parse_method,
)
from xgeostat.kriging.transformed import for_scores, with_record
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import named_variables
from xgeostat.models import Model
from xgeostat.tiling.graph import map_targets
from xgeostat.tiling.series import map_series


@taking_geodataframes
def krige(
    data: Labelled,
    var: Hashable | list[str] | None = None,
    *,
    target: Any = None,
    model: Model | Fitted | str | Sequence[Model | str] | Mapping[Any, Model | str] | None = None,
    neighbors: int | Literal["all"] | Neighborhood = DEFAULT_NEIGHBORS,
    mean: Mean | None = None,
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    error_variance: float | str | ArrayLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    censored: str | ArrayLike | None = None,
    classes: str | None = None,
    min_class_size: int | None = None,
    nonnegative: bool = False,
    extras: str | Sequence[str] = (),
    scaling: Literal["mean", "variance"] | None = None,
    secondary: Labelled | None = None,
    collocated: bool | Literal["target"] | None = None,
    mask: Any = None,
    chunks: Any = "auto",
    diagnostics: bool = False,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Estimate a variable, and the variance of its error, by kriging.

    The kind of kriging follows from the arguments; with none of them it is ordinary. They
    combine wherever the mathematics allows, and are otherwise refused.

    The samples are read at the call. Those with a missing value, coordinate or covariate are
    left out, and exact ones at one location are averaged, with a warning. Large Dask-backed data
    is read then in bounded memory, to plan which part of it each task needs.

    A series, which has further dims or a column of times, has each step kriged from its own
    samples under one model. An empty step gives NaN. A model in space and time takes neighbours
    from other times too, and gives results at the target's times or else the data's.

    Normal scores are kriged about a mean of 0, with the model that `nscore` inferred or else one
    fitted with a total sill of 1, unless a drift or another mean is given. Any transform travels
    with the result, for `back_transform`.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster with 1 to 3 axes. Distances are in the units of its CRS, or in metres
        for longitude and latitude.
    var : str or list of str, optional
        The variable. Not needed if there is only one. Of a list, the first is cokriged with the
        others, under a `Coregionalization`.
    target : xarray.Dataset, xarray.DataArray or geopandas.GeoDataFrame, optional
        Any grid or set of points with the data's axes, in any CRS; or polygons, whose means are
        estimated. Without it, a raster has its gaps filled.
    model : Model, Fit, Posterior, str, list or dict, optional
        The variogram model, or the name of a family to fit to the variogram beside a nugget. By
        default the family, the nugget and any anisotropy are chosen by likelihood. Either fit
        allows for the mean or the drift. "generalized_covariance" fits an IRF-k and chooses k.
        Indicators take one for all, or a list or dict with one each. The result's ``.geo.model``
        gives it back. A `Fit` or a `Posterior` brings its drift, transform and family along, and
        gives results in the data's units.
    neighbors : int, "all" or Neighborhood, default 32
        The samples that each target uses.
    mean : float, str, GaussianPrior, list or dict, optional
        Simple kriging about a known mean: a number, or a variable of the data and the target.
        For indicators, a probability or a variable for each. A prior gives Bayesian kriging.
        Cokriging takes a number for each variable.
    drift : str, Categorical or list, optional
        "constant", "linear" or "quadratic" in the coordinates, and names of covariates on the
        data and the target. One that the data lacks is read from the target's grid.
    block : True, float or tuple of float, optional
        Estimate means over the target's cells, or over blocks with these sides.
    discretization : int or tuple of int, optional
        The points along each axis of a block: by default 4, and 20 across a polygon.
    error_variance : float, str or array_like, optional
        The variance of the measurement error, which is filtered out: one for all, or one per
        sample as an array or a variable of the data.
    indicator : array_like or "categories", optional
        Rising thresholds, for the probability of a value up to each; or "categories", for the
        probability of each of the data's own values.
    quantiles : array_like, optional
        With indicator thresholds or a fit, the probabilities whose quantiles are wanted.
    thresholds : array_like, optional
        With a fit, the values whose probability of being exceeded is wanted, as ``exceedance``.
    censored : str or array_like, optional
        With thresholds, flags for the samples whose value is a detection limit they lie below.
    classes : str, optional
        A class map such as land use, on the data and the target, for simple updating or, with
        `indicator`, Markov-Bayes kriging.
    min_class_size : int, default 18
        Classes with fewer samples are pooled into one.
    nonnegative : bool, default False
        Raise negative estimates to 0.
    extras : str or list of str, optional
        Further variables to return: the estimated "drift"; the "weights" of the samples at
        point targets; the "indicator_variance"; or the "exceedance" of each threshold.
    scaling : {"mean", "variance"}, optional
        The model is that of `variogram` with this scaling, and is multiplied by each step's
        squared mean or variance.
    secondary : xarray.Dataset or xarray.DataArray, optional
        Further variables to cokrige with, at points of their own.
    collocated : bool or "target", optional
        Cokrige with the further variables' values at each target, besides their samples or, with
        "target", alone. By default that is done for those that only the target has.
    mask : xarray.DataArray, str or polygons, optional
        Where to compute: a boolean raster on any grid, the name of one in `target`, or polygons
        from shapely, GeoPandas or GeoJSON. Other targets get NaN.
    chunks : "auto", int, tuple, dict or None, default "auto"
        The result's chunks. With "auto" a grid is lazy, in the target's own chunks if it has
        any, and points are computed at once. None computes any result at once.
    diagnostics : bool, default False
        Add ``status``, which says why a target is NaN, and ``neighbor_count``.
    dtype : {"float64", "float32"}, default "float64"
        The type of the result. The arithmetic is always in float64.

    Returns
    -------
    xarray.Dataset
        ``estimate`` and ``variance`` on the target's coordinates, with its CRS. Thresholds give
        ``probability`` on ``threshold``, with the mean and variance of that distribution.
        Categories give ``probability`` on ``category``, and ``most_likely``. A fit with a
        transform or to counts adds the ``median``.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> model = xg.Nugget(0.05) + xg.Spherical(sill=0.59, range=900)
    >>> result = np.log(obs.zinc).geo.krige(target=obs.geo.grid(resolution=40), model=model)
    >>> result.estimate.dims, result.estimate.chunks is not None
    (('y', 'x'), True)
    >>> round(float(result.estimate.sel(x=180100, y=331740)), 2)
    5.41
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "var")}
    if names := parse_variable_names(data, var):
        return cokrige(data, names, options)
    var = cast(Hashable, var)
    refuse_without_secondary(secondary=secondary, collocated=collocated)
    if is_space_time(model):
        data, options, timed = embed_call(data, options)
        return timed.restore(_krige_samples(data, var, options))
    if steps := steps_of(data, var, KrigingSpec.among(options)):
        return steps.unwrapped(_krige_series(data, var, steps, options))
    return _krige_samples(data, var, options)


def _krige_samples(data: Labelled, var: Any, options: Mapping[str, Any]) -> xr.Dataset:
    request = KrigingSpec.among(options)
    scan = scan_data(data, var, request)
    samples, request, record = extract_values(data, var, request, scan.pilot if scan else None)
    targets, method, layout, geometry = _parse_kind(data, samples, request, record, options)
    wanted = parse_mask(options["mask"], targets)
    samples = samples if scan else with_columns(data, samples, request, method)
    known = valid_cells(data, var, targets, request, method, layout.blocks)
    access = Access(scan=scan, fills_gaps=known is not None)
    setup = set_up(data, samples, targets, method, layout, geometry, access)
    arrays = map_targets(filling_gaps(setup.job, known), targets, wanted, options["chunks"])
    result = label(targets, layout.outputs, arrays, setup.attrs)
    return with_record(result, record, method, layout.blocks, targets)


def _krige_series(data: Labelled, var: Any, steps: Steps, options: Mapping[str, Any]) -> xr.Dataset:
    request = KrigingSpec.among(options)
    series, labels, record = series_reading.open_series(data, var, steps, request)
    targets, method, layout, fields = _parse_kind(data, labels, request, record, options)
    wanted = parse_mask(options["mask"], targets)
    series = series_reading.with_columns(data, series, request, method)
    known = valid_cells(data, var, targets, request, method, layout.blocks, steps.dims)
    fields |= {} if known is None else {KNOWN: known}
    job, _, attrs = set_up_series(data, series, targets, method, layout, fields, request.scaling)
    arrays = map_series(job, targets, wanted, options["chunks"])
    result = label(targets, layout.outputs, arrays, attrs, steps)
    return with_record(result, record, method, layout.blocks, targets)


def _parse_kind(
    data: Labelled, samples: Samples, request: KrigingSpec, record: Any, options: Mapping[str, Any]
) -> tuple[Targets, Method, Layout, dict[Hashable, Any]]:
    """Return the targets, the kind of kriging, its results, and the fields that its blocks need."""
    targets = choose_targets(data, options["target"], samples)
    method = parse_method(request, samples, named_variables(targets.source) | named_variables(data))
    method = for_scores(with_fitted_process(method, request, samples), samples, record)
    if "weights" in method.extras and not targets.is_points:
        raise OptionError("Weights are given for points and polygons, and the target is a grid.")
    blocks, geometry = parse_blocks(options["block"], options["discretization"], targets, samples)
    check_blocks(blocks, method)
    method = for_blocks(method, blocks, samples)
    outputs = describe_outputs(data, samples, method, options["diagnostics"], options["dtype"])
    layout = Layout(Locator(targets.projection, samples.space), blocks, outputs)
    return targets, method, layout, geometry
