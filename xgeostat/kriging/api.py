"""The public `krige`: labels in, a problem, a job, labels out."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS, NeighborsLike
from xgeostat.data.intervals import Interval
from xgeostat.data.samples import with_checked_samples
from xgeostat.data.soft import SoftLike, parse_soft
from xgeostat.drift.terms import DriftLike
from xgeostat.kriging.censoring import with_interval_applied
from xgeostat.kriging.domain_results import join_domains
from xgeostat.kriging.domains import in_each_domain
from xgeostat.kriging.job import describe_outputs, set_up
from xgeostat.kriging.local_anisotropy import LocalAnisotropy
from xgeostat.kriging.problem import extract_problem, label_result, split_variables
from xgeostat.kriging.space_time import with_time_as_axis
from xgeostat.kriging.spec import ClassMaps, KrigingSpec, Mean, Models
from xgeostat.labels.crs import Labelled
from xgeostat.tiling.graph import run_job


@with_checked_samples
def krige(
    data: Labelled,
    var: Hashable | list[str] | None = None,
    *,
    target: Any = None,
    model: Models | None = None,
    neighbors: NeighborsLike = DEFAULT_NEIGHBORS,
    mean: Mean | None = None,
    drift: DriftLike | None = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    error_variance: float | str | ArrayLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    censored: str | ArrayLike | Interval | None = None,
    weights: str | ArrayLike | None = None,
    classes: ClassMaps | None = None,
    min_class_size: int | None = None,
    soft: SoftLike | None = None,
    nonnegative: bool = False,
    extras: str | Sequence[str] = (),
    scaling: Literal["mean", "variance"] | None = None,
    secondary: Labelled | None = None,
    collocated: bool | Literal["target"] | None = None,
    support: Literal["cells", "polygons"] | None = None,
    domains: str | xr.DataArray | None = None,
    anisotropy: LocalAnisotropy | None = None,
    mask: Any = None,
    fill: Any = None,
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
        for longitude and latitude. `xg.krige` also takes a GeoDataFrame of points, or of polygons
        whose means are the data.
    var : str or list of str, optional
        The variable. Not needed if there is only one. Of a list, the first is cokriged with the
        others, under a `Coregionalization`.
    target : xarray.Dataset, xarray.DataArray or geopandas.GeoDataFrame, optional
        Any grid or set of points with the data's axes, in any CRS; or polygons, whose means are
        estimated. Without it, a raster has its gaps filled.
    model : Model, AutoFit, Fit, Posterior, InverseDistance, str, list or dict, optional
        The variogram model, or the name of a family to fit to the variogram beside a nugget. By
        default the family, the nugget and any anisotropy are chosen from the samples. Either fit
        allows for the mean or the drift. "generalized_covariance" fits an IRF-k and chooses k.
        Indicators take one for all, or a list or dict with one each. The result's ``.geo.model``
        gives it back. A fit or a posterior brings its drift, transform and family along, and
        gives results in the data's units. `InverseDistance` gives an estimate alone. The
        covariates of an `Extended` model are read as those of a drift are.
    neighbors : int, "continuous", "all", Neighborhood, ContinuousNeighborhood or list, default 32
        The samples that each target uses. "continuous" gives a map without seams that is close to
        that of all samples, however many they are. It is the default for means over areas and
        under a local anisotropy. A list gives search passes: a target takes the first that
        solves it, and ``search_pass`` says which.
    mean : float, str, xarray.DataArray, Regression, GaussianPrior, list or dict, optional
        Simple kriging about a known mean: a number, a variable of the data and the target, a
        raster, or what a `Regression` learns. For indicators, a probability or a variable for
        each. A prior gives Bayesian kriging. Cokriging takes a number for each variable.
    drift : str, Categorical, xarray.DataArray or list, optional
        "constant", "linear" or "quadratic" in the coordinates, and covariates: named rasters on
        any grid and in any CRS, or the names of variables of the data and the target. One that the
        data lacks is read from the target's grid. For a cube, "history" is the pattern that its
        other steps show. In cokriging each variable has coefficients of its own.
    block : True, float or tuple of float, optional
        Estimate means over the target's cells, or over blocks with these sides.
    discretization : int or tuple of int, optional
        The points along each axis of a block: by default 4, and 20 across a polygon. With
        `support` and without blocks, those of the data's areas.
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
    censored : str, array_like or Interval, optional
        Flags for the samples whose value is a detection limit that they lie below, or the
        intervals that samples lie in. It needs `indicator`, a model with a sill, or a fit.
    weights : str or array_like, optional
        With `indicator`, declustering weights for the histogram of the samples.
    classes : str, xarray.DataArray or list, optional
        A class map such as land use, on the data and the target or as a raster, for simple
        updating or, with `indicator`, Markov-Bayes kriging. The maps of a list are crossed.
    min_class_size : int, default 18
        Classes with fewer samples are pooled into one. A crossed class first falls back on its
        class in one of the maps.
    soft : xarray.DataArray, SoftData or list, optional
        With `indicator`, prior probabilities at points or on a raster, from one source or several,
        for Markov-Bayes cokriging. Each source has a neighbourhood of its own.
    nonnegative : bool, default False
        Raise negative estimates to 0.
    extras : str or list of str, optional
        Further variables to return: the estimated "drift", or its local "coefficients" on
        ``term``; the "weights" of the samples at point targets; the "indicator_variance"; or the
        "exceedance" of each threshold. Any target
        can have the diagnostics "slope_of_regression", "efficiency", "lagrange_multiplier",
        "negative_weight_sum", "nearest_distance", "mean_distance" and "group_count".
    scaling : {"mean", "variance"}, optional
        The model is that of `variogram` with this scaling, and is multiplied by each step's
        squared mean or variance.
    secondary : xarray.Dataset or xarray.DataArray, optional
        Secondary variables to cokrige with, at points of their own. With `support`, point samples
        of the same variable, such as gauges.
    collocated : bool or "target", optional
        Cokrige with the secondary variables' values at each target, besides their samples or, with
        "target", alone. By default that is done for those that only the target has.
    support : {"cells", "polygons"}, optional
        The data are means over their cells, or over the polygons in their coordinate ``geometry``.
        The model is then that of points, and is deconvolved if it is not given. A grid that divides
        the cells evenly averages back to them.
    domains : str or xarray.DataArray, optional
        Domains with hard boundaries, as a variable of the data and the target or as a raster. A
        target takes only its domain's samples. A dict in `model`, `neighbors`, `mean`, `drift` or
        `anisotropy` is then by domain, and a model that is not given is fitted in each.
    anisotropy : LocalAnisotropy, optional
        Axes that vary in space, in place of the model's. With its ratio, a model can be fitted.
    mask : xarray.DataArray, str or polygons, optional
        Where to compute: a boolean raster on any grid and with any steps, the name of one in
        `target`, or polygons from shapely, GeoPandas or GeoJSON. Other targets get NaN.
    fill : xarray.DataArray, str or polygons, optional
        For a raster without a target, the cells to estimate whatever they hold, such as clouds.
        All others stay as they are, be they valid or missing.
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
    primary, secondary_names = split_variables(data, var)
    spec = KrigingSpec(
        var=primary,
        secondary_names=secondary_names,
        target=target,
        model=model,
        neighbors=neighbors,
        mean=mean,
        drift=drift,
        block=block,
        discretization=discretization,
        error_variance=error_variance,
        indicator=indicator,
        quantiles=quantiles,
        thresholds=thresholds,
        censored=censored,
        weights=weights,
        classes=classes,
        min_class_size=min_class_size,
        soft=() if soft is None else parse_soft(soft),
        nonnegative=nonnegative,
        extras=extras,
        scaling=scaling,
        secondary=secondary,
        collocated=collocated,
        support=support,
        domains=domains,
        anisotropy=anisotropy,
        mask=mask,
        fill=fill,
        diagnostics=diagnostics,
        dtype=dtype,
        chunks=chunks,
    )
    if isinstance(censored, Interval):
        data, spec = with_interval_applied(data, spec)
    return _run(data, spec) if domains is None else join_domains(in_each_domain(_run, data, spec))


def _run(data: Labelled, spec: KrigingSpec) -> xr.Dataset:
    return with_time_as_axis(_krige, data, spec) if spec.is_space_time else _krige(data, spec)


def _krige(data: Labelled, spec: KrigingSpec) -> xr.Dataset:
    problem = extract_problem(data, spec)
    setup = set_up(problem, describe_outputs(data, problem.samples, problem.method, spec))
    outputs = setup.job.outputs
    arrays = run_job(setup.job, problem.targets, problem.mask, spec.chunks)
    return label_result(setup.problem, outputs, arrays, setup.attributes(), problem.steps)
